"""How the kernels are compiled, and where numba keeps the machine code."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

_OPTIONS = {"fastmath": True, "error_model": "numpy", "nogil": True}


def _cache_folder() -> Path | None:
    """The first writable place, keyed by the source: numba misses edits in a second file."""
    here = Path(__file__).parent
    source = b"".join(
        (here / name).read_bytes() for name in ("compiler.py", "rules.py", "kernel.py")
    )
    name = f"kernels-{hashlib.sha256(source).hexdigest()[:16]}"
    user = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
    for root in (os.environ.get("NUMBA_CACHE_DIR"), here / "__pycache__", Path(user, "patrank")):
        try:
            if root:
                folder = Path(root).expanduser() / name
                folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                return folder
        except (OSError, RuntimeError):
            continue
    return None


_CACHE = _cache_folder()


def compiled(function: Callable[..., Any]) -> Any:
    """An entry point: serial, without the GIL, so that a thread pool can share it out."""
    theirs = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(_CACHE or "")
    try:
        return numba.njit(cache=_CACHE is not None, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = theirs


def scalar(function: Callable[..., Any]) -> Any:
    """Arithmetic for one step, which LLVM must inline for the loop around it to vectorise."""
    return numba.njit(forceinline=True, **_OPTIONS)(function)


def template(function: Callable[..., Any]) -> Any:
    """A loop that takes a rule as an argument and is pasted into each entry point."""
    return numba.njit(inline="always", **_OPTIONS)(function)


def _instruction(name: str) -> Any:
    """An LLVM intrinsic of two doubles. A running maximum written as a comparison
    stops LLVM from vectorising the whole loop; written as `maxnum` it does not."""

    def typed(context: Any, a: Any, b: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            double = values[0].type
            kind = ir.FunctionType(double, [double, double])
            function = builder.module.declare_intrinsic(name, [double], kind)
            return builder.call(function, values, fastmath=("fast",))

        return numba.float64(numba.float64, numba.float64), emit

    return intrinsic(typed)


greater, lesser = _instruction("llvm.maxnum"), _instruction("llvm.minnum")
