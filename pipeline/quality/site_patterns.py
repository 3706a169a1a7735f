"""What a site is seen to do: what recurs, whether its flow follows demand, what its inlet shows."""

from typing import NamedTuple

import numpy as np

from pipeline.quality.site_readings import SignalReadings, quantiles
from pipeline.quality.tracks import Mask, Values
from pipeline.readers.logs.clock import Millis
from schemas.constants import MS_PER_DAY, MS_PER_HOUR

_NEARBY_DAYS = 15
_MOST_NEIGHBOURS = 60
_SAME_TIME_MS = 1.1 * MS_PER_HOUR
"""Wide enough for a clock change."""
_ALIKE = 2
"""Sizes within this factor are alike: an interval's mean may hold only part of an event."""


class Recurrence(NamedTuple):
    by_the_clock: Mask
    """At one time of day, daily or weekly, as a timer works."""
    often: Mask
    """On most days at any time, as a tank's level switch works."""
    pinned: Mask
    """As often, but at one exact size: a pump's steady flow, or a sensor's limit."""


def recurrence(times: Millis, log: SignalReadings, sizes: Values | None = None) -> Recurrence:
    """Which events, by rising time, have their like in the fortnight before or after."""
    daily, weekly, alike, varied = np.zeros((4, len(times)), int)
    for offset in range(1, min(len(times), _MOST_NEIGHBOURS)):
        apart = times[offset:] - times[:-offset]
        if apart.min() > _NEARBY_DAYS * MS_PER_DAY:
            break
        days = np.rint(apart / MS_PER_DAY)
        like = distinct = (days >= 1) & (days <= _NEARBY_DAYS)
        if sizes is not None:
            differ = np.abs(sizes[offset:] - sizes[:-offset])
            like = like & (_ALIKE * differ <= np.maximum(abs(sizes[offset:]), abs(sizes[:-offset])))
            distinct = like & (differ > 0)
        timed = like & (np.abs(apart - days * MS_PER_DAY) <= _SAME_TIME_MS)
        kinds = (timed, timed & (days % 7 == 0), like, distinct)
        for count, pairs in zip((daily, weekly, alike, varied), kinds, strict=True):
            count[offset:] += pairs
            count[:-offset] += pairs
    logged, own = log.start[log.days] // MS_PER_DAY, times // MS_PER_DAY
    others = logged.searchsorted(own + _NEARBY_DAYS) - logged.searchsorted(own - _NEARBY_DAYS) - 1
    by_the_clock, most = (
        (daily >= np.maximum(others / 3, 1)) | (weekly >= 2),
        np.maximum(others / 2, 3),
    )
    return Recurrence(by_the_clock, varied >= most, (alike >= most) & (varied < most))


def _correlation(a: Values, b: Values) -> float:
    """Of the pairs that hold no NaN; 0 if they are too few or do not vary."""
    both = ~np.isnan(a + b)
    if both.sum() < 8:
        return 0.0
    a, b = a[both] - a[both].mean(), b[both] - b[both].mean()
    return float((a * b).sum() / (np.sqrt((a * a).sum() * (b * b).sum()) + 1e-12))


def _hourly(readings: SignalReadings) -> Values:
    """The means of each hour of the days that have readings; NaN for an hour without."""
    days = np.unique(np.append(readings.start, readings.end - 1) // MS_PER_DAY) * MS_PER_DAY
    quarters = (days[:, None] + np.arange(0, MS_PER_DAY, MS_PER_HOUR // 4)).ravel()
    values = readings.at(quarters)
    hour, known = np.arange(len(values)) // 4, ~np.isnan(values)
    counts = np.bincount(hour, known)
    return np.bincount(hour, np.where(known, values, 0)) / np.where(counts > 0, counts, np.nan)


def follows_demand(flow: SignalReadings) -> bool:
    """Whether it rises and falls with the day, as a district's does, and no pump's or leak's."""
    if len(flow) < 12:
        return False
    hourly = np.abs(_hourly(flow))
    if not np.nanstd(hourly) > 0.05 * np.nanmean(hourly):
        return False
    hour, quarter, half, day = (_correlation(hourly[n:], hourly[:-n]) for n in (1, 6, 12, 24))
    return hour > 0.3 and (flow.hours < 36 or day - min(quarter, half) > 0.4)


def friction(flow: SignalReadings, inlet: SignalReadings | None) -> float:
    """The head that the inlet loses per square of flow, in m/(L/s)²; 0 if it does not show."""
    if inlet is None or not len(flow):
        return 0.0
    squares, heads = flow.value**2, inlet.at(flow.start)
    fit = _correlation(squares, heads)
    if fit > -0.5:
        return 0.0
    known = ~np.isnan(heads)
    return -fit * float(heads[known].std() / squares[known].std())


def echo(flow: SignalReadings, inlet: SignalReadings) -> tuple[float, float]:
    """How closely the inlet's moves mirror the flow's, from -1 to 1, and what chance may give.

    Unlike `friction`, it is not hidden by an inlet that drifts with a tank's level.
    """
    mirrored = -_correlation(np.diff(flow.value**2), np.diff(inlet.at(flow.start)))
    return mirrored, 3 / np.sqrt(len(flow))


def shift(readings: SignalReadings | None, start: int, end: int) -> float:
    """How far a signal stands beyond the readings beside this interval; 0 if within its noise."""
    if readings is None:
        return 0.0
    first = int(readings.end.searchsorted(start, "right"))
    stop = int(readings.start.searchsorted(end))
    value = readings.value
    beside = np.append(value[max(first - 1, 0) : first], value[stop : stop + 1])
    if stop <= first or not len(beside):
        return 0.0
    moves = np.abs(readings.steps[max(first - 48, 0) : stop + 48])
    level = value[first:stop].mean()
    moved = float(level - np.clip(level, beside.min(), beside.max()))
    return moved if abs(moved) > 4 * quantiles(moves, 0.6)[0] else 0.0
