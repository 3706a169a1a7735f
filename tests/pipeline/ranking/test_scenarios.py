"""Scenarios and `compare`. Each is held against a whole ranking of the changed log or settings."""

import hashlib

import numpy as np
import polars as pl
import pytest

import pipeline
from pipeline.ranking.scenarios import scenario_row
from schemas.errors import UsageError
from schemas.scenario_settings import Scenario
from schemas.settings_validation import validate_settings
from tests.support import CATALOGUE, Workspace, answer_for, steady, week

SETTINGS = """preset = "field"
uncertainty = { draws = 40 }
search = { fit_duty = false, try_arrangements = false }
quality = { min_valid_days = 0 }
economics = { price_per_mwh = 400, co2_kg_per_mwh = 300 }
[sites.banded]
name = "Band Road"
economics = { price_bands = "mon-fri 08:00-20:00 900", own_use_kw = 1, own_use_price_per_mwh = 500 }
"""
SCENARIOS = """[scenarios.same]
[scenarios.dry]
flow_factor = 0.8
head_change_m = -5
[scenarios.cheap]
economics = { price_per_mwh = 110 }
[scenarios.growing]
flow_factor = 1.5
head_change_m = 30
economics = { flow_change = 0.03 }
"""
FIGURES = ["annual_electric_kwh", "capex", "npv", "expected_npv", "p10_npv", "pays_probability"]
LOG = week().select(
    "timestamp", "flow_l_s", head_drop_m=pl.col("upstream_head_m") - pl.col("downstream_head_m")
)


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    workspace = Workspace(tmp_path_factory.mktemp("scenarios"), SETTINGS)
    workspace.drop("flat.csv", LOG)
    workspace.drop("banded.csv", LOG.with_columns(pl.col("flow_l_s") * 1.1))
    workspace.drop("shut.csv", LOG.with_columns(flow_l_s=0.0))
    workspace.run()
    before = workspace.sql("FROM decisions ORDER BY ALL"), workspace.sql("FROM decision_history")
    workspace.configure(SETTINGS + SCENARIOS)
    workspace.run()
    return workspace, before


def row(fleet, scenario, site_id="flat"):
    rows = fleet[0].sql("FROM scenarios").filter(scenario=scenario, site_id=site_id)
    return rows.row(0, named=True)


def ranked_again(base, log, **economics):
    """The same option in a whole ranking, which knows nothing of scenarios."""
    settings = {"preset": "field", "economics": {"price_per_mwh": 400} | economics}
    settings |= {"search": {"fit_duty": False}, "arrangements": [base["arrangement"]]}
    options = pipeline.evaluate(log, CATALOGUE, settings)
    return options.filter(pat_id=base["pat_id"], regulation=base["regulation"]).row(0, named=True)


def test_scenarios_change_no_decision_and_never_reach_the_history(fleet):
    workspace, (decisions, history) = fleet
    assert workspace.sql("FROM decisions ORDER BY ALL").equals(decisions)
    assert workspace.sql("FROM decision_history").equals(history)
    assert workspace.one("SELECT count(*) FROM scenarios") == 3 * 5
    assert row(fleet, "dry", "shut")["verdict"] == "no"


@pytest.mark.parametrize("site_id", ["flat", "banded"])
def test_the_base_is_the_decision_and_so_is_a_scenario_with_no_change(fleet, site_id):
    decision = fleet[1][0].filter(site_id=site_id).row(0, named=True)
    for scenario in ("base", "same"):
        figures = row(fleet, scenario, site_id)
        assert [figures[n] for n in FIGURES] == pytest.approx([decision[n] for n in FIGURES])


def test_less_water_gives_the_energy_of_the_changed_log_at_the_cost_of_the_kept_plant(fleet):
    base, dry = row(fleet, "base"), row(fleet, "dry")
    log = LOG.with_columns(pl.col("flow_l_s") * 0.8, pl.col("head_drop_m") - 5)
    assert dry["annual_electric_kwh"] == pytest.approx(
        ranked_again(base, log)["annual_electric_kwh"]
    )
    assert dry["annual_electric_kwh"] < 0.9 * base["annual_electric_kwh"]
    assert (dry["pat_id"], dry["capex"]) == (base["pat_id"], base["capex"])
    assert dry["expected_npv"] < base["expected_npv"]


def test_more_water_buys_no_larger_generator_and_says_that_it_would_need_one(fleet):
    growing = row(fleet, "growing")
    assert growing["capex"] == row(fleet, "base")["capex"]
    assert "exceed its generator's rating" in growing["notes"]
    assert row(fleet, "dry")["notes"] is None


@pytest.mark.filterwarnings("ignore:site")
def test_less_water_does_not_make_the_drawn_works_cheaper():
    settings = {"preset": "field", "uncertainty": {"draws": 40}, "search": {"fit_duty": False}}
    planned = answer_for(steady(200, 50), CATALOGUE, **settings).recommendation
    dry = scenario_row(planned, Scenario(flow_factor=0.5))
    assert dry["p90_capex"] == pytest.approx(np.quantile(planned.own_draws.capex, 0.9), rel=0.01)


def test_a_price_replaces_the_bands_but_not_the_price_of_own_use(fleet):
    cheap = row(fleet, "cheap", "banded")
    own_use = {"own_use_kw": 1, "own_use_price_per_mwh": 500}
    log = LOG.with_columns(pl.col("flow_l_s") * 1.1)
    expected = ranked_again(cheap, log, price_per_mwh=110, **own_use)
    assert cheap["npv"] == pytest.approx(expected["npv"])


def digests(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path: hashlib.sha256(path.read_bytes()).digest() for path in files}


def test_compare_works_out_what_a_run_would_publish_and_writes_nothing(fleet, cli):
    root = fleet[0].root
    before = digests(root)
    changes = "--set", "flow_factor=0.8", "--set", "head_change_m=-5"
    done = cli("compare", "-w", root, *changes, "--format", "csv")
    assert digests(root) == before
    assert (done.code, len(done.rows)) == (0, 3 * 6)
    for computed in (each for each in done.rows if each["scenario"] == "set" and each["pat_id"]):
        published = row(fleet, "dry", computed["site_id"])
        assert [float(computed[n]) for n in FIGURES] == pytest.approx(
            [published[n] for n in FIGURES]
        )
    assert "settings have changed" not in done.err


def test_compare_takes_scenarios_that_no_run_has_seen_and_warns_of_other_edits(fleet, cli):
    workspace = fleet[0]
    try:
        edited = SCENARIOS.replace("110", "400")
        workspace.configure(SETTINGS.replace("co2_kg_per_mwh = 300", "grant = 5") + edited)
        done = cli("compare", "flat", "-w", workspace.root, "--format", "csv")
    finally:
        workspace.configure(SETTINGS + SCENARIOS)
    npv = {each["scenario"]: float(each["npv"]) for each in done.rows}
    assert npv["cheap"] == pytest.approx(npv["base"])
    assert "settings have changed" in done.err


def test_the_table_uses_names_and_folds_the_sites_that_never_pay(fleet, cli):
    out = cli("compare", "-w", fleet[0].root).out
    assert "Band Road" in out
    assert "dry: flow_factor = 0.8, head_change_m = -5" in out
    assert "not shown: 'shut'" in " ".join(out.split())


@pytest.mark.parametrize(
    ("assignment", "cure"),
    [
        ("price_per_mwh=110", "Write it as economics.price_per_mwh"),
        ("economics.price_mwh=110", "Did you mean 'price_per_mwh'"),
        ("economics.discount_rate=7", "discount_rate: should be less than 1"),
        ("economics.sizing=bep", "would size other hardware"),
        ("flow_factor=0,8", "KEY=VALUE"),
        ("flow_factor", "KEY=VALUE"),
    ],
)
def test_a_wrong_change_is_refused_with_its_cure(fleet, cli, assignment, cure):
    done = cli("compare", "-w", fleet[0].root, "--set", assignment)
    assert (done.code, done.out) == (2, "")
    assert cure in done.err


@pytest.mark.parametrize(
    ("scenarios", "cause"),
    [
        ({"Base": {}}, "cannot be called 'Base'"),
        ({"x": {"economics": {"price_file": "p.csv"}}}, "cannot name a price file"),
        ({"x": {"economics": {"own_use_kw": 0}}}, "at the site 'a': export_limit_kw = 0 needs"),
    ],
)
def test_a_scenario_that_cannot_hold_at_some_site_is_refused_at_once(scenarios, cause):
    economics = {"own_use_kw": 5, "own_use_price_per_mwh": 200, "export_limit_kw": 0}
    with pytest.raises(UsageError, match=cause):
        validate_settings({"scenarios": scenarios, "sites": {"a": {"economics": economics}}})
