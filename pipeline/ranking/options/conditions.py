"""The flow and head that a site offers, in the forms that the kernel is run on."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from pipeline.economics.tariff import Tariff
from pipeline.physics import kernel
from pipeline.physics.simulation import step_matrix
from pipeline.physics.sums import Array
from pipeline.quality.outline import Outline, calendar_month
from pipeline.quality.series import Series
from pipeline.ranking.options.histogram import FlowHeadGrid, extremes, priced
from pipeline.ranking.options.parts import Arrays, Part, by_calendar_month
from pipeline.ranking.options.typical_year import TypicalYear, year_of
from schemas.constants import HOURS_PER_YEAR


def outline_of(series: Series, tariff: Tariff | None) -> Outline:
    """With a point, and under a tariff a price, for each step."""
    prices = tariff.sale_prices(series.time_utc, series.time_local) if tariff else None
    return Outline.of(series, prices)


class Conditions:
    def __init__(
        self,
        outline: Outline,
        parts: Sequence[Part] = (),
        tariff: Tariff | None = None,
        pattern_hours: float | None = None,
    ):
        """The `parts` are those that the `outline` is of. Without them, only `year_steps` and what
        comes from it can be had. A simulated one has `pattern_hours`, as in `TypicalYear`."""
        self.pattern_hours, self.is_simulated = pattern_hours, pattern_hours is not None
        self.outline, self.parts, self.tariff = outline, parts, tariff
        self._histograms: dict[int, Array] = {}
        self._prices: dict[bytes, Array] = {}

    @classmethod
    def of(cls, series: Series, tariff: Tariff | None = None) -> Self:
        """That of a series which is at hand; its `year_steps` are the series' steps."""
        return cls(outline_of(series, tariff), [Part(lambda: series)], tariff)

    @cached_property
    def series(self) -> Series:
        """All of it, which may be slow to come by."""
        return Series.joined([part.series for part in self.parts])

    @property
    def hours(self) -> float:
        return float(self.outline.day_hours.sum())

    @property
    def available_kwh(self) -> float:
        return float(self.outline.day_available_kwh.sum())

    @cached_property
    def year(self) -> TypicalYear:
        year = year_of(self.outline.days, self.outline.day_hours)
        return replace(year, pattern_hours=self.pattern_hours)

    def annual(self, by_day: Array) -> float:
        """What values by day add up to in a year."""
        weights = self.year.month_weights[calendar_month(self.outline.days)]
        return float(weights @ by_day) * HOURS_PER_YEAR / self.year.hours

    @property
    def annual_available_kwh(self) -> float:
        return self.annual(self.outline.day_available_kwh)

    @property
    def price_filled(self) -> float:
        """The share of the year's time at which a mean stands in for a missing price."""
        return self.annual(self.outline.day_filled_hours) / HOURS_PER_YEAR

    def steps_of(self, series: Series, more_head_m: float = 0.0) -> Array:
        """The kernel's input for some of its steps, with their prices under a tariff."""
        steps = step_matrix(series.flow_l_s, series.head_drop_m + more_head_m, series.valid_hours)
        if self.tariff is None:
            return steps
        if (times := series.time_utc.tobytes()) not in self._prices:
            self._prices[times] = self.tariff.sale_prices(series.time_utc, series.time_local)[0]
        return priced(steps, self._prices[times])

    @cached_property
    def year_steps(self) -> Array:
        """The kernel's input for the outline's points, with hours that add up to `year.hours`."""
        points = self.outline
        hours = points.hours * self.year.month_weights[points.month]
        steps = step_matrix(points.flow_l_s, points.head_drop_m, hours)
        return priced(steps, points.price_per_mwh) if self.tariff else steps

    def over_the_year(self, what: str, key: str, compute: Callable[[Series], Array]) -> Array:
        """A sum over the steps, exactly, with each month weighted as in `year`.

        `compute` gives it for some steps; it and `key` are as for `Part.recall`.
        """

        def monthly(series: Series) -> Arrays:
            months = by_calendar_month(series)
            return {
                "months": np.array([*months]),
                "sums": np.array([*map(compute, months.values())]),
            }

        found = (part.recall(what, key, monthly) for part in self.parts)
        weights = self.year.month_weights
        return np.sum([np.einsum("m,m...", weights[f["months"]], f["sums"]) for f in found], axis=0)

    def cells(self, bins: int) -> Array:
        """`year_steps` merged on a grid of bins × bins."""
        if bins not in self._histograms:
            self._histograms[bins] = self._grid.histogram(bins)
        return self._histograms[bins]

    @cached_property
    def _grid(self) -> FlowHeadGrid:
        return FlowHeadGrid(self._offering)

    @cached_property
    def _offering(self) -> Array:
        offers = self.year_steps[kernel.ENERGY] > 0
        return self.year_steps if offers.all() else self.year_steps[:, offers]

    @cached_property
    def extremes(self) -> Array:
        """A few steps, of zero hours, at which machines reach their highest power and flow."""
        steps = extremes(self._offering)
        return priced(steps, np.zeros(steps.shape[1])) if self.tariff else steps
