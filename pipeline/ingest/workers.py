"""Calls in worker processes, so that a crash, a hang or a lack of memory costs only that call.

    with Workers(4) as workers:
        future = workers.submit(function, argument, limit_s=60)

The function must be importable by name, and its arguments and result picklable; give it absolute
paths. What it raises is raised here, and if its process does not survive it, `WorkerDied` is.

The processes are plain child interpreters. All `Workers` of a process share the idle ones, which
end when they are left unused or when this process ends.

No pool built on `multiprocessing` will do, Pebble and loky included: none starts in a daemonic
process, and a Dask worker, which may have to read a drop again, is one. Pebble also runs the
caller's script again in each worker, and in loky one death fails every call in the pool.
"""

import atexit
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, Self, TypeVar

from pipeline.ingest import worker_process as inside
from schemas.errors import PatrankError

T = TypeVar("T")
Cause = Literal["panic", "crash", "memory", "killed", "time"]

_START_LIMIT_S = 300.0
_STDERR_TAIL_BYTES = 4096
_BOOT = (
    "import sys; sys.path[:] = sys.argv[1:]; "
    "from pipeline.ingest.worker_process import serve; serve()"
)


class WorkerDied(Exception):
    """A call ended its process, or was ended with it."""

    def __init__(self, cause: Cause, detail: str = "") -> None:
        super().__init__(cause, detail)
        self.cause, self.detail = cause, detail

    def __str__(self) -> str:
        what = {
            "panic": "failed",
            "crash": "crashed",
            "memory": "ran out of memory",
            "killed": "was killed, most likely for lack of memory",
            "time": "did not end in time",
        }[self.cause]
        return f"{what} ({self.detail})" if self.detail else what


class _NeverStarted(Exception):
    """The process ended before it began the call, so the call is not to blame."""


def _search_path() -> list[str]:
    paths = [str(Path(entry).absolute()) for entry in sys.path if entry]
    root = str(Path(__file__).absolute().parents[2])
    return paths if root in paths else [root, *paths]


class _Process:
    """One worker process, and the pipes to it."""

    def __init__(self, one_thread: bool) -> None:
        self._stderr_tail, self._is_late = b"", False
        started: Future[subprocess.Popen[bytes]] = Future()
        self._watcher = threading.Thread(
            target=self._watch, args=(one_thread, started), daemon=True
        )
        self._watcher.start()
        self._child = started.result()
        _living.add(self)

    def _watch(self, one_thread: bool, started: Future[subprocess.Popen[bytes]]) -> None:
        """Starts the child and outlives it, as Linux ends it with the thread that started it."""
        shared = {**inside.REUSE_MEMORY, **os.environ, **inside.ONE_THREAD}
        try:
            child = subprocess.Popen(
                [sys.executable, "-c", _BOOT, *_search_path()],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                env=shared if one_thread else dict(os.environ),
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )
        except Exception as error:
            started.set_exception(error)
            return
        started.set_result(child)
        assert child.stderr
        with child.stderr:
            while chunk := os.read(child.stderr.fileno(), _STDERR_TAIL_BYTES):
                self._stderr_tail = (self._stderr_tail + chunk)[-_STDERR_TAIL_BYTES:]
        child.wait()

    def kill(self) -> None:
        self._child.kill()

    def close(self) -> None:
        self.kill()
        self._watcher.join(5)
        for pipe in filter(None, (self._child.stdin, self._child.stdout)):
            with suppress(OSError):
                pipe.close()
        _living.discard(self)

    def _kill_as_late(self) -> None:
        self._is_late = True
        self.kill()

    def _exchange(self, call: bytes | None, limit_s: float | None) -> tuple[int, Any] | None:
        """Returns the next reply, or None if the process ends first."""
        assert self._child.stdin and self._child.stdout
        timer = threading.Timer(limit_s or 0, self._kill_as_late)
        timer.daemon = True
        if limit_s:
            timer.start()
        try:
            if call:
                inside.send(self._child.stdin, call)
            reply = inside.receive(self._child.stdout)
        except (EOFError, OSError):
            self._watcher.join(5)
            return None
        finally:
            timer.cancel()
        return pickle.loads(reply)

    def call(self, call: bytes, limit_s: float | None) -> tuple[bool, Any]:
        """Returns whether the function returned, and its result or its exception."""
        self._stderr_tail = b""
        if self._exchange(call, _START_LIMIT_S) is None:
            error_lines = self._stderr_tail.decode(errors="replace").strip().splitlines()
            raise _NeverStarted(
                error_lines[-1] if error_lines else f"exit code {self._child.returncode}"
            )
        if (reply := self._exchange(None, limit_s)) is None:
            raise self._death(limit_s)
        kind, value = reply
        if kind == inside.OUT_OF_MEMORY:
            raise WorkerDied("memory")
        if kind == inside.PANICKED:
            raise WorkerDied("panic", " ".join(value.split())[:200])
        return kind == inside.RETURNED, value

    def _death(self, limit_s: float | None) -> WorkerDied:
        code = self._child.returncode or 0
        if self._is_late:
            return WorkerDied("time", f"{limit_s:,.0f} s")
        if b"memory allocation" in self._stderr_tail or b"bad_alloc" in self._stderr_tail:
            return WorkerDied("memory")
        if sys.platform != "win32" and code == -signal.SIGKILL:
            return WorkerDied("killed")
        names = {-each.value: each.name for each in signal.Signals}
        return WorkerDied("crash", names.get(code, f"exit code {code}"))


_living: set[_Process] = set()
_idle: list[_Process] = []
_lock = threading.Lock()


def _forget_workers() -> None:
    """Keeps a forked copy of this process from talking to the original's workers."""
    global _lock
    _lock = threading.Lock()
    _living.clear()
    _idle.clear()


@atexit.register
def _kill_all() -> None:
    for process in list(_living):
        process.close()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_forget_workers)


def dismiss() -> None:
    """Ends the idle workers, which gives their memory back."""
    with _lock:
        while _idle:
            _idle.pop().close()


class Workers:
    """Up to `count` calls at a time. Leaving the block ends those that are still running."""

    def __init__(self, count: int = 1) -> None:
        self._threads = ThreadPoolExecutor(count)
        self._busy: set[_Process] = set()
        self._is_closed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with _lock:
            self._is_closed = True
            for process in self._busy:
                process.kill()
        self._threads.shutdown(cancel_futures=True)

    def submit(
        self, function: Callable[..., T], *arguments: Any, limit_s: float | None = None
    ) -> Future[T]:
        """Starts `call` in the background, and returns its future."""
        return self._threads.submit(self.call, function, *arguments, limit_s=limit_s)

    def call(
        self,
        function: Callable[..., T],
        *arguments: Any,
        limit_s: float | None = None,
        fresh: bool = False,
    ) -> T:
        """Returns the function's result. `limit_s` counts from when the worker has imported it.

        Shared workers give each library one thread. A `fresh` one is started for this call alone,
        and may use every core.
        """
        call = pickle.dumps((function, arguments, limit_s), pickle.HIGHEST_PROTOCOL)
        while True:
            process, is_new = self._take(fresh)
            is_reusable = False
            try:
                has_returned, value = process.call(call, limit_s)
                is_reusable = not fresh
            except _NeverStarted as error:
                if is_new:
                    raise PatrankError(
                        f"A worker process ({sys.executable}) could not start: {error}. Check "
                        "the installation, and the limits on memory and processes."
                    ) from None
                continue
            finally:
                self._give_back(process, is_reusable)
            if has_returned:
                return value
            raise value

    def _take(self, fresh: bool) -> tuple[_Process, bool]:
        with _lock:
            if self._is_closed:
                raise RuntimeError("these workers are closed")
            is_new = fresh or not _idle
            process = _Process(one_thread=not fresh) if is_new else _idle.pop()
            self._busy.add(process)
        return process, is_new

    def _give_back(self, process: _Process, is_reusable: bool) -> None:
        with _lock:
            self._busy.discard(process)
            if is_reusable and not self._is_closed:
                _idle.append(process)
                return
        process.close()
