"""A stream is one signal of one site: its feeds merged, with the later drop winning."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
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
    """Where one feed's readings are: its drop, and the conventions that it was read under."""

    drop: Drop
    feed: Feed
    conventions: str | None


Links = dict[Signal, list[Link]]
Loader = Callable[[Link], Readings]


class Stream(NamedTuple):
    """The raw readings of one signal in order of time, as columns."""

    time_ms: np.ndarray
    value: np.ndarray
    status: np.ndarray
    feed: np.ndarray
    """Index into the stream's links."""
    replaced: np.ndarray
    """Whether an earlier drop had a different good value at this time."""

    def rows(self, index: slice | np.ndarray) -> "Stream":
        """Returns the rows that a slice, a mask or an array of indexes selects."""
        return Stream(*(column[index] for column in self))


_feed_identity = attrgetter(*(field.name for field in fields(Feed) if field.name != "first"))
_LONGEST_DELETION_MS = 183 * MS_PER_DAY
NO_STREAM = Stream(*(np.zeros(0, kind) for kind in (np.int64, np.float64, np.int8, np.int32, bool)))


def duplicate_drops(drops: Iterable[Drop], outcomes: dict[int, ReadOutcome]) -> dict[int, Drop]:
    """Maps each drop that repeats an earlier one's feeds under another name to that one."""
    first: dict[object, Drop] = {}
    originals = {}
    for drop in drops:
        if feeds := outcomes[drop.id].feeds:
            fed = tuple((f.site, f.signal, f.unit, f.kind, f.time_label, f.content) for f in feeds)
            original = first.setdefault((drop.sha256, fed), drop)
            if original.path != drop.path:
                originals[drop.id] = original
    return originals


def links_of(drop: Drop, outcome: ReadOutcome) -> list[Link]:
    """Returns a link to each feed of a drop."""
    return [Link(drop, feed, outcome.conventions) for feed in outcome.feeds]


def links_by_site(drops: Iterable[Drop], outcomes: dict[int, ReadOutcome]) -> dict[str, Links]:
    """Returns each site's links by signal.

    Names that differ only in case or spacing are one site, which keeps its first spelling.
    """
    sites: dict[str, Links] = defaultdict(lambda: defaultdict(list))
    spelling: dict[str, str] = {}
    for drop in drops:
        for link in links_of(drop, outcomes[drop.id]):
            site = spelling.setdefault(tag_key(link.feed.site), link.feed.site)
            sites[site][link.feed.signal].append(link)
    return {site: dict(links) for site, links in sites.items()}


def links_key(links: Sequence[Link]) -> str:
    """Returns a hash of the links, apart from where their readings lie within their drops."""
    return digest(
        json.dumps([(drop.id, drop.path, _feed_identity(feed)) for drop, feed, _ in links])
    )


def fold(links: Sequence[Link], load: Loader, stream: Stream = NO_STREAM, start: int = 0) -> Stream:
    """Merges the readings of `links[start:]` into a stream.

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
            replaceable = np.array(
                [(link.feed.kind == "rate") == (feed.kind == "rate") for link in links]
            )
            replaceable[versions] = True
            block = _overlay(old, block, versions, replaceable[old.feed])
        pieces = (stream.rows(slice(begin)), block, stream.rows(slice(end, None)))
        stream = Stream(*map(np.concatenate, zip(*pieces, strict=True)))
    return stream


def _overlay(old: Stream, new: Stream, versions: list[int], replaceable: np.ndarray) -> Stream:
    """Merges new readings into old ones, of which they may replace only the `replaceable`."""
    if not replaceable.all():
        rest = (
            _overlay(old.rows(replaceable), new, versions, replaceable[replaceable])
            if replaceable.any()
            else new
        )
        return _merged(old.rows(~replaceable), rest)
    at = np.minimum(np.searchsorted(old.time_ms, new.time_ms), len(old.time_ms) - 1)
    first = np.searchsorted(new.time_ms, new.time_ms)
    same_time = old.time_ms[at] == new.time_ms
    differs = (old.status[at] == GOOD) & ~np.isclose(old.value[at], new.value[first], rtol=1e-3)
    new.replaced[:] = same_time & (differs | old.replaced[at])
    came_again = np.isin(old.time_ms, new.time_ms)
    return _merged(old.rows(~came_again & ~_deleted(old, came_again, versions)), new)


def _merged(old: Stream, new: Stream) -> Stream:
    merged = Stream(*map(np.concatenate, zip(old, new, strict=True)))
    return merged.rows(np.argsort(merged.time_ms, kind="stable"))


def _deleted(old: Stream, came_again: np.ndarray, versions: list[int]) -> np.ndarray:
    """Marks an older version's rows that lie between two of its rows that came again.

    The span of the new version cannot be used for this: one stray timestamp in a rolling export
    would then delete years of history.
    """
    deleted = np.zeros(len(came_again), bool)
    for version in versions:
        in_version = old.feed == version
        anchors = old.time_ms[in_version & came_again]
        gaps_ms = np.concatenate([[np.inf], np.diff(anchors), [np.inf]])
        deleted[in_version] = (
            gaps_ms[np.searchsorted(anchors, old.time_ms[in_version])] <= _LONGEST_DELETION_MS
        )
    return deleted
