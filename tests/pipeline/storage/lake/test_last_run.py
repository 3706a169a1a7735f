"""The dashboard says how the last run ended, and a failed run leaves the warehouse alone."""

import errno

import pytest

from pipeline.outputs.dashboard.bundle import write_bundle
from pipeline.runs.start_step import started
from pipeline.storage.lake import run_records
from pipeline.storage.lake.folders import Lake
from schemas.errors import PatrankError
from tests.pipeline.outputs.dashboard.bundle_reader import Bundle
from tests.support import week


def test_the_dashboard_follows_each_outcome(workspace, monkeypatch):
    def outcome():
        return bundle.rows("The last run")[0]["last_outcome"]

    workspace.drop("north.csv", week(2))
    workspace.run()
    bundle, lake = Bundle(write_bundle(workspace.root, workspace.root)), Lake.of(workspace.root)
    published, age = lake.warehouse.read_bytes(), bundle.rows("The age of the results")
    assert outcome().endswith("UTC, succeeded.")
    assert age[0]["results_age"].endswith("UTC, less than a day ago.")

    with pytest.raises(KeyboardInterrupt), started(workspace.root):
        assert "has not finished" in outcome()  # A killed run leaves it so.
        raise KeyboardInterrupt
    with pytest.raises(PatrankError), run_records.recording_failure(lake):
        raise PatrankError("No server.")
    assert outcome().endswith("failed: No server.")
    workspace.configure("nonsense = 1")
    with pytest.raises(PatrankError):
        workspace.run()
    assert "failed: " in outcome() and "nonsense" in outcome()
    assert lake.warehouse.read_bytes() == published
    assert bundle.rows("The age of the results") == age

    def full_disk(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(run_records, "write_last_run", full_disk)
        with pytest.raises(PatrankError, match="nonsense"):
            workspace.run()
    workspace.configure("")
    assert workspace.run().record.sites_updated == 0
    assert outcome().endswith("UTC, succeeded.")
