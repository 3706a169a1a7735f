import shutil
import zipfile

import pytest

from pipeline.runs import publish_step
from tests.support import DATA, Workspace, steady


def history(workspace):
    query = "SELECT run_id, site_id, previous_verdict, verdict FROM decision_history ORDER BY ALL"
    return workspace.sql(query).rows()


def configure(workspace, settings=""):
    """One day of log is enough here for a firm verdict."""
    workspace.configure(f"quality.min_valid_days = 1\n{settings}")


@pytest.fixture
def site(workspace):
    configure(workspace)
    workspace.drop("a.csv", steady(35, 22))
    workspace.drop("b.csv", steady(0, 0))
    assert workspace.run().changes == ["2 newly ranked (pays: 1, no: 1)."]
    return workspace


FIRST = [(1, "a", None, "pays"), (1, "b", None, "no")]


def test_only_a_change_of_verdict_or_option_is_recorded(site, cli):
    configure(site, "[economics]\nprice_per_mwh = 170")
    assert (site.run().changes, history(site)) == ([], FIRST)
    configure(site, 'regulations = "hybrid"')
    (change,) = site.run().changes
    assert change.startswith("a: still 'pays', with m06, hybrid in place of m06, hydraulic")
    configure(site, 'regulations = "hybrid"\n[economics]\nprice_per_mwh = 20')
    assert cli("run", "--direct", "-w", site.root).err.startswith("changed: a: from 'pays' to 'no'")
    cli("forget", "b.csv", "-w", site.root)
    assert site.run().changes == ["b is no longer ranked; its verdict was 'no'."]
    assert history(site)[2:] == [
        (3, "a", "pays", "pays"),
        (4, "a", "pays", "no"),
        (5, "b", "no", None),
    ]


def test_a_change_says_if_the_new_verdict_is_provisional(site):
    site.configure("")
    (change,) = site.run().changes
    assert change.startswith("a: from 'pays' to 'marginal' (provisional), with")


def test_it_survives_a_rebuild_and_a_restore_from_the_backup_set(site):
    assert site.run(rebuild=True).changes == []
    for path in site.lake.iterdir():
        if path.name not in ("archive", "format.json"):
            shutil.rmtree(path) if path.is_dir() else path.unlink()
    assert (site.run().changes, history(site)) == ([], FIRST)
    shutil.rmtree(site.lake / "runs")
    configure(site, "[economics]\nprice_per_mwh = 20")
    site.run()
    assert history(site) == [*FIRST, (2, "a", "pays", "no")]


def test_a_row_is_the_decision_as_it_was_and_only_the_latest_run_is_told(site):
    first = site.sql("FROM decisions ORDER BY site_id")
    site.drop("a_2025-05-13.csv", steady(36, 22, days=2))
    site.lake.joinpath("warehouse.duckdb").unlink()
    assert site.run().changes == []
    assert not site.sql("FROM decisions ORDER BY site_id").equals(first)
    assert site.sql("FROM decision_history ORDER BY site_id").select(first.columns).equals(first)


@pytest.mark.parametrize("step", ["builder.swap_in", "decision_history.save_history", "sweep"])
def test_a_run_that_dies_neither_loses_nor_doubles_a_change(site, monkeypatch, step):
    configure(site, "[economics]\nprice_per_mwh = 20")
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(f"{publish_step.__name__}.{step}", lambda *_: 1 / 0)
        site.run()
    site.run()
    assert [row[1:] for row in history(site)[2:]] == [("a", "pays", "no")]


@pytest.mark.parametrize("has_warehouse", [True, False])
def test_a_damaged_history_is_set_aside_and_stops_nothing(site, has_warehouse):
    before = site.sql("FROM decision_history ORDER BY site_id")
    (site.lake / "archive" / "decision_history.parquet").write_bytes(b"cut")
    if not has_warehouse:
        (site.lake / "warehouse.duckdb").unlink()
    summary = site.run()
    assert (summary.exit_code, "is damaged" in summary.warnings[-1]) == (0, True)
    assert (site.lake / "archive" / "decision_history.damaged").read_bytes() == b"cut"
    assert not any("is damaged" in warning for warning in site.run().warnings)
    assert site.sql("FROM decision_history ORDER BY site_id").equals(before) == has_warehouse


def test_sites_that_an_earlier_release_ranked_are_not_called_new(tmp_path):
    with zipfile.ZipFile(DATA / "lake_format_1.zip") as archive:
        archive.extractall(tmp_path)
    workspace = Workspace(tmp_path)
    (change,) = workspace.run().changes
    assert change.startswith("The history of verdicts starts with this run (")
    workspace.drop("b.csv", steady(0, 0))
    assert workspace.run().changes == ["1 newly ranked (no: 1)."]
