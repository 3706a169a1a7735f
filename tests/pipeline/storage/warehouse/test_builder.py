"""No table that breaks a rule is published."""

import sys
from dataclasses import replace

import duckdb
import pytest

import patrank
from pipeline.physics.machines.machine import Machine
from pipeline.ranking.options.ranks import Ranking
from pipeline.runs import file_statuses
from pipeline.storage.lake.folders import Lake
from pipeline.storage.lake.run_records import load_runs, save_run
from pipeline.storage.warehouse.connection import in_memory
from schemas.arrow_tables import from_rows
from schemas.tables import SITES, WAREHOUSE_TABLES
from tests.support import CATALOGUE, week

ROW, FRAME = Machine.row, Ranking.frame
FAULTS = {
    "rankings": (Ranking, "frame", lambda ranking: FRAME(ranking).take([0, 0])),
    "machines": (Machine, "row", lambda machine: ROW(machine) | {"turbine_head_m": -1.0}),
    "files": (file_statuses, "catalogue_rows", lambda _: [{"path": "pumps.csv"}]),
}


@pytest.mark.parametrize("table", FAULTS)
def test_a_bad_table_leaves_the_old_warehouse_until_it_is_mended(workspace, cli, table):
    workspace.drop("north.csv", week(2))
    workspace.run()
    warehouse = workspace.lake / "warehouse.duckdb"
    published = warehouse.read_bytes()
    workspace.drop("south.csv", week(3))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(*FAULTS[table])
        for _ in range(2):
            done = cli("run", "--direct", "-w", workspace.root)
            assert done.code == 1
            assert f"The table {table} is not valid" in done.err
            assert warehouse.read_bytes() == published
    assert workspace.run().sites_ranked == 2
    assert workspace.sql("FROM runs ORDER BY run_id")["status"][1:3].to_list() == ["failed"] * 2
    workspace.assert_equals_rebuild()


@pytest.mark.filterwarnings("ignore:.*yearly figures")
@pytest.mark.parametrize("table", ["rankings", "machines"])
def test_the_api_returns_no_bad_table(monkeypatch, table):
    monkeypatch.setattr(*FAULTS[table])
    with pytest.raises(patrank.PatrankError, match=f"The table {table} is not valid"):
        patrank.evaluate(week(2), CATALOGUE)


def test_a_warehouse_in_memory_takes_no_bad_table():
    tables = [{"sites": from_rows(SITES, [{"site_id": "north"}])}]
    with pytest.raises(patrank.PatrankError, match="site_id=north"), in_memory(tables):
        pass


def test_a_run_fails_without_pandera(workspace, cli, monkeypatch):
    workspace.drop("north.csv", week(2))
    monkeypatch.setitem(sys.modules, "pandera.polars", None)
    done = cli("run", "--direct", "-w", workspace.root)
    assert done.code == 1
    assert "pandera cannot be imported" in " ".join(done.err.split())
    assert not (workspace.lake / "warehouse.duckdb").exists()


def test_an_odd_record_of_an_older_release_stops_no_run(workspace):
    workspace.run()
    lake = Lake.of(workspace.root)
    save_run(lake, replace(load_runs(lake)[0], status="retired", evaluate_s=-1.0))
    assert workspace.run().exit_code == 0


def test_the_warehouse_declares_its_constraints_and_its_tables_pass_as_users_read_them(two_sites):
    with duckdb.connect(two_sites.lake / "warehouse.duckdb", read_only=True) as connection:
        query = "SELECT table_name, constraint_type, constraint_column_names"
        constraints = connection.sql(f"{query} FROM duckdb_constraints()").fetchall()
        comments = dict(
            connection.sql("SELECT table_name, comment FROM duckdb_tables()").fetchall()
        )
    assert comments["leaders"].endswith("Key: site_id, criterion, among.")
    assert ("rankings", "NOT NULL", ["npv"]) in constraints
    assert ("rankings", "NOT NULL", ["irr"]) not in constraints
    for name in ("series", *(table.name for table in WAREHOUSE_TABLES)):
        patrank.validate(two_sites.sql(f"FROM {name}"), name)
