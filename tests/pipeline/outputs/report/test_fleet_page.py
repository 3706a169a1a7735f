"""The fleet page's names, groups and totals. Each total is added up again from the warehouse."""

import re
import shutil

import duckdb
import polars as pl
import pytest

from pipeline.outputs.published_run import PublishedRun
from pipeline.outputs.report.fleet_totals import paying_totals
from pipeline.outputs.report.page_keys import page_keys
from pipeline.outputs.report.report_files import write_report
from pipeline.ranking.verdict.verdict_text import rounded
from tests.pipeline.outputs.report.fleet import page_of, text_of
from tests.support import Workspace, put, week

SETTINGS = """
catalogues = ["builtin", "offers.csv"]
regulations = "hydraulic"
uncertainty.draws = 20
quality.min_valid_days = 1
economics = { price_per_mwh = 900, co2_kg_per_mwh = 250 }
scenarios.cheap.economics.price_per_mwh = 1
[sites.v_offer]
name = "Mill <Lane>"
group = "North"
latitude = 45
longitude = 9
[sites.v_grant]
name = "Quarry"
group = "North"
economics = { site_cost = 1000, grant = 700 }
[sites.v_bare]
name = "Abbey"
"""
OFFERS = """\
pat_id,site_id,turbine_speed_rpm,turbine_flow_l_s,turbine_head_m,turbine_power_kw,price,price_scope
KS 80,v_offer,1500,40,18,5.3,20000,turnkey
"""


@pytest.fixture(scope="module")
def named(tmp_path_factory):
    workspace = Workspace(tmp_path_factory.mktemp("named"))
    put(workspace.root / "patrank.toml", SETTINGS)
    put(workspace.root / "offers.csv", OFFERS)
    for index, site in enumerate(("v_offer", "v_grant", "v_bare")):
        workspace.drop(f"{site}.csv", week(2).with_columns(pl.col("flow_l_s") + index))
    workspace.run()
    write_report(workspace.root)
    return workspace


def totals(workspace, rows):
    sums = "sum(annual_electric_kwh) AS kwh, kwh / 4000, sum(capex), sum(expected_npv)"
    return [rounded(value) for value in workspace.sql(f"SELECT {sums} FROM {rows}").row(0)]


def test_the_page_has_names_and_plain_words_and_marks_offers(named):
    text = text_of(named)
    assert not re.search(r"v_offer|v_grant|v_bare|generic_|\bduty|hydraulic", text)
    assert "turnkey offer KS 80; fixed speed with a bypass" in text
    assert text.count("· costed by formula") == 2
    assert "The map leaves out 2 valves" in text
    assert "Mill &lt;Lane&gt;: pays" in page_of(named).read_text()


def test_the_totals_name_the_grant_and_the_one_site_that_is_equipment_only(named):
    text, (_, co2, capex, _) = text_of(named), totals(named, "decisions")
    assert f"CO₂ avoided {co2} tonnes a year at the 3 valves that pay" in text
    assert f"Investment {capex} EUR" in text
    assert "At 1 of these 3 valves the investment is equipment only" in text
    assert "Grants pay 700 EUR" in text


def test_groups_and_scenarios_are_added_up(named):
    north = totals(named, "decisions WHERE site_id <> 'v_bare'")
    assert f"North 2 0 2 {' '.join(north)} In no group 1 0 1" in text_of(named)
    base, cheap = (totals(named, f"scenarios WHERE scenario = '{s}'") for s in ("base", "cheap"))
    assert f"Base case 3 3 {' '.join(base)} cheap 0 0 {' '.join(cheap)}" in text_of(named)


def test_where_no_valve_pays_the_totals_are_of_the_marginal_ones(named, tmp_path):
    copy = Workspace(shutil.copytree(named.root, tmp_path / "copy"))
    with duckdb.connect(copy.lake / "warehouse.duckdb") as connection:
        connection.execute("UPDATE decisions SET verdict = 'marginal', provisional = true")
    write_report(copy.root)
    kwh, co2, _, _ = totals(named, "decisions")
    assert f"{kwh} kWh a year at the 3 marginal valves that pay back" in text_of(copy)
    assert f"CO₂ avoided {co2} tonnes" in text_of(copy)


def test_a_part_of_the_co2_is_no_total(named, fleet):
    first, *others = named.sql("FROM decisions").to_dicts()
    total = paying_totals([first | {"annual_co2_avoided_kg": None}, *others])
    assert (total["co2_tonnes"], total["without_co2"]) == (None, 1)
    assert "co2_kg_per_mwh under [economics]" in text_of(fleet)


def test_a_pages_key_follows_its_name_offers_yardstick_and_scenarios(named, tmp_path):
    changes = ("sites SET name = 'x'", "offers SET npv = 1", "yardsticks SET npv = 1")
    with duckdb.connect(shutil.copy(named.lake / "warehouse.duckdb", tmp_path)) as connection:
        published, keys = PublishedRun(named.root, connection), set()
        for change in ("sites SET name = name", *changes, "scenarios SET npv = 1"):
            connection.execute(f"UPDATE {change}")
            keys.add(page_keys(published, {"v_offer": None})["v_offer"])
    assert len(keys) == 5
