"""A cheap estimate of the expected NPV, which picks the few options that are worth drawing.

The NPV is linear in price, efficiency and cost, so only two errors need the kernel: the machine's
flow against the site's, and its head against the site's. All options meet the same evenly spread
values of those, on a coarse histogram.
"""

from functools import cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from pipeline.economics.investment import drawn_equipment
from pipeline.economics.plant_life import Yearly
from pipeline.physics.sums import Array
from pipeline.ranking.options.case import Case
from pipeline.ranking.options.lineup import Index
from pipeline.ranking.pareto import pareto_set
from pipeline.ranking.verdict import draws


class Effort(NamedTuple):
    """The resolution of an estimate: lattice points (a Fibonacci number) and histogram bins."""

    points: int
    bins: int


ROUGH, FINE = Effort(13, 8), Effort(55, 12)
_MOST_PER_REGULATION = 80
_MOST_AFTER_ROUGH = 32
_MOST_AFTER_FINE = 6
_MOST_CHEAPER = 16
MARGIN = 0.02
"""How far the draws may differ from the fine NPV, as a share of the best's discounted income."""


@cache
def _lattice(points: int) -> Array:
    """Returns pairs of standard normal values as [2, point], spread by the golden ratio."""
    order = np.arange(points)
    ranks = np.array([order, order * round(points * (5**0.5 - 1) / 2) % points])
    values = np.vectorize(NormalDist().inv_cdf)((ranks + 0.5) / points)
    return np.linalg.solve(np.linalg.cholesky(values @ values.T / points), values)


def _flow_over_life(case: Case) -> tuple[float, float]:
    """Returns the mean and the standard deviation of the log of the flow, over draws and years."""
    given, life = case.settings.uncertainty, case.life
    weights, trend = life.discount / life.annuity, np.log(life.flow)
    mean = float(weights @ trend)
    later = weights @ ((trend - mean) ** 2 + given.flow_drift_sd**2 * life.years)
    return mean, float(np.sqrt(given.flow_meter_sd**2 + draws.season_spread(case) ** 2 + later))


def expected(case: Case, totals: Array, effort: Effort) -> tuple[Array, Array]:
    """Estimates each option's expected NPV and discounted income, close to those of the draws.

    The hardware is rated for the maxima in `totals`.
    """
    given = case.settings.uncertainty
    life = case.life
    normal = _lattice(effort.points)
    *machine_sds, efficiency_sd = draws.machine_spreads(case)[..., None]
    log_trend, flow_sd = _flow_over_life(case)
    site_sds = (flow_sd, given.head_meter_sd)
    ratios = []
    power = np.ones((1, 1))
    for machine_sd, site_sd, values in zip(machine_sds, site_sds, normal, strict=True):
        spread = np.hypot(machine_sd, site_sd)
        ratios.append(np.exp(spread * values))
        # The site's error also scales the power. This is its expected factor at that ratio.
        share = site_sd**2 / np.maximum(spread**2, 1e-30)
        power = power * ratios[-1] ** -share * np.exp(site_sd**2 * (1 - share) / 2)
    most = draws.most_efficiency_factor(case)[:, None]
    efficiency = np.minimum(np.exp(efficiency_sd * _lattice(FINE.points)[0]), most)
    power = power * efficiency.mean(axis=1, keepdims=True)
    (flow, head), trend = ratios, np.exp(log_trend)
    cells = case.search_histograms.cells(effort.bins)
    drawn = case.yearly(case.yields(cells, flow / trend, head, power * trend))
    gains = life.levelised(Yearly(*(values.mean(axis=1, keepdims=True) for values in drawn)))
    income = gains.revenue * np.exp(given.price_sd**2 / 2) + gains.water
    cost = case.investment(totals)
    equipment = drawn_equipment(cost.equipment, cost.offered, np.exp(given.cost_sd**2 / 2))
    capex = equipment[:, None] + cost.has_works[:, None] * case.works(normal[0])
    npv = life.npv(capex, income[:, None]).mean(axis=1)
    return npv, income * life.annuity


def highest(values: Array, among: Index, count: int) -> Index:
    """Returns the `count` options of highest value; `values` has an entry for each of `among`."""
    return among[np.argsort(-values, kind="stable")[:count]]


def rough_pass(case: Case, totals: Array, npv: Array, among: Index) -> tuple[Index, Array]:
    """Returns options with a high nominal `npv`, or high for their cost, and their rough NPVs."""
    regulations = case.lineup.options.regulation[among]
    capex = case.investment(totals).capex
    picks = []
    for group in (among[regulations == name] for name in np.unique(regulations)):
        picks.append(highest(npv[group], group, _MOST_PER_REGULATION))
        picks.append(group[pareto_set(capex[group], npv[group])])
    chosen = np.unique(np.concatenate(picks))
    return chosen, expected(case.only(chosen), totals[chosen], ROUGH)[0]


def _highest_or_simpler(case: Case, values: Array, among: Index, count: int) -> Index:
    """Returns the `highest`, and under `prefer_simple` the best of each simpler kind of plant."""
    best = highest(values, among, count)
    if not case.settings.search.prefer_simple:
        return best
    ordered = highest(values, among, len(among))
    levels, firsts = np.unique(case.lineup.take(ordered).complexity, return_index=True)
    simpler = ordered[firsts[levels < levels[firsts.argmin()]]]
    return np.append(best, np.setdiff1d(simpler, best))


def best_of_rough(case: Case, options: Index, rough: Array) -> Index:
    """Returns the options of the rough pass that deserve a fine estimate."""
    return _highest_or_simpler(case, rough, options, _MOST_AFTER_ROUGH)


def options_to_draw(case: Case, totals: Array, npv: Array, among: Index) -> tuple[Index, Index]:
    """Returns the options that could be recommended, and those that suit a tight budget."""
    options, rough = rough_pass(case, totals, npv, among)
    chosen = best_of_rough(case, options, rough)
    fine, income = expected(case.only(chosen), totals[chosen], FINE)
    close = fine >= fine.max() - MARGIN * income[fine.argmax()]
    front = pareto_set(case.only(options).investment(totals[options]).capex, rough)
    if len(front) > _MOST_CHEAPER:
        levels = np.linspace(0, rough[front[-1]], _MOST_CHEAPER, endpoint=False)
        front = front[np.searchsorted(rough[front], levels)]
    return _highest_or_simpler(case, fine[close], chosen[close], _MOST_AFTER_FINE), options[front]
