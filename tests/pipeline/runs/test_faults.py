import errno
import os
import shutil
import signal
import subprocess
import sys
import time
import zipfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from pipeline.ranking import answer
from pipeline.storage.lake.folders import FORMAT, Lake
from tests.support import COMMAND, DATA, Workspace, assert_same_tables, put, synthetic

pytestmark = pytest.mark.slow

LOG = synthetic(10)
KILLED_AT = """
import importlib, os, signal, sys
module, *names = sys.argv[1].split(":")
owner = importlib.import_module(module)
for name in names[:-1]:
    owner = getattr(owner, name)
work = getattr(owner, names[-1])
def then_die(*args, **kwargs):
    work(*args, **kwargs)
    os.kill(os.getpid(), signal.SIGKILL)
setattr(owner, names[-1], then_die)
from pipeline.runs import nightly_run
nightly_run.run(sys.argv[2])
"""
BOUNDARIES = [
    "pipeline.storage.lake.archive:store",
    "pipeline.storage.lake.archive:Receipts:add",
    "pipeline.runs.ingest_step:ingest",
    "pipeline.runs.lake_cache:LakeCache:stream",
    "pipeline.runs.lake_cache:LakeCache:save_series",
    "pipeline.runs.lake_cache:LakeCache:monthly_sums",
    "pipeline.runs.evaluate_step:gather",
    "pipeline.storage.warehouse.builder:replace_sites",
    "pipeline.storage.warehouse.exports:prepare_exports",
    "pipeline.storage.warehouse.builder:swap_in",
    "pipeline.storage.warehouse.exports:publish_exports",
    "pipeline.storage.lake.derived_files:sweep",
]
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")


@pytest.fixture(scope="module")
def nights(tmp_path_factory):
    """A workspace with a new drop waiting, and its tables before and after that drop."""
    waiting = Workspace(tmp_path_factory.mktemp("waiting"))
    waiting.drop("a/1.csv", LOG[:700])
    waiting.drop("b/1.csv", LOG)
    waiting.run()
    waiting.drop("a/2.csv", LOG[700:])
    done = Workspace(shutil.copytree(waiting.root, tmp_path_factory.mktemp("done") / "w"))
    done.run()
    return waiting.root, waiting.tables(), done.tables()


@pytest.fixture
def waiting(nights, tmp_path):
    return Workspace(shutil.copytree(nights[0], tmp_path / "w"))


def assert_whole_then_finished(workspace, nights):
    _, old, new = nights
    left = workspace.tables()
    is_new = left["rankings"].equals(new["rankings"])
    assert_same_tables(left, new if is_new else old, but=["files", "series"])
    assert workspace.run().exit_code == 0
    assert_same_tables(workspace.tables(), new, but=["files"])
    assert not (workspace.lake / "tmp").exists()
    return is_new


@posix_only
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_kill_9_at_each_stage_boundary(waiting, nights, boundary, cli):
    killed = subprocess.run([sys.executable, "-c", KILLED_AT, boundary, waiting.root])
    assert killed.returncode == -signal.SIGKILL
    assert cli("status", "-w", waiting.root).code == 1
    assert assert_whole_then_finished(waiting, nights) == (BOUNDARIES.index(boundary) >= 9)
    assert waiting.sql("SELECT status FROM runs ORDER BY run_id")["status"].to_list() == [
        "done",
        "interrupted",
        "done",
    ]


@posix_only
@pytest.mark.parametrize("kilobytes", [5, 14, 500])
def test_writes_that_fail_part_way(waiting, nights, kilobytes):
    import resource

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (kilobytes * 1024,) * 2)

    done = subprocess.run(
        [*COMMAND, "run", "--direct", "-w", waiting.root],
        preexec_fn=limit,
        capture_output=True,
        text=True,
    )
    assert (done.returncode, "Traceback" in done.stderr, "full disk" in done.stderr) == (
        1,
        False,
        True,
    )
    assert not assert_whole_then_finished(waiting, nights)


def test_a_full_disk_at_each_write(nights, tmp_path, monkeypatch, cli):
    write, stopped = Lake.write, 0
    for allowed in range(0, 40, 2):
        workspace, budget = (
            Workspace(shutil.copytree(nights[0], tmp_path / str(allowed))),
            iter(range(allowed)),
        )

        def until_full(*args, budget=budget, **kwargs):
            if next(budget, None) is None:
                raise OSError(errno.ENOSPC, "No space left on device")
            write(*args, **kwargs)

        with monkeypatch.context() as patch:
            patch.setattr(Lake, "write", until_full)
            done = cli("run", "--direct", "-w", workspace.root)
        if done.code == 0:
            break
        assert (done.code, "No space left" in done.err) == (1, True)
        assert_whole_then_finished(workspace, nights)
        stopped += 1
    assert 5 < stopped < 20


def test_a_second_run_is_refused(waiting, cli):
    with Lake.of(waiting.root).locked():
        for call in (["run"], ["run", "--direct"], ["forget", "2.csv"]):
            done = cli(*call, "-w", waiting.root)
            assert (done.code, "Another run" in done.err) == (1, True)


@posix_only
@pytest.mark.parametrize("read_only", [True, False])
def test_a_reader_never_blocks_a_run(waiting, nights, read_only):
    script = f"""import duckdb, sys
held = duckdb.connect(sys.argv[1], read_only={read_only})
{"" if read_only else "held.execute('DELETE FROM best_options')"}
print(flush=True)
input()
print(held.sql("SELECT min(valid_hours) FROM rankings").fetchall()[0][0])"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        [sys.executable, "-c", script, waiting.lake / "warehouse.duckdb"], **pipes
    ) as reader:
        reader.stdout.readline()
        assert waiting.run().exit_code == 0
        assert_same_tables(waiting.tables(), nights[2], but=["files"])
        assert float(reader.communicate("\n")[0]) == 175


def test_a_refused_rename_keeps_the_result(waiting, nights, monkeypatch, cli):
    replace, old = Path.replace, (waiting.lake / "warehouse.duckdb").read_bytes()

    def like_windows(self, target):
        if Path(target).name == "warehouse.duckdb":
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(self, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", like_windows)
        done = cli("run", "--direct", "-w", waiting.root)
    assert (done.code, "kept as warehouse.new.duckdb" in done.err) == (1, True)
    assert (waiting.lake / "warehouse.duckdb").read_bytes() == old
    assert assert_whole_then_finished(waiting, nights)
    assert [path.name for path in waiting.lake.glob("*.duckdb")] == ["warehouse.duckdb"]


def test_one_failing_site_does_not_stop_the_rest_nor_keep_old_figures(waiting, nights, monkeypatch):
    rank = answer.rank
    with monkeypatch.context() as patch:
        patch.setattr(
            answer, "rank", lambda case, *rest: 1 / 0 if case.site_id == "a" else rank(case, *rest)
        )
        assert waiting.run().exit_code == 3
    assert waiting.one("SELECT DISTINCT site_id FROM rankings") == "b"
    assert "ZeroDivisionError" in waiting.one("SELECT reason FROM sites WHERE status = 'failed'")
    waiting.run()
    assert_same_tables(waiting.tables(), nights[2], but=["files"])


@pytest.mark.parametrize("harm", ["flip", "cut", "delete"])
@pytest.mark.parametrize(
    "what",
    [
        "readings",
        "series",
        "results",
        "ledger.json",
        "warehouse.duckdb",
        "exports",
        "archive/files",
    ],
)
def test_a_damaged_file_is_rebuilt(waiting, nights, what, harm):
    target = waiting.lake / what
    for path in [target] if target.is_file() else [p for p in target.rglob("*") if p.is_file()]:
        data = bytearray(path.read_bytes())
        data[len(data) // 2] ^= 1
        path.write_bytes(data if harm == "flip" else data[:20])
        if harm == "delete":
            path.unlink()
    assert waiting.run(rebuild=what == "archive/files").exit_code == 0
    assert_same_tables(waiting.tables(), nights[2], but=["files"])
    assert waiting.one(f"SELECT count(*) FROM '{waiting.lake}/exports/machines.parquet'") == 7


def test_a_lost_archive_file_stays_refused_until_it_is_dropped_again(waiting, cli):
    content = (waiting.drops / "b" / "1.csv").read_bytes()
    (waiting.drops / "b" / "1.csv").unlink()
    shutil.rmtree(waiting.lake / "archive" / "files")
    for call in (["--rebuild"], []):
        done = cli("run", "--direct", *call, "-w", waiting.root)
        assert (done.code, "b/1.csv: its copy in the archive" in done.err) == (3, True)
    waiting.drop("b/1.csv", content)
    assert waiting.run().sites_ranked == 2


def test_a_newer_lake_is_refused_untouched(waiting, cli):
    put(waiting.lake / "format.json", f'{{"format": {FORMAT + 1}}}')

    def state():
        return {path: path.stat().st_mtime_ns for path in waiting.root.rglob("*")}

    before = state()
    for call in (
        ["run"],
        ["run", "--direct", "--rebuild"],
        ["rank"],
        ["status"],
        ["forget", "2.csv"],
    ):
        done = cli(*call, "-w", waiting.root)
        assert (done.code, f"format {FORMAT + 1}" in done.err) == (1, True)
    assert state() == before


def test_a_lake_of_format_1_opens_whole(tmp_path):
    with zipfile.ZipFile(DATA / "lake_format_1.zip") as archive:
        archive.extractall(tmp_path)
    workspace = Workspace(tmp_path)
    query = (
        "SELECT site_id, valid_hours, round(shaft_kwh, 3) FROM rankings WHERE pat_id = 'm06' "
        "AND regulation = 'hydraulic'"
    )
    for rebuild in (None, False, True):
        if rebuild is not None:
            assert workspace.run(rebuild).exit_code == 0
        assert workspace.sql(query).rows() == [("prv01", 48, 213.347)]


def test_nothing_piles_up(waiting):
    def size():
        return (waiting.lake / "warehouse.duckdb").stat().st_size

    waiting.run()
    files, first = set(waiting.derived()), size()
    for price in range(100, 112):
        waiting.configure(f"[sites.a.economics]\nprice_per_mwh = {price}")
        waiting.run()
    assert set(waiting.derived()) == files
    assert size() < 3 * first


def test_status_is_fit_for_monitoring(workspace, cli, monkeypatch):
    def status():
        done = cli("status", "-w", workspace.root, "--format", "csv")
        return done.code, [(row["state"], row["name"]) for row in done.rows]

    assert status()[0] == 1
    today = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0, tzinfo=None)
    workspace.drop("fresh.csv", synthetic(2, today - timedelta(2)))
    workspace.run()
    assert status() == (0, [("done", "1")])
    workspace.drop("old.csv", LOG)
    workspace.drop("bad.csv", "x")
    workspace.drop("half.csv", LOG.select("timestamp", "flow_l_s"))
    workspace.run()
    assert status() == (
        3,
        [("partial", "2"), ("refused", "bad.csv"), ("not ranked", "half"), ("quiet", "old")],
    )
    later = time.time() + 5 * 86_400
    monkeypatch.setattr(time, "time", lambda: later)
    assert status()[0] == 1
