"""The Python API of patrank. `import pipeline` gives the same names."""

from pipeline.api import *  # noqa: F403
from pipeline.api import __all__  # noqa: F401
from schemas.version import VERSION

__version__ = VERSION
