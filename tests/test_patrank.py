import subprocess
import sys

import patrank
import pipeline
from schemas.version import VERSION


def test_both_packages_give_the_same_api():
    assert dir(patrank) == sorted(pipeline.__all__)
    assert all(getattr(patrank, name) is getattr(pipeline, name) for name in patrank.__all__)
    assert patrank.__version__ == VERSION
    assert not hasattr(patrank, "Lake")


def test_the_import_loads_no_heavy_library():
    script = "import patrank, sys; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"polars", "numba", "pandera", "duckdb", "pydantic"} & set(loaded)
