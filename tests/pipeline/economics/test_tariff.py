from datetime import UTC, datetime, time, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from pipeline.config.sites_table import read_sites
from pipeline.economics.tariff import tariff_of
from pipeline.readers.logs.clock import to_local
from pipeline.readers.prices.price_files import load_price_files
from schemas.errors import UsageError
from schemas.settings import Settings
from schemas.settings_validation import validate_settings
from schemas.zones import zone_rules
from tests.support import put

PEAK = {"days": ["mon", "tue", "wed", "thu", "fri"], "from": "08:00", "to": "20:00"}


def tariff(step=15, timezone="Europe/Paris", **economics):
    given = {"step_minutes": step, "timezone": timezone, "economics": economics}
    settings = validate_settings(given)
    return tariff_of(settings, "a", load_price_files(settings, Path()))


def priced(tariff, *utc):
    times = np.array(utc, "datetime64[ms]").astype(np.int64)
    return [each.tolist() for each in tariff.sale_prices(times, to_local(times, tariff.timezone))]


@pytest.mark.parametrize(
    ("step", "zone"), [(15, "Europe/Paris"), (60, "Asia/Kathmandu"), (180, "Europe/Paris")]
)
def test_bands_against_a_count_of_minutes(step, zone):
    def price(utc):
        at = utc.replace(tzinfo=UTC).astimezone(zone_rules(zone))
        if at.month == 11 and at.time() >= time(19):
            return 0
        if (at.weekday() == 5 and at.hour >= 22) or (at.weekday() == 6 and at.time() < time(2, 30)):
            return 20
        return 300 if at.weekday() < 5 and time(8, 10) <= at.time() < time(20) else 60

    bands = "mon-fri 08:10-20:00 300; sat 22:00-02:30 20; nov-feb 19:00-24:00 -5"
    starts = [datetime(2022, 10, 28) + timedelta(minutes=m) for m in range(0, 6 * 1440, step)]
    expected = [np.mean([price(t + timedelta(minutes=m)) for m in range(step)]) for t in starts]
    site = tariff(step, zone, price_per_mwh=60, price_bands=bands)
    assert priced(site, *starts)[0] == pytest.approx(expected)


def test_a_band_over_midnight_belongs_to_the_month_in_which_it_begins():
    site = tariff(60, "UTC", price_per_mwh=60, price_bands="dec 22:00-06:00 90")
    times = ["2024-12-01T01", "2024-12-01T23", "2024-12-02T01", "2025-01-01T01", "2025-01-02T01"]
    assert priced(site, *times)[0] == [60, 90, 90, 90, 60]


@pytest.fixture
def january(tmp_path):
    """Synthetic, in UTC: the hour plus 100 at weekends, and -50 at 03:00 on the 6th, a Monday."""
    hours = [datetime(2025, 1, 6) + timedelta(hours=h) for h in range(7 * 24)]
    prices = [t.hour + 100 * (t.weekday() > 4) for t in hours]
    prices[3] = -50
    return str(put(tmp_path / "p.csv", pl.DataFrame({"time_utc": hours, "EUR/MWh": prices})))


def test_negative_prices_are_clipped_before_a_step_is_averaged(january):
    assert priced(tariff(120, price_file=january), "2025-01-06T02") == [[(2 + 0) / 2], [False]]


def test_means_stand_in_on_the_local_clock(january):
    site = tariff(price_file=january)
    times = ("2025-01-07T03", "2024-01-09T03", "2026-01-10T03", "2025-07-05T02")
    prices, is_filled = priced(site, *times)
    # Four weekdays at 3 and one at 0; a Saturday; and 04:00 in Paris on a Saturday of July.
    assert prices == pytest.approx([3, 12 / 5, 103, 103])
    assert is_filled == [False, True, True, True]


def test_a_band_lies_over_the_file(january):
    site = tariff(price_file=january, price_bands="12:00-13:00 500")
    times = ("2025-01-07T11", "2026-01-07T11", "2025-01-07T12")
    assert priced(site, *times) == [[500, 500, 12], [False] * 3]


def test_only_what_bears_on_revenue_is_in_the_key(january):
    assert tariff(price_file="none", own_use_price_per_mwh=5) is None
    own = {"own_use_kw": 1, "own_use_price_per_mwh": 5}
    distinct = [
        tariff(price_file=january), tariff(60, price_file=january), tariff(**own),
        tariff(timezone="UTC", price_file=january), tariff(price_file=january, **own),
        tariff(price_per_mwh=1, **own), tariff(price_bands="sat 1"), tariff(price_bands="sun 1"),
        tariff(price_bands="sun 01:00-24:00 1"),
    ]  # fmt: skip
    assert len({each.key for each in distinct}) == len(distinct)
    assert tariff(price_file=january, price_per_mwh=1, grant=5).key == distinct[0].key


@pytest.mark.parametrize(
    "bands",
    [
        "Mon - Fri 8:00 - 20:00 300",
        '[{ days = "weekdays", from = 08:00:00, to = "20:00", price_per_mwh = 300 }]',
        '[{"days": "mon-fri", "from": "08:00", "to": "20:00", "price_per_mwh": 300}]',
    ],
)
def test_bands_in_a_cell_of_the_sites_table_and_through_storage(tmp_path, bands):
    cells = {"site_id": "a", "price_bands": bands, "own_use_kw": 2, "own_use_price_per_mwh": 9}
    sites = read_sites(put(tmp_path / "sites.csv", pl.DataFrame([cells])), [])
    settings = validate_settings({"sites": sites})
    stored = Settings.model_validate_json(settings.model_dump_json(exclude_none=True))
    in_full = tariff(
        timezone=None,
        price_bands=[PEAK | {"price_per_mwh": 300}],
        own_use_kw=2,
        own_use_price_per_mwh=9,
    )
    assert tariff_of(stored, "a", {}) == in_full


@pytest.mark.parametrize(
    ("economics", "said"),
    [
        ({"own_use_kw": 2}, "needs own_use_price_per_mwh"),
        ({"price_bands": "8-20 300"}, "is not a band"),
        ({"price_bands": "mon-fri 08:00-20:00"}, "is not a band"),
        ({"price_bands": "[{"}, "not a list of bands"),
        *(
            ({"price_bands": [{"price_per_mwh": 1, **band}]}, said)
            for band, said in [
                ({"days": [1]}, r"\[1\].days: '1' is not"),
                ({"days": []}, "empty"),
                ({"months": [13]}, "'13' is not"),
                ({"from": "24:30"}, r"\[1\].from: '24:30' is not a time"),
                ({"from": "08:00", "to": "8:00"}, "same time"),
                ({"form": "08:00"}, "Did you mean 'from'"),
            ]
        ),
    ],
)
def test_slips_are_refused(economics, said):
    with pytest.raises(UsageError, match=said):
        tariff(**economics)
