"""Wall clocks and UTC, through both clock changes."""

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
    """The year's first second and each change of the clocks in it, with the offset from then."""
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
    """The instants at which the offset changes around these times, and the offsets between."""
    span = np.array([ms.min() - 2 * MS_PER_DAY, ms.max() + 2 * MS_PER_DAY], "datetime64[ms]")
    first, last = np.clip(span.astype("datetime64[Y]").astype(int) + 1970, *_YEARS).tolist()
    found = [change for year in range(first, last + 1) for change in _changes_in(zone, year)]
    at, offsets = 1000 * np.array(found, np.int64).T
    changed = np.flatnonzero(np.diff(offsets)) + 1
    return at[changed], np.append(offsets[0], offsets[changed])


def to_local(utc_ms: Millis, zone: str | None) -> Millis:
    """What the zone's clocks show at these instants; without a zone, the same times."""
    if zone is None or not len(utc_ms):
        return utc_ms
    at, offsets = _offsets(zone, utc_ms)
    return utc_ms + offsets[np.searchsorted(at, utc_ms, "right")]


def instants(wall_ms: Millis, zone: str) -> tuple[Millis, Millis]:
    """The earlier and the later instant of each wall time; `NEVER` in spring's lost hour."""
    if not len(wall_ms):
        return wall_ms, wall_ms
    at, offsets = _offsets(zone, wall_ms)
    earlier = np.searchsorted(at + offsets[:-1], wall_ms, "right")
    later = np.searchsorted(at + offsets[1:], wall_ms, "right")
    lost = earlier > later
    return (
        np.where(lost, NEVER, wall_ms - offsets[earlier]),
        np.where(lost, NEVER, wall_ms - offsets[later]),
    )


def settle(earlier: Millis, later: Millis) -> Millis:
    """One channel's instants, with the repeated autumn hour settled by the order of its rows."""
    doubtful = np.flatnonzero(earlier != later)
    if not len(doubtful):
        return earlier
    settled = earlier.copy()
    if np.sign(np.diff(earlier)).sum() < 0:  # newest first
        doubtful = doubtful[::-1]
    nights = earlier[doubtful].astype("datetime64[ms]").astype("datetime64[Y]")
    for night in np.unique(nights):
        rows = doubtful[nights == night]
        times = earlier[rows]
        steps_back = np.flatnonzero(np.diff(times) < 0)
        if len(steps_back) == 1:  # in sequence: the clock jumps back once
            second = np.arange(len(rows)) > steps_back[0]
        else:  # sorted into pairs, or in no order: the second of two equal times is the later
            second = np.ones(len(rows), bool)
            second[np.unique(times, return_index=True)[1]] = False
        settled[rows[second]] = later[rows[second]]
    return settled
