"""The real Prefect and the real Dask, on loopback. The tests share the server of one `serve`."""

import json
import os
import shutil
import sqlite3
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from http.server import BaseHTTPRequestHandler, HTTPServer

import httpx
import psutil
import pytest

from tests.flows.processes import (
    PATIENCE_S,
    background,
    child_of,
    free_port,
    has_ended,
    server_of,
    wait_for,
)
from tests.support import COMMAND, ROOT, Workspace, assert_same_tables, put, synthetic, week

pytestmark = pytest.mark.slow

PREFECT = [sys.executable, "-m", "prefect", "--no-prompt"]
CRON = "30 3 1 1 *"


class Served:
    """A `patrank serve` with a server of its own."""

    def __init__(self, folder, stack):
        self.workspace = Workspace(folder / "served 100%25 'q'", 'timezone = "+05:30"')
        self.port, self.log = free_port(), folder / "serve.log"
        self.origin = f"http://127.0.0.1:{self.port}"
        self.http = stack.enter_context(
            httpx.Client(
                base_url=self.origin,
                headers={"Connection": "close"},
                trust_env=False,
                timeout=PATIENCE_S,
            )
        )
        self.env = os.environ | {"PREFECT_API_URL": f"{self.origin}/api"}
        serve = [*COMMAND, "serve", "-w", self.workspace.root, "--port", self.port, "--cron", CRON]
        put(folder / "runner_storage", "")  # as unwritable as another user's folder of that name
        own = os.environ | {"PREFECT_RUNNER_POLL_FREQUENCY": "1", "TMPDIR": str(folder)}
        log = stack.enter_context(self.log.open("w"))
        self.process = stack.enter_context(background(*serve, env=own, stderr=log))
        wait_for(lambda: self.process.poll() is not None or self.deployment("nightly"))
        assert self.process.poll() is None, self.log.read_text()

    def ask(self, path, **body):
        try:
            answer = self.http.post(f"/api/{path}", json=body)
        except httpx.ConnectError:
            return None
        if answer.status_code == 503:  # its database is busy, and Prefect's clients ask again
            return self.ask(path, **body)
        return answer.raise_for_status().json()

    def deployment(self, name):
        found = self.ask("deployments/filter", deployments={"name": {"any_": [name]}})
        return found[0] if found else None

    def trigger(self, name):
        path = f"deployments/{self.deployment(name)['id']}/create_flow_run"
        return self.ask(path, state={"type": "SCHEDULED"})["id"]

    def state(self, run_id):
        return self.ask("flow_runs/filter", flow_runs={"id": {"any_": [run_id]}})[0]["state"]

    def run_of(self, workspace):
        runs = self.ask("flow_runs/filter")
        (run,) = (run for run in runs if run["parameters"]["workspace"] == str(workspace.root))
        return run["id"]

    def tasks(self, run_id):
        """How often each of a run's completed tasks was tried."""
        tasks = self.ask("task_runs/filter", flow_runs={"id": {"any_": [run_id]}})
        return {t["name"]: t["run_count"] for t in tasks if t["state_type"] == "COMPLETED"}

    def artifact(self, run_id):
        (artifact,) = self.ask("artifacts/filter", flow_runs={"id": {"any_": [run_id]}})
        return artifact["data"]

    def call(self, *command, cwd=None, **variables):
        return subprocess.run(
            list(map(str, command)),
            cwd=cwd,
            env=self.env | variables,
            capture_output=True,
            text=True,
            timeout=PATIENCE_S,
        )


@pytest.fixture(scope="module")
def _started():
    with ExitStack() as stack:
        yield stack, []


@pytest.fixture
def served(_started, tmp_path_factory):
    stack, started = _started
    if not started or started[-1].process.poll() is not None:
        started.append(Served(tmp_path_factory.mktemp("served"), stack))
    return started[-1]


def at_once(function, *arguments):
    with ThreadPoolExecutor() as pool:
        return list(pool.map(function, arguments))


@contextmanager
def webhook():
    """Yields a mock's address, and the list of the JSON that it has received."""
    received = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            received.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(204)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/alert", received
        finally:
            server.shutdown()


def test_the_schedule_keeps_a_zone_that_is_an_offset(served):
    (schedule,) = (each["schedule"] for each in served.deployment("nightly")["schedules"])
    assert (schedule["cron"], schedule["timezone"]) == (CRON, "Asia/Kolkata")


def test_the_pages_come_from_the_workspace_and_not_from_the_install(served):
    (index,) = (served.workspace.lake / "prefect" / "pages").glob("v2/index.html")
    put(index.with_name("mark.txt"), "from the workspace")
    page = served.http.get("/", headers={"Accept": "text/html"}, follow_redirects=True)
    assert page.text == index.read_text()
    assert served.http.get(page.url.join("mark.txt")).text == "from the workspace"


def test_it_answers_only_its_own_origin(served):
    def status(path="health", **headers):
        return served.http.get(f"/api/{path}", headers=headers).status_code

    local = f"localhost:{served.port}"
    assert status() == status(Origin=served.origin) == 200
    assert status(Origin=f"http://{local}", Host=local) == 200
    assert status(Origin="http://127.0.0.1:1") == status(Origin="null") == 403
    assert status(Host=f"other.invalid:{served.port}") == 403
    socket = {"Connection": "Upgrade", "Upgrade": "websocket", "Sec-WebSocket-Version": "13"}
    socket |= {"Sec-WebSocket-Key": "A" * 22 + "==", "Sec-WebSocket-Protocol": "prefect"}
    assert status("events/out", Origin=served.origin, **socket) == 101
    assert status("events/out", Origin="http://127.0.0.1:1", **socket) == 403


def test_partial_and_failed_runs_call_the_documented_webhook(served):
    served.workspace.configure('timezone = "+05:30"\nnightly_report = true')
    served.workspace.drop("first.csv", week(2))
    served.workspace.drop('bad "file".csv', "x")
    with webhook() as (url, received):
        done = served.call(sys.executable, ROOT / "deploy" / "alert.py", url)
        assert done.returncode == 0, done.stderr
        run_id = served.trigger("nightly")
        wait_for(lambda: served.state(run_id)["type"] in ("COMPLETED", "FAILED", "CRASHED"))
        assert served.state(run_id)["type"] == "COMPLETED"
        assert served.workspace.one("SELECT site_id FROM best_options") == "first"
        assert "1 newly ranked" in (served.workspace.lake / "report" / "index.html").read_text()
        (alert,) = wait_for(lambda: received)
        assert (alert["state"], alert["workspace"]) == ("Partial", str(served.workspace.root))
        assert 'Files refused: 1. Sites failed: 0.\nbad "file".csv: ' in alert["text"]

        served.workspace.configure('timezone = "+05:30"')
        # By hand, and told of no server: it finds the workspace's.
        by_hand = [sys.executable, "-c", LOSES_ITS_SUMMARY, "run", "-w", served.workspace.root]
        assert subprocess.run(by_hand, capture_output=True).returncode == 1
        wait_for(lambda: len(received) == 2)
        assert (received[1]["state"], "no summary" in received[1]["text"]) == ("Failed", True)
    served.workspace.run()
    runs = served.workspace.sql("SELECT status, reason FROM runs ORDER BY run_id").rows()
    assert runs == [("partial", None), ("failed", "no summary"), ("partial", None)]


LOSES_ITS_SUMMARY = """
import sys
import flows.summary
def fail(*args):
    raise RuntimeError("no summary")
flows.summary.markdown = fail
from flows.cli import main
sys.exit(main(sys.argv[1:]))
"""


def test_a_second_serve_takes_nothing_over(served, workspace):
    before = served.deployment("nightly")
    other, same = at_once(
        lambda each: served.call(*COMMAND, "serve", "-w", each.root), workspace, served.workspace
    )
    assert other.returncode == 2
    assert str(served.workspace.root) in other.stderr and "--name" in other.stderr
    assert (same.returncode, "already runs 'nightly'" in same.stderr) == (1, True)
    after = served.deployment("nightly")
    assert all(before[key] == after[key] for key in ("parameters", "schedules", "paused", "tags"))


def test_prefect_yaml_takes_nothing_over_and_runs_on_a_worker(served, workspace, tmp_path):
    from prefect.workers.process import ProcessWorker

    def deploy(name):
        text = (ROOT / "prefect.yaml").read_text().replace("&name nightly", f"&name {name}")
        put(tmp_path / name / "prefect.yaml", text)
        variables = {"PATRANK_WORKSPACE": str(workspace.root)}
        return served.call(*PREFECT, "deploy", "--all", cwd=tmp_path / name, **variables)

    template = ProcessWorker.get_default_base_job_template()
    served.ask("work_pools/", name="patrank", type="process", base_job_template=template)
    taken, done = at_once(deploy, "nightly", "second")
    assert (taken.returncode, "runs another workspace" in taken.stdout + taken.stderr) == (1, True)
    assert served.deployment("nightly")["parameters"]["workspace"] == str(served.workspace.root)
    assert done.returncode == 0, done.stdout + done.stderr
    deployment = served.deployment("second")
    assert deployment["schedules"][0]["schedule"]["cron"] == "0 2 * * *"
    assert {tag.split(":")[0] for tag in deployment["tags"]} == {
        "patrank-host",
        "patrank-workspace",
    }
    workspace.drop("second.csv", week(2))
    run_id = served.trigger("second")
    worker = ["worker", "start", "--pool", "patrank", "--run-once", "--install-policy", "never"]
    assert served.call(*PREFECT, *worker, cwd=tmp_path).returncode == 0
    assert served.state(run_id)["name"] == "Completed"
    assert workspace.one("SELECT site_id FROM best_options") == "second"
    assert "| second |" in served.artifact(run_id)


def test_every_step_fails_once_and_a_withdrawn_site_stays_withdrawn(served, workspace, cli):
    workspace.drop("kept.csv", week(2))
    workspace.drop("wrong.csv", synthetic(3, seed=1))
    workspace.run()
    assert cli("forget", "wrong.csv", "-w", workspace.root).code == 0
    workspace.drop("new.csv", synthetic(4, seed=2))
    workspace.drop("bad.csv", "x")
    done = served.call(sys.executable, "-c", EACH_STEP_FAILS_ONCE, "run", "-w", workspace.root)
    assert done.returncode == 3, done.stderr
    run_id = served.run_of(workspace)
    wait_for(lambda: len(served.tasks(run_id)) == 5)
    assert served.tasks(run_id) == {
        "Archive and read the drops": 2,
        "Find the sites that are due": 2,
        "Rank new": 2,
        "Record the results": 2,
        "Publish the warehouse": 2,
    }
    assert done.stderr.count("changed: wrong is no longer ranked") == 1
    assert served.artifact(run_id).startswith("# Run 2: partial\n\n- wrong is no longer ranked")
    for table in ("sites", "rankings", "series"):
        assert set(workspace.sql(f"FROM {table}")["site_id"]) == {"kept", "new"}
    runs = workspace.sql("SELECT status, sites_updated FROM runs ORDER BY run_id")
    assert runs.rows() == [("done", 2), ("partial", 1)]
    assert workspace.run().record.sites_updated == 0
    workspace.assert_equals_rebuild()


# Each fails when its work is done, so that the retry meets all that the first try has changed.
EACH_STEP_FAILS_ONCE = """
import errno, sys
from pipeline.runs import evaluate_step, ingest_step, publish_step
def fails_once(module, name):
    real = getattr(module, name)
    def once(*args):
        setattr(module, name, real)
        real(*args)
        raise OSError(errno.EIO, "the share dropped out")
    setattr(module, name, once)
fails_once(ingest_step, "ingest")
for step in ("schedule", "evaluate_batch", "gather"):
    fails_once(evaluate_step, step)
fails_once(publish_step, "sweep")
from flows.cli import main
sys.exit(main(sys.argv[1:]))
"""


def test_a_full_disk_fails_the_run_at_the_first_try(served, workspace):
    workspace.drop("a.csv", week(2))
    script = EACH_STEP_FAILS_ONCE.replace('EIO, "the share dropped out"', 'ENOSPC, "disk full"')
    done = served.call(sys.executable, "-c", script, "run", "-w", workspace.root)
    assert (done.returncode, "written: disk full" in done.stderr) == (1, True), done.stderr
    run = {"id": {"any_": [served.run_of(workspace)]}}
    failed = {"state": {"type": {"any_": ["FAILED"]}}}
    (task,) = wait_for(lambda: served.ask("task_runs/filter", flow_runs=run, task_runs=failed))
    assert (task["name"], task["run_count"]) == ("Archive and read the drops", 1)


def test_dask_with_a_worker_killed_mid_run(served, tmp_path):
    local = Workspace(tmp_path / "local", 'arrangements = ["single", "parallel_2"]')
    for site in range(6):
        local.drop(f"site{site}.csv", synthetic(14, seed=site))
    remote = Workspace(
        shutil.copytree(local.root, tmp_path / "remote"), 'arrangements = ["single", "parallel_2"]'
    )
    port = free_port()
    address, dask = f"tcp://127.0.0.1:{port}", [sys.executable, "-m", "dask"]
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    # One worker stalls once it has written a site's series, so the kill is surely mid-task.
    stall = put(tmp_path / "stall.py", STALLS.format(flag=str(tmp_path / "stalled")))
    with ExitStack() as stack:
        stack.enter_context(background(*dask, "scheduler", "--port", port, *loopback, cwd=tmp_path))
        worker = [*dask, "worker", address, "--nthreads", "1", "--no-nanny", *loopback]
        doomed = stack.enter_context(background(*worker, "--preload", stall, cwd=tmp_path))
        stack.enter_context(background(*worker, cwd=tmp_path))
        run = stack.enter_context(
            background(*COMMAND, "run", "--scheduler", address, "-w", remote.root, env=served.env)
        )
        local.run()
        wait_for(lambda: (tmp_path / "stalled").exists() or run.poll() is not None)
        assert run.poll() is None
        doomed.kill()
        assert run.wait(PATIENCE_S) == 0
    assert_same_tables(local.tables(), remote.tables(), but=["files"])


STALLS = """
import pathlib, time
from pipeline.runs.lake_cache import LakeCache
def stall(*args):
    pathlib.Path({flag!r}).touch()
    time.sleep(300)
LakeCache.monthly_sums = stall
"""


def test_serve_ends_with_its_server_and_the_next_server_tidies_up(served):
    def states(change="SELECT 1"):
        with closing(sqlite3.connect(served.workspace.lake / "prefect" / "prefect.db")) as database:
            database.execute(change)
            database.commit()
            return dict(database.execute("SELECT name, state_name FROM flow_run").fetchall())

    flow = served.deployment("nightly")["flow_id"]
    for name in ("of 89 days", "of 91 days"):
        served.ask("flow_runs/", flow_id=flow, name=name, state={"type": "COMPLETED"})
    served.ask("flow_runs/", flow_id=flow, name="cut off", state={"type": "RUNNING"})
    served.trigger("nightly")
    run = child_of(served.process, "prefect.engine")
    try:
        run.suspend()  # so that it cannot end by itself
        server_of(served.process).kill()
        assert served.process.wait(PATIENCE_S) == 1
        wait_for(lambda: has_ended(run), 30)
    finally:
        with suppress(psutil.NoSuchProcess):
            run.kill()
    assert "error: Prefect's server has stopped" in served.log.read_text()

    aged = "end_time = datetime('now', '-' || substr(name, 4)) WHERE name LIKE 'of % days'"
    assert {"of 89 days", "of 91 days"} <= states(f"UPDATE flow_run SET {aged}").keys()
    subprocess.run([*COMMAND, "run", "-w", served.workspace.root], capture_output=True)
    left = [states().get(name) for name in ("of 89 days", "of 91 days", "cut off")]
    assert left == ["Completed", None, "Crashed"]
