"""The bundle on a real warehouse of synthetic sites, without Superset."""

import json
import os
import shutil
import subprocess
import sys
from itertools import chain
from pathlib import Path

import duckdb
import polars as pl
import pytest

from pipeline.outputs.dashboard.bundle import write_bundle
from pipeline.outputs.dashboard.sql_phrases import PLACES, payback_words, plant_words
from pipeline.outputs.dashboard.tabs import CHARTS, TABS
from pipeline.outputs.plain_words import PlantNames
from pipeline.ranking.verdict.verdict_text import payback, rounded
from pipeline.storage.lake.folders import Lake
from pipeline.storage.warehouse.connection import reading, records
from schemas.tables import OPTION_KEY
from tests.pipeline.outputs.dashboard.bundle_reader import Bundle
from tests.support import HAS_EPANET, Workspace, put, require, synthetic

ODD = "<b>o'dd</b> {{ 1 }}"
WORTH = next(chart.title for chart in CHARTS if "worth" in chart.metrics)
OPTIONS = next(chart.title for chart in CHARTS if chart.dataset.name == "options")
OF_ONE_SITE = [
    chart.title for row in TABS["One site"] for column in row.columns for chart in column
]
OF_PLANTS = [chart.title for chart in CHARTS if chart.dataset.name == "plants"]
OLD_CLIENT = Path(sys.prefix) / "duckdb1"
SETTINGS = """report_note = "Synthetic."
quality.min_valid_days = 4
search = { fit_duty = true, recommend_unlisted = false }
[economics]
price_per_mwh = 900
co2_kg_per_mwh = 250
[scenarios.cheap]
economics.price_per_mwh = 1
[sites.alpha]
group = "Home"
model_valve = "town/V1"
[sites.beta]
group = "Home"
[sites.offered]
name = "Mill Lane"
[sites.works]
power = { tag = "PAT", unit = "kW" }
plant = { pat_id = "m06", regulation = "hydraulic", started = 2025-01-01, promised_kwh = 9000 }
[sites.twin]
name = "Mill Lane"
[sites.brief]
economics.lifetime_years = 1
economics.price_per_mwh = 200
[sites.yen]
group = "Away"
economics.currency = "JPY"
economics.price_per_mwh = 90000
"""
OFFERS = """site_id,pat_id,arrangement,price,price_scope,turbine_speed_rpm,turbine_flow_l_s,\
turbine_head_m,turbine_power_kw
offered,whole,single,9500,turnkey,1450,22.3,23.1,3.8
offered,pair,parallel_2,900000,machine,1450,11.1,25,2
"""
MODEL = """[RESERVOIRS]
R 70
[JUNCTIONS]
A 0 0
B 0 30
C 0 25
[PIPES]
P R A 10 500 130
[VALVES]
V1 A B 200 PRV 40
V2 A C 200 PRV 40
[TIMES]
Duration 24
[OPTIONS]
Units LPS
[END]
"""


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    workspace = Workspace(tmp_path_factory.mktemp("it's 100%") / "valves", SETTINGS)
    put(workspace.root / "offers.csv", OFFERS)
    listed = 'catalogues = ["pumps.csv", "offers.csv"]'
    put(workspace.root / "patrank.toml", f"{listed}\n{SETTINGS}")
    log = synthetic(10).filter(~pl.int_range(pl.len()).is_between(200, 260))
    logs = {
        "alpha": log.head(400),  # January only, where the others have February too
        "beta": log.with_columns(pl.col("flow_l_s") * 1.2),
        "brief": log,
        "shut": log.with_columns(flow_l_s=0.0),
        "yen": log,
        "offered": log,
        ODD: log,
    }
    frames = (frame.with_columns(site=pl.lit(name)) for name, frame in logs.items())
    workspace.drop("all.csv", pl.concat(frames))
    workspace.drop("waits.csv", log.select("timestamp", "flow_l_s"))
    workspace.drop("twin.csv", log.select("timestamp", "flow_l_s"))
    workspace.drop("works.csv", log.with_columns(PAT=pl.col("flow_l_s") / 9))
    workspace.drop("bad.csv", "x")
    if HAS_EPANET:
        workspace.drop("town.inp", MODEL)
    workspace.run()
    return workspace


@pytest.fixture(scope="module")
def bundle(fleet):
    return Bundle(write_bundle(fleet.root, fleet.root / "out"))


@pytest.fixture(scope="module")
def decisions(fleet):
    return {row["site_id"]: row for row in fleet.sql("FROM decisions").to_dicts()}


def figures(rows):
    """The rows in which every value is there."""
    return sorted((row for row in rows if None not in row.values()), key=str)


def test_every_chart_gives_rows_of_the_columns_that_its_dataset_declares(bundle):
    assert len(bundle.charts) == len(CHARTS)
    for title, chart in bundle.charts.items():
        rows, params = bundle.rows(title), chart["params"]
        assert figures(rows), title
        drawn = [params.get(key, []) for key in ("all_columns", "groupby", "metrics")]
        assert {params.get("x_axis"), *chain(*drawn)} - {None} == set(rows[0]), title
    for dataset in bundle.datasets.values():
        with bundle.connect(dataset) as connection:
            names = [column["column_name"] for column in dataset["columns"]]
            assert connection.sql(dataset["sql"]).columns == names
            assert not {metric["metric_name"] for metric in dataset["metrics"]} & set(names)


def test_a_1_x_driver_answers_every_chart(bundle):
    require(OLD_CLIENT.is_dir(), "`make test` installs a DuckDB 1.x client")
    script = """import duckdb, json, sys
asked = json.load(sys.stdin)
files = {path: duckdb.connect(path, read_only=True) for path, _ in asked}
print(json.dumps([len(files[path].sql(query).fetchall()) for path, query in asked]))"""
    asked = [(bundle.path(bundle.dataset(title)), bundle.sql(title)) for title in bundle.charts]
    counts = subprocess.check_output(
        [sys.executable, "-c", script],
        input=json.dumps(asked).encode(),
        env=os.environ | {"PYTHONPATH": str(OLD_CLIENT)},
    )
    assert json.loads(counts) == [len(bundle.rows(title)) for title in bundle.charts]


def test_a_filter_reaches_each_chart_of_its_tabs_that_has_its_column(bundle):
    boxes = bundle.dashboard["position"]
    placed = [box for box in boxes.values() if isinstance(box, dict) and box["type"] == "CHART"]
    assert {box["meta"]["uuid"] for box in placed} == {c["uuid"] for c in bundle.charts.values()}
    reached = {}
    for choice in bundle.dashboard["metadata"]["native_filter_configuration"]:
        column, scope = choice["targets"][0]["column"]["name"], choice["scope"]
        reached[choice["name"]] = [
            box["meta"]["sliceName"]
            for box in placed
            if {*box["parents"]} & {*scope["rootPath"]}
            and box["meta"]["chartId"] not in scope["excluded"]
        ]
        value = {"site": "Mill Lane (offered)", "site_group": "No group", "currency": "EUR"}[column]
        for title in reached[choice["name"]]:
            needs_plant = column == "site" and title in OF_PLANTS
            assert bundle.rows(title, **{column: "works (built)" if needs_plant else value}), title
    assert reached["Site"] == OF_ONE_SITE
    assert set(bundle.charts) - {*reached["Group"], *OF_ONE_SITE} == {
        "The files",
        "Files, the refused first",
        "Runs",
        "The age of the results",
        "The last run",
    }


def test_the_totals_are_those_of_decisions(bundle, decisions):
    home = [decisions["alpha"], decisions["beta"]]
    assert [row["verdict"] for row in home] == ["pays", "pays"]
    assert bundle.rows("The fleet", site_group="Home") == [
        {
            "paying_sites": "2 of 2 on equipment only",
            "paying_energy": f"{rounded(sum(row['annual_electric_kwh'] for row in home))} kWh",
            "paying_co2": f"{rounded(sum(row['annual_electric_kwh'] for row in home) / 4)} kg",
            "paying_capex": f"{rounded(sum(row['capex'] for row in home))} EUR",
            "paying_npv": f"{rounded(sum(row['expected_npv'] for row in home))} EUR",
        }
    ]
    assert bundle.rows("The fleet", site="shut")[0]["paying_sites"] == "0 of 1"


def test_currencies_are_neither_added_nor_ordered(bundle, decisions):
    (whole,) = bundle.rows("The fleet")
    assert whole["paying_capex"] == whole["paying_npv"] == "Several currencies"
    totals = bundle.rows("If all were built, by verdict")
    (yen,) = (row for row in totals if row["currency"] == "JPY")
    assert (yen["sites"], yen["total_npv"]) == (1, decisions["yen"]["expected_npv"])
    assert {row["bar"].rpartition(", in ")[2] for row in figures(bundle.rows(WORTH))} == {"EUR"}
    assert [row["bar"] for row in figures(bundle.rows(WORTH, currency="JPY"))] == ["yen, in JPY"]
    # Its number is the largest by far, yet it comes after all that pay in euros.
    assert max(decisions.values(), key=lambda row: row["expected_npv"] or 0)["site_id"] == "yen"
    assert [r["site"] for r in bundle.rows("Every site") if r["verdict"] == "Pays"][-1] == "yen"


@pytest.mark.parametrize("title", OF_ONE_SITE)
def test_a_chart_of_one_site_shows_one_however_many_are_selected(bundle, title):
    alpha = figures(bundle.rows(title, site="alpha"))
    assert figures(bundle.rows(title, site_group="Home")) == alpha
    assert figures(bundle.rows(title, site="beta")) != alpha


def test_a_site_shows_its_recommended_option(bundle, fleet, decisions):
    decision = decisions[ODD]
    (option,) = fleet.sql("FROM rankings").filter(**{n: decision[n] for n in OPTION_KEY}).to_dicts()
    first, *others = bundle.rows(OPTIONS, site=ODD)
    with reading(Lake.of(fleet.root)) as connection:
        assert first["option_machine"] == f"★ {PlantNames(connection).plant(decision)}"
    assert first["option_expected_npv"] == pytest.approx(decision["expected_npv"])
    assert others and not any("★" in row["option_machine"] for row in others)
    shares = {
        r["destination"]: r["energy_share"] for r in bundle.rows("Where the energy goes", site=ODD)
    }
    assert sum(shares.values()) == pytest.approx(1)
    assert shares["Electricity"] == pytest.approx(option["electric_kwh"] / option["available_kwh"])
    classes = bundle.rows("How the machine spends its time", site=ODD)
    assert sum(row["time_share"] for row in classes if row["state"] == "Running") == pytest.approx(
        option["running_hours"] / option["valid_hours"]
    )
    (january,) = bundle.rows("Mean power by month, in kW, with no downtime", site="alpha")
    assert january["electric_kw"] == pytest.approx(decisions["alpha"]["annual_electric_kwh"] / 8766)


def test_payback_counts_o_and_m_and_ends_with_the_plant_s_life(bundle, decisions):
    shown = {row["site"]: row["sortable_payback"].strip() for row in bundle.rows("Every site")}
    beta = decisions["beta"]
    net = beta["annual_revenue"] - beta["annual_om_cost"]
    assert shown["beta"] == payback(beta["capex"] / net, 10) != "never"
    assert 1 < decisions["brief"]["net_payback_years"] < 100
    assert shown["brief"] == shown["shut"] == "never"
    assert not any(".payback_years" in dataset["sql"] for dataset in bundle.datasets.values())


def test_payback_sorts_by_its_number_with_never_last():
    years = "(SELECT unnest([10.2, NULL, 9.5, 2.0, 100.0]) AS repaid_years)"
    rows = duckdb.sql(f"SELECT {payback_words('')} FROM {years}").fetchall()
    assert [text.strip() for (text,) in sorted(rows)] == ["2.0", "9.5", "10.2", "100.0", "never"]


def test_options_have_the_same_words_as_on_the_pages(fleet):
    options = """SELECT pat_id, regulation, unnest(['single', 'series_3']) AS arrangement
        FROM (SELECT DISTINCT pat_id, regulation FROM rankings)"""
    with reading(Lake.of(fleet.root)) as connection:
        query = f"{PLACES} SELECT o.*, {plant_words('o.')} AS words FROM ({options}) o"
        rows, names = records(connection, query), PlantNames(connection)
    assert any("to be quoted" in row["words"] for row in rows)
    assert [row["words"] for row in rows] == [names.plant(row) for row in rows]


def test_offers_stand_side_by_side_with_the_yardstick(bundle, decisions):
    site = "Mill Lane (offered)"  # Another site has the same name.
    rows = bundle.rows(next(c.title for c in CHARTS if c.dataset.name == "offers"), site=site)
    assert [(row["role"], row["quote"], row["turbine_data"]) for row in rows] == [
        ("★ Recommended", "9,500 EUR for the whole project", "tested"),
        ("Offer", "900,000 EUR for each machine with its generator", "tested"),
        ("Yardstick", "costed by formula", "generic"),
    ]
    assert (rows[0]["capex"], rows[1]["sortable_payback"]) == (9500, "never")
    assert rows[0]["expected_npv"] == decisions["offered"]["expected_npv"]
    assert bundle.rows("Every site", site=site)[0]["cost_covers"] == "whole project, turnkey price"
    paying = bundle.rows("The fleet", site_group="No group")[0]["paying_sites"]
    assert ", 1 on equipment only" in paying


def test_a_scenario_totals_the_sites_that_pay(bundle, fleet, decisions):
    title = "The fleet under each scenario, with the same machines"
    base, cheap = bundle.rows(title, site_group="Home")
    assert [(r["scenario"], r["scenario_sites"]) for r in (base, cheap)] == [
        ("base", 2),
        ("cheap", 0),
    ]
    npv = decisions["alpha"]["expected_npv"] + decisions["beta"]["expected_npv"]
    assert base["scenario_npv"] == base["base_sites_npv"] == pytest.approx(npv)
    assert base["scenario_co2"] == pytest.approx(base["scenario_mwh"] / 4)  # 250 kg per MWh
    loss = fleet.one(
        """SELECT sum(expected_npv) FROM scenarios
        WHERE scenario = 'cheap' AND site_id IN ('alpha', 'beta')"""
    )
    assert (cheap["scenario_npv"], cheap["base_sites_npv"]) == (0, pytest.approx(loss))


def test_a_tied_valve_counts_once_and_a_simulated_one_is_marked(bundle):
    require(HAS_EPANET, "owa-epanet is not installed")
    sites = [row["site"] for row in bundle.rows("Every site")]
    assert [site for site in sites if "town" in site] == ["town/V2 (simulated)"]
    assert sum(row["sites"] for row in bundle.rows("If all were built, by verdict")) == 8
    notice = bundle.rows("Keep in mind")[0]["notice"]
    assert notice.startswith("Synthetic.\n") and "simulated, not logged: 1." in notice
    assert "simulated" not in bundle.rows("Keep in mind", site_group="Home")[0]["notice"]


def test_what_has_no_answer_says_why(bundle):
    assert bundle.rows("The site", site="waits")[0]["site_verdict"] == "Not ranked"
    assert (
        "It is not ranked: " in bundle.rows("Before spending money", site="waits")[0]["statement"]
    )
    assert "No machine can run" in bundle.rows("Before spending money", site="shut")[0]["statement"]
    assert bundle.rows("The files") == [{"refused_files": 1}]
    assert bundle.rows("Files, the refused first")[0]["path"] == "bad.csv"


def test_users_text_stays_text_and_the_connection_only_reads(bundle, fleet):
    tables = [chart for chart in bundle.charts.values() if chart["viz_type"] == "table"]
    assert {chart["params"]["allow_render_html"] for chart in tables} == {False}
    with bundle.connect(bundle.dataset("Every site")) as connection:
        with pytest.raises(duckdb.Error, match="read-only"):
            connection.execute("DELETE FROM decisions")
        with pytest.raises(duckdb.PermissionException):
            connection.execute("FROM read_text(?)", [str(fleet.root / "patrank.toml")])


def test_one_workspace_keeps_its_ids_and_another_shares_none(bundle, fleet, cli, tmp_path):
    def written(root, *options):
        outcome = cli("dashboard", tmp_path / "out", "-w", root, *options)
        assert outcome.code == 0
        return Path(outcome.out.strip())

    again = written(fleet.root / "data_lake" / "..")
    assert again.read_bytes() == (fleet.root / "out" / again.name).read_bytes()
    mounted = Bundle(written(fleet.root, "--warehouse-path", "/data/warehouse.duckdb"))
    assert mounted.database["sqlalchemy_uri"] == "duckdb:////data/warehouse.duckdb"
    assert mounted.database["database_name"] == bundle.database["database_name"]
    assert mounted.path(mounted.dataset("The last run")) == "/data/last_run.duckdb"
    assert mounted.uuids ^ bundle.uuids == {*mounted.databases, *bundle.databases}
    twin = shutil.copytree(fleet.root, tmp_path / fleet.root.name)
    other = Bundle(written(twin))
    assert not other.uuids & bundle.uuids
    assert other.database["database_name"] != bundle.database["database_name"]
    names = [dataset["table_name"] for one in (bundle, other) for dataset in one.datasets.values()]
    assert len(set(names)) == len(names)
    assert other.dashboard["slug"] != bundle.dashboard["slug"]
    named = [Bundle(written(root, "--name", "Süd: ../#1")) for root in (fleet.root, twin)]
    assert named[0].dashboard["uuid"] == named[1].dashboard["uuid"]
    assert named[0].dashboard["dashboard_title"] == "Süd: ../#1"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--warehouse-path", "data/warehouse.duckdb"], "absolute path"),
        (["--warehouse-path", "/data/"], "absolute path of a file"),
        (["--warehouse-path", "/why?/warehouse.duckdb"], "question mark"),
        (["--name", " "], "--name is empty"),
    ],
)
def test_a_wrong_call_writes_nothing(fleet, cli, tmp_path, options, words):
    outcome = cli("dashboard", tmp_path / "out", "-w", fleet.root, *options)
    assert (outcome.code, words in outcome.err) == (2, True)
    assert not (tmp_path / "out").exists()


def test_it_needs_a_warehouse(cli, tmp_path):
    assert "no warehouse" in cli("dashboard", tmp_path / "out", "-w", tmp_path).err
