"""Starts of a server, played by a block that writes to its SQLite file."""

import sqlite3
from contextlib import closing

import pytest

from flows import server_database
from pipeline.storage.lake.folders import Lake


@pytest.fixture(autouse=True)
def _own_home(tmp_path, monkeypatch):
    monkeypatch.setattr(server_database, "_empty_copy", lambda: tmp_path / "empty.db")


def add_table(lake, name):
    """Returns the tables that were there."""
    with closing(sqlite3.connect(lake.prefect / "prefect.db")) as database:
        found = [table for (table,) in database.execute("SELECT name FROM sqlite_master")]
        database.execute(f"CREATE TABLE {name} (x)")
    return found


def test_a_later_workspace_starts_from_the_first_ones_tables_without_its_runs(tmp_path):
    first, second = Lake(tmp_path / "first"), Lake(tmp_path / "second")
    with server_database.opening(first):
        assert add_table(first, "schema") == []
    add_table(first, "runs")
    with server_database.opening(first):
        assert add_table(first, "more") == ["schema", "runs"]
    with server_database.opening(second):
        assert add_table(second, "other") == ["schema"]


def test_only_a_half_made_database_is_begun_again(tmp_path):
    lake = Lake(tmp_path / "lake")

    def killed_start(table):
        with pytest.raises(KeyboardInterrupt), server_database.opening(lake):
            add_table(lake, table)
            raise KeyboardInterrupt

    killed_start("half")
    with server_database.opening(lake):
        assert add_table(lake, "whole") == []
    killed_start("later")
    with server_database.opening(lake):
        assert add_table(lake, "last") == ["whole", "later"]
