"""Finds the choices that no other beats in both cost and value."""

import numpy as np
from numpy.typing import NDArray


def pareto_set(
    cost: NDArray[np.float64], value: NDArray[np.float64], floor: float = 0.0
) -> NDArray[np.int64]:
    """Returns, by rising cost, the indices whose value exceeds the floor and all that cost no more.

    Of equal choices, the first is kept.
    """
    kept = np.argsort(cost, kind="stable")
    best_before = np.maximum.accumulate(np.append(floor, value[kept]))[:-1]
    kept = kept[value[kept] > best_before]
    return kept[np.append(cost[kept][1:], np.inf)[: len(kept)] > cost[kept]]
