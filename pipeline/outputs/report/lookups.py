"""What the command and the report both read from the warehouse. Nothing is decided here."""

import csv
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import Any

from pipeline.storage.warehouse.connection import Connection, records
from schemas.currency import currency_code
from schemas.tables import OPTION_KEY

Row = dict[str, Any]
KEY = ", ".join(OPTION_KEY)
_EARLIER_CHANGES = 30


def decisions(connection: Connection, site_id: str | None = None) -> list[Row]:
    """Rows of `decisions`, with `data_warnings` and `advice`: by currency, the most worth first.

    `runs` says whether any machine can; where none can, none is to be named.
    """
    rows = records(
        connection,
        """SELECT d.*, b.data_warnings, b.advice, coalesce(d.annual_electric_kwh > 0, false) AS runs
        FROM decisions d JOIN best_options b USING (site_id) WHERE site_id = $1 OR $1 IS NULL
        ORDER BY runs DESC, coalesce(d.expected_npv, d.npv) DESC, site_id""",
        site_id,
    )
    return sorted(rows, key=lambda row: currency_code(row["currency"]))


def by_currency(rows: list[Row]) -> dict[str, list[Row]]:
    """The rows in groups whose sums of money may be added and compared, by currency code."""
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(currency_code(row["currency"]), []).append(row)
    return groups


def first_options(connection: Connection, criterion: str, among: str = "all") -> dict[str, Row]:
    """By site, the row of `rankings` that `leaders` names. A site where nothing runs has none."""
    query = f"FROM leaders JOIN rankings USING ({KEY}) WHERE criterion = ? AND among = ?"
    return {row["site_id"]: row for row in records(connection, query, criterion, among)}


def first_products(
    connection: Connection, kinds: Mapping[str, str], site_id: str | None = None
) -> dict[str, Row]:
    """By site, the first row of `rankings` whose machine is from the user's own catalogue."""
    products = [pat_id for pat_id, kind in kinds.items() if kind == "catalogue"]
    mine = "(site_id = $1 OR $1 IS NULL)"
    query = f"""FROM rankings JOIN (
            SELECT site_id, min(rank) AS rank FROM rankings WHERE {mine} AND shaft_kwh > 0
            AND pat_id IN (SELECT unnest($2::VARCHAR[])) GROUP BY site_id
        ) USING (site_id, rank) WHERE {mine}"""
    rows = records(connection, query, site_id, products) if products else []
    return {row["site_id"]: row for row in rows}


def is_same(one: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    """Whether two rows are about one option."""
    return all(one[name] == other[name] for name in OPTION_KEY)


def machine_kinds(connection: Connection) -> dict[str, str]:
    """Each machine's `Machine.kind`, told from the `machines` table without loading a catalogue."""
    return {
        row["pat_id"]: "generic"
        if row["bep_source"] == "generic"
        else "published"
        if (row["pat_id"], row["source"]) in _test_machines()
        else "catalogue"
        for row in records(connection, "SELECT pat_id, bep_source, source FROM machines")
    }


@cache
def _test_machines() -> set[tuple[str, str]]:
    text = (
        files("pipeline.readers.catalogues").joinpath("published.csv").read_text(encoding="utf-8")
    )
    return {(row["pat_id"], row["source"]) for row in csv.DictReader(text.splitlines())}


def cost_items(connection: Connection, site_id: str) -> list[Row]:
    """The site's rows of `costs`, the dearest first."""
    return records(connection, "FROM costs WHERE site_id = ? ORDER BY cost DESC, item", site_id)


def findings_to_paste(connection: Connection, site_id: str, most: int) -> list[Row]:
    """Findings that a ruling can overturn: the longest of each kind, then the next of each.

    `count` is how many can be overturned in all.
    """
    return records(
        connection,
        """SELECT *, count(*) OVER () AS count FROM data_findings
        WHERE site_id = ? AND to_paste NOT NULL
        ORDER BY row_number() OVER (
            PARTITION BY reason, action ORDER BY hours DESC, start_utc, signal
        ), hours DESC, start_utc, signal, reason LIMIT ?""",
        site_id,
        most,
    )


def earlier_changes(connection: Connection) -> list[Row]:
    """The latest rows of `decision_history` from before the last run, the newest first."""
    return records(
        connection,
        """FROM decision_history
        WHERE run_start_utc <> (SELECT max_by(start_utc, run_id) FROM runs)
        ORDER BY run_start_utc DESC, previous_verdict IS NULL, site_id LIMIT ?""",
        _EARLIER_CHANGES,
    )
