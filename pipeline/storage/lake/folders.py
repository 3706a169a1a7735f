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
from functools import cached_property
from pathlib import Path

from schemas.errors import PatrankError
from schemas.units import fold

FORMAT = 2
DERIVED_FOLDERS = ("readings", "series", "results", "simulations", "recalled")
"""A run removes what it does not use from these. Only earlier releases wrote `recalled`."""
_RENAME_WAITS_S = (0.02, 0.05, 0.1, 0.2, 0.4, 0.8, 1.6)


def safe_name(name: str) -> str:
    """A file name for any text: the same on every system, and distinct for distinct texts."""
    slug = re.sub(r"[^a-z0-9]+", "_", fold(name)).strip("_")[:32] or "x"
    return f"{slug}-{hashlib.sha256(name.encode(errors='replace')).hexdigest()[:10]}"


def is_held(error: OSError) -> bool:
    """Whether this is how a system refuses a file that another program has open."""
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


def _make(folder: Path) -> None:
    """It mostly exists, and to ask is quicker than to be refused."""
    if not folder.is_dir():
        folder.mkdir(parents=True, exist_ok=True)


@dataclass(frozen=True)
class Lake:
    root: Path

    @classmethod
    def of(cls, workspace: str | Path) -> "Lake":
        return cls(Path(workspace).absolute() / "data_lake")

    @property
    def warehouse(self) -> Path:
        return self.root / "warehouse.duckdb"

    @property
    def kept_warehouse(self) -> Path:
        """The newest result, while a reader prevents it from replacing `warehouse`."""
        return self.root / "warehouse.new.duckdb"

    @property
    def prefect(self) -> Path:
        """The database and the pages of the workspace's own Prefect server."""
        return self.root / "prefect"

    @property
    def decision_history(self) -> Path:
        return self.root / "archive" / "decision_history.parquet"

    @cached_property
    def scratch(self) -> Path:
        return self.root / "tmp"

    def temporary(self, suffix: str = ".tmp") -> Path:
        _make(self.scratch)
        return self.scratch / f"{uuid.uuid4().hex}{suffix}"

    def write(self, path: Path, data: bytes | memoryview, durable: bool = False) -> None:
        """Write, then rename. Only what cannot be rebuilt needs to be `durable`."""
        temporary = self.temporary()
        with temporary.open("wb") as file:
            file.write(data)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        _make(path.parent)
        rename(temporary, path)

    def check_format(self) -> None:
        """Refuses a lake that a newer release wrote, before anything touches it."""
        path = self.root / "format.json"
        try:
            found = int(json.loads(path.read_bytes())["format"])
        except (FileNotFoundError, NotADirectoryError):
            return
        except (ValueError, KeyError, TypeError):
            raise PatrankError(
                f"{path} is damaged. If this release wrote the lake, put "
                f'{{"format": {FORMAT}}} in it.'
            ) from None
        if found > FORMAT:
            raise PatrankError(
                f"{self.root} has lake format {found}, and this release reads up to {FORMAT}. "
                "Nothing was changed. Upgrade patrank."
            )

    def raise_format(self) -> None:
        """Shuts out older releases. It comes before the first write that they would misread."""
        path, text = self.root / "format.json", b'{"format": %d}\n' % FORMAT
        if not path.exists() or path.read_bytes() != text:
            self.write(path, text, durable=True)

    def is_locked(self) -> bool:
        from filelock import FileLock, Timeout

        try:
            with FileLock(self.root / ".lock", timeout=0) if self.root.is_dir() else nullcontext():
                return False
        except Timeout:
            return True
        except PermissionError:  # someone who may only read cannot tell
            return False

    def busy(self) -> PatrankError:
        return PatrankError(
            f"Another run is already working in {self.root}. Wait for it to end, then try again."
        )

    @contextmanager
    def locked(self) -> Iterator[None]:
        """The right to write. The system drops the lock when a process dies, however it dies."""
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
