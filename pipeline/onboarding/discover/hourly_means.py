"""A series cut down to hourly means, and what two of them say about each other."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from schemas.constants import MS_PER_HOUR

Values = NDArray[np.float64]
_MOST_HOURS = 3000
_LONGEST_HOLD_HOURS = 7 * 24
FEWEST_HOURS = 4
"""Two series that share fewer are not compared."""
_STANDARD_ERRORS = 4.5


class Sketch(NamedTuple):
    hour: NDArray[np.int32]
    """Since 1970, rising."""
    value: NDArray[np.float32]

    @property
    def median(self) -> float:
        return float(np.median(self.value))

    @property
    def spread(self) -> float:
        """From the first decile to the last."""
        return spread(self.value)

    @property
    def swing(self) -> float:
        """Its spread as a share of its upper values: near 1 for a flow, near 0 for an outlet."""
        low, high = np.percentile(self.value, (2, 98))
        return float((high - low) / max(abs(high), abs(low), 1e-9))


def spread(values: NDArray[np.floating]) -> float:
    return float(np.ptp(np.percentile(values, (10, 90))))


def _means(hours: NDArray[np.integer], values: NDArray[np.floating]) -> Sketch:
    hour, index, counts = np.unique(hours, return_inverse=True, return_counts=True)
    means, every = np.bincount(index, values) / counts, 1
    # Long series keep the same days as each other, so that they can still be compared.
    while len(hour) > _MOST_HOURS and (kept := hour // 24 % (every := 2 * every) == 0).any():
        hour, means = hour[kept], means[kept]
    return Sketch(hour.astype(np.int32), means.astype(np.float32))


def sketch(time_ms: NDArray[np.int64], values: Values) -> Sketch:
    """Of one or more good readings."""
    return _means(time_ms // MS_PER_HOUR, values)


def joined(sketches: Sequence[Sketch]) -> Sketch:
    if len(sketches) == 1:
        return sketches[0]
    hours, values = map(np.concatenate, zip(*sketches, strict=True))
    return _means(hours, values)


def clash(sketches: Sequence[Sketch]) -> bool:
    """Whether they give other values for the same hours, and so are not one sensor's."""
    if len(sketches) < 2:
        return False
    hours, values = map(np.concatenate, zip(*sketches, strict=True))
    order = np.argsort(hours, kind="stable")
    hours, values = hours[order], values[order]
    again = np.diff(hours) == 0
    differ = again & ~np.isclose(values[1:], values[:-1], rtol=0.02, atol=0)
    # An hour that two files cut in two differs too, but such hours do not follow one another.
    runs = np.count_nonzero(np.diff(np.unique(hours[1:][differ])) <= 1)
    is_sparse = all(len(each.hour) < 2 or np.diff(each.hour).min() > 1 for each in sketches)
    count = int(np.count_nonzero(differ))
    return (count if is_sparse else int(runs)) >= FEWEST_HOURS and count > 0.2 * again.sum()


def together(first: Sketch, second: Sketch) -> tuple[NDArray[np.int32], Values, Values]:
    """Their hours in common, and the values of each. A rarely logged one holds its value."""
    if len(first.hour) < len(second.hour):
        hour, b, a = together(second, first)
        return hour, a, b
    at = np.searchsorted(second.hour, first.hour, "right") - 1
    age = first.hour - second.hour[at]
    known = age == 0
    if known.sum() < 24:
        known = (at >= 0) & (age <= _LONGEST_HOLD_HOURS) & (first.hour <= second.hour[-1] + 24)
    return (
        first.hour[known],
        first.value[known].astype(float),
        second.value[at[known]].astype(float),
    )


def correlation(first: Sketch, second: Sketch) -> float:
    """Of their hourly means; 0 if they share too few."""
    _, a, b = together(first, second)
    return _pearson(a, b) if len(a) >= 3 * FEWEST_HOURS else 0.0


def links(flows: Sequence[Sketch], inlets: Sequence[Sketch]) -> NDArray[np.float32]:
    """For each flow and inlet, how closely the inlet dips when the flow rises: 0 to 1, and 0
    where chance could give as much.

    All flows of a network follow the same day, so only each hour's change counts, less the usual
    change at that time of a working day, a Saturday or a Sunday.
    """
    hours, counts = np.unique(np.concatenate([each.hour for each in inlets]), return_counts=True)
    hours = np.sort(hours[np.argsort(-counts, kind="stable")[: 2 * _MOST_HOURS]])
    a, b = (np.array([_surprises(each, hours) for each in own]) for own in (flows, inlets))
    in_a, in_b = (a != 0).astype(np.float32), (b != 0).astype(np.float32)
    r = -(a @ b.T) / np.sqrt(np.maximum(((a * a) @ in_b.T) * (in_a @ (b * b).T), 1e-20))
    errors = r * np.sqrt(np.maximum(in_a @ in_b.T - 48, 0))
    return np.where(errors >= _STANDARD_ERRORS, r, 0).astype(np.float32)


def _surprises(series: Sketch, hours: NDArray[np.int32]) -> NDArray[np.float32]:
    """At each of some hours, its change less the usual one, scaled; 0 where that is unknown."""
    found, follows = np.zeros(len(hours), np.float32), np.diff(series.hour) == 1
    if follows.any():
        hour, change = series.hour[1:][follows], np.diff(series.value.astype(float))[follows]
        change = np.clip(change, *np.percentile(change, (1, 99)))
        weekday = (hour // 24 + 3) % 7  # 1970 began on a Thursday
        when = hour % 24 + 24 * np.maximum(weekday - 4, 0)
        _, of_day, counts = np.unique(when, return_inverse=True, return_counts=True)
        change -= (np.bincount(of_day, change) / counts)[of_day]
        _, here, there = np.intersect1d(hour, hours, assume_unique=True, return_indices=True)
        found[there] = change[here] / max(float(change.std()), 1e-9)
    return found


def _pearson(a: Values, b: Values) -> float:
    a, b = (np.clip(each, *np.percentile(each, (1, 99))) for each in (a, b))  # spikes
    a, b = a - a.mean(), b - b.mean()
    scale = float(np.sqrt((a @ a) * (b @ b)))
    return float(a @ b) / scale if scale > 1e-12 else 0.0
