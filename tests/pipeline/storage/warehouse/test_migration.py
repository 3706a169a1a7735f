"""The warehouses of earlier releases, as the commands show them before the next run."""

import re
import zipfile

import duckdb
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from pipeline.outputs.dashboard.tabs import CHARTS
from schemas.tables import WAREHOUSE_TABLES
from tests.pipeline.outputs.dashboard.bundle_reader import Bundle
from tests.support import DATA, Workspace


def unpacked(name, folder):
    workspace = Workspace(folder)
    with zipfile.ZipFile(DATA / f"lake_{name}.zip") as archive:
        archive.extractall(folder)
    return workspace


def answers(bundle, but=()):
    return {c.title: bundle.rows(c.title) for c in CHARTS if c.dataset.name not in but}


@pytest.mark.parametrize("name", ["format_1", "df5ead0"])
def test_it_is_shown_with_nothing_made_up_for_what_it_lacks(name, tmp_path, cli):
    workspace = unpacked(name, tmp_path)
    before = (workspace.lake / "warehouse.duckdb").read_bytes()
    calls = [["rank"], ["rank", "--top", "3"], ["rank", "--format", "csv"], ["report"]]
    calls += [["export", tmp_path / "out", "--format", form] for form in ("csv", "parquet")]
    done = [cli(*call, "-w", tmp_path) for call in calls]
    assert [each.code for each in done] == [0] * len(calls)
    assert "warning" not in done[3].err
    pages = [page.read_text() for page in (workspace.lake / "report").iterdir()]
    for text in (done[0].out, done[1].out, done[2].err, *pages):
        assert not re.search(r"\b(None|nan)\b|provisional|sized for the site", text)
    assert any("adds the cash flow by year" in page for page in pages)
    for table in WAREHOUSE_TABLES:
        assert pl.read_parquet(tmp_path / "out" / f"{table.name}.parquet").columns == [*table.names]
    assert workspace.one("SELECT count(*) FROM cash_flows") == 0
    assert workspace.one("SELECT count(provisional) FROM decisions") == 0
    assert (workspace.lake / "warehouse.duckdb").read_bytes() == before


def test_one_dashboard_serves_df5ead0_before_and_after_the_next_run(tmp_path, cli):
    workspace = unpacked("df5ead0", tmp_path)
    assert cli("plan", "--budget", 1e6, "-w", tmp_path).code == 0
    firm_plan = ("plan", "--budget", 1e6, "--firm-only", "-w", tmp_path)
    assert "Run `patrank run` first" in cli(*firm_plan).err
    done = cli("dashboard", tmp_path / "out", "-w", tmp_path)
    warning = "tabs Offers, Scenarios, Plants and Operation work only after"
    assert (done.code, warning in done.err) == (0, True)
    bundle = Bundle(done.out.strip())
    before = answers(bundle, but=("offers", "scenarios", "plants", "operation"))
    assert {row["mean_price_per_mwh"] for row in before["Prices and next steps"]} == {None}
    workspace.run()
    assert cli(*firm_plan).code == 0
    assert answers(bundle)["Prices and next steps"][0]["mean_price_per_mwh"] == pytest.approx(20)
    assert (
        Bundle(cli("dashboard", tmp_path / "out", "-w", tmp_path).out.strip()).files == bundle.files
    )


def test_the_dashboard_of_afd535e_says_that_it_works_after_the_next_run(tmp_path, cli):
    workspace = unpacked("format_1", tmp_path)
    done = cli("dashboard", tmp_path / "out", "-w", tmp_path)
    assert (done.code, "only after the next `patrank run`" in done.err) == (0, True)
    workspace.run()
    assert answers(Bundle(done.out.strip()))["Every site"][0]["site"] == "prv01"


@pytest.mark.parametrize("is_damaged", [False, True])
def test_the_history_of_df5ead0_is_carried_on_whole(tmp_path, is_damaged):
    workspace = unpacked("df5ead0", tmp_path)
    with duckdb.connect(workspace.lake / "warehouse.duckdb", read_only=True) as connection:
        stored = connection.sql("FROM decision_history ORDER BY ALL").pl()
    if is_damaged:
        (workspace.lake / "archive" / "decision_history.parquet").write_bytes(b"cut")
    settings = tmp_path / "patrank.toml"
    settings.write_text(settings.read_text().replace("price_per_mwh = 20", "price_per_mwh = 900"))
    for _ in range(2):  # The second run reads the file that the first has written.
        workspace.run()
        old = workspace.sql("FROM decision_history WHERE run_id < 3 ORDER BY ALL")
        assert_frame_equal(old.select(stored.columns), stored, check_exact=True)
        assert old["provisional"].null_count() == stored.height > 0
        new = workspace.sql("FROM decision_history WHERE run_id >= 3")
        assert set(new.select("run_id", "previous_verdict").rows()) == {(3, "no")}
        assert new["provisional"].null_count() == 0
