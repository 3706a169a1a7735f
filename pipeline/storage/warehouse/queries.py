"""Checks and prepares the SQL queries that users write."""

import glob
import re
from collections.abc import Iterator
from contextlib import contextmanager

import duckdb

from pipeline.storage.lake.folders import Lake
from pipeline.storage.warehouse.connection import Connection, series_files
from schemas.errors import UsageError
from schemas.tables import SERIES, sql_text

# Locking the configuration also stops a query from writing a log or a profile to a file.
_RESTRICTIONS = """SET autoinstall_known_extensions = false; SET autoload_known_extensions = false;
    SET lock_configuration = true"""
_QUERY_OPENERS = re.compile(
    r"\(|select|from|with|values|table|(un)?pivot\w*|desc(ribe)?|show|summarize|explain"
)
_WRITING_VERBS = {"copy", "insert", "update", "delete", "merge", "truncate", "create"}
_MISSING_EXTENSION = re.compile(r"Please try installing and loading.*", re.S)


@contextmanager
def users_query(connection: Connection, lake: Lake, query: str) -> Iterator[None]:
    """Refuses a query that could write, adds the `series` view, and rewords DuckDB's errors.

    DuckDB reaches the network only through extensions, and the connection can load none.
    """
    try:
        connection.execute(_RESTRICTIONS)
        if not _is_read_only(connection, query):
            raise UsageError(
                "The warehouse is read-only: give one SELECT, PIVOT, DESCRIBE, SHOW or SUMMARIZE."
            )
        if "series" in query.lower() or _token_words(query)[0] == "show":
            connection.execute(f"CREATE TEMP VIEW series AS {_series_query(lake)}")
        yield
    except duckdb.Error as error:
        advice = "patrank loads no extension and fetches no URL. Use a local CSV or Parquet file."
        raise UsageError(_MISSING_EXTENSION.sub(advice, str(error))) from None


def _token_words(query: str) -> list[str]:
    """Returns each token's first word or sign in lower case. Quoted text gives its quote mark."""
    data, start = query.encode(), re.compile(rb"\w+|.", re.S)
    return [
        match[0].decode(errors="replace").lower()
        for offset, kind in duckdb.tokenize(query)
        if kind != duckdb.token_type.comment and (match := start.match(data, offset))
    ]


def _is_read_only(connection: Connection, query: str) -> bool:
    """Returns whether a query only reads, which DuckDB's statement type alone does not show.

    A PIVOT has the type MULTI, and so has a CREATE or COPY around one. A SELECT may hold a COPY
    in its WITH clause, or run one from JSON. EXPLAIN ANALYZE runs its statement, whatever that is.
    """
    kinds = [statement.type.name for statement in connection.extract_statements(query)]
    words = _token_words(query)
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
