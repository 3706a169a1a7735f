"""A synthetic valve's flow, split between a bypass (FT1) and a turbine's branch (FT2)."""

import numpy as np
import polars as pl
import pytest

from schemas.errors import MissingSignalError, UsageError
from schemas.settings_validation import stored_settings, validate_settings
from tests.pipeline.quality.cases import FLOW, LOG, NOISE, ROW, change
from tests.pipeline.quality.plants import PLANT, STARTED, checked, hours_of
from tests.support import Workspace

FT1, FT2 = pl.col("FT1"), pl.col("FT2")
BOTH = 'flow = [{ tag = "FT1", unit = "L/s" }, { tag = "FT2", unit = "L/s" }]\n'
OLD = 'flow = { tag = "FT1", unit = "L/s" }\n'


def split(turbine=0.8 * FLOW):
    """Returns the log with a turbine's meter that first reports when the plant starts."""
    log = LOG.with_columns(FT2=pl.when(ROW >= STARTED).then(turbine))
    return log.with_columns(FT1=FLOW - FT2.fill_null(0)).drop("flow_l_s")


def test_they_add_up_across_files_units_kinds_and_intervals(tmp_path):
    log = split()
    total = log.select("timestamp", FT2=(FT2 * 0.9).cum_sum().shift().fill_null(0) * 10)
    files = {"prv.csv": log.drop("FT2"), "turbine.csv": total[STARTED::2]}
    site = BOTH.replace('"L/s" }]', '"m3", kind = "total", factor = 0.1 }]')
    result = checked(tmp_path, site + PLANT, files)
    assert result.series.flow_l_s.sum() == pytest.approx(LOG["flow_l_s"][:-2].sum())
    assert hours_of(result, "flow") == {"new_meter": 240, "gap": 0.5}


def test_without_a_plant_the_earlier_sum_is_unknown_and_a_finding_gives_the_cure(tmp_path):
    result = checked(tmp_path, BOTH, split())
    assert result.series.valid_hours.sum() == 240
    assert "give the site its `plant`" in result.findings.filter(reason="new_meter")["detail"][0]
    whole = checked(tmp_path, BOTH + PLANT, split()).series
    np.testing.assert_allclose(whole.flow_l_s, LOG["flow_l_s"])


@pytest.mark.parametrize(
    ("value", "reason"), [(None, "gap"), (-9999, "sentinel"), (FT2.get(1200), "stuck_sensor")]
)
def test_one_meter_alone_is_never_the_sum(tmp_path, value, reason):
    result = checked(tmp_path, BOTH + PLANT, change(FT2, 1200, 1299, value, split()))
    assert hours_of(result, "flow") == {"new_meter": 240, reason: 25}
    assert result.series.valid_hours.sum() == 455


@pytest.mark.parametrize("zero", [0.0, None], ids=["periodic", "on change"])
def test_one_meter_may_rest_at_zero(tmp_path, zero):
    result = checked(tmp_path, BOTH + PLANT, change(FT1, STARTED + 1, 1919, zero, split(FLOW)))
    np.testing.assert_allclose(result.series.flow_l_s, LOG["flow_l_s"])


def test_a_meter_that_no_file_has_is_waited_for(tmp_path):
    with pytest.raises(MissingSignalError, match="no file gives its meter 'FT2'"):
        checked(tmp_path, BOTH, split().drop("FT2"))


def test_the_settings_are_stored_and_a_meter_cannot_count_twice():
    def settings(*meters):
        return validate_settings({"sites": {"prv": {"flow": list(meters)}}})

    stored = stored_settings(settings("FT1", {"tag": "FT2", "factor": 0.1}).model_dump_json())
    assert [meter.factor for meter in stored.site("prv").meters("flow")] == [None, 0.1]
    with pytest.raises(UsageError, match="one meter twice"):
        settings("FT1", "ft1")
    with pytest.raises(UsageError, match=r"flow\[2\].units.*'unit'"):
        settings("FT1", {"tag": "FT2", "units": "L/s"})


def test_runs_that_bring_one_meter_at_a_time_equal_a_rebuild(tmp_path):
    space, log = Workspace(tmp_path, f"[sites.prv]\n{BOTH}"), split()[STARTED:][:384]
    space.drop("prv_1.csv", log.drop("FT2"))
    space.drop("prv_2.csv", log.select("timestamp", FT2)[:200])
    space.run()
    space.drop("prv_2.csv", log.select("timestamp", FT2))
    space.run()
    expected = LOG["flow_l_s"][STARTED:][:384].mean()
    assert space.one("SELECT mean_flow_l_s FROM sites") == pytest.approx(expected)
    space.assert_equals_rebuild()


TURBINES = {
    "a share": FLOW * (1 - 1 / 3.6),
    "up to a limit": FLOW.clip(0, FLOW.quantile(0.6)),
    "nearly all": FLOW - 0.1 - 0.05 * NOISE,
    "all": FLOW,
}


@pytest.mark.parametrize("plant", ["", PLANT], ids=["no plant", "plant"])
@pytest.mark.parametrize("turbine", TURBINES)
def test_a_meter_that_sees_only_the_bypass_is_named_whatever_is_pasted(tmp_path, turbine, plant):
    log = split(TURBINES[turbine])
    result = checked(tmp_path, OLD + plant, log)
    assert "add the turbine's meter to `flow`" in result.row["data_warnings"]
    assert result.otherwise
    for entry in result.findings.filter(signal="flow")["to_paste"].drop_nulls():
        pasted = checked(tmp_path, OLD + plant + entry, log)
        is_right = pasted.series.flow_l_s.mean() == pytest.approx(LOG["flow_l_s"].mean(), rel=0.1)
        assert is_right or "add the turbine's meter" in pasted.row["data_warnings"]
    assert "its flow falls" not in checked(tmp_path, BOTH + PLANT, log).row["data_warnings"]


def test_a_note_says_that_the_fall_is_real(tmp_path):
    entry = '[[sites.prv.periods]]\nstart = 2025-02-04\nend = 2026-01-01\naction = "keep"\n'
    result = checked(tmp_path, f'{OLD}{PLANT}{entry}note = "rezoned"', split())
    assert "its flow falls" not in result.row["data_warnings"]
    assert not result.otherwise


def test_a_new_meter_that_no_file_has_is_named_once_the_plant_has_started(tmp_path):
    log = split().drop("FT2")
    assert "no file gives its meter 'FT2'" in str(checked(tmp_path, BOTH + PLANT, log).warnings)
    assert "FT2" not in str(checked(tmp_path, BOTH + PLANT, log[:STARTED]).warnings)


def test_a_fall_across_a_long_gap_at_the_start_is_still_the_plants(tmp_path):
    later = pl.duration(days=70) * (ROW >= STARTED).cast(pl.Int64)
    log = split().with_columns(pl.col("timestamp") + later)
    result = checked(tmp_path, OLD + PLANT, log)
    assert "about when its plant started" in result.row["data_warnings"]
    assert result.series.valid_hours.sum() == 480


def test_a_meter_that_flows_long_before_the_start_is_not_taken_for_zero(tmp_path):
    result = checked(tmp_path, BOTH + PLANT.replace("2025-02", "2025-06"), split())
    assert result.series.valid_hours.sum() == 240


def test_a_ruling_keeps_a_meter_that_looks_frozen(tmp_path):
    entry = '[[sites.prv.periods]]\nstart = 2025-02-04\nend = 2026-01-01\naction = "keep"\n'
    log = change(FT2, 1200, 1299, FT2.get(1200), split())
    assert checked(tmp_path, BOTH + PLANT + entry, log).series.valid_hours.sum() == 480
