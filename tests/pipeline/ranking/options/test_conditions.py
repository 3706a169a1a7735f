"""How much each month of a synthetic series counts, by hand."""

import numpy as np
import pytest

from pipeline.physics import kernel
from pipeline.quality.series import Series
from pipeline.ranking.options.conditions import Conditions


def conditions_of(*days):
    """One step a day, given as its date, hours and flow in L/s, all at 10 m."""
    dates, hours, flow = (np.array(column) for column in zip(*days, strict=True))
    times, head = dates.astype("datetime64[ms]").astype(np.int64), np.full(len(days), 10.0)
    return Conditions(Series(times, times, hours * 1.0, flow * 1.0, head, 0 * head, head))


def test_a_day_that_comes_twice_counts_once_and_the_rest_in_full():
    conditions = conditions_of(
        ("2021-01-31", 24, 10), ("2021-02-01", 6, 50), ("2022-01-31", 24, 30)
    )
    assert conditions.year.month_weights.tolist() == [0.5] + [1] * 11
    assert conditions.year_steps[kernel.STEP_HOURS].tolist() == [12, 6, 12]
    mean_flow = (24 * (10 + 30) / 2 + 6 * 50) / 30
    assert conditions.annual_available_kwh == pytest.approx(9.81e-3 * 10 * mean_flow * 8766)
    assert conditions.available_kwh == pytest.approx(9.81e-3 * 10 * (24 * 40 + 6 * 50))


def test_other_days_of_the_same_month_and_a_day_of_25_hours_count_in_full():
    conditions = conditions_of(("2021-10-31", 25, 1), ("2021-12-31", 24, 1), ("2022-10-01", 24, 1))
    assert (conditions.year.month_weights.tolist(), conditions.year.hours) == ([1] * 12, 73)


def test_a_shut_valve_s_steps_are_in_no_cell():
    cells = conditions_of(("2021-01-01", 24, 0), ("2021-01-02", 6, 50)).histograms.cells(4)
    assert cells[[kernel.FLOW, kernel.STEP_HOURS]].tolist() == [[50], [6]]


def test_a_leap_year_covers_no_more_than_the_year():
    days = np.arange("2024-01-01", "2025-01-01", dtype="datetime64[D]")
    year = conditions_of(*((day, 24, 1) for day in days)).year
    assert (year.hours, year.covered) == (366 * 24, 1)
