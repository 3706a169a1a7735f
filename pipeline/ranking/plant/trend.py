"""How fast a plant's efficiency changes, from each month against the same month a year before.

That takes out the seasons, in which the machine runs on other parts of its curve (Jordan et al.,
doi:10.1109/JPHOTOV.2017.2779779, do the same for solar plants).
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from pipeline.physics.sums import Array

LEAST_DAYS = 730
_LEAST_PAIRS = 6
_LEAST_SHARE = 0.25
"""A month counts if the plant ran for this share of the expected energy of its median month."""
_CONFIDENCE = 0.95


class Trend(NamedTuple):
    """The relative change in a year, and the ends of its 95% interval."""

    change: float
    low: float
    high: float


def efficiency_trend(months: np.ndarray, expected_kwh: Array, metered_kwh: Array) -> Trend | None:
    """Returns the trend of the monthly energies of a running plant, or None if too few pair up."""
    counts = (expected_kwh > _LEAST_SHARE * np.median(expected_kwh)) & (metered_kwh > 0)
    months, log_ratio = months[counts], np.log(metered_kwh[counts] / expected_kwh[counts])
    _, later, earlier = np.intersect1d(months, months + 12, return_indices=True)
    changes = log_ratio[later] - log_ratio[earlier]
    if len(changes) < _LEAST_PAIRS:
        return None
    margin = _student_quantile(len(changes) - 1) * changes.std(ddof=1) / np.sqrt(len(changes))
    return Trend(*np.expm1(changes.mean() + np.array([0, -margin, margin])).tolist())


def _student_quantile(degrees: int) -> float:
    """Returns Student's t for the interval, by Abramowitz and Stegun's series 26.7.5."""
    z = NormalDist().inv_cdf((1 + _CONFIDENCE) / 2)
    return z + (z**3 + z) / (4 * degrees) + (5 * z**5 + 16 * z**3 + 3 * z) / (96 * degrees**2)
