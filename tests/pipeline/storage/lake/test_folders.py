"""Renames that a virus scanner holds up, as Windows reports them."""

import errno
import time
from pathlib import Path

import pytest

from pipeline.storage.lake.folders import Lake


@pytest.fixture
def waits(monkeypatch):
    waits = []
    monkeypatch.setattr(time, "sleep", waits.append)
    return waits


def refuse_renames(monkeypatch, code, refuses):
    replace = Path.replace

    def held(source, target):
        if refuses():
            raise OSError(code, "refused")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", held)


def test_a_file_held_for_two_seconds_is_written(tmp_path, monkeypatch, waits):
    refuse_renames(monkeypatch, errno.EACCES, lambda: sum(waits) < 2)
    Lake(tmp_path).write(tmp_path / "file", b"new")
    assert (tmp_path / "file").read_bytes() == b"new"


@pytest.mark.parametrize(("code", "most_s"), [(errno.EACCES, 4), (errno.ENOSPC, 0)])
def test_a_lasting_refusal_is_raised(tmp_path, monkeypatch, waits, code, most_s):
    refuse_renames(monkeypatch, code, lambda: True)
    with pytest.raises(OSError, match="refused"):
        Lake(tmp_path).write(tmp_path / "file", b"new")
    assert sum(waits) <= most_s
