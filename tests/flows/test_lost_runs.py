"""Which runs are marked Crashed when a command connects to the real Prefect."""

import json
import subprocess
import sys

import pytest

from tests.flows.processes import PATIENCE_S

pytestmark = pytest.mark.slow

# Each connection reports the states of the runs that the one before it made, and makes new ones.
CONNECTS_IN_TURN = """
import json, os
from pathlib import Path
from prefect import get_client, states
from prefect.settings import temporary_settings
from flows import server, server_database
from flows.nightly import nightly
from pipeline.storage.lake.folders import Lake

lake, other_lake = Lake(Path("lake").absolute()), Lake(Path("other").absolute())
runs, results = {}, {}

def look(case):
    with get_client(sync_client=True) as client:
        results[case] = {key: client.read_flow_run(run.id).state.name for key, run in runs.items()}
        for name in ("Running", "Pending", "Scheduled", "Completed"):
            runs[name] = client.create_flow_run(nightly, state=getattr(states, name)())
        other_flow = nightly.with_options(name="other")
        runs["other flow"] = client.create_flow_run(other_flow, state=states.Running())

with server.prefect_api(lake):
    look("first start")
    with server.prefect_api(other_lake):
        look("a configured server")
with lake.locked(), server.prefect_api(lake):
    look("a run holds the lock")
database = {"server.database.connection_url": server_database.connection_url(lake)}
os.environ["PREFECT_SERVER_DATABASE_CONNECTION_URL"] = server_database.connection_url(lake)
with temporary_settings(database), server.prefect_api(other_lake):
    look("a shared database")
del os.environ["PREFECT_SERVER_DATABASE_CONNECTION_URL"]
with server.prefect_api(lake):
    look("no run is alive")
Path("results.json").write_text(json.dumps(results))
"""
UNCHANGED = {name: name for name in ("Running", "Pending", "Scheduled", "Completed")}
UNCHANGED["other flow"] = "Running"


@pytest.fixture(scope="module")
def states(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lost_runs")
    command = [sys.executable, "-c", CONNECTS_IN_TURN]
    subprocess.run(command, cwd=folder, check=True, timeout=4 * PATIENCE_S)
    return json.loads((folder / "results.json").read_text())


@pytest.mark.parametrize(
    "case", ["a run holds the lock", "a configured server", "a shared database"]
)
def test_a_run_that_may_be_alive_is_left_alone(states, case):
    assert states[case] == UNCHANGED


def test_only_a_running_nightly_run_is_marked_crashed(states):
    assert states["no run is alive"] == UNCHANGED | {"Running": "Crashed"}
