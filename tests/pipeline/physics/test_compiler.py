import errno
import os
import subprocess
import sys
import tempfile

from pipeline.physics import compiler


def test_a_folder_that_refuses_files_is_asked_once_and_passed_over(tmp_path, monkeypatch):
    """On Windows, tempfile would ask it again under every name that it can think of."""
    opened, refusals = os.open, []

    def like_windows(path, *args, **options):
        if str(tmp_path) in str(path):
            refusals.append(path)
            raise PermissionError(errno.EACCES, "Access is denied")
        return opened(path, *args, **options)

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(os, "open", like_windows)
    monkeypatch.delattr(tempfile, "TemporaryFile")
    assert not compiler._cache_folder().is_relative_to(tmp_path)
    assert len(refusals) == 1


def test_a_cached_kernel_runs_without_the_compiler_s_libraries(tmp_path):
    script = """
import sys
import numpy as np
from pipeline.physics.compiler import compiled
def product(values):
    return values[2] * values[3]
print(compiled(product, "product")(np.arange(4.0)), "numba.np.linalg" in sys.modules)
"""
    (tmp_path / "script.py").write_text(script)
    command = [sys.executable, tmp_path / "script.py"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (subprocess.check_output(command, env=environment).split() for _ in range(2))
    assert (first, second) == ([b"6.0", b"True"], [b"6.0", b"False"])
