"""Opens DuckDB without the network, and the warehouse without the right to write."""

import glob
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import duckdb

from pipeline.lake.layout import Lake
from schemas.errors import PatrankError, UsageError, listing, nearest
from schemas.tables import SERIES, SQL_TYPES, sql_text

Connection = duckdb.DuckDBPyConnection
OFFLINE: dict[str, Any] = {"autoinstall_known_extensions": False}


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
        yield connection


def series_files(lake: Lake, site_folder: str = "*") -> list[Path]:
    return sorted((lake.root / "series").glob(f"site={site_folder}/month=*/data.parquet"))


@contextmanager
def users_query(connection: Connection, lake: Lake, query: str) -> Iterator[None]:
    """Surrounds a user's query: lets nothing but reading through, and offers the `series` view."""
    try:
        statements = connection.extract_statements(query)
        kinds = {statement.type for statement in statements}
        if (
            len(statements) != 1
            or not kinds <= {duckdb.StatementType.SELECT, duckdb.StatementType.EXPLAIN}
            or _analyses(query)
        ):
            raise UsageError(
                "The warehouse is read-only: give one SELECT, DESCRIBE, SHOW or SUMMARIZE."
            )
        if "series" in query.lower() or query.lstrip().lower().startswith("show"):
            connection.execute(f"CREATE TEMP VIEW series AS {_series_query(lake)}")
        yield
    except duckdb.Error as error:
        raise UsageError(str(error)) from None


def _analyses(query: str) -> bool:
    """EXPLAIN ANALYZE runs its statement, whatever that is."""
    words = set(re.findall(r"[a-z]+", query.lower()))
    return "explain" in words and bool(words & {"analyze", "analyse"})


def _series_query(lake: Lake) -> str:
    if files := series_files(lake):
        names = ", ".join(sql_text(glob.escape(str(path))) for path in files)
        return f"FROM read_parquet([{names}], hive_partitioning = false)"
    return (
        "SELECT "
        + ", ".join(f"NULL::{SQL_TYPES[c.kind]} AS {c.name}" for c in SERIES.columns)
        + " LIMIT 0"
    )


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
