"""How decisions have changed from run to run.

No rebuild could give that history again, so it is kept in the archive. A run adds to it only once
it has published: if it dies in between, the next run finds the same changes.
"""

import io
from collections import Counter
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
_DECIDED = ("verdict", "pat_id", "regulation", "arrangement")
_MOST_SENTENCES = 10


def _as_history(rows: pa.Table) -> pa.Table:
    """With today's columns, whichever release wrote it."""
    schema = schema_of(DECISION_HISTORY)
    both = pa.concat_tables([schema.empty_table(), rows], promote_options="default")
    return both.select(schema.names)


def _stored(lake: Lake) -> pa.Table | None:
    """None if the file is damaged."""
    try:
        data = lake.decision_history.read_bytes()
    except FileNotFoundError:
        return schema_of(DECISION_HISTORY).empty_table()
    try:
        file = pq.ParquetFile(pa.BufferReader(data), page_checksum_verification=True)
        return _as_history(file.read())
    except (pa.ArrowException, OSError, KeyError):
        return None


def _mended(lake: Lake, warnings: list[str]) -> pa.Table:
    """Sets the damaged file aside, and writes the last warehouse's copy in its place."""
    try:
        with reading(lake) as last:
            rows = last.sql("FROM decision_history ORDER BY run_start_utc").to_arrow_table()
        history = rows.cast(schema_of(DECISION_HISTORY))
        outcome = "the warehouse's copy takes its place"
    except (PatrankError, duckdb.Error):
        history = schema_of(DECISION_HISTORY).empty_table()
        outcome = "the history starts again. To get it back, restore that file from a backup"
    aside = lake.decision_history.with_suffix(".damaged")
    lake.write(aside, lake.decision_history.read_bytes(), durable=True)
    save_history(lake, history)
    warnings.append(f"{lake.decision_history} is damaged, and is kept as {aside.name}; {outcome}")
    return history


def history_after(
    lake: Lake, connection: Connection, run: RunRecord, warnings: list[str]
) -> tuple[pa.Table, bool]:
    """`decision_history` with this run's changes to the connection's `decisions`; and whether
    there are any."""
    if (stored := _stored(lake)) is None:
        stored = _mended(lake, warnings)
    is_own = stored["run_start_utc"].to_numpy() == np.datetime64(run.start_ms, "ms")
    if is_own.any():  # from an earlier try at publishing
        stored = stored.filter(~is_own)
    before = {row["site_id"]: row for row in stored.select(["site_id", *_DECIDED]).to_pylist()}
    now = {row["site_id"]: row for row in records(connection, "FROM decisions")}
    rows = []
    for site_id in sorted({*before, *now}):
        old, new = before.get(site_id, {}), now.get(site_id, {"site_id": site_id})
        if any(old.get(name) != new.get(name) for name in _DECIDED):
            previous = {f"previous_{name}": old.get(name) for name in _DECIDED}
            rows.append(new | previous | {"run_id": run.run_id, "run_start_utc": run.start_ms})
    return pa.concat_tables([stored, from_rows(DECISION_HISTORY, rows)]), bool(rows)


def save_history(lake: Lake, history: pa.Table) -> None:
    buffer = io.BytesIO()
    pq.write_table(history, buffer, write_page_checksum=True)
    lake.write(lake.decision_history, buffer.getbuffer(), durable=True)


def _untold(connection: Connection) -> list[dict[str, Any]]:
    """Each site's net change in the latest run and in the failed ones just before it.

    A run that fails after publishing has recorded its changes, but has told no one.
    """
    query = """FROM decision_history WHERE run_start_utc IN (
            SELECT start_utc FROM runs WHERE run_id > (
                SELECT coalesce(max(run_id), 0) FROM runs
                WHERE status IN ('done', 'partial') AND run_id < (SELECT max(run_id) FROM runs)))
        ORDER BY run_id"""
    net: dict[str, dict[str, Any]] = {}
    for row in records(connection, query):
        first = net.get(row["site_id"], row)
        net[row["site_id"]] = row | {f"previous_{n}": first[f"previous_{n}"] for n in _DECIDED}
    rows = [row for row in net.values() if any(row[n] != row[f"previous_{n}"] for n in _DECIDED)]
    return sorted(rows, key=lambda row: (row["verdict"] == row["previous_verdict"], row["site_id"]))


def what_changed(connection: Connection) -> list[str]:
    """Since the last run that ended well, as a few sentences: changed verdicts first.

    Empty if nothing did.
    """
    rows = _untold(connection)
    new = Counter(row["verdict"] for row in rows if row["previous_verdict"] is None)
    told = [_sentence(row) for row in rows if row["previous_verdict"] is not None]
    if more := len(told[_MOST_SENTENCES:]):
        told[_MOST_SENTENCES:] = [f"{more:,} more have changed, which decision_history lists."]
    if new:
        counts = ", ".join(
            f"{word}: {new[word]}" for word in ("pays", "marginal", "no") if new[word]
        )
        lead = f"{new.total():,} newly ranked"
        if _starts_late(connection, rows):
            lead = "The history of verdicts starts with this run"
        told.append(f"{lead} ({counts}).")
    return told


def _starts_late(connection: Connection, rows: list[dict[str, Any]]) -> bool:
    """Whether the rows are the history's first, although earlier runs have ranked sites."""
    query = """SELECT count(*) AS sites FROM (SELECT DISTINCT site_id FROM decision_history)
        WHERE EXISTS (FROM runs WHERE status IN ('done', 'partial') AND months_computed > 0
            AND start_utc < (SELECT min(run_start_utc) FROM decision_history))"""
    are_first = all(row["previous_verdict"] is None for row in rows)
    return are_first and records(connection, query)[0]["sites"] == len(rows)


def _sentence(row: dict[str, Any]) -> str:
    def option(prefix: str) -> str:
        words = [row[prefix + name] for name in _DECIDED[1:]]
        return ", ".join(word for word in words if word and word != "single") or "no machine"

    if row["verdict"] is None:
        return f"{row['site_id']} is no longer ranked; its verdict was '{row['previous_verdict']}'."
    verdict = f"from '{row['previous_verdict']}' to '{row['verdict']}'"
    if row["verdict"] == row["previous_verdict"]:
        verdict = f"still '{row['verdict']}'"
    was = "" if option("") == option("previous_") else f" in place of {option('previous_')}"
    return f"{row['site_id']}: {verdict}, with {option('')}{was}."
