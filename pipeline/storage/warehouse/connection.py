"""Opens DuckDB without the network, and the warehouse without the right to write."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import duckdb

from pipeline.storage.lake.folders import Lake
from pipeline.storage.warehouse.migration import migrate
from schemas.errors import PatrankError, UsageError, listing, nearest
from schemas.tables import OPTION_KEY, WAREHOUSE_TABLES, sql_text

T = TypeVar("T")
Connection = duckdb.DuckDBPyConnection
OFFLINE: dict[str, Any] = {"autoinstall_known_extensions": False}
_MOST_AT_ONCE = 3
"""Only that many tables are large."""


def newest_warehouse(lake: Lake) -> Path:
    return lake.kept_warehouse if lake.kept_warehouse.exists() else lake.warehouse


@contextmanager
def reading(lake: Lake) -> Iterator[Connection]:
    """Attached, not opened: DuckDB would hand a second opener in one process the replaced file."""
    lake.check_format()
    path = newest_warehouse(lake)
    if not path.exists():
        raise PatrankError(
            f"There is no warehouse at {path}. Run `patrank run` first, or name the workspace "
            "with -w."
        )
    with duckdb.connect(config=OFFLINE) as connection:
        try:
            connection.execute(f"ATTACH {sql_text(path)} AS warehouse (READ_ONLY); USE warehouse")
        except duckdb.Error as error:
            raise PatrankError(
                f"{path} cannot be opened: {error}\nClose any program that has it open for "
                "writing, "
                "or let `patrank run` build it again."
            ) from None
        connection.execute("SET enable_progress_bar = false; SET temp_directory = ''")
        migrate(connection)
        yield connection


@contextmanager
def in_memory(tables: Iterable[Mapping[str, Any]]) -> Iterator[Connection]:
    """Yields a warehouse in memory. Each item gives Arrow tables by name, which are validated."""
    from schemas.frame_schemas import require_valid_tables  # loads Polars

    with duckdb.connect(config=OFFLINE | {"temp_directory": ""}) as connection:
        for table in WAREHOUSE_TABLES:
            connection.execute(f"CREATE TABLE {table.name} AS {table.no_rows()}")
        for frames in tables:
            require_valid_tables(frames)
            for name, frame in frames.items():
                connection.from_arrow(frame).insert_into(name)
        yield connection


def side_by_side(
    connection: Connection, work: Callable[[Connection, T], None], items: Sequence[T]
) -> None:
    """Does the work for each item, in their order, on a few connections to the same warehouse.

    DuckDB writes a table of a fleet's size, or its file, mostly in one thread.
    """
    query = "SELECT current_setting('threads'), current_database()"
    [(threads, database)] = connection.execute(query).fetchall()

    def apart(item: T) -> None:
        with connection.cursor() as own:
            own.execute(f"USE {database}; SET enable_progress_bar = false")
            work(own, item)

    with ThreadPoolExecutor(min(threads, _MOST_AT_ONCE)) as pool:
        list(pool.map(apart, items))


def series_files(lake: Lake, site_folder: str = "*") -> list[Path]:
    return sorted((lake.root / "series").glob(f"site={site_folder}/month=*/data.parquet"))


def records(connection: Connection, query: str, *parameters: object) -> list[dict[str, Any]]:
    result = connection.execute(query, parameters or None)
    names = [column[0] for column in result.description]
    return [dict(zip(names, row, strict=True)) for row in result.fetchall()]


def ranked_site(connection: Connection, name: str) -> str:
    """The id of the ranked site that a user means, or an error that says why there is none."""
    sites = {
        row["site_id"]: row for row in records(connection, "SELECT site_id, reason FROM sites")
    }
    site_id = (
        name if name in sites else next((s for s in sites if s.casefold() == name.casefold()), None)
    )
    if site_id is None:
        raise UsageError(
            f"There is no site '{name}'.{nearest(name, sites)} Sites: {listing(sites) or 'none'}."
        )
    if reason := sites[site_id]["reason"]:
        raise PatrankError(f"Site '{site_id}' has no ranking: {reason}.")
    return site_id


def leaders(connection: Connection, site_id: str) -> dict[tuple[str, str], dict[str, Any]]:
    """A site's leading options, as rows of `rankings`, by criterion and by what they lead among."""
    query = f"FROM leaders JOIN rankings USING ({', '.join(OPTION_KEY)}) WHERE site_id = ?"
    return {(row["criterion"], row["among"]): row for row in records(connection, query, site_id)}
