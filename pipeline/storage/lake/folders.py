"""Where things are in a lake, and who may write to it."""

import errno
import hashlib
import json
import os
import re
import shutil
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path

from schemas.errors import PatrankError
from schemas.units import fold

FORMAT = 3
DERIVED_FOLDERS = ("readings", "superseded", "series", "results", "simulations", "recalled")
"""A run removes what it does not use from these. Only earlier releases wrote `recalled`."""
_RENAME_WAITS_S = (0.02, 0.05, 0.1, 0.2, 0.4, 0.8, 1.6)


def safe_name(name: str) -> str:
    """Returns a file name for any text, the same on every system and distinct for each text."""
    slug = re.sub(r"[^a-z0-9]+", "_", fold(name)).strip("_")[:32] or "x"
    return f"{slug}-{hashlib.sha256(name.encode(errors='replace')).hexdigest()[:10]}"


def is_held(error: OSError) -> bool:
    """Returns whether the error is how a system refuses a file that another program has open."""
    return isinstance(error, PermissionError) or error.errno == errno.EBUSY


def rename(source: Path, target: Path) -> Path:
    """Moves a file onto `target` in one step, and returns `target`.

    Windows refuses while a virus scanner or an indexer has either file open, so a refusal is
    raised only once it has lasted about three seconds.
    """
    for wait_s in _RENAME_WAITS_S:
        try:
            return source.replace(target)
        except OSError as error:
            if not is_held(error):
                raise
        time.sleep(wait_s)
    return source.replace(target)


@dataclass(frozen=True)
class Lake:
    """The `data_lake` folder of a workspace."""

    root: Path

    @classmethod
    def of(cls, workspace: str | Path) -> "Lake":
        """Returns the lake of a workspace, which need not exist yet."""
        return cls(Path(workspace).absolute() / "data_lake")

    @property
    def warehouse(self) -> Path:
        """Returns the path of the published DuckDB database."""
        return self.root / "warehouse.duckdb"

    @property
    def kept_warehouse(self) -> Path:
        """Returns where the newest result waits while a reader keeps `warehouse` open."""
        return self.root / "warehouse.new.duckdb"

    @property
    def last_run(self) -> Path:
        """Returns the database that tells a dashboard how the last run ended."""
        return self.root / "last_run.duckdb"

    @property
    def prefect(self) -> Path:
        """Returns the folder with the database and the pages of the workspace's Prefect server."""
        return self.root / "prefect"

    @property
    def decision_history(self) -> Path:
        """Returns the file with the decisions of past runs, which cannot be rebuilt."""
        return self.root / "archive" / "decision_history.parquet"

    @property
    def scratch(self) -> Path:
        """Returns the folder for temporary files, which the holder of the lock empties."""
        return self.root / "tmp"

    def temporary(self, suffix: str = ".tmp") -> Path:
        """Returns an unused path in the scratch folder."""
        self.scratch.mkdir(parents=True, exist_ok=True)
        return self.scratch / f"{uuid.uuid4().hex}{suffix}"

    def write(self, path: Path, data: bytes | memoryview, durable: bool = False) -> None:
        """Writes a file, then renames it into place. Use `durable` if it cannot be rebuilt."""
        temporary = self.temporary()
        with temporary.open("wb") as file:
            file.write(data)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        path.parent.mkdir(parents=True, exist_ok=True)
        rename(temporary, path)

    def check_format(self) -> None:
        """Refuses a lake that a newer release wrote, before anything touches it."""
        path = self.root / "format.json"
        try:
            stored = int(json.loads(path.read_bytes())["format"])
        except (FileNotFoundError, NotADirectoryError):
            return
        except (ValueError, KeyError, TypeError):
            raise PatrankError(
                f"{path} is damaged. If this release wrote the lake, put "
                f'{{"format": {FORMAT}}} in it.'
            ) from None
        if stored > FORMAT:
            raise PatrankError(
                f"{self.root} has lake format {stored}, and this release reads up to {FORMAT}. "
                "Nothing was changed. Upgrade patrank."
            )

    def raise_format(self) -> None:
        """Records the current format. Call it before any write that older releases misread."""
        path = self.root / "format.json"
        text = b'{"format": %d}\n' % FORMAT
        if not path.exists() or path.read_bytes() != text:
            self.write(path, text, durable=True)

    def is_locked(self) -> bool:
        """Returns whether a run or a command is writing to the lake."""
        from filelock import FileLock, Timeout

        try:
            with FileLock(self.root / ".lock", timeout=0) if self.root.is_dir() else nullcontext():
                return False
        except Timeout:
            return True
        except PermissionError:  # A user who may only read the lake cannot test its lock.
            return False

    def busy(self) -> PatrankError:
        """Returns the error that says that another run holds the lock."""
        return PatrankError(
            f"Another run is already working in {self.root}. Wait for it to end, then try again."
        )

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Holds the lock for writing. The system releases it if the process dies in any way."""
        from filelock import FileLock, Timeout

        self.check_format()
        self.root.mkdir(parents=True, exist_ok=True)
        lock = FileLock(self.root / ".lock", thread_local=False)
        try:
            lock.acquire(timeout=0.2)
        except Timeout:
            raise self.busy() from None
        try:
            shutil.rmtree(self.scratch, ignore_errors=True)
            if not (self.root / "format.json").exists():
                self.raise_format()
            yield
        finally:
            shutil.rmtree(self.scratch, ignore_errors=True)
            lock.release()
