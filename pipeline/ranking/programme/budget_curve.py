"""The expected NPV that each budget buys, as `plan` would spend it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.ranking.pareto import pareto_set
from pipeline.ranking.programme.knapsack import SiteOptions, choose

Steps = NDArray[np.float64]
"""Rows of a cost and a value. Both rise from row to row."""

_MOST_KEPT = 4000
_MOST_DRAWN = 600
_MOST_ROWS = 7


class BudgetRow(NamedTuple):
    """A budget, and the programme that it buys."""

    budget: float
    own_funds: float
    expected_npv: float
    sites: list[int]
    """The indices of the sites that are built."""


@dataclass(frozen=True)
class BudgetCurve:
    """The steps in which worth rises with the budget, and the programmes of a few budgets."""

    steps: list[tuple[float, float]]
    has_every_step: bool
    """If false, the steps are thinned. They may then understate a little, but never overstate."""
    rows: list[BudgetRow]


def budget_curve(sites: Sequence[SiteOptions]) -> BudgetCurve:
    """Returns the curve from no budget to the one that builds all that is expected to gain.

    The steps are the Pareto set of cost and value, which is built up site by site (Nemhauser and
    Ullmann, doi:10.1287/mnsc.15.9.494).
    """
    steps, has_every_step = np.zeros((1, 2)), True
    for options in sites:
        steps = _best_steps(np.concatenate([steps, *(steps + option for option in options)]))
        has_every_step &= len(steps) <= _MOST_DRAWN
        steps = _thinned(steps, _MOST_KEPT)
    steps[:, 0] = np.ceil(100 * steps[:, 0]) / 100  # A sum's rounding must not fall short of it.
    steps = _thinned(_best_steps(steps), _MOST_DRAWN)
    rows: list[BudgetRow] = []
    for budget in _table_budgets(steps):
        if (row := _row(sites, budget)).expected_npv > (rows[-1].expected_npv if rows else 0):
            rows.append(row)
    return BudgetCurve([(cost, value) for cost, value in steps.tolist()], has_every_step, rows)


def _best_steps(points: Steps) -> Steps:
    """Returns the points that are worth more than every point of no higher cost."""
    return points[pareto_set(points[:, 0], points[:, 1], -np.inf)]


def _thinned(steps: Steps, most: int) -> Steps:
    """Keeps the first step that reaches each of `most` even levels of value, if there are more."""
    if len(steps) <= most:
        return steps
    levels = np.linspace(steps[0, 1], steps[-1, 1], most)
    return steps[np.unique(np.searchsorted(steps[:, 1], levels))]


def _table_budgets(steps: Steps) -> list[float]:
    """Returns every step's budget if they are few, or else round ones that lead to the last."""
    budgets = sorted({_rounded_up(cost) for cost, value in steps.tolist() if value > 0})
    if len(budgets) <= _MOST_ROWS:
        return budgets
    first, last = budgets[0], budgets[-1]
    round_budgets = (digit * 10.0**power for power in range(16) for digit in (1, 2, 5))
    between = [budget for budget in round_budgets if first < budget < last]
    return [first, *between, last][-_MOST_ROWS:]


def _rounded_up(cost: float) -> float:
    """Rounds up to three digits, and to at least 1, since `plan` takes no budget of zero."""
    unit = 10.0 ** max(math.floor(math.log10(max(cost, 1))) - 2, 0)
    return unit * max(math.ceil(cost / unit), 1)


def _row(sites: Sequence[SiteOptions], budget: float) -> BudgetRow:
    picks = choose(sites, budget).options
    built = {site: sites[site][pick] for site, pick in enumerate(picks) if pick is not None}
    cost, value = (math.fsum(option[part] for option in built.values()) for part in (0, 1))
    return BudgetRow(budget, cost, value, list(built))
