import errno
import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from pipeline.physics import compiler
from tests.support import ROOT

pytestmark = pytest.mark.slow

BYPASS_LOSS = """
import numpy as np
from pipeline.physics import sums
from pipeline.physics.machines.completion import resolve
from pipeline.physics.machines.machine import Mode, Spec
from pipeline.physics.options import build_options
from pipeline.physics.simulation import simulate, step_matrix
from schemas.model_settings import Machines
machine = resolve(Spec("m", turbine=Mode(1500, 30, 20, efficiency=0.7)), Machines())
steps = step_matrix(np.array([142.0]), np.array([50.0]), np.ones(1))
print(simulate(build_options([machine], ["hydraulic"]), steps)[0, 0, sums.BYPASS])
"""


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


def test_a_changed_constant_is_not_answered_from_the_cache(tmp_path):
    """The machine passes 1.4 × 30 L/s, so 100 L/s are bypassed at 50 m for an hour: 5 × g kWh."""
    for package in ("pipeline", "schemas"):
        shutil.copytree(ROOT / package, tmp_path / package, ignore=lambda *_: ["__pycache__"])
    environment = os.environ | {"PYTHONPATH": str(tmp_path), "NUMBA_CACHE_DIR": str(tmp_path)}

    def bypass_loss_kwh():
        command = [sys.executable, "-B", "-c", BYPASS_LOSS]
        return float(subprocess.check_output(command, cwd=tmp_path, env=environment))

    assert bypass_loss_kwh() == pytest.approx(49.05)
    assert list(tmp_path.glob("kernels-*/*/*.nbc"))
    constants = tmp_path / "schemas" / "constants.py"
    constants.write_bytes(constants.read_bytes().replace(b"= 9.81", b"= 10.0"))
    assert bypass_loss_kwh() == pytest.approx(50)


def test_the_cache_is_keyed_by_every_file_that_the_kernel_imports():
    """Only `schemas/errors.py` is exempt: it holds exceptions and their wording."""
    script = """
import sys, pipeline.physics.kernel
for name, module in list(sys.modules.items()):
    if name.startswith(("pipeline.", "schemas.")):
        print(module.__file__)
"""
    imported = subprocess.check_output([sys.executable, "-c", script], text=True).splitlines()
    uncovered = {Path(path).resolve() for path in imported} - {
        path.resolve() for path in compiler.SOURCES
    }
    assert uncovered == {ROOT / "schemas" / "errors.py"}


def doubled(value):
    return 2 * value


@pytest.fixture
def cache_files(tmp_path, monkeypatch):
    """Returns the index and the data file of a freshly cached `doubled`, by their suffixes."""
    monkeypatch.setattr(compiler, "_CACHE", tmp_path)
    assert compiler.compiled(doubled, "doubled")(21) == 42
    return {path.suffix: path for path in tmp_path.glob("*/*.nb[ci]")}


@pytest.mark.parametrize("suffix", [".nbi", ".nbc"])
@pytest.mark.parametrize("kept_share", [0, 0.5])
def test_a_damaged_cache_is_mended_by_several_threads_at_once(cache_files, suffix, kept_share):
    damaged = cache_files[suffix]
    os.truncate(damaged, cut_size := int(damaged.stat().st_size * kept_share))
    functions = [compiler.compiled(doubled, "doubled") for _ in range(2)] * 2
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda function: function(21), functions)) == [42] * 4
    # A thread may have deleted what another had just mended. The next start writes it again.
    assert compiler.compiled(doubled, "doubled")(21) == 42
    assert damaged.stat().st_size > cut_size
    written = damaged.stat().st_mtime_ns
    assert compiler.compiled(doubled, "doubled")(21) == 42
    assert damaged.stat().st_mtime_ns == written


def test_a_damaged_cache_that_cannot_be_deleted_is_passed_over(cache_files, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError(errno.EACCES, "Access is denied")

    cache_files[".nbi"].write_bytes(b"")
    monkeypatch.setattr(Path, "unlink", refuse)
    assert compiler.compiled(doubled, "doubled")(21) == 42


def test_a_damaged_cache_is_mended_by_several_processes_at_once(tmp_path):
    script = tmp_path / "script.py"
    script.write_text("""
from pipeline.physics.compiler import compiled
def doubled(value):
    return 2 * value
assert compiled(doubled, "doubled")(21) == 42
""")
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, script], env=environment, check=True)
    files = list(tmp_path.glob("kernels-*/*/*.nb[ci]"))
    assert len(files) == 2
    for path in files:
        path.write_bytes(b"")
    processes = [subprocess.Popen([sys.executable, script], env=environment) for _ in range(3)]
    assert [process.wait() for process in processes] == [0, 0, 0]
    assert all(path.stat().st_size for path in files if path.exists())
