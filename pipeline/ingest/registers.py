"""Tells a meter's running total from a rate, by its readings alone."""

import numpy as np
from numpy.typing import NDArray

from schemas.constants import MS_PER_HOUR

_FEWEST_RISES = 20
_SHORTEST_MS = 20 * MS_PER_HOUR
"""Demand may rise all morning, but not all day."""
_MOST_DECIMALS = 6


def resolution(values: NDArray[np.float64]) -> float:
    """Returns the largest round step, such as 0.01, 1 or 50, that divides every change."""
    changes = np.round(np.abs(np.diff(values)) * 10**_MOST_DECIMALS)
    common = int(np.gcd.reduce(changes[changes < 2**53].astype(np.int64))) or 1
    power = 10 ** (len(str(common)) - len(str(common).rstrip("0")))
    multiple = max(factor for factor in (1, 2, 5, 25) if common // power % factor == 0)
    return multiple * power / 10**_MOST_DECIMALS


def only_rises(time_ms: NDArray[np.int64], values: NDArray[np.float64]) -> bool:
    """Returns whether good readings rise as only a running total does.

    They must rise for about a day or more, and fall only at a reset or by a rare error. A straight
    line does not count, since an export may have interpolated it.
    """
    changes = np.diff(values)
    rises = int(np.count_nonzero(changes > 0))
    falls = changes < 0
    if rises < max(_FEWEST_RISES, 10 * int(np.count_nonzero(falls))):
        return False
    small_falls = np.count_nonzero(values[1:][falls] > values[:-1][falls] / 2)
    if small_falls > 0.02 * rises or time_ms[-1] - time_ms[0] < _SHORTEST_MS:
        return False
    line = np.interp(time_ms, time_ms[[0, -1]], values[[0, -1]])
    return bool(np.abs(values - line).max() > 1.5 * min(resolution(values), 1.0))


def cure_for_total(tag: str) -> str:
    """Returns the advice on a running total, to end a sentence that starts with the tag."""
    return (
        "only ever rises, so it is a meter's running total. In the site's settings, give it as "
        f'flow = {{ tag = {tag}, unit = "m3", kind = "total" }}, with the unit of its volume'
    )
