"""All tables here are synthetic. Expected instants are worked from the zones' offsets."""

import pickle
import zipfile
from datetime import datetime, timedelta

import numpy as np
import pytest

from pipeline.readers.prices.price_files import load_price_files
from pipeline.readers.prices.price_units import PriceUnit, price_unit
from schemas.errors import UsageError
from schemas.settings_validation import validate_settings
from tests.support import put

OLD = '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|FR"\n'
NEW = (
    '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)",'
    '"Intraday Period (CET/CEST)","Intraday Price (EUR/MWh)"\n'
)


@pytest.fixture
def read(tmp_path):
    def read(text, timezone="Europe/Paris", sites=None, **economics):
        put(tmp_path / "p.csv", text)
        given = {"timezone": timezone, "economics": {"price_file": "p.csv", **economics}}
        return load_price_files(validate_settings(given | {"sites": sites or {}}), tmp_path)[
            "p.csv"
        ]

    return read


def spans(table):
    """Each interval's start in UTC, its minutes and its price."""
    starts = table.start_ms.astype("datetime64[ms]").astype("datetime64[m]").astype(str).tolist()
    minutes = (table.end_ms - table.start_ms) // 60_000
    return list(zip(starts, minutes.tolist(), table.price_per_mwh.round(9).tolist(), strict=True))


def test_entsoe_through_both_clock_changes_and_missing_prices(read):
    rows = [
        ("27.03.2022", 1, "1.5"), ("27.03.2022", 2, ""), ("27.03.2022", 3, "-2"),
        ("27.03.2022", 4, "-"), ("27.03.2022", 5, "N/A"),
        ("30.10.2022", 1, "3"), ("30.10.2022", 2, "4"), ("30.10.2022", 2, "5"),
        ("30.10.2022", 3, "6"),
    ]  # fmt: skip
    text = "".join(f'"{d} {h:02}:00 - {d} {h + 1:02}:00","{p}","EUR"\n' for d, h, p in rows)
    table = read(OLD + text, "Europe/London")
    assert spans(table) == [
        ("2022-03-27T00:00", 60, 1.5), ("2022-03-27T01:00", 60, -2),
        ("2022-10-29T23:00", 60, 3), ("2022-10-30T00:00", 60, 4),
        ("2022-10-30T01:00", 60, 5), ("2022-10-30T02:00", 60, 6),
    ]  # fmt: skip
    assert table.warnings == ()
    assert pickle.loads(pickle.dumps(table)).key == table.key
    assert read(OLD + text.replace('"6"', '"7"')).key != table.key


@pytest.mark.parametrize("labelled", [True, False])
def test_entsoe_by_quarters_with_two_auctions(read, labelled):
    def label(utc):
        summer = utc < datetime(2025, 10, 26, 1)
        wall = utc + timedelta(hours=1 + summer)
        zone = (" (CEST)" if summer else " (CET)") * (labelled and wall.hour == 2)
        return f"{wall:%d/%m/%Y %H:%M:%S}{zone}"

    times = [datetime(2025, 10, 25, 23) + timedelta(minutes=15 * i) for i in range(17)]
    text = "".join(
        f'"{label(times[i])} - {label(times[i + 1])}","AT","Sequence {n}","{i + 50 * n}","",""\n'
        for i in range(16)
        for n in (2, 1)
    )
    table = read(NEW + text)
    assert spans(table) == [(f"{times[i]:%Y-%m-%dT%H:%M}", 15, i + 50) for i in range(16)]
    assert "'Sequence 1' is used" in table.warnings[0]


def day(header, row, hours=range(24)):
    return "\n".join([header, *(row(h) for h in hours)]) + "\n"


def iso(h):
    return f"{datetime(2025, 5, 13) + timedelta(hours=h):%Y-%m-%d %H:%M}"


LAYOUTS = {
    "bare": day("timestamp,price_per_mwh", lambda h: f"{iso(h)},{50 + h}"),
    "newest first": day("Time,EUR/MWh", lambda h: f"{iso(h)},{50 + h}", range(23, -1, -1)),
    "offset": day("time,price_eur_kwh", lambda h: f"{iso(h - 2)}Z,0.0{50 + h}"),
    "utc heading": day("HourUTC,Price (€/MWh)", lambda h: f"{iso(h - 2)},{50 + h}"),
    "fixed clock": day("Time (UTC+1),Price (€/MWh)", lambda h: f"{iso(h - 1)},{50 + h}"),
    "entsoe utc": day(
        "MTU (UTC),Day-ahead Price [EUR/MWh]", lambda h: f"{iso(h - 2)} - {iso(h - 1)},{50 + h}"
    ),
    "cents": day(
        "Datum;von;bis;Preis in ct/kWh",
        lambda h: f"13.05.2025;{h:02}:00;{(h + 1) % 24:02}:00;{5 + h // 10},{h % 10}00",
    ),
    "clock range": day(
        "Date,Hours,Price [EUR/MWh]", lambda h: f"2025-05-13,{h:02} - {h + 1:02},{50 + h}"
    ),
    "hours from 1": day("Data;Ora;PUN €/MWh", lambda h: f"20250513;{h + 1};{50 + h}"),
    "hours from 0": day("Date,Hour,Price €/MWh", lambda h: f"2025-05-13,{h},{50 + h}"),
    "hour ending": day("Hour ending,Price €/MWh", lambda h: f"{iso(h + 1)},{50 + h}"),
    "to 24:00": day("Date,Time,Price €/MWh", lambda h: f"2025-05-13,{h + 1:02}:00,{50 + h}"),
    "start and end": day(
        "start,end,Volume (MWh),Price [EUR/MWh]", lambda h: f"{iso(h)},{iso(h + 1)},9,{50 + h}"
    ),
    "unit row": day("Time,Price\n,EUR/MWh", lambda h: f"{iso(h)},{50 + h}"),
    "unit column": day("Time,Price,Unit", lambda h: f"{iso(h)},{50 + h},EUR/MWh"),
    "unit in title": day("Prices in EUR/MWh\nTime,Price", lambda h: f"{iso(h)},€{50 + h}"),
    "repeated rows": day("Time,EUR/MWh", lambda h: f"{iso(h)},{50 + h}", [*range(24), 3, 4]),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_one_day_in_many_layouts(read, layout):
    table = read(LAYOUTS[layout])
    assert spans(table) == [(iso(h - 2).replace(" ", "T"), 60, 50 + h) for h in range(24)]
    assert table.warnings == ()


def test_settlement_periods_count_from_midnight_on_the_long_day(read):
    text = day("Date,Settlement Period,p/kWh", lambda n: f"2025-10-26,{n + 1},{n + 1}", range(50))
    table = read(text, "Europe/London", currency="GBP")
    assert spans(table)[0] == ("2025-10-25T23:00", 30, 10)
    assert spans(table)[-1] == ("2025-10-26T23:30", 30, 500)


def test_a_hole_is_not_bridged_but_a_change_of_interval_is_followed(read):
    hours = [*range(8), *range(11, 18), *np.arange(18, 21, 0.25).tolist()]
    table = read(day("Time,EUR/MWh", lambda h: f"{iso(h)},50", hours))
    assert [minutes for _, minutes, _ in spans(table)] == [60] * 15 + [15] * 12


def test_monthly_prices_and_lists_of_changes_hold_up_to_the_next(read):
    months = read(day("Date,EUR/MWh", lambda m: f"2025-{m:02}-01,{m}0", range(1, 13)))
    changes = read(day("Time,EUR/MWh", lambda h: f"{iso(h)},{h}", [7, 23, 31, 47, 55, 71]))
    for table in (months, changes):
        assert (table.end_ms[:-1] == table.start_ms[1:]).all()
    assert "unevenly" in changes.warnings[0]


@pytest.mark.parametrize(
    ("header", "between"), [("From,To", ","), ("Date", " - "), ("Date", " to ")]
)
@pytest.mark.parametrize(
    "ends",
    [
        ("2025-01-31", "2025-02-01", "2025-02-28"),  # each range's last day
        ("2025-02-01", "2025-02-02", "2025-03-01"),  # the day on which the next range starts
        ("2025-02-01 00:00", "2025-02-02 00:00", "2025-03-01 00:00"),
    ],
)
def test_a_range_of_dates_covers_its_last_day_once(read, header, between, ends):
    starts = ("2025-01-01", "2025-02-01", "2025-02-02")
    text = day(f"{header},EUR/MWh", lambda n: f"{starts[n]}{between}{ends[n]},{50 + n}", range(3))
    # All of January, 1 February, and the other 27 days of February. Paris is at UTC+1.
    assert spans(read(text)) == [
        ("2024-12-31T23:00", 31 * 1440, 50),
        ("2025-01-31T23:00", 1440, 51),
        ("2025-02-01T23:00", 27 * 1440, 52),
    ]


def test_a_range_that_ends_at_a_time_of_day_gains_no_day(read):
    table = read("From,To,EUR/MWh\n2025-01-01 06:00,2025-01-31 12:00,50\n")
    assert spans(table) == [("2025-01-01T05:00", 30 * 1440 + 360, 50)]


def test_ranges_from_midnight_to_2359_keep_their_starts(read):
    rows = ["2025-01-01 00:00,2025-01-31 23:59,50", "2025-02-01 00:00,2025-02-28 23:59,60"]
    assert spans(read("\n".join(["From,To,EUR/MWh", *rows, ""]))) == [
        ("2024-12-31T23:00", 31 * 1440 - 1, 50),
        ("2025-01-31T23:00", 28 * 1440 - 1, 60),
    ]


def test_the_last_of_a_list_of_daily_prices_holds_for_its_day(read):
    table = read(day("Date,EUR/MWh", lambda d: f"2025-01-{d:02},50", range(1, 8)))
    assert spans(table)[-1] == ("2025-01-06T23:00", 1440, 50)


def test_years_in_one_archive(read, tmp_path):
    with zipfile.ZipFile(tmp_path / "z.zip", "w") as archive:
        archive.writestr("a.csv", LAYOUTS["bare"])
        archive.writestr("b.csv", LAYOUTS["cents"].replace("2025", "2024"))
    assert len(read((tmp_path / "z.zip").read_bytes()).start_ms) == 48


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("Day-ahead Price [EUR/MWh]", PriceUnit(1, "EUR")),
        ("price_per_kwh", PriceUnit(1000, None)),
        ("PricePerMWh", PriceUnit(1, None)),
        ("Unit rate (p/kWh)", PriceUnit(10, "GBP")),
        ("GBp/kWh", PriceUnit(10, "GBP")),
        ("GBP/kWh", PriceUnit(1000, "GBP")),
        ("c€/kWh", PriceUnit(10, "EUR")),
        ("price in cents per kWh", PriceUnit(10, None)),
        ("öre/kWh", PriceUnit(10, "KR")),
        ("LMP ($/MWh)", PriceUnit(1, "$")),
        ("Cena zl/MWh", PriceUnit(1, "ZL")),
        ("Volume (MWh)", None),
        ("Price (EUR)", None),
        ("EUR/MW", None),
    ],
)
def test_units(text, unit):
    assert price_unit(text) == unit


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (day("Time,Price", lambda h: f"{iso(h)},50"), "line 1: .*none is guessed"),
        (day("Time,Price [GBP/MWh]", lambda h: f"{iso(h)},50"), "in GBP, but .* is EUR"),
        (day("Time,p/kWh", lambda h: f"{iso(h)},5"), "in GBP, but"),
        (day("Time,price_per_mwh,Currency", lambda h: f"{iso(h)},5,PLN"), "in PLN, but"),
        (day("Time,FR €/MWh,BE €/MWh", lambda h: f"{iso(h)},5,6"), "all hold prices"),
        (day("Time,€/MWh", lambda h: f"{iso(h // 2)},{h}"), "line 2 and line 3 give different"),
        (day("Time,€/MWh", lambda h: f"{iso(h)},50,5"), "line 2: .*more fields"),
        (day("Time,€/MWh", lambda h: f"01/02/2025 {h}:00,50"), "month first. Save it as"),
        (day("Time,€/MWh", lambda h: f"{iso(h)},-"), "holds prices"),
        (OLD, "no table of times and prices"),
        ("", "empty"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(UsageError, match=f"p.csv: .*{message}"):
        read(text)


def test_a_site_in_another_currency_is_refused(read):
    with pytest.raises(UsageError, match="the site 'a' is USD"):
        read(LAYOUTS["cents"].replace("ct", "€ct"), sites={"a": {"economics": {"currency": "USD"}}})


def test_doubtful_files_draw_warnings(read):
    assert "Set timezone" in read(LAYOUTS["entsoe utc"], None).warnings[0]
    assert read(LAYOUTS["bare"], None).warnings == ()
    assert "Check the unit" in read(LAYOUTS["bare"].replace("mwh", "kwh")).warnings[0]
    assert "'5o' (line 2)" in read(LAYOUTS["bare"].replace(",50", ",5o")).warnings[0]
    assert "skip" in read(LAYOUTS["bare"].replace("05-13", "03-30")).warnings[0]


def test_the_times_may_be_the_last_column(read):
    table = read("Price [EUR/MWh],Time (UTC)\n-2.5,2025-05-13 00:00\n18.19,2025-05-13 01:00\n")
    assert spans(table) == [("2025-05-13T00:00", 60, -2.5), ("2025-05-13T01:00", 60, 18.19)]
