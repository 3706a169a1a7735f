"""The schedule that `serve` asks for. Prefect's own class works out its times."""

import asyncio
from datetime import UTC, datetime

import pytest
from prefect.server.schemas.schedules import CronSchedule

from flows import deployment
from flows.cli.run_commands import _schedule_zone
from schemas.settings_validation import validate_settings


# 02:00 less the offset, on 15 January and 15 July. Windows' zones as in Unicode's CLDR.
@pytest.mark.parametrize(
    ("timezone", "winter", "summer"),
    [
        (None, "02:00", "02:00"),
        ("Europe/Rome", "01:00", "00:00"),
        ("+01:00", "01:00", "01:00"),
        ("UTC-3", "05:00", "05:00"),
        ("+05:45", "20:15", "20:15"),
        ("GMT Standard Time", "02:00", "01:00"),
        ("w. europe standard time", "01:00", "00:00"),
        ("India Standard Time", "20:30", "20:30"),
        ("Russia Time Zone 3", "22:00", "22:00"),
        ("-03:30", "02:00", "02:00"),  # no named zone keeps it, so UTC, with a warning
    ],
)
def test_two_at_night_in_utc(tmp_path, capsys, timezone, winter, summer):
    zone = _schedule_zone(validate_settings({"timezone": timezone} if timezone else {}).timezone)
    (asked,) = deployment.scheduled(tmp_path, "nightly", "0 2 * * *", zone, None).schedules
    schedule = CronSchedule(**asked.schedule.model_dump())
    for month, expected in ((1, winter), (7, summer)):
        (first,) = asyncio.run(schedule.get_dates(1, datetime(2027, month, 15, 12, tzinfo=UTC)))
        assert f"{first.astimezone(UTC):%H:%M}" == expected
    assert ("read in UTC" in " ".join(capsys.readouterr().err.split())) == (timezone == "-03:30")
