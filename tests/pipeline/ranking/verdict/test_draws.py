"""Each error alone, against the quantiles that follow from it by hand."""

import numpy as np
import polars as pl
import pytest

import pipeline
from pipeline.ranking.site_tables import site_tables
from schemas.model_settings import Uncertainty
from tests.support import CATALOGUE, answer_for, steady, synthetic

pytestmark = pytest.mark.filterwarnings("ignore")
OFF = {name: 0 for name in Uncertainty.model_fields if name.endswith("_sd")} | {"draws": 4000}
Z90, ANNUITY = 1.2816, 7.721735
M06 = pl.read_csv(CATALOGUE).filter(pat_id="m06")  # 32.5 L/s, 18.6 m and 4.5 kW, as measured


def power(x):
    """Fontanella's eq. 8."""
    return np.polyval([0.03499, -0.2405, 1.4326, 2.7071, 1], x - 1)


def decided(errors, log=None, catalogue=M06, **economics):
    """By default m06 takes all of the flow at its BEP, and the series valve the spare head."""
    settings = {"regulations": "hydraulic", "uncertainty": OFF | errors, "economics": economics}
    log = steady(32.5, 60) if log is None else log
    return pipeline.decide(log, catalogue, settings).row(0, named=True)


def spread(row, name="annual_electric_kwh"):
    return [row[f"p{p}_{name}"] / row[name] for p in (10, 90)]


def test_the_price():
    row = decided({"price_sd": 0.15})
    income = ANNUITY * row["annual_revenue"]
    moves = [(row[f"p{p}_npv"] - row["npv"]) / income + 1 for p in (10, 90)]
    assert moves == pytest.approx(np.exp([-Z90 * 0.15, Z90 * 0.15]), rel=0.01)
    assert (row["expected_npv"] - row["npv"]) / income == pytest.approx(0.15**2 / 2, rel=0.1)
    assert spread(row) == pytest.approx([1, 1])


def test_the_flow_meter():
    wanted = power(np.exp([-Z90 * 0.03, Z90 * 0.03]))
    assert spread(decided({"flow_meter_sd": 0.03})) == pytest.approx(wanted, rel=0.005)


def test_the_head_meter():
    heads = np.exp([-Z90 * 0.05, Z90 * 0.05])
    x = 1 + (np.sqrt(1.4965**2 + 4 * 0.9633 * (heads - 1)) - 1.4965) / (2 * 0.9633)  # eq. 7
    row = decided({"head_meter_sd": 0.05}, steady(100, 18.6))
    assert spread(row) == pytest.approx(power(x), rel=0.005)


def test_the_water_saved_follows_the_head_that_is_really_taken():
    leaking = {"leakage_savings": True, "pipe_length_m": 2000, "price_per_mwh": 0}
    row = decided({"head_meter_sd": 0.05}, steady(100, 18.6), **leaking)
    move = (row["p90_npv"] - row["npv"]) / (ANNUITY * row["annual_water_savings"])
    assert 1 + move == pytest.approx(np.exp(Z90 * 0.05 * 1.18), rel=0.005)


@pytest.mark.parametrize("days", [7, 183, 365])
def test_the_season_by_how_much_of_the_year_is_missing(days):
    log = synthetic(days).select("timestamp", flow_l_s=32.5, head_drop_m=60)
    row, sd = decided({"season_sd": 0.1}, log), 0.1 * (1 - days / 365)
    assert spread(row) == pytest.approx(power(np.exp([-Z90 * sd, Z90 * sd])), rel=0.015)
    assert row["year_covered_ratio"] == pytest.approx(days / 365)
    assert (f"covers {days} days" in row["cautions"]) == (days < 365)


def test_a_predicted_efficiency_stops_at_92_per_cent():
    pump = pl.read_csv(CATALOGUE).filter(pl.col("turbine_flow_l_s").is_null()).head(1)
    machine = pipeline.load_machines(pump).row(0, named=True)
    log = steady(machine["turbine_flow_l_s"], 200)
    low, high = spread(decided({"predicted_efficiency_sd": 0.3}, log, pump))
    assert low == pytest.approx(np.exp(-Z90 * 0.3), rel=0.02)
    assert high == pytest.approx(0.92 / machine["turbine_efficiency"])
    # At a given flow, a machine of more head gives that much more power.
    assert spread(decided({"predicted_head_sd": 0.1}, log, pump))[1] == pytest.approx(
        np.exp(Z90 * 0.1), rel=0.01
    )
    larger = np.exp(Z90 * 0.05)
    lowest = spread(decided({"predicted_flow_sd": 0.05}, log, pump))[0]
    assert lowest == pytest.approx(larger * power(1 / larger), rel=0.01)


def test_the_cost_carries_its_upkeep_along():
    row = decided({"cost_sd": 0.2})
    assert spread(row, "capex") == pytest.approx(np.exp([-Z90 * 0.2, Z90 * 0.2]), rel=0.015)
    loss = (row["p90_capex"] - row["capex"]) * (1 + 0.15 * ANNUITY)
    assert row["p10_npv"] == pytest.approx(row["npv"] - loss, rel=0.01)


def test_the_options_of_a_site_share_the_error_of_its_works():
    answer = answer_for(steady(60, 30), preset="field", uncertainty=OFF)
    capex = answer.recommendation.draws.capex
    assert np.ptp(capex[0]) > capex[0].mean()
    assert np.corrcoef(capex).min() > 0.999


def test_the_seed_and_the_site_s_name_set_the_draws():
    def p10(seed=1, site="a"):
        log = steady(32.5, 60).with_columns(site_id=pl.lit(site))
        return decided({"price_sd": 0.2, "draws": 21, "seed": seed}, log)["p10_npv"]

    assert p10() == p10() != p10(seed=2) != p10(site="b") != p10()


def test_each_table_gives_the_chance_of_its_own_option():
    answer = answer_for(steady(60, 30), uncertainty={"season_sd": 0})
    tables = {
        n: pl.DataFrame(t) for n, t in site_tables(answer, answer.ranking.case.settings).items()
    }
    chances = {}
    for name in ("best_options", "decisions"):
        both = tables[name].join(tables["uncertainty"], ["pat_id", "regulation"]).row(0, named=True)
        assert both["pays_probability"] == both["pays_probability_right"]
        chances[name] = both["pays_probability"]
    assert chances["best_options"] < 0.6 < 0.95 < chances["decisions"]
