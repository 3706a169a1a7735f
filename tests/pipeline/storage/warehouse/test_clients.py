"""The warehouse as dashboards and spreadsheets meet it."""

import json
import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import duckdb
import polars as pl
import pytest
from python_calamine import CalamineWorkbook

from schemas.tables import WAREHOUSE_TABLES
from tests.support import CATALOGUE, ROOT, Workspace, put, require, synthetic

OLD_CLIENT = Path(sys.prefix) / "duckdb1"
FORMULAS = ["=cmd|'/c calc'!A1", "{=1+1}", "@SUM(1)"]
COOKBOOK = re.findall(r"```sql\n(.*?)```", (ROOT / "docs" / "dashboards.md").read_text(), re.S)


@pytest.fixture(scope="module")
def published(tmp_path_factory):
    workspace = Workspace(
        tmp_path_factory.mktemp("fleet"),
        'timezone = "America/Denver"\nexports = ["parquet", "csv", "xlsx"]\n'
        'search = { fit_duty = true }\n[sites."{=1+1}"]\npower = { tag = "PAT", unit = "kW" }\n'
        'plant = { pat_id = "m06", regulation = "hydraulic", started = 2025-01-28 }',
    )
    offer = {"pat_id": ["offered"], "site_id": [FORMULAS[2]], "price": [9000]}
    pumps = pl.read_csv(CATALOGUE)
    offered = pumps.filter(pat_id="m06").drop("pat_id").hstack(pl.DataFrame(offer))
    put(workspace.root / "pumps.csv", pl.concat([pumps, offered], how="diagonal"))
    log = synthetic(10).filter(pl.int_range(pl.len()) != 50)
    workspace.drop("all.csv", pl.concat(log.with_columns(site=pl.lit(name)) for name in FORMULAS))
    workspace.drop("power.csv", log.select("timestamp", PAT=pl.col("flow_l_s") / 20))
    workspace.drop("bad.csv", "x")
    workspace.run()
    return workspace


@pytest.fixture
def moved(published, tmp_path):
    return shutil.copy(published.lake / "warehouse.duckdb", tmp_path / "elsewhere.duckdb")


def test_only_real_tables_with_a_comment_on_every_column(moved):
    with duckdb.connect(moved, read_only=True) as connection:
        columns = connection.sql(
            "SELECT table_name, data_type, comment FROM duckdb_columns() WHERE NOT internal"
        ).fetchall()
        assert connection.sql("FROM duckdb_views() WHERE NOT internal").fetchall() == []
    assert {table for table, _, _ in columns} == {table.name for table in WAREHOUSE_TABLES}
    assert all(comment and "TIME ZONE" not in kind for _, kind, comment in columns)


def test_a_1_x_client_in_another_zone_reads_all_of_a_moved_copy(published, moved):
    require(OLD_CLIENT.is_dir(), "`make test` installs a DuckDB 1.x client")
    queries = [f"FROM {table.name} ORDER BY ALL" for table in WAREHOUSE_TABLES]
    script = """import duckdb, json, sys
c = duckdb.connect(sys.argv[1], read_only=True)
results = [c.sql(q).fetchall() for q in json.loads(sys.argv[2])]
print(json.dumps([duckdb.__version__, results], default=str))"""

    def client(**environment):
        call = [sys.executable, "-c", script, moved, json.dumps(queries + COOKBOOK)]
        return json.loads(subprocess.check_output(call, env=os.environ | environment))

    version, old = client(PYTHONPATH=str(OLD_CLIENT), TZ="Asia/Tokyo")
    assert version.startswith("1.")
    assert old[: len(queries)] == client(TZ="UTC")[1][: len(queries)]
    assert all(old)


def test_sqlalchemy(published, moved):
    require(OLD_CLIENT.is_dir(), "`make test` installs a DuckDB 1.x client")
    script = """import sqlalchemy as sa, sys
engine = sa.create_engine(f"duckdb:///{sys.argv[1]}", connect_args={"read_only": True})
with engine.connect() as connection:
    print(len(sa.inspect(connection).get_table_names()))
    print(connection.scalar(sa.text("SELECT count(*) FROM rankings")))"""
    for path in ("", str(OLD_CLIENT)):
        printed = subprocess.check_output(
            [sys.executable, "-c", script, moved], env=os.environ | {"PYTHONPATH": path}
        )
        counts = len(WAREHOUSE_TABLES), published.one("SELECT count(*) FROM rankings")
    assert printed.split() == [b"%d" % count for count in counts]


@pytest.mark.parametrize("query", COOKBOOK, ids=range(len(COOKBOOK)))
def test_the_cookbook(published, query):
    assert published.sql(query).height


def test_exports_hold_every_row_and_no_formula(published, cli, tmp_path):
    folder = published.lake / "exports"
    book = CalamineWorkbook.from_path(folder / "patrank.xlsx")
    for table in WAREHOUSE_TABLES:
        rows = published.one(f"SELECT count(*) FROM {table.name}")
        assert pl.read_parquet(folder / f"{table.name}.parquet").shape == (rows, len(table.columns))
        assert pl.read_csv(folder / f"{table.name}.csv", infer_schema=False).height == rows
        assert book.get_sheet_by_name(table.name).height == rows + 1
    guarded = {"'" + FORMULAS[0], FORMULAS[1], "'" + FORMULAS[2]}
    assert cli("export", tmp_path, "-w", published.root).code == 0
    assert set(pl.read_csv(tmp_path / "sites.csv")["site_id"]) == guarded
    assert {
        row["site_id"] for row in cli("rank", "--format", "csv", "-w", published.root).rows
    } == guarded
    assert {row[0] for row in book.get_sheet_by_name("sites").to_python()[1:]} == set(FORMULAS)
    with zipfile.ZipFile(folder / "patrank.xlsx") as archive:
        assert not any(re.search(rb"<f[ >]", archive.read(name)) for name in archive.namelist())
