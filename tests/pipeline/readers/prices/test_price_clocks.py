"""In all these synthetic tables, an hour costs 50 EUR/MWh plus the UTC hour at which it starts."""

from datetime import UTC, datetime, timedelta

import pytest

from pipeline.readers.prices.price_files import load_price_files
from schemas.errors import UsageError
from schemas.settings_validation import validate_settings
from schemas.zones import zone_rules
from tests.support import DATA, put

HOUR = timedelta(hours=1)


def read(path, timezone):
    settings = validate_settings({"timezone": timezone, "economics": {"price_file": path.name}})
    return load_price_files(settings, path.parent)[path.name]


def assert_hours(table, first, count):
    starts = [first + hour * HOUR for hour in range(count)]
    assert table.start_ms.tolist() == [start.timestamp() * 1000 for start in starts]
    assert set(table.end_ms - table.start_ms) == {3_600_000}
    assert table.price_per_mwh == pytest.approx([50 + start.hour for start in starts])
    assert table.warnings == ()


@pytest.mark.parametrize(
    "path", sorted((DATA / "cases" / "prices").iterdir()), ids=lambda p: p.stem
)
def test_a_case_gives_its_prices(path):
    assert_hours(read(path, "Europe/Berlin"), datetime(2025, 5, 12, 22, tzinfo=UTC), 72)


LAYOUTS = {
    "Datum;von;Zeitzone von;bis;Zeitzone bis": "{0:%d.%m.%Y;%H:%M;%Z};{1:%H:%M;%Z}",
    "Start;End;Time zone": "{0:%Y-%m-%d %H:%M};{1:%Y-%m-%d %H:%M};{0:%Z}",
    "Time;UTC offset": "{0:%Y-%m-%d %H:%M;%z}",
    "Time;tz": "{0:%Y-%m-%d %H:%M};Europe/Berlin",
    "Time;Timezone": "{0:%Y-%m-%d %H:%M};CET",
    "Date;Hour;Zone": "{0:%Y-%m-%d};{2};{0:%Z}",
    "Year;Month;Day;Hour;Time zone": "{0:%Y;%m;%d};{2};CET/CEST",
    "Year;Month;Day;Period;Time zone": "{0:%Y;%m;%d};{2};Europe/Berlin",
    "Year;Month;Day;Hour;tz": "{0:%Y;%m;%d;%H;%Z}",
}


@pytest.mark.parametrize("header", LAYOUTS)
@pytest.mark.parametrize(
    ("first", "count"),
    [(datetime(2025, 3, 28, 23, tzinfo=UTC), 71), (datetime(2025, 10, 24, 22, tzinfo=UTC), 73)],
)
def test_a_column_of_zones_counts_through_both_clock_changes(tmp_path, header, first, count):
    rows, days = [f"{header};Price [EUR/MWh]"], []
    for start in (first + hour * HOUR for hour in range(count)):
        local = [time.astimezone(zone_rules("Europe/Berlin")) for time in (start, start + HOUR)]
        days.append(local[0].date())
        rows.append(f"{LAYOUTS[header].format(*local, days.count(days[-1]))};{50 + start.hour}")
    table = read(put(tmp_path / "p.csv", "\n".join(rows)), "Asia/Tokyo")
    assert_hours(table, first, count)
    assert table.states_its_clock


def test_an_unknown_zone_is_refused_with_a_cure(tmp_path):
    text = "Time,Time zone,EUR/MWh\n2025-05-13 02:00,Rom,50\n2025-05-13 03:00,Rom,51\n"
    with pytest.raises(UsageError, match=r"line 2: 'Rom'.*like Europe/Rome"):
        read(put(tmp_path / "p.csv", text), "UTC")
    table = read(put(tmp_path / "p.csv", text.replace("Rom", "Europe/Rome")), "UTC")
    assert_hours(table, datetime(2025, 5, 13, tzinfo=UTC), 2)


def test_inferred_afternoons_draw_a_warning_until_the_times_have_am_or_pm(tmp_path):
    first = datetime(2025, 5, 13, tzinfo=UTC)

    def table(layout):
        starts = (first + hour * HOUR for hour in range(72))
        rows = [f"{start.strftime(layout)},{50 + start.hour}" for start in starts]
        return read(put(tmp_path / "p.csv", "\n".join(["Time,Price (EUR/MWh)", *rows])), "UTC")

    assert "with AM or PM beside every time" in " ".join(table("%F %I:%M").warnings)
    assert_hours(table("%F %I:%M %p"), first, 72)
