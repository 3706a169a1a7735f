"""Gathers what the fleet's page shows from the warehouse."""

from typing import Any

from pipeline.outputs.published_run import PublishedRun
from pipeline.outputs.report import lookups, model_text, option_charts, phrases
from pipeline.outputs.report.lookups import Row
from pipeline.outputs.report.verdict_marks import is_hopeful
from pipeline.ranking.programme.selection import npv_by_budget
from pipeline.storage.warehouse.connection import records
from pipeline.storage.warehouse.decision_history import what_changed

_SUMMED = ("annual_electric_kwh", "capex", "expected_npv")


def fleet_page(
    published: PublishedRun, decisions: list[Row], kinds: dict[str, str]
) -> dict[str, Any]:
    """Returns the values of fleet.html. Money is added and charted within one currency only."""
    connection, settings = published.connection, published.settings
    curves = npv_by_budget(connection, settings)
    return {
        "decisions": decisions,
        "changes": {
            "latest": what_changed(connection),
            "earlier": lookups.earlier_changes(connection),
        },
        "groups": [
            _currency_group(currency, rows, curves.get(currency))
            for currency, rows in lookups.by_currency(decisions).items()
        ],
        "kinds": kinds,
        "life": lambda site_id: settings.economics_of(site_id).lifetime_years,
        "hopeful": [row for row in decisions if is_hopeful(row)],
        "lacking": phrases.grouped_lacking(decisions),
        "cautions": phrases.grouped_cautions(decisions),
        "ranked": records(connection, "FROM sites WHERE reason IS NULL ORDER BY site_id"),
        "to_log": model_text.where_to_log(connection),
        "compared": model_text.compared_sites(connection),
        "unranked": records(connection, "FROM sites WHERE reason NOT NULL ORDER BY site_id"),
        "refused": records(
            connection,
            """FROM files WHERE status IN ('refused', 'partial') AND in_drop_folder IS NOT false
            ORDER BY path, received_utc""",
        ),
    }


def _currency_group(
    currency: str, decisions: list[Row], curve: list[tuple[float, float]] | None
) -> Row:
    """Returns the values for the sites of one currency."""
    return {
        "currency": currency,
        "decisions": decisions,
        "paying": _paying_totals(decisions),
        "has_worth": any(row["expected_npv"] is not None for row in decisions),
        "curve": curve,
        "budget_chart": curve and option_charts.budget_chart(curve, currency),
    }


def _paying_totals(decisions: list[Row]) -> Row | None:
    """Returns the totals over the sites that pay, or None if none does."""
    if not (paying := [row for row in decisions if row["verdict"] == "pays"]):
        return None
    columns = {name: [row[name] for row in paying] for name in _SUMMED}
    return {name: None if None in values else sum(values) for name, values in columns.items()} | {
        "count": len(paying),
        "simulated": sum(row["origin"] == "model" for row in paying),
        "equipment_only": any(row["cost_basis"] == "equipment" for row in paying),
    }
