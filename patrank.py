"""The Python API of patrank. Its names load on first use; `import pipeline` gives the same ones."""

from typing import TYPE_CHECKING, Any

import pipeline
from schemas.version import VERSION

if TYPE_CHECKING:
    from pipeline import *  # noqa: F403

__all__ = pipeline.__all__
__version__ = VERSION


def __getattr__(name: str) -> Any:
    if name in __all__:
        return getattr(pipeline, name)
    raise AttributeError(f"module 'patrank' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
