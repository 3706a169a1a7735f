"""Merges a signal's feeds into one stream, and decides which reading wins at each time.

The latest news wins. A reading is no news if its export has given it before, unless the export
takes back a reading of its own. Files whose names differ only in dates or numbers are one export.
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


def fold(links: Sequence[Link], load: Loader, folded: Folded, start: int = 0) -> Folded:
    """Merges the readings of `links[start:]` into what the links before them have given."""
    for number in range(start, len(links)):
        if len((new := _as_stream(load(links[number]), number)).time_ms):
            folded = _merge(folded, new, links[: number + 1], load)
    return folded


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


def _merge(folded: Folded, new: Stream, links: Sequence[Link], load: Loader) -> Folded:
    """Merges `new`, the readings of the last link."""
    stream, superseded, superseded_by = folded
    first, last = new.time_ms[[0, -1]]
    begin, end = stream.time_ms.searchsorted(first), stream.time_ms.searchsorted(last, "right")
    old = stream.rows(slice(begin, end))
    is_near = (superseded.time_ms >= first) & (superseded.time_ms <= last)
    if end > begin or is_near.any():
        near = Folded(old, superseded.rows(is_near), superseded_by[is_near])
        is_news, ends = _compare(near, new, links)
        ends |= _deleted(old, new, links, load)
        new = _with_replaced_marked(new.rows(is_news), old.rows(ends))
        superseded = _joined(superseded, old.rows(ends))
        superseded_by = np.append(superseded_by, np.full(ends.sum(), len(links) - 1, np.int32))
        new = _joined(old.rows(~ends), new)
        new = new.rows(np.argsort(new.time_ms, kind="stable"))
    stream = _joined(stream.rows(slice(begin)), new, stream.rows(slice(end, None)))
    return Folded(stream, superseded, superseded_by)


def _is_same_file(first: Link, second: Link) -> bool:
    is_same_part = first.feed.channel.part == second.feed.channel.part
    return first.drop.path == second.drop.path and is_same_part


def _export(link: Link) -> tuple[object, ...]:
    """Returns what the links of one export share. A number in another unit is another reading."""
    drop, feed, _ = link
    name = re.sub(r"(?i)\.(gz|bz2|xz)$", "", drop.path) + f"/{feed.channel.part}"
    name = re.sub(r"[^\W\d_]{3,}", lambda word: "0" if month_named(word[0]) else word[0], name)
    return re.sub(r"\d+", "0", name), feed.unit, feed.kind, feed.time_label


def _are_among(rows: Stream, others: Stream) -> np.ndarray:
    """Marks the rows whose time, status and value are those of one of the others."""

    def packed(stream: Stream) -> np.ndarray:
        return stream.time_ms * _STATUS_COUNT + stream.status + 1j * np.nan_to_num(stream.value)

    return np.isin(packed(rows), packed(others))


def _compare(near: Folded, new: Stream, links: Sequence[Link]) -> tuple[np.ndarray, np.ndarray]:
    """Returns two masks: the new readings that are news, and the old readings that they replace."""
    old, link, export = near.stream, links[-1], _export(links[-1])
    given = _joined(old, near.superseded)
    same_file, same_export, same_kind, is_edit = np.zeros((4, len(links)), bool)
    for number in np.unique(np.append(given.feed, near.superseded_by)):
        same_file[number] = _is_same_file(links[number], link)
        same_export[number] = _export(links[number]) == export
        same_kind[number] = (links[number].feed.kind == "rate") == (link.feed.kind == "rate")
        is_edit[number] = any(_is_same_file(links[number], other) for other in links[:number])
    is_unknown = ~_are_among(new, given.rows(same_export[given.feed]))
    # A value that comes again is news if it reverses a change that the same export made. The
    # exception is a change that someone made by editing another file of that export.
    may_undo = same_file | (same_export & ~is_edit)
    last = old.rows(may_undo[old.feed])
    changed = np.append(last.time_ms[~_are_among(last, new)], new.time_ms[~_are_among(new, last)])
    taken_away = near.superseded.time_ms[may_undo[near.superseded_by]]
    undoable = np.append(last.time_ms, np.setdiff1d(taken_away, old.time_ms))
    news_times = np.append(new.time_ms[is_unknown], np.intersect1d(changed, undoable))
    is_news = np.isin(new.time_ms, news_times)
    # A total does not replace a rate, nor a rate a total, unless it is the same file's.
    is_replaceable = (same_kind | same_file)[old.feed]
    return is_news, is_replaceable & np.isin(old.time_ms, new.time_ms[is_news])


def _deleted(old: Stream, new: Stream, links: Sequence[Link], load: Loader) -> np.ndarray:
    """Marks the readings that were deleted from the middle of a file since its previous version.

    A reading is in the middle if both versions have a reading before it and one after it. The
    span of the new version cannot be used for this: one stray timestamp in a rolling export would
    then delete years of history.
    """
    export = _export(links[-1])
    same_export = [number for number in np.unique(old.feed) if _export(links[number]) == export]
    is_missing = np.isin(old.feed, same_export) & ~np.isin(old.time_ms, new.time_ms)
    versions = (link for link in reversed(links[:-1]) if _is_same_file(link, links[-1]))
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
