import zoneinfo
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from pipeline.readers.logs.clock import NEVER, instants, to_local
from schemas.zones import iana_name, zone_name, zone_rules
from tests.pipeline.readers.logs.reference import LOG, STAMP, assert_is_the_log, with_times
from tests.support import put, read

HOUR = 3_600_000


@pytest.mark.parametrize(
    "zone",
    ["America/Vancouver", "Africa/Casablanca", "Australia/Lord_Howe", "Europe/Dublin", "-03:30"],
)
def test_the_clock_is_that_of_pythons_own_arithmetic_on_tzdata(zone):
    rules = zone_rules(zone)
    seconds = np.arange(1_764_547_200, 1_830_297_600, 1800 * 3)  # December 2025 to 2028
    shown = [datetime.fromtimestamp(s, rules).replace(tzinfo=UTC).timestamp() for s in seconds]
    wall = to_local(1000 * seconds, zone)
    assert (wall / 1000).tolist() == shown
    earlier, later = instants(wall, zone)
    assert ((earlier == 1000 * seconds) | (later == 1000 * seconds)).all()


def test_the_lost_and_the_repeated_hour():
    # Rome skipped 02:00 to 03:00 on 30 March 2025, and had it twice on 26 October.
    walls = np.array(["2025-03-30T02:00", "2025-03-30T03:00", "2025-10-26T02:00"], "datetime64[ms]")
    spring, after, autumn = walls = walls.astype(np.int64)
    earlier, later = instants(walls, "Europe/Rome")
    assert earlier.tolist() == [NEVER, after - 2 * HOUR, autumn - 2 * HOUR]
    assert later.tolist() == [NEVER, spring - HOUR, autumn - HOUR]


def test_the_systems_own_zone_files_are_not_used(tmp_path):
    put(tmp_path / "Asia" / "Tokyo", b"not a zone")
    zoneinfo.reset_tzpath([str(tmp_path)])
    try:
        assert zone_rules.__wrapped__("Asia/Tokyo").utcoffset(datetime(2025, 1, 1)).seconds == 32400
    finally:
        zoneinfo.reset_tzpath()


@pytest.mark.parametrize(
    ("text", "minutes"), [("+05:30", 330), ("UTC+5:45", 345), ("-0330", -210), ("GMT-3", -180)]
)
def test_any_fixed_offset_is_a_timezone(tmp_path, text, minutes):
    local = LOG.with_columns(STAMP + timedelta(minutes=minutes))
    logs = read(put(tmp_path / "prv.csv", local), timezone=text)
    assert_is_the_log(logs)
    assert np.array_equal(logs.series["prv"].time_local, local["timestamp"].dt.epoch("ms"))
    if name := iana_name(zone_name(text)):
        for month in (1, 7):
            assert zone_rules(name).utcoffset(datetime(2026, month, 1)) == timedelta(
                minutes=minutes
            )
    assert (name is None) == (text == "-0330")


@pytest.mark.parametrize("text", ["CST", "+15:00", "+05:61", "../etc"])
def test_what_is_no_timezone(text):
    with pytest.raises(ValueError, match="not a time zone"):
        zone_name(text)


@pytest.mark.parametrize(
    ("letters", "timezone", "hours"),
    [
        ("CST", "Asia/Shanghai", 8),
        ("CST", "+08:00", 8),
        ("CST", "America/Chicago", -6),
        ("IST", "Asia/Kolkata", 5.5),
        ("IST", "Europe/Dublin", 1),
        ("PST", "Asia/Manila", 8),
    ],
)
def test_a_zones_letters_mean_what_they_mean_in_the_timezone(tmp_path, letters, timezone, hours):
    local = LOG.with_columns(STAMP + timedelta(hours=hours))
    path = put(tmp_path / "prv.csv", with_times(f"%Y-%m-%d %H:%M {letters}", local))
    assert_is_the_log(read(path, timezone=timezone))


@pytest.mark.parametrize("timezone", [None, "Europe/Rome"])
def test_cst_alone_is_refused(tmp_path, timezone):
    path = put(tmp_path / "prv.csv", with_times("%Y-%m-%d %H:%M CST"))
    assert "line 2: CST in '2025-05-12 00:00 CST'" in read(path, timezone=timezone).refused[0][1]
