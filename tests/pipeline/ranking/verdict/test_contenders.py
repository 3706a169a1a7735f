"""Offers decide. All machines and prices here are made up."""

import numpy as np
import polars as pl
import pytest

import pipeline
from pipeline.config.settings_loader import load_settings
from pipeline.ranking.programme.candidates import Choices
from pipeline.ranking.programme.programme_draws import own_funds
from pipeline.ranking.programme.selection import plan_programme
from pipeline.ranking.site_tables import site_tables
from pipeline.ranking.verdict import verdict_text
from pipeline.storage.lake.folders import Lake
from pipeline.storage.warehouse.connection import reading
from tests.support import Workspace, answer_for, put, steady

pytestmark = pytest.mark.filterwarnings("ignore:(site|north|south|west|.*site_id is empty)")
FIELD = {
    "preset": "field",
    "economics": {"price_per_mwh": 150},
    "quality": {"min_valid_days": 0},
    "uncertainty": {"draws": 40},
}
TESTED = {
    "turbine_speed_rpm": 1520.0,
    "turbine_flow_l_s": 200.0,
    "turbine_head_m": 50.0,
    "turbine_efficiency": 0.8,
}
HALF = {"turbine_flow_l_s": 100.0}
TOO_LARGE = {"turbine_flow_l_s": 1400.0, "turbine_head_m": 190.0}


def offer(pat_id, **cells):
    return {"pat_id": pat_id, "site_id": "site", **TESTED, "price": 30_000.0, **cells}


def catalogue(*rows):
    return pl.DataFrame(rows, infer_schema_length=None)


def tables(*rows, **settings):
    """The tables of a valve that always passes 200 L/s at 50 m, under these catalogue rows."""
    answer = answer_for(steady(200, 50), catalogue(*rows), **(FIELD | settings))
    frames = site_tables(answer, answer.ranking.case.settings)
    return {name: pl.DataFrame(frame) for name, frame in frames.items()}


def only(frame, **values):
    return (frame.filter(**values) if values else frame).row(0, named=True)


def test_a_dear_offer_turns_the_verdict_and_the_generic_duty_stays_as_a_yardstick():
    result = tables(offer("dear", price=1_500_000.0))
    decision, yardstick = only(result["decisions"]), only(result["yardsticks"])
    assert (decision["pat_id"], decision["verdict"], decision["is_offer"]) == ("dear", "no", True)
    assert "rests on the offer dear" in decision["summary"]
    assert yardstick["bep_source"] == "generic"
    assert yardstick["expected_npv"] > 0
    assert set(result["cash_flows"]["pat_id"]) == {"dear"}
    assert result["alternatives"].is_empty()
    assert yardstick["pat_id"] in result["uncertainty"]["pat_id"]


def test_every_offer_has_one_row_and_the_recommended_one_is_the_decision():
    rows = offer("good"), offer("dear", price=90_000.0), offer("idle", **TOO_LARGE)
    result = tables(*rows, uncertainty={"draws": 40, "shortlist": 1}, regulations=["hydraulic"])
    offers, decision = result["offers"], only(result["decisions"])
    assert sorted(offers["pat_id"]) == ["dear", "good", "idle"]
    best, idle = only(offers, is_recommended=True), only(offers, pat_id="idle")
    for name in ("pat_id", "regulation", "arrangement", "capex", "expected_npv", "p10_npv"):
        assert best[name] == decision[name]
    assert best["pat_id"] == "good"
    # The price differs by 60,000, and civil works add 30% of it.
    assert only(offers, pat_id="dear")["capex"] - best["capex"] == pytest.approx(78_000)
    assert (idle["annual_electric_kwh"], idle["expected_npv"]) == (0, None)
    assert not offers["is_safer"].any()


def test_each_offer_is_ranked_in_the_arrangement_that_suits_it_unless_it_states_one():
    rows = offer("whole"), offer("half", **HALF), offer("lone", **HALF, arrangement="single")
    offers = tables(*rows)["offers"]
    whole, half, lone = (only(offers, pat_id=row["pat_id"]) for row in rows)
    assert [row["arrangement"] for row in (whole, half, lone)] == ["single", "parallel_2", "single"]
    assert half["annual_electric_kwh"] == pytest.approx(whole["annual_electric_kwh"], rel=0.02)
    assert lone["annual_electric_kwh"] == pytest.approx(half["annual_electric_kwh"] / 2, rel=0.02)


@pytest.mark.parametrize("economics", [{}, {"site_cost": 50_000}, {"cost_model": "manservigi"}])
def test_nothing_is_added_to_a_turnkey_price_and_it_has_no_spread(economics):
    terms = {"price": 95_000.0, "price_scope": "turnkey", "regulation": "hybrid"}
    row = offer("all in", **HALF, **terms, arrangement="parallel_2")
    result = tables(row, economics=FIELD["economics"] | economics)
    decision = only(result["decisions"])
    assert [decision[name] for name in ("p10_capex", "capex", "p90_capex")] == [95_000] * 3
    assert (decision["cost_basis"], decision["price_scope"]) == ("turnkey", "turnkey")
    assert (decision["regulation"], decision["arrangement"]) == ("hybrid", "parallel_2")
    assert result["costs"].select("item", "cost").rows() == [("turnkey", 95_000)]


def test_a_turnkey_price_buys_no_second_machine_and_no_inverter_that_it_does_not_name():
    result = tables(offer("vague", **HALF, price=95_000.0, price_scope="turnkey"))
    ranked = result["rankings"].filter(pat_id="vague")
    assert ranked.select("regulation", "arrangement").rows() == [("hydraulic", "single")]
    assert "plainest plant" in only(result["decisions"])["cautions"]


def test_a_turnkey_price_does_not_cover_the_maintenance_that_pugliese_pays_in_advance():
    economics = FIELD["economics"] | {"cost_model": "pugliese"}
    row = offer("all in", price=95_000.0, price_scope="turnkey")
    costs = dict(tables(row, economics=economics)["costs"].select("item", "cost").rows())
    assert (costs.keys(), costs["turnkey"]) == ({"maintenance", "turnkey"}, 95_000)


def test_a_turnkey_price_in_another_currency_is_replaced_by_the_whole_formula():
    with pytest.warns(UserWarning, match="quoted in USD"):
        result = tables(offer("usd", currency="USD", price_scope="turnkey"))
    assert {"machines", "site_works"} <= set(result["costs"]["item"])
    assert only(result["decisions"])["cost_basis"] == "built_plants"


def test_the_search_does_not_bring_back_a_listed_machine_that_an_offer_replaces():
    rows = offer("P", site_id=None, **HALF), offer("P", **HALF, arrangement="single")
    ranked = tables(*rows, search={"fit_duty": False})["rankings"]
    assert set(ranked["arrangement"]) == {"single"}


def test_what_the_recommended_offer_leaves_out_is_a_caution():
    row = offer("part", price_scope="turnkey", notes="Civil works not included")
    with pytest.warns(UserWarning, match="leaves out"):
        result = tables(row, regulations=["hydraulic"])
    assert "'Civil works not included'" in only(result["decisions"])["cautions"]


def test_no_provisional_option_is_an_alternative_to_a_firm_one():
    """The works of the small offer would be euros under the name of złoty."""
    whole = offer("all in", price=500_000.0, price_scope="turnkey")
    small = offer("small", **HALF, price=5_000.0, arrangement="single")
    economics = {"price_per_mwh": 600, "currency": "PLN"}
    with pytest.warns(UserWarning, match="only a label"):
        result = tables(whole, small, economics=economics, regulations=["hydraulic"])
    decision, other = only(result["decisions"]), only(result["offers"], pat_id="small")
    assert (decision["pat_id"], decision["provisional"]) == ("all in", False)
    assert other["capex"] < decision["capex"] and other["expected_npv"] > 0
    assert result["alternatives"]["pat_id"].to_list() == ["all in"]


def test_an_offers_price_is_firm_but_the_rest_of_the_equipment_is_not():
    economics = FIELD["economics"] | {"cost_model": "manservigi"}
    spreads = []
    for site_id in ("site", None):
        rows = offer("one", site_id=site_id, price=300_000.0)
        decision = only(tables(rows, economics=economics, regulations=["hydraulic"])["decisions"])
        spreads.append(decision["p90_capex"] - decision["p10_capex"])
    assert spreads[0] / spreads[1] == pytest.approx(1 - 300_000 / decision["capex"])


def test_an_offer_with_no_usable_price_does_not_beat_one_that_has_a_price():
    rows = offer("priced", price=200_000.0), offer("open", price=None), offer("usd", currency="USD")
    with pytest.warns(UserWarning, match="quoted in USD"):
        result = tables(*rows)
    decision, offers = only(result["decisions"]), result["offers"]
    assert decision["pat_id"] == "priced"
    assert only(offers, pat_id="open")["expected_npv"] > decision["expected_npv"]
    assert only(offers, pat_id="usd")["price_scope"] is None
    assert "do not compete: 'open', 'usd'" in decision["cautions"]
    assert set(result["alternatives"]["pat_id"]) <= {"priced"}


def test_a_verdict_on_an_offer_in_another_currency_is_provisional():
    with pytest.warns(UserWarning, match="quoted in USD"):
        result = tables(offer("usd", currency="USD"), economics={"price_per_mwh": 300})
    decision = only(result["decisions"])
    assert decision["pays_probability"] > 0.8
    assert (decision["verdict"], decision["next_step"]) == ("marginal", "machine")
    assert "priced in USD" in decision["lacking"]


def test_a_runner_up_with_a_better_bad_case_is_called_the_safer_buy():
    """The turnkey offer costs a little more than the other is expected to, with no spread."""
    first = only(tables(offer("machine only"), regulations=["hydraulic"])["decisions"])
    price = round(1.3 * first["capex"])
    rows = offer("machine only"), offer("all in", price=float(price), price_scope="turnkey")
    result = tables(*rows, regulations=["hydraulic"])
    decision, safer = only(result["decisions"]), only(result["offers"], is_safer=True)
    assert (decision["pat_id"], safer["pat_id"]) == ("machine only", "all in")
    assert safer["p10_npv"] > decision["p10_npv"]
    assert "The offer all in is the safer buy" in decision["cautions"]


def test_where_no_offer_can_run_the_verdict_does_not_fall_back_on_a_generic_duty():
    result = tables(offer("idle", **TOO_LARGE), regulations=["hydraulic"])
    decision = only(result["decisions"])
    assert (decision["verdict"], decision["pat_id"]) == ("no", None)
    assert decision["summary"] == verdict_text.NO_OFFER_RUNS
    assert only(result["yardsticks"])["pat_id"] in result["uncertainty"]["pat_id"]


def test_a_user_of_their_own_catalogue_gets_a_generic_duty_only_by_asking():
    small = offer("mine", site_id=None, turbine_flow_l_s=20.0, price=None)
    result = tables(small)
    decision = only(result["decisions"])
    assert (decision["pat_id"], decision["is_offer"], decision["price_scope"]) == (
        "mine",
        False,
        None,
    )
    assert only(result["yardsticks"])["expected_npv"] > decision["expected_npv"]
    assert "generic" not in result["alternatives"]["bep_source"]
    asked = tables(small, search={"fit_duty": True})
    assert only(asked["decisions"])["bep_source"] == "generic"
    assert "yardsticks" not in asked
    idle = tables(offer("mine", site_id=None, **TOO_LARGE), regulations=["hydraulic"])
    assert only(idle["decisions"])["summary"] == verdict_text.NO_LISTED_RUNS


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    workspace = Workspace(tmp_path_factory.mktemp("offers"))
    put(
        workspace.root / "patrank.toml",
        'preset = "field"\ncatalogues = ["offers.csv"]\nuncertainty = { draws = 40 }',
    )
    rows = [
        offer("P", site_id=None, price=10_000.0),
        offer("P", site_id="NORTH", price=95_000.0, price_scope="turnkey"),
        offer("P", site_id="south", **HALF, price=20_000.0),
        offer("Q", site_id="soutth"),
    ]
    put(workspace.root / "offers.csv", catalogue(*rows))
    for more_flow, name in enumerate(("north", "south", "west")):
        workspace.drop(f"{name}.csv", steady(200 + more_flow, 50))
    return workspace, workspace.run()


def test_an_offer_counts_at_its_own_site_alone_and_replaces_the_listed_machine(fleet):
    workspace, summary = fleet
    query = "SELECT site_id, price, arrangement FROM offers ORDER BY 1"
    assert workspace.sql(query).rows() == [
        ("north", 95_000, "single"),
        ("south", 20_000, "parallel_2"),
    ]
    query = "SELECT site_id, cost FROM costs WHERE item IN ('machines', 'turnkey') ORDER BY 1"
    assert workspace.sql(query).rows() == [("north", 95_000), ("south", 40_000), ("west", 10_000)]
    assert workspace.sql("SELECT price FROM machines WHERE pat_id = 'P'").rows() == [(10_000,)]
    assert any("'soutth'" in text and "'south'" in text for text in summary.warnings)


def test_the_trace_of_an_offer_is_that_of_the_sites_own_machine(fleet):
    workspace, _ = fleet
    steps = pipeline.trace(workspace.drops, "P", catalogue=workspace.root / "offers.csv")
    flows = dict(steps.group_by("site_id").agg(pl.col("machine_flow_l_s").max()).rows())
    assert flows == pytest.approx({"north": 200, "south": 100, "west": 200}, rel=0.01)


def test_a_programme_of_a_turnkey_offer_cannot_overrun(fleet):
    with reading(Lake.of(fleet[0].root)) as connection:
        programme = plan_programme(connection, 95_000)
    assert [row["site_id"] for row in programme.rows] == ["north"]
    assert (programme.own_funds_range, programme.overrun_probability) == ((95_000, 95_000), 0)


def test_a_programme_keeps_a_machines_offered_price_firm(fleet):
    (row,) = fleet[0].sql("FROM alternatives WHERE site_id = 'south'").tail(1).to_dicts()
    settings = load_settings(fleet[0].root)
    usual, dear = own_funds(row, settings, (np.array([0.0, 1.0]), np.zeros(2)))
    assert dear - usual == pytest.approx((row["equipment_capex"] - 40_000) * np.expm1(0.2))


def test_a_site_waits_if_the_catalogues_hold_only_other_sites_offers(workspace):
    put(workspace.root / "pumps.csv", catalogue(offer("P", site_id="north")))
    workspace.drop("north.csv", steady(200, 50))
    workspace.drop("south.csv", steady(150, 50))
    workspace.run()
    south = only(workspace.sql("FROM sites"), site_id="south")
    assert south["status"] == "waiting"
    assert 'Add "builtin"' in south["reason"]
    assert workspace.sql("SELECT DISTINCT site_id FROM rankings").rows() == [("north",)]


def test_a_refused_offer_leaves_the_verdict_provisional_until_it_is_mended(workspace, cli):
    settings = """preset = "field"
    catalogues = ["builtin:generic", "pumps.csv"]
    economics = { price_per_mwh = 300 }
    quality = { min_valid_days = 0 }
    uncertainty = { draws = 40 }
    scenarios = { same = {} }
    sites = { north = { name = "North Road" } }"""
    put(workspace.root / "patrank.toml", settings)
    workspace.drop("north.csv", steady(200, 50))
    decisions = []
    for rows in ([offer("P", site_id="south")], [offer("P", site_id="North", price="ca. 95k")]):
        put(workspace.root / "pumps.csv", catalogue(*rows))
        workspace.run()
        decisions.append(only(workspace.sql("FROM decisions")))
    assert [row["verdict"] for row in decisions] == ["pays", "marginal"]
    assert "the offer 'P' was refused" in decisions[1]["lacking"]
    assert "patrank status" in decisions[1]["next_step_text"]
    changed = "--set", "flow_factor=1", "--format", "csv"
    rows = cli("compare", "north road", "-w", workspace.root, *changed).rows
    assert [row["verdict"] for row in rows] == ["marginal"] * 3
    paper = workspace.root / "board.html"
    assert cli("plan", "-w", workspace.root, "--budget", "5M", "-o", paper).code == 0
    text = paper.read_text(encoding="utf-8")
    assert "another currency" not in text
    assert "An offer is not counted" in text


def test_equipment_alone_is_not_set_against_a_turnkey_price_in_silence():
    rows = offer("bare"), offer("all in", price=95_000.0, price_scope="turnkey")
    decision = only(tables(*rows, preset="papers")["decisions"])
    assert decision["pat_id"] == "bare"
    assert "not a fair comparison with the turnkey price of 'all in'" in decision["cautions"]


def test_a_programme_of_one_site_has_that_sites_chance_and_its_cautions(fleet, cli):
    workspace = fleet[0]
    with reading(Lake.of(workspace.root)) as connection:
        programme = plan_programme(connection, 1e6, choices=Choices(exclude=("north", "south")))
    assert programme.pays_probability == programme.rows[0]["pays_probability"]
    err = cli("plan", "-w", workspace.root, "--budget", "95k").err
    assert "Nine in ten built plants of this size cost more" in err
