import errno
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from pipeline.ingest.workers import WorkerDied, Workers, dismiss
from schemas.errors import PatrankError

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")


def script(folder, text, **options):
    (folder / "script.py").write_text(f"from pipeline.ingest.workers import Workers\n{text}")
    command = [sys.executable, folder / "script.py"]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=folder, **options)


def has_ended(pid, within_s=5):
    deadline = time.monotonic() + within_s
    while time.monotonic() < deadline:
        try:
            if Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] == "Z":
                return True
        except (FileNotFoundError, ProcessLookupError):
            return True
        time.sleep(0.02)
    return False


def test_an_idle_process_serves_one_pool_after_another():
    dismiss()
    with Workers(1) as first, Workers(1) as second:
        assert first.call(print, "noise on standard output") is None
        assert first.submit(os.getpid).result() == second.call(os.getpid) != os.getpid()
        assert first.call(os.getpid, fresh=True) != first.call(os.getpid)
        assert first.call(bytes, 1 << 20) == bytes(1 << 20)


def test_an_ordinary_exception_is_raised_as_it_is(tmp_path):
    with Workers() as workers:
        pid = workers.call(os.getpid)
        with pytest.raises(FileNotFoundError) as caught:
            workers.call(os.stat, tmp_path / "none")
        assert (caught.value.errno, workers.call(os.getpid)) == (errno.ENOENT, pid)


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("raise BaseException('as a panic is')", "panic"),
        ("import os; os.abort()", "crash"),
        ("import os; os._exit(0)", "crash"),
        ("bytearray(1 << 60)", "memory"),
        ("import os; os.write(2, b'memory allocation of 9 bytes failed'); os.abort()", "memory"),
        pytest.param("import os; os.kill(os.getpid(), 9)", "killed", marks=linux_only),
        ("import re; re.match('(a+)+b', 'a' * 99)", "time"),
    ],
)
def test_a_death_has_a_cause_and_costs_one_call(code, cause):
    with Workers(1) as workers:
        doomed = workers.submit(exec, code, limit_s=0.3 if cause == "time" else 60)
        following = workers.submit(abs, -2)
        assert isinstance(doomed.exception(), WorkerDied)
        assert (doomed.exception().cause, following.result()) == (cause, 2)


def test_a_worker_that_died_while_idle_is_not_blamed_on_the_next_call():
    with Workers() as workers:
        pid = workers.call(os.getpid)
        os.kill(pid, getattr(signal, "SIGKILL", signal.SIGTERM))
        assert workers.call(os.getpid) != pid


def test_a_worker_that_cannot_start_is_no_death(monkeypatch, tmp_path):
    monkeypatch.setenv("PYTHONHOME", str(tmp_path))
    with Workers() as workers, pytest.raises(PatrankError, match="could not start"):
        workers.call(abs, 1, fresh=True)


def test_leaving_the_block_ends_what_still_runs():
    with Workers(1) as workers:
        futures = [workers.submit(time.sleep, 600) for _ in range(2)]
    assert all(future.cancelled() or future.exception() for future in futures)


def test_no_guard_is_needed_and_daemons_and_workers_may_have_workers(tmp_path):
    text = """
import multiprocessing
multiprocessing.current_process().daemon = True
print(Workers().call(eval, "__import__('pipeline.ingest.workers').ingest.workers.Workers().call(abs, -7)"))
"""  # noqa: E501
    assert script(tmp_path, text).communicate()[0] == "7\n"


@linux_only
@pytest.mark.parametrize(
    "work",
    [
        "import re; re.match('(a+)+b', 'a' * 99)",
        # Without Linux's signal, as on other systems.
        "import ctypes, time; ctypes.CDLL(None).prctl(1, 0); time.sleep(600)",
    ],
)
def test_kill_9_leaves_no_process(tmp_path, work):
    kill_parent = "import os, subprocess; subprocess.Popen(['sh', '-c', f'sleep 0.2; kill -9 {os.getppid()}'])"  # noqa: E501
    text = f"""
import os
workers = Workers()
print(workers.call(os.getpid), flush=True)
workers.call(exec, {f"{kill_parent}; {work}"!r})
"""
    with script(tmp_path, text) as parent:
        pid = int(parent.stdout.readline())
    assert (parent.returncode, has_ended(pid)) == (-signal.SIGKILL, True)
