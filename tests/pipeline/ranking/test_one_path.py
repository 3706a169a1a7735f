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

HEADS = pl.col("upstream_head_m", "downstream_head_m", "head_drop_m")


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


@pytest.mark.parametrize(
    ("edit", "stale"),
    [
        (pl.col("head_drop_m") + 5, ["upstream_head_m", "downstream_head_m"]),
        (pl.col("upstream_head_m") + 5, "head_drop_m"),
        (pl.col("downstream_head_m") - 5, "head_drop_m"),
    ],
)
def test_an_edited_head_is_refused_and_then_ranked_by_the_printed_cure(edit, stale):
    series = pipeline.read_logs(WEEK)
    edited = series.with_columns(edit)
    for frame in (edited, edited.drop("valid_hours")):
        with pytest.raises(pipeline.PatrankError, match="in 672 rows head_drop_m is not") as error:
            pipeline.evaluate(frame, CATALOGUE)
        assert f"frame.drop({stale!r})" in str(error.value)
    wanted = 9.81e-3 * 0.25 * series["flow_l_s"] * (series["head_drop_m"] + 5).clip(0)
    ranked = pipeline.evaluate(edited.drop(stale), CATALOGUE)
    assert ranked["available_kwh"][0] == pytest.approx(wanted.sum())


@pytest.mark.parametrize(
    "drop", [pl.col("head_drop_m") + 0.01, pl.when(pl.int_range(pl.len()) > 0).then("head_drop_m")]
)
def test_even_a_small_edit_of_a_series_is_refused(drop):
    edited = pipeline.read_logs(WEEK).with_columns(head_drop_m=drop)
    with pytest.raises(pipeline.PatrankError, match="two different head drops"):
        pipeline.evaluate(edited, CATALOGUE)


@pytest.mark.parametrize("rounded", [HEADS.cast(pl.Float32), HEADS.round(1)], ids=str)
def test_a_series_that_was_only_rounded_is_ranked(rounded):
    series = pipeline.read_logs(WEEK).with_columns(rounded).lazy()
    with pytest.warns(UserWarning, match="the ranking rests on the two heads"):
        ranked = pipeline.evaluate(series, CATALOGUE)
    assert ranked["available_kwh"][0] == pytest.approx(1327.2133, rel=1e-3)  # the reference week


def test_a_head_that_is_left_alone_beside_the_drop_is_not_ignored_in_silence():
    series = pipeline.read_logs(WEEK).drop("upstream_head_m")
    with pytest.warns(UserWarning, match="downstream_head_m is not used"):
        pipeline.evaluate(series, CATALOGUE)


def test_a_log_s_rounded_drop_gives_way_to_its_heads_with_a_warning():
    drop = (pl.col("upstream_head_m") - pl.col("downstream_head_m")).round(1)
    with pytest.warns(UserWarning, match="the ranking rests on the two heads"):
        ranked = pipeline.evaluate(week().with_columns(head_drop_m=drop), CATALOGUE)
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
