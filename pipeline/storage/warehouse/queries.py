"""Users' own SQL."""

import glob
import re
from collections.abc import Iterator
from contextlib import contextmanager

import duckdb

from pipeline.storage.lake.folders import Lake
from pipeline.storage.warehouse.connection import Connection, series_files
from schemas.errors import UsageError
from schemas.tables import SERIES, sql_text

# Settings that are locked also keep a query from starting a log or a profile in a file.
_CONFINED = """SET autoinstall_known_extensions = false; SET autoload_known_extensions = false;
    SET lock_configuration = true"""
_QUERY_OPENERS = re.compile(
    r"\(|select|from|with|values|table|(un)?pivot\w*|desc(ribe)?|show|summarize|explain"
)
_WRITING_VERBS = {"copy", "insert", "update", "delete", "merge", "truncate", "create"}
_MISSING_EXTENSION = re.compile(r"Please try installing and loading.*", re.S)


@contextmanager
def users_query(connection: Connection, lake: Lake, query: str) -> Iterator[None]:
    """Surrounds a user's query: lets nothing but reading through, and offers the `series` view.

    DuckDB reaches the network only through extensions, and the connection can load none.
    """
    try:
        connection.execute(_CONFINED)
        if not _only_reads(connection, query):
            raise UsageError(
                "The warehouse is read-only: give one SELECT, PIVOT, DESCRIBE, SHOW or SUMMARIZE."
            )
        if "series" in query.lower() or _words(query)[0] == "show":
            connection.execute(f"CREATE TEMP VIEW series AS {_series_query(lake)}")
        yield
    except duckdb.Error as error:
        cure = "patrank loads no extension and fetches no URL. Use a local CSV or Parquet file."
        raise UsageError(_MISSING_EXTENSION.sub(cure, str(error))) from None


def _words(query: str) -> list[str]:
    """Each token's leading word or sign, in lower case; of quoted text, the opening quote."""
    data, start = query.encode(), re.compile(rb"\w+|.", re.S)
    return [
        found[0].decode(errors="replace").lower()
        for offset, kind in duckdb.tokenize(query)
        if kind != duckdb.token_type.comment and (found := start.match(data, offset))
    ]


def _only_reads(connection: Connection, query: str) -> bool:
    """DuckDB's kind of statement does not settle this.

    A PIVOT is of the kind MULTI, and so is a CREATE or COPY around one. A SELECT may hold a COPY
    in its WITH clause, or run one from JSON. EXPLAIN ANALYZE runs its statement, whatever that is.
    """
    kinds, words = [each.type.name for each in connection.extract_statements(query)], _words(query)
    if kinds not in (["SELECT"], ["EXPLAIN"], ["MULTI"]) or not _QUERY_OPENERS.fullmatch(words[0]):
        return False
    inner_verbs = {
        word
        for before, word, after in zip(words, words[1:], words[2:], strict=False)
        if before in ("(", ")") and after not in (",", ")")
    }
    return not (
        inner_verbs & _WRITING_VERBS
        or "json_execute_serialized_sql" in query.lower()
        or (words[0] == "explain" and re.search(r"analy[sz]e", query, re.I))
    )


def _series_query(lake: Lake) -> str:
    if files := series_files(lake):
        names = ", ".join(sql_text(glob.escape(str(path))) for path in files)
        return f"FROM read_parquet([{names}], hive_partitioning = false)"
    return SERIES.no_rows()
