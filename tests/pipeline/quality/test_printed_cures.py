"""Each test pastes the cure that a refusal of a site's readings prints, and gets the known flow."""

import re
import tomllib

import numpy as np
import polars as pl
import pytest

from tests.support import Workspace, put, read, week

LOG = week(2)
FLOW = LOG["flow_l_s"].to_numpy()
RISING = np.round(10 + 30 * np.linspace(0, 1, len(FLOW)) ** 2, 3)
TOTAL = np.round(np.append(0, np.cumsum(0.9 * FLOW))[:-1], 3)
"""In m3, at the start of each step."""


def with_flow(values, header="flow_l_s"):
    return LOG.with_columns(flow_l_s=pl.Series(values)).rename({"flow_l_s": header})


def refusal(folder, settings=""):
    logs = read(folder, **tomllib.loads(settings))
    assert not logs.series
    return (logs.refused + logs.failed)[0][1]


def flow_of(folder, settings):
    logs = read(folder, **tomllib.loads(settings))
    assert not logs.refused + logs.failed
    return logs.series["prv"].flow_l_s


def printed_ruling(message):
    return message[message.index("[[sites.") :]


def printed_flows(message):
    return [f"[sites.prv]\n{line}" for line in re.findall(r"flow = \{.*?\}", message)]


def put_in_parts(folder, log, count):
    for number, part in enumerate(log.iter_slices(len(log) // count)):
        put(folder / "prv" / f"part{number}.csv", part)


@pytest.mark.parametrize("zone", ["", 'timezone = "Asia/Tokyo"\n'])
@pytest.mark.parametrize("files", [1, 8])
def test_a_ruling_keeps_a_rate_that_only_rises(tmp_path, files, zone):
    put_in_parts(tmp_path, with_flow(RISING), files)
    ruling = printed_ruling(refusal(tmp_path, zone))
    assert flow_of(tmp_path, zone + ruling) == pytest.approx(RISING)
    assert "only ever rises" in refusal(tmp_path, zone + ruling.replace("= 20", "= 19"))
    assert "only ever rises" in refusal(tmp_path, zone + ruling.replace('"flow"', '"upstream"'))


def test_a_ruling_keeps_volumes_that_only_rise(tmp_path):
    put(tmp_path / "prv.csv", with_flow(900 * RISING, "Q"))
    site = '[sites.prv]\nflow = { tag = "Q", unit = "L", kind = "volume" }\n'
    ruling = printed_ruling(refusal(tmp_path, site))
    assert flow_of(tmp_path, site + ruling) == pytest.approx(RISING, abs=0.002)


@pytest.mark.parametrize("files", [1, 8])
def test_a_rate_that_only_rises_is_declared_a_total(tmp_path, files):
    put_in_parts(tmp_path, with_flow(TOTAL, "Flow"), files)
    (cure,) = printed_flows(refusal(tmp_path, '[sites.prv]\nflow = { tag = "Flow", unit = "L/s" }'))
    assert flow_of(tmp_path, cure) == pytest.approx(FLOW[:-1], abs=0.002)


@pytest.mark.slow
def test_a_run_follows_the_ruling_as_it_comes_and_goes(tmp_path):
    workspace = Workspace(tmp_path)
    workspace.drop("prv.csv", with_flow(RISING))
    workspace.drop("other.csv", LOG)
    hours = "SELECT sum(valid_hours) FROM series WHERE site_id = 'prv'"
    workspace.run()
    reason = workspace.one("SELECT reason FROM files WHERE status = 'refused'")
    workspace.configure(printed_ruling(reason))
    workspace.run()
    assert workspace.one(hours) == 48
    workspace.configure("")
    workspace.run()
    assert not workspace.one(hours)


def meter(kind):
    return f'[sites.prv]\nflow = {{ tag = "Q", unit = "m3", kind = "{kind}" }}\n'


@pytest.mark.parametrize(("cure", "per_l_s"), [(0, 0.9), (1, 3.6)], ids=["volume", "rate"])
def test_what_is_no_total_is_declared_as_what_it_is(tmp_path, cure, per_l_s):
    put(tmp_path / "prv.csv", with_flow(per_l_s * FLOW, "Q"))
    cures = printed_flows(refusal(tmp_path, meter("total")))
    assert flow_of(tmp_path, cures[cure]) == pytest.approx(FLOW, abs=0.002)


@pytest.mark.parametrize(("cure", "m3"), [(0, TOTAL), (1, 0.9 * FLOW)], ids=["total", "volume"])
def test_a_few_readings_of_a_meter_are_declared_as_what_they_are(tmp_path, cure, m3):
    put(tmp_path / "prv.csv", with_flow(m3, "Volume (m3)")[:6])
    cures = printed_flows(refusal(tmp_path))
    assert flow_of(tmp_path, cures[cure])[:5] == pytest.approx(FLOW[:5], abs=0.002)


def test_a_longer_hold_lets_rare_readings_of_a_total_count(tmp_path):
    put(tmp_path / "prv" / "meter.csv", with_flow(TOTAL, "Q").select("timestamp", "Q")[::120])
    put(tmp_path / "prv" / "heads.csv", LOG.drop("flow_l_s"))
    assert "raise max_hold_hours under [quality]" in refusal(tmp_path, meter("total"))
    flow = flow_of(tmp_path, meter("total") + "[quality]\nmax_hold_hours = 30")
    assert flow == pytest.approx([FLOW[:120].mean()] * 120, abs=0.002)


def test_a_constant_stands_in_for_missing_heads(tmp_path):
    put(tmp_path / "prv.csv", LOG.select("timestamp", "flow_l_s"))
    (cure,) = re.findall(r"head_drop = \{.*?\}", refusal(tmp_path))
    assert flow_of(tmp_path, f"[sites.prv]\n{cure}") == pytest.approx(FLOW)


def test_an_elevation_puts_a_pressure_on_the_datum_of_a_level(tmp_path):
    level = (pl.col("upstream_head_m") + 100).alias("Inlet (mAOD)")
    put(tmp_path / "prv.csv", LOG.with_columns(level).drop("upstream_head_m"))
    (cure,) = re.findall(r"downstream = \{.*?\}", refusal(tmp_path))
    logs = read(tmp_path, **tomllib.loads(f"[sites.prv]\n{cure.replace('...', '100')}"))
    drop = LOG["upstream_head_m"] - LOG["downstream_head_m"]
    assert logs.series["prv"].head_drop_m == pytest.approx(drop.to_numpy())
