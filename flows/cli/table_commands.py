"""`sql` and `export`: the warehouse's tables as they are."""

import json
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from flows.cli.output import print_rows, say
from pipeline.storage.lake.folders import Lake
from pipeline.storage.warehouse.connection import Connection, reading
from pipeline.storage.warehouse.queries import users_query
from schemas.errors import PatrankError, listing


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
        if args.format == "geojson":
            _export_places(connection, args.directory)
            return 0
        for name, tables in export_names(args.format).items():
            try:
                export_file(connection, args.format, tables, args.directory / name)
            except PatrankError as error:
                say(str(error), "error")
                code = error.exit_code
            else:
                print(args.directory / name)
    return code


def _export_places(connection: Connection, directory: Path) -> None:
    """Writes the GeoJSON file, and says which sites it leaves out."""
    from pipeline.outputs.site_places import GEOJSON_NAME, sites_geojson
    from pipeline.storage.warehouse.exports import write_whole

    text, unplaced = sites_geojson(connection)
    write_whole(directory / GEOJSON_NAME, lambda path: path.write_bytes(text.encode()))
    if unplaced:
        say(
            f"Sites that have no place, and are left out: {len(unplaced):,} ({listing(unplaced)}). "
            "Give each a `latitude` and a `longitude` in decimal degrees, in the sites table or "
            f"under [sites.{json.dumps(unplaced[0], ensure_ascii=False)}] in patrank.toml. Then "
            "run `patrank run`, and export again.",
            "warning",
        )
    print(directory / GEOJSON_NAME)
