from datetime import datetime, timedelta

import polars as pl
import pytest

import pipeline
from benchmarks import short_logs
from pipeline.ranking.site_tables import site_tables
from schemas.model_settings import Uncertainty
from tests.support import CATALOGUE, answer_for, needs_real_data

pytestmark = pytest.mark.filterwarnings("ignore")
SUMMER = pl.col("timestamp").dt.month().is_between(5, 9)
CERTAIN = {name: 0 for name in Uncertainty.model_fields if name.endswith("_sd")}


def seasonal(start, days):
    """A synthetic valve that passes 35 L/s from May to September and 5 L/s otherwise, at 20 m."""
    times = pl.datetime_range(start, start + timedelta(days), "1h", closed="left", eager=True)
    frame = times.alias("timestamp").to_frame()
    return frame.with_columns(flow_l_s=pl.when(SUMMER).then(35.0).otherwise(5.0), head_drop_m=20.0)


def yearly(log):
    answer = answer_for(
        log, CATALOGUE, step_minutes=60, quality={"scale_change": "keep"}, uncertainty=CERTAIN
    )
    tables = site_tables(answer, answer.ranking.case.settings)
    moved = pl.DataFrame(tables["sensitivity"]).filter(
        pat_id=answer.decision["pat_id"], regulation=answer.decision["regulation"]
    )
    return {
        "available": tables["sites"]["annual_available_kwh"][0].as_py(),
        "electric": answer.decision["annual_electric_kwh"],
        "drawn": answer.decision["p10_annual_electric_kwh"],
        "more head": moved.filter(change="+1 m")["annual_electric_kwh"][0],
        "more flow": moved.filter(change="+10%")["annual_electric_kwh"][0],
        "covered": answer.decision["year_covered_ratio"],
    }


@pytest.fixture(scope="module")
def one_year():
    return yearly(seasonal(datetime(2021, 1, 1), 365))


def test_one_year_by_hand(one_year):
    assert one_year["available"] == pytest.approx(9.81e-3 * 20 * (35 * 153 + 5 * 212) / 365 * 8766)


@pytest.mark.parametrize(("month", "days"), [(4, 548), (10, 548), (5, 380), (1, 730), (6, 900)])
def test_no_part_of_the_year_counts_twice(one_year, month, days):
    assert yearly(seasonal(datetime(2021, month, 1), days)) == pytest.approx(one_year)


def test_two_summers_and_no_winter_cover_one_summer():
    log = seasonal(datetime(2021, 1, 1), 730).filter(SUMMER)
    assert yearly(log)["covered"] == pytest.approx(153 / 365)
    assert pipeline.evaluate(log, CATALOGUE)["valid_hours"][0] == 2 * 153 * 24


def test_two_years_that_differ_are_averaged(one_year):
    log = seasonal(datetime(2021, 1, 1), 730)
    second = pl.col("timestamp").dt.year() == 2022
    log = log.with_columns(flow_l_s=pl.col("flow_l_s") * (1 + 0.2 * second))
    assert yearly(log)["available"] == pytest.approx(1.1 * one_year["available"])


@needs_real_data
def test_a_fortnight_s_range_holds_the_year_about_eight_times_in_ten():
    spread = Uncertainty().season_sd
    held = [
        short_logs.hits(log, 14, 4, [spread]).ravel() for _, log in list(short_logs.years())[10:]
    ]
    assert 0.7 <= sum(map(sum, held)) / sum(map(len, held)) <= 0.9
