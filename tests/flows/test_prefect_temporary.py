"""The server that `patrank run` starts for itself, and the runs that fail for want of one."""

import os
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

import pytest

import pipeline
from tests.flows.processes import background, free_port, has_ended, server_of, wait_for
from tests.support import COMMAND, put

pytestmark = pytest.mark.slow


def test_the_demo_is_a_quiet_real_flow(tmp_path):
    home, own = (
        Path(os.environ["PREFECT_HOME"]),
        tmp_path / "patrank-demo" / "data_lake" / "prefect",
    )
    done = subprocess.run(
        [*COMMAND, "demo"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    ours = (
        "Wrote synthetic logs for 9 valves",
        "changed: 9 newly ranked",
        "Sites ranked: 9",
        "Reading files",
        "Ranking sites",
        "Writing the report",
    )
    assert all(line.startswith(ours) for line in done.stderr.splitlines()), done.stderr
    assert "synthetic" in (tmp_path / done.stdout.split("Report: ")[1].strip()).read_text()
    with closing(sqlite3.connect(own / "prefect.db")) as database:
        assert database.execute("SELECT state_name FROM flow_run").fetchall() == [("Completed",)]
    assert not (home / "prefect.db").exists()
    assert list(home.glob("patrank-empty-*.db"))
    assert not (own / "pages").exists()
    findings = pipeline.query(
        "SELECT DISTINCT site_id, reason FROM data_findings", tmp_path / "patrank-demo"
    )
    planted = {("synthetic_tank", reason) for reason in ("gap", "sentinel", "stuck_sensor")}
    assert set(findings.rows()) == planted | {("synthetic_built", "gap")}


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_it_takes_the_users_settings_and_ends_with_a_killed_run(workspace, tmp_path):
    settings = f"""[server]
database.connection_url = "sqlite+aiosqlite:///{tmp_path}/theirs.db"
api.cors_allowed_origins = "http://localhost:1"
"""
    put(tmp_path / "prefect.toml", settings)
    with background(*COMMAND, "run", "-w", workspace.root, cwd=tmp_path) as run:
        server = server_of(run)
        overridden = " ".join(name for name in server.environ() if name.startswith("PREFECT_"))
        run.kill()
    assert "UI_STATIC_DIRECTORY" in overridden
    assert not any(word in overridden for word in ("DATABASE", "VACUUM", "CORS"))
    wait_for(lambda: has_ended(server))


def test_a_configured_server_that_is_down_is_named_and_the_run_recorded(workspace):
    url = f"http://127.0.0.1:{free_port()}/api"
    done = subprocess.run(
        [*COMMAND, "run", "-w", workspace.root],
        env=os.environ | {"PREFECT_API_URL": url},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, url in done.stderr, "Traceback" in done.stderr) == (1, True, False)
    workspace.run()
    failed, _ = workspace.sql("FROM runs ORDER BY run_id").to_dicts()
    assert (failed["status"], url in failed["reason"]) == ("failed", True)
