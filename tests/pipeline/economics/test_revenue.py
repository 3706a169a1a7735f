"""Tariffs as users meet them: in a run, the commands and the API. Logs are synthetic.

Unless a test says otherwise, revenue is expected to be `earned`, a plain sum over `trace`'s power.
"""

import json
import warnings
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest

import pipeline
from pipeline.economics.tariff_text import prices_in_words
from pipeline.outputs.published_run import PublishedRun
from pipeline.storage.lake.folders import Lake
from pipeline.storage.warehouse.connection import reading
from schemas.constants import HOURS_PER_YEAR
from schemas.errors import PatrankError
from schemas.settings_validation import validate_settings
from tests.support import (
    CATALOGUE,
    REAL,
    answer_for,
    as_csv,
    needs_real_data,
    put,
    steady,
    synthetic,
    week,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*(days of data|one season|lacks)")
FRANCE = REAL / "prices" / "france_2022.csv"
PARIS = 'timezone = "Europe/Paris"\n'
PEAK = {"days": ["mon", "tue", "wed", "thu", "fri"], "from": "08:00", "to": "20:00"}
OWN_USE = {"own_use_kw": 2, "own_use_price_per_mwh": 250}
MONDAY = datetime(2022, 10, 24, tzinfo=UTC)
"""The clocks go back on the Sunday after it."""
M06 = "FROM rankings WHERE pat_id = 'm06' AND regulation = 'hydraulic' ORDER BY site_id"


def moved(log):
    stamp = pl.col("timestamp").dt.replace_time_zone("UTC")
    return log.with_columns(stamp - stamp.min() + MONDAY)


def exported(log):
    return as_csv(moved(log), datetime_format="%Y-%m-%dT%H:%M:%SZ")


def market(path, count=168, minutes=60, seed=0, start=MONDAY):
    """Writes synthetic prices, a quarter of them negative, and returns them."""
    prices = np.random.default_rng(seed).normal(60, 90, count).round(2)
    times = [start + timedelta(minutes=minutes * i) for i in range(count)]
    put(path, pl.DataFrame({"Time (UTC)": times, "Price [EUR/MWh]": prices}))
    return prices


def earned(trace, prices, own_kw=0.0):
    kw, hours = trace["electric_kw"].to_numpy(), trace["valid_hours"].to_numpy()
    sold = np.maximum(kw - own_kw, 0)
    return hours * ((kw - sold) * 250 + sold * np.maximum(prices, 0)) / 1000


@pytest.mark.parametrize(
    ("economics", "expected"),
    [
        pytest.param({"price_file": str(FRANCE)}, 2843.19, marks=needs_real_data),
        ({"price_bands": [PEAK | {"price_per_mwh": 300}], "price_per_mwh": 60}, 4558.60),
        (OWN_USE | {"price_per_mwh": 60}, 3552.53),
    ],
)
def test_the_reference_week(economics, expected):
    """The figures are from the brute-force search that gave `week.expected.csv`."""
    settings = {"timezone": "Europe/Paris", "regulations": "hydraulic", "economics": economics}
    ranked = pipeline.evaluate(moved(week()), CATALOGUE, settings).filter(pat_id="m06")
    assert ranked["annual_revenue"].item() == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("regulation", ["hydraulic", "electrical", "speed_throttle", "hybrid"])
def test_each_option_earns_the_sum_of_its_steps(tmp_path, regulation):
    prices, log = market(tmp_path / "p.csv").repeat(4), moved(week())
    settings = {
        "regulations": regulation,
        "arrangements": ["single", "parallel_2", "series_2"],
        "economics": OWN_USE | {"price_file": str(tmp_path / "p.csv")},
        "timezone": "Europe/Paris",
    }
    ranked = pipeline.evaluate(log, CATALOGUE, settings).filter(pl.col("shaft_kwh") > 0)
    best = ranked.unique("arrangement", keep="first")
    assert len(best) == 3
    for row in best.iter_rows(named=True):
        trace = pipeline.trace(
            log, row["pat_id"], regulation, row["arrangement"], CATALOGUE, settings
        )
        steps = earned(trace, prices, 2)
        assert trace["revenue"].to_numpy() == pytest.approx(steps)
        assert row["annual_revenue"] == pytest.approx(steps.sum() * HOURS_PER_YEAR / 168, rel=1e-9)


def test_prices_by_the_quarter_against_steps_of_an_hour(tmp_path):
    hourly = np.maximum(market(tmp_path / "p.csv", 672, 15), 0).reshape(-1, 4).mean(axis=1)
    economics = {"price_file": str(tmp_path / "p.csv")}
    settings = {"step_minutes": 60, "timezone": "Europe/Paris", "economics": economics}
    trace = pipeline.trace(moved(week()), "m06", catalogue=CATALOGUE, settings=settings)
    assert trace["revenue"].to_numpy() == pytest.approx(earned(trace, hourly))


def test_a_band_over_midnight_on_the_night_that_the_clocks_go_back():
    economics = {"price_per_mwh": 0, "price_bands": "sat 22:00-06:00 1000"}
    settings = {"timezone": "Europe/Paris", "economics": economics}
    trace = pipeline.trace(moved(steady(35, 22, 7)), "m06", catalogue=CATALOGUE, settings=settings)
    assert trace["revenue"].sum() == pytest.approx(9 * trace["electric_kw"][0])


def test_the_answer_says_for_how_long_a_mean_stood_in(tmp_path):
    market(tmp_path / "p.csv", 126)
    settings = {"timezone": "Europe/Paris", "economics": {"price_file": str(tmp_path / "p.csv")}}
    decision = pipeline.decide(moved(week()), CATALOGUE, settings).row(0, named=True)
    assert decision["price_filled_ratio"] == pytest.approx(42 / 168)
    assert "lacks 25% of" in decision["cautions"]
    with pytest.warns(UserWarning, match="site: The price file lacks 25% of"):
        pipeline.evaluate(moved(week()), CATALOGUE, settings)


def test_a_run_prices_each_site_as_the_sites_table_says(workspace, cli):
    for site in "abcd":
        workspace.drop(f"{site}.csv", exported(week()))
    prices = market(workspace.drops / "p.csv").repeat(4)
    put(
        workspace.root / "sites.csv",
        "site_id,price_file,price_bands,own_use_kw,own_use_price_per_mwh\n"
        "a,data_lake/drops/p.csv,,,\nb,,mon-fri 08:00-20:00 300,,\nc,,,2,250\n",
    )
    workspace.configure(f'{PARIS}sites_table = "sites.csv"\n[economics]\nprice_per_mwh = 60')
    assert workspace.run().exit_code == 0
    ranked = workspace.sql(M06)
    # The reference week's, as above.
    assert ranked["annual_revenue"][1:3].to_list() == pytest.approx([4558.60, 3552.53], rel=1e-5)
    assert ranked["annual_revenue"][3] == pytest.approx(0.06 * ranked["annual_electric_kwh"][3])

    def traced(site):
        return cli(
            "trace", site, "m06", "--regulation", "hydraulic", "-w", workspace.root, *as_json
        )

    def check(prices):
        expected = earned(pl.DataFrame(json.loads(traced("a").out)), prices).sum()
        for table in ("monthly_energy", "daily_energy"):
            revenue = workspace.sql(M06.replace("rankings", table)).filter(site_id="a")["revenue"]
            assert revenue.sum() == pytest.approx(expected)
        assert workspace.sql(M06)["annual_revenue"][0] == pytest.approx(
            expected * HOURS_PER_YEAR / 168
        )

    as_json = ("--format", "json")
    check(prices)
    prices = market(workspace.drops / "p.csv", seed=1).repeat(4)
    assert "a price file, the lake or patrank itself has changed" in traced("a").err
    record = workspace.run().record
    assert (record.sites_updated, record.months_computed) == (1, 0)
    check(prices)

    put(workspace.drops / "p.csv", (workspace.drops / "p.csv").read_text().replace("EUR", "GBP"))
    with pytest.raises(PatrankError, match="in GBP, but the currency of the site 'a' is EUR"):
        workspace.run()
    assert traced("d").code == 0


def test_years_of_nights_and_new_prices_equal_a_rebuild(workspace):
    log, start = synthetic(640, datetime(2024, 1, 1)), datetime(2024, 1, 1, tzinfo=UTC)
    common = 'timezone = "UTC"\nregulations = "hydraulic"\n[economics]\n'
    priced = f'{common}price_file = "p.csv"\nown_use_kw = 2\nown_use_price_per_mwh = 250'
    workspace.drop("a.csv", log.head(-96))
    market(workspace.root / "p.csv", 500 * 24, start=start)
    workspace.configure(priced)
    workspace.run()
    workspace.drop("a_2025-10-01.csv", log.tail(96))
    prices = market(workspace.root / "p.csv", 640 * 24, seed=1, start=start).repeat(4)
    assert workspace.run().record.months_computed == 1
    with reading(Lake.of(workspace.root)) as connection:
        published = PublishedRun(workspace.root, connection)
        _, trace = published.trace(published.option("a", "m06"))
    steps = (trace["time_utc"].dt.epoch("ms") - int(start.timestamp()) * 1000) // 900_000
    assert workspace.sql(M06.replace("rankings", "monthly_energy"))["revenue"].sum() == (
        pytest.approx(earned(trace, prices[steps], 2).sum())
    )
    workspace.configure(priced.replace("= 2\n", "= 3\n"))
    assert workspace.run().record.months_computed == 0
    workspace.assert_equals_rebuild()
    for price in (90, 91):
        workspace.configure(f"{common}price_per_mwh = {price}")
        assert workspace.run().record.months_computed == 0
    workspace.assert_equals_rebuild()


def test_the_search_and_the_draws_follow_the_tariff():
    """Only the night is paid for. The same night's flow at a flat price is the reference."""
    at_night = pl.col("timestamp").dt.hour() < 12

    def decision(day_l_s, economics):
        economics |= {"site_cost": 60_000}  # Our own estimate would follow the flow by day too.
        log = steady(0, 40, 7).with_columns(
            flow_l_s=pl.when(at_night).then(20.0).otherwise(day_l_s)
        )
        given = {"preset": "field", "regulations": "hydraulic", "economics": economics}
        given |= {"search": {"try_arrangements": False, "fit_duty": True}}
        given |= {"quality": {"stuck_hours": 1e6}}
        return answer_for(log, CATALOGUE, **given).decision

    banded = decision(90.0, {"price_per_mwh": 0, "price_bands": "00:00-12:00 2000"})
    reference = decision(0.0, {"price_per_mwh": 2000})
    assert (
        banded["pat_id"] == reference["pat_id"] != decision(90.0, {"price_per_mwh": 2000})["pat_id"]
    )
    for name in ("annual_revenue", "expected_npv", "p10_npv", "p90_npv"):
        assert banded[name] == pytest.approx(reference[name], rel=0.03)


def test_own_use_caps_what_the_draws_can_earn():
    """The machine gives over 1 kW in every draw, and the rest is worth nothing."""
    economics = {"price_per_mwh": 0, "own_use_kw": 1, "own_use_price_per_mwh": 900}
    answer = answer_for(steady(35, 22), CATALOGUE, economics=economics)
    income = answer.recommendation.own_draws.income_as_priced
    assert income == pytest.approx(np.full(income.shape, 0.9 * HOURS_PER_YEAR))


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"economics": {"price_bands": "08:00-20:00 0.3"}}, "unusual price 0.3; it is per MWh"),
        ({"economics": OWN_USE | {"own_use_price_per_mwh": 0.25}}, "0.25 is unusual"),
        ({"economics": {"own_use_price_per_mwh": 250}}, "no effect without own_use_kw"),
        ({"economics": {"price_file": "p.csv", "price_per_mwh": 60}}, "no effect beside a price_"),
        (
            {"economics": {"price_file": "p"}, "sites": {"a": {"economics": {"price_per_mwh": 9}}}},
            "at 'a', price_per_mwh has no effect",
        ),
        (
            {"economics": OWN_USE, "sites": {"a": {"economics": {"currency": "SEK"}}}},
            "own_use_price_per_mwh = 250 is the workspace's, for EUR",
        ),
    ],
)
def test_slips_are_warned_of(settings, said):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        pipeline.load_machines(CATALOGUE, settings)
    assert any(said in str(each.message) for each in caught)


def test_bands_on_no_known_clock_are_warned_of():
    settings = {"economics": {"price_bands": "08:00-20:00 300"}}
    with pytest.warns(UserWarning, match="price_bands go by UTC; set timezone"):
        pipeline.read_logs(moved(week(1)), settings)
    assert not any(
        "UTC" in each for each in answer_for(week(1), CATALOGUE, **settings).data.warnings
    )


def test_the_report_names_only_the_prices_in_force(workspace, cli):
    workspace.drop("a.csv", exported(week(1)))
    market(workspace.root / "p.csv")
    workspace.configure(f'{PARIS}[economics]\nprice_file = "p.csv"')
    workspace.run()
    cli("report", "-w", workspace.root)
    pages = "".join(path.read_text() for path in workspace.lake.rglob("*.html"))
    assert "sold, at the prices of p.csv" in pages and "163.9 EUR" not in pages
    given = OWN_USE | {"price_per_mwh": 60, "price_bands": "dec weekend 22:00-06:00 90"}
    assert prices_in_words(validate_settings({"economics": given}).economics, "EUR") == (
        "Up to 2 kW is used on site at all hours, and saves 250 EUR per MWh. The rest is sold, at "
        "90 EUR per MWh from 22:00 to 06:00 on Sat, Sun in month 12; and otherwise at 60 EUR per "
        "MWh."
    )


def test_a_price_file_among_the_drops_is_refused_only_until_it_is_named(workspace):
    workspace.drop("a.csv", exported(week(1)))
    market(workspace.drops / "p.csv")
    ((path, cause),) = workspace.run().record.refused
    assert path == "p.csv" and "as price_file under [economics]" in cause
    workspace.configure(f'{PARIS}[economics]\nprice_file = "data_lake/drops/p.csv"')
    assert workspace.run().exit_code == 0
