"""Converts between local clock time and UTC, through both clock changes."""

from datetime import UTC, datetime
from functools import cache

import numpy as np
from numpy.typing import NDArray

from schemas.constants import MS_PER_DAY
from schemas.zones import zone_rules

Millis = NDArray[np.int64]
NEVER = np.iinfo(np.int64).min
_YEARS = (1979, 2100)
_PROBE_S = 3 * 86_400
"""No zone has changed its clocks twice within this time."""


def _offset_s(zone: str, utc_s: int) -> int:
    offset = datetime.fromtimestamp(utc_s, zone_rules(zone)).utcoffset()
    return int(offset.total_seconds()) if offset else 0


@cache
def _changes_in(zone: str, year: int) -> list[tuple[int, int]]:
    """Returns the year's first second and each clock change in it, with the offset that follows."""
    start, end = (int(datetime(y, 1, 1, tzinfo=UTC).timestamp()) for y in (year, year + 1))
    changes = [(start, _offset_s(zone, start))]
    for before in range(start, end, _PROBE_S):
        after = min(before + _PROBE_S, end)
        if (offset := _offset_s(zone, after)) != changes[-1][1]:
            while after - before > 1:
                middle = (before + after) // 2
                changed = _offset_s(zone, middle) == offset
                before, after = (before, middle) if changed else (middle, after)
            changes.append((after, offset))
    return changes


def _offsets(zone: str, ms: Millis) -> tuple[Millis, Millis]:
    """Returns the instants of the clock changes near these times, and the offsets between them."""
    span = np.array([ms.min() - 2 * MS_PER_DAY, ms.max() + 2 * MS_PER_DAY], "datetime64[ms]")
    first, last = np.clip(span.astype("datetime64[Y]").astype(int) + 1970, *_YEARS).tolist()
    changes = [change for year in range(first, last + 1) for change in _changes_in(zone, year)]
    at, offsets = 1000 * np.array(changes, np.int64).T
    changed = np.flatnonzero(np.diff(offsets)) + 1
    return at[changed], np.append(offsets[0], offsets[changed])


def changed_hours(span_ms: Millis, zone: str) -> tuple[Millis, Millis]:
    """Returns the local time at which each skipped or repeated hour near this span begins.

    The second array says how far the clock moves there, which is negative if it goes back.
    """
    at, offsets = _offsets(zone, span_ms)
    return at + np.minimum(offsets[:-1], offsets[1:]), np.diff(offsets)


def to_local(utc_ms: Millis, zone: str | None) -> Millis:
    """Returns what the zone's clocks show at these instants; without a zone, the same times."""
    if zone is None or not len(utc_ms):
        return utc_ms
    at, offsets = _offsets(zone, utc_ms)
    return utc_ms + offsets[np.searchsorted(at, utc_ms, "right")]


def instants(wall_ms: Millis, zone: str) -> tuple[Millis, Millis]:
    """Returns the earlier and the later instant of each local time, or `NEVER` if it is skipped."""
    if not len(wall_ms):
        return wall_ms, wall_ms
    at, offsets = _offsets(zone, wall_ms)
    earlier = np.searchsorted(at + offsets[:-1], wall_ms, "right")
    later = np.searchsorted(at + offsets[1:], wall_ms, "right")
    lost = earlier > later
    earlier, later = wall_ms - offsets[earlier], wall_ms - offsets[later]
    return np.where(lost, NEVER, earlier), np.where(lost, NEVER, later)


def resolve_repeated_hour(earlier: Millis, later: Millis) -> Millis:
    """Returns one channel's instants, using the row order to place the repeated autumn hour."""
    ambiguous = np.flatnonzero(earlier != later)
    resolved = earlier.copy()
    if np.sign(np.diff(earlier)).sum() < 0:  # newest first
        ambiguous = ambiguous[::-1]
    nights = earlier[ambiguous].astype("datetime64[ms]").astype("datetime64[Y]")
    for night in np.unique(nights):
        rows = ambiguous[nights == night]
        times = earlier[rows]
        steps_back = np.flatnonzero(np.diff(times) < 0)
        if len(steps_back) == 1:  # in sequence: the clock jumps back once
            second = np.arange(len(rows)) > steps_back[0]
        else:  # sorted into pairs, or in no order: the second of two equal times is the later
            second = np.ones(len(rows), bool)
            second[np.unique(times, return_index=True)[1]] = False
        resolved[rows[second]] = later[rows[second]]
    return resolved
