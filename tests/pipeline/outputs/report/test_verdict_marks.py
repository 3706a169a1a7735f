"""Every place that shows a decision says what it rests on."""

import re
import shutil
from types import SimpleNamespace

import duckdb
import polars as pl
import pytest

from pipeline.outputs.dashboard.bundle import write_bundle
from pipeline.outputs.published_run import PublishedRun
from pipeline.outputs.report import lookups, model_text, phrases, svg
from pipeline.outputs.report.option_payback import net_payback
from pipeline.outputs.report.pages import site_page
from pipeline.outputs.report.report_files import write_report
from pipeline.outputs.report.verdict_marks import assumed_mark
from pipeline.ranking.verdict.verdict_text import rounded
from pipeline.storage.lake.folders import Lake
from pipeline.storage.warehouse.connection import reading
from schemas.columns import COLUMNS
from schemas.model_settings import Economics
from schemas.tables import OPTION_KEY
from tests.pipeline.outputs.dashboard.bundle_reader import Bundle
from tests.pipeline.outputs.report.fleet import decision_of, page_of, text_of
from tests.support import Workspace, steady, synthetic

SETTINGS = """preset = "field"
regulations = "hydraulic"
uncertainty.draws = 100
quality.min_valid_days = 5
[economics]
price_per_mwh = 900
[sites.typed]
head_drop = { value = 40, unit = "m" }
[sites.detailed]
uncertainty.site_cost_sd = 0.1
[sites.detailed.economics]
site_cost = 60000
om_cost = 2500
price_change = -0.02
flow_change = -0.015
renewals = [{ year = 2, cost = 30000 }, { year = 50, cost = 1 }]
export_limit_kw = 11
"""


@pytest.fixture(scope="module")
def field(tmp_path_factory):
    """Valves that earn well: one with a short log, one with a typed head, one with many terms."""
    workspace = Workspace(tmp_path_factory.mktemp("field"), SETTINGS)
    for seed, (name, days) in enumerate({"short": 2, "typed": 7, "detailed": 7}.items()):
        log = synthetic(days, seed=seed).with_columns(pl.col("flow_l_s") * 3)
        workspace.drop(
            f"{name}.csv", log.select("timestamp", "flow_l_s") if name == "typed" else log
        )
    workspace.drop("shut.csv", steady(0, 0))
    workspace.run()
    write_report(workspace.root)
    return workspace


@pytest.fixture
def published(field):
    with reading(Lake.of(field.root)) as connection:
        yield PublishedRun(field.root, connection)


@pytest.fixture
def printed(field, cli):
    def call(*arguments, root=field.root):
        done = cli(*arguments, "-w", root)
        assert done.code == 0
        return " ".join(f"{done.out} {done.err}".split())

    return call


def dashboard_row(workspace, title, site):
    (row,) = Bundle(write_bundle(workspace.root, workspace.root / "out")).rows(title, site=site)
    return row


def test_a_provisional_verdict_says_what_it_lacks_and_what_it_would_be(field, printed):
    decision = decision_of(field, "short")
    lacking, step = decision["lacking"], decision["next_step_text"]
    for text in (text_of(field), printed("rank")):
        assert "2 verdicts are provisional, and 1 of those valves would pay." in text
        assert "provisional: it would pay" in text
        assert f"short: {lacking}" in text
        assert step in text
    answer = text_of(field, "short").partition("Electricity, first year")[0]
    assert "It is marginal for now. provisional It would pay at 900 EUR per MWh" in answer
    assert answer.count(lacking) == answer.count(f"Next step. {step}") == answer.count(step) == 1
    row = dashboard_row(field, "Prices and next steps", "short")
    assert (row["verdict"], row["next_step"]) == ("Marginal (provisional)", f"{lacking} {step}")
    assert "sites that would pay: 1." in dashboard_row(field, "Keep in mind", "short")["notice"]


def test_a_short_log_on_which_nothing_runs_is_provisional_too(field, printed):
    statement = dashboard_row(field, "Before spending money", "shut")["statement"]
    for text in (text_of(field, "shut"), printed("rank", "shut"), statement):
        assert text.count("provisional, because the log has only 24 valid hours") == 1


def test_a_plan_marks_its_provisional_and_assumed_sites(field, printed, cli):
    text = printed("plan", "--budget", 1e7)
    assert text.count("(provisional)") == 1
    assert "says what it lacks (at 'short')" in text
    assert "measure it first (at 'typed')" in text
    rows = cli("plan", "--budget", 1e7, "--format", "csv", "-w", field.root).rows
    assert [row["site_id"] for row in rows if row["provisional"] == "true"] == ["short"]


def test_a_plan_names_its_prices(field, printed):
    low, *_, high = field.sql("FROM decisions")["break_even_price_per_mwh"].drop_nulls().sort()
    sentence = f"earns 900 EUR per MWh, and the sites break even at {low:.3g} to {high:.3g}."
    assert sentence in printed("plan", "--budget", 1e7)
    assert "per MWh" not in printed("plan", "--budget", 1)


def test_each_site_of_a_fleet_has_its_price_and_its_break_even_price(field, printed):
    decision = decision_of(field, "typed")
    break_even = decision["break_even_price_per_mwh"]
    for text in (text_of(field), printed("rank")):
        assert f"price 900 per MWh, breaks even at {rounded(break_even)}" in text
    row = dashboard_row(field, "Prices and next steps", "typed")
    assert row["mean_price_per_mwh"] == pytest.approx(900)
    assert row["break_even_price_per_mwh"] == break_even


def test_a_typed_head_is_called_assumed_wherever_it_is_shown(field, printed):
    text = text_of(field, "typed")
    assert text.count("Head drop, m") == text.count("Head drop, m (assumed)") == 2
    assert "mean head drop 40.0 m (assumed)" in text
    assert "Flow, L/s (assumed)" not in text
    assert text.count("valid days of the log") == 3
    assert text.count("valid days of the log (its head drop is assumed, not logged)") == 3
    assert "in flow and 10% in head" in text  # model_head_sd, and not the meter's error
    trace = printed("trace", "typed", decision_of(field, "typed")["pat_id"])
    for other in (text_of(field), printed("rank"), trace):
        assert "its head drop is assumed" in other
    assert dashboard_row(field, "Sites, the least trusted first", "typed")["assumed"] == "head drop"
    of_the_main = r"\d mm \(assumed\) and a wave speed of [\d,]+ m/s \(assumed\)"
    assert "assumed)" not in re.sub(of_the_main, "", text_of(field, "short"))


@pytest.mark.parametrize(
    ("assumed", "marks"),
    [
        (None, ["", "", ""]),
        ("flow", [" (assumed)", "", " (partly assumed)"]),
        ("downstream", ["", " (partly assumed)", " (partly assumed)"]),
        ("upstream, downstream", ["", " (assumed)", " (partly assumed)"]),
    ],
)
def test_a_head_drop_with_one_typed_pressure_is_partly_assumed(assumed, marks):
    columns = ("mean_flow_l_s", "mean_head_drop_m", "annual_available_kwh")
    assert [assumed_mark(assumed, column) for column in columns] == marks


def test_a_site_that_never_pays_back_does_not_read_as_hopeful(field, printed, tmp_path):
    """The site has the highest expected NPV, so only its payback can put it last."""
    copy = Workspace(shutil.copytree(field.root, tmp_path / "copy"))
    with duckdb.connect(copy.lake / "warehouse.duckdb") as connection:
        connection.execute(
            """UPDATE decisions SET verdict = 'marginal', pays_probability = 0.25,
            net_payback_years = 21, expected_npv = 1e8, upside_npv = 1e8,
            next_step_text = 'Get a quote.' WHERE site_id = 'typed'"""
        )
    write_report(copy.root)
    for text in (text_of(copy), printed("rank", root=copy.root)):
        assert "At 1 of the marginal valves it never pays back." in text
        assert "Get a quote." not in text
        assert "typed comes first" not in text
    assert "never pays back, as a central estimate (at 'typed')" in printed(
        "plan", "--budget", 1e7, root=copy.root
    )
    assert page_of(copy).read_text().count('class="pill no">marginal<') == 1
    answer = page_of(copy, "typed").read_text().partition("<body>")[2].partition("<section>")[0]
    assert 'class="answer no"' in answer
    assert svg.GREEN not in answer and "Next step" not in answer
    rows = Bundle(write_bundle(copy.root, tmp_path)).rows("Prices and next steps")
    assert [row["site"] for row in rows] == ["detailed", "short", "typed", "shut"]
    assert (rows[2]["verdict"], rows[2]["next_step"]) == ("Marginal, no payback", "")
    with duckdb.connect(copy.lake / "warehouse.duckdb") as connection:
        connection.execute("UPDATE decisions SET origin = 'model'")
        last = model_text.where_to_log(connection)[-1]
        assert (last["site_id"], last["is_advised"]) == ("typed", False)
        never = lookups.decisions(connection)[-2:]
    assert phrases.first_site_opening(never) == " ranks highest, but is not promising."


def test_the_assumptions_are_those_in_force(field, published):
    def assumed_at(site):
        (decision,) = lookups.decisions(published.connection, site)
        return " ".join(site_page(published, decision, {})["assumptions"].values())

    detailed, usual = assumed_at("detailed"), assumed_at("short")
    for sentence in (
        "No more than 11 kW goes to the grid",
        "In real terms the price falls by 2% a year",
        "That figure has a typical error of 10%",
        "(O&M) cost 2,500 EUR each year",
        "Renewals cost 30,000 EUR in year 2.",
        "The flow then falls by 1.5% a year",
    ):
        assert (sentence in detailed, sentence in usual) == (True, False), sentence
    for sentence in (
        "These works are sized for the site",
        "All money is in real terms",
        "The seasons that it does not cover add",
        "typically by 8% in one year and by 36% in 20 years",  # 0.08 × √20
        "an IE3 motor of its size, less 3 points",
        "out of service for 4% of the time, and wear takes 0.5%",
        "the simplest is recommended",
        "On fewer than 5 valid days",
    ):
        assert sentence in usual
    option = published.option(*(decision_of(field, "short")[name] for name in OPTION_KEY))
    assert f"delivers {100 * option['electric_kwh'] / option['shaft_kwh']:.3g}% of" in usual


def test_energy_by_date_is_said_to_have_no_downtime(field, printed):
    trace = printed("trace", "short", decision_of(field, "short")["pat_id"])
    for text in (text_of(field, "short"), trace):
        assert "These figures have no downtime. The yearly energy allows for it, and is 4%" in text


@pytest.mark.parametrize(("site", "form"), [("short", "{:.1f}"), ("detailed", "~{:.0f}")])
def test_another_options_payback_follows_the_years_as_the_decisions_does(
    field, published, site, form
):
    decision = decision_of(field, site)
    option = published.option(*(decision[name] for name in OPTION_KEY))
    shown = net_payback(
        option, decision | {"pat_id": "other"}, published.settings.economics_of(site)
    )
    assert shown == form.format(decision["net_payback_years"])


def test_a_payback_counts_wear_and_renewals():
    """1,000 is spent. The years bring 500, then 450 less 300, and then 405: 2 + 350 / 405 years."""
    economics = Economics(om_share=0, wear=0.1, renewals=[{"year": 2, "cost": 300}])
    option = dict.fromkeys(OPTION_KEY, "a") | {"capex": 1000.0, "annual_revenue": 500.0}
    option |= {"annual_electric_kwh": 1.0, "annual_water_savings": 0.0}
    assert net_payback(option, dict.fromkeys(OPTION_KEY, "b"), economics) == "2.9"


@pytest.mark.parametrize(
    ("kind", "expected_npv", "reason"),
    [
        ("published", 90, "it is expected to be worth less."),
        ("published", 110, "it is a test machine from the literature, which cannot be ordered."),
        (
            "generic",
            110,
            "the recommended option is the simplest of those that are nearly as good.",
        ),
    ],
)
def test_the_true_reason_is_given_for_passing_over_the_first(kind, expected_npv, reason):
    decision = dict.fromkeys(OPTION_KEY, "a") | {"npv": 1, "expected_npv": 100, "currency": "EUR"}
    decision |= {"is_offer": False, "price_scope": None, "annual_electric_kwh": 1}
    first = decision | {"pat_id": "b", "expected_npv": expected_npv, "has_yardstick": False}
    names = SimpleNamespace(kind=lambda row: {"b": kind}.get(row["pat_id"]), tagged=lambda *_: "b")
    assert phrases.nominal_best(decision, first, names).endswith(f"but {reason}")


def test_every_cost_item_has_words():
    assert set(phrases.COST_ITEMS) == set(COLUMNS["item"].choices)
