import numpy as np
import polars as pl
import pytest

import pipeline
from benchmarks import plant_costs
from pipeline.economics.built_plants import FITS, USUAL_RECOVERY
from tests.support import CATALOGUE, ROOT, steady

pytestmark = pytest.mark.filterwarnings("ignore")
FIELD = {"preset": "field", "uncertainty": {"season_sd": 0}}


def decided(flow=60, head=30, site=None, **economics):
    settings = FIELD | {"economics": economics, "sites": {"site": site or {}}}
    return pipeline.decide(steady(flow, head), None, settings).row(0, named=True)


def site_kw(flow, head):
    return USUAL_RECOVERY * 9.81e-3 * flow * head * 8766 / 6614


@pytest.mark.parametrize("region", FITS)
def test_the_fits_are_those_of_the_plants(region):
    ours, theirs = FITS[region], plant_costs.fit(region)
    assert ours.scale == round(theirs.scale, -2)
    assert (ours.exponent, ours.log_sd) == (round(theirs.exponent, 2), round(theirs.log_sd, 2))
    assert (ours.smallest_kw, ours.largest_kw) == (theirs.kw.min(), theirs.kw.max())


def test_the_validation_page_shows_them():
    assert plant_costs.table() in (ROOT / "docs" / "validation.md").read_text(encoding="utf-8")


@pytest.mark.parametrize(("flow", "head"), [(40, 25), (120, 50), (400, 60)])
def test_the_total_is_what_built_plants_cost_and_spreads_as_they_do(flow, head):
    row = decided(flow, head)
    built = 19_100 * row["rated_kw"] ** 0.74
    assert row["rated_kw"] == pytest.approx(row["annual_electric_kwh"] / 8766 / 0.96)
    assert row["built_plant_capex"] == pytest.approx(built)
    for_site = 19_100 * site_kw(flow, head) ** 0.74
    assert row["capex"] == pytest.approx(for_site, rel=0.1)
    for name, factor in (("p10", np.exp(-1.2816 * 0.5)), ("p90", np.exp(1.2816 * 0.5))):
        assert row[f"{name}_built_plant_capex"] == pytest.approx(built * factor, rel=1e-4)
        assert row[f"{name}_capex"] == pytest.approx(for_site * factor, rel=0.15)
    assert row["annual_om_cost"] == pytest.approx(0.025 * row["capex"])


def test_below_the_smallest_plant_works_get_no_cheaper():
    def works(flow):
        settings = FIELD | {"economics": {"cost_model": "manservigi"}}
        equipment, whole = (
            pipeline.evaluate(steady(flow, 15), CATALOGUE, s) for s in (settings, FIELD)
        )
        both = whole.join(equipment, ["pat_id", "regulation", "arrangement"])
        return (both["capex"] - both["capex_right"]).round(4).unique().to_list()

    assert works(8) == works(16)
    assert 40_000 < works(8)[0] < 19_100 * 4.3**0.74
    small = decided(10, 25)
    assert (small["verdict"], "this small" in small["cautions"]) == ("no", True)


@pytest.mark.parametrize("limit_kw", [5, 10, 11])
def test_an_export_limit_never_raises_the_worth(limit_kw):
    assert decided(export_limit_kw=limit_kw)["expected_npv"] < decided()["expected_npv"]


def test_a_dearer_machine_still_costs_more():
    def capex(price):
        quoted = pl.read_csv(CATALOGUE).with_columns(price=price)
        ranked = pipeline.evaluate(steady(40, 25), quoted, FIELD)
        return ranked.filter(pat_id="m06", regulation="hydraulic", arrangement="single")["capex"][0]

    assert capex(15_000.0) - capex(5000.0) == pytest.approx(13_000)


@pytest.mark.parametrize("cost_model", ["installed", "manservigi"])
def test_the_site_s_own_cost_replaces_the_estimate(cost_model):
    firm = {"uncertainty": {"site_cost_sd": 0}, "economics": {"site_cost": 30_000}}
    row, bare = decided(site=firm, cost_model=cost_model), decided(cost_model="manservigi")
    assert row["capex"] == pytest.approx(bare["capex"] + 30_000)
    assert row["p90_capex"] - row["p10_capex"] == pytest.approx(
        bare["p90_capex"] - bare["p10_capex"]
    )
    assert (row["cost_basis"], bare["cost_basis"]) == ("site_cost", "equipment")
    assert "equipment only" in bare["summary"]
    assert "equipment only" in bare["cautions"]
    assert "equipment only" not in row["summary"] + row["cautions"]
    assert "your site cost" in row["summary"]


@pytest.mark.parametrize(
    ("economics", "factor", "currency"),
    [
        ({}, 1, "USD"),
        ({"cost_index": 1.1}, 1, "USD"),
        ({"currency": "CAD", "cost_index": 1.54}, 1.4, "CAD"),
    ],
)
def test_north_america_is_in_dollars(economics, factor, currency):
    single = {"arrangements": "single"}
    row = decided(120, 50, single, cost_region="north_america", price_per_mwh=500, **economics)
    assert row["built_plant_capex"] == pytest.approx(factor * 17_900 * row["rated_kw"] ** 0.88)
    assert row["capex"] == pytest.approx(factor * 17_900 * site_kw(120, 50) ** 0.88, rel=0.05)
    assert row["currency"] == currency


def test_the_index_scales_the_whole_european_project():
    row, doubled = decided(), decided(cost_index=2, price_per_mwh=2 * 163.9)
    for name in ("capex", "built_plant_capex", "p90_capex", "expected_npv"):
        assert doubled[name] == pytest.approx(2 * row[name])
