"""How the kernels are compiled, and where numba keeps the machine code."""

import hashlib
import os
import threading
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

_OPTIONS = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}


def _cache_folder() -> Path | None:
    """The first writable place, keyed by the source: numba misses edits in a second file."""
    here = Path(__file__).parent
    source = b"".join(path.read_bytes() for path in sorted(here.glob("*.py")))
    name = f"kernels-{hashlib.sha256(source).hexdigest()[:16]}"
    user = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
    for root in (os.environ.get("NUMBA_CACHE_DIR"), here / "__pycache__", Path(user, "patrank")):
        try:
            if root:
                folder = Path(root).expanduser() / name
                folder.mkdir(parents=True, exist_ok=True)
                # Not by tempfile, which on Windows takes a refusal for a name in use and goes on.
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


class _QuickCache(FunctionCache):
    """Loads machine code without first importing all that numba can compile, which would take
    longer than the rest of a worker's start. A numba that has no such way gets its own."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except Exception:
            return super().load_overload(sig, target_context)


def compiled(function: Callable[..., Any], name: str) -> Any:
    """Returns an entry point that is compiled at its first call, and cached under `name`.

    It is serial and releases the GIL, so that a thread pool can share the work out.
    """
    function.__name__ = function.__qualname__ = name
    with _CONFIG_LOCK:
        theirs = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(_CACHE or "")
        try:
            entry = numba.njit(cache=_CACHE is not None, **_OPTIONS)(function)
            if _CACHE:
                entry._cache = _QuickCache(function)
            return entry
        finally:
            numba.config.CACHE_DIR = theirs
