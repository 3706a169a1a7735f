"""Reads archived drops, each in a worker process, and stages their readings for the sites."""

import pickle
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pipeline.ingest.channel_mapping import Mapper
from pipeline.ingest.drop_kinds import kind_of
from pipeline.ingest.failed_reads import FailedRead, FailedReads
from pipeline.ingest.isolation import Task, drop_task, mapper_of, read_apart
from pipeline.ingest.last_line import HEAD_BYTES
from pipeline.ingest.read_queue import ReadQueue, read_outcomes
from pipeline.ingest.streams import Link
from pipeline.ingest.workers import WorkerDied
from pipeline.readers.logs.channels import READING, Readings
from pipeline.storage.lake import archive
from pipeline.storage.lake.archive import Drop
from pipeline.storage.lake.derived_files import digest
from pipeline.storage.lake.folders import Lake, rename
from pipeline.storage.lake.outcomes import ReadOutcome
from schemas.errors import SiteError, UnreadableError
from schemas.settings import Settings

Progress = Callable[[str, int, int], None]


def _staged_path(lake: Lake, drop: Drop, conventions: str | None) -> Path:
    return lake.scratch / f"drop-{drop.id}-{digest(drop.path, drop.may_grow, conventions)}.readings"


def _stage(
    lake: Lake, drop_folder: Path, settings: bytes, drop: Drop, conventions: str | None
) -> ReadOutcome:
    """Parses a drop once into a scratch file, from which each of its sites loads a slice."""
    temporary = lake.temporary()
    with ExitStack() as stack:
        try:
            file = stack.enter_context(archive.checked_copy(lake, drop, drop_folder))
        except UnreadableError as error:
            return ReadOutcome(refusal=str(error), is_lost=True)
        staged = stack.enter_context(temporary.open("wb"))

        def keep(readings: Readings) -> None:
            staged.write(readings.view(np.uint8).data)

        read = kind_of(drop.path).read
        outcome = read(file, drop, mapper_of(settings), conventions, keep, lake.scratch)
    if outcome.refusal:
        temporary.unlink()
    else:
        rename(temporary, _staged_path(lake, drop, conventions))
    return outcome


def _failed_outcome(drop: Drop, failure: FailedRead) -> ReadOutcome:
    """Returns the outcome of a failed read.

    A drop that may have counted before is marked as lost, so that it is still reported after its
    file has left the drop folder.
    """
    if not failure.may_have_counted:
        return ReadOutcome(refusal=failure.refusal)
    advice = f"`patrank forget {drop.sha256[:12]}` withdraws it"
    return ReadOutcome(refusal=f"{failure.refusal}. {advice}", is_lost=True)


@dataclass(frozen=True)
class Intake:
    """What any process needs in order to read the archived drops of a lake."""

    lake: Lake
    drop_folder: Path
    settings: Settings

    def tasks(self, queue: ReadQueue) -> list[Task]:
        """Returns the tasks that stage the drops, each under its conventions."""
        common = self.lake, self.drop_folder, pickle.dumps(self.settings)
        return [
            drop_task(d, archive.excerpt(self.lake, d, 0, HEAD_BYTES), *common, d, conventions)
            for d, conventions in queue.items()
        ]

    def load(self, link: Link) -> Readings:
        """Returns a feed's readings, reading its drop again unless this run has staged it."""
        drop, feed, conventions = link
        if not (path := _staged_path(self.lake, drop, conventions)).exists():
            self._stage_once(drop, conventions, path)
        return np.fromfile(path, READING, feed.count, offset=feed.first * READING.itemsize)

    def _stage_once(self, drop: Drop, conventions: str | None, path: Path) -> None:
        """Stages a drop under a lock, since several threads or processes may ask at once."""
        from filelock import FileLock

        failed_reads = FailedReads(self.lake)
        self.lake.scratch.mkdir(exist_ok=True)
        with FileLock(path.with_suffix(".lock")):
            if path.exists():
                return
            if not (refusal := failed_reads.of(drop.id).refusal):
                [(_, result)] = read_apart(_stage, self.tasks({drop: conventions}), 1)
                if isinstance(result, WorkerDied):
                    refusal = failed_reads.record(drop, result, may_have_counted=True).refusal
                else:
                    refusal = result.refusal or ""
        if refusal:
            raise SiteError(f"{drop.location}: {refusal}")


class ReadSession:
    """The reading of one run. It reads a drop once for each path that it is asked under."""

    def __init__(
        self,
        intake: Intake,
        known: Mapping[int, ReadOutcome],
        is_in_folder: Callable[[Drop], bool],
        threads: int,
        progress: Progress,
    ) -> None:
        self.intake, self.is_in_folder = intake, is_in_folder
        self.threads, self.progress = threads, progress
        self.mapper = Mapper(intake.settings)
        self.failed_reads = FailedReads(intake.lake)
        self.parsed: set[int] = set()
        self._known = known
        self._read: dict[tuple[int, str], ReadOutcome] = {}
        self._earlier_failures = self.failed_reads.all()

    def outcomes(self, drops: Sequence[Drop]) -> dict[int, ReadOutcome]:
        """Returns each drop's outcome, and reads only those whose known outcome is out of date."""
        known = {}
        for drop in drops:
            old = self._known.get(drop.id)
            failure = self._earlier_failures.get(drop.id, FailedRead())
            if (drop.id, drop.path) in self._read:
                old = self._read[drop.id, drop.path]
            elif old and failure.refusal:
                matters = self.is_in_folder(drop) or failure.may_have_counted
                refused = _failed_outcome(drop, failure)
                refused = replace(refused, read_key=old.read_key, mapping_key=old.mapping_key)
                old = None if matters and failure.is_due else refused
            elif old and old.is_lost:  # its file may have been dropped again
                old = None
            if old:
                known[drop.id] = old
        outcomes, parsed = read_outcomes(drops, known, self.mapper, self._read_all)
        self._read |= {(drop.id, drop.path): outcomes[drop.id] for drop in drops}
        self.parsed |= parsed
        return outcomes

    def _may_have_counted(self, drop: Drop) -> bool:
        try:
            return drop.received_ms < self.intake.lake.warehouse.stat().st_mtime * 1000
        except FileNotFoundError:
            return not self.is_in_folder(drop)

    def _read_all(self, queue: ReadQueue) -> list[ReadOutcome]:
        outcomes: dict[int, ReadOutcome] = {}

        def note(drop: Drop, result: ReadOutcome | WorkerDied) -> None:
            if isinstance(result, WorkerDied):
                failure = self.failed_reads.record(drop, result, self._may_have_counted(drop))
                result = _failed_outcome(drop, failure)
            else:
                self.failed_reads.clear(drop.id)
            outcomes[drop.id] = result
            self.progress("Reading files", len(outcomes), len(queue))

        for drop in queue:
            if drop.id in self._earlier_failures and self.failed_reads.of(drop.id).ends_runs:
                note(drop, WorkerDied("killed", "and the whole run with it, three times"))
        due = [drop for drop in queue if drop.id not in outcomes]
        tasks = self.intake.tasks({drop: queue[drop] for drop in due})
        guard = self.failed_reads.at_risk
        for index, result in read_apart(_stage, tasks, self.threads, lambda n: guard(due[n])):
            note(due[index], result)
        return [outcomes[drop.id] for drop in queue]
