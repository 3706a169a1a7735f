"""Chooses at most one option a site, for the most value within a budget.

This is the multiple-choice knapsack problem. HiGHS solves it as a mixed-integer linear programme
(MILP), starting from a greedy choice.
"""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np

SiteOptions = Sequence[tuple[float, float]]
"""The cost and the value of each of one site's options. No cost is negative."""
Picks = tuple[int | None, ...]
"""For each site, the index of the option that is built, or None."""

NEGLIGIBLE = 0.005
"""A gain of less than half a cent is not looked for."""
MAX_WORK = 5_000_000
"""Limits the search's nodes times the options. Unlike a time limit, it is reproducible."""
TIME_LIMIT_S = 60.0
"""Ends the search on a machine that is too slow or too busy to reach `MAX_WORK`."""
_ROUNDING = 1e-14
_TOLERANCE = 1e-9
"""How far HiGHS may break a constraint, or leave a variable from 0 or 1."""


@dataclass(frozen=True)
class Choice:
    """The best choice that the search found."""

    options: Picks
    may_miss: float
    """The most value that another choice could add. It is 0 if this one is proved the best."""


def choose(
    sites: Sequence[SiteOptions],
    budget: float,
    max_work: int = MAX_WORK,
    time_limit_s: float = TIME_LIMIT_S,
) -> Choice:
    """Returns the choice of the most value whose costs, added by `math.fsum`, fit the budget."""
    best = _greedy_picks(sites, budget)
    bound = math.fsum(max([0, *(value for _, value in options)]) for options in sites)
    deadline = time.monotonic() + time_limit_s
    # HiGHS adds costs in its own order, so it gets room for rounding. If it then overspends, it
    # gets a second try with a little less.
    ample, scant = budget * (1 + _ROUNDING), budget - 10 * _TOLERANCE * max(budget, 1)
    for limit in (ample, scant):
        if bound - _totals(sites, best)[1] <= NEGLIGIBLE:
            break
        picks, limit_bound = _solve(sites, limit, best, max_work, deadline)
        if limit == ample:  # The bound for a smaller budget does not hold for this one.
            bound = min(bound, limit_bound)
        cost, value = _totals(sites, picks)
        if cost <= budget:
            best = picks if value > _totals(sites, best)[1] else best
            break
    gap = bound - _totals(sites, best)[1]
    return Choice(best, gap if gap > NEGLIGIBLE else 0.0)


def _totals(sites: Sequence[SiteOptions], picks: Picks) -> tuple[float, float]:
    """Returns the cost and the value of a choice."""
    built = [options[pick] for options, pick in zip(sites, picks, strict=True) if pick is not None]
    return math.fsum(cost for cost, _ in built), math.fsum(value for _, value in built)


def _model(sites: Sequence[SiteOptions], budget: float) -> Any:
    """Returns the MILP. It has one variable for each option, site by site, which is 1 if built."""
    import highspy

    model = highspy.Highs()
    model.silent()
    costs, values = np.array([option for options in sites for option in options], float).T
    is_built = model.addBinaries(len(costs), obj=values.tolist())
    model.setMaximize()
    model.addConstr(model.qsum(is_built * costs) <= budget)
    for at_site in np.split(is_built, np.cumsum([len(options) for options in sites])[:-1]):
        model.addConstr(model.qsum(at_site) <= 1)
    return model


def _solve(
    sites: Sequence[SiteOptions], budget: float, start: Picks, max_work: int, deadline: float
) -> tuple[Picks, float]:
    """Returns the best choice that HiGHS finds from `start`, and a value that no choice exceeds."""
    model = _model(sites, budget)
    variables = [(site, pick) for site, options in enumerate(sites) for pick in range(len(options))]
    for name, setting in {
        "mip_rel_gap": 0.0,
        "mip_abs_gap": NEGLIGIBLE / 2,
        "mip_feasibility_tolerance": _TOLERANCE,
        "mip_max_nodes": max(max_work // len(variables), 1),
        "time_limit": max(deadline - time.monotonic(), 0.0),
    }.items():
        model.setOptionValue(name, setting)
    is_built = np.array([start[site] == pick for site, pick in variables], float)
    model.setSolution(len(variables), np.arange(len(variables), dtype=np.int32), is_built)
    model.run()
    solution = model.getSolution()
    if not solution.value_valid:
        return start, math.inf
    built = dict(variables[i] for i in np.flatnonzero(np.array(solution.col_value) > 0.5))
    return tuple(map(built.get, range(len(sites)))), model.getInfo().mip_dual_bound


@dataclass(frozen=True)
class _Upgrade:
    """A move at one site to the option `pick`, and exactly what it adds to cost and value."""

    site: int
    pick: int
    cost: Fraction
    value: Fraction


def _upgrades(sites: Sequence[SiteOptions]) -> list[_Upgrade]:
    """Returns the moves along each site's upper convex hull, by falling value per cost.

    Any first few of them are a choice that no other beats at its cost (Sinha and Zoltners,
    doi:10.1287/opre.27.3.503).
    """
    upgrades = [upgrade for site in enumerate(sites) for upgrade in _site_upgrades(*site)]
    return sorted(upgrades, key=lambda step: -step.value / step.cost if step.cost else -math.inf)


def _site_upgrades(site: int, options: SiteOptions) -> Iterator[_Upgrade]:
    """Yields the moves along one site's hull, starting from building nothing."""
    points = [(Fraction(cost), Fraction(value), i) for i, (cost, value) in enumerate(options)]
    hull = [(Fraction(0), Fraction(0), -1)]
    for cost, value, pick in sorted(points, key=lambda point: (point[0], -point[1])):
        if value <= hull[-1][1]:
            continue
        while len(hull) > 1:
            (cost_a, value_a, _), (cost_b, value_b, _) = hull[-2:]
            if (value_b - value_a) * (cost - cost_b) >= (value - value_b) * (cost_b - cost_a):
                break
            hull.pop()
        hull.append((cost, value, pick))
    for (cost_a, value_a, _), (cost_b, value_b, pick) in pairwise(hull):
        yield _Upgrade(site, pick, cost_b - cost_a, value_b - value_a)


def _greedy_picks(sites: Sequence[SiteOptions], budget: float) -> Picks:
    """Returns the choice that results from taking each upgrade in turn, if it still fits."""
    picks: list[int | None] = [None] * len(sites)
    spent, stopped_sites = Fraction(0), set()
    for upgrade in _upgrades(sites):
        if upgrade.site in stopped_sites or spent + upgrade.cost > budget:
            stopped_sites.add(upgrade.site)
        else:
            picks[upgrade.site] = upgrade.pick
            spent += upgrade.cost
    return tuple(picks)
