"""How long a reading holds: for its own interval, or, if logged on change, until the next."""

import math

import numpy as np
from numpy.typing import NDArray

from pipeline.readers.logs.clock import Millis
from schemas.constants import MS_PER_HOUR

_USUAL_INTERVALS_MS = 60_000 * np.array(
    [1, 2, 3, 5, 6, 10, 12, 15, 20, 30, 60, 120, 240, 360, 1440]
)
_MAX_JITTER_MS = 60_000
_WINDOW = 21
LATE = 1.5
"""A reading at most this many intervals after the last one is late, not missing."""
REGULAR = 0.6
"""A log is periodic if at least this share of its readings keep to their interval."""


def _middle(values: NDArray[np.int64]) -> NDArray[np.int64]:
    """The lower median along the last axis: always an interval that occurs."""
    middle = (values.shape[-1] - 1) // 2
    return np.partition(values, middle, axis=-1)[..., middle]


def snap(times: Millis, step_ms: int) -> Millis:
    """Takes the jitter out of a clock that means to tick on round times."""
    if len(times) < 2 or np.array_equal(times // 60_000 * 60_000, times):
        return times
    gaps = np.diff(times)
    usual = float(_middle(gaps[gaps > 0])) if gaps.any() else step_ms
    nearest = int(_USUAL_INTERVALS_MS[np.argmin(np.abs(np.log(_USUAL_INTERVALS_MS / usual)))])
    tick = math.gcd(nearest, step_ms)
    rounded = (times + tick // 2) // tick * tick
    near = np.abs(times - rounded) <= min(_MAX_JITTER_MS, tick // 5)
    return np.where(near, rounded, times) if near.mean() >= 0.9 else times


def cadence(times: Millis, step_ms: int) -> tuple[Millis, float]:
    """The logging interval at each reading, and the share of readings that keep to it."""
    gaps = np.diff(times)
    if not len(gaps):
        return np.full(len(times), step_ms), 1.0
    if (gaps == gaps[0]).all():
        return np.full(len(times), gaps[0]), 1.0
    usual = int(_middle(gaps))
    local = np.full(len(gaps), usual)
    odd = np.flatnonzero(np.abs(gaps - usual) > 0.1 * usual)
    width = min(_WINDOW, len(gaps))
    for chunk in np.array_split(odd, 1 + len(odd) // 100_000):
        starts = np.clip(chunk - width // 2, 0, len(gaps) - width)
        windows = np.lib.stride_tricks.sliding_window_view(gaps, width)[starts]
        middle = _middle(windows)
        steady = (np.abs(windows - middle[:, None]) <= 0.1 * middle[:, None]).mean(axis=1) > 0.5
        local[chunk[steady]] = middle[steady]
    return np.append(local, local[-1]), float((np.abs(gaps - local) <= 0.1 * local).mean())


def looks_on_change(
    times: Millis, values: NDArray[np.float64], interval: Millis, regular: float
) -> bool:
    """Irregular times; or a regular scan that skips exactly the readings that would repeat."""
    if regular < REGULAR:
        return True
    skips = int((np.diff(times) > LATE * interval[:-1]).sum())
    if skips < 5:
        return False
    moves = np.abs(np.diff(values[~np.isnan(values)]))
    if not len(moves) or moves.min() == 0:
        return False
    # A periodic log repeats a value about half as often as it moves by its smallest amount.
    smallest_moves = int((moves < 1.5 * moves.min()).sum())
    return smallest_moves >= 20 and smallest_moves / 4 <= skips <= 4 * smallest_moves


def periodic_ends(times: Millis, interval: Millis, max_hold_ms: float, step_ms: int) -> Millis:
    """Readings further apart than the longest hold are spot readings, good for one step."""
    hold = np.where(interval <= max_hold_ms + MS_PER_HOUR, interval, step_ms)
    ends = times + hold
    ends[:-1] = np.where(np.diff(times) <= LATE * hold[:-1], times[1:], ends[:-1])
    return ends


def interval_starts(times: Millis, interval: Millis, labels_end: NDArray[np.bool_]) -> Millis:
    """Moves the timestamps that name the end of their interval to its start."""
    gaps = np.diff(times, prepend=times[0] - interval[0])
    before = np.append(interval[0], interval[:-1])
    return times - np.where(labels_end, np.where(gaps <= LATE * before, gaps, interval), 0)


def silences(starts: Millis, ends: Millis, longest_ms: float) -> Millis:
    """When all of a site's signals fell silent for too long; the last entry is the log's end.

    A silence runs from one reading to the next, and cuts off only what does not hold by itself.
    """
    order = np.argsort(starts, kind="stable")
    starts, heard = starts[order], np.maximum.accumulate(ends[order])
    silent = (np.diff(starts) > longest_ms) & (starts[1:] > heard[:-1])
    return np.append(heard[:-1][silent], heard[-1])


def only_pads(times: Millis, is_placeholder: NDArray[np.bool_], step_ms: int) -> NDArray[np.bool_]:
    """The placeholders that mark no failure, but fill the rows of a faster signal.

    They do if one follows most readings, or where they lie within a periodic reading's interval.
    """
    own = np.flatnonzero(~is_placeholder)
    if len(own) < 2:
        return np.zeros(len(times), bool)
    if 2 * np.count_nonzero(np.diff(own) > 1) >= len(own):
        return is_placeholder
    distinct = np.unique(times[own])
    interval, regular = cadence(distinct, step_ms)
    last = np.searchsorted(distinct, times, "right") - 1
    within = (last >= 0) & (times - distinct[last] < 0.9 * interval[last])
    return is_placeholder & within & (regular >= REGULAR)


def on_change_ends(times: Millis, max_hold_ms: float, silent_from: Millis) -> Millis:
    cut = silent_from[
        np.minimum(np.searchsorted(silent_from, times, "right"), len(silent_from) - 1)
    ]
    return np.minimum(np.minimum(np.append(times[1:], cut[-1]), times + int(max_hold_ms)), cut)
