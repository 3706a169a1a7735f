"""Records how decisions change from run to run.

A rebuild cannot restore this history, so it is kept in the archive. A run adds to it only after it
has published. If the run dies in between, the next run finds the same changes.
"""

import io
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from pipeline.storage.lake.folders import Lake
from pipeline.storage.lake.run_records import RunRecord
from pipeline.storage.warehouse.connection import Connection, reading, records
from schemas.arrow_tables import from_rows, schema_of
from schemas.errors import PatrankError
from schemas.tables import DECISION_HISTORY

NO_CHANGE = "No verdict or recommended option has changed."
_COMPARED = ("verdict", "pat_id", "regulation", "arrangement")
_MAX_SENTENCES = 10
_NO_HISTORY = schema_of(DECISION_HISTORY).empty_table()


def _load_history(lake: Lake) -> pa.Table | None:
    """Returns the stored history with today's columns, or None if its file is damaged."""
    try:
        data = lake.decision_history.read_bytes()
    except FileNotFoundError:
        return _NO_HISTORY
    try:
        file = pq.ParquetFile(pa.BufferReader(data), page_checksum_verification=True)
        # A file from another release may have other columns.
        rows = pa.concat_tables([_NO_HISTORY, file.read()], promote_options="default")
        return rows.select(DECISION_HISTORY.names)
    except (pa.ArrowException, OSError, KeyError):
        return None


def _restore_history(lake: Lake, warnings: list[str]) -> pa.Table:
    """Replaces a damaged history with the last warehouse's copy, and keeps the damaged file."""
    try:
        with reading(lake) as last:
            rows = last.sql("FROM decision_history ORDER BY run_start_utc").to_arrow_table()
        history = rows.cast(_NO_HISTORY.schema)
        outcome = "the warehouse's copy takes its place"
    except (PatrankError, duckdb.Error):
        history = _NO_HISTORY
        outcome = "the history starts again. To get it back, restore that file from a backup"
    damaged = lake.decision_history.with_suffix(".damaged")
    lake.write(damaged, lake.decision_history.read_bytes(), durable=True)
    save_history(lake, history)
    warnings.append(f"{lake.decision_history} is damaged, and is kept as {damaged.name}; {outcome}")
    return history


def history_after(
    lake: Lake, connection: Connection, run: RunRecord, warnings: list[str]
) -> tuple[pa.Table, bool]:
    """Returns the history with this run's changes to `decisions`, and whether there are any."""
    if (stored := _load_history(lake)) is None:
        stored = _restore_history(lake, warnings)
    is_this_run = stored["run_start_utc"].to_numpy() == np.datetime64(run.start_ms, "ms")
    stored = stored.filter(~is_this_run)  # An earlier attempt to publish may have added rows.
    before = {row["site_id"]: row for row in stored.select(["site_id", *_COMPARED]).to_pylist()}
    now = {row["site_id"]: row for row in records(connection, "FROM decisions")}
    rows = []
    for site_id in sorted({*before, *now}):
        old, new = before.get(site_id, {}), now.get(site_id, {"site_id": site_id})
        if any(old.get(name) != new.get(name) for name in _COMPARED):
            previous = {f"previous_{name}": old.get(name) for name in _COMPARED}
            rows.append(new | previous | {"run_id": run.run_id, "run_start_utc": run.start_ms})
    return pa.concat_tables([stored, from_rows(DECISION_HISTORY, rows)]), bool(rows)


def save_history(lake: Lake, history: pa.Table) -> None:
    """Writes the history to the archive, with checksums that reveal later damage."""
    buffer = io.BytesIO()
    pq.write_table(history, buffer, write_page_checksum=True)
    lake.write(lake.decision_history, buffer.getbuffer(), durable=True)


def _unreported_changes(connection: Connection) -> list[dict[str, Any]]:
    """Returns each site's net change over the latest run and the failed runs just before it.

    A run that fails after publishing has recorded its changes, but has not reported them.
    """
    query = """FROM decision_history WHERE run_start_utc IN (
            SELECT start_utc FROM runs WHERE run_id > (
                SELECT coalesce(max(run_id), 0) FROM runs
                WHERE status IN ('done', 'partial') AND run_id < (SELECT max(run_id) FROM runs)))
        ORDER BY run_id"""
    net: dict[str, dict[str, Any]] = {}
    for row in records(connection, query):
        first = net.get(row["site_id"], row)
        net[row["site_id"]] = row | {f"previous_{n}": first[f"previous_{n}"] for n in _COMPARED}
    rows = [row for row in net.values() if any(row[n] != row[f"previous_{n}"] for n in _COMPARED)]
    return sorted(rows, key=lambda row: (row["verdict"] == row["previous_verdict"], row["site_id"]))


def _option_key(option: Mapping[str, Any]) -> str:
    return ", ".join(option[name] for name in _COMPARED[1:] if option[name] not in (None, "single"))


def what_changed(
    connection: Connection,
    site_name: Callable[[str], str] = str,
    option_name: Callable[[Mapping[str, Any]], str] = _option_key,
) -> list[str]:
    """Returns a sentence for each change since the last completed run, changed verdicts first."""
    rows = _unreported_changes(connection)
    first_rows = (row for row in rows if row["previous_verdict"] is None)
    new = Counter("built" if row["built"] else row["verdict"] for row in first_rows)
    sentences = [
        _sentence(row, site_name(row["site_id"]), option_name)
        for row in rows
        if row["previous_verdict"] is not None
    ]
    if more := len(sentences[_MAX_SENTENCES:]):
        sentences[_MAX_SENTENCES:] = [f"{more:,} more have changed, which decision_history lists."]
    if new:
        counts = ", ".join(
            f"{word}: {new[word]}" for word in ("pays", "marginal", "no", "built") if new[word]
        )
        lead = f"{new.total():,} newly ranked"
        if _history_starts_late(connection, rows):
            lead = "The history of verdicts starts with this run"
        sentences.append(f"{lead} ({counts}).")
    return sentences


def _history_starts_late(connection: Connection, rows: list[dict[str, Any]]) -> bool:
    """Returns whether these are the history's first rows, although earlier runs ranked sites."""
    query = """SELECT count(*) AS sites FROM (SELECT DISTINCT site_id FROM decision_history)
        WHERE EXISTS (FROM runs WHERE status IN ('done', 'partial') AND months_computed > 0
            AND start_utc < (SELECT min(run_start_utc) FROM decision_history))"""
    are_first = all(row["previous_verdict"] is None for row in rows)
    return are_first and records(connection, query)[0]["sites"] == len(rows)


def _sentence(
    row: dict[str, Any], site: str, option_name: Callable[[Mapping[str, Any]], str]
) -> str:
    def option(prefix: str) -> str:
        key = {name: row[prefix + name] for name in _COMPARED[1:]}
        return option_name(key | {"site_id": row["site_id"]}) if key["pat_id"] else "no machine"

    if row["verdict"] is None:
        return f"{site} is no longer ranked; its verdict was '{row['previous_verdict']}'."
    verdict = f"from '{row['previous_verdict']}' to '{row['verdict']}'"
    if row["verdict"] == row["previous_verdict"]:
        verdict = f"still '{row['verdict']}'"
    if row["provisional"]:
        verdict += " (provisional)"
    was = "" if option("") == option("previous_") else f" in place of {option('previous_')}"
    return f"{site}: {verdict}, with {option('')}{was}."
