"""Pumps, unsigned registers, late meters and slow polls, each beside what merely looks like it."""

import tomllib

import numpy as np
import polars as pl
import pytest

from tests.pipeline.quality.cases import (
    FLOW,
    INLET,
    LOG,
    NO_FRICTION,
    NOISE,
    ROW,
    STAMP,
    aligned,
    change,
    findings_of,
    otherwise,
)
from tests.support import DATA, read

CASES = {
    # The valid hours and available kWh of the clean readings that each case was made from.
    "pump_plateau_deadband": (96, 621.9),
    "pump_slow_drawdown": (96, 617.3),
    "unsigned_reverse_flow": (42, 420.6),
    "total_refreshed_daily": (96, 922.5),
    "volume_catch_up": (90, 831.0),
    "poll_slower_than_stamp": (12, 104.6),
}
RUNNING = (ROW % 96).is_between(24, 83)
THIRD_RUN = (2 * 96 + 30, 2 * 96 + 77)
TRUE_FLOW = LOG["flow_l_s"].to_numpy()


@pytest.mark.parametrize("case", CASES)
def test_a_case_gives_its_figures(case):
    (series,) = read(DATA / "cases" / "readings" / f"{case}.csv").series.values()
    kwh = 9.81e-3 * (series.flow_l_s * series.head_drop_m * series.valid_hours).sum()
    assert (series.valid_hours.sum(), kwh) == pytest.approx(CASES[case], 0.01)


def pump(base=0, sag=4):
    """Returns 480 hours in which a pump adds 32 L/s to the base flow for 15 hours a day."""
    return LOG.with_columns(
        flow_l_s=(base + RUNNING * 32 + NOISE * 0.4 * (RUNNING | (base > 0))).round(2),
        upstream_head_m=(72 - RUNNING * sag + NOISE.reverse() * 0.4).round(2),
    )


@pytest.mark.parametrize("slope", [0, 0.03], ids=["flat", "sinking"])
@pytest.mark.parametrize(("base", "sag"), [(0, 4), (0, 0), (10, 4), (10, 0)])
@pytest.mark.parametrize("column", [FLOW, INLET], ids=["flow", "inlet"])
def test_a_quiet_signal_in_a_pumps_run_is_kept(tmp_path, column, base, sag, slope):
    first, last = THIRD_RUN
    quiet = column.get(first) - slope * (ROW - first)
    series, findings = aligned(tmp_path, change(column, first, last, quiet, pump(base, sag)))
    assert series.valid_hours.sum() == 480
    assert {action for _, _, action, _ in findings} == {"kept"}


def test_a_flow_that_holds_while_the_inlet_shows_the_pumps_stop_is_left_out(tmp_path):
    _, findings = aligned(tmp_path, change(FLOW, THIRD_RUN[0], THIRD_RUN[1] + 60, 32.0, pump()))
    assert [finding[:3] for finding in findings] == [("flow", "stuck_sensor", "excluded")]


def unsigned(log, top, hours):
    """Returns the log with a slight reverse flow, logged without its sign, in every night."""
    night = 4 * hours > ROW % 96
    return log.with_columns(
        flow_l_s=pl.when(night).then(top - 1 + NOISE).otherwise(FLOW).round(2),
        upstream_head_m=pl.when(night).then(INLET.max() + NOISE * 0.2).otherwise(INLET),
    )


@pytest.mark.parametrize("hours", [0.5, 3, 9])
@pytest.mark.parametrize(
    ("log", "top"),
    [(LOG, 655.36), (LOG, 1820.4), (NO_FRICTION, 655.36), (LOG.select(STAMP, FLOW, INLET), 655.36)],
    ids=["16 bits", "converted", "no friction", "flow only"],
)
def test_a_reverse_flow_without_its_sign_is_left_out(tmp_path, log, top, hours):
    faulty = unsigned(log, top, hours)
    series, findings = aligned(tmp_path, faulty if log.width > 3 else faulty.select(STAMP, FLOW))
    assert series.valid_hours.sum() == 480 - 20 * hours
    assert {finding[:3] for finding in findings} == {("flow", "overrange", "excluded")}


@pytest.mark.parametrize("move_m", [-15, 15], ids=["sag", "booster"])
def test_a_high_flow_that_the_inlet_answers_is_real(tmp_path, move_m):
    log = unsigned(LOG, 655.36, 3).with_columns(INLET + (ROW % 96 < 12) * move_m)
    assert aligned(tmp_path, log)[0].valid_hours.sum() == 480


@pytest.mark.parametrize(("times_busy", "days"), [(3.5, 2), (8, 2), (3.5, 20), (5, 20), (12, 20)])
def test_a_tank_fill_whose_inlet_a_booster_holds_is_kept_in_doubt(tmp_path, times_busy, days):
    filling = (ROW % 96 < 12) & (days > ROW // 96)
    fill = times_busy * LOG["flow_l_s"].quantile(0.95) * (1 + NOISE / 50)
    log = unsigned(LOG, 0, 3).with_columns(
        flow_l_s=pl.when(filling).then(fill).otherwise(LOG["flow_l_s"]).round(2),
        upstream_head_m=pl.when(filling).then(INLET).otherwise(LOG["upstream_head_m"]),
    )
    series, findings = aligned(tmp_path, log)
    assert series.flow_l_s == pytest.approx(log["flow_l_s"].to_numpy())
    assert {finding[:3] for finding in findings} == {("flow", "overrange", "kept")}
    assert otherwise(tmp_path, log) == {"overrange": 480 - 3 * days}


def test_a_register_that_was_rounded_to_fewer_digits_is_left_out(tmp_path):
    log = unsigned(LOG, 655.36, 3).with_columns(FLOW.round(1))
    assert aligned(tmp_path, log)[0].valid_hours.sum() == 420


def metered(volumes, kind, log=LOG):
    """Returns the log with these m3 in each step, as volumes or as a total, and no rate."""
    values = volumes if kind == "volume" else 5000 + np.append(0, np.cumsum(volumes))[:-1]
    name = "Volume (m3)" if kind == "volume" else "Meter reading (m3)"
    return log.drop("flow_l_s").with_columns(pl.Series(name, np.round(values, 2)))


def late(first, count):
    """Returns the true volumes, of which so many are only counted with the next one."""
    volumes = 0.9 * TRUE_FLOW
    volumes[first + count] += volumes[first : first + count].sum()
    volumes[first : first + count] = 0
    return volumes


@pytest.mark.parametrize("kind", ["total", "volume"])
@pytest.mark.parametrize(("first", "count"), [(200, 2), (200, 12), (230, 5), (270, 48), (230, 200)])
def test_a_meter_that_rests_and_catches_up_is_left_out(tmp_path, kind, first, count):
    _, findings = aligned(tmp_path, metered(late(first, count), kind))
    stuck = [finding for finding in findings if finding[1] != "gap"]
    assert stuck == [("flow", "stuck_sensor", "excluded", (count + 1) / 4)]


@pytest.mark.parametrize("kind", ["total", "volume"])
def test_a_valve_that_shuts_and_opens_again_is_real(tmp_path, kind):
    volumes = 0.9 * TRUE_FLOW
    volumes[230:250] = 0
    volumes[250] *= 2  # the main refills
    assert aligned(tmp_path, metered(volumes, kind))[0].valid_hours.sum() >= 479.75


@pytest.mark.parametrize("kind", ["total", "volume"])
def test_a_ruling_keeps_a_meter_that_catches_up(tmp_path, kind):
    log = metered(late(230, 5), kind)
    (ruling,) = findings_of(tmp_path, log)[1].filter(reason="stuck_sensor")["to_paste"]
    assert aligned(tmp_path, log, **tomllib.loads(ruling))[0].valid_hours.sum() >= 479.75


@pytest.mark.parametrize("kind", ["total", "volume"])
@pytest.mark.parametrize(("hours", "first"), [(6, 0), (12, 17), (24, 0), (24, 40)])
def test_a_meter_that_is_refreshed_seldom_gives_the_mean_flows(tmp_path, kind, hours, first):
    means = TRUE_FLOW.reshape(-1, 4 * hours).mean(axis=1)
    volumes = np.zeros(len(LOG))
    volumes[4 * hours - 1 :: 4 * hours] = 3.6 * hours * means
    series, findings = aligned(tmp_path, metered(volumes, kind)[first:-3])
    expected = means.repeat(4 * hours)[first : -4 * hours]
    assert series.flow_l_s == pytest.approx(expected, abs=0.01)
    assert "slow_refresh" in {finding[1] for finding in findings}


@pytest.mark.parametrize("kind", ["total", "volume"])
def test_a_tank_that_fills_in_one_interval_each_day_is_real(tmp_path, kind):
    filling = ROW % 96 == 30
    log = LOG.with_columns(upstream_head_m=72 - 6 * filling + NOISE * 0.4)
    volumes = log.select(filling * (45 + NOISE)).to_series().to_numpy()
    series, _ = aligned(tmp_path, metered(volumes, kind, log))
    assert series.flow_l_s.max() == pytest.approx(50, 0.02)


def polled(seconds):
    """Returns the log with its readings at these seconds, and stamped to the minute."""
    minutes = pl.Series(seconds // 60).cast(pl.Int64)
    return LOG[: len(seconds)].with_columns(STAMP.first() + pl.duration(minutes=minutes))


@pytest.mark.parametrize("jitter", [0, 2])
@pytest.mark.parametrize("period", [62, 64, 70, 80, 90, 100, 130])
def test_a_poll_that_is_slower_than_its_stamps_misses_nothing(tmp_path, period, jitter):
    waits = period + np.random.default_rng(0).uniform(-jitter, jitter, 1000)
    seconds = np.cumsum(waits)
    seconds[500:] += 3600
    series, _ = aligned(tmp_path, polled(seconds))
    assert series.valid_hours.sum() == pytest.approx(waits.sum() / 3600, 0.005)


def test_minutes_that_are_missing_at_random_are_gaps(tmp_path):
    minutes = np.flatnonzero(np.random.default_rng(0).random(1000) > 0.06)
    series, _ = aligned(tmp_path, polled(60 * minutes))
    assert series.valid_hours.sum() == pytest.approx(len(minutes) / 60)


def test_periodic_logging_takes_a_meters_daily_leap_as_real(tmp_path):
    volumes = 45.0 * (np.arange(len(LOG)) % 96 == 30)
    volumes[30::96] += np.arange(20) / 100
    log = metered(volumes, "total")
    assert 'logging = "periodic"' in findings_of(tmp_path, log)[1]["detail"].str.join().item()
    series, _ = aligned(tmp_path, log, sources=[{"logging": "periodic"}])
    assert series.flow_l_s.max() == pytest.approx(50, 0.01)


def test_a_tanks_filling_is_real_even_if_the_inlet_sags_only_a_little(tmp_path):
    filling = ROW % 48 < 2
    log = LOG.with_columns(FLOW + filling * 5 * FLOW.max(), INLET - filling * 2)
    assert aligned(tmp_path, log)[0].valid_hours.sum() == 480
