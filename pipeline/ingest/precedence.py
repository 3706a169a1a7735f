"""Merges a signal's feeds into one stream, and decides which reading wins at each time.

The latest news wins. A reading is no news if its export has given it before, unless the export
takes back a reading of its own. Files whose names differ only in dates or numbers are one export.
Meters that stand side by side share a stream, but never replace each other's readings.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipeline.ingest.streams import NO_STREAM, Link, Loader, Stream
from pipeline.readers.logs.channels import GOOD, Readings
from pipeline.readers.logs.dates import month_named
from schemas.constants import MS_PER_DAY

_LONGEST_DELETION_MS = 183 * MS_PER_DAY
_SAME_VALUE_SHARE = 1e-3
_STATUS_COUNT = 16


class Folded(NamedTuple):
    """What some links have given: the readings that count, and those that once did."""

    stream: Stream = NO_STREAM
    superseded: Stream = NO_STREAM
    superseded_by: np.ndarray = NO_STREAM.feed
    """For each superseded reading, the index of the link that replaced or deleted it."""

    def before(self, count: int) -> "Folded":
        """Returns what only the first `count` links give."""
        stays = self.superseded_by < count
        rows = _joined(self.stream, self.superseded.rows(~stays))
        rows = rows.rows(rows.feed < count)
        stream = rows.rows(np.lexsort((rows.feed, rows.time_ms)))
        return Folded(stream, self.superseded.rows(stays), self.superseded_by[stays])


class _Relations(NamedTuple):
    """How a new link stands to the earlier ones, as masks over the links."""

    same_export: np.ndarray
    may_undo: np.ndarray
    """It may undo its own export's changes, except those made by editing another of its files."""
    may_replace: np.ndarray
    """A total does not replace a rate, nor a rate a total, unless it is the same file's."""


def fold(links: Sequence[Link], load: Loader, folded: Folded, start: int = 0) -> Folded:
    """Merges the readings of `links[start:]` into what the links before them have given."""
    is_edit = _edits(links)
    for number in range(start, len(links)):
        if len((new := _as_stream(load(links[number]), number)).time_ms):
            folded = _merge(folded, new, links[: number + 1], is_edit, load)
    return folded


def _edits(links: Sequence[Link]) -> np.ndarray:
    """Marks the links that are not the first of their file."""
    firsts: dict[tuple[str, str, int], int] = {}
    numbered = enumerate(map(_file, links))
    return np.array([firsts.setdefault(file, number) < number for number, file in numbered], bool)


def _as_stream(readings: Readings, number: int) -> Stream:
    columns = (np.ascontiguousarray(readings[name]) for name in ("time_ms", "value", "status"))
    time_ms, value, status = columns
    count = len(readings)
    return Stream(time_ms, value, status, np.full(count, number, np.int32), np.zeros(count, bool))


def _joined(*parts: Stream) -> Stream:
    filled = [part for part in parts if len(part.time_ms)] or [NO_STREAM]
    if len(filled) == 1:
        return filled[0]
    return Stream(*map(np.concatenate, zip(*filled, strict=True)))


def _merge(
    folded: Folded, new: Stream, links: Sequence[Link], is_edit: np.ndarray, load: Loader
) -> Folded:
    """Merges `new`, the readings of the last link."""
    stream, superseded, superseded_by = folded
    first, last = new.time_ms[[0, -1]]
    begin, end = stream.time_ms.searchsorted(first), stream.time_ms.searchsorted(last, "right")
    old = stream.rows(slice(begin, end))
    is_near = (superseded.time_ms >= first) & (superseded.time_ms <= last)
    if end > begin or is_near.any():
        near = Folded(old, superseded.rows(is_near), superseded_by[is_near])
        relations = _relations(near, links, is_edit)
        is_news = _is_news(near, new, relations)
        ends = relations.may_replace[old.feed] & np.isin(old.time_ms, new.time_ms[is_news])
        ends |= _deleted(old, new, links, load)
        new = _with_replaced_marked(new.rows(is_news), old.rows(ends))
        superseded = _joined(superseded, old.rows(ends))
        superseded_by = np.append(superseded_by, np.full(ends.sum(), len(links) - 1, np.int32))
        new = _joined(old.rows(~ends), new)
        new = new.rows(np.argsort(new.time_ms, kind="stable"))
    stream = _joined(stream.rows(slice(begin)), new, stream.rows(slice(end, None)))
    return Folded(stream, superseded, superseded_by)


def _file(link: Link) -> tuple[str, str, int]:
    """Returns what the versions of one meter's file, or of one sheet or member in it, share."""
    return link.drop.path, link.feed.channel.part, link.feed.meter


def _export(link: Link) -> tuple[object, ...]:
    """Returns what the links of one export share. A number in another unit is another reading."""
    drop, feed, _ = link
    name = re.sub(r"(?i)\.(gz|bz2|xz)$", "", drop.path) + f"/{feed.channel.part}"
    name = re.sub(r"[^\W\d_]{3,}", lambda word: "0" if month_named(word[0]) else word[0], name)
    return re.sub(r"\d+", "0", name), feed.unit, feed.kind, feed.time_label, feed.meter


def _are_among(rows: Stream, others: Stream) -> np.ndarray:
    """Marks the rows whose time, status and value are those of one of the others."""

    def packed(stream: Stream) -> np.ndarray:
        return stream.time_ms * _STATUS_COUNT + stream.status + 1j * np.nan_to_num(stream.value)

    return np.isin(packed(rows), packed(others))


def _relations(near: Folded, links: Sequence[Link], is_edit: np.ndarray) -> _Relations:
    """Relates the last link to those that gave or superseded the readings in `near`."""
    last, export = links[-1], _export(links[-1])
    same_file, same_export, same_kind = np.zeros((3, len(links)), bool)
    numbers = np.concatenate([near.stream.feed, near.superseded.feed, near.superseded_by])
    for number in np.unique(numbers):
        link = links[number]
        same_file[number] = _file(link) == _file(last)
        same_export[number] = _export(link) == export
        same_kind[number] = (link.feed.kind == "rate") == (last.feed.kind == "rate")
        same_kind[number] &= link.feed.meter == last.feed.meter
    may_undo = same_file | (same_export & ~is_edit[: len(links)])
    return _Relations(same_export, may_undo, may_replace=same_kind | same_file)


def _is_news(near: Folded, new: Stream, relations: _Relations) -> np.ndarray:
    """Marks the new readings that their export has not given before, or that undo its change."""
    given = _joined(near.stream, near.superseded)
    is_known = _are_among(new, given.rows(relations.same_export[given.feed]))
    news_times = np.append(new.time_ms[~is_known], _undone_times(near, new, relations.may_undo))
    return np.isin(new.time_ms, news_times)


def _undone_times(near: Folded, new: Stream, may_undo: np.ndarray) -> np.ndarray:
    """Returns the times at which the new readings reverse what the links in `may_undo` did.

    Those links either gave the reading that counts now, or deleted a reading and left none.
    """
    current = near.stream.rows(may_undo[near.stream.feed])
    superseded_times = near.superseded.time_ms[may_undo[near.superseded_by]]
    deleted_times = np.setdiff1d(superseded_times, near.stream.time_ms)
    changed_times = np.append(
        current.time_ms[~_are_among(current, new)], new.time_ms[~_are_among(new, current)]
    )
    return np.intersect1d(changed_times, np.append(current.time_ms, deleted_times))


def _deleted(old: Stream, new: Stream, links: Sequence[Link], load: Loader) -> np.ndarray:
    """Marks the readings that were deleted from the middle of a file since its previous version.

    A reading is in the middle if both versions have a reading before it and one after it. The
    span of the new version cannot be used for this: one stray timestamp in a rolling export would
    then delete years of history.
    """
    export = _export(links[-1])
    same_export = [number for number in np.unique(old.feed) if _export(links[number]) == export]
    is_missing = np.isin(old.feed, same_export) & ~np.isin(old.time_ms, new.time_ms)
    versions = (link for link in reversed(links[:-1]) if _file(link) == _file(links[-1]))
    earlier = next((link for link in versions if link.drop.id != links[-1].drop.id), None)
    if earlier is None or not is_missing.any():
        return np.zeros_like(is_missing)
    previous = _as_stream(load(earlier), 0)
    anchors = np.intersect1d(previous.time_ms, new.time_ms)
    gaps_ms = np.concatenate([[np.inf], np.diff(anchors), [np.inf]])
    is_between = gaps_ms[np.searchsorted(anchors, old.time_ms)] <= _LONGEST_DELETION_MS
    return is_missing & is_between & np.isin(old.time_ms, previous.time_ms)


def _with_replaced_marked(new: Stream, old: Stream) -> Stream:
    """Marks the new readings that take the place of another good value."""
    if not len(old.time_ms):
        return new
    at = np.minimum(np.searchsorted(old.time_ms, new.time_ms), len(old.time_ms) - 1)
    value = new.value[np.searchsorted(new.time_ms, new.time_ms)]
    differs = (old.status[at] == GOOD) & ~np.isclose(old.value[at], value, rtol=_SAME_VALUE_SHARE)
    return new._replace(replaced=(old.time_ms[at] == new.time_ms) & (differs | old.replaced[at]))
