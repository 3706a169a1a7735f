"""The inside of a worker process: it takes calls from a pipe until its parent is gone."""

import faulthandler
import gc
import os
import pickle
import queue
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

IDLE_S = 30.0
"""A worker that gets no call for this long ends."""
STARTED, RETURNED, RAISED, PANICKED, OUT_OF_MEMORY = range(5)
ONE_THREAD = dict.fromkeys(("POLARS_MAX_THREADS", "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "1")
REUSE_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(32 << 20), "MALLOC_TRIM_THRESHOLD_": str(64 << 20)}
"""Has glibc keep freed memory for the next file or site, which saves many page faults.

These are the highest values that glibc would reach by itself; see mallopt(3). Others ignore them.
"""
_GRACE_S = 10.0
_PR_SET_PDEATHSIG = 1


def send(pipe: IO[bytes], message: bytes) -> None:
    """Writes one message, after its length."""
    pipe.write(len(message).to_bytes(8, "little"))
    pipe.write(message)
    pipe.flush()


def receive(pipe: IO[bytes]) -> bytes:
    """Returns the next message. Raises EOFError if the other end is gone."""
    size = int.from_bytes(pipe.read(8), "little")
    if not size or len(message := pipe.read(size)) < size:
        raise EOFError
    return message


def _be_expendable() -> None:
    """Leaves Ctrl-C to the parent, and has this process killed first when memory runs out."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    if sys.platform == "linux":
        with suppress(OSError):
            Path("/proc/self/oom_score_adj").write_text("1000")
        with suppress(ImportError, OSError, AttributeError):
            import ctypes

            ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))


def _private_pipes() -> tuple[IO[bytes], IO[bytes]]:
    """Moves the pipes off the standard streams, where any library may read or print."""
    calls, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    return calls, replies


def _listen(pipe: IO[bytes], calls: queue.SimpleQueue[bytes]) -> None:
    """Queues calls, and ends the process when the pipe closes, however the parent died."""
    try:
        while True:
            calls.put(receive(pipe))
    finally:
        os._exit(0)


def _picklable(error: Exception) -> Exception:
    try:
        copy: Exception = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = RuntimeError(f"{type(error).__name__}: {error}")
    copy.add_note("In a worker process:\n" + "".join(traceback.format_exception(error)))
    return copy


def _answer(
    function: Callable[..., Any], arguments: tuple[Any, ...], limit_s: float, replies: IO[bytes]
) -> bytes:
    reply: tuple[int, Any]
    send(replies, pickle.dumps((STARTED, None)))
    if limit_s:  # ends an orphan that holds the interpreter's lock, where `_listen` cannot
        faulthandler.dump_traceback_later(limit_s + _GRACE_S, exit=True)
    try:
        return pickle.dumps((RETURNED, function(*arguments)), pickle.HIGHEST_PROTOCOL)
    except MemoryError:
        reply = OUT_OF_MEMORY, ""
    except Exception as error:
        reply = RAISED, _picklable(error)
    except BaseException as error:
        reply = PANICKED, f"{type(error).__name__}: {error}"
    finally:
        faulthandler.cancel_dump_traceback_later()
    return pickle.dumps(reply)


def serve() -> None:
    """Answers calls until the process ends."""
    try:
        pipe, replies = _private_pipes()
        _be_expendable()
        calls: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        threading.Thread(target=_listen, args=(pipe, calls), daemon=True).start()
        gc.set_threshold(100_000)
        while True:
            function, arguments, limit_s = pickle.loads(calls.get(timeout=IDLE_S))
            send(replies, _answer(function, arguments, limit_s, replies))
    except queue.Empty:
        os._exit(0)
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)
