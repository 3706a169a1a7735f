from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest

from tests.pipeline.quality.cases import FLOW, LOG, OUTLET, ROW, STAMP, aligned, long
from tests.support import put, read, synthetic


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
