"""The signal `power`. The power is synthetic: 60% of what the synthetic valve's water holds."""

import re

import numpy as np
import polars as pl
import pytest

from tests.pipeline.quality.cases import FLOW, LOG, NOISE, ROW, change
from tests.pipeline.quality.plants import KW, PLANT, checked, hours_of
from tests.support import put, read

PAT = pl.col("PAT")
RUNNING = LOG.with_columns(PAT=KW)
STOPPED = change(PAT, 500, 1199, 0.0, RUNNING)
KWH = STOPPED["PAT"].sum() / 4
TOTAL = (PAT / 4).cum_sum().shift(fill_value=0)
RATE = 'power = { tag = "PAT", unit = "kW" }\n'
REGISTER = 'power = { tag = "PAT", unit = "kWh", kind = "total" }\n'


def kwh(result):
    return float((result.power.kw * result.power.hours).sum())


def stopped_hours(result):
    return result.power.hours[result.power.kw == 0].sum()


@pytest.mark.parametrize(
    ("site", "name", "value"),
    [
        (RATE, "PAT", PAT),
        ('power = { unit = "W" }', "Power", PAT * 1000),
        (PLANT, "Power [MW]", PAT / 1000),
        (PLANT, "Energy [kWh]", TOTAL + 500),
        (PLANT, "energy_wh", PAT * 250),
        (PLANT, "Generation (kWh/15min)", PAT / 4),
        (REGISTER, "PAT", (TOTAL + 9500) % 10_000),
        (REGISTER.replace(" }", ", factor = -1 }"), "PAT", 90_000 - TOTAL),
        (REGISTER.replace("kWh", "MWh"), "PAT", TOTAL / 1000),
    ],
)
def test_each_form_gives_the_energy_and_the_stop(tmp_path, site, name, value):
    result = checked(tmp_path, site, STOPPED.with_columns(value.alias("PAT")).rename({"PAT": name}))
    assert kwh(result) == pytest.approx(KWH, rel=0.002)
    assert stopped_hours(result) == 175


def test_a_coarse_register_runs_between_its_counts_and_still_shows_a_short_stop(tmp_path):
    small = change(PAT, 500, 547, 0.0, LOG.with_columns(PAT=1.3 + 0.1 * NOISE))
    result = checked(tmp_path, REGISTER, small.with_columns(PAT=TOTAL.floor()))
    assert kwh(result) == pytest.approx(small["PAT"].sum() / 4, abs=1.5)
    assert stopped_hours(result) == pytest.approx(12, abs=1.5)


@pytest.mark.parametrize("last", [1199, 1919], ids=["restarts", "to the end"])
def test_a_zero_holds_where_only_changes_are_logged(tmp_path, last):
    log = change(PAT, 501, last, None, change(PAT, 500, 500, 0.0, RUNNING))
    assert stopped_hours(checked(tmp_path, RATE, log)) == (last - 499) / 4


def test_no_reading_is_a_gap_and_never_counts_against_the_log(tmp_path):
    log = change(PAT, 0, 299, None, change(PAT, 1000, 1919, None, STOPPED))
    log = change(PAT, 400, 407, -9999, log)
    ruling = '[[sites.prv.periods]]\nstart = 2020-01-01\nend = 2020-01-02\nsignal = "power"\n'
    result, plain = checked(tmp_path, f'{RATE}{ruling}action = "keep"', log), checked(tmp_path, "")
    assert (result.power.hours.sum(), stopped_hours(result)) == (173, 125)
    assert result.row == plain.row
    np.testing.assert_equal(vars(result.series), vars(plain.series))
    assert "touches no reading of power" in result.warnings[-1]


@pytest.mark.parametrize(
    ("value", "last", "expected"),
    [
        (PAT.max() * 4, 301, {"spike": 0.5}),
        (PAT.get(300), 399, {"stuck_sensor": 25}),
        (PAT.max(), 399, {"stuck_sensor": 25}),
        (-0.05, 399, {"standby_draw": 25}),
        (-PAT, 399, {"reversed_meter": 25}),
        (PAT * 10, 499, {}),
        (1e9, 301, {"impossible_value": 0.5}),
    ],
    ids=["spike", "frozen", "frozen at its top", "standby", "motor", "wrong factor", "impossible"],
)
def test_a_fault_is_found(tmp_path, value, last, expected):
    result = checked(tmp_path, RATE, change(PAT, 300, last, value, RUNNING))
    assert hours_of(result, "power") == expected
    assert result.power.kw.min() >= 0


@pytest.mark.parametrize(
    "value", [PAT.clip(0, PAT.quantile(0.3)), PAT.min()], ids=["export limit", "fixed duty"]
)
def test_a_plant_that_is_steady_by_nature_is_not_frozen(tmp_path, value):
    assert hours_of(checked(tmp_path, RATE, RUNNING.with_columns(PAT=value)), "power") == {}


@pytest.mark.parametrize(("site", "value"), [(RATE, -PAT), (REGISTER, 90_000 - TOTAL)])
def test_a_reversed_meter_is_named_with_its_cure(tmp_path, site, value):
    log = STOPPED.with_columns(PAT=value)
    result = checked(tmp_path, site, log)
    assert result.power is None
    cure = re.search(r"factor = -1", result.warnings[-1])[0]
    cured = checked(tmp_path, site.replace(" }", f", {cure} }}"), log)
    assert kwh(cured) == pytest.approx(KWH, rel=0.002)


@pytest.mark.parametrize(("site", "value"), [(RATE, TOTAL), (REGISTER, PAT / 4)])
def test_the_wrong_kind_is_named_with_its_cure(tmp_path, site, value):
    log = STOPPED.with_columns(PAT=value)
    result = checked(tmp_path, site, log)
    assert result.power is None
    cure = re.search(r"power = \{.*?\}", result.warnings[-1])[0]
    assert kwh(checked(tmp_path, cure, log)) == pytest.approx(KWH, rel=0.002)


def test_a_name_alone_is_not_enough_without_a_plant_and_a_pump_is_none(tmp_path):
    assert checked(tmp_path, "", RUNNING.rename({"PAT": "Power [kW]"})).power is None
    assert checked(tmp_path, PLANT, RUNNING.rename({"PAT": "Pump power [kW]"})).power is None


def test_a_file_of_nothing_but_power_feeds_its_site(tmp_path):
    power = STOPPED.select("timestamp", PAT.alias("Power [kW]"))
    result = checked(tmp_path, PLANT, {"prv.csv": LOG, "prv_power.csv": power})
    assert kwh(result) == pytest.approx(KWH)


def test_two_columns_of_power_cost_the_file_nothing_and_the_cure_adds_them(tmp_path):
    log = STOPPED.select(pl.exclude("PAT"), power_1_kw=PAT * 0.25, power_2_kw=PAT * 0.75)
    logs = read(put(tmp_path / "prv.csv", log), sites={"prv": {"power": {"unit": "kW"}}})
    assert logs.series["prv"].valid_hours.sum() == 480
    cure = re.search(r"power = \[.*?\]", str(logs.warnings))[0]
    assert kwh(checked(tmp_path, cure, log)) == pytest.approx(KWH)


def test_a_ruling_scales_it_and_one_on_the_flow_leaves_it_alone(tmp_path):
    entry = "[[sites.prv.periods]]\nstart = 2025-01-27\nend = 2025-01-28\n"
    rulings = f'{entry}signal = "power"\naction = "scale"\nfactor = 0.001\n'
    rulings += f'{entry}signal = "flow"\naction = "exclude"\n'
    log = STOPPED.with_columns(PAT=pl.when(ROW.is_between(192, 287)).then(PAT * 1e3).otherwise(PAT))
    assert kwh(checked(tmp_path, RATE + rulings, log)) == pytest.approx(KWH)


def test_it_does_not_hide_a_lost_link(tmp_path):
    log = RUNNING
    for column in (FLOW, *map(pl.col, LOG.columns[2:])):
        log = change(column, 100, 195, 0, log)
    assert hours_of(checked(tmp_path, RATE, log), "flow") == {"link_down": 24}


def on_change(log):
    return log.with_columns(PAT=pl.when((PAT.diff() != 0).fill_null(True)).then(PAT))


def test_a_register_that_logs_only_its_changes_still_shows_a_long_stop(tmp_path):
    result = checked(tmp_path, REGISTER, on_change(STOPPED.with_columns(PAT=TOTAL)))
    assert result.power.hours[result.power.kw < 0.05].sum() == pytest.approx(175, abs=0.5)
    assert kwh(result) == pytest.approx(KWH, rel=0.002)


def test_a_register_that_counts_on_through_a_silence_leaves_a_gap(tmp_path):
    result = checked(
        tmp_path, REGISTER, change(PAT, 500, 699, None, RUNNING.with_columns(PAT=TOTAL))
    )
    assert result.power.hours.sum() == pytest.approx(430, abs=0.5)


def test_an_export_limit_holds_where_only_changes_are_logged(tmp_path):
    log = RUNNING.with_columns(PAT.clip(0, PAT.quantile(0.6)))
    assert kwh(checked(tmp_path, RATE, on_change(log))) == pytest.approx(log["PAT"].sum() / 4, 0.01)


def test_a_ruling_keeps_a_power_that_looks_frozen(tmp_path):
    entry = '[[sites.prv.periods]]\nstart = 2025-01-01\nend = 2026-01-01\naction = "keep"\n'
    result = checked(tmp_path, RATE + entry, change(PAT, 300, 399, PAT.get(300), RUNNING))
    assert result.power.hours.sum() == 480


def test_a_zero_does_not_hold_if_the_log_is_said_to_be_periodic(tmp_path):
    log = change(PAT, 501, 1199, None, STOPPED)
    assert stopped_hours(checked(tmp_path, f'{RATE}[[sources]]\nlogging = "periodic"', log)) == 0.25


def test_a_bare_name_in_another_valves_file_is_not_the_plants_power(tmp_path):
    files = {"prv.csv": LOG, "booster.csv": RUNNING.rename({"PAT": "Power"})}
    assert checked(tmp_path, RATE.replace("PAT", "Power"), files).power is None
