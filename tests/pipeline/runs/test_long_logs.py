"""A log of several years is checked whole, however its readings arrived."""

import shutil
from datetime import datetime

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import pipeline
from tests.support import Workspace, synthetic

pytestmark = pytest.mark.filterwarnings("ignore")
SETTINGS = 'step_minutes = 60\ntimezone = "Europe/Rome"\n'
SETTINGS += '[[sources]]\ntimezone = "UTC"\n[uncertainty]\ndraws = 40\n'
LOG = synthetic(1360, datetime(2021, 1, 1), valve="synthetic_b")[::4]  # to 21 September 2024
TIME, FLOW, INLET = pl.col("timestamp"), pl.col("flow_l_s"), pl.col("upstream_head_m")


def during(first, last, column, value):
    inside = TIME.is_between(datetime(*first), datetime(*last), closed="left")
    return pl.when(inside).then(value).otherwise(pl.col(column)).alias(column)


FAULTY = LOG.with_columns(
    during((2022, 3, 1), (2022, 3, 9), "flow_l_s", 0.0),
    during((2024, 2, 27), (2024, 3, 3), "upstream_head_m", 0.4 + INLET % 0.1),
).filter(~TIME.is_between(datetime(2021, 7, 1), datetime(2021, 8, 9)))


@pytest.fixture(scope="module")
def years(tmp_path_factory):
    workspace = Workspace(tmp_path_factory.mktemp("years"), SETTINGS)
    workspace.drop("a/log.csv", FAULTY[:-48])
    workspace.run()
    return workspace.root


@pytest.fixture
def site(years, tmp_path):
    return Workspace(shutil.copytree(years, tmp_path / "w"), SETTINGS)


def test_a_night_runs_the_kernel_and_writes_for_its_own_month_only(site):
    assert {"dead_sensor", "dead_meter", "gap"} <= set(site.sql("FROM data_findings")["reason"])
    before = site.derived()
    site.drop("a/night.csv", FAULTY[-48:-24])
    assert site.run().record.months_computed == 1
    written = [name for name, at in site.derived().items() if before.get(name) != at]
    assert {name.split("/")[-2] for name in written} == {"year=2024", "month=2024-09"}
    assert site.one("SELECT count(DISTINCT month) FROM monthly_energy") == 45
    site.assert_equals_rebuild()


def test_a_new_meter_s_unit_is_still_found_half_a_year_later(workspace):
    """The valve is shut each winter, and from its fourth spring the meter sends m³/h."""
    workspace.configure(SETTINGS)
    log = synthetic(1400, datetime(2021, 1, 1), valve="synthetic_b")[::4]
    is_open = TIME.dt.month().is_between(4, 10)
    log = log.with_columns(FLOW * is_open * pl.when(TIME.dt.year() == 2024).then(3.6).otherwise(1))
    august = datetime(2024, 8, 20) > TIME
    for name, rows in (("a/august.csv", august), ("a/october.csv", ~august)):
        workspace.drop(name, log.filter(rows))
        workspace.run()
        assert "scale_change" in workspace.sql("FROM data_findings")["reason"], name
        assert workspace.one("SELECT trust FROM sites") != "high"


def test_a_late_correction_a_new_price_and_a_damaged_year_end_as_a_rebuild(site):
    site.drop("a/late.csv", LOG[4000:5000].with_columns(FLOW * 1.1))
    site.run()
    site.configure(SETTINGS + "[economics]\nprice_per_mwh = 40")
    assert site.run().record.months_computed == 0
    for path in [*site.lake.glob("*/site=*/month=2021-03/*"), *site.lake.glob("*/*/*/year=2021/*")]:
        path.write_bytes(b"damaged")
    site.drop("a/night.csv", FAULTY[-48:])
    site.run()
    site.assert_equals_rebuild()
    direct = pipeline.decide(site.drops, settings=site.root / "patrank.toml")
    assert_frame_equal(direct, site.sql("FROM decisions"), check_exact=True)


@pytest.mark.parametrize("period", ["last_months = 12", "start = 2023-06-10", "end = 2022-05-01"])
def test_a_period_changes_the_ranks_and_nothing_that_the_checks_find(site, period):
    whole = site.tables()
    site.configure(f"{SETTINGS}[period]\n{period}")
    site.run()
    part = site.tables()
    assert part["sites"]["valid_hours"].item() < whole["sites"]["valid_hours"].item() / 2
    for name in ("series", "data_findings"):
        assert_frame_equal(part[name], whole[name])
    site.assert_equals_rebuild()


def test_a_sensor_that_has_been_dead_for_over_a_year_is_still_left_out(workspace):
    workspace.configure(SETTINGS)
    dead = during((2023, 3, 1), (2030, 1, 1), "downstream_head_m", 0.3 + INLET % 0.2)
    workspace.drop("a.csv", LOG.with_columns(dead))
    workspace.run()
    assert workspace.one("SELECT max(time_utc) FROM series") < datetime(2023, 3, 1)
