"""Splits the gap between promise and meter into water, downtime and efficiency.

The idea is that of OpenOA's gap analysis for wind plants (Perr-Sauer et al.,
doi:10.21105/joss.02171).
"""

import numpy as np

from pipeline.economics.cashflow import ratio
from pipeline.physics.sums import Array
from pipeline.quality.series import calendar_month
from pipeline.ranking.plant.metering import Metering
from pipeline.ranking.plant.promise import Promise

Figures = dict[str, Array]


def daily_figures(metering: Metering, promise: Promise) -> Figures:
    """Returns the sums of each local day, as columns of `plant_months`."""
    conditions, is_down = metering.conditions, metering.is_down
    gap_kw = metering.metered_kw - metering.expected_kw
    by_step: Figures = {
        "compared_hours": np.ones(len(gap_kw)),
        "stopped_hours": is_down.astype(float),
        "expected_kwh": metering.expected_kw,
        "metered_kwh": metering.metered_kw,
        "downtime_gap_kwh": gap_kw * is_down,
        "efficiency_gap_kwh": gap_kw * ~is_down,
        "expected_revenue": metering.expected_earnings,
        "metered_revenue": metering.metered_earnings,
    }
    days = {name: conditions.by_day(values * metering.hours) for name, values in by_step.items()}
    months = calendar_month(conditions.days)
    promised_kwh = promise.kw[months] * days["compared_hours"]
    revenue = promise.revenue_per_hour[months] * days["compared_hours"]
    # A promise with no earlier log is valued at the mean price that the plant has met since.
    price = ratio(days["expected_revenue"].sum(), days["expected_kwh"].sum())
    return days | {
        "promised_kwh": promised_kwh,
        "water_gap_kwh": days["expected_kwh"] - promised_kwh,
        "promised_revenue": np.where(np.isnan(revenue), promised_kwh * price, revenue),
    }


def monthly_figures(days: np.ndarray, daily: Figures) -> tuple[np.ndarray, Figures]:
    """Returns the local months that the days touch, and the sums of each."""
    months, firsts = np.unique(days.astype("datetime64[M]"), return_index=True)
    return months, {name: np.add.reduceat(values, firsts) for name, values in daily.items()}
