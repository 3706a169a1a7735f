"""Ranks, the Pareto front, the shortlist and the chances, on cases small enough to do by eye."""

import numpy as np
import polars as pl
import pytest

import pipeline
from pipeline.economics.built_plants import USUAL_RECOVERY
from pipeline.ranking.options.ranks import pareto_front, shortlisted
from pipeline.ranking.site_tables import site_tables
from schemas.model_settings import Uncertainty
from tests.support import CATALOGUE, answer_for, steady

pytestmark = pytest.mark.filterwarnings("ignore")
OFF = {name: 0 for name in Uncertainty.model_fields if name.endswith("_sd")}
PUMPS = pl.read_csv(CATALOGUE)


def test_the_front_holds_what_nothing_as_cheap_matches():
    capex, energy = np.array(
        [(30, 5), (10, 0), (20, 0.5), (30, 8), (40, 8), (50, 7), (60, 9)], float
    ).T
    assert np.flatnonzero(pareto_front(capex, energy)).tolist() == [2, 3, 6]


def test_each_way_onto_the_shortlist():
    """By falling NPV: three generic options, and then listed and generic ones in turn."""
    generic = np.array([1, 1, 1, 0, 1, 0, 1, 0, 1, 0, 1, 0, 0], bool)
    energy = np.array([5, 5, 5, 0.5, 5, 1, 9, 1, 8, 2, 5, 3, 0], float)

    def picked(size, generic=generic):
        return np.flatnonzero(shortlisted(np.arange(13), energy, generic, size)).tolist()

    assert picked(1) == [0, 3, 6, 11]  # the first, the first listed, and the two of most energy
    assert picked(4) == [0, 1, 2, 3, 5, 6, 7, 11]
    assert picked(1, ~generic) == [0, 3, 6]
    assert picked(99) == list(range(12))


def test_an_option_that_never_runs_ranks_below_one_that_loses_more():
    settings = {"regulations": "hydraulic", "economics": {"price_per_mwh": 0}}
    ranked = pipeline.evaluate(steady(32.5, 20), PUMPS.filter(pl.col("pat_id") < "m07"), settings)
    last = ranked.row(-1, named=True)
    assert (last["pat_id"], last["shaft_kwh"], last["npv"]) == ("m02", 0, ranked["npv"].max())
    row = pipeline.decide(steady(32.5, 20), PUMPS, settings).row(0, named=True)
    assert row["annual_electric_kwh"] > 0


def test_the_table_of_chances_counts_the_draws_of_each_option():
    answer = answer_for(steady(60, 30), uncertainty={"shortlist": 1, "draws": 21})
    tables = site_tables(answer, answer.ranking.case.settings)
    table, shortlist = pl.DataFrame(tables["uncertainty"]), answer.ranking.shortlist
    npv = answer.recommendation.draws.of(shortlist).npv
    assert answer.recommendation.option in shortlist[1:]
    assert table["draws"].to_list() == [21] * len(shortlist)
    for place, row in enumerate(table.iter_rows(named=True)):
        assert row["best_probability"] * 21 == pytest.approx((npv[place] == npv.max(axis=0)).sum())
        assert row["pays_probability"] * 21 == pytest.approx((npv[place] > 0).sum())
        assert row["p50_npv"] == np.median(npv[place])
    leaders = pl.DataFrame(tables["leaders"]).filter(criterion="npv")
    sources = dict(
        leaders.join(pl.DataFrame(tables["rankings"]), ["pat_id", "regulation"])
        .select("among", "bep_source")
        .rows()
    )
    assert (sources["generic"], sources["listed"]) == ("generic", "measured")
    assert {table["site_id"][0] for table in map(pl.DataFrame, tables.values()) if len(table)} == {
        "site"
    }


def test_each_alternative_has_the_figures_of_its_own_draws():
    answer = answer_for(steady(60, 30), economics={"price_per_mwh": 50}, uncertainty={"draws": 50})
    table = pl.DataFrame(site_tables(answer, answer.ranking.case.settings)["alternatives"])
    drawn = answer.recommendation.draws
    npv_by_option = {
        (r["pat_id"], r["regulation"]): npv
        for r, npv in zip(map(answer.ranking.row, drawn.options), drawn.npv, strict=True)
    }
    assert table["pays_probability"].n_unique() > 1
    assert table["capex"].is_sorted()
    assert table["expected_npv"].is_sorted()
    for row in table.iter_rows(named=True):
        npv = npv_by_option[row["pat_id"], row["regulation"]]
        assert row["pays_probability"] == (npv > 0).mean()
        assert row["expected_npv"] == pytest.approx(npv.mean())
    recommended_npv = answer.recommendation.own_draws.npv
    assert answer.decision["upside_npv"] == pytest.approx(
        recommended_npv[recommended_npv > 0].sum() / 50, rel=1e-9
    )


def test_a_site_s_settings_reach_its_draws():
    site_settings = {"valve_diameter_mm": 400, "economics": {"price_per_mwh": 100}}
    settings = {"regulations": "hydraulic", "uncertainty": OFF, "sites": {"site": site_settings}}
    row = pipeline.decide(steady(32.5, 60), PUMPS.filter(pat_id="m06"), settings).row(0, named=True)
    capex = 1.3 * (240 * 3.9 + 65 * 4.5 / 0.8 + 3329) + 6.7 * 400**1.3  # Manservigi's eq. 4-7
    npv = 7.721735 * (4.5 * 0.85 * 8.766 * 100 - 0.15 * capex) - capex
    figures = [row[name] for name in ("capex", "p90_capex", "npv", "expected_npv")]
    assert figures == pytest.approx([capex, capex, npv, npv])


def test_the_works_are_drawn_about_the_nominal_investment():
    settings = {"regulations": "hydraulic", "arrangements": "series_2"}
    settings |= {"economics": {"cost_model": "installed"}, "uncertainty": OFF | {"draws": 4000}}
    row = pipeline.decide(steady(32.5, 60), PUMPS.filter(pat_id="m06"), settings).row(0, named=True)
    built = 19_100 * (USUAL_RECOVERY * 9.81e-3 * 32.5 * 60 * 8766 / 6614) ** 0.74
    wanted = row["capex"] + built * (np.exp(0.5 * 1.2816) - 1)
    assert row["p90_capex"] == pytest.approx(wanted, rel=0.03)
