"""Users' own SQL: all that reads, nothing that writes, and no network."""

import socket

import pytest

from tests.support import put

PIVOT = "PIVOT (SELECT site_id, valid_hours FROM sites) ON site_id USING max(valid_hours)"


@pytest.mark.parametrize(
    "query",
    [
        PIVOT,
        f"/* é; copy */ {PIVOT};",
        f"WITH wide AS ({PIVOT}) SELECT north, south FROM wide",
        "PIVOT (SELECT site_id, valid_hours FROM series) ON site_id USING sum(valid_hours)",
    ],
)
def test_pivot(two_sites, cli, query):
    hours = {"north": 2 * 24, "south": 3 * 24}
    assert two_sites.sql(query).to_dicts() == [hours]
    (row,) = cli("sql", query, "--format", "csv", "-w", two_sites.root).rows
    assert {site: float(value) for site, value in row.items()} == hours


@pytest.mark.parametrize(
    "query",
    [
        f"DESCRIBE {PIVOT}",
        "SHOW TABLES",
        "SUMMARIZE sites",
        "EXPLAIN FROM sites",
        "(SELECT 1) UNION (SELECT 2)",
        "SELECT max(copy) AS update, '(copy a' FROM (SELECT 1 AS copy)",
        "FROM read_csv('{}')",
    ],
)
def test_whatever_only_reads_is_answered(two_sites, tmp_path, query):
    assert two_sites.sql(query.format(put(tmp_path / "own.csv", "a\n1\n"))).height


@pytest.mark.parametrize(
    "query",
    [
        "DELETE FROM rankings",
        "COPY sites TO '{}'",
        "SELECT 1; COPY sites TO '{}'",
        "EXPLAIN ANALYZE COPY sites TO '{}'",
        "EXPLAIN (ANALYZE) COPY sites TO '{}'",
        "WITH x AS (COPY sites TO '{}') FROM x",
        "WITH x AS /* é */ ( -- \n COPY sites TO '{}') PIVOT sites ON trust USING count(*)",
        "WITH x AS (DELETE FROM rankings RETURNING *) FROM x",
        f"COPY ({PIVOT}) TO '{{}}'",
        f"CREATE TEMP TABLE wide AS {PIVOT}",
        f"{PIVOT}; COPY sites TO '{{}}'",
        "FROM json_execute_serialized_sql(json_serialize_sql("
        "'WITH x AS (COPY sites TO ''{}'') FROM x'))",
        "FROM enable_logging(storage = 'file', storage_path = '{}')",
        "ATTACH '{}'",
        "LOAD json",
        "SET autoload_known_extensions = true",
        "SELEC 1",
        "-- nothing",
    ],
)
def test_nothing_else_is(two_sites, cli, tmp_path, query):
    assert cli("sql", query.format(tmp_path / "out"), "-w", two_sites.root).code == 2
    assert not list(tmp_path.iterdir())


def test_no_extension_is_loaded_and_no_url_fetched(two_sites, cli):
    for kind in ("autoinstall", "autoload"):
        assert two_sites.one(f"SELECT current_setting('{kind}_known_extensions')") is False
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}/log.csv"
        for query in (f"FROM '{url}'", f"FROM read_csv('{url}')", "FROM read_xlsx('a.xlsx')"):
            done = cli("sql", query, "-w", two_sites.root)
            assert (done.code, "patrank loads no extension" in done.err) == (2, True), done.err
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()


def test_columns_that_repeat_a_name_are_numbered(two_sites):
    found = two_sites.sql("SELECT 1 AS a, 2 AS a, 3 AS a_1, 4 AS a")
    assert found.to_dicts() == [{"a": 1, "a_2": 2, "a_1": 3, "a_3": 4}]
