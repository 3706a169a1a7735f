"""What is needed of a series where its single steps are not: of a size that years do not add to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pipeline.quality.series import Series
from pipeline.quality.tracks import Values
from schemas.constants import HOURS_PER_YEAR, KW_PER_L_S_M

_CELL_WIDTH = 0.015
"""Steps are merged where their flows, and their heads, differ by less than about this share."""
_NEAR_ZERO = 0.05
_MOST_SAMPLED = 50_000


@dataclass(frozen=True)
class Outline:
    """A series by day, and as points: its steps, or beyond a year's worth, like steps merged.

    Outlines of stretches that follow each other join array by array.
    """

    edges_ms: np.ndarray
    """The starts of the first and the last step of each stretch, in UTC."""
    peak_flow_l_s: Values
    """Of each stretch."""
    days: np.ndarray
    """The local dates that have a valid step; the next three are by day."""
    day_hours: Values
    day_available_kwh: Values
    day_filled_hours: Values
    """Hours whose price is a mean that stands in for a missing one."""
    month: np.ndarray
    """Of each point, from 0 for January; the rest are by point too."""
    steps: np.ndarray
    """How many it stands for."""
    hours: Values
    flow_l_s: Values
    head_drop_m: Values
    price_per_mwh: Values
    """What sold power fetches; empty without a tariff."""

    @classmethod
    def of(cls, series: Series, prices: tuple[Values, np.ndarray] | None = None) -> Self:
        """With a point for each step. `prices` are the steps', and whether each is filled in."""
        (days, bounds), hours = series.split("D"), series.valid_hours
        price, filled = prices or (np.zeros(0), False)
        available = np.maximum(series.flow_l_s, 0) * np.maximum(series.head_drop_m, 0) * hours
        return cls(
            series.time_utc[[0, -1]],
            series.flow_l_s.max(keepdims=True),
            days,
            np.add.reduceat(hours, bounds[:-1]),
            np.add.reduceat(available, bounds[:-1]) * KW_PER_L_S_M,
            np.add.reduceat(hours * filled, bounds[:-1]),
            np.repeat(calendar_month(days).astype(np.int8), np.diff(bounds)),
            np.ones(len(series), np.int32),
            hours,
            series.flow_l_s,
            series.head_drop_m,
            price,
        )

    @classmethod
    def joined(cls, outlines: Sequence[Self]) -> Self:
        """Of stretches that follow each other."""
        if len(outlines) == 1:
            return outlines[0]
        return cls(*map(np.concatenate, zip(*(vars(o).values() for o in outlines), strict=True)))

    def condensed(self) -> Self:
        """With the like points of each calendar month merged, if they are more than a year's."""
        if self.hours.sum() <= HOURS_PER_YEAR * 1.05:
            return self
        cell = self.month.astype(np.int64)
        for values in (self.flow_l_s, self.head_drop_m):
            level = np.rint(np.arcsinh(values / _NEAR_ZERO) / _CELL_WIDTH).astype(np.int64)
            cell = cell * 4096 + level + 2048
        _, first, merged = np.unique(cell, return_index=True, return_inverse=True)
        hours = np.bincount(merged, self.hours).astype(float)

        def mean(values: Values) -> Values:
            return np.bincount(merged, self.hours * values) / hours if len(values) else values

        return replace(
            self,
            month=self.month[first],
            steps=np.bincount(merged, self.steps).astype(np.int32),
            hours=hours,
            flow_l_s=mean(self.flow_l_s),
            head_drop_m=mean(self.head_drop_m),
            price_per_mwh=mean(self.price_per_mwh),
        )

    def deciles(self) -> tuple[list[float], list[float]]:
        """The flows, and the heads, that 10% and 90% of the steps are below."""
        points = np.array([self.flow_l_s, self.head_drop_m])
        if (count := int(self.steps.sum())) > len(self.steps):
            taken = np.cumsum(self.steps, dtype=np.int64) * min(count, _MOST_SAMPLED) // count
            points = np.repeat(points, np.diff(taken, prepend=0), axis=1)
        at = [points.shape[1] // 10, 9 * points.shape[1] // 10]
        flows, heads = np.sort(points)[:, at].tolist()
        return flows, heads


def calendar_month(dates: np.ndarray) -> np.ndarray:
    """Of NumPy dates or months: 0 for January."""
    return dates.astype("datetime64[M]").astype(np.int64) % 12
