"""Links and unreadable folders in a drop folder."""

import errno
import os
import re
from pathlib import Path

import pytest

from pipeline.ingest.drop_folder import list_files
from schemas.settings_validation import validate_settings
from tests.support import Workspace, put, read, week


def test_links_neither_repeat_nor_hide_a_file(tmp_path):
    drops = tmp_path / "drops"
    for name in ("drops/north/1.csv", "drops/raw/2.csv", "share/3.csv"):
        put(tmp_path / name, "")
    for link, target in {
        "latest.csv": "drops/north/1.csv",
        "current": "drops/north",
        "north/loop": "drops",
        "south": "drops/raw",
        "east": "share",
        "a.csv": "share/3.csv",
    }.items():
        (drops / link).symlink_to(tmp_path / target)
    listed = list_files(drops, frozenset(), validate_settings({"ignore": "raw/*"}))
    assert set(listed.files) == {"north/1.csv", "south/2.csv", "east/3.csv"}
    named = validate_settings({"sites": {"north": {"files": "current/*"}}})
    listed = list_files(drops, frozenset(), named)
    assert set(listed.files) == {"current/1.csv", "raw/2.csv", "east/3.csv"}


@pytest.fixture
def locked(monkeypatch):
    """Makes every folder called lost+found unreadable, even for root."""
    scandir = os.scandir

    def refusing(path="."):
        if isinstance(path, str | Path) and Path(path).name == "lost+found":
            raise PermissionError(errno.EACCES, "Permission denied", path)
        return scandir(path)

    monkeypatch.setattr(os, "scandir", refusing)


@pytest.mark.slow
def test_an_unreadable_folder_is_refused_by_name_until_it_is_ignored(tmp_path, locked):
    workspace = Workspace(tmp_path)
    workspace.drop("north/1.csv", week(1))
    (workspace.drops / "lost+found").mkdir()
    summary = workspace.run()
    [(name, cause)] = summary.record.refused
    assert (name, summary.exit_code, summary.sites_ranked) == ("lost+found", 3, 1)
    workspace.configure(re.search(r"ignore = \[.*\]", cause)[0])
    summary = workspace.run()
    assert (summary.exit_code, summary.sites_ranked) == (0, 1)
    assert not any("lost" in warning for warning in summary.warnings)


@pytest.mark.parametrize("ignore", [[], ["lost+found"], ["*/lost+found/*"]])
def test_loose_files_are_read_beside_an_unreadable_folder(tmp_path, locked, ignore):
    put(tmp_path / "north" / "1.csv", week(1))
    (tmp_path / "north" / "lost+found").mkdir()
    logs = read(tmp_path, ignore=ignore)
    assert list(logs.series) == ["north"]
    assert [name for name, _ in logs.refused] == ([] if ignore else ["north/lost+found"])
    assert not any("lost" in warning for warning in logs.warnings)
