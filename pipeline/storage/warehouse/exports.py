"""Writes the tables as Parquet, CSV or Excel files, for tools that cannot read DuckDB."""

import errno
import os
import shutil
import uuid
from collections.abc import Callable, Collection
from contextlib import suppress
from functools import partial
from pathlib import Path

import duckdb

from pipeline.storage.lake.derived_files import Stamp, is_intact, stamp_of
from pipeline.storage.lake.folders import Lake, is_held, rename
from pipeline.storage.warehouse.connection import Connection, side_by_side
from schemas.constants import FORMULA_START
from schemas.errors import PatrankError
from schemas.tables import WAREHOUSE_TABLES, Table, sql_text

_SHEET_ROWS = 1_048_575
_CELL_CHARACTERS = 32_767


def export_names(file_format: str) -> dict[str, list[Table]]:
    """Returns the name of each file that a format writes, with the tables in that file."""
    if file_format == "xlsx":
        return {"patrank.xlsx": list(WAREHOUSE_TABLES)}
    return {f"{table.name}.{file_format}": [table] for table in WAREHOUSE_TABLES}


def export_file(connection: Connection, file_format: str, tables: list[Table], path: Path) -> None:
    """Writes tables to a file at the user's path, or raises PatrankError and keeps the old one."""
    write_whole(path, partial(_write_file, connection, file_format, tables))


def write_whole(path: Path, write: Callable[[Path], object]) -> None:
    """Has `write` fill a temporary file, and renames it to `path`. Raises PatrankError if not."""
    target = Path(os.path.realpath(path))
    scratch = target.parent / f".patrank-{uuid.uuid4().hex[:8]}"
    try:
        if target.exists() and not target.is_file():
            raise OSError(errno.EISDIR, "It is a folder or a device")
        if target.exists() and not os.access(target, os.W_OK):
            raise OSError(errno.EACCES, "It is read-only")
        scratch.mkdir()  # On Windows, tempfile would retry forever if access is denied.
        temporary = scratch / target.name
        write(temporary)
        with suppress(OSError):
            shutil.copymode(target, temporary)
        rename(temporary, target)
    except (OSError, duckdb.IOException) as error:
        cause = getattr(error, "strerror", None) or str(error).splitlines()[0].rpartition(": ")[2]
        raise PatrankError(
            f"{path} cannot be written: {cause}. Close any program that has it open, or export to "
            "another folder."
        ) from None
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _write_file(connection: Connection, file_format: str, tables: list[Table], path: Path) -> None:
    if file_format == "xlsx":
        from xlsxwriter.exceptions import FileCreateError

        try:
            _write_workbook(connection, tables, path)
        except FileCreateError as error:
            raise error.args[0] from None  # the OSError that it wraps
    elif file_format == "parquet":
        # DuckDB tries a dictionary for every column. A low limit makes it give up early on numbers.
        options = "FORMAT parquet, DICTIONARY_SIZE_LIMIT 2000"
        connection.execute(f"COPY {tables[0].name} TO {sql_text(path)} ({options})")
    else:
        escaped = ", ".join(
            f"regexp_replace(\"{c.name}\", {sql_text(FORMULA_START)}, '''\\1') AS \"{c.name}\""
            for c in tables[0].columns
            if c.kind == "text"
        )
        query = f"SELECT * REPLACE ({escaped}) FROM {tables[0].name}"
        connection.execute(f"COPY ({query}) TO {sql_text(path)} (FORMAT csv, HEADER)")


def _write_workbook(connection: Connection, tables: list[Table], path: Path) -> None:
    import xlsxwriter

    options = {
        "constant_memory": True,
        "strings_to_formulas": False,
        "strings_to_urls": False,
        "default_date_format": "yyyy-mm-dd hh:mm",
        "tmpdir": str(path.parent),
        "use_zip64": True,
    }
    with xlsxwriter.Workbook(str(path), options) as book:
        for table in tables:
            result, part, written = connection.execute(f"FROM {table.name}"), 0, 0
            while (rows := result.fetchmany(10_000)) or not part:
                if not part or written + len(rows) > _SHEET_ROWS:
                    part, written = part + 1, 0
                    sheet = book.add_worksheet(table.name if part == 1 else f"{table.name} {part}")
                    # write() would take "{=...}" for an array formula, whatever the options say.
                    sheet.add_write_handler(
                        str, lambda s, r, c, text, *_: s.write_string(r, c, text[:_CELL_CHARACTERS])
                    )
                    sheet.write_row(0, 0, table.names)
                    sheet.freeze_panes(1, 0)
                for row in rows:
                    written += 1
                    sheet.write_row(written, 0, row)


def prepare_exports(
    connection: Connection,
    lake: Lake,
    formats: Collection[str],
    changed: Collection[str],
    old_stamps: dict[str, Stamp],
) -> dict[str, Path | None]:
    """Writes outdated exports to temporary files. Returns each path, or None if up to date."""
    prepared: dict[str, Path | None] = {}
    outdated = []
    for file_format in formats:
        for name, tables in export_names(file_format).items():
            prepared[name] = None
            has_changed = any(table.name in changed for table in tables)
            if has_changed or not is_intact(lake.root / "exports" / name, old_stamps.get(name)):
                prepared[name] = path = lake.temporary()
                outdated.append((file_format, tables, path))
    side_by_side(connection, lambda cursor, file: _write_file(cursor, *file), outdated)
    return prepared


def publish_exports(
    lake: Lake, prepared: dict[str, Path | None], old_stamps: dict[str, Stamp], warnings: list[str]
) -> dict[str, Stamp]:
    """Moves prepared exports into place, removes unwanted ones, and returns the files' stamps."""
    folder, stamps = lake.root / "exports", {}
    folder.mkdir(exist_ok=True)
    for name in sorted({*old_stamps, *prepared}):
        try:
            if name not in prepared:
                (folder / name).unlink(missing_ok=True)
            elif path := prepared[name]:
                stamps[name] = stamp_of(rename(path, folder / name))
            else:
                stamps[name] = old_stamps[name]
        except OSError as error:
            if not is_held(error):
                raise
            warnings.append(
                f"{folder / name} is open in another program, and keeps its old content"
            )
    return stamps
