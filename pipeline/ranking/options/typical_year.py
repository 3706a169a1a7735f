"""How a log of any length stands for one year."""

from dataclasses import dataclass

import numpy as np

from pipeline.physics.sums import Array
from pipeline.quality.series import calendar_month

_HOURS_IN_365_DAYS = 8760


@dataclass(frozen=True)
class TypicalYear:
    month_weights: Array
    """For January to December, how much their hours count: 1 unless they come again."""
    hours: float
    """The hours of the year that the log covers at least once."""
    pattern_hours: float | None = None
    """Of a simulation: the time after which it only repeats itself, and so covers no more."""

    @property
    def covered(self) -> float:
        """Their share of the year."""
        hours = self.hours if self.pattern_hours is None else self.pattern_hours
        return min(hours / _HOURS_IN_365_DAYS, 1.0)


def year_of(days: np.ndarray, hours: Array) -> TypicalYear:
    """From the valid `hours` of some local `days`: each calendar month counts for the part of it
    that some year covers.

    Where the log has two Januaries, each counts half. Within one year, all weights are 1.
    """
    date = calendar_month(days) * 31 + (days - days.astype("datetime64[M]")).astype(int)
    logged, longest = np.bincount(date, hours, 12 * 31), np.full(12 * 31, 24.0)
    np.maximum.at(longest, date, hours)  # the day on which the clocks go back has 25 hours
    once = np.minimum(logged, longest).reshape(12, 31).sum(axis=1)
    in_all = logged.reshape(12, 31).sum(axis=1)
    return TypicalYear(
        np.divide(once, in_all, out=np.ones(12), where=in_all > 0), float(once.sum())
    )
