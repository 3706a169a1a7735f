import os
import warnings
import zipfile

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import pipeline
from pipeline.storage.lake.folders import Lake
from pipeline.storage.warehouse.connection import reading
from schemas.tables import WAREHOUSE_TABLES
from tests.support import CATALOGUE, DATA, WEEK, Workspace, put, synthetic, week

pytestmark = pytest.mark.filterwarnings("ignore")


def test_the_api_gives_what_the_run_gives(workspace):
    workspace.configure('preset = "field"\nignore = "old/*"\nsites_table = "sites.csv"')
    put(workspace.root / "sites.csv", "site_id,price_per_mwh\na,300\n")
    log = synthetic(12)
    workspace.drop("a/z.csv", log)
    later = workspace.drop("a/correction.csv", log[:500].with_columns(pl.col("flow_l_s") + 3))
    os.utime(later, (2e9, 2e9))
    workspace.drop("old/junk.csv", "x")
    workspace.run()
    for function, query in (
        (pipeline.decide, "FROM decisions"),
        (pipeline.evaluate, "FROM rankings ORDER BY rank"),
    ):
        direct = function(workspace.drops, settings=workspace.root / "patrank.toml")
        assert_frame_equal(direct, workspace.sql(query), check_exact=True)


@pytest.mark.parametrize("rows", [slice(None), slice(100, 400)])
@pytest.mark.parametrize(
    "edit",
    [pl.col("head_drop_m") + 5, pl.col("upstream_head_m") + 5, pl.col("downstream_head_m") - 5],
)
def test_an_edited_head_is_ranked_as_edited(edit, rows):
    series = pipeline.read_logs(WEEK)[rows]
    wanted = series.select(
        9.81e-3 * 0.25 * pl.col("flow_l_s") * (pl.col("head_drop_m") + 5).clip(0)
    )
    ranked = pipeline.evaluate(series.with_columns(edit), CATALOGUE)
    assert ranked["available_kwh"][0] == pytest.approx(wanted.sum().item())


def test_heads_that_disagree_with_a_drop_of_unknown_origin_are_named():
    with pytest.warns(UserWarning, match="in 672 rows head_drop_m is not upstream_head_m less"):
        ranked = pipeline.evaluate(week().with_columns(head_drop_m=1000.0), CATALOGUE)
    assert ranked["available_kwh"][0] == pytest.approx(1327.2133)  # the reference week


def test_a_warning_points_at_the_caller():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        pipeline.decide(WEEK, CATALOGUE, {"economics": {"civil_share": 30}})
    assert {each.filename for each in caught} == {__file__}


def test_a_released_warehouse_shows_every_table_before_a_new_run(tmp_path):
    with zipfile.ZipFile(DATA / "lake_format_1.zip") as archive:
        archive.extractall(tmp_path)
    workspace, leaders = Workspace(tmp_path), "FROM leaders ORDER BY ALL"
    stored = (workspace.lake / "warehouse.duckdb").read_bytes()
    with reading(Lake.of(tmp_path)) as connection:
        for table in WAREHOUSE_TABLES:
            assert connection.sql(f"FROM {table.name}").columns == table.names
    old, decision = workspace.sql(leaders), workspace.sql("FROM decisions").row(0, named=True)
    assert (decision["pat_id"], decision["cost_basis"]) == ("m06", "equipment")
    assert (workspace.lake / "warehouse.duckdb").read_bytes() == stored
    workspace.run()
    assert_frame_equal(old, workspace.sql(leaders))
