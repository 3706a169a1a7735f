"""Workers that are copies of this process, and so need not import what it has imported.

A copy has only the thread that made it. So there is none unless every other thread is known not
to be missed, which rules out a process in which Polars or DuckDB has done any work. Only Linux can
tell that.
"""

import os
import signal
import sys
import threading
import warnings
from contextlib import suppress
from pathlib import Path

from pipeline.ingest import worker_process as inside

_NOT_MISSED = ("(jemalloc_bg_thd)", "(polars-ooc-clea) S ")
"""As /proc shows them. Both start on import. The allocator's prepares for a fork by itself; that
which removes the files that Polars spills holds no lock while it sleeps."""


def may_fork() -> bool:
    """Whether a copy of this process would be sound."""
    if sys.platform != "linux" or threading.current_thread() is not threading.main_thread():
        return False
    try:
        tasks = [t for t in Path("/proc/self/task").iterdir() if t.name != str(os.getpid())]
        states = [(task / "stat").read_text(errors="replace") for task in tasks]
    except OSError:
        return False
    return all(any(known in state for known in _NOT_MISSED) for state in states)


class Forked:
    """A copy that serves calls. It offers what `subprocess.Popen` does of a new interpreter."""

    def __init__(self) -> None:
        calls, replies, words = os.pipe(), os.pipe(), os.pipe()
        theirs = calls[0], replies[1], words[1]
        self.returncode: int | None = None
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of threads
            self.pid = os.fork()
        if not self.pid:
            try:
                for stream, end in enumerate(theirs):
                    os.dup2(end, stream)
                _close_pipes()
                os.environ.update(inside.ONE_THREAD)
                if polars := sys.modules.get("polars"):
                    polars.Config.reload_env_vars()
                inside.serve()
            finally:
                os._exit(1)
        for end in theirs:
            os.close(end)
        self.stdin = os.fdopen(calls[1], "wb")
        self.stdout, self.stderr = os.fdopen(replies[0], "rb"), os.fdopen(words[0], "rb")

    def kill(self) -> None:
        if self.returncode is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, signal.SIGKILL)

    def wait(self) -> None:
        self.returncode = os.waitstatus_to_exitcode(os.waitpid(self.pid, 0)[1])


def _close_pipes() -> None:
    """A pipe that a copy kept open would hide from its other users that one of them has ended."""
    for entry in list(Path("/proc/self/fd").iterdir()):
        if int(entry.name) > 2 and entry.is_fifo():
            os.close(int(entry.name))
