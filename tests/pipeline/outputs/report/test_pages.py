"""The pages say what the warehouse holds."""

import re
import shutil

import duckdb
import pytest

from pipeline.outputs.plain_words import REGULATION_WORDS
from pipeline.outputs.published_run import PublishedRun
from pipeline.outputs.report import assumptions, lookups, phrases
from pipeline.outputs.report.option_payback import net_payback
from pipeline.outputs.report.pages import site_page
from pipeline.outputs.report.report_files import write_report
from pipeline.ranking.programme.selection import plan_programme
from pipeline.ranking.verdict.verdict_text import payback, rounded
from pipeline.storage.lake.folders import Lake
from pipeline.storage.warehouse.connection import reading
from schemas.regulations import REGULATION_SPECS
from schemas.settings import Settings
from schemas.tables import OPTION_KEY
from tests.pipeline.outputs.report.fleet import TAG, decision_of, text_of
from tests.pipeline.outputs.svg_reader import read_charts
from tests.support import Workspace


@pytest.fixture
def published(fleet):
    with reading(Lake.of(fleet.root)) as connection:
        yield PublishedRun(fleet.root, connection)


def test_totals_stay_within_a_currency(fleet):
    text = text_of(fleet)
    dollars, *euros = (decision_of(fleet, s)["expected_npv"] for s in ("dollars", TAG, "tariff"))
    assert f"{rounded(dollars)} USD at the valve that pays" in text
    assert f"{rounded(sum(euros))} EUR at the 2 valves that pay" in text  # one is labelled €


def test_worth_against_budget_ends_where_an_ample_plan_does(fleet, published):
    for currency in ("EUR", "USD"):
        ample = plan_programme(published.connection, 1e9, currency)
        assert (
            f"about {rounded(ample.own_funds)} {currency} builds all that is expected to gain, "
            f"for an expected NPV of {rounded(ample.expected_npv)} {currency}"
        ) in text_of(fleet)


def test_a_tariff_shows_its_worth_and_how_long_a_price_stood_in(fleet, cli):
    # The file has one price, for 9 of the log's 12 days.
    printed = " ".join(cli("rank", "tariff", "-w", fleet.root).out.split())
    for text in (text_of(fleet, "tariff"), printed):
        assert "The power is worth 120 € per MWh on average" in text
        assert "The price file lacks 25% of the logged time" in text
        assert "163.9 € per" not in text
    assert "The power is worth" not in text_of(fleet, "dollars")


def test_the_cash_chart_meets_the_decisions_npv_and_payback(fleet, published):
    (decision,) = lookups.decisions(published.connection, TAG)
    (chart,) = read_charts(site_page(published, decision, {})["cash_chart"])
    chart.assert_at(
        chart.points("net present value"), [(decision["lifetime_years"], decision["npv"])]
    )
    losses = chart.boxes("not earned back")
    chart.assert_at(losses[:1], [(-0.36, 0, 0.36, 500 - decision["capex"])])  # a grant
    assert len(losses) == 1 + int(decision["net_payback_years"])


def test_a_page_has_the_cost_breakdown_and_a_dozen_assumptions(fleet, published):
    text, costs = text_of(fleet, "dollars"), fleet.sql("FROM costs WHERE site_id = 'dollars'")
    breakdown = text.partition("The investment, in USD")[2].partition("Income and costs")[0]
    assert all(rounded(cost) in breakdown for cost in costs["cost"])
    assert "Site works 1,000" in breakdown
    (decision,) = lookups.decisions(published.connection, "dollars")
    sentences = site_page(published, decision, {})["assumptions"]
    assert len(sentences) == 12
    assert "400 USD per MWh" in sentences["Electricity"]
    assert not any("_" in sentence for sentence in sentences.values())


@pytest.mark.parametrize(("original", "has_inverter"), [("hydraulic", False), ("hybrid", True)])
def test_a_copy_of_a_regulation_is_described_as_its_original(monkeypatch, original, has_inverter):
    monkeypatch.setitem(REGULATION_SPECS, "copy", REGULATION_SPECS[original])
    site = {"site_id": "north", "origin": "model", "valid_hours": 24}
    decision = {"regulation": "copy", "cost_basis": "equipment", "bep_source": "measured"}
    decision |= site | {"year_covered_ratio": 1, "provisional": True}
    decision |= {"is_offer": False, "price_scope": None}
    sentences = assumptions.main_assumptions(site, decision, {"turbine_power_kw": 5}, Settings())
    assert ("inverter" in sentences["Output"]) == has_inverter


def test_a_plant_that_never_pays_back_shows_no_years(fleet):
    where = "FROM rankings WHERE site_id = 'poor'"
    assert fleet.one(f"SELECT payback_years {where} AND rank = 1") < 10  # were O&M ignored
    price = fleet.one(f"SELECT min(break_even_price_per_mwh) {where}")
    assert "Payback, after running costs never" in text_of(fleet, "poor")
    assert f"at {rounded(price)} EUR per MWh" in text_of(fleet, "poor")


def test_the_tables_of_options_count_payback_as_the_decision_does(fleet, published):
    for site in (TAG, "tariff", "poor"):  # each has a grant
        row = decision_of(fleet, site)
        option = published.option(*(row[name] for name in OPTION_KEY))
        shown = net_payback(
            option, row | {"pat_id": "other"}, published.settings.economics_of(site)
        )
        assert shown == payback(row["net_payback_years"], row["lifetime_years"])


def test_options_that_yield_nothing_are_not_charted(fleet):
    counts = "SELECT count(*) FILTER (shaft_kwh > 0), count(*) FROM rankings WHERE site_id = 'poor'"
    yielding, every = fleet.sql(counts).row(0)
    assert yielding < every
    assert f"The {yielding} options that yield anything" in text_of(fleet, "poor")


def test_where_nothing_runs_no_machine_is_named(fleet):
    text = text_of(fleet, "shut")
    assert "nothing pays at any price" in text
    assert phrases.cautions(decision_of(fleet, "shut") | {"cost_basis": "equipment"}) == []
    assert not any(pat_id in text for pat_id in fleet.sql("FROM machines")["pat_id"])


def test_machines_are_called_what_they_are(fleet, published):
    kinds = lookups.machine_kinds(published.connection)
    assert kinds == {machine.pat_id: machine.kind for machine in published.machines}
    text = text_of(fleet, TAG)
    assert re.search(r"manservigi_\d+ test machine", text)
    assert not re.search(r"\breal\b(?! terms)", text + text_of(fleet))


def test_a_page_follows_the_decision_and_tells_of_doubts(fleet, tmp_path):
    copy = Workspace(shutil.copytree(fleet.root, tmp_path / "copy"))
    first, *_, other = fleet.sql(
        "FROM rankings WHERE site_id = 'dollars' AND shortlisted ORDER BY rank"
    ).to_dicts()
    with duckdb.connect(copy.lake / "warehouse.duckdb") as connection:
        connection.execute(
            f"""UPDATE decisions SET pat_id = '{other["pat_id"]}', doubtful_energy_ratio = 0.31,
            regulation = '{other["regulation"]}', doubt_turns_verdict = true
            WHERE site_id = 'dollars';
            INSERT INTO data_findings BY NAME SELECT 'dollars' AS site_id, 'flow' AS signal,
            'level_shift' AS reason, 'kept' AS action, 'seen' AS detail, 48 AS hours,
            TIMESTAMP '2025-01-27' AS start_local, '[[sites.dollars.periods]] # <b>' AS to_paste"""
        )
    write_report(copy.root)
    text = text_of(copy, "dollars")
    assert (
        f"recommended option is {other['pat_id']} , at {REGULATION_WORDS[other['regulation']]}"
        in text
    )
    assert f"Electricity {rounded(other['electric_kwh'])}" in text
    name = f"{first['pat_id']}, {REGULATION_WORDS[first['regulation']]}"
    assert re.search(rf"central estimates, {name} \(.*?\) would come first", text)
    kwh = rounded(0.31 * decision_of(copy, "dollars")["annual_electric_kwh"], 2)
    assert f"by 31%, which could turn the verdict. That is about {kwh} kWh" in text
    assert text_of(copy).count("doubtful readings could turn the verdict") == 1
    assert "[[sites.dollars.periods]] # <b>" in text
