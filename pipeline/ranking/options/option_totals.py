"""The kernel's sums for every option: by month, over the ranked period and in a typical year."""

from typing import NamedTuple

import numpy as np

from pipeline.economics.plant_life import Yearly
from pipeline.physics import sums
from pipeline.physics.simulation import simulate
from pipeline.physics.sums import Array
from pipeline.quality.series import calendar_month
from pipeline.ranking.options.case import Case


class Totals(NamedTuple):
    """What some options yield at one site."""

    period: Array
    """The sums over the ranked period, as [option, `sums.NAMES`]."""
    electric_kwh: Array
    """Over the ranked period, within any export limit."""
    year: Yearly

    def joined(self, other: "Totals") -> "Totals":
        """Returns the totals of its options, followed by those of the other's."""
        year = Yearly(*map(np.concatenate, zip(self.year, other.year, strict=True)))
        electric_kwh = np.append(self.electric_kwh, other.electric_kwh)
        return Totals(np.concatenate([self.period, other.period]), electric_kwh, year)


def monthly_sums(case: Case, threads: int = 1) -> Array:
    """Runs the kernel, and returns its sums as [local month, option, `sums.NAMES`]."""
    _, bounds = case.conditions.series.split("M")
    steps = case.conditions.steps
    return simulate(case.lineup.options, steps, bounds, case.leakage_exponent, threads)


def totals(case: Case, by_month: Array) -> Totals:
    """Adds up the case's `monthly_sums`, over the ranked period and over a typical year."""
    conditions = case.conditions
    months, _ = conditions.series.split("M")
    weights = conditions.year.month_weights[calendar_month(months)]
    shaft_kwh = np.einsum("m,mo", weights, np.array([*map(sums.shaft_kwh, by_month)]))
    leakage = np.einsum("m,mo", weights, by_month[:, :, sums.LEAKAGE])
    period, share = sums.combine(by_month), case.electric_share[:, 0]
    electric_kwh, yields = sums.shaft_kwh(period) * share, [shaft_kwh * share, leakage]
    if conditions.tariff:
        year_kwh, revenue = case.priced(conditions.year_steps)
        yields.append(revenue)
        if np.isfinite(conditions.tariff.output_limit_kw):
            electric_kwh, yields[0] = case.priced(conditions.steps)[0], year_kwh
    return Totals(period, electric_kwh, case.yearly(yields))
