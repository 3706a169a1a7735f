"""Chooses at most one option a site, so that the cost keeps within a budget with a given chance.

The risks of options do not add up as their costs do, so this is no plain knapsack. Candidates are
listed without regard to the budget, and the best that passes the draws wins. More budget therefore
never gives less.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from pipeline.physics.sums import Array
from pipeline.ranking.pareto import pareto_set
from pipeline.ranking.programme.knapsack import Picks

_DIRECTIONS = np.radians([0, 25, 45, 60, 75, 90])
_MOST_CANDIDATES = 4000
"""The size to which the Pareto set of one direction is thinned."""
_BATCH = 256


@dataclass(frozen=True)
class RiskyOptions:
    """The options of one site. Building nothing, if it is allowed, is an option that costs 0."""

    value: Array
    cost: Array
    bad_cost: Array
    """The cost in each of the `bad_cases`, as [option, case]."""
    drawn_cost: Array
    """The cost as [option, draw]. All sites have the same draws."""


def bad_cases(confidence: float) -> tuple[Array, Array]:
    """Returns pairs of standard normal errors, of equipment and works, as rare as 1 - confidence.

    A programme's cost at that confidence is close to its cost in the worst of these cases.
    """
    radius = max(NormalDist().inv_cdf(confidence), 0.0)
    return radius * np.cos(_DIRECTIONS), radius * np.sin(_DIRECTIONS)


def overrun_probability(drawn_cost: Array, budget: float) -> Array:
    """Returns the share of the draws, on the last axis, that exceed the budget."""
    return np.asarray(np.mean(drawn_cost > budget * (1 + 1e-12), axis=-1))


def choose_confidently(
    sites: Sequence[RiskyOptions], budget: float, confidence: float
) -> Picks | None:
    """Returns the best candidate that fits the budget with this chance, or None if none does."""
    if not sites:
        return ()
    picks = np.concatenate([_candidates(sites, case) for case in range(len(_DIRECTIONS))])
    cost, value = np.zeros((2, len(picks)))
    for site, site_picks in zip(sites, picks.T, strict=True):
        cost += site.cost[site_picks]
        value += site.value[site_picks]
    order = np.argsort(-value, kind="stable")
    order = order[cost[order] <= budget]
    drawn_cost = np.concatenate([site.drawn_cost for site in sites])
    first_options = np.cumsum([0, *(len(site.cost) for site in sites[:-1])])
    for start in range(0, len(order), _BATCH):
        batch = picks[order[start : start + _BATCH]]
        is_built = np.zeros((len(batch), len(drawn_cost)))
        np.put_along_axis(is_built, batch + first_options, 1.0, axis=1)
        passes = overrun_probability(is_built @ drawn_cost, budget) <= 1 - confidence
        if passes.any():
            return tuple(batch[passes.argmax()].tolist())
    return None


def _candidates(sites: Sequence[RiskyOptions], case: int) -> NDArray[np.int16]:
    """Returns the choices that no other beats at their cost in one bad case, as [choice, site].

    They are built up site by site (Nemhauser and Ullmann, doi:10.1287/mnsc.15.9.494).
    """
    cost, value, steps = np.zeros(1), np.zeros(1), []
    for site in sites:
        count = len(cost)
        cost = np.add.outer(site.bad_cost[:, case], cost).ravel()
        value = np.add.outer(site.value, value).ravel()
        kept = pareto_set(cost, value, -np.inf)
        if len(kept) > _MOST_CANDIDATES:
            grid = np.geomspace(cost[kept[1]] + 1, cost[kept[-1]] + 1, _MOST_CANDIDATES)
            kept = kept[np.union1d(0, np.searchsorted(cost[kept] + 1, grid, "right") - 1)]
        cost, value = cost[kept], value[kept]
        steps.append(np.divmod(kept.astype(np.int32), count))
    picks, choices = np.zeros((len(cost), len(sites)), np.int16), np.arange(len(cost))
    for index, (options, parents) in reversed(list(enumerate(steps))):
        picks[:, index], choices = options[choices], parents[choices]
    return picks
