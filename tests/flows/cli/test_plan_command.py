"""The choices of `plan` and its board paper, on one synthetic fleet."""

import html
import re
import shutil
from dataclasses import replace

import pytest

from pipeline.outputs.business_case.board_paper import write_board_paper
from pipeline.outputs.published_run import PublishedRun
from pipeline.ranking.programme.candidates import Candidates
from pipeline.ranking.programme.selection import plan_programme
from pipeline.ranking.verdict.verdict_text import rounded
from pipeline.storage.lake.folders import Lake
from pipeline.storage.lake.run_records import RunRecord, save_run
from pipeline.storage.warehouse.connection import reading
from tests.pipeline.outputs.report.test_browser import browser  # noqa: F401
from tests.support import Workspace, put, week

SETTINGS = """catalogues = ["pumps.csv", "offers.csv"]
preset = "field"
regulations = "hydraulic"
report_note = "These logs are <i>synthetic</i>."
uncertainty = { draws = 200 }
search = { fit_duty = false, try_arrangements = false }
quality = { min_valid_days = 5 }
economics = { price_per_mwh = 1500 }
scenarios.dry_year = { flow_factor = 0.8, economics = { om_share = 0.04, civil_share = 0.5 } }
[sites.north]
name = "North <b>Road</b>"
economics = { co2_kg_per_mwh = 300, grant = 5000 }
[sites.losing.economics]
price_per_mwh = 20
[sites.typed]
downstream = { value = 38, unit = "m" }
economics = { cost_model = "manservigi" }
[sites.abroad.economics]
currency = "GBP"
"""
OFFERS = """pat_id,site_id,pole_pairs,pump_speed_rpm,pump_flow_l_s,pump_head_m,pump_efficiency,\
price,price_scope
Bare 65,offered,2,1450,24,11,0.78,6000,machine
Whole 65,offered,2,1450,24,11,0.78,100000,turnkey
Gilded 65,offered,2,1450,24,11,0.78,900000,turnkey
"""
JARGON = (
    r"NPV|IRR|LCOE|P[159]0|capex|opex|BEP|PATs?|PRV|duty|hydraulic|O&M|kWh?|MWh|L/s|turnkey|head"
    r"|generic\w*|regulation|discount\w*|percentile|median|marginal|None|nan|\w+_\w+"
)


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    workspace = Workspace(tmp_path_factory.mktemp("fleet"))
    put(workspace.root / "patrank.toml", SETTINGS)
    put(workspace.root / "offers.csv", OFFERS)
    for name in ("north", "offered", "losing", "abroad"):
        workspace.drop(f"{name}.csv", week())
    workspace.drop("typed.csv", week(2).drop("downstream_head_m"))
    workspace.run()
    return workspace


@pytest.fixture
def plan(fleet, cli):
    def call(budget, *flags, root=fleet.root):
        return cli("plan", "-w", root, "--currency", "EUR", "--budget", budget, *flags)

    return call


@pytest.fixture
def built(plan):
    def call(*flags):
        outcome = plan(*flags, "--format", "csv")
        assert outcome.code == 0, outcome.err
        return {row["site_id"]: row for row in outcome.rows}

    return call


@pytest.fixture
def paper(plan, tmp_path):
    def call(*flags, **options):
        outcome = plan(*flags, "-o", tmp_path / "board.html", **options)
        assert outcome.code == 0, outcome.err
        page = (tmp_path / "board.html").read_text(encoding="utf-8")
        assert not re.search("<script|http|<b>Road|<i>synthetic", page)
        body = re.sub("</?(b|i)>", "", page.partition("<body>")[2])
        return " ".join(html.unescape(re.sub("<[^>]+>", " ", body)).split())

    return call


def worth(rows):
    return sum(float(row["expected_npv"]) for row in rows.values())


def test_sites_are_left_out_by_id_by_name_or_for_being_provisional(built):
    assert set(built("1M")) == {"north", "offered", "typed"}
    assert set(built("1M", "--exclude", "north <B>road</b>", "--exclude", "TYPED")) == {"offered"}
    assert set(built("1M", "--firm-only")) == {"north", "offered"}


def test_a_losing_site_is_included_as_recommended_and_its_cost_is_said(fleet, plan, built):
    (decision,) = fleet.sql("FROM decisions WHERE site_id = 'losing'").to_dicts()
    row = built("1M", "--include", "losing")["losing"]
    assert row["pat_id"] == decision["pat_id"]
    assert float(row["expected_npv"]) == pytest.approx(decision["expected_npv"])
    lost = worth(built("120k")) - worth(built("120k", "--include", "losing"))
    assert lost > 1 - decision["expected_npv"]  # It also takes the money of a better site.
    said = plan("120k", "--include", "losing", "--format", "csv").err
    assert f"lowers the expected gain by {lost:,.0f} EUR" in said


def test_including_a_site_that_is_built_anyway_changes_nothing(built):
    assert built("1M", "--include", "north") == built("1M")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--exclude nort", "Did you mean 'north'?"),
        ("--include north --exclude north", "also excluded"),
        ("--include typed --firm-only", "remove --firm-only"),
        ("--include abroad", "--currency GBP"),
        ("-o board.pdf", "must end in .html"),
    ],
)
def test_choices_that_cannot_be_met_are_refused(plan, flags, message):
    outcome = plan("1M", *flags.split())
    assert outcome.code == 2 and message in outcome.err


def test_the_cure_for_another_currency_works(built):
    assert set(built("1M", "--include", "abroad", "--currency", "GBP")) == {"abroad"}


@pytest.mark.parametrize("more", [(), ("--confidence", 0.9)])
def test_the_budget_that_a_refusal_names_is_the_least_that_works(plan, built, more):
    flags = ("--include", "north", "--include", "losing", *more)
    needed = int(re.search(r"--budget (\d+)", plan("1k", *flags).err)[1])
    assert set(built(needed, *flags)) == {"north", "losing"}
    assert plan(needed - 1, *flags).code == 2


def test_a_confidence_keeps_a_reserve_and_is_advised_without_one(plan, built):
    cost = sum(float(row["capex"]) for row in built("1M").values())
    assert "add --confidence 0.8" in plan(cost, "--format", "csv").err
    said = plan(cost, "--confidence", 0.8, "--format", "csv").err
    assert int(re.search(r"budget of \S+ is (?:under )?(\d+)%", said)[1]) <= 20
    assert "add --confidence" not in said


def test_a_dearer_turnkey_offer_is_taken_where_only_its_price_is_sure_to_fit(fleet, built):
    assert fleet.one("SELECT count(*) FROM alternatives WHERE pat_id = 'Whole 65'") == 0
    flags = ("100k", "--exclude", "north", "--exclude", "typed")
    assert built(*flags)["offered"]["pat_id"] == "Bare 65"
    row = built(*flags, "--confidence", 0.95)["offered"]
    assert (row["pat_id"], row["cost_basis"]) == ("Whole 65", "turnkey")


def test_a_turnkey_offer_that_loses_money_is_no_candidate(fleet):
    with reading(Lake.of(fleet.root)) as connection:
        published = PublishedRun(fleet.root, connection)
        candidates = Candidates(connection, published.settings)
        options = candidates.with_firmer_offers({"offered": []}, published.planned)["offered"]
    assert [row["pat_id"] for row in options] == ["Whole 65"]


def test_the_table_has_names_sources_of_prices_and_no_partial_total(fleet, plan):
    text = " ".join(plan("1M").out.split())
    assert "North <b>Road</b> (north)" in text and "hydraulic" not in text
    assert text.count("costed by formula") == 2 and "vendors' offers at 'offered'" in text
    tonnes = rounded(fleet.one("SELECT sum(annual_co2_avoided_kg) FROM decisions") / 1000)
    assert f"only 1 of the 3 sites, where {tonnes} tonnes" in text
    alone = plan("1M", "--firm-only", "--exclude", "offered", "--format", "csv").err
    assert f"That avoids {tonnes} tonnes" in alone


def test_the_paper_says_in_plain_words_what_it_rests_on(paper):
    text = paper("1M", "--include", "losing", "--confidence", 0.8)
    assert re.findall(rf"\b(?:{JARGON})\b", text) == []
    for words in (
        "approve up to 1,000,000 EUR to build 4 small power plants",
        "These logs are <i>synthetic</i>.",
        "North <b>Road</b>",
        "measurements of 12 May 2025 to 18 May 2025",
        "equipment only at 1 of the 4 sites",
        "provisional at 1 of the 4 sites",
        "assumed at 1 of the 4 sites",
        "A loss is expected at 1 of the 4 sites",
        "offers give the price at 1 of the 4 sites. They cover only the machine.",
        "costed by formula at 3 of the 4 sites",
        "after grants of 5,000",
        "CO₂ is known for only 1 of the 4 sites",
        "20% less water flows",
        "a chance of at least 80%",
        "does not cover 1 valve costed in another currency",
    ):
        assert words in text
    assert "update of the figures failed" not in text


def test_the_papers_scenarios_are_those_of_the_chosen_option(fleet, paper, built):
    stored = fleet.sql("FROM scenarios WHERE site_id = 'north' ORDER BY scenario").to_dicts()
    flags = ("--firm-only", "--exclude", "offered")

    def gains(budget):
        return re.findall(r"(\S+) 1 of 1 ", paper(budget, *flags))

    assert gains("1M") == [rounded(row["expected_npv"]) for row in stored]
    less = stored[0]["capex"] - 5001
    base, dry = gains(less)
    assert base == rounded(worth(built(less, *flags))) != rounded(stored[0]["expected_npv"])
    assert dry != rounded(stored[1]["expected_npv"])


def test_the_suffix_chooses_the_workbook(plan, tmp_path):
    assert plan(1, "-o", tmp_path / "case.XLSX").code == 0
    assert (tmp_path / "case.XLSX").read_bytes().startswith(b"PK")


def test_a_paper_with_no_site_asks_for_nothing(paper):
    text = paper(1)
    assert "No spending is proposed" in text and "approve" not in text


def test_the_paper_shows_a_failed_last_run_and_a_missing_co2_factor(fleet, paper, tmp_path):
    root = shutil.copytree(fleet.root, tmp_path / "copy")
    save_run(Lake.of(root), RunRecord(2, 0, "failed", "the disk is full"))
    text = paper("1M", "--exclude", "north", root=root)
    assert "The latest update of the figures failed" in text
    assert "The CO₂ that this avoids is not stated" in text and "tonnes" not in text


@pytest.mark.parametrize("command", ["plan --budget 1M --currency EUR", "compare"])
def test_a_failed_last_run_draws_a_warning(fleet, cli, tmp_path, command):
    root = shutil.copytree(fleet.root, tmp_path / "copy")
    assert "the last run failed" not in cli(*command.split(), "-w", root).err
    save_run(Lake.of(root), RunRecord(2, 0, "failed", "the disk is full"))
    assert "older result: the disk is full" in cli(*command.split(), "-w", root).err


def test_the_warnings_have_the_sites_names(plan):
    assert "'North <b>Road</b> (north)'" in plan("1M", "--firm-only", "--exclude", "offered").err


@pytest.mark.slow
def test_the_paper_prints_on_about_four_pages(fleet, browser, tmp_path):  # noqa: F811
    with reading(Lake.of(fleet.root)) as connection:
        published = PublishedRun(fleet.root, connection)
        programme = plan_programme(connection, 1e6, "EUR")
        page = browser.new_page(viewport={"width": 375, "height": 700})
        for rows in (programme.rows[:1], programme.rows * 20):
            write_board_paper(published, replace(programme, rows=rows), tmp_path / "board.html")
            page.goto((tmp_path / "board.html").as_uri())
            assert page.evaluate("document.documentElement.scrollWidth") == 375
            pdf = page.pdf(prefer_css_page_size=True)
            assert len(re.findall(rb"/Type /Page\b", pdf)) in (3, 4)
