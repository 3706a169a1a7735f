"""A bound that knows that sites are built in whole numbers.

Where value follows cost, the linear bound gains by part of one more site, which no choice can.
"""

from collections.abc import Sequence

import numpy as np

from pipeline.ranking.programme.relaxation import Floats, Ladder, Menu

_HALVINGS = 60
_DEAREST_MONEY = 1000
"""Times its value at the margin. Any rate gives a true bound, so this only limits how tight."""


def counted_bound(menus: Sequence[Menu], ladder: Ladder, room: float) -> float:
    """A value that no choice within `room` exceeds.

    The step that fits only in part takes one more site over some cost. The best choice has that
    many sites over it, or one fewer, as far as a linear bound can tell.
    """
    steps = int(ladder.climb(np.array([room]))[0][0])
    if steps == len(ladder.cost):
        return np.inf
    picks = np.zeros(len(menus), np.int64)
    np.maximum.at(picks, ladder.menu[:steps], ladder.option[:steps])
    cost = np.zeros((len(menus), max(len(menu.cost) for menu in menus)))
    value = np.full(cost.shape, -np.inf)
    for site, menu in enumerate(menus):
        cost[site, : len(menu.cost)], value[site, : len(menu.cost)] = menu.cost, menu.value
    taken, dearest = cost[np.arange(len(menus)), picks], _DEAREST_MONEY * ladder.slopes()[steps]
    bounds = []
    for part in (0, 0.5):
        least = taken[ladder.menu[steps]] + part * ladder.cost[steps]
        count = int(np.count_nonzero(taken > least))
        bounds.append(
            max(
                _with_count(cost, value, cost > least, count + more, room, dearest)
                for more in (0, 1)
            )
        )
    return min(bounds)


def _with_count(
    cost: Floats, value: Floats, is_counted: np.ndarray, count: int, room: float, dearest: float
) -> float:
    """The linear bound if just `count` sites take a counted option; arrays are [site, option].

    Charging any rate for money in place of the budget gives a bound; a bisection finds the least.
    """
    sites, low, high, best = np.arange(len(cost)), 0.0, dearest, np.inf
    for _ in range(_HALVINGS):
        rate = (low + high) / 2
        surplus = value - rate * cost
        under, over = (np.where(is_counted == side, surplus, -np.inf) for side in (False, True))
        picks, raised = (
            under.argmax(axis=1),
            np.argsort(under.max(axis=1) - over.max(axis=1))[:count],
        )
        picks[raised] = over[raised].argmax(axis=1)
        left = room - cost[sites, picks].sum()
        best = min(best, value[sites, picks].sum() + rate * left)
        low, high = (rate, high) if left < 0 else (low, rate)
    return float(best)
