"""The warning about a valve that counts twice."""

from datetime import timedelta

import numpy as np
import polars as pl
import pytest

from pipeline.ranking.sizing.demand import RESIDENTIAL
from tests.support import as_csv, put, read, synthetic, week


def warnings(folder):
    return [warning for warning in read(folder).warnings if "same flow readings" in warning]


def test_days_from_the_middle_of_a_log_are_found_in_another_layout(tmp_path):
    put(tmp_path / "north" / "week.csv", week())
    put(tmp_path / "latest.csv", as_csv(week()[96 * 2 : 96 * 4], separator=";"))
    [warning] = warnings(tmp_path)
    assert "'latest', 'north' have the same flow readings on 2 days" in warning


@pytest.mark.parametrize(
    "flows", [(0.0, 0.0), (pl.col("flow_l_s"), pl.col("flow_l_s").reverse())], ids=["shut", "other"]
)
def test_shut_valves_and_other_flows_under_the_same_pressures_are_not(tmp_path, flows):
    for site, flow in zip("ab", flows, strict=True):
        put(tmp_path / f"{site}.csv", week().with_columns(flow_l_s=flow))
    assert not warnings(tmp_path)


FLOW = pl.col("flow_l_s")


def copy_of(log, header, factor, decimals, minutes=0):
    copy = log.with_columns(
        (FLOW * factor).round(decimals), pl.col("timestamp") + timedelta(minutes=minutes)
    )
    return copy.rename({"flow_l_s": header})


@pytest.mark.parametrize("valve", ["synthetic_a", "synthetic_tank"])
@pytest.mark.parametrize(
    "form",
    [
        ("Flow [m3/h]", 3.6, 3),
        ("Flow [m3/h]", 3.6, 1),
        ("Flow [m3/h]", 3.6, 0, 120),
        ("Flow [US gpm]", 15.85, 1, -480),
        ("Flow [m3/s]", 0.001, 4),
        ("Flow [L/s]", 1, 2, 60),
        ("Flow [L/s]", 1, 2, 330),
    ],
    ids=str,
)
def test_a_copy_in_another_unit_or_time_zone_is_found(tmp_path, valve, form):
    log = synthetic(30, valve=valve)
    put(tmp_path / "north.csv", log)
    put(tmp_path / "other.csv", synthetic(30, seed=1, valve=valve))
    put(tmp_path / "south.csv", copy_of(log[96 * 10 : 96 * 17], *form))
    [warning] = warnings(tmp_path)
    assert "the sites 'north', 'south' have" in warning


def test_daily_files_and_three_copies_draw_one_warning(tmp_path):
    log = synthetic(14)
    put(tmp_path / "a.csv", log)
    put(tmp_path / "b.csv", copy_of(log, "Flow [L/s]", 1, 1, -60))
    for number, day in enumerate(copy_of(log, "Flow [m3/h]", 3.6, 1, 60).iter_slices(96)):
        put(tmp_path / "c" / f"{number}.csv", day)
    [warning] = warnings(tmp_path)
    assert "the sites 'a', 'b', 'c' have" in warning


def test_an_exact_copy_of_a_steady_flow_is_found(tmp_path):
    for site in "ab":
        put(tmp_path / f"{site}.csv", week().with_columns(flow_l_s=20.0, upstream_head_m=ord(site)))
    assert len(warnings(tmp_path)) == 1


@pytest.mark.parametrize(
    "flow",
    [
        lambda pattern, noise, _: (pattern * (1 + 0.01 * noise)).round(2),
        lambda pattern, noise, _: (pattern + noise).round(),
        lambda _, noise, __: np.abs(0.02 * noise).round(2),
        lambda pattern, _, site: 10.0 * (np.roll(pattern, 4 * site) > 28),
    ],
    ids=["one pattern", "coarse meters", "shut, with noise", "pumps on timers"],
)
def test_similar_valves_are_not(tmp_path, flow):
    log = synthetic(120)
    pattern = np.tile(28 * np.interp(np.arange(96) / 4, range(24), RESIDENTIAL, period=24), 120)
    for site in range(8):
        noise = np.random.default_rng(site).standard_normal(len(log))
        put(tmp_path / f"valve{site}.csv", log.with_columns(flow_l_s=flow(pattern, noise, site)))
    assert not warnings(tmp_path)


def test_the_warning_is_in_both_sites_rows_for_as_long_as_it_holds(workspace):
    def warned():
        query = "SELECT site_id FROM sites WHERE data_warnings LIKE '%same flow readings%'"
        return sorted(workspace.sql(query)["site_id"])

    log = synthetic(365)
    workspace.drop("north.csv", log)
    workspace.drop("other.csv", synthetic(7, seed=1))
    workspace.run()
    assert workspace.one("SELECT trust FROM sites WHERE site_id = 'north'") == "high"
    workspace.drop("south.csv", copy_of(log[: 96 * 7], "Flow [m3/h]", 3.6, 1, 60))
    assert sum("same flow readings" in warning for warning in workspace.run().warnings) == 1
    assert warned() == ["north", "south"]
    assert workspace.one("SELECT trust FROM decisions WHERE site_id = 'north'") == "medium"
    workspace.drop("south.csv", synthetic(8, seed=2))
    assert not any("same flow readings" in warning for warning in workspace.run().warnings)
    assert warned() == []
    workspace.assert_equals_rebuild()
