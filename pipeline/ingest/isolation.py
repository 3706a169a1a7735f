"""Reads files in worker processes, so that a crash or a hang affects only one file."""

import pickle
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

from pipeline.ingest.channel_mapping import Mapper
from pipeline.ingest.drop_kinds import LOG, DropKind, kind_of
from pipeline.ingest.last_line import text_codec
from pipeline.ingest.workers import WorkerDied, Workers, dismiss
from pipeline.readers.tables.containers import MB
from pipeline.storage.lake.archive import Drop

T = TypeVar("T")

BASE_LIMIT_S = 60.0
_LIMIT_S_PER_MB = 2.0
_LARGE_MB = 64.0
_USUAL_EXPANSION = 10
_WORK_PER_WORKER = 24
"""The files plus megabytes that a worker reads in about the time that another takes to start."""


class Task(NamedTuple):
    """The arguments that read one file, its size in megabytes of text, and its kind."""

    arguments: tuple[Any, ...]
    weight_mb: float
    kind: DropKind = LOG

    @property
    def limit_s(self) -> float:
        """Returns how long the file may take to read."""
        return BASE_LIMIT_S + self.kind.extra_limit_s + _LIMIT_S_PER_MB * self.weight_mb


def weight_mb(head: bytes, size_bytes: int) -> float:
    """Estimates the megabytes of text in a file that may be compressed, from its first bytes."""
    return size_bytes / MB * (1 if text_codec(head) else _USUAL_EXPANSION)


def drop_task(drop: Drop, head: bytes, *arguments: object) -> Task:
    """Returns the task that reads a drop whose first bytes are `head`."""
    return Task(arguments, weight_mb(head, drop.size_bytes), kind_of(drop.path))


@lru_cache(maxsize=1)
def mapper_of(pickled_settings: bytes) -> Mapper:
    """Returns the mapper of the settings, which a worker builds once for all its files."""
    return Mapper(pickle.loads(pickled_settings))


def read_apart(
    function: Callable[..., T],
    tasks: Sequence[Task],
    threads: int,
    guard: Callable[[int], AbstractContextManager[object]] = nullcontext,
) -> Iterator[tuple[int, T | WorkerDied]]:
    """Runs tasks in worker processes, and yields each one's index with its result or its death.

    Small files are read side by side. Then large files, and those whose worker may have died
    because of another file, are read one at a time in a fresh process, each within its `guard`.
    """
    small = {index: task for index, task in enumerate(tasks) if task.weight_mb < _LARGE_MB}
    alone = [index for index in range(len(tasks)) if index not in small]
    work = int(sum(1 + task.weight_mb for task in small.values()))
    count = min(threads, len(small), 1 + work // _WORK_PER_WORKER)
    with Workers(max(1, count)) as workers:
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
            arguments, limit_s = tasks[index].arguments, tasks[index].limit_s
            if index not in small:
                dismiss()  # Idle workers hold memory that a large file may need.
            try:
                with guard(index):
                    result = workers.call(function, *arguments, limit_s=limit_s, fresh=True)
                yield index, result
            except WorkerDied as death:
                yield index, death


def refusal_for(death: WorkerDied, path: str = "") -> str:
    """Returns why a file's worker died and what to do about it, to follow the file's name."""
    kind = kind_of(path)
    return f"{kind.activity} it {death}. {kind.advice_by_cause.get(death.cause, kind.advice)}"
