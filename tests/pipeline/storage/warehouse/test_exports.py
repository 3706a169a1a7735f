"""`export` onto files that cannot be written."""

import errno
import os
import subprocess
import time
from pathlib import Path

import pytest

from schemas.tables import WAREHOUSE_TABLES
from tests.support import COMMAND, put

NAMES = {"csv": "rankings.csv", "parquet": "rankings.parquet", "xlsx": "patrank.xlsx"}


@pytest.mark.parametrize("form", NAMES)
def test_a_folder_in_the_way_is_named_and_the_rest_is_written(two_sites, cli, tmp_path, form):
    (tmp_path / NAMES[form]).mkdir()
    done = cli("export", tmp_path, "--format", form, "-w", two_sites.root)
    assert (done.code, f"{NAMES[form]} cannot be written" in done.err) == (1, True)
    assert len(list(tmp_path.iterdir())) == (1 if form == "xlsx" else len(WAREHOUSE_TABLES))


@pytest.mark.parametrize("fault", ["open in Excel", "read-only"])
def test_a_file_that_is_refused_keeps_its_content(two_sites, cli, tmp_path, monkeypatch, fault):
    def refuse(*paths):
        raise PermissionError(errno.EACCES, "Access is denied")

    old = put(tmp_path / "patrank.xlsx", "old")
    monkeypatch.setattr(time, "sleep", lambda seconds: None)
    if fault == "read-only":
        monkeypatch.setattr(os, "access", lambda *args: False)  # root may write to any file
    else:
        monkeypatch.setattr(Path, "replace", refuse)
    done = cli("export", tmp_path, "--format", "xlsx", "-w", two_sites.root)
    assert (done.code, f"{old} cannot be written" in done.err) == (1, True)
    assert (list(tmp_path.iterdir()), old.read_text()) == ([old], "old")


@pytest.mark.parametrize("form", ["csv", "xlsx"])
def test_a_write_that_fails_part_way_leaves_the_old_file(two_sites, tmp_path, form):
    resource = pytest.importorskip("resource")
    old = put(tmp_path / NAMES[form], "old")
    done = subprocess.run(
        [*COMMAND, "export", tmp_path, "--format", form, "-w", two_sites.root],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096)),
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, "Traceback" in done.stderr) == (1, False), done.stderr
    assert f"{old} cannot be written: File too large" in done.stderr
    assert old.read_text() == "old"
    assert all(path.suffix == f".{form}" for path in tmp_path.iterdir())


def test_a_file_in_place_of_the_folder(two_sites, cli, tmp_path):
    done = cli("export", put(tmp_path / "out", "x"), "-w", two_sites.root)
    assert (done.code, "out cannot be made" in done.err) == (1, True)
