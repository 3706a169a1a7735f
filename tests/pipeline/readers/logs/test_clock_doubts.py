"""Where a file's times can be read in two ways, the run says so and prints a cure for each."""

import re
import tomllib
from datetime import datetime, timedelta

import polars as pl
import pytest

from tests.pipeline.readers.logs.reference import LOG, STAMP, assert_is_the_log, with_times
from tests.support import Workspace, put, read

ROW = pl.int_range(pl.len())
MORNING = LOG[:48]
TWICE = pl.concat([MORNING, MORNING])
ROME = "Europe/Rome"


def cures(key, texts):
    return [tomllib.loads(cure) for cure in re.findall(rf'{key} = "[^"]*"', " ".join(texts))]


REPEATS = {
    "wide": TWICE,
    "newest first": TWICE.reverse(),
    "sorted": TWICE.sort(STAMP),
    "three times": pl.concat([TWICE, MORNING]),
    "in part": TWICE[:70],
    "numbered rows": TWICE.with_columns(Record=ROW),
    "long, with a constant": TWICE.with_columns(Level=1.0).unpivot(
        index="timestamp", variable_name="tag"
    ),
}


@pytest.mark.parametrize("name", REPEATS)
def test_a_repeated_morning_is_no_afternoon(tmp_path, name):
    logs = read(put(tmp_path / "prv.csv", REPEATS[name]))
    assert_is_the_log(logs, log=MORNING)
    assert not cures("time_format", logs.warnings)


def test_a_repeated_morning_on_a_12_hour_clock_is_no_afternoon(tmp_path):
    log = with_times("%F %I:%M", pl.concat([LOG[:144], LOG[96:144]]))
    assert_is_the_log(read(put(tmp_path / "prv.csv", log)), log=LOG[:144])


def test_rounds_of_constant_values_are_no_repeat(tmp_path):
    log = LOG.with_columns(pl.exclude("timestamp").first())
    logs = read(put(tmp_path / "prv.csv", with_times("%F %I:%M", log)))
    assert not logs.refused
    assert cures("time_format", logs.warnings)


@pytest.mark.parametrize("layout", ["%F %I:%M", "%d/%m/%Y %I:%M:%S", "%FT%I:%M:%SZ"])
def test_inferred_afternoons_draw_a_warning_until_the_format_says_12_hours(tmp_path, layout):
    path = put(tmp_path / "prv.csv", with_times(layout))
    twelve_hours, _ = cures("time_format", read(path).warnings)
    cured = read(path, sources=[twelve_hours])
    assert_is_the_log(cured)
    assert not cures("time_format", cured.warnings)


@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_the_printed_format_keeps_a_corrected_morning_in_the_morning(tmp_path, form):
    path = tmp_path / f"prv.{form}"
    log = TWICE.with_columns(pl.when(ROW != 5).then("flow_l_s"))
    getattr(log, f"write_{form}")(path)
    twelve_hours, full_day = cures("time_format", read(path).warnings)
    assert_is_the_log(read(path, sources=[full_day]), log=MORNING)
    assert not cures("time_format", read(path, sources=[twelve_hours]).warnings)


def starting(start):
    return LOG.with_columns(STAMP + (start - LOG["timestamp"][0]))


def on_clock(zone, cell, log=LOG):
    local = STAMP.dt.replace_time_zone("UTC").dt.convert_time_zone(zone).dt.replace_time_zone(None)
    return log.with_columns(local, TZ=pl.lit(cell))


@pytest.mark.parametrize(
    ("cell", "timezone", "fixed"),
    [
        ("CET", ROME, "Etc/GMT-1"),
        ("60", ROME, "Etc/GMT-1"),
        ("GMT", "Europe/Dublin", "UTC"),
        ("CST", "America/Chicago", "Etc/GMT+6"),
    ],
)
def test_standard_time_in_summer_draws_a_warning_with_both_cures(tmp_path, cell, timezone, fixed):
    path = put(tmp_path / "prv.csv", on_clock(fixed, cell))
    logs = read(path, timezone=timezone)
    assert_is_the_log(logs)
    for zone, cure in zip((fixed, timezone), cures("timezone", logs.warnings), strict=True):
        cured = read(put(path, on_clock(zone, cell)), timezone=timezone, sources=[cure])
        assert_is_the_log(cured)
        assert not cures("timezone", cured.warnings)


@pytest.mark.slow
def test_the_cure_for_summer_time_moves_readings_that_are_in_the_lake(tmp_path):
    workspace = Workspace(tmp_path, f'regulations = ["hydraulic"]\ntimezone = "{ROME}"')
    put(workspace.drops / "prv.csv", on_clock(ROME, "CET"))
    workspace.run()
    before = workspace.one("SELECT epoch(start_utc) FROM sites")
    with (tmp_path / "patrank.toml").open("a") as settings:
        settings.write(f'\n[[sources]]\ntimezone = "{ROME}"\n')
    workspace.run()
    assert workspace.one("SELECT epoch(start_utc) FROM sites") == before - 3600


CHANGES = [datetime(2025, 3, 29), datetime(2025, 10, 25)]


@pytest.mark.parametrize("start", CHANGES)
def test_rows_that_show_a_clock_change_go_by_timezone(tmp_path, start):
    logs = read(put(tmp_path / "prv.csv", on_clock(ROME, "CET", starting(start))), timezone=ROME)
    assert_is_the_log(logs, log=starting(start))
    assert not cures("timezone", logs.warnings)


@pytest.mark.parametrize("start", CHANGES)
@pytest.mark.parametrize("missing_hours", [0, 3])
def test_a_fixed_clock_or_an_outage_is_no_clock_change(tmp_path, start, missing_hours):
    night = start + timedelta(days=1)
    outage = STAMP.is_between(night, night + timedelta(hours=missing_hours), "left")
    log = starting(start).filter(~outage)
    logs = read(put(tmp_path / "prv.csv", on_clock("Etc/GMT-1", "CET", log)), timezone=ROME)
    assert_is_the_log(logs, log=log)
    assert cures("timezone", logs.warnings)


@pytest.mark.parametrize(
    ("zone", "cell", "timezone", "month"),
    [(ROME, "CET", ROME, 1), (ROME, "CEST", ROME, 7), ("UTC", "UTC", "Europe/London", 7)],
)
def test_a_column_that_does_not_disagree_draws_no_warning(tmp_path, zone, cell, timezone, month):
    log = starting(datetime(2025, month, 13))
    path = put(tmp_path / "prv.csv", on_clock(zone, cell, log))
    for logs in (read(path, timezone=timezone), read(path, sources=[{"timezone": timezone}])):
        assert_is_the_log(logs, log=log)
        assert not cures("timezone", logs.warnings)


SENSORS = {
    "degrees": [f"FT-10{n},45.1,9.2,10{n}" for n in range(3)],
    "many, in order": [f"FT-{n},45.1,9.{10 + n // 4},{100 + n}" for n in range(40)],
    "with letters": [f"FT-{n},45.1 N,9.{10 + n // 4} E,{100 + n}" for n in range(40)],
    "a grid": [f"FT-{n},120145,{101500 + n * 17 % 60},100" for n in range(40)],
}


@pytest.mark.parametrize("name", SENSORS)
def test_coordinates_are_not_offered_a_time_format(tmp_path, name):
    put(
        tmp_path / "sensors.csv", "\n".join(["Sensor,Latitude,Longitude,Elevation", *SENSORS[name]])
    )
    put(tmp_path / "prv.csv", LOG)
    ((_, reason),) = read(tmp_path).refused
    assert not cures("time_format", [reason])
    assert "list it in `ignore`" in reason
