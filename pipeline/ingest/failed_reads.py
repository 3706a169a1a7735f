"""The drops whose reading ended its process, and when each is worth another try.

Each has a small file of its own, since any process may add one. If such a file is deleted, its drop
is simply tried once more.
"""

import json
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from pipeline.ingest.container_limits import memory_limit_bytes
from pipeline.ingest.isolation import refusal_for
from pipeline.ingest.workers import WorkerDied
from pipeline.storage.lake.archive import Drop
from pipeline.storage.lake.folders import Lake
from schemas.constants import MS_PER_DAY

_LONGEST_WAIT_DAYS = 32
_RUNS_ENDED_AT_MOST = 3


def _now_ms() -> int:
    return int(time.time() * 1000)


def _memory_allowed() -> str:
    """Returns the limits on this process's memory, as far as the system reports them."""
    limits: list[object] = []
    if sys.platform != "win32":
        import resource

        limits += [resource.getrlimit(r)[0] for r in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") >> 28)
    return repr([*limits, memory_limit_bytes()])


@dataclass(frozen=True)
class FailedRead:
    """The record of one drop's failed reads. Its fields are stored in the lake as JSON."""

    refusal: str = ""
    """Empty until a try has failed."""
    tries: int = 0
    when_ms: int = 0
    memory: str = ""
    """The limits under which memory ran out, if it did."""
    is_lasting: bool = False
    """Whether the same code would fail the same way, as after a panic."""
    may_have_counted: bool = False
    """Whether it may have been read before it first failed, so that results now lack readings."""
    runs_ended: int = 0
    """How many runs ended while they were reading it."""

    @property
    def is_due(self) -> bool:
        """Returns whether to try again: after 2, 4, 8 ... days, or under new memory limits."""
        wait_ms = min(2**self.tries, _LONGEST_WAIT_DAYS) * MS_PER_DAY
        has_waited = not self.is_lasting and _now_ms() > self.when_ms + wait_ms
        return has_waited or self.memory not in ("", _memory_allowed())

    @property
    def ends_runs(self) -> bool:
        """Returns whether the drop keeps ending whole runs.

        That happens in a container that is killed as soon as one process takes too much memory.
        """
        return self.runs_ended >= _RUNS_ENDED_AT_MOST


class FailedReads:
    """The failed reads of one lake."""

    def __init__(self, lake: Lake) -> None:
        self.lake = lake
        self.folder = lake.root / "setbacks"

    def _path(self, drop_id: int) -> Path:
        return self.folder / f"{drop_id}.json"

    def of(self, drop_id: int) -> FailedRead:
        """Returns a drop's record, which is empty if no read of it has failed."""
        try:
            return FailedRead(**json.loads(self._path(drop_id).read_bytes()))
        except (FileNotFoundError, ValueError, TypeError):
            return FailedRead()

    def all(self) -> dict[int, FailedRead]:
        """Returns every stored record, by the id of its drop."""
        ids = [int(path.stem) for path in self.folder.glob("*.json") if path.stem.isdecimal()]
        return {drop_id: self.of(drop_id) for drop_id in ids}

    def _save(self, drop: Drop, failure: FailedRead) -> FailedRead:
        self.lake.write(self._path(drop.id), json.dumps(asdict(failure)).encode())
        return failure

    @contextmanager
    def at_risk(self, drop: Drop) -> Iterator[None]:
        """Counts this run as ended by the drop, and takes that back if the run survives."""
        old = self.of(drop.id)
        self._save(drop, replace(old, runs_ended=old.runs_ended + 1))
        try:
            yield
        finally:
            self._save(drop, old)

    def record(self, drop: Drop, death: WorkerDied, may_have_counted: bool) -> FailedRead:
        """Stores one more failed try, and returns the drop's new record."""
        old = self.of(drop.id)
        is_lasting = death.cause == "panic"
        refusal = refusal_for(death, drop.path)
        if not is_lasting:
            refusal += ". It is tried again in some days, or by `patrank run --rebuild`"
        new = FailedRead(
            refusal,
            old.tries + 1,
            _now_ms(),
            "" if death.cause == "time" else _memory_allowed(),
            is_lasting,
            old.may_have_counted if old.tries else may_have_counted,
        )
        return self._save(drop, new)

    def clear(self, drop_id: int) -> None:
        """Deletes the record of a drop that has now been read."""
        self._path(drop_id).unlink(missing_ok=True)
