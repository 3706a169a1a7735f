"""The work, as plain functions. `__all__` is the Python API, which `import patrank` gives too.

The names load on first use, so that importing a light package does not import numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pipeline.api import *  # noqa: F403
    from schemas.errors import PatrankError

__all__ = [  # noqa: F405
    "PatrankError",
    "decide",
    "evaluate",
    "load_machines",
    "query",
    "read_logs",
    "run",
    "schema",
    "trace",
    "validate",
]


def __getattr__(name: str) -> Any:
    if name in __all__:
        return getattr(import_module("pipeline.api"), name)
    raise AttributeError(f"module 'pipeline' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
