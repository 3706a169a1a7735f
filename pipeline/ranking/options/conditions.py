"""A site's operating conditions: its flow, head and prices, in the forms that the kernel takes."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from pipeline.economics.tariff import Tariff
from pipeline.physics import kernel
from pipeline.physics.simulation import step_matrix
from pipeline.physics.sums import Array
from pipeline.quality.series import Series, calendar_month
from pipeline.ranking.options.histogram import Histograms, priced, without_rare_values
from pipeline.ranking.options.typical_year import year_of
from schemas.constants import HOURS_PER_YEAR


class Conditions:
    """A series and its tariff. A simulated series has `pattern_hours`, as in `TypicalYear`."""

    def __init__(
        self, series: Series, tariff: Tariff | None = None, pattern_hours: float | None = None
    ) -> None:
        self.series, self.tariff = series, tariff
        self.is_simulated = pattern_hours is not None
        self.days, self._day_bounds = series.split("D")
        self.day_hours = self.by_day(series.valid_hours)
        self.year = replace(year_of(self.days, self.day_hours), pattern_hours=pattern_hours)

    def by_day(self, by_step: Array) -> Array:
        """Adds up values by step, along their last axis, for each local date in `days`."""
        return np.add.reduceat(by_step, self._day_bounds[:-1], axis=-1)

    def annual(self, by_day: Array) -> float:
        """Returns what some values by day add up to in a typical year."""
        weights = self.year.month_weights[calendar_month(self.days)]
        return float(weights @ by_day) * HOURS_PER_YEAR / self.year.hours

    @property
    def hours(self) -> float:
        """Returns the valid hours of the series."""
        return float(self.day_hours.sum())

    @cached_property
    def day_available_kwh(self) -> Array:
        """Returns the hydraulic energy that the valve dissipates on each day."""
        return self.by_day(self.steps[kernel.ENERGY])

    @property
    def available_kwh(self) -> float:
        """Returns the hydraulic energy of the whole series."""
        return float(self.day_available_kwh.sum())

    @cached_property
    def annual_available_kwh(self) -> float:
        """Returns the hydraulic energy of a typical year."""
        return self.annual(self.day_available_kwh)

    @cached_property
    def _sale_prices(self) -> tuple[Array, np.ndarray]:
        assert self.tariff is not None
        return self.tariff.sale_prices(self.series.time_utc, self.series.time_local)

    @property
    def price_filled(self) -> float:
        """Returns the share of the year in which a mean stands in for a missing price."""
        if self.tariff is None:
            return 0.0
        _, is_filled = self._sale_prices
        return self.annual(self.by_day(self.series.valid_hours * is_filled)) / HOURS_PER_YEAR

    def _step_matrix(self, head_drop_m: Array, hours: Array) -> Array:
        steps = step_matrix(self.series.flow_l_s, head_drop_m, hours)
        return priced(steps, self._sale_prices[0]) if self.tariff else steps

    @cached_property
    def steps(self) -> Array:
        """Returns the kernel's input for the series, with the prices if there is a tariff."""
        return self._step_matrix(self.series.head_drop_m, self.series.valid_hours)

    @cached_property
    def year_steps(self) -> Array:
        """Returns `steps` with their hours weighted to add up to `year.hours`."""
        return self.year_steps_with(0.0)

    def year_steps_with(self, more_head_m: float) -> Array:
        """Returns `year_steps` with this much added to each head drop."""
        day_weights = self.year.month_weights[calendar_month(self.days)]
        hours = self.series.valid_hours * np.repeat(day_weights, np.diff(self._day_bounds))
        return self._step_matrix(self.series.head_drop_m + more_head_m, hours)

    @cached_property
    def histograms(self) -> Histograms:
        """Returns the histograms of `year_steps`."""
        return Histograms(self.year_steps)

    @cached_property
    def usual_histograms(self) -> Histograms:
        """Returns the same with the rarest flows and heads moved in to the usual range."""
        return Histograms(without_rare_values(self.year_steps))
