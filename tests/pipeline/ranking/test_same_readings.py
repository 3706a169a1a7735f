"""The warning about a valve that counts twice."""

import polars as pl
import pytest

from tests.support import as_csv, put, read, week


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
