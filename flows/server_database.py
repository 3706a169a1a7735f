"""The SQLite file of a workspace's own Prefect server."""

import shutil
import sqlite3
import uuid
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from pipeline.storage.lake.folders import Lake, rename


def _path(lake: Lake) -> Path:
    return lake.prefect / "prefect.db"


def connection_url(lake: Lake) -> str:
    """Returns the SQLAlchemy URL of the workspace's Prefect database."""
    escaped = _path(lake).as_posix().replace("%", "%25").replace("?", "%3F")
    return f"sqlite+aiosqlite:///{escaped}"


def _empty_copy() -> Path:
    """Returns the path of a saved empty database. Prefect takes seconds to make a new one."""
    import prefect

    home = prefect.settings.get_current_settings().home
    return Path(home) / f"patrank-empty-{prefect.__version__}.db"


def _keep_empty_copy(database: Path) -> None:
    partial = _empty_copy().with_suffix(f".{uuid.uuid4().hex}.tmp")
    with suppress(OSError, sqlite3.Error):
        try:
            with closing(sqlite3.connect(database)) as connection:
                connection.execute("VACUUM INTO ?", [str(partial)])
            rename(partial, _empty_copy())
        finally:
            partial.unlink(missing_ok=True)


@contextmanager
def opening(lake: Lake) -> Iterator[None]:
    """Guards a server's start, in which the server creates or migrates the database.

    Only one server starts at a time, and a database that was left half made is created again.
    """
    from filelock import FileLock

    database, unfinished = _path(lake), lake.prefect / "unfinished"
    lake.prefect.mkdir(parents=True, exist_ok=True)
    with FileLock(lake.prefect / "opening.lock"):
        failed_before, from_nothing = unfinished.exists(), False
        if failed_before or not database.exists():
            unfinished.touch()
            for path in lake.prefect.glob(f"{database.name}*"):
                path.unlink()
            # After a failed start, do not use the empty copy: it may be the cause.
            if not (from_nothing := failed_before or not _empty_copy().is_file()):
                shutil.copyfile(_empty_copy(), database)
        yield
        unfinished.unlink(missing_ok=True)
        if from_nothing:
            _keep_empty_copy(database)
