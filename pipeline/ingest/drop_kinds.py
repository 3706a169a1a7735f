"""The kinds of file that may be dropped, each described once."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

from pipeline.ingest import drop_reader, model_drops
from pipeline.ingest.channel_mapping import Mapper
from pipeline.storage.lake.archive import Drop
from pipeline.storage.lake.outcomes import ReadOutcome


@dataclass(frozen=True)
class DropKind:
    """How one kind of file is recognised, read and refused."""

    name: str
    """Its `kind` in the `files` table."""
    suffixes: tuple[str, ...]
    """How the names of its files end, in lower case."""
    read: Callable[
        [IO[bytes], Drop, Mapper, str | None, drop_reader.ReadingsSink, Path | None], ReadOutcome
    ]
    """Reads an open file. The arguments are those of `drop_reader.read_log`."""
    read_key: Callable[[Mapper, str], str]
    """Returns a hash of the settings, other than the site mapping, that decide how it is read."""
    has_same_feeds: Callable[[ReadOutcome, str, Mapper], bool]
    """Returns whether an outcome's feeds would be the same at this path and under this mapping."""
    is_mapped: bool
    """Whether the site mapping applies, so that its feeds join the logs of the sites."""
    needs_worker: bool
    """Whether even a small file must be read in a worker process."""
    extra_limit_s: float
    """The time that it may take, on top of the limit that every file has."""
    activity: str
    """What a refusal calls the reading of it."""
    advice: str
    """What a refusal advises if the file's worker process died."""
    advice_by_cause: Mapping[str, str] = field(default_factory=dict)
    """Better advice for some causes of that death."""


LOG = DropKind(
    name="log",
    suffixes=(),
    read=drop_reader.read_log,
    read_key=drop_reader.read_key,
    has_same_feeds=drop_reader.log_has_same_feeds,
    is_mapped=True,
    needs_worker=False,
    extra_limit_s=0.0,
    activity="reading",
    advice="Export it again, as CSV if you can",
    advice_by_cause={
        "memory": "Split the file, or give patrank more memory",
        "killed": "Split the file, or give patrank more memory",
        "time": "Split the file, or export it again as CSV",
    },
)
MODEL = DropKind(
    name="model",
    suffixes=(".inp",),
    read=model_drops.read_model_file,
    read_key=model_drops.model_read_key,
    has_same_feeds=model_drops.model_has_same_feeds,
    is_mapped=False,
    needs_worker=True,
    extra_limit_s=840.0,
    activity="simulating",
    advice="Check that it runs in EPANET, or set a shorter duration_hours",
)
DROP_KINDS = (LOG, MODEL)


def kind_of(path: str) -> DropKind:
    """Returns the kind that has this file's suffix. Any other file is a log."""
    return next((kind for kind in DROP_KINDS if path.lower().endswith(kind.suffixes)), LOG)


def reads_alike(mapper: Mapper, path: str, other: str) -> bool:
    """Returns whether the same bytes would be read in the same way at both paths."""
    return kind_of(path).read_key(mapper, path) == kind_of(other).read_key(mapper, other)
