"""A small database beside the warehouse, from which a dashboard learns how the last run ended.

A failed run must leave the warehouse as it is, and the dashboard's connections may not read other
kinds of file. The database exists only once `patrank dashboard` has made it.
"""

from pipeline.storage.lake.folders import Lake, rename

LAST_RUN_DDL = """CREATE TABLE last_run (
    run_id BIGINT, start_utc TIMESTAMP, status VARCHAR, reason VARCHAR)"""
LastRunRow = tuple[int, int, str, str | None]
"""The run's number, its start in UTC milliseconds, its status, and why it failed."""


def write_last_run(lake: Lake, row: LastRunRow | None) -> None:
    """Writes the database and renames it into place, or raises OSError and keeps the old one."""
    import duckdb

    from schemas.tables import sql_text

    path = lake.temporary(".duckdb")
    try:
        with duckdb.connect(config={"autoinstall_known_extensions": False}) as connection:
            connection.execute(f"ATTACH {sql_text(path)} AS new (STORAGE_VERSION 'v1.0.0')")
            connection.execute(f"USE new; {LAST_RUN_DDL}")
            if row:
                run_id, start_ms, status, reason = row
                # An error may quote a file name that is not valid Unicode.
                reason = reason and reason.encode(errors="replace").decode()
                connection.execute(
                    "INSERT INTO last_run VALUES (?, epoch_ms(?), ?, ?)",
                    [run_id, start_ms, status, reason],
                )
            connection.execute("CHECKPOINT new")
    except duckdb.Error as error:
        raise OSError(str(error).splitlines()[0]) from error
    rename(path, lake.last_run)
