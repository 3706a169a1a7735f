"""A sensor that is dead at an end of the log. The log has 10 days from 25 January 2025."""

import polars as pl
import pytest

from pipeline.ranking.loose_files import read_files
from schemas.settings_validation import validate_settings
from tests.support import put, synthetic

LOG = synthetic(10)
HOUR = pl.int_range(pl.len()) / 4
SINCE = "has given no good reading since 2025-01-31 00:00"
FROM_START = "gave no good reading from 2025-01-25 00:00 to 2025-01-29 00:00"
RULING = {"start": "2025-01-31 00:00", "end": "2025-02-05 00:00", "action": "exclude"}


def site_row(tmp_path, column, when, value, **settings):
    log = LOG.with_columns(pl.when(when).then(value).otherwise(column).alias(column))
    files = read_files([put(tmp_path / "a.csv", log)], validate_settings(settings), tmp_path)
    return files.surveys()[0].row


@pytest.mark.parametrize(
    ("column", "when", "value", "coverage", "warning"),
    [
        ("flow_l_s", HOUR >= 144, 17.5, 0.6, f"its flow meter {SINCE}"),
        ("flow_l_s", HOUR >= 144, None, 0.6, f"its flow meter {SINCE}"),
        ("upstream_head_m", HOUR >= 144, 0.0, 0.6, f"its inlet pressure sensor {SINCE}"),
        ("downstream_head_m", HOUR >= 144, 1e6, 0.6, f"its outlet pressure sensor {SINCE}"),
        ("upstream_head_m", HOUR >= 228, 1e6, 0.95, "no good reading since 2025-02-03 12:00"),
        ("upstream_head_m", HOUR < 96, 0.0, 0.6, f"its inlet pressure sensor {FROM_START}"),
        # A sensor that was installed later has lost nothing.
        ("upstream_head_m", HOUR < 96, None, 1, f"its inlet pressure sensor {FROM_START}"),
    ],
)
def test_a_dead_sensor_is_named_and_its_time_counts(
    tmp_path, column, when, value, coverage, warning
):
    row = site_row(tmp_path, column, when, value)
    assert row["coverage_ratio"] == pytest.approx(coverage, abs=0.005)
    assert warning in row["data_warnings"]
    assert row["data_warnings"].count("no good reading") == 1


@pytest.mark.parametrize(
    ("first_hour", "settings"),
    [
        (228, {}),  # One export ends 12 hours before the others.
        (144, {"period": {"end": "2025-01-30"}}),
        (144, {"sites": {"a": {"periods": [RULING]}}}),
    ],
)
def test_time_outside_the_ranked_log_is_no_loss(tmp_path, first_hour, settings):
    row = site_row(tmp_path, "flow_l_s", first_hour <= HOUR, None, **settings)
    assert row["coverage_ratio"] == pytest.approx(1)
    assert "no good reading" not in row["data_warnings"]


def test_readings_with_a_date_in_the_future_do_not_lengthen_the_log(tmp_path):
    row = site_row(tmp_path, "timestamp", HOUR >= 239, pl.col("timestamp").dt.offset_by("70y"))
    assert row["coverage_ratio"] == pytest.approx(1)
    assert "no good reading" not in row["data_warnings"]


def test_sensors_that_fail_together_are_named_together(tmp_path):
    log = LOG.with_columns(pl.when(HOUR < 144).then(pl.col("^.*_head_m$")).name.keep())
    files = read_files([put(tmp_path / "a.csv", log)], validate_settings({}), tmp_path)
    warning = "its inlet pressure sensor and outlet pressure sensor have given no good reading"
    assert warning in files.surveys()[0].row["data_warnings"]


def test_only_the_loss_within_the_period_counts(tmp_path):
    period = {"start": "2025-01-27", "end": "2025-02-01"}
    row = site_row(tmp_path, "flow_l_s", HOUR >= 144, None, period=period)
    assert row["coverage_ratio"] == pytest.approx(4 / 6)
    assert "from 2025-01-31 00:00 to 2025-02-02 00:00" in row["data_warnings"]
