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
    print_rows([column[0] for column in result.description], _fetched(result), form, top)


def sql(call: Namespace) -> int:
    lake = Lake.of(call.workspace)
    with reading(lake) as connection, users_query(connection, lake, call.query):
        print_result(connection.execute(call.query), call.format, call.top)
    return 0


def export(call: Namespace) -> int:
    from pipeline.storage.warehouse.exports import export_file, export_names

    code = 0
    with reading(Lake.of(call.workspace)) as connection:
        try:
            call.directory.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise PatrankError(
                f"The folder {call.directory} cannot be made: {error.strerror}. Name another."
            ) from None
        for name, tables in export_names(call.format).items():
            try:
                export_file(connection, call.format, tables, call.directory / name)
            except PatrankError as error:
                say(str(error), "error")
                code = error.exit_code
            else:
                print(call.directory / name)
    return code
