"""Which of many options may have the highest expected NPV, at a small part of the draws' cost.

The NPV is linear in price, efficiency and cost, so only two errors need the kernel: the machine's
flow against the site's, and its head against the site's. All options meet the same evenly spread
values of those, on a coarse histogram.
"""

from functools import cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from pipeline.economics import cashflow
from pipeline.economics.appraisal import present_value
from pipeline.physics.sums import Array
from pipeline.ranking.options.case import Case
from pipeline.ranking.options.lineup import Index
from pipeline.ranking.options.ranks import efficient
from pipeline.ranking.verdict import draws


class Effort(NamedTuple):
    points: int
    """A Fibonacci number."""
    bins: int


ROUGH, FINE = Effort(13, 8), Effort(55, 12)
_PER_REGULATION, _SEMIFINALISTS, _FINALISTS, _CHEAPER = 80, 32, 6, 16
MARGIN = 0.02
"""Of the best option's discounted income: how far the draws may depart from the fine estimate."""


@cache
def _lattice(points: int) -> Array:
    """Pairs of standard normal values, as [2, point], spread by the golden ratio."""
    order = np.arange(points)
    ranks = np.array([order, order * round(points * (5**0.5 - 1) / 2) % points])
    values = np.vectorize(NormalDist().inv_cdf)((ranks + 0.5) / points)
    return np.linalg.solve(np.linalg.cholesky(values @ values.T / points), values)


def expected(case: Case, totals: Array, effort: Effort) -> tuple[Array, Array]:
    """Each option's expected NPV and expected discounted income, nearly as the draws give them.

    The maxima in `totals` rate its hardware.
    """
    given, economics, normal = case.settings.uncertainty, case.economics, _lattice(effort.points)
    *machine, efficiency_sd = draws.machine_spreads(case)[..., None]
    site = (np.hypot(given.flow_meter_sd, draws.season_spread(case)), given.head_meter_sd)
    ratios, power = [], np.ones((1, 1))
    for of_machine, of_site, values in zip(machine, site, normal, strict=True):
        spread = np.hypot(of_machine, of_site)
        ratios.append(np.exp(spread * values))
        # The site's own factor, which scales the power, as it is expected at that ratio.
        share = of_site**2 / np.maximum(spread**2, 1e-30)
        power = power * ratios[-1] ** -share * np.exp(of_site**2 * (1 - share) / 2)
    most = draws.most_efficiency_factor(case)[:, None]
    even = _lattice(FINE.points)[0]
    power = power * np.minimum(np.exp(efficiency_sd * even), most).mean(axis=1, keepdims=True)
    gains = case.yearly(
        case.yields(case.conditions.cells(effort.bins), ratios[0], ratios[1], power)
    )
    income = (gains.revenue * np.exp(given.price_sd**2 / 2) + gains.water).mean(axis=1)
    spent = case.investment(totals)
    equipment = spent.equipment[:, None] * np.exp(given.cost_sd**2 / 2)
    capex = equipment + draws.drawn_works(case, spent, normal[0])
    npv = present_value(capex, income[:, None], economics).mean(axis=1)
    return npv, income * cashflow.annuity(economics.discount_rate, economics.lifetime_years)


def first(values: Array, among: Index, count: int) -> Index:
    """The `count` options of highest value; `values` are those of the options `among`."""
    return among[np.argsort(-values, kind="stable")[:count]]


def promising(case: Case, totals: Array, npv: Array, among: Index) -> tuple[Index, Array]:
    """Many options, by nominal `npv` and by that for their cost; and their rough expected NPVs."""
    regulations, capex = case.lineup.options.regulation[among], case.investment(totals).capex
    picks = []
    for group in (among[regulations == name] for name in np.unique(regulations)):
        picks += [
            first(npv[group], group, _PER_REGULATION),
            group[efficient(capex[group], npv[group])],
        ]
    chosen = np.unique(np.concatenate(picks))
    return chosen, expected(case.only(chosen), totals[chosen], ROUGH)[0]


def semifinalists(options: Index, rough: Array) -> Index:
    """Those of the `promising` options that deserve a finer look."""
    return first(rough, options, _SEMIFINALISTS)


def finalists(case: Case, totals: Array, npv: Array, among: Index) -> Index:
    """The options `among` that could come first in the draws, or could under a tight budget."""
    options, rough = promising(case, totals, npv, among)
    chosen = semifinalists(options, rough)
    value, income = expected(case.only(chosen), totals[chosen], FINE)
    close = value >= value.max() - MARGIN * income[value.argmax()]
    front = efficient(case.only(options).investment(totals[options]).capex, rough)
    if len(front) > _CHEAPER:
        levels = np.linspace(0, rough[front[-1]], _CHEAPER, endpoint=False)
        front = front[np.searchsorted(rough[front], levels)]
    return np.union1d(first(value[close], chosen[close], _FINALISTS), options[front])
