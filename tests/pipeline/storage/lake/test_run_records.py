"""Every failed run is in the `runs` table after the next publishing, once and in order."""

import pytest

from pipeline.storage.lake.folders import Lake
from pipeline.storage.lake.run_records import load_runs
from tests.support import put

WAYS = [["run"], ["run", "--direct"]]


def published_runs(workspace):
    workspace.run()
    runs = workspace.sql("FROM runs ORDER BY run_id")
    assert runs["run_id"].to_list() == list(range(1, runs.height + 1))
    return runs.select("status", "reason").rows()


@pytest.mark.parametrize("call", WAYS, ids=" ".join)
def test_wrong_settings(workspace, cli, call):
    workspace.run()
    workspace.configure("no_such_key = 1")
    assert cli(*call, "-w", workspace.root).code == 2
    workspace.configure("")
    assert cli("status", "-w", workspace.root).code == 1
    first, (status, reason), last = published_runs(workspace)
    assert first == last == ("done", None)
    assert (status, "no_such_key" in reason) == ("failed", True)


@pytest.mark.parametrize("call", WAYS, ids=" ".join)
def test_a_run_that_finds_the_lake_locked(workspace, cli, call):
    lake = Lake.of(workspace.root)
    with lake.locked():
        assert cli(*call, "-w", workspace.root).code == 1
        assert load_runs(lake) == []  # the last numbered run is always the lock's holder
    (status, reason), last = published_runs(workspace)
    assert (status, "Another run" in reason, last) == ("failed", True, ("done", None))


def test_a_step_that_fails_keeps_the_settings_of_its_run(workspace, cli):
    workspace.configure('drops = "nowhere"')
    assert cli("run", "--direct", "-w", workspace.root).code == 2
    workspace.configure("")
    assert [status for status, _ in published_runs(workspace)] == ["failed", "done"]
    assert "nowhere" in workspace.one("SELECT settings_json FROM runs WHERE run_id = 1")


@pytest.mark.parametrize("call", WAYS, ids=" ".join)
def test_a_wrong_call_leaves_no_lake(tmp_path, cli, call):
    settings = put(tmp_path / "patrank.toml", "no_such_key = 1")
    assert cli(*call, "-w", tmp_path).code == 2
    assert list(tmp_path.iterdir()) == [settings]
