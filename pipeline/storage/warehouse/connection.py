"""Opens DuckDB connections, which install no extensions, and reads the warehouse."""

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
_MAX_CONNECTIONS = 3
"""More connections would not help, because only this many tables are large."""


def newest_warehouse(lake: Lake) -> Path:
    """Returns the newest warehouse's path, even if a reader kept it from being published."""
    return lake.kept_warehouse if lake.kept_warehouse.exists() else lake.warehouse


@contextmanager
def reading(lake: Lake) -> Iterator[Connection]:
    """Yields a read-only connection to the newest warehouse."""
    lake.check_format()
    path = newest_warehouse(lake)
    if not path.exists():
        raise PatrankError(
            f"There is no warehouse at {path}. Run `patrank run` first, or name the workspace "
            "with -w."
        )
    # If the file were opened and not attached, DuckDB could reuse one that a run has replaced.
    with duckdb.connect(config=OFFLINE) as connection:
        try:
            connection.execute(f"ATTACH {sql_text(path)} AS warehouse (READ_ONLY); USE warehouse")
        except duckdb.Error as error:
            raise PatrankError(
                f"{path} cannot be opened: {error}\nClose any program that has it open for "
                "writing, or let `patrank run` build it again."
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
    """Calls `work` for each item in parallel, on a few connections to the same warehouse.

    Items start in their order. DuckDB alone writes a fleet's table or file mostly in one thread.
    """
    query = "SELECT current_setting('threads'), current_database()"
    [(threads, database)] = connection.execute(query).fetchall()

    def work_on_cursor(item: T) -> None:
        with connection.cursor() as cursor:
            cursor.execute(f"USE {database}; SET enable_progress_bar = false")
            work(cursor, item)

    with ThreadPoolExecutor(min(threads, _MAX_CONNECTIONS)) as pool:
        list(pool.map(work_on_cursor, items))


def series_files(lake: Lake, site_folder: str = "*") -> list[Path]:
    """Returns the monthly series files of one site's folder, or by default of all sites."""
    return sorted((lake.root / "series").glob(f"site={site_folder}/month=*/data.parquet"))


def records(connection: Connection, query: str, *parameters: object) -> list[dict[str, Any]]:
    """Runs a query, and returns each row as a dict by column name."""
    result = connection.execute(query, parameters or None)
    names = [column[0] for column in result.description]
    return [dict(zip(names, row, strict=True)) for row in result.fetchall()]


def ranked_site(connection: Connection, name: str) -> str:
    """Returns the id of the site with this id or name, in any case. Raises if it is not ranked."""
    rows = connection.execute("SELECT site_id, reason, name FROM sites").fetchall()
    sites = {site_id: reason for site_id, reason, _ in rows}
    in_other_case = [site for site in sites if site.casefold() == name.casefold()]
    named = [site for site, _, called in rows if called and called.casefold() == name.casefold()]
    if named[1:] and not in_other_case:
        raise UsageError(
            f"Several sites are called '{name}'. Give one of {listing(sorted(named))}."
        )
    site_id = name if name in sites else next(iter(in_other_case + named), None)
    if site_id is None:
        raise UsageError(
            f"There is no site '{name}'.{nearest(name, sites)} Sites: {listing(sites) or 'none'}."
        )
    if reason := sites[site_id]:
        raise PatrankError(f"Site '{site_id}' has no ranking: {reason}.")
    return site_id


def leaders(connection: Connection, site_id: str) -> dict[tuple[str, str], dict[str, Any]]:
    """Returns the `rankings` rows of a site's leading options, keyed by `(criterion, among)`."""
    query = f"FROM leaders JOIN rankings USING ({', '.join(OPTION_KEY)}) WHERE site_id = ?"
    return {(row["criterion"], row["among"]): row for row in records(connection, query, site_id)}
