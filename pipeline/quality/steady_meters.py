"""Tells a frozen meter from a machine that is steady by nature, and lets a stopped one rest."""

from collections.abc import Sequence

import numpy as np

from pipeline.quality.hold_times import LATE_INTERVALS
from pipeline.quality.site_readings import SignalReadings
from pipeline.quality.tracks import Index, Mask, Track, Values, runs
from pipeline.readers.logs.clock import Millis
from schemas.constants import MS_PER_HOUR

_MIN_RUN_READINGS = 4
_MOVING_SHARE = 0.1  # a signal moves if its range is over this share of its largest size
_SAME_VALUE_SHARE = 1e-9
_RARE_SHARE = 0.01


def steady_runs(track: Track, above: float) -> tuple[Index, Index]:
    """Returns the first row and the row after the last of each run of one value above `above`."""
    same = np.isclose(track.value[1:], track.value[:-1], _SAME_VALUE_SHARE, 0)
    firsts, lasts = runs(same & (track.value[1:] > above))
    is_run = lasts + 1 - firsts >= _MIN_RUN_READINGS
    return firsts[is_run], lasts[is_run] + 1


def frozen_rows(
    track: Track, witnesses: Sequence[SignalReadings], hours: float, above: float = 0.0
) -> Mask:
    """Marks the readings that hold one value above `above` for hours, while a witness moves.

    A value that the meter also holds at other times, or that it hardly ever exceeds, is a
    machine's fixed duty or its limit. A meter freezes at any value, and at each only once.
    """
    frozen = np.zeros(len(track.value), bool)
    firsts, stops = steady_runs(track, above)
    levels = track.value[firsts]
    running = np.sort(track.value[track.value > above])
    is_long = track.end[stops - 1] - track.start[firsts] >= hours * MS_PER_HOUR
    for first, stop in zip(firsts[is_long], stops[is_long], strict=True):
        level = track.value[first]
        recurs = np.count_nonzero(np.isclose(levels, level, _SAME_VALUE_SHARE, 0)) > 1
        higher = len(running) - running.searchsorted(level * (1 + _SAME_VALUE_SHARE), "right")
        if not recurs and higher > _RARE_SHARE * (len(running) - (stop - first)):
            span = track.start[first], track.end[stop - 1]
            frozen[first:stop] = any(_moves(each.between(*span).value) for each in witnesses)
    return frozen


def _moves(values: Values) -> bool:
    return bool(len(values) and np.ptp(values) > _MOVING_SHARE * np.abs(values).max())


def is_silent_after(rows: Mask, times: Millis, interval: Millis) -> bool:
    """Returns whether a silence follows most of these rows, as when only changes are logged."""
    is_silent = np.append(np.diff(times) > LATE_INTERVALS * interval[:-1], True)[rows]
    return bool(2 * is_silent.sum() > len(is_silent))


def is_silent_at_limit(times: Millis, values: Values, interval: Millis) -> bool:
    """Returns whether the highest value recurs, and is mostly followed by a silence."""
    at_limit = (values > 0) & (values == np.nanmax(values, initial=0))
    return bool(at_limit.sum() >= _MIN_RUN_READINGS) and is_silent_after(at_limit, times, interval)
