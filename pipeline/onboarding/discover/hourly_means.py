"""A series reduced to hourly means, and the ways to compare such series."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float64]
_MOST_HOURS = 3000
_LONGEST_HOLD_HOURS = 7 * 24
FEWEST_HOURS = 4
"""Two series that share fewer hours are not compared."""
_STANDARD_ERRORS = 4.5


class HourlyMeans(NamedTuple):
    """The mean of a series in each hour that has readings. Hours count from 1970, and rise."""

    hour: NDArray[np.int32]
    value: NDArray[np.float32]

    @property
    def median(self) -> float:
        """Returns the median of the hourly means."""
        return float(np.median(self.value))

    @property
    def swing(self) -> float:
        """Returns the range as a share of the peak: near 1 for a flow, near 0 for an outlet."""
        low, high = np.percentile(self.value, (2, 98))
        return float((high - low) / max(abs(high), abs(low), 1e-9))


def spread(values: NDArray[np.floating]) -> float:
    """Returns the range from the 10th to the 90th percentile."""
    return float(np.ptp(np.percentile(values, (10, 90))))


def means_by_hour(hours: NDArray[np.integer], values: NDArray[np.floating]) -> HourlyMeans:
    """Averages one or more readings by hour. Of a long series, it keeps only every nth day."""
    hour, index, counts = np.unique(hours, return_inverse=True, return_counts=True)
    means = np.bincount(index, values) / counts
    every = 2  # all long series keep the same days, so that they can still be compared
    while len(hour) > _MOST_HOURS and (kept := hour // 24 % every == 0).any():
        hour, means = hour[kept], means[kept]
        every *= 2
    return HourlyMeans(hour.astype(np.int32), means.astype(np.float32))


def joined(parts: Sequence[HourlyMeans]) -> HourlyMeans:
    """Merges the parts of one series, and averages the hours that they share."""
    return means_by_hour(*map(np.concatenate, zip(*parts, strict=True)))


def clash(parts: Sequence[HourlyMeans]) -> bool:
    """Returns whether the parts differ in the same hours, and so are not from one sensor."""
    if len(parts) < 2:
        return False
    hours, values = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(hours, kind="stable")
    hours, values = hours[order], values[order]
    repeats = np.diff(hours) == 0
    differ = repeats & ~np.isclose(values[1:], values[:-1], rtol=0.02, atol=0)
    # An hour that two files cut in two differs too, but such hours do not follow one another.
    runs = np.count_nonzero(np.diff(np.unique(hours[1:][differ])) <= 1)
    is_sparse = all(len(part.hour) < 2 or np.diff(part.hour).min() > 1 for part in parts)
    count = int(np.count_nonzero(differ))
    return (count if is_sparse else int(runs)) >= FEWEST_HOURS and count > 0.2 * repeats.sum()


def aligned(first: HourlyMeans, second: HourlyMeans) -> tuple[Values, Values]:
    """Returns the values of both in their common hours. A rarely logged one holds its value."""
    if len(first.hour) < len(second.hour):
        return aligned(second, first)[::-1]
    at = np.searchsorted(second.hour, first.hour, "right") - 1
    age = first.hour - second.hour[at]
    known = age == 0
    if known.sum() < 24:
        known = (at >= 0) & (age <= _LONGEST_HOLD_HOURS) & (first.hour <= second.hour[-1] + 24)
    return first.value[known].astype(float), second.value[at[known]].astype(float)


def correlation(first: HourlyMeans, second: HourlyMeans) -> float:
    """Returns Pearson's correlation, or 0 if the series share too few hours or one is constant."""
    a, b = aligned(first, second)
    if len(a) < 3 * FEWEST_HOURS:
        return 0.0
    a, b = _without_spikes(a), _without_spikes(b)
    a, b = a - a.mean(), b - b.mean()
    scale = float(np.sqrt((a @ a) * (b @ b)))
    return float(a @ b) / scale if scale > 1e-12 else 0.0


def links(flows: Sequence[HourlyMeans], inlets: Sequence[HourlyMeans]) -> NDArray[np.float32]:
    """Returns how closely each inlet (a column) dips when each flow (a row) rises, from 0 to 1.

    A link that chance could give is 0. All flows of a network share a daily pattern, so only each
    hour's change counts, less the usual change at that time of a weekday, Saturday or Sunday.
    """
    hours, counts = np.unique(np.concatenate([inlet.hour for inlet in inlets]), return_counts=True)
    hours = np.sort(hours[np.argsort(-counts, kind="stable")[: 2 * _MOST_HOURS]])
    a = np.array([_unusual_changes(flow, hours) for flow in flows])
    b = np.array([_unusual_changes(inlet, hours) for inlet in inlets])
    in_a, in_b = (a != 0).astype(np.float32), (b != 0).astype(np.float32)
    r = -(a @ b.T) / np.sqrt(np.maximum(((a * a) @ in_b.T) * (in_a @ (b * b).T), 1e-20))
    errors = r * np.sqrt(np.maximum(in_a @ in_b.T - 48, 0))
    return np.where(errors >= _STANDARD_ERRORS, r, 0).astype(np.float32)


def _unusual_changes(series: HourlyMeans, hours: NDArray[np.int32]) -> NDArray[np.float32]:
    """Returns the scaled change in each hour, less the usual one. It is 0 where it is unknown."""
    scaled = np.zeros(len(hours), np.float32)
    if (follows := np.diff(series.hour) == 1).any():
        hour = series.hour[1:][follows]
        change = _without_spikes(np.diff(series.value.astype(float))[follows])
        weekday = (hour // 24 + 3) % 7  # 1970 began on a Thursday
        when = hour % 24 + 24 * np.maximum(weekday - 4, 0)
        _, slot, counts = np.unique(when, return_inverse=True, return_counts=True)
        change -= (np.bincount(slot, change) / counts)[slot]
        _, here, there = np.intersect1d(hour, hours, assume_unique=True, return_indices=True)
        scaled[there] = change[here] / max(float(change.std()), 1e-9)
    return scaled


def _without_spikes(values: Values) -> Values:
    return np.clip(values, *np.percentile(values, (1, 99)))
