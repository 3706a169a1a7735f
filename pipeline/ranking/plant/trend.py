"""How fast a plant's efficiency changes, from each month against the same month a year before.

That takes out the seasons (Jordan et al., doi:10.1109/JPHOTOV.2017.2779779, do the same for solar
plants). A real machine is not on our model's curve, so other flows would pass for wear. Each month
is therefore held against the plant's usual energy: what its own record gives for those flows and
heads. That is fitted to whole days, since a coarse register blurs the hours.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.physics.sums import Array
from pipeline.quality.series import calendar_month
from pipeline.ranking.plant.metering import Metering
from schemas.constants import HOURS_PER_YEAR

_LEAST_DAYS = 730
_LEAST_PAIRS = 6
_LEAST_SHARE = 0.25
"""A month counts if the plant ran for this share of the usual energy of its median month."""
_CONFIDENCE = 0.95
_FLOW_CLASSES, _HEAD_CLASSES = 6, 2


class Trend(NamedTuple):
    """The relative change in a year, and the ends of its 95% interval."""

    change: float
    low: float
    high: float


def efficiency_trend(metering: Metering) -> Trend | None:
    """Returns the trend of the running plant, or None if too few of its months pair up.

    The interval is a jackknife: the trend is found again without each calendar month in turn.
    """
    conditions, hours = metering.conditions, metering.hours * ~metering.is_down
    days = conditions.days
    if (days[-1] - days[0]).astype(int) + 1 < _LEAST_DAYS:
        return None
    months, firsts = np.unique(days.astype("datetime64[M]"), return_index=True)
    expected_kwh, metered_kwh = conditions.by_day(
        np.array([metering.expected_kw, metering.metered_kw]) * hours
    )
    terms, years = _curve_terms(metering, hours), (days - days[0]).astype(int) * 24 / HOURS_PER_YEAR

    def changes_on(kept: NDArray[np.bool_]) -> Array:
        usual_kwh = expected_kwh
        for _ in range(2):  # Wear is a share of the usual energy, which the first pass finds.
            design = np.column_stack([terms, usual_kwh * (years - years.mean())])
            usual_kwh = terms @ np.linalg.lstsq(design[kept], metered_kwh[kept], None)[0][:-1]
        sums = np.add.reduceat(np.array([usual_kwh, metered_kwh]) * kept, firsts, axis=1)
        return yearly_changes(months, *sums)

    changes, seasons = changes_on(np.ones(len(days), bool)), calendar_month(days)
    if len(changes) < _LEAST_PAIRS:
        return None
    parts = (changes_on(seasons != season) for season in np.unique(seasons))
    means = np.array([part.mean() for part in parts if len(part)])
    degrees = min(len(changes), len(means)) - 1
    margin = _student_quantile(degrees) * means.std() * np.sqrt(len(means) - 1)
    return Trend(*np.expm1(changes.mean() + np.array([0, -margin, margin])).tolist())


def _curve_terms(metering: Metering, hours: Array) -> Array:
    """Returns each day's hours and expected energy in each class of flow and head."""

    def classes(values: Array, count: int) -> NDArray[np.intp]:
        return np.quantile(values, np.arange(1, count) / count).searchsorted(values)

    series = metering.conditions.series
    cells = classes(series.flow_l_s, _FLOW_CLASSES) * _HEAD_CLASSES
    cells += classes(series.head_drop_m, _HEAD_CLASSES)
    by_step = np.array([hours, hours * metering.expected_kw])
    by_cell = [metering.conditions.by_day(by_step * (cells == cell)) for cell in np.unique(cells)]
    return np.vstack(by_cell).T


def yearly_changes(months: np.ndarray, usual_kwh: Array, metered_kwh: Array) -> Array:
    """Returns the log change of metered over usual energy, from each month to that a year later."""
    counts = (usual_kwh > _LEAST_SHARE * max(np.median(usual_kwh), 0)) & (metered_kwh > 0)
    months, log_ratio = months[counts], np.log(metered_kwh[counts] / usual_kwh[counts])
    _, later, earlier = np.intersect1d(months, months + 12, return_indices=True)
    return np.array(log_ratio[later] - log_ratio[earlier])


def _student_quantile(degrees: int) -> float:
    """Returns Student's t for the interval, by Abramowitz and Stegun's series 26.7.5."""
    z = NormalDist().inv_cdf((1 + _CONFIDENCE) / 2)
    return z + (z**3 + z) / (4 * degrees) + (5 * z**5 + 16 * z**3 + 3 * z) / (96 * degrees**2)
