"""A step that fails part way and is tried again, as Prefect does, with the value it was given."""

import errno
import pkgutil
import shutil

import pytest

from pipeline.runs import nightly_run
from tests.support import Workspace, assert_same_tables, steady, week

FAULTS = [
    ("ingest", "pipeline.storage.lake.archive.store"),
    ("ingest", "pipeline.runs.ingest_step.save_ledger"),
    ("schedule", "pipeline.storage.warehouse.builder.copy_of_published"),
    ("evaluate_batch", "pipeline.runs.lake_cache.LakeCache.monthly_sums"),
    ("evaluate_batch", "pipeline.runs.batch_worker.stage"),
    ("gather", "pipeline.runs.evaluate_step.save_ledger"),
    ("publish", "pipeline.storage.warehouse.builder.replace_sites"),
    ("publish", "pipeline.storage.warehouse.builder.swap_in"),
    ("publish", "pipeline.storage.warehouse.decision_history.save_history"),
    ("publish", "pipeline.storage.warehouse.exports.publish_exports"),
    ("publish", "pipeline.runs.publish_step.sweep"),
    ("publish", "pipeline.runs.publish_step.save_ledger"),
]


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    """A workspace with a site withdrawn, one grown and one new; and the same after a calm run."""
    from flows.cli import main

    waiting = Workspace(tmp_path_factory.mktemp("waiting"), "threads = 1")
    waiting.drop("grown/1.csv", week(2))
    waiting.drop("kept.csv", steady(0, 0))
    waiting.drop("wrong.csv", steady(35, 22))
    waiting.run()
    assert main(["forget", "wrong.csv", "-w", str(waiting.root)]) == 0
    waiting.drop("grown/2.csv", week(3)[192:])
    waiting.drop("new.csv", steady(36, 23))
    calm = Workspace(
        shutil.copytree(waiting.root, tmp_path_factory.mktemp("calm") / "w"), "threads = 1"
    )
    summary = calm.run()
    assert calm.sql("SELECT site_id FROM sites ORDER BY 1")["site_id"].to_list() == [
        "grown",
        "kept",
        "new",
    ]
    return waiting.root, summary.changes, left_in(calm)


def left_in(workspace):
    history = "SELECT * EXCLUDE (run_start_utc) FROM decision_history ORDER BY run_id, site_id"
    exported = f"FROM '{workspace.lake}/exports/rankings.parquet' ORDER BY ALL"
    runs = "SELECT run_id, status, sites_updated FROM runs ORDER BY run_id"
    queries = {"history": history, "exported": exported, "runs": runs}
    return workspace.tables() | {name: workspace.sql(query) for name, query in queries.items()}


@pytest.mark.parametrize(("step", "fault_after"), FAULTS)
def test_a_retried_step_leaves_what_a_calm_run_leaves(
    night, tmp_path, monkeypatch, step, fault_after
):
    root, changes, tables = night
    workspace, retried = Workspace(shutil.copytree(root, tmp_path / "w"), "threads = 1"), []
    work, whole_step = pkgutil.resolve_name(fault_after), getattr(nightly_run, step)

    def fails_once(*args, **kwargs):
        monkeypatch.setattr(fault_after, work)
        work(*args, **kwargs)
        raise OSError(errno.EIO, "the share dropped out")

    def with_a_retry(*args):
        try:
            return whole_step(*args)
        except OSError:
            retried.append(step)
            return whole_step(*args)

    monkeypatch.setattr(fault_after, fails_once)
    monkeypatch.setattr(nightly_run, step, with_a_retry)
    summary = workspace.run()
    assert (retried, summary.exit_code, summary.changes) == ([step], 0, changes)
    assert_same_tables(left_in(workspace), tables, but=["files"])
    assert workspace.run().record.sites_updated == 0
