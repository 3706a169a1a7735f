"""How long a reading holds: for its own interval, or, if logged on change, until the next."""

import math

import numpy as np

from pipeline.quality.tracks import Mask, Values
from pipeline.readers.logs.clock import Millis
from schemas.constants import MS_PER_HOUR, MS_PER_MINUTE

LATE_INTERVALS = 1.5  # a reading up to this long after the last one is late, not missing
PERIODIC_SHARE = 0.6  # in a periodic log, at least this share of the readings keep their interval
_INTERVAL_TOLERANCE_RATIO = 0.1
_USUAL_INTERVALS_MINUTES = (1, 2, 3, 5, 6, 10, 12, 15, 20, 30, 60, 120, 240, 360, 1440)
_MAX_JITTER_MS = MS_PER_MINUTE
_MIN_TICK_TO_JITTER_RATIO = 5
_MIN_ON_TICK_SHARE = 0.9
_STAMP_TICKS_MS = (1000, MS_PER_MINUTE)
_BEAT_TOLERANCE_RATIO = 0.35
_MIN_ON_BEAT_SHARE = 0.75
_WINDOW_READINGS = 21
_MAJORITY_SHARE = 0.5
_CHUNK_READINGS = 100_000  # bounds the memory that the windows take
_MIN_SKIP_COUNT = 5
_SMALLEST_MOVE_RATIO = 1.5  # a move below this many times the least one is one unit of resolution
_MIN_SMALLEST_MOVE_COUNT = 20
_MAX_SKIPS_TO_MOVES_RATIO = 4
_WITHIN_INTERVAL_SHARE = 0.9


def lower_median(values: np.ndarray) -> np.ndarray:
    """Returns the lower median along the last axis, which is always a value that occurs."""
    middle = (values.shape[-1] - 1) // 2
    return np.partition(values, middle, axis=-1)[..., middle]


def remove_jitter(times: Millis, step_ms: int) -> Millis:
    """Rounds the times of a clock that is meant to tick on round times."""
    if len(times) < 2 or np.array_equal(times // MS_PER_MINUTE * MS_PER_MINUTE, times):
        return times
    gaps = np.diff(times)
    usual = float(lower_median(gaps[gaps > 0])) if gaps.any() else step_ms
    candidates = MS_PER_MINUTE * np.array(_USUAL_INTERVALS_MINUTES)
    tick = math.gcd(int(candidates[np.argmin(np.abs(np.log(candidates / usual)))]), step_ms)
    rounded = (times + tick // 2) // tick * tick
    near = np.abs(times - rounded) <= min(_MAX_JITTER_MS, tick // _MIN_TICK_TO_JITTER_RATIO)
    return np.where(near, rounded, times) if near.mean() >= _MIN_ON_TICK_SHARE else times


def even_out_skips(times: Millis) -> Millis:
    """Spaces evenly the readings of a poll that is a little slower than its timestamps.

    A poll of 64 s that is stamped to the minute skips every 16th minute. Real gaps keep no beat.
    """
    gaps = np.diff(times)
    if len(gaps) < _WINDOW_READINGS or (tick := lower_median(gaps)) not in _STAMP_TICKS_MS:
        return times
    skips = np.flatnonzero(gaps == 2 * tick)
    if len(skips) < _MIN_SKIP_COUNT or (times % tick).any():
        return times
    waits = np.diff(skips)
    beat = lower_median(waits)
    if (np.abs(waits - beat) <= max(_BEAT_TOLERANCE_RATIO * beat, 1)).mean() < _MIN_ON_BEAT_SHARE:
        return times
    # The reading after a skip is on time, and so are those on either side of any other gap.
    others = np.flatnonzero((gaps != tick) & (gaps != 2 * tick))
    fixed = np.unique(np.concatenate([[0, len(gaps)], skips + 1, others, others + 1]))
    return np.rint(np.interp(np.arange(len(times)), fixed, times[fixed])).astype(np.int64)


def keeps_interval(gaps: Millis, interval: Millis | float) -> Mask:
    """Returns which of the gaps between readings are about as long as the interval."""
    return np.abs(gaps - interval) <= _INTERVAL_TOLERANCE_RATIO * interval


def logging_intervals(times: Millis, step_ms: int) -> tuple[Millis, float]:
    """Returns the logging interval at each reading, and the share of readings that keep to it."""
    gaps = np.diff(times)
    if not len(gaps):
        return np.full(len(times), step_ms), 1.0
    if (gaps == gaps[0]).all():
        return np.full(len(times), gaps[0]), 1.0
    usual = int(lower_median(gaps))
    local = np.full(len(gaps), usual)
    unusual = np.flatnonzero(~keeps_interval(gaps, usual))
    width = min(_WINDOW_READINGS, len(gaps))
    for chunk in np.array_split(unusual, 1 + len(unusual) // _CHUNK_READINGS):
        starts = np.clip(chunk - width // 2, 0, len(gaps) - width)
        windows = np.lib.stride_tricks.sliding_window_view(gaps, width)[starts]
        median = lower_median(windows)
        steady = keeps_interval(windows, median[:, None]).mean(axis=1) > _MAJORITY_SHARE
        local[chunk[steady]] = median[steady]
    return np.append(local, local[-1]), float(keeps_interval(gaps, local).mean())


def looks_on_change(times: Millis, values: Values, interval: Millis, regular_share: float) -> bool:
    """Returns whether the times are irregular, or skip just the readings that would repeat."""
    if regular_share < PERIODIC_SHARE:
        return True
    skips = int((np.diff(times) > LATE_INTERVALS * interval[:-1]).sum())
    if skips < _MIN_SKIP_COUNT:
        return False
    moves = np.abs(np.diff(values[~np.isnan(values)]))
    if not len(moves) or moves.min() == 0:
        return False
    # A periodic log repeats a value about half as often as it moves by its smallest amount.
    smallest = int((moves < _SMALLEST_MOVE_RATIO * moves.min()).sum())
    comparable = max(skips, smallest) <= _MAX_SKIPS_TO_MOVES_RATIO * min(skips, smallest)
    return smallest >= _MIN_SMALLEST_MOVE_COUNT and comparable


def periodic_ends(times: Millis, interval: Millis, max_hold_ms: float, step_ms: int) -> Millis:
    """Returns when each reading of a periodic log stops holding.

    Readings further apart than the longest hold are spot readings, which hold for one step.
    """
    hold = np.where(interval <= max_hold_ms + MS_PER_HOUR, interval, step_ms)
    ends = times + hold
    ends[:-1] = np.where(np.diff(times) <= LATE_INTERVALS * hold[:-1], times[1:], ends[:-1])
    return ends


def interval_starts(times: Millis, interval: Millis, labels_end: Mask) -> Millis:
    """Moves the timestamps that name the end of their interval to its start."""
    gaps = np.diff(times, prepend=times[0] - interval[0])
    in_time = gaps <= LATE_INTERVALS * np.append(interval[0], interval[:-1])
    return times - np.where(labels_end, np.where(in_time, gaps, interval), 0)


def silence_starts(starts: Millis, ends: Millis, longest_ms: float) -> Millis:
    """Returns the times at which all signals fell silent for too long, and then the log's end.

    A silence is measured from one reading to the next, but starts only when no reading holds.
    """
    order = np.argsort(starts, kind="stable")
    starts, held_until = starts[order], np.maximum.accumulate(ends[order])
    silent = (np.diff(starts) > longest_ms) & (starts[1:] > held_until[:-1])
    return np.append(held_until[:-1][silent], held_until[-1])


def padding_rows(times: Millis, is_placeholder: Mask, step_ms: int) -> Mask:
    """Returns which placeholders mark no failure, but only fill the rows of a faster signal.

    All do if one follows most readings. Otherwise, those within a periodic reading's interval do.
    """
    readings = np.flatnonzero(~is_placeholder)
    if len(readings) < 2:
        return np.zeros(len(times), bool)
    if np.count_nonzero(np.diff(readings) > 1) >= _MAJORITY_SHARE * len(readings):
        return is_placeholder
    distinct = np.unique(times[readings])
    interval, regular_share = logging_intervals(distinct, step_ms)
    last = np.searchsorted(distinct, times, "right") - 1
    within = (last >= 0) & (times - distinct[last] < _WITHIN_INTERVAL_SHARE * interval[last])
    return is_placeholder & within & (regular_share >= PERIODIC_SHARE)


def on_change_ends(times: Millis, max_hold_ms: float, silences: Millis) -> Millis:
    """Returns when each reading ends: at the next one, the longest hold or the next silence."""
    silence = silences[np.minimum(np.searchsorted(silences, times, "right"), len(silences) - 1)]
    following = np.append(times[1:], silence[-1])
    return np.minimum(np.minimum(following, times + int(max_hold_ms)), silence)
