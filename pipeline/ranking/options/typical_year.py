"""How a log of any length stands for one year."""

from dataclasses import dataclass

import numpy as np

from pipeline.physics.sums import Array
from pipeline.quality.series import calendar_month

HOURS_IN_365_DAYS = 8760
_NEARLY_A_YEAR = 0.8


@dataclass(frozen=True)
class TypicalYear:
    """The weights that turn a log into one calendar year, and how much of that year it covers."""

    month_weights: Array
    """The weight of each calendar month's hours: 1, or less if the log has its days twice."""
    hours: float
    """The hours of the year that the log covers at least once."""
    pattern_hours: float | None = None
    """For a simulation, the time after which it only repeats itself, and so covers no more."""

    @property
    def covered(self) -> float:
        """Returns the share of the year that the log covers, from 0 to 1."""
        hours = self.hours if self.pattern_hours is None else self.pattern_hours
        return min(hours / HOURS_IN_365_DAYS, 1.0)

    @property
    def is_nearly_whole(self) -> bool:
        """Returns whether the log covers enough of the year to show its seasons."""
        return self.covered >= _NEARLY_A_YEAR


def year_of(days: np.ndarray, hours: Array) -> TypicalYear:
    """Returns the typical year of some local `days`, given the valid `hours` of each.

    Each calendar month counts for the part of it that any year covers. Where the log has two
    Januaries, each counts half. Within one year, all weights are 1.
    """
    date = calendar_month(days) * 31 + (days - days.astype("datetime64[M]")).astype(int)
    logged = np.bincount(date, hours, 12 * 31)
    day_length = np.full(12 * 31, 24.0)
    np.maximum.at(day_length, date, hours)  # the day on which the clocks go back has 25 hours
    covered = np.minimum(logged, day_length).reshape(12, 31).sum(axis=1)
    total = logged.reshape(12, 31).sum(axis=1)
    weights = np.divide(covered, total, out=np.ones(12), where=total > 0)
    return TypicalYear(weights, float(covered.sum()))
