"""What each release offered, answered and stored. The files that pin them never change."""

import pkgutil
import zipfile

import duckdb
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import pipeline
from schemas.tables import SITE_TABLES
from tests.contract import promises
from tests.support import DATA, Workspace, week

RELEASED = DATA / "released"
SETTINGS = """timezone = "Europe/Rome"
regulations = ["hydraulic", "electrical", "speed_throttle", "hybrid"]
arrangements = ["single", "parallel_2", "series_2"]
[uncertainty]
shortlist = 84
season_sd = 0
"""
TABLES = ("rankings", "best_options", "uncertainty", "sites", "machines", "monthly_energy")


@pytest.mark.parametrize("release", ["afd535e", "df5ead0"])
def test_every_released_promise_is_kept(release):
    released = (RELEASED / f"contract_{release}.txt").read_text(encoding="utf-8").splitlines()
    assert sorted(set(released) - set(promises())) == []


def test_no_module_takes_the_name_of_a_public_function():
    """Importing a package `pipeline.run` would replace the function `pipeline.run`."""
    modules = {module.name for module in pkgutil.iter_modules(pipeline.__path__)}
    assert modules & set(pipeline.__all__) == set()


def test_a_lake_of_df5ead0_opens_whole_and_gives_its_figures_again(tmp_path):
    workspace = Workspace(tmp_path)
    with zipfile.ZipFile(DATA / "lake_df5ead0.zip") as archive:
        archive.extractall(tmp_path)
    with duckdb.connect(workspace.lake / "warehouse.duckdb", read_only=True) as connection:
        names = [name for (name,) in connection.execute("SHOW TABLES").fetchall()]
        stored = {name: connection.sql(f"FROM {name} ORDER BY ALL").pl() for name in names}
    assert len(stored) == 17

    def now(name):
        return workspace.sql(f"FROM {name} ORDER BY ALL").select(stored[name].columns)

    for name in stored:
        assert_frame_equal(now(name), stored[name], check_exact=True)
    series = workspace.sql("FROM series ORDER BY ALL")

    assert workspace.run().exit_code == 0
    assert not (workspace.lake / "recalled").exists()
    assert_frame_equal(workspace.sql("FROM series ORDER BY ALL"), series)
    assert_frame_equal(now("decision_history"), stored["decision_history"])
    assert now("runs")["run_id"].to_list() == [1, 2, 3]
    # For a long log, df5ead0 took its draws and deciles from similar steps merged into one.
    approximate = {"decisions", "uncertainty", "alternatives", "sites"}
    for name in {table.name for table in SITE_TABLES} & stored.keys():
        figures = pl.exclude("summary", "histogram_error_ratio")
        tolerance = 0.01 if name in approximate else 1e-9
        assert_frame_equal(
            now(name).select(figures), stored[name].select(figures), rel_tol=tolerance
        )


@pytest.fixture(scope="module")
def ranked(tmp_path_factory):
    workspace = Workspace(tmp_path_factory.mktemp("released"), SETTINGS)
    workspace.drop("week.csv", week())
    workspace.run()
    return workspace


@pytest.mark.parametrize("table", TABLES)
def test_released_settings_give_the_released_figures(ranked, table):
    released = pl.read_parquet(RELEASED / f"{table}.parquet")
    now = ranked.sql(f"FROM {table} ORDER BY ALL").select(released.columns)
    assert_frame_equal(now, released, rel_tol=1e-6, abs_tol=1e-6)


@pytest.mark.parametrize("command", ["rank", "evaluate"])
def test_csv_keeps_its_released_columns(ranked, cli, command):
    columns = pl.read_parquet(RELEASED / "rankings.parquet").columns
    if command == "rank":
        done, columns = (
            cli("rank", "-w", ranked.root, "--format", "csv"),
            [*columns, "trust", "currency"],
        )
    else:
        done = cli("evaluate", ranked.drops / "week.csv", "--top", "1", "--format", "csv")
    assert [list(row) for row in done.rows] == [columns]
