"""Reads files in worker processes, so that whatever one of them does costs only that file."""

import pickle
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import lru_cache
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeVar

from pipeline.ingest.channel_mapping import Mapper
from pipeline.ingest.drop_reader import Keeper, read_drop
from pipeline.ingest.future_readings import FutureMarker
from pipeline.ingest.last_line import text_codec, without_cut_line
from pipeline.ingest.model_drops import read_model
from pipeline.ingest.workers import WorkerDied, Workers, dismiss, warm
from pipeline.readers.epanet.inp_file import is_model
from pipeline.readers.logs.channels import Readings
from pipeline.readers.tables.containers import MB
from pipeline.readers.tables.scratch import Content, DiskFault
from pipeline.storage.lake.archive import Drop
from pipeline.storage.lake.outcomes import ReadOutcome

T = TypeVar("T")

BASE_LIMIT_S = 60.0
_LIMIT_S_PER_MB = 2.0
_SIMULATION_LIMIT_S = 840.0
_LARGE_MB = 64.0
_USUAL_EXPANSION = 10
_WORK_PER_WORKER = 24
"""Files plus megabytes: about what a worker reads in the time that another takes to start."""


class Task(NamedTuple):
    """The arguments that read one file, and the megabytes of text that it stands for."""

    arguments: tuple[Any, ...]
    weight_mb: float
    is_model: bool = False

    @property
    def is_large(self) -> bool:
        return self.weight_mb >= _LARGE_MB

    @property
    def limit_s(self) -> float:
        return BASE_LIMIT_S + _SIMULATION_LIMIT_S * self.is_model + _LIMIT_S_PER_MB * self.weight_mb


def weight_mb(head: bytes, size_bytes: int) -> float:
    """The megabytes of text that a file with this start is likely to stand for."""
    return size_bytes / MB * (1 if text_codec(head) else _USUAL_EXPANSION)


def start_workers(files: int, megabytes: float, threads: int) -> int:
    """Starts as many workers as this much work repays, and returns how many that is."""
    count = min(threads, files, 1 + int(files + megabytes) // _WORK_PER_WORKER)
    warm(count, __name__)
    return count


@lru_cache(maxsize=1)
def mapper_of(pickled_settings: bytes) -> Mapper:
    """A worker indexes the settings once for all its files."""
    return Mapper(pickle.loads(pickled_settings))


def read_as_it_arrived(
    file: IO[bytes],
    drop: Drop,
    mapper: Mapper,
    conventions: str | None,
    keep: Keeper,
    scratch_folder: Path | None = None,
) -> ReadOutcome:
    """As `read_drop`, less a cut last line, and with the readings from the future marked.

    Raises OSError only if a disk fails or is full.
    """
    if is_model(drop.path):
        text = file.read(drop.size_bytes)
        outcome, readings = read_model(text, drop.path, mapper.source_of(drop.path))
        keep(readings)
        return outcome
    future = FutureMarker(drop.received_ms)

    def marked(readings: Readings) -> None:
        future.mark(readings)
        try:
            keep(readings)
        except OSError as error:
            raise DiskFault(error) from None

    try:
        whole = Content.of_file(file, drop.size_bytes, scratch_folder)
        data, warnings = without_cut_line(whole, drop.may_grow)
        outcome, _ = read_drop(data, drop.path, mapper, conventions, marked)
    except DiskFault as fault:
        raise fault.error from None
    except OSError as error:  # no disk's, so a library's verdict on the bytes
        raise WorkerDied("panic", f"{type(error).__name__}: {error}"[:200]) from None
    outcome.row_warnings += warnings + ([] if outcome.refusal else future.warnings())
    return outcome


def read_apart(
    function: Callable[..., T],
    tasks: Sequence[Task],
    threads: int,
    guard: Callable[[int], AbstractContextManager[object]] = nullcontext,
) -> Iterator[tuple[int, T | WorkerDied]]:
    """Each task's index, and its result or how it died.

    Small files are read side by side. Large ones, and those whose death may be the fault of their
    neighbours, are then read one at a time in a fresh process, each within its `guard`.
    """
    small = {index: task for index, task in enumerate(tasks) if not task.is_large}
    alone = [index for index in range(len(tasks)) if index not in small]
    megabytes = sum(task.weight_mb for task in small.values())
    with Workers(max(1, start_workers(len(small), megabytes, threads))) as workers:
        futures = {
            index: workers.submit(function, *task.arguments, limit_s=task.limit_s)
            for index, task in small.items()
        }
        for index, future in futures.items():
            try:
                yield index, future.result()
            except WorkerDied as death:
                if death.cause in ("time", "panic"):
                    yield index, death
                else:
                    alone.append(index)
        for index in alone:
            task = tasks[index]
            if task.is_large:
                dismiss()
            try:
                with guard(index):
                    result = workers.call(
                        function, *task.arguments, limit_s=task.limit_s, fresh=True
                    )
                yield index, result
            except WorkerDied as death:
                yield index, death


def refusal_for(death: WorkerDied, path: str = "") -> str:
    """The cause and the cure, to follow the file's name."""
    if is_model(path):
        return (
            f"simulating it {death}. Check that it runs in EPANET, or set a shorter duration_hours"
        )
    cure = {
        "memory": "Split the file, or give patrank more memory",
        "killed": "Split the file, or give patrank more memory",
        "time": "Split the file, or export it again as CSV",
    }.get(death.cause, "Export it again, as CSV if you can")
    return f"reading it {death}. {cure}"
