"""The best use of a budget if a step from one option to the next could be bought in part."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]


@dataclass(frozen=True)
class Menu:
    """Options of which exactly one is taken, by rising cost and value."""

    cost: Floats
    value: Floats

    def hull(self) -> list[int]:
        """The options on its upper convex hull, whose steps return ever less for their cost."""
        cost, value, kept = self.cost.tolist(), self.value.tolist(), [0]

        def slope(a: int, b: int) -> float:
            return float((value[b] - value[a]) / (cost[b] - cost[a]))

        for option in range(1, len(cost)):
            while len(kept) > 1 and slope(kept[-2], kept[-1]) < slope(kept[-1], option):
                kept.pop()
            kept.append(option)
        return kept


@dataclass(frozen=True)
class Ladder:
    """The steps along some menus' hulls, by falling value per cost.

    Any first few of them are a choice that no other beats at its cost (Sinha and Zoltners,
    doi:10.1287/opre.27.3.503).
    """

    menu: Integers
    option: Integers
    """That the step leads to."""
    cost: Floats
    value: Floats

    @classmethod
    def of(cls, menus: Sequence[Menu]) -> Self:
        steps = [
            (number, b, menu.cost[b] - menu.cost[a], menu.value[b] - menu.value[a])
            for number, menu in enumerate(menus)
            for a, b in pairwise(menu.hull())
        ]
        table = np.array(steps, float).reshape(-1, 4)
        menu, option, cost, value = table[np.argsort(-table[:, 3] / table[:, 2], kind="stable")].T
        return cls(menu.astype(np.int64), option.astype(np.int64), cost, value)

    def after(self, menu: int) -> Self:
        """The steps of the later menus."""
        later = self.menu > menu
        return type(self)(*(each[later] for each in vars(self).values()))

    def totals(self) -> tuple[Floats, Floats]:
        """The cost and the value of its first 0, 1, 2, ... steps."""
        return np.append(0, np.cumsum(self.cost)), np.append(0, np.cumsum(self.value))

    def climb(self, room: Floats) -> tuple[Integers, Floats, Floats]:
        """For each sum: how many steps it buys, their value, and that with part of the next.

        The last is more than any choice can give for the sum.
        """
        cost, value = self.totals()
        steps = np.searchsorted(cost, room, "right") - 1
        return steps, value[steps], value[steps] + (room - cost[steps]) * self.slopes()[steps]

    def slopes(self) -> Floats:
        """Each step's value per cost, and 0 beyond the last."""
        return np.append(self.value / self.cost, 0.0)
