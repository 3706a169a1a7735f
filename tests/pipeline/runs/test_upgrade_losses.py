"""The released lake has an empty drop folder. A setting stands in for a stricter reader."""

import zipfile

import pytest

from tests.support import DATA, Workspace

STRICTER = '[[sources]]\ntime_column = "no such column"'


@pytest.fixture
def released(tmp_path):
    with zipfile.ZipFile(DATA / "lake_format_1.zip") as archive:
        archive.extractall(tmp_path)
    return Workspace(tmp_path)


def test_what_counted_before_an_upgrade_is_named_until_it_is_settled(released, cli):
    counted = released.sql("SELECT DISTINCT path FROM files WHERE kind = 'log' AND status = 'read'")
    released.configure(STRICTER)
    for rebuild in (False, False, True):
        assert released.run(rebuild).exit_code == 3
    assert "An earlier release counted" in cli("status", "-w", released.root, "--format", "csv").out
    for path in counted["path"]:
        assert cli("forget", path, "--all-versions", "-w", released.root).code == 0
    assert released.run().exit_code == 0


def test_once_read_again_it_is_a_file_like_any_other(released):
    released.configure(STRICTER)
    released.run()
    released.configure("")
    assert released.run().exit_code == 0
    assert released.one("SELECT DISTINCT valid_hours FROM rankings") == 48  # tests/data/README.md
    released.configure(STRICTER)
    assert released.run().exit_code == 0
