"""A plant's metered power beside what the flows and heads that came should have given."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.physics.sums import Array
from pipeline.quality.series import PowerSteps, Series
from pipeline.ranking.options.case import Case
from pipeline.ranking.options.conditions import Conditions
from pipeline.ranking.options.timeline import earnings, electric_power_kw

_STOPPED_BELOW = 0.01
"""A plant stands if it gives less than this share of its highest expected power."""


class PlantLog(NamedTuple):
    """A built site's readings on either side of the plant's start, whatever the ranked period."""

    earlier: Series
    """The steps before the start. They are checked on their own, so no later reading moves them."""
    later: Series
    power: PowerSteps | None
    has_meter: bool = False
    """Whether the settings give the site a meter of power, which may never have reported."""


@dataclass(frozen=True)
class Metering:
    """The steps since the start that have flow, head and power. There is at least one."""

    conditions: Conditions
    expected_kw: Array
    metered_kw: Array
    expected_earnings: Array
    metered_earnings: Array
    """What the metered power earns in an hour."""

    @property
    def hours(self) -> Array:
        """Returns the part of each step that has all three signals."""
        return self.conditions.series.valid_hours

    @property
    def stopped_kw(self) -> float:
        """Returns the power up to which the plant is taken to stand."""
        return _STOPPED_BELOW * float(self.expected_kw.max())

    @cached_property
    def is_down(self) -> NDArray[np.bool_]:
        """Returns whether the plant stands in each step, although it could run."""
        return (self.metered_kw <= self.stopped_kw) & (self.expected_kw > self.stopped_kw)

    def kwh(self, steps: NDArray[np.bool_] | slice = slice(None)) -> tuple[float, float]:
        """Returns the expected and the metered energy of some steps."""
        hours = self.hours[steps]
        return float(hours @ self.expected_kw[steps]), float(hours @ self.metered_kw[steps])


def metering(case: Case, log: PlantLog) -> Metering | None:
    """Returns the comparison for the case's one option, or None if no step has all it needs."""
    if log.power is None:
        return None
    _, in_series, in_power = np.intersect1d(
        log.later.time_utc, log.power.time_utc, assume_unique=True, return_indices=True
    )
    if not len(in_series):
        return None
    series = Series(*(column[in_series] for column in vars(log.later).values()))
    hours = np.minimum(series.valid_hours, log.power.hours[in_power])
    conditions = Conditions(replace(series, valid_hours=hours), case.conditions.tariff)
    case = replace(case, conditions=conditions)
    expected_kw, metered_kw = electric_power_kw(case, 0), log.power.kw[in_power]
    earned = (
        earnings(case, conditions.steps, np.maximum(kw, 0)) for kw in (expected_kw, metered_kw)
    )
    return Metering(conditions, expected_kw, metered_kw, *earned)
