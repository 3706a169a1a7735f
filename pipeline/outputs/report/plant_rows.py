"""Reads the built plants from the warehouse, and adds them up."""

from collections.abc import Sequence
from datetime import date, timedelta

from pipeline.outputs.report.lookups import SITE_OR_ALL, Row
from pipeline.outputs.report.plant_words import GAPS, STATES
from pipeline.storage.warehouse.connection import Connection, records
from schemas.settings import Settings

_SUMMED = (
    "promised_kwh", "expected_kwh", "metered_kwh", *GAPS, "promised_revenue", "metered_revenue",
    "co2_tonnes",
)  # fmt: skip


def plants(connection: Connection, settings: Settings, site_id: str | None = None) -> list[Row]:
    """Returns the rows of `plants`, the most urgent first, with `alerts` as a list.

    `state` is `plant_state`, or `ordered` if the plant starts after the log's `last_date`.
    `co2_tonnes` is what the metered energy has avoided.
    """
    query = f"""SELECT p.*, greatest(s.last_reading_utc::DATE, p.last_metered_date) AS last_date
        FROM plants p JOIN sites s USING (site_id) WHERE {SITE_OR_ALL} ORDER BY site_id"""
    rows = records(connection, query, site_id)
    for row in rows:
        factor, kwh = settings.economics_of(row["site_id"]).co2_kg_per_mwh, row["metered_kwh"]
        is_ordered = not row["alerts"] and row["last_date"] and row["started"] > row["last_date"]
        row["state"] = "ordered" if is_ordered else row["plant_state"]
        row["alerts"] = row["alerts"].split("\n") if row["alerts"] else []
        row["co2_tonnes"] = None if factor is None or kwh is None else factor * kwh / 1e6
    return sorted(rows, key=lambda row: list(STATES).index(row["state"]))


def metered_totals(rows: Sequence[Row]) -> Row:
    """Returns the totals of the metered plants. A total is None if any of them lacks its figure."""
    metered = [row for row in rows if row["compared_hours"]]
    columns = {name: [row[name] for row in metered] for name in _SUMMED}
    return {name: sum(c) if c and None not in c else None for name, c in columns.items()} | {
        "count": len(metered),
        "implausible": sum(row["state"] == "implausible" for row in metered),
        "without_promise": columns["promised_kwh"].count(None),
    }


def calendar_months(connection: Connection, plant: Row) -> list[Row]:
    """Returns a metered plant's `plant_months` to the end of its log, each with its `days`.

    A month with no readings has a row too, with no compared hours and no figures.
    """
    rows = records(connection, "FROM plant_months WHERE site_id = ?", plant["site_id"])
    stored = {row["month"]: row for row in rows}
    month: date = plant["started"].replace(day=1)
    months = []
    while month <= plant["last_date"]:
        following = (month + timedelta(days=31)).replace(day=1)
        empty = dict.fromkeys(rows[0]) | {"month": month, "compared_hours": 0.0}
        months.append(stored.get(month, empty) | {"days": (following - month).days})
        month = following
    return months
