"""When a verdict is provisional, and what it says to do next. The valves are synthetic."""

import re
from datetime import datetime, timedelta

import polars as pl
import pytest

from pipeline.ranking.site_tables import site_tables
from pipeline.ranking.verdict.verdict_text import summary
from schemas.model_settings import Uncertainty
from tests.support import answer_for, put, steady, synthetic

pytestmark = pytest.mark.filterwarnings("ignore")
LARGE = synthetic(7).with_columns(pl.col("flow_l_s") * 40)
MARGINAL = synthetic(7).with_columns(pl.col("flow_l_s") * 3)
CERTAIN = {name: 0 for name in Uncertainty.model_fields if name.endswith("_sd")}
OWN_USE = {"own_use_price_per_mwh": 300, "own_use_kw": 5}


def decided(log, least_days=7, uncertainty=None, site=None, preset="field", **economics):
    settings = {"preset": preset, "economics": economics, "uncertainty": uncertainty or {}}
    settings |= {"quality": {"min_valid_days": least_days}, "sites": {"site": site or {}}}
    return answer_for(log, **settings).decision


@pytest.mark.parametrize("preset", ["papers", "field"])
def test_three_hours_of_log_do_not_pay(preset):
    row = decided(LARGE[40:52], 90, preset=preset, price_per_mwh=300)
    assert row["pays_probability"] > 0.9
    assert (row["verdict"], row["provisional"], row["next_step"]) == ("marginal", True, "flow")
    assert "It would pay at 300 EUR per MWh" in row["summary"]
    assert "only 3 valid hours, of the 90 days" in row["summary"]
    assert "it pays" not in row["summary"].lower()


def test_enough_days_and_a_price_make_it_firm():
    row = decided(LARGE, price_per_mwh=300)
    assert (row["verdict"], row["provisional"], row["next_step"]) == ("pays", False, None)
    assert "at 300 EUR per MWh" in row["summary"]
    assert f"breaks even at {row['break_even_price_per_mwh']:.3g} EUR" in row["summary"]
    assert decided(LARGE[1:], price_per_mwh=300)["provisional"]
    assert decided(steady(2, 3), 90, price_per_mwh=300)["verdict"] == "no"


@pytest.mark.parametrize(
    ("given", "is_provisional"),
    [
        ({}, True),
        ({"currency": "SEK", "cost_index": 11}, True),
        ({"price_per_mwh": 163.9}, False),
        ({"site": {"economics": {"price_per_mwh": 200}}}, False),
        ({"site": {"economics": {"grant": 200}}}, True),
        ({"price_per_mwh": 200, "site": {"economics": {"grant": 200}}}, False),
        ({"price_per_mwh": 200, "price_is_assumed": True}, True),
        ({"price_bands": "08:00-20:00 300"}, True),
        ({"price_bands": "08:00-20:00 300; 20:00-08:00 200"}, False),
        (OWN_USE, True),
        (OWN_USE | {"export_limit_kw": 0}, False),
        ({"preset": "papers"}, False),
    ],
    ids=str,
)
def test_it_is_provisional_where_any_power_is_sold_at_our_default_price(given, is_provisional):
    row = decided(LARGE, **given)
    assert row["provisional"] == is_provisional == ("price" in (row["lacking"] or ""))


def test_setting_the_default_price_is_a_change_that_the_next_run_sees(workspace):
    workspace.drop("a.csv", LARGE)
    verdicts = []
    for price in ("", "economics.price_per_mwh = 163.9"):
        workspace.configure(f'preset = "field"\nquality.min_valid_days = 7\n{price}')
        workspace.run()
        verdicts.append(workspace.sql("SELECT verdict, next_step FROM decisions").row(0))
    assert verdicts == [("marginal", "price"), ("pays", None)]


@pytest.mark.parametrize(
    ("signal", "value", "like"),
    [
        ("upstream", 70, {"head_meter_sd": 0.10}),
        ("downstream", 40, {"head_meter_sd": 0.05}),
        ("flow", 60, {"flow_meter_sd": 0.15}),
    ],
)
def test_a_typed_signal_is_called_assumed_and_drawn_as_a_model_s(signal, value, like):
    column, unit = ("flow_l_s", "L/s") if signal == "flow" else (f"{signal}_head_m", "m")
    log = synthetic(365)[::4]
    hourly = {"preset": "field", "step_minutes": 60}
    sites = {"site": {signal: {"value": value, "unit": unit}}}
    typed = answer_for(log.drop(column), sites=sites, **hourly).decision
    logged = log.with_columns(pl.lit(float(value)).alias(column))
    quality = {"stuck_hours": 1e6}
    measured = answer_for(logged, uncertainty=like, quality=quality, **hourly).decision
    assert (typed["trust"], typed["assumed"]) == ("medium", signal)
    assert (measured["trust"], measured["assumed"]) == ("high", None)
    assert "is assumed" in typed["cautions"]
    assert typed["p10_npv"] == pytest.approx(measured["p10_npv"])


@pytest.mark.parametrize(
    ("unknown", "errors"),
    [
        ("works", {"site_cost_sd": 0.4}),
        ("machine", {"predicted_efficiency_sd": 0.3}),
        ("flow", {"season_sd": 0.4}),
        ("head", {"head_meter_sd": 0.3}),
        ("price", {"price_sd": 0.3}),
    ],
)
def test_the_next_step_is_the_unknown_that_turns_the_decision_most(unknown, errors):
    small = dict.fromkeys(CERTAIN, 0.03)
    row = decided(MARGINAL, uncertainty=small | errors, price_per_mwh=200, site_cost=130_000)
    assert (row["verdict"], row["next_step"]) == ("marginal", unknown)
    assert row["summary"].endswith(row["next_step_text"])


def test_the_works_that_it_names_are_the_most_at_which_it_pays():
    text = decided(MARGINAL, price_per_mwh=200)["next_step_text"]
    most = re.fullmatch(r"Get an estimate of the works: under ([\d,]+) EUR it pays\.", text)[1]
    most = float(most.replace(",", ""))
    verdicts = [decided(MARGINAL, price_per_mwh=200, site_cost=k * most) for k in (1, 1.11)]
    assert [row["verdict"] for row in verdicts] == ["pays", "marginal"]


def test_the_price_that_it_names_is_the_least_at_which_it_pays():
    firm = {"uncertainty": {"site_cost_sd": 0, "price_sd": 0.3}, "site_cost": 130_000}
    text = decided(MARGINAL, price_per_mwh=200, **firm)["next_step_text"]
    least = float(re.search(r"from (\d+) EUR per MWh it pays", text)[1])
    verdicts = [decided(MARGINAL, price_per_mwh=k * least, **firm) for k in (1, 0.9)]
    assert [row["verdict"] for row in verdicts] == ["pays", "marginal"]


def test_a_marginal_site_that_never_pays_back_says_so():
    row = decided(MARGINAL, price_per_mwh=200)
    texts = [summary(row | {"net_payback_years": years}) for years in (19, 21, None)]
    assert row["verdict"] == "marginal"
    assert ["will probably lose money" in text for text in texts] == [False, True, True]


def test_the_investment_is_the_largest_sensitivity():
    answer = answer_for(MARGINAL, preset="field")
    rows = pl.DataFrame(site_tables(answer, answer.ranking.case.settings)["sensitivity"])
    option = {name: answer.decision[name] for name in ("pat_id", "regulation", "arrangement")}
    worst = rows.filter(**option).sort("npv_change").row(0, named=True)
    more = answer.decision["p90_capex"] - answer.decision["capex"]
    assert (worst["parameter"], worst["change"]) == ("investment", "P90")
    assert worst["npv_change"] == pytest.approx(-more * (1 + 0.025 * 12.4622), rel=1e-5)


@pytest.mark.parametrize(
    ("currency", "index", "is_provisional"),
    [("SEK", 1, True), ("SEK", 11, False), ("GBP", 1, False)],
)
def test_euro_costs_under_a_far_currency_s_name_are_no_evidence(currency, index, is_provisional):
    row = decided(LARGE, price_per_mwh=3000, currency=currency, cost_index=index)
    assert row["provisional"] == is_provisional == ("Set cost_index" in row["summary"])


@pytest.mark.parametrize(("days", "is_provisional"), [(1, True), (7, False)])
def test_a_price_file_that_stands_in_needs_as_many_days_as_a_log(tmp_path, days, is_provisional):
    start = datetime(2022, 3, 1)
    times = pl.datetime_range(start, start + timedelta(days), "1h", closed="left", eager=True)
    prices = pl.DataFrame({"time": times}).with_columns(pl.lit(700).alias("price [EUR/MWh]"))
    row = decided(LARGE, price_file=str(put(tmp_path / "prices.csv", prices)))
    assert row["provisional"] == is_provisional == ("price file" in (row["lacking"] or ""))


def test_under_a_tariff_the_next_step_names_a_change_of_all_prices():
    firm = {"uncertainty": {"site_cost_sd": 0, "price_sd": 0.3}, "site_cost": 130_000}

    def with_prices(factor):
        bands = f"20:00-08:00 {100 * factor}"
        return decided(MARGINAL, price_per_mwh=250 * factor, price_bands=bands, **firm)

    more = re.search(r"with all prices (\d+)% higher it pays", with_prices(1)["next_step_text"])[1]
    verdicts = [with_prices(k + int(more) / 100)["verdict"] for k in (1, 0.85)]
    assert verdicts == ["pays", "marginal"]


def test_the_firm_quote_that_it_names_pays_with_the_setting_that_it_names():
    text = decided(MARGINAL, price_per_mwh=200, site_cost=150_000)["next_step_text"]
    most = re.search(r"set site_cost_sd = 0: under ([\d,]+) EUR it pays", text)[1]
    quote = {"site_cost": float(most.replace(",", "")), "uncertainty": {"site_cost_sd": 0}}
    assert decided(MARGINAL, price_per_mwh=200, **quote)["verdict"] == "pays"
