"""Reads files in worker processes, so that whatever one of them does costs only that file."""

import pickle
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import lru_cache
from typing import IO, Any, NamedTuple, TypeVar

from pipeline.ingest.channel_mapping import Mapper
from pipeline.ingest.drop_kinds import LOG, MODEL, DropKind, kind_of
from pipeline.ingest.drop_reader import ReadingsSink
from pipeline.ingest.last_line import text_codec
from pipeline.ingest.workers import WorkerDied, Workers, dismiss, warm
from pipeline.readers.tables.containers import MB
from pipeline.storage.lake.archive import Drop
from pipeline.storage.lake.outcomes import ReadOutcome

T = TypeVar("T")

BASE_LIMIT_S = 60.0
_LIMIT_S_PER_MB = 2.0
_LARGE_MB = 64.0
_USUAL_EXPANSION = 10
_WORK_PER_WORKER = 24
"""Files plus megabytes: about what a worker reads in the time that another takes to start."""


class Task(NamedTuple):
    """The arguments that read one file, and the megabytes of text that it stands for."""

    arguments: tuple[Any, ...]
    weight_mb: float
    kind: DropKind = LOG
    is_model: bool = False

    @property
    def limit_s(self) -> float:
        """Returns how long the file may take to read."""
        kind = MODEL if self.is_model else self.kind
        return BASE_LIMIT_S + kind.extra_limit_s + _LIMIT_S_PER_MB * self.weight_mb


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
    file: IO[bytes], drop: Drop, mapper: Mapper, conventions: str | None, keep: ReadingsSink
) -> ReadOutcome:
    """Reads an open file as its kind is read."""
    return kind_of(drop.path).read(file, drop, mapper, conventions, keep, None)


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
    small = {index: task for index, task in enumerate(tasks) if task.weight_mb < _LARGE_MB}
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
            if index not in small:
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
    kind = kind_of(path)
    return f"{kind.activity} it {death}. {kind.advice_by_cause.get(death.cause, kind.advice)}"
