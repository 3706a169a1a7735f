"""Patterns as a Windows shell hands them over: unexpanded."""

from tests.support import CATALOGUE, put, week


def test_logs_and_catalogues(cli, tmp_path):
    folder = tmp_path / "logs [2025]"
    for name in ("north.csv", "south.csv", "other.txt"):
        put(folder / name, week(1))
    put(tmp_path / "pumps.csv", CATALOGUE.read_bytes())
    done = cli("evaluate", folder / "*.csv", "--catalogue", tmp_path / "p?mps.*", "--format", "csv")
    assert (done.code, {row["site_id"] for row in done.rows}) == (0, {"north", "south"})

    assert cli("inspect", folder / "n*.csv").code == 0
    several = cli("inspect", folder / "*.csv")
    assert (several.code, "Name one file" in several.err) == (2, True)
    none = cli("evaluate", folder / "*.xlsx")
    assert (none.code != 0, "*.xlsx" in none.err) == (True, True)
