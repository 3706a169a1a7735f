"""The kernel's sums for every option: by month, over the ranked period and in a typical year."""

from typing import NamedTuple

import numpy as np

from pipeline.economics.appraisal import Yearly
from pipeline.physics import sums
from pipeline.physics.simulation import simulate
from pipeline.physics.sums import Array
from pipeline.quality.series import calendar_month
from pipeline.ranking.options.case import Case


class Totals(NamedTuple):
    """What some options yield at one site."""

    period: Array
    """The sums over the ranked period, as [option, `sums.NAMES`]."""
    year: Yearly

    def joined(self, other: "Totals") -> "Totals":
        """Returns the totals of its options, followed by those of the other's."""
        year = Yearly(*map(np.concatenate, zip(self.year, other.year, strict=True)))
        return Totals(np.concatenate([self.period, other.period]), year)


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
    yields = [shaft_kwh * case.electric_share[:, 0], leakage]
    if conditions.tariff:
        yields.append(case.revenue(conditions.year_steps)[:, 0])
    return Totals(sums.combine(by_month), case.yearly(yields))
