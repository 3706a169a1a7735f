"""Compiles the kernels, and keeps their machine code in a cache on disk."""

import hashlib
import os
import pickle
import threading
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba

from schemas import constants, regulations

SOURCES = (
    *sorted(Path(__file__).parent.glob("*.py")),
    *(Path(str(module.__file__)) for module in (constants, regulations)),
)
"""Every file from which a kernel takes code or constants. numba itself watches only one."""
_OPTIONS = {"error_model": "numpy", "nogil": True}
_CACHE_ERRORS = (EOFError, pickle.UnpicklingError, OSError)
"""What numba raises for a cache file that is empty, cut short or unreadable."""


def _cache_folder() -> Path | None:
    """Returns the first writable cache folder. Its name holds a digest of the `SOURCES`."""
    here = Path(__file__).parent
    source = b"".join(path.read_bytes() for path in SOURCES)
    name = f"kernels-{hashlib.sha256(source).hexdigest()[:16]}"
    user = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
    for root in (os.environ.get("NUMBA_CACHE_DIR"), here / "__pycache__", Path(user, "patrank")):
        try:
            if root:
                folder = Path(root).expanduser() / name
                folder.mkdir(parents=True, exist_ok=True)
                # On Windows, tempfile would take a refusal for a name in use, and try on and on.
                probe = folder / f"{uuid.uuid4().hex}.probe"
                probe.touch(exist_ok=False)
                with suppress(OSError):
                    probe.unlink()
                return folder
        except (OSError, RuntimeError):
            continue
    return None


_CACHE = _cache_folder()
_CONFIG_LOCK = threading.Lock()


def compiled(function: Callable[..., Any], name: str) -> Callable[..., Any]:
    """Returns the function, to be compiled at its first call and cached under `name`.

    It is serial and releases the GIL, so that a thread pool can share the work out. If its cache
    is damaged, it is compiled and cached again.
    """
    function.__name__ = function.__qualname__ = name
    uncached: Callable[..., Any] = numba.njit(**_OPTIONS)(function)
    if _CACHE is None:
        return uncached
    folder = _CACHE
    with _CONFIG_LOCK:
        previous = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(folder)
        try:
            entry = numba.njit(cache=True, **_OPTIONS)(function)
        finally:
            numba.config.CACHE_DIR = previous

    def call(*arguments: Any) -> Any:
        nonlocal entry
        with suppress(*_CACHE_ERRORS):
            return entry(*arguments)
        # Other threads and processes need no lock: numba takes a missing file for a cache miss,
        # and writes each file under a temporary name first.
        with suppress(OSError):
            for path in folder.glob(f"*/*.{name}-*.nb[ci]"):
                path.unlink(missing_ok=True)
        with suppress(*_CACHE_ERRORS):
            return entry(*arguments)
        entry = uncached  # The damaged file could not be deleted.
        return entry(*arguments)

    return call
