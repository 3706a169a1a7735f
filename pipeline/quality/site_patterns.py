"""What a site is seen to do: what recurs, whether its flow follows demand, what its inlet shows."""

from typing import NamedTuple

import numpy as np

from pipeline.quality.site_readings import (
    MIN_PATTERN_READINGS,
    NEARBY_READINGS,
    SignalReadings,
    quantiles,
)
from pipeline.quality.tracks import Mask, Values
from pipeline.readers.logs.clock import Millis
from schemas.constants import MS_PER_DAY, MS_PER_HOUR

SIGNIFICANT_SIGMAS = 3  # chance does not explain a difference of so many standard errors
_NEARBY_DAYS = 15
_WEEK_DAYS = 7
_MAX_NEARBY_EVENTS = 60
_SAME_TIME_MS = 1.1 * MS_PER_HOUR  # wide enough for a clock change
_SIMILAR_SIZE_RATIO = 2  # an interval's mean may hold only part of an event
_DAYS_PER_TIMED_EVENT = 3
_MIN_WEEKLY_EVENTS = 2
_DAYS_PER_FREQUENT_EVENT = 2
_MIN_FREQUENT_EVENTS = 3
_MIN_CORRELATION_PAIRS = 8
_NO_VARIANCE = 1e-12  # avoids a division by zero
_SAMPLES_PER_HOUR = 4
_MIN_DEMAND_VARIATION_RATIO = 0.05
_DEMAND_LAGS_HOURS = (1, 6, 12, 24)
_MIN_HOURLY_CORRELATION = 0.3
_MIN_DAILY_CYCLE_HOURS = 36  # a shorter log cannot show that one day is like the next
_MIN_DAILY_CORRELATION_LEAD = 0.4
_FRICTION_CORRELATION = -0.5
_NOISE_QUANTILE = 0.6
_SHIFT_TO_NOISE_RATIO = 4


class Recurrence(NamedTuple):
    """Which of a signal's events recur, and in what way."""

    by_the_clock: Mask
    """It recurs at one time of day, daily or weekly, as a timer works."""
    often: Mask
    """It recurs on most days at any time, as a tank's level switch works."""
    at_one_size: Mask
    """It recurs as often, but at one exact size: a pump's steady flow, or a sensor's limit."""


def recurrence(times: Millis, log: SignalReadings, sizes: Values | None = None) -> Recurrence:
    """Returns which events, given by rising time, have similar ones within a fortnight."""
    daily, weekly, similar, varied = np.zeros((4, len(times)), int)
    for offset in range(1, min(len(times), _MAX_NEARBY_EVENTS)):
        gap_ms = times[offset:] - times[:-offset]
        if gap_ms.min() > _NEARBY_DAYS * MS_PER_DAY:
            break
        days = np.rint(gap_ms / MS_PER_DAY)
        alike = distinct = (days >= 1) & (days <= _NEARBY_DAYS)
        if sizes is not None:
            difference = np.abs(sizes[offset:] - sizes[:-offset])
            larger = np.maximum(abs(sizes[offset:]), abs(sizes[:-offset]))
            alike = alike & (_SIMILAR_SIZE_RATIO * difference <= larger)
            distinct = alike & (difference > 0)
        timed = alike & (np.abs(gap_ms - days * MS_PER_DAY) <= _SAME_TIME_MS)
        kinds = (timed, timed & (days % _WEEK_DAYS == 0), alike, distinct)
        for count, pairs in zip((daily, weekly, similar, varied), kinds, strict=True):
            count[offset:] += pairs
            count[:-offset] += pairs
    logged, day = log.start[log.day_rows] // MS_PER_DAY, times // MS_PER_DAY
    nearby = logged.searchsorted(day + _NEARBY_DAYS) - logged.searchsorted(day - _NEARBY_DAYS) - 1
    timed = daily >= np.maximum(nearby / _DAYS_PER_TIMED_EVENT, 1)
    timed |= weekly >= _MIN_WEEKLY_EVENTS
    frequent = np.maximum(nearby / _DAYS_PER_FREQUENT_EVENT, _MIN_FREQUENT_EVENTS)
    return Recurrence(timed, varied >= frequent, (similar >= frequent) & (varied < frequent))


def _correlation(a: Values, b: Values) -> float:
    """Returns the correlation of the pairs without NaN, or 0 if they are few or do not vary."""
    both = ~np.isnan(a + b)
    if both.sum() < _MIN_CORRELATION_PAIRS:
        return 0.0
    a, b = a[both] - a[both].mean(), b[both] - b[both].mean()
    return float((a * b).sum() / (np.sqrt((a * a).sum() * (b * b).sum()) + _NO_VARIANCE))


def _hourly_means(readings: SignalReadings) -> Values:
    """Returns the mean of each hour of the days that have readings, or NaN for an hour without."""
    days = np.unique(np.append(readings.start, readings.end - 1) // MS_PER_DAY) * MS_PER_DAY
    times = days[:, None] + np.arange(0, MS_PER_DAY, MS_PER_HOUR // _SAMPLES_PER_HOUR)
    values = readings.at(times.ravel())
    hour, known = np.arange(len(values)) // _SAMPLES_PER_HOUR, ~np.isnan(values)
    counts = np.bincount(hour, known)
    return np.bincount(hour, np.where(known, values, 0)) / np.where(counts > 0, counts, np.nan)


def follows_demand(flow: SignalReadings) -> bool:
    """Returns whether the flow has a district's daily cycle, which a pump or a leak does not."""
    if len(flow) < MIN_PATTERN_READINGS:
        return False
    hourly = np.abs(_hourly_means(flow))
    if not np.nanstd(hourly) > _MIN_DEMAND_VARIATION_RATIO * np.nanmean(hourly):
        return False
    hour, quarter, half, day = (_correlation(hourly[n:], hourly[:-n]) for n in _DEMAND_LAGS_HOURS)
    repeats_daily = day - min(quarter, half) > _MIN_DAILY_CORRELATION_LEAD
    return hour > _MIN_HOURLY_CORRELATION and (flow.hours < _MIN_DAILY_CYCLE_HOURS or repeats_daily)


def friction(flow: SignalReadings, inlet: SignalReadings | None) -> float:
    """Returns the head that the inlet loses per square of flow, in m/(L/s)², or 0 if none shows."""
    if inlet is None or not len(flow):
        return 0.0
    squares, heads = flow.value**2, inlet.at(flow.start)
    fit = _correlation(squares, heads)
    if fit > _FRICTION_CORRELATION:
        return 0.0
    known = ~np.isnan(heads)
    return -fit * float(heads[known].std() / squares[known].std())


def mirroring(flow: SignalReadings, inlet: SignalReadings) -> tuple[float, float]:
    """Returns how closely the inlet's moves mirror the flow's (-1 to 1), and what chance can give.

    Unlike `friction`, it is not hidden by an inlet that drifts with a tank's level.
    """
    mirrored = -_correlation(np.diff(flow.value**2), np.diff(inlet.at(flow.start)))
    return mirrored, SIGNIFICANT_SIGMAS / np.sqrt(len(flow))


def shift(readings: SignalReadings | None, start: int, end: int) -> float:
    """Returns how far a signal lies beyond the readings beside this interval, or 0 for noise."""
    if readings is None:
        return 0.0
    first = int(readings.end.searchsorted(start, "right"))
    stop = int(readings.start.searchsorted(end))
    value = readings.value
    beside = np.append(value[max(first - 1, 0) : first], value[stop : stop + 1])
    if stop <= first or not len(beside):
        return 0.0
    moves = np.abs(readings.moves[max(first - NEARBY_READINGS, 0) : stop + NEARBY_READINGS])
    level = value[first:stop].mean()
    moved = float(level - np.clip(level, beside.min(), beside.max()))
    noise = quantiles(moves, _NOISE_QUANTILE)[0]
    return moved if abs(moved) > _SHIFT_TO_NOISE_RATIO * noise else 0.0
