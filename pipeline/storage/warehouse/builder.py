"""Builds the next warehouse beside the published one, then swaps them by a rename."""

import errno
import os
import shutil
import time
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa

from pipeline.storage.lake.derived_files import Stamp, is_intact
from pipeline.storage.lake.folders import Lake, rename
from pipeline.storage.warehouse.connection import (
    OFFLINE,
    Connection,
    newest_warehouse,
    side_by_side,
)
from schemas.frame_schemas import require_valid, require_valid_tables
from schemas.tables import SITE_TABLES, TABLES, WAREHOUSE_TABLES, sql_text

STORAGE_VERSION = "v1.0.0"
"""BI drivers lag; every DuckDB from 1.0 on opens this."""
_RENAME_TRIES = 4


def copy_of_published(lake: Lake, stamp: Stamp | None) -> Path | None:
    """Returns a private copy of the last warehouse, if that is still exactly as published."""
    source, copy = newest_warehouse(lake), lake.temporary(".duckdb")
    if stamp is None:
        return None
    try:
        shutil.copyfile(source, copy)
    except (FileNotFoundError, PermissionError):
        return None
    return copy if is_intact(copy, stamp, thorough=True) else None


def stage(lake: Lake, tables: Mapping[str, Sequence[pa.Table]]) -> dict[str, Path]:
    """Validates a batch of sites' rows and saves them, so that no process holds the whole fleet."""
    joined = {name: pa.concat_tables(parts).combine_chunks() for name, parts in tables.items()}
    require_valid_tables(joined)
    paths = {name: lake.temporary(".arrow") for name in joined}
    for name, rows in joined.items():
        with paths[name].open("wb") as file, pa.ipc.new_file(file, rows.schema) as writer:
            writer.write_table(rows)
    return paths


@contextmanager
def building(lake: Lake, path: Path, threads: int) -> Iterator[Connection]:
    """Yields a connection to the file at `path`, which gets the tables if it is new."""
    is_new = not path.exists()
    config: dict[str, Any] = OFFLINE | {
        "threads": threads,
        "memory_limit": "768MB",
        "temp_directory": str(lake.scratch / "spill"),
    }
    try:
        with duckdb.connect(config=config) as connection:
            # No log is needed: a file that is left unfinished is never opened again.
            options = (
                "RECOVERY_MODE no_wal_writes" + f", STORAGE_VERSION '{STORAGE_VERSION}'" * is_new
            )
            connection.execute(
                f"SET enable_progress_bar = false; ATTACH {sql_text(path)} AS warehouse "
                f"({options}); USE warehouse"
            )
            if is_new:
                connection.execute(
                    "BEGIN; " + ";\n".join(t.ddl() for t in WAREHOUSE_TABLES) + "; COMMIT"
                )
            yield connection
            connection.execute("CHECKPOINT warehouse; USE memory; DETACH warehouse")
    except (duckdb.IOException, duckdb.FatalException, duckdb.TransactionException) as error:
        full = "No space left" in str(error)
        raise OSError(
            errno.ENOSPC if full else errno.EIO, str(error).splitlines()[0], str(path)
        ) from error


def replace_sites(
    connection: Connection, gone: Collection[str], batches: Sequence[Mapping[str, Path]]
) -> None:
    """Deletes the rows of the sites that are `gone`, and inserts the staged ones."""
    if gone:
        names = ", ".join(map(sql_text, gone))
        for table in SITE_TABLES:
            connection.execute(f"DELETE FROM {table.name} WHERE site_id IN ({names})")
        connection.execute("CHECKPOINT warehouse")  # so that the new rows take the old ones' room
    staged = defaultdict(list)
    for name, path in (each for batch in batches for each in batch.items()):
        staged[name].append(path)

    def insert(cursor: Connection, name: str) -> None:
        schema = _read_staged(staged[name][0]).schema
        chunks = (chunk for path in staged[name] for chunk in _read_staged(path).to_batches())
        _insert(cursor, name, pa.RecordBatchReader.from_batches(schema, chunks))

    sizes = {name: sum(path.stat().st_size for path in paths) for name, paths in staged.items()}
    side_by_side(connection, insert, sorted(sizes, key=sizes.__getitem__, reverse=True))


def _read_staged(path: Path) -> pa.Table:
    return pa.ipc.open_file(pa.py_buffer(path.read_bytes())).read_all()


def replace_table(connection: Connection, name: str, frame: pa.Table) -> None:
    """Validates the rows, and puts them in place of the table's."""
    require_valid(TABLES[name], frame)
    connection.execute(f"DELETE FROM {name}")
    _insert(connection, name, frame)


def _insert(connection: Connection, name: str, rows: object) -> None:
    connection.register("incoming", rows)
    connection.execute(f"INSERT INTO {name} FROM incoming")
    connection.unregister("incoming")


def swap_in(lake: Lake, path: Path) -> bool:
    """Renames the new warehouse into place, and returns whether it could.

    On Windows a reader can prevent that. The new warehouse is then kept beside the old one.
    """
    with path.open("r+b") as file:
        os.fsync(file.fileno())
    lake.kept_warehouse.unlink(missing_ok=True)
    for attempt in range(_RENAME_TRIES):
        try:
            # A log left by a client that wrote to the old file must not be replayed on the new one.
            Path(f"{lake.warehouse}.wal").unlink(missing_ok=True)
            path.replace(lake.warehouse)
        except OSError as error:
            if error.errno not in (errno.EACCES, errno.EPERM, errno.EBUSY) and not isinstance(
                error, PermissionError
            ):
                raise
            time.sleep(0.1 * 2**attempt)
        else:
            return True
    rename(path, lake.kept_warehouse)
    return False
