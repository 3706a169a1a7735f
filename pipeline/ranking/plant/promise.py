"""What a plant was promised to give in each month of the year."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pipeline.physics.sums import Array
from pipeline.quality.series import Series, calendar_month
from pipeline.ranking.options.case import Case
from pipeline.ranking.options.conditions import Conditions
from pipeline.ranking.options.timeline import earnings, electric_power_kw
from schemas.constants import HOURS_PER_YEAR

_MONTH_HOURS = 24 * np.array([31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


class Promise(NamedTuple):
    """Means for each calendar month, from January. They are NaN if nothing was promised."""

    kw: Array
    revenue_per_hour: Array

    @property
    def annual_kwh(self) -> float:
        """Returns the energy of a whole year."""
        return float(self.kw @ _MONTH_HOURS)


def promise(case: Case, earlier: Series | None, promised_kwh: float | None) -> Promise:
    """Returns the yield of the log before the plant started, scaled to any `promised_kwh`.

    It has no downtime. Where that log yields nothing, `promised_kwh` is spread evenly, and its
    revenue is unknown.
    """
    kw, revenue = _by_month(case, earlier) if earlier else np.full((2, 12), np.nan)
    if promised_kwh is None:
        return Promise(kw, revenue)
    if not (annual_kwh := kw @ _MONTH_HOURS) > 0:
        return Promise(np.full(12, promised_kwh / HOURS_PER_YEAR), np.full(12, np.nan))
    return Promise(kw * promised_kwh / annual_kwh, revenue * promised_kwh / annual_kwh)


def _by_month(case: Case, earlier: Series) -> Array:
    """Returns the mean power and earnings by month. What no year has logged takes the mean."""
    conditions = Conditions(earlier, case.conditions.tariff)
    case = replace(case, conditions=conditions)
    kw, months = electric_power_kw(case, 0), calendar_month(conditions.days)
    values = np.array([np.ones(len(kw)), kw, earnings(case, conditions.steps, kw)])
    by_day = conditions.by_day(values * earlier.valid_hours)
    sums = np.array([np.bincount(months, row, 12) for row in by_day])
    hours, *logged = sums * conditions.year.month_weights
    lacking_hours = np.maximum(_MONTH_HOURS - hours, 0)
    filled = [row + lacking_hours * row.sum() / hours.sum() for row in logged]
    return np.array(filled) / (hours + lacking_hours)
