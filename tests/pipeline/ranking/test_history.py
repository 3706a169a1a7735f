"""Long logs, whose settled years are checked apart and remembered."""

import shutil
from datetime import date, datetime

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import pipeline
from pipeline.ranking import history
from pipeline.runs import batch_worker
from pipeline.storage.lake.derived_files import SiteFiles
from tests.support import Workspace, assert_same_tables, synthetic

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


def in_one_piece(workspace, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(history, "_seam_ms", lambda *_: None)
        workspace.run(rebuild=True)
    return workspace.tables()


def test_two_windows_give_what_one_gives(site, monkeypatch):
    assert list(site.lake.glob("recalled/*/settled-ranked.*"))
    two, one = site.tables(), in_one_piece(site, monkeypatch)
    assert {"dead_sensor", "dead_meter", "gap"} <= set(one["data_findings"]["reason"])
    for name in (
        "series",
        "data_findings",
        "rankings",
        "daily_energy",
        "monthly_energy",
        "sensitivity",
    ):
        assert_frame_equal(two[name], one[name], rel_tol=1e-9, abs_tol=1e-6)
    for name in ("sites", "decisions"):  # from like steps merged
        words = pl.exclude("summary", "cautions", "pays_probability")
        assert_frame_equal(two[name].select(words), one[name].select(words), rel_tol=0.01)


def test_a_night_opens_nothing_of_the_settled_years(site, monkeypatch):
    opened, read = [], SiteFiles.read_bytes
    monkeypatch.setattr(
        SiteFiles, "read_bytes", lambda self, name: opened.append(name) or read(self, name)
    )
    site.drop("a/night.csv", FAULTY[-48:-24])
    assert site.run().record.months_computed == 1
    assert not [
        name for name in opened if any(f"={old}" in name for old in ("2021", "2022", "2023"))
    ]
    assert site.one("SELECT count(DISTINCT local_date) FROM daily_energy") > 1310
    kept = set(site.derived())
    site.assert_equals_rebuild()
    assert kept == set(site.derived())


def test_a_night_stages_only_the_open_days_and_months(site, monkeypatch):
    staged, stage = {}, batch_worker.stage
    monkeypatch.setattr(
        batch_worker, "stage", lambda lake, own: staged.update(own) or stage(lake, own)
    )
    site.drop("a/night.csv", FAULTY[-48:-24])
    site.run()
    [days], [months] = staged["daily_energy"], staged["monthly_energy"]
    assert days["local_date"][0].as_py() == months["month"][0].as_py() == date(2024, 8, 1)
    assert site.one("SELECT count(DISTINCT month) FROM monthly_energy") == 45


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
def test_a_period_is_the_same_either_way(site, period, monkeypatch):
    site.configure(f"{SETTINGS}[period]\n{period}")
    site.run()
    two = site.tables()
    assert_same_tables(two, in_one_piece(site, monkeypatch), but=["files"])


def test_a_fault_that_only_one_window_can_see_makes_it_one(workspace):
    workspace.configure(SETTINGS)
    dead = during((2023, 3, 1), (2030, 1, 1), "downstream_head_m", 0.3 + INLET % 0.2)
    workspace.drop("a.csv", LOG.with_columns(dead))
    workspace.run()
    assert workspace.one("SELECT max(time_utc) FROM series") < datetime(2023, 3, 1)
