"""A stream is one signal of one site: its feeds folded together, the later drop winning."""

import json
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import fields
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from pipeline.readers.logs.channels import GOOD, Readings
from pipeline.readers.tables.headings import tag_key
from pipeline.storage.lake.archive import Drop
from pipeline.storage.lake.derived_files import digest
from pipeline.storage.lake.outcomes import Feed, ReadOutcome
from schemas.constants import MS_PER_DAY
from schemas.signals import Signal


class Link(NamedTuple):
    drop: Drop
    feed: Feed
    conventions: str | None


Links = dict[Signal, list[Link]]
Loader = Callable[[Link], Readings]


class Stream(NamedTuple):
    """Raw readings by rising time, as columns."""

    time_ms: np.ndarray
    value: np.ndarray
    status: np.ndarray
    feed: np.ndarray
    """Index into the stream's links."""
    replaced: np.ndarray
    """Whether an earlier drop had a different good value at this time."""

    def rows(self, index: slice | np.ndarray) -> "Stream":
        return Stream(*(column[index] for column in self))


class StreamsInTurn(Mapping[Signal, Stream]):
    """Fetches a signal's stream when it is looked up, so that one at a time is in memory."""

    def __init__(self, signals: Collection[Signal], fetch: Callable[[Signal], Stream]) -> None:
        self._signals, self._fetch = signals, fetch

    def __getitem__(self, signal: Signal) -> Stream:
        return self._fetch(signal)

    def __iter__(self) -> Iterator[Signal]:
        return iter(self._signals)

    def __len__(self) -> int:
        return len(self._signals)


_said_by = attrgetter(*(field.name for field in fields(Feed) if field.name != "first"))
_LONGEST_DELETION_MS = 183 * MS_PER_DAY
NO_STREAM = Stream(*(np.zeros(0, kind) for kind in (np.int64, np.float64, np.int8, np.int32, bool)))


def duplicates(drops: Iterable[Drop], outcomes: dict[int, ReadOutcome]) -> dict[int, Drop]:
    """Drops that repeat, under another name, what an earlier one fed to the same sites."""
    first: dict[object, Drop] = {}
    found = {}
    for drop in drops:
        if feeds := outcomes[drop.id].feeds:
            fed = tuple((f.site, f.signal, f.unit, f.kind, f.time_label, f.content) for f in feeds)
            original = first.setdefault((drop.sha256, fed), drop)
            if original.path != drop.path:
                found[drop.id] = original
    return found


def links_by_site(drops: Iterable[Drop], outcomes: dict[int, ReadOutcome]) -> dict[str, Links]:
    """Names that differ only in case or spacing are one site, spelt as it first was."""
    sites: dict[str, Links] = defaultdict(lambda: defaultdict(list))
    spelling: dict[str, str] = {}
    for drop in drops:
        outcome = outcomes[drop.id]
        for feed in outcome.feeds:
            site = spelling.setdefault(tag_key(feed.site), feed.site)
            sites[site][feed.signal].append(Link(drop, feed, outcome.conventions))
    return {site: dict(links) for site, links in sites.items()}


def links_key(links: Sequence[Link]) -> str:
    """Of all that the links say of their readings, but for where those lie in their drop."""
    return digest(json.dumps([(drop.id, drop.path, _said_by(feed)) for drop, feed, _ in links]))


def fold(links: Sequence[Link], load: Loader, stream: Stream = NO_STREAM, start: int = 0) -> Stream:
    """Folds `links[start:]` into a stream.

    A later reading replaces one at the same time. A new version of the same file also takes away
    the rows that were deleted from it.
    """
    for number in range(start, len(links)):
        drop, feed, _ = links[number]
        new = load(links[number])
        if not len(new):
            continue
        times, values = np.ascontiguousarray(new["time_ms"]), np.ascontiguousarray(new["value"])
        begin = int(np.searchsorted(stream.time_ms, times[0]))
        end = int(np.searchsorted(stream.time_ms, times[-1], "right"))
        marks = np.full(len(new), number, np.int32), np.zeros(len(new), bool)
        block = Stream(times, values, np.ascontiguousarray(new["status"]), *marks)
        del new
        if not len(stream.time_ms):
            stream = block
            continue
        if end > begin:
            old = stream.rows(slice(begin, end))
            versions = [
                n
                for n in np.unique(old.feed)
                if (links[n].drop.path, links[n].feed.channel.part)
                == (drop.path, feed.channel.part)
                and links[n].drop.id != drop.id
            ]
            # A total does not replace a rate, nor a rate a total, unless it is the same file's.
            rivals = np.array([(k.feed.kind == "rate") == (feed.kind == "rate") for k in links])
            rivals[versions] = True
            block = _overlay(old, block, versions, rivals[old.feed])
        pieces = (stream.rows(slice(begin)), block, stream.rows(slice(end, None)))
        stream = Stream(*map(np.concatenate, zip(*pieces, strict=True)))
    return stream


def _overlay(old: Stream, new: Stream, versions: list[int], rivals: np.ndarray) -> Stream:
    if not rivals.all():
        rest = _overlay(old.rows(rivals), new, versions, rivals[rivals]) if rivals.any() else new
        return _merged(old.rows(~rivals), rest)
    at = np.minimum(np.searchsorted(old.time_ms, new.time_ms), len(old.time_ms) - 1)
    first = np.searchsorted(new.time_ms, new.time_ms)
    same_time = old.time_ms[at] == new.time_ms
    differs = (old.status[at] == GOOD) & ~np.isclose(old.value[at], new.value[first], rtol=1e-3)
    new.replaced[:] = same_time & (differs | old.replaced[at])
    again = np.isin(old.time_ms, new.time_ms)
    return _merged(old.rows(~again & ~_deleted(old, again, versions)), new)


def _merged(old: Stream, new: Stream) -> Stream:
    merged = Stream(*map(np.concatenate, zip(old, new, strict=True)))
    return merged.rows(np.argsort(merged.time_ms, kind="stable"))


def _deleted(old: Stream, again: np.ndarray, versions: list[int]) -> np.ndarray:
    """An older version's rows between two of its rows that came again.

    The new version's span will not do: one stray timestamp in a rolling export would take years of
    history with it.
    """
    deleted = np.zeros(len(again), bool)
    for version in versions:
        own = old.feed == version
        anchors = old.time_ms[own & again]
        holes = np.concatenate([[np.inf], np.diff(anchors), [np.inf]])
        deleted[own] = holes[np.searchsorted(anchors, old.time_ms[own])] <= _LONGEST_DELETION_MS
    return deleted
