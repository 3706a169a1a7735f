"""Each total is the sum of a known flow, which must come back."""

import numpy as np
import polars as pl
import pytest

from pipeline.quality.taut_string import taut_string
from schemas.errors import UsageError
from tests.support import put, read, week

LOG = week(4)
FLOW = LOG["flow_l_s"].to_numpy()
TOTAL = 73_120 + np.append(0, np.cumsum(0.9 * FLOW))
"""In m3, at the start of each step and at the end of the last."""
TIMES = pl.datetime_range(
    LOG["timestamp"][0], LOG["timestamp"].dt.offset_by("15m")[-1], "15m", eager=True
)
ROW = np.arange(len(TOTAL))
HEAD = {"head_drop": {"value": 20, "unit": "m"}}


def meter(values, header="Meter", rows=slice(None)):
    return pl.DataFrame({"time": TIMES[: len(values)], header: np.round(values, 3)})[rows]


def metered(folder, *files, kind="total", unit="m3", **settings):
    for number, log in enumerate(files):
        put(folder / "prv" / f"part{number:02}.csv", log)
    flow = {"tag": "Meter", "unit": unit, "kind": kind}
    return read(folder, sites={"prv": {"flow": flow} | HEAD}, **settings)


def flow_by_step(logs):
    assert not logs.refused + logs.failed
    series, flow = logs.series["prv"], np.full(len(FLOW), np.nan)
    flow[(series.time_utc - LOG["timestamp"].dt.epoch("ms")[0]) // 900_000] = series.flow_l_s
    return flow


def between(first, last):
    return (first <= ROW) & (last >= ROW)


REGISTERS = {
    # the readings, the steps that are lost, and the finding
    "plain": (TOTAL, [], None),
    "three digits": (TOTAL % 1000, [], "meter_rollover"),
    "16 bits of tenths": (TOTAL % 6553.6, [], "meter_rollover"),
    "16 bits with a sign": ((TOTAL + 20_000 + 32_768) % 65_536 - 32_768, [], "meter_rollover"),
    "a new meter from zero": (np.where(ROW > 200, TOTAL - TOTAL[201], TOTAL), [200], "meter_reset"),
    "a used meter": (np.where(ROW > 200, TOTAL - 40_000, TOTAL), [200], "meter_reset"),
    "a meter further on": (np.where(ROW > 200, TOTAL + 9000, TOTAL), [200], "meter_reset"),
    "reset each midnight": (TOTAL - TOTAL[ROW // 96 * 96], [95, 191, 287, 383], "meter_reset"),
    "a zero": (np.where(ROW == 50, 0, TOTAL), [49, 50], "impossible_value"),
    "zeros for hours": (np.where(between(50, 69), 0, TOTAL), range(49, 70), "impossible_value"),
    "zeros at first": (np.where(ROW < 20, 0, TOTAL), range(20), "meter_reset"),
    "zeros at last": (np.where(ROW > 360, 0, TOTAL), range(360, 384), "meter_reset"),
    "a wrong digit": (np.where(ROW == 50, TOTAL + 10_000, TOTAL), [49, 50], "impossible_value"),
    "a sentinel at the end": (np.where(ROW > 380, 999_999, TOTAL), range(380, 384), "sentinel"),
    "stands and catches up": (
        np.where(between(50, 119), TOTAL[49], TOTAL),
        range(49, 120),
        "stuck_sensor",
    ),
}


@pytest.mark.parametrize("files", [1, 5])
@pytest.mark.parametrize("name", REGISTERS)
def test_a_register_gives_the_flow_however_it_is_split_into_files(tmp_path, name, files):
    values, lost, finding = REGISTERS[name]
    logs = metered(tmp_path, *(meter(values, rows=rows) for rows in np.array_split(ROW, files)))
    expected = np.where(np.isin(ROW[:-1], lost), np.nan, FLOW)
    np.testing.assert_allclose(flow_by_step(logs), expected, atol=0.002)
    assert {batch.reason for batch in logs.findings["prv"].groups} == {finding} - {None}


def test_a_short_hole_is_bridged_and_a_long_one_is_a_gap(tmp_path):
    flow = flow_by_step(metered(tmp_path, meter(TOTAL, rows=ROW[(ROW != 10) & ~between(100, 139)])))
    assert flow[9:11] == pytest.approx([FLOW[9:11].mean()] * 2, abs=0.002)
    assert np.flatnonzero(np.isnan(flow)).tolist() == list(range(99, 140))


@pytest.mark.parametrize("times", [1, 5])
def test_water_that_flows_back_is_no_reset(tmp_path, times):
    true = np.where(between(100, 120)[:-1], -times * FLOW, FLOW)
    flow = flow_by_step(metered(tmp_path, meter(5000 + np.append(0, np.cumsum(0.9 * true)))))
    np.testing.assert_allclose(flow, true, atol=0.002)


@pytest.mark.parametrize("kind", ["total", "volume"])
@pytest.mark.parametrize("count", [10, 50, 100])
def test_a_coarse_register_gives_its_volume_and_a_flow_near_the_true_one(tmp_path, count, kind):
    register = TOTAL // count * count
    logs = metered(tmp_path, meter(register if kind == "total" else np.diff(register)), kind=kind)
    flow, differences = flow_by_step(logs), np.diff(register) / 0.9
    assert 0.9 * flow.sum() == pytest.approx(register[-1] - register[0])
    assert np.std(flow - FLOW) < min(0.85 * np.std(differences - FLOW), 0.5 * np.std(FLOW))


def test_a_coarse_register_at_rest_is_a_shut_valve(tmp_path):
    total = np.append(0, np.cumsum(0.9 * FLOW * (ROW[:-1] >= 200))) // 10 * 10
    assert not flow_by_step(metered(tmp_path, meter(total)))[:200].any()


def test_a_total_that_is_brought_up_to_date_hourly_gives_hourly_means(tmp_path):
    flow = flow_by_step(metered(tmp_path, meter(TOTAL[ROW // 4 * 4])))
    np.testing.assert_allclose(flow, FLOW.reshape(-1, 4).mean(axis=1).repeat(4), atol=0.002)


@pytest.mark.parametrize("label", ["start", "end"])
def test_volumes_per_interval(tmp_path, label):
    log = meter(900 * FLOW).with_columns(
        pl.col("time").dt.offset_by("15m" if label == "end" else "0m")
    )
    logs = metered(
        tmp_path, log[:50], log[60:], kind="volume", unit="L", sources=[{"time_label": label}]
    )
    np.testing.assert_allclose(flow_by_step(logs), np.where(between(50, 59)[:-1], np.nan, FLOW))


@pytest.mark.parametrize(
    ("header", "values"),
    [
        ("Totaliser [m³]", TOTAL),
        ("Zählerstand (m3)", TOTAL),
        ("Flow total (US gal)", TOTAL / 0.003785411784),
        ("Volume (m3)", TOTAL),
        ("Volume (m3)", 0.9 * FLOW),
        ("Flow (m3/interval)", 0.9 * FLOW),
        ("consumption_litres", 900 * FLOW),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_volume_in_the_header_needs_no_settings(tmp_path, header, values):
    logs = read(put(tmp_path / "prv.csv", meter(values, header)), sites={"prv": HEAD})
    np.testing.assert_allclose(flow_by_step(logs), FLOW, atol=0.002)


def test_a_rate_wins_over_a_total_which_fills_its_holes(tmp_path):
    put(tmp_path / "prv_flow.csv", LOG[:200].select("timestamp", "flow_l_s"))
    put(tmp_path / "prv_total.csv", meter(2 * TOTAL, "Total (m3)"))
    flow = flow_by_step(read(tmp_path, sites={"prv": HEAD}))
    np.testing.assert_allclose(flow, np.where(ROW[:-1] < 200, FLOW, 2 * FLOW), atol=0.002)
    both = LOG.with_columns(pl.Series("Total (m3)", 2 * TOTAL[:-1]))
    np.testing.assert_allclose(flow_by_step(read(put(tmp_path / "x" / "prv.csv", both))), FLOW)


def test_a_register_read_once_gives_no_flow(tmp_path):
    assert "no two readings" in metered(tmp_path, meter(TOTAL[:1])).failed[0][1]


def test_a_tank_is_no_meter(tmp_path):
    assert read(put(tmp_path / "prv.csv", meter(TOTAL, "Tank volume (m3)"))).refused


@pytest.mark.parametrize("files", [1, 16])
@pytest.mark.parametrize("values", [TOTAL - 73_000, TOTAL % 1000], ids=["plain", "wrapping"])
@pytest.mark.parametrize(("kind", "unit"), [("rate", "m3/h"), ("volume", "m3")])
def test_a_total_mapped_as_something_else_is_refused(tmp_path, kind, unit, values, files):
    parts = (meter(values, rows=rows) for rows in np.array_split(ROW, files))
    logs = metered(tmp_path, *parts, kind=kind, unit=unit)
    assert not logs.series
    assert 'kind = "total"' in (logs.refused + logs.failed)[0][1]


def test_what_is_no_total_is_refused_as_one(tmp_path):
    assert 'kind = "volume"' in metered(tmp_path, meter(0.9 * FLOW)).failed[0][1]
    weekly = metered(tmp_path, meter(TOTAL, rows=ROW[::192]))
    assert "max_hold_hours" in weekly.failed[0][1]


@pytest.mark.parametrize(
    ("site", "cause"),
    [
        ({"flow": {"tag": "Q", "unit": "m3"}}, 'kind = "total"'),
        ({"flow": {"tag": "Q", "unit": "L/s", "kind": "total"}}, "not a unit of volume"),
        ({"upstream": {"tag": "P", "kind": "total"}}, "belongs to a flow"),
    ],
)
def test_kind_and_unit_must_agree(site, cause):
    with pytest.raises(UsageError, match=cause):
        read(sites={"prv": site})


@pytest.mark.parametrize("seed", range(5))
def test_the_string_stays_in_its_corridor_and_bends_only_where_it_touches(seed):
    random = np.random.default_rng(seed)
    x, middle = np.cumsum(random.integers(1, 9, 300)), np.cumsum(random.poisson(0.7, 300)) * 1.0
    slack = np.where(random.random(300) < 0.02, 0.0, 0.5)
    slack[[0, -1]] = 0
    at, heights = taut_string(x, middle, slack)
    assert (np.abs(np.interp(x, x[at], heights) - middle) <= slack + 1e-9).all()
    bends, inner = np.diff(np.diff(heights) / np.diff(x[at])), at[1:-1]
    bent = np.abs(bends) > 1e-12
    # Pulled tight, it bends upwards only under the top, and downwards only over the bottom.
    assert heights[1:-1][bent] == pytest.approx(
        (middle[inner] + np.sign(bends) * slack[inner])[bent]
    )
