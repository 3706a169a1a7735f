import json
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile

import duckdb
import polars as pl
import pytest

from pipeline.outputs.plain_words import PlantNames
from tests.support import CATALOGUE, DATA, SIGNALS, WEEK, Workspace, put, week


@pytest.fixture(scope="module")
def ranked(tmp_path_factory):
    workspace = Workspace(tmp_path_factory.mktemp("ranked"))
    settings = 'regulations = ["hydraulic", "speed_throttle"]\nquality.min_valid_days = 7'
    put(workspace.root / "patrank.toml", settings)
    workspace.drop("[bold]a valve with a rather long name.csv", week())
    workspace.drop("trickle.csv", week().with_columns(pl.col("flow_l_s") / 10))
    workspace.run()
    return workspace


@pytest.mark.parametrize(
    "call",
    [
        ["rank"],
        ["rank", "trickle", "--by", "lcoe"],
        ["rank", "--top", "2"],
        ["rank", "--by", "payback"],
        ["sql", "FROM rankings"],
        ["sql", "FROM files"],
        ["trace", "trickle", "manservigi_01"],
        ["status"],
        ["size", "trickle"],
    ],
    ids=" ".join,
)
def test_tables_fit_80_columns_uncut(ranked, cli, call):
    printed = cli(*call, "-w", ranked.root).out
    assert len(printed.splitlines()) > 2
    assert max(len(line) for line in printed.splitlines() if "sha256" not in line) <= 80
    assert "…" not in printed


def words(text):
    return " ".join(text.split())


def plain_name(workspace, option):
    with duckdb.connect(workspace.lake / "warehouse.duckdb", read_only=True) as connection:
        return PlantNames(connection).machines(option)


def altered(workspace, tmp_path, statements):
    """A copy of the workspace, whose warehouse holds what the statements make of it."""
    root = shutil.copytree(workspace.root, tmp_path / "altered")
    with duckdb.connect(root / "data_lake" / "warehouse.duckdb") as connection:
        connection.execute(statements)
    return root


def test_rank_and_evaluate_lead_with_the_verdict_and_its_terms(ranked, cli):
    best, worst = ranked.sql("FROM decisions ORDER BY expected_npv DESC").to_dicts()
    assert words(cli("rank", "-w", ranked.root).out).startswith(
        "On the cost of equipment only, a turbine pays at 1 of 2 valves. It does not pay at 1. "
        f"{best['site_id']} comes first. {best['summary']}"
    )
    printed = cli("rank", "trickle", "-w", ranked.root).out
    assert words(printed).startswith(f"trickle: {worst['summary']}")
    assert "if the whole project costs under" in worst["summary"]
    config = ranked.root / "patrank.toml"
    assert cli("evaluate", ranked.drops / "trickle.csv", "--config", config).out == printed


def test_no_payback_ignores_running_costs(ranked, cli):
    """Here the simple payback is within the plant's life, but O&M of 15% eats the income."""
    option = ranked.sql(
        "FROM rankings WHERE site_id <> 'trickle' AND payback_years BETWEEN 7 AND 10 ORDER BY rank"
    ).row(0, named=True)
    printed = cli("rank", option["site_id"], "--top", option["rank"], "-w", ranked.root).out
    rows = [line.split() for line in printed.splitlines() if re.match(r"[ >]*\d+  ", line)]
    net = ranked.one("SELECT net_payback_years FROM decisions WHERE site_id <> 'trickle'")
    assert next(row for row in rows if row[0].startswith(">"))[-2] == f"{net:.1f}"
    assert rows[-1][-2] == "never"


def test_rank_follows_the_decision_and_names_the_first_by_npv(ranked, cli, tmp_path):
    first, other = ranked.sql(
        "FROM rankings WHERE site_id = 'trickle' AND rank IN (1, 30) ORDER BY rank"
    ).to_dicts()
    change = f"pat_id = '{other['pat_id']}', regulation = '{other['regulation']}'"
    root = altered(ranked, tmp_path, f"UPDATE decisions SET {change} WHERE site_id = 'trickle'")
    site, fleet = cli("rank", "trickle", "--top", "2", "-w", root), cli("rank", "-w", root)
    assert f"recommended option is {plain_name(ranked, other)}" in words(site.out)
    assert f">30 {plain_name(ranked, other)}" in words(site.out)
    assert f"At the central estimates, {plain_name(ranked, first)}" in words(site.out)
    assert f"first at central estimates: {plain_name(ranked, first)}" in words(fleet.out)


def test_by_names_each_sites_first(ranked, cli):
    printed = words(cli("rank", "--by", "energy", "-w", ranked.root).out)
    for option in ranked.sql("FROM rankings WHERE rank_energy = 1").to_dicts():
        assert f"most energy: {plain_name(ranked, option)}" in printed


@pytest.mark.parametrize("form", ["csv", "json"])
def test_rows_come_with_word_that_they_are_of_equipment_only(ranked, cli, form):
    for call in (["rank", "-w", ranked.root], ["evaluate", WEEK, "--catalogue", CATALOGUE]):
        done = cli(*call, "--format", form)
        assert "investment is equipment only" in done.err
        assert "built plants of this size" in done.err
        assert "equipment" not in done.out


def test_a_large_fleet_says_each_caution_once_and_keeps_currencies_apart(ranked, cli, tmp_path):
    copies = """INSERT INTO {0} SELECT t.* REPLACE ('v' || n AS site_id {1})
        FROM {0} t, range(300) r(n) WHERE site_id = 'trickle';"""
    varied = """, if(n % 2, 'USD', 'EUR') AS currency, n AS expected_npv,
        replace(cautions, '7 days', n || ' days') AS cautions"""
    root = altered(
        ranked, tmp_path, copies.format("decisions", varied) + copies.format("best_options", "")
    )
    printed = cli("rank", "-w", root).out
    assert len(printed.partition("\n- ")[2].splitlines()) < 25
    assert words(printed).count("The log covers") == 1
    assert max(map(len, printed.splitlines())) <= 80
    _, euros, dollars = re.split("money in [A-Z]+", printed)
    for table, numbers in ((euros, range(298, -1, -2)), (dollars, range(299, 0, -2))):
        assert re.findall(r"^v(\d+)  ", table, re.M) == list(map(str, numbers))
    beside_rows = cli("rank", "-w", root, "--format", "csv").err
    assert len(beside_rows.splitlines()) < 20
    assert beside_rows.count("The log covers") == 1


def test_where_nothing_runs_no_machine_is_named(cli, tmp_path):
    shut = put(tmp_path / "shut.csv", week(2).with_columns(flow_l_s=0.0))
    printed = cli("evaluate", shut, "--catalogue", CATALOGUE).out
    assert printed.startswith("shut: No machine can run")
    assert not any(pat_id in printed for pat_id in pl.read_csv(CATALOGUE)["pat_id"])


def test_rank_ends_with_lines_that_paste_as_they_are(ranked, cli, tmp_path):
    findings = """INSERT INTO data_findings BY NAME SELECT 'trickle' AS site_id, 'flow' AS signal,
        'stuck_sensor' AS reason, 'kept' AS action, repeat('seen ', 30) AS detail, n AS hours,
        e'[[sites.trickle.periods]]\\nnote = "' || repeat('long ', 20) || n || '"' AS to_paste
        FROM range(1, 6) r(n)"""
    printed = cli("rank", "trickle", "-w", altered(ranked, tmp_path, findings)).out
    periods = tomllib.loads(printed[printed.index("# To judge") :])["sites"]["trickle"]["periods"]
    assert [period["note"] for period in periods] == [f"{'long ' * 20}{n}" for n in (5, 4, 3, 2)]


def test_a_warehouse_of_the_first_release_is_shown_before_any_run(cli, tmp_path, monkeypatch):
    with zipfile.ZipFile(DATA / "lake_format_1.zip") as archive:
        archive.extractall(tmp_path)
    monkeypatch.chdir(tmp_path)
    before = (tmp_path / "data_lake" / "warehouse.duckdb").read_bytes()
    calls = (["rank"], ["rank", "prv01"], ["report"], ["export", "out"], ["trace", "prv01", "m06"])
    fleet, site, report, _, trace = done = [cli(*call) for call in calls]
    assert [each.code for each in done] == [0] * len(calls)
    pages = [page.read_text() for page in (tmp_path / "data_lake" / "report").iterdir()]
    assert (len(pages), report.err) == (2, "")
    for text in (fleet.out, site.out, *pages):
        assert all(fact in words(text) for fact in ("equipment only", "m06", "patrank run"))
        assert not re.search(r"\b(None|nan)\b", text)
    assert "shaft 213," in words(trace.out)  # 213.347 kWh, as that release ranked it
    assert "m06" in (tmp_path / "out" / "decisions.csv").read_text()
    assert (tmp_path / "data_lake" / "warehouse.duckdb").read_bytes() == before


def test_csv_and_json_give_every_row_at_full_precision(ranked, cli):
    stored = ranked.sql("SELECT npv FROM rankings WHERE site_id = 'trickle' ORDER BY rank_energy")[
        "npv"
    ].to_list()
    call = ("rank", "trickle", "--by", "energy", "-w", ranked.root, "--format")
    assert [float(row["npv"]) for row in cli(*call, "csv").rows] == stored
    assert [row["npv"] for row in json.loads(cli(*call, "json", "--top", "3").out)] == stored[:3]
    assert [row["rank"] for row in cli("rank", "-w", ranked.root, "--format", "csv").rows] == [
        "1",
        "1",
    ]
    assert (
        len(json.loads(cli("sql", "FROM series", "-w", ranked.root, "--format", "json").out))
        == 2 * 672
    )


@pytest.mark.parametrize(
    "call",
    [["--help"], ["rank"], ["sql", "FROM series"], ["status"], ["run", "--direct"]],
    ids=" ".join,
)
def test_light_commands_import_nothing_heavy(ranked, call):
    command = [sys.executable, "-X", "importtime", "-m", "flows.cli", *call]
    done = subprocess.run(command, cwd=ranked.root, capture_output=True, text=True)
    imported = {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert done.returncode in (0, 3)
    assert imported & {"flows", "prefect", "numba", "jinja2"} == {"flows"}
    assert ("pandera" in imported) == (call[0] == "run")  # even an idle run publishes `runs`


def test_exit_codes(ranked, cli, tmp_path):
    assert cli("rank", "-w", tmp_path).code == 1
    assert cli("rank", "--top", "0").code == 2
    assert "Did you mean 'trickle'" in cli("rank", "trikle", "-w", ranked.root).err
    assert cli("run", "--direct", "-w", tmp_path / "nowhere").code == 2
    assert cli("evaluate", WEEK, "--catalogue", tmp_path / "none.csv").code == 2
    assert not list(tmp_path.iterdir())
    bad = put(tmp_path / "bad.csv", "x")
    assert (cli("evaluate", bad).code, cli("evaluate", bad, WEEK).code) == (1, 3)
    assert (
        cli(
            "evaluate", WEEK, "--catalogue", put(bad, CATALOGUE.read_text() + "x,1450,1,1,-1,,,,")
        ).code
        == 3
    )
    assert cli("demo", tmp_path).code == 2


def test_evaluate_equals_the_nightly_run_and_leaves_nothing(ranked, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done = cli(
        "evaluate",
        ranked.drops / "trickle.csv",
        "--config",
        ranked.root / "patrank.toml",
        "--format",
        "json",
    )
    assert (
        json.loads(done.out)
        == ranked.sql("FROM rankings WHERE site_id = 'trickle' ORDER BY rank").to_dicts()
    )
    assert not list(tmp_path.iterdir())


def test_the_pasted_site_does_not_claim_another_valves_file(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    log = week(1).rename(dict(zip(SIGNALS, ("flow", "p1", "p2"), strict=True)))
    for name in ("north_2025-05.csv", "north_2025-06.csv", "south.csv"):
        path = put(tmp_path / "data_lake" / "drops" / name, log)
    printed = cli("inspect", path.with_name("north_2025-05.csv")).out
    assert str(log["p2"].min()) in printed
    settings = printed[printed.index("# To paste") :].replace('= "..."', '= "L/s"', 1)
    put(tmp_path / "patrank.toml", settings.replace('= "..."', '= "m"'))
    done = cli("run", "--direct")
    assert [line.split(":")[1] for line in done.err.splitlines() if line.startswith("refused")] == [
        " south.csv"
    ]


def test_what_inspect_prints_makes_a_refused_file_run(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cli("init").code == 0
    tags = dict(zip(SIGNALS, ("North flow", "North (inlet)", "North (outlet)"), strict=True))
    log = (
        week(1)
        .rename(tags)
        .unpivot(index="timestamp", variable_name="logger", value_name="mean")
        .with_columns(max=99.0)
    )
    path = put(
        tmp_path / "data_lake" / "drops" / "north.csv",
        log.with_columns(pl.col("timestamp").dt.strftime("%d/%m/%Y %H:%M")),
    )
    done = cli("inspect", path)
    assert (done.code, cli("run", "--direct").code) == (3, 3)
    settings = done.out[done.out.index("# To paste") :]
    for answer in ("dmy", "L/s", "m", "m"):
        settings = settings.replace('= "..."', f'= "{answer}"', 1)
    assert tomllib.loads(settings)["sources"][0]["tag_column"] == "logger"
    put(tmp_path / "patrank.toml", settings)
    assert (cli("inspect", path).code, cli("run", "--direct").code) == (0, 0)
    assert cli("rank", "--format", "csv").rows[0]["valid_hours"] == "24.0"
    assert "7 machines" in cli("inspect", CATALOGUE).out
