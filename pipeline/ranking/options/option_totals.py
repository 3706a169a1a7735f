"""The kernel's sums for every option over the whole ranked period, part by part."""

from functools import partial
from typing import NamedTuple

import numpy as np

from pipeline.economics.appraisal import Yearly
from pipeline.physics import sums
from pipeline.physics.sums import Array
from pipeline.quality.outline import calendar_month
from pipeline.quality.series import Series
from pipeline.ranking.options.case import Case
from pipeline.ranking.options.parts import Arrays, Memory


class Totals(NamedTuple):
    period: Array
    """As [option, `sums.NAMES`]."""
    year: Yearly

    def joined(self, other: "Totals") -> "Totals":
        """Those of its options, and then of the other's."""
        year = Yearly(*map(np.concatenate, zip(self.year, other.year, strict=True)))
        return Totals(np.concatenate([self.period, other.period]), year)


def totals(case: Case, what: str = "ranked") -> Totals:
    """`what` names the lineup. Only the `ranked` one has its single months remembered too."""

    def added_up(memory: Memory, series: Series) -> Arrays:
        months = memory.monthly_sums(series, case.lineup, case.leakage_exponent)
        calendar = np.zeros((12, 2, len(case.lineup)))
        for month, own in zip(calendar_month(series.split("M")[0]), months, strict=True):
            calendar[month] += sums.shaft_kwh(own), own[:, sums.LEAKAGE]
        return {"period": sums.combine(months), "calendar": calendar}

    offer, key = case.conditions, f"{case.lineup.key} {case.leakage_exponent}"
    found = [
        part.recall(what, key, partial(added_up, part.memory if what == "ranked" else Memory()))
        for part in offer.parts
    ]
    calendar = np.sum([each["calendar"] for each in found], axis=0)
    shaft, head_hours = np.einsum("m,m...", offer.year.month_weights, calendar)
    yields = [shaft * case.electric_share[:, 0], head_hours]
    if offer.tariff:
        revenue = offer.over_the_year(
            f"{what}-revenue", case.key, lambda s: case.revenue(offer.steps_of(s))
        )
        yields.append(revenue[:, 0])
    return Totals(sums.combine(np.array([each["period"] for each in found])), case.yearly(yields))
