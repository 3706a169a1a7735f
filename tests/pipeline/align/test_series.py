from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest

from tests.support import SIGNALS, put, read, synthetic, week

LOG = synthetic(20, valve="synthetic_b")
ROW, STAMP = pl.int_range(pl.len()), pl.col("timestamp")
FLOW, INLET, OUTLET = map(pl.col, SIGNALS)


def change(column, first, last, value, log=LOG):
    return log.with_columns(
        pl.when(ROW.is_between(first, last))
        .then(value)
        .otherwise(column)
        .alias(column.meta.output_name())
    )


def aligned(tmp_path, log, **settings):
    logs = read(put(tmp_path / "prv.csv", log), **settings)
    assert not logs.refused + logs.failed
    found = pl.DataFrame(logs.findings["prv"].frame("prv", None))
    return logs.series["prv"], found.select("signal", "reason", "action", "hours").rows()


def long(*frames):
    return pl.concat(frame.unpivot(index="timestamp", variable_name="tag") for frame in frames)


PLANTED = {
    "gap": (change(FLOW, 100, 139, None), [("flow", "gap", "excluded", 10)]),
    "sentinel": (change(INLET, 100, 103, -9999), [("upstream", "sentinel", "excluded", 1)]),
    "below vacuum": (
        change(OUTLET, 100, 103, -40),
        [("downstream", "impossible_value", "excluded", 1)],
    ),
    "impossible drop": (
        change(INLET, 100, 111, 900 + ROW),
        [("head_drop", "impossible_value", "excluded", 3)],
    ),
    "flow spike": (change(FLOW, 100, 100, 900), [("flow", "spike", "excluded", 0.25)]),
    "outlet dropout": (change(OUTLET, 100, 100, 0), [("downstream", "spike", "excluded", 0.25)]),
    "frozen meter": (change(FLOW, 100, 139, 27.777), [("flow", "stuck_sensor", "excluded", 10)]),
    "outlet dead": (change(OUTLET, 100, 139, 0), [("downstream", "stuck_sensor", "excluded", 10)]),
    "outlet above inlet": (
        change(INLET, 100, 119, OUTLET - 15),
        [("head_drop", "outlet_above_inlet", "excluded", 5)],
    ),
    "flow turns to m3/h": (
        change(FLOW, 1500, 9999, FLOW * 3.6),
        [("flow", "scale_change", "excluded", 105)],
    ),
    "flow was m3/s": (
        change(FLOW, 0, 499, FLOW / 1000),
        [("flow", "scale_change", "excluded", 125)],
    ),
    "two days in m3/h": (
        change(FLOW, 960, 1151, FLOW * 3.6),
        [("flow", "scale_change", "excluded", 48)],
    ),
    "inlet in bar for days": (
        change(INLET, 700, 1199, INLET / 10.2),
        [("upstream", "scale_change", "excluded", 125)],
    ),
}
REAL = {
    "flat outlet": change(OUTLET, 100, 1500, 35.0),
    "shut valve": change(INLET, 100, 600, 97.0, change(FLOW, 100, 600, 0)),
    "reverse flow": change(INLET, 100, 120, OUTLET - 8, change(FLOW, 100, 120, -FLOW)),
    "fire draw": change(FLOW, 100, 107, FLOW + 150),
    "new set point": change(OUTLET, 900, 9999, OUTLET / 2),
    "quiet weekends": LOG.with_columns(
        FLOW / pl.when(STAMP.dt.weekday() > 5).then(3.6).otherwise(1)
    ),
    "a holiday": change(FLOW, 960, 1151, FLOW / 3.6),
    "demand doubles": change(FLOW, 900, 9999, FLOW * 2),
    "steady": LOG.with_columns(flow_l_s=30.0, upstream_head_m=50.0, downstream_head_m=30.0),
    "coarse inlet": LOG.with_columns((INLET / 20).round() * 20),
    "reference week": week(),
}


@pytest.mark.parametrize("name", PLANTED)
def test_a_planted_fault_is_found_and_nothing_else(tmp_path, name):
    log, expected = PLANTED[name]
    series, findings = aligned(tmp_path, log)
    assert findings == expected
    assert series.valid_hours.sum() == 480 - expected[0][3]


@pytest.mark.parametrize("name", REAL)
def test_what_a_valve_really_does_is_no_fault(tmp_path, name):
    series, findings = aligned(tmp_path, REAL[name])
    assert (findings, len(series)) == ([], REAL[name].height)


def test_thresholds_are_settings(tmp_path):
    assert aligned(tmp_path, PLANTED["frozen meter"][0], quality={"stuck_hours": 12})[1] == []
    series, findings = aligned(
        tmp_path, PLANTED["flow turns to m3/h"][0], quality={"scale_change": "keep"}
    )
    assert (len(series), findings) == (1920, [("flow", "scale_change", "kept", 105)])


def test_conflicting_repeats_are_averaged_and_equal_ones_are_not_news(tmp_path):
    series, findings = aligned(tmp_path, pl.concat([LOG, LOG[:50], LOG[60].with_columns(FLOW + 2)]))
    assert findings == [("flow", "conflicting_repeat", "averaged", 0.25)]
    assert series.flow_l_s[60] == pytest.approx(LOG["flow_l_s"][60] + 1)


def test_finer_data_is_averaged_by_time_and_a_missing_reading_is_not_filled(tmp_path):
    fine = LOG[:90].with_columns(timestamp=datetime(2025, 1, 1) + pl.duration(minutes=5 * ROW))
    series, _ = aligned(tmp_path, fine.filter(ROW != 4))
    flows = fine["flow_l_s"]
    assert series.flow_l_s[:2] == pytest.approx([flows[:3].mean(), (flows[3] + flows[5]) / 2])
    assert series.valid_hours[:3] == pytest.approx([1 / 4, 1 / 6, 1 / 4])


def test_coarser_data_holds_for_its_own_interval_even_if_that_changes(tmp_path):
    mixed = LOG.filter((ROW >= 960) | (ROW % 4 == 0)).filter(~ROW.is_between(50, 59))
    series, findings = aligned(tmp_path, mixed)
    assert series.flow_l_s[:5].tolist() == [LOG["flow_l_s"][0]] * 4 + [LOG["flow_l_s"][4]]
    assert series.valid_hours.sum() == 470
    assert {finding[1:] for finding in findings} == {("gap", "excluded", 10)}


def test_end_labels_move_back_by_their_own_interval(tmp_path):
    hourly = LOG.filter(ROW % 4 == 0)
    series, _ = aligned(
        tmp_path, hourly.with_columns(STAMP + timedelta(hours=1)), sources=[{"time_label": "end"}]
    )
    assert np.array_equal(series.time_utc, LOG["timestamp"].dt.epoch("ms"))


def test_jitter_that_differs_between_signals_changes_nothing(tmp_path):
    rows = long(LOG)
    jitter = pl.Series(np.random.default_rng(0).integers(-20, 21, rows.height))
    series, findings = aligned(tmp_path, rows.with_columns(STAMP + pl.duration(seconds=jitter)))
    assert findings == []
    assert series.flow_l_s.tolist() == LOG["flow_l_s"].to_list()


@pytest.mark.parametrize(
    "outlet",
    [
        OUTLET.round(1),
        OUTLET.round(0),
        pl.when(STAMP.dt.hour().is_between(6, 21)).then(35.0).otherwise(28.0),
    ],
)
def test_on_change_logging_holds_but_not_through_an_outage(tmp_path, outlet):
    full = LOG.with_columns(downstream_head_m=outlet)[:576]
    changes = full.select("timestamp", OUTLET).filter(OUTLET.diff().ne_missing(0) | (ROW == 300))
    rows = long(full.drop("downstream_head_m"), changes)
    series, findings = aligned(
        tmp_path, rows.filter(~STAMP.is_between(full["timestamp"][200], full["timestamp"][299]))
    )
    assert (
        series.downstream_head_m.tolist()
        == full.filter(~ROW.is_between(200, 299))["downstream_head_m"].to_list()
    )
    assert ("downstream", "on_change_logging", "held") in [finding[:3] for finding in findings]


@pytest.mark.parametrize("every", [9999, 224])
def test_an_outlet_that_is_hardly_ever_logged_holds(tmp_path, every):
    full = LOG[:672].with_columns(downstream_head_m=35.0)
    rows = long(full.drop("downstream_head_m"), full[::every].select("timestamp", OUTLET))
    assert aligned(tmp_path, rows)[0].valid_hours.sum() == 168


def test_thin_data_draws_a_warning(tmp_path):
    assert "only 20 days" in read(put(tmp_path / "a.csv", LOG)).warnings[0]
    assert "one season" in read(put(tmp_path / "a.csv", synthetic(100))).warnings[0]
    assert read(put(tmp_path / "a.csv", synthetic(365))).warnings == []
