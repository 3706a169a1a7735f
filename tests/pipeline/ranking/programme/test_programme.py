"""Programmes of synthetic valves, through a run and the command."""

import csv
import io
import json
import zipfile
from itertools import product

import duckdb
import numpy as np
import polars as pl
import pytest

from flows.cli import main
from pipeline.ranking.programme.budget_curve import budget_curve
from pipeline.ranking.programme.candidates import Candidates
from pipeline.ranking.programme.programme_draws import outcomes
from pipeline.ranking.programme.selection import plan_programme
from pipeline.storage.lake.folders import Lake
from pipeline.storage.warehouse.connection import reading, records
from schemas.errors import UsageError
from schemas.settings_validation import validate_settings
from tests.support import DATA, HAS_EPANET, Workspace, require, week

SETTINGS = """preset = "field"
[uncertainty]
draws = 2000
[search]
fit_duty = false
try_arrangements = false
[economics]
price_per_mwh = 900
[sites.granted.economics]
grant = 20000
[sites.quoted.economics]
site_cost = 15000
[sites.abroad.economics]
currency = "GBP"
cost_model = "manservigi"
"""
NETWORK = """[RESERVOIRS]
R 60
[JUNCTIONS]
A 0 0
B 0 35
[PIPES]
P R A 10 400 130
[VALVES]
V A B 200 PRV 38
[OPTIONS]
Units LPS
[TIMES]
Duration 24:00
[END]
"""


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    workspace = Workspace(tmp_path_factory.mktemp("fleet"), SETTINGS)
    for name in ("granted", "quoted", "abroad"):
        workspace.drop(f"{name}.csv", week())
    workspace.run()
    workspace.configure("")  # a plan goes by the last run's settings
    return workspace


@pytest.fixture
def published(fleet):
    with reading(Lake.of(fleet.root)) as connection:
        (run,) = records(connection, "FROM runs")
        yield connection, validate_settings(json.loads(run["settings_json"]))


def plan(capsys, root, *flags):
    code = main(["plan", "-w", str(root), *map(str, flags)])
    return code, *capsys.readouterr()


def test_one_site_has_the_ranges_of_its_decision(published):
    connection, settings = published
    decisions = records(connection, "FROM decisions")
    assert len(decisions) == 3
    for decision in decisions:
        query = "FROM alternatives WHERE site_id = ? ORDER BY capex DESC LIMIT 1"
        drawn = outcomes(records(connection, query, decision["site_id"]), settings)
        for name, values in (
            ("npv", drawn.npv),
            ("capex", drawn.own_funds + decision["granted_capex"]),
        ):
            low, high = decision[f"p10_{name}"], decision[f"p90_{name}"]
            assert np.percentile(values, (10, 90)) == pytest.approx(
                [low, high], abs=0.06 * (high - low)
            )


def test_shared_errors_add_up_and_a_sites_own_do_not(published):
    connection, settings = published
    row = records(connection, "FROM alternatives WHERE site_id = 'granted'")[0]
    rows = [row | {"site_id": f"copy {i}"} for i in range(100)]

    def growth(settings):
        one, hundred = (outcomes(some, settings).npv.std() for some in (rows[:1], rows))
        return hundred / one

    assert 70 < growth(settings) <= 100
    sure = validate_settings({"uncertainty": {"price_sd": 0, "cost_sd": 0}})
    assert growth(sure) == pytest.approx(100**0.5, rel=0.1)


def test_the_budget_limits_the_cost_less_grants(fleet, capsys):
    best = fleet.sql("FROM decisions WHERE currency = 'EUR' ORDER BY expected_npv DESC")
    budget = best["capex"].sum() - 20_000
    flags = ("--currency", "€", "--format")
    code, out, err = plan(capsys, fleet.root, "--budget", budget, *flags, "json")
    names = ["site_id", "pat_id", "capex", "expected_npv"]
    assert code == 0
    assert pl.DataFrame(json.loads(out)).select(names).equals(best.select(names))
    assert "after grants of 20,000" in err
    _, out, _ = plan(capsys, fleet.root, "--budget", budget - 1, *flags, "csv")
    rows = list(csv.DictReader(io.StringIO(out)))
    assert 0 < sum(float(row["capex"]) - float(row["granted_capex"]) for row in rows) <= budget - 1


def test_what_the_command_says(fleet, capsys):
    code, _, err = plan(capsys, fleet.root, "--budget", 1e6)
    assert code == 2 and "--currency" in err
    _, out, err = plan(capsys, fleet.root, "--budget", 1e6, "--currency", "gbp")
    assert "abroad" in out and "quoted" not in out and "equipment only" in err
    code, out, _ = plan(capsys, fleet.root, "--budget", 1, "--currency", "GBP")
    assert code == 0 and "Build nothing: the cheapest" in out


def test_the_chance_of_overrunning_follows_the_range_of_cost(published):
    connection, _ = published
    high = plan_programme(connection, 1e9, "EUR").own_funds_range[1]
    assert plan_programme(connection, high, "EUR").overrun_probability == pytest.approx(0.1)
    with pytest.raises(UsageError, match="only 'EUR', 'GBP'"):
        plan_programme(connection, 1e9, "USD")


def test_each_step_and_row_of_the_curve_is_what_its_budget_buys(published):
    connection, settings = published
    sites = Candidates(connection, settings).by_currency()["EUR"].values()
    curve = budget_curve([[(r["own_funds"], r["expected_npv"]) for r in rows] for rows in sites])
    assert curve.has_every_step
    assert curve.steps[-1][1] == pytest.approx(plan_programme(connection, 1e9, "EUR").expected_npv)
    for budget, npv in curve.steps[1:]:
        assert plan_programme(connection, budget, "EUR").expected_npv == pytest.approx(npv)
    for row in curve.rows:
        plan = plan_programme(connection, row.budget, "EUR")
        assert (row.own_funds, row.expected_npv, len(row.sites)) == pytest.approx(
            (plan.own_funds, plan.expected_npv, len(plan.rows))
        )


def test_a_simulated_valve_is_marked_and_once_tied_counts_once(workspace, capsys):
    require(HAS_EPANET, "owa-epanet is not installed")
    settings = 'regulations = "hydraulic"\n[economics]\nprice_per_mwh = 900\n'
    workspace.drop("logged.csv", week())
    workspace.drop("town.inp", NETWORK)
    workspace.configure(settings)
    workspace.run()
    _, out, err = plan(capsys, workspace.root, "--budget", 1e6)
    assert "(simulated)" in out and "log them first (at 'town/V')" in err
    assert "counts twice" in err and "trust is low; see `patrank rank SITE` (at 'logged')" in err
    workspace.configure(f'{settings}[sites.logged]\nmodel_valve = "town/V"')
    workspace.run()
    _, out, err = plan(capsys, workspace.root, "--budget", 1e6, "--format", "json")
    assert [(row["site_id"], row["origin"]) for row in json.loads(out)] == [("logged", "log")]
    assert "simulated" not in err


def test_a_programme_is_the_best_of_all_that_the_alternatives_allow(published):
    """Against enumeration. Each site must have a cheaper option than its own best."""
    connection, _ = published
    rows = records(connection, "FROM alternatives WHERE currency = 'EUR'")
    choices = [
        [(0, 0)]
        + [(max(r["capex"] - grant, 0), r["expected_npv"]) for r in rows if r["site_id"] == site]
        for site, grant in (("granted", 20_000), ("quoted", 0))
    ]
    assert min(map(len, choices)) > 2
    totals = np.array([np.add(*pair) for pair in product(*choices)])
    for budget in np.quantile(totals[:, 0], [0.2, 0.5, 0.8]) + 1:
        best = totals[totals[:, 0] <= budget, 1].max()
        assert plan_programme(connection, budget, "EUR").expected_npv == pytest.approx(best)


def test_a_site_that_is_left_out_needs_the_cost_of_its_cheapest_option():
    """Of options that cost 900, 500 and 700, with a grant of 100, the cheapest needs 400."""
    connection = duckdb.connect()
    connection.execute("""
        CREATE TABLE runs AS SELECT 1 AS run_id, '{"economics": {"grant": 100}}' AS settings_json;
        CREATE TABLE sites AS SELECT 'a' AS site_id, 'log' AS origin, NULL AS "group", NULL AS name,
            NULL AS data_warnings;
        CREATE TABLE offers (site_id VARCHAR, pat_id VARCHAR);
        CREATE TABLE alternatives AS
            SELECT 'a' AS site_id, 'pump ' || capex AS pat_id, 'hydraulic' AS regulation,
                'single' AS arrangement, 'EUR' AS currency, capex, capex AS expected_npv,
                1 AS annual_electric_kwh, 1 AS rated_kw, NULL AS price_scope
            FROM unnest([900, 500, 700]::DOUBLE[]) AS options(capex);
        CREATE TABLE decisions AS
            SELECT *, 'equipment' AS cost_basis, 'high' AS trust, false AS doubt_turns_verdict,
                false AS provisional, NULL AS assumed, 5 AS net_payback_years, 10 AS lifetime_years
            FROM alternatives WHERE capex = 900
    """)
    programme = plan_programme(connection, 399)
    assert (programme.rows, programme.left_out) == ([], {"a": 400})


def test_the_drawn_income_keeps_the_skew_of_its_percentiles():
    """With one year, no discount and no other error, NPV and income differ only by a constant.

    So the NPV's P10 lies 1,000 - 400 under its median, and its P90 lies 1,100 - 1,000 over it.
    """
    economics = {"lifetime_years": 1, "discount_rate": 0}
    uncertainty = {"price_sd": 0, "cost_sd": 0}
    settings = validate_settings({"economics": economics, "uncertainty": uncertainty})
    row = {"site_id": "a", "capex": 500, "equipment_capex": 500, "expected_npv": 300}
    row |= {"p10_annual_income": 400, "p50_annual_income": 1000, "p90_annual_income": 1100}
    row |= {"offered_capex": 0, "price_scope": None}
    npv = outcomes([row | {"annual_water_savings": 0, "site_kw": 5}], settings).npv
    assert np.diff(np.percentile(npv, (10, 50, 90))) == pytest.approx([600, 100], abs=1)


def test_an_earlier_release_must_run_first(tmp_path, capsys):
    with zipfile.ZipFile(DATA / "lake_format_1.zip") as archive:
        archive.extractall(tmp_path)
    code, _, err = plan(capsys, tmp_path, "--budget", 1e6)
    assert code == 1 and "An earlier release" in err
