"""`sql` and `export`: the warehouse's tables as they are."""

from argparse import Namespace
from collections.abc import Iterator
from typing import Any

from flows.cli.output import print_rows, say
from pipeline.storage.lake.folders import Lake
from pipeline.storage.warehouse.connection import Connection, reading
from pipeline.storage.warehouse.queries import users_query
from schemas.errors import PatrankError


def _fetched(result: Connection) -> Iterator[tuple[Any, ...]]:
    while rows := result.fetchmany(10_000):
        yield from rows


def print_result(result: Connection, form: str, top: int | None) -> None:
    """Prints a query's rows, which it fetches in batches."""
    print_rows([column[0] for column in result.description], _fetched(result), form, top)


def sql(args: Namespace) -> int:
    """Runs the user's read-only query and prints its rows."""
    lake = Lake.of(args.workspace)
    with reading(lake) as connection, users_query(connection, lake, args.query):
        print_result(connection.execute(args.query), args.format, args.top)
    return 0


def export(args: Namespace) -> int:
    """Writes the tables to files and prints their paths. One failure does not stop the rest."""
    from pipeline.storage.warehouse.exports import export_file, export_names

    code = 0
    with reading(Lake.of(args.workspace)) as connection:
        try:
            args.directory.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise PatrankError(
                f"The folder {args.directory} cannot be made: {error.strerror}. Name another."
            ) from None
        for name, tables in export_names(args.format).items():
            try:
                export_file(connection, args.format, tables, args.directory / name)
            except PatrankError as error:
                say(str(error), "error")
                code = error.exit_code
            else:
                print(args.directory / name)
    return code
