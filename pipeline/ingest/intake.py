"""Reads archived drops, each in a worker process, and stages their readings for the sites."""

import pickle
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pipeline.ingest.channel_mapping import Mapper
from pipeline.ingest.drop_kinds import kind_of
from pipeline.ingest.failed_reads import FailedRead, FailedReads
from pipeline.ingest.isolation import Task, mapper_of, read_apart, weight_mb
from pipeline.ingest.last_line import HEAD_BYTES
from pipeline.ingest.read_queue import read_outcomes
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


def _staged(lake: Lake, drop: Drop, conventions: str | None) -> Path:
    return lake.scratch / f"drop-{drop.id}-{digest(drop.path, drop.may_grow, conventions)}.readings"


def _stage(
    lake: Lake, drop_folder: Path, settings: bytes, drop: Drop, conventions: str | None
) -> ReadOutcome:
    """Parses a drop once, however many sites it feeds; they pick up their slices."""
    try:
        source = archive.checked_copy(lake, drop, drop_folder)
    except UnreadableError as error:
        return ReadOutcome(refusal=str(error), is_lost=True)
    temporary = lake.temporary()
    with source.open("rb") as file, temporary.open("wb") as staged:

        def keep(readings: Readings) -> None:
            staged.write(readings.view(np.uint8).data)

        read = kind_of(drop.path).read
        outcome = read(file, drop, mapper_of(settings), conventions, keep, lake.scratch)
    if outcome.refusal:
        temporary.unlink()
    else:
        rename(temporary, _staged(lake, drop, conventions))
    return outcome


def _refused(drop: Drop, setback: FailedRead) -> ReadOutcome:
    """A drop that may have counted stays named when its file is gone, as a lost one does."""
    cure = f". `patrank forget {drop.sha256[:12]}` withdraws it" * setback.may_have_counted
    return ReadOutcome(refusal=setback.refusal + cure, is_lost=setback.may_have_counted)


@dataclass(frozen=True)
class Intake:
    lake: Lake
    drop_folder: Path
    settings: Settings

    def tasks(self, drops: Sequence[Drop], all_conventions: Sequence[str | None]) -> list[Task]:
        common = self.lake, self.drop_folder, pickle.dumps(self.settings)
        return [
            Task(
                (*common, drop, conventions),
                weight_mb(archive.excerpt(self.lake, drop, 0, HEAD_BYTES), drop.size_bytes),
                kind_of(drop.path),
            )
            for drop, conventions in zip(drops, all_conventions, strict=True)
        ]

    def load(self, link: Link) -> Readings:
        """A feed's readings: staged by this run, or else read again from the archive."""
        drop, feed, conventions = link
        if not (path := _staged(self.lake, drop, conventions)).exists():
            self._stage_once(drop, conventions, path)
        return np.fromfile(path, READING, feed.count, offset=feed.first * READING.itemsize)

    def _stage_once(self, drop: Drop, conventions: str | None, path: Path) -> None:
        """The sites that share a drop may ask for it at once, from any thread or process."""
        from filelock import FileLock

        setbacks = FailedReads(self.lake)
        self.lake.scratch.mkdir(exist_ok=True)
        with FileLock(path.with_suffix(".lock")):
            if path.exists():
                return
            if not (refusal := setbacks.of(drop.id).refusal):
                [(_, result)] = read_apart(_stage, self.tasks([drop], [conventions]), 1)
                if isinstance(result, WorkerDied):
                    refusal = setbacks.record(drop, result, may_have_counted=True).refusal
                else:
                    refusal = result.refusal or ""
        if refusal:
            raise SiteError(f"{drop.location}: {refusal}")


class ReadSession:
    """One run's reading. It may be asked for a drop under several paths, and reads each once."""

    def __init__(
        self,
        intake: Intake,
        known: Mapping[int, ReadOutcome],
        in_folder: Collection[int],
        threads: int,
        progress: Progress,
    ) -> None:
        """`in_folder` are the drops that a file in the drop folder still holds."""
        self.intake, self.in_folder = intake, in_folder
        self.threads, self.progress = threads, progress
        self.mapper, self.setbacks = Mapper(intake.settings), FailedReads(intake.lake)
        self.parsed: set[int] = set()
        self._known, self._read = dict(known), dict[tuple[int, str], ReadOutcome]()
        self._waiting = self.setbacks.all()

    def outcomes(self, drops: Sequence[Drop]) -> dict[int, ReadOutcome]:
        """Each drop's outcome under the settings."""
        known = {}
        for drop in drops:
            old, setback = self._known.get(drop.id), self._waiting.get(drop.id, FailedRead())
            if (drop.id, drop.path) in self._read:
                old = self._read[drop.id, drop.path]
            elif old and setback.refusal:
                matters = drop.id in self.in_folder or setback.may_have_counted
                refused = _refused(drop, setback)
                refused = replace(refused, read_key=old.read_key, mapping_key=old.mapping_key)
                old = None if matters and setback.is_due else refused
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
            return drop.id not in self.in_folder

    def _read_all(
        self, drops: Sequence[Drop], all_conventions: Sequence[str | None]
    ) -> list[ReadOutcome]:
        outcomes: dict[int, ReadOutcome] = {}

        def note(drop: Drop, result: ReadOutcome | WorkerDied) -> None:
            if isinstance(result, WorkerDied):
                setback = self.setbacks.record(drop, result, self._may_have_counted(drop))
                result = _refused(drop, setback)
            else:
                self.setbacks.clear(drop.id)
            outcomes[drop.id] = result
            self.progress("Reading files", len(outcomes), len(drops))

        for drop in drops:
            if drop.id in self._waiting and self.setbacks.of(drop.id).ends_runs:
                note(drop, WorkerDied("killed", "and the whole run with it, three times"))
        due = {d: c for d, c in zip(drops, all_conventions, strict=True) if d.id not in outcomes}
        tasks, own = self.intake.tasks(list(due), list(due.values())), list(due)
        for index, result in read_apart(
            _stage, tasks, self.threads, lambda index: self.setbacks.at_risk(own[index])
        ):
            note(own[index], result)
        return [outcomes[drop.id] for drop in drops]
