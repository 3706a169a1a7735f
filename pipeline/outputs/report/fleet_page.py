"""Gathers what the fleet's page shows from the warehouse."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from pipeline.outputs.plain_words import REGULATION_WORDS, PlantNames
from pipeline.outputs.published_run import PublishedRun
from pipeline.outputs.report import (
    fleet_totals,
    lookups,
    model_text,
    option_charts,
    phrases,
    plant_rows,
)
from pipeline.outputs.report.fleet_map import fleet_map
from pipeline.outputs.report.lookups import Row
from pipeline.outputs.report.verdict_marks import is_hopeful
from pipeline.ranking.programme.budget_curve import budget_curve
from pipeline.ranking.programme.candidates import Candidates
from pipeline.storage.warehouse.connection import Connection, records
from pipeline.storage.warehouse.decision_history import what_changed

_MOST_LEADING, _LEAST_LEADING = 15, 3


def site_names(connection: Connection) -> dict[str, str]:
    """Returns what people call each site. A name that several sites share gets the site's id."""
    rows = records(connection, "SELECT site_id, name FROM sites")
    names = {row["site_id"]: row["name"] or row["site_id"] for row in rows}
    counts = Counter(names.values())
    return {
        site_id: name if counts[name] == 1 or name == site_id else f"{name} ({site_id})"
        for site_id, name in names.items()
    }


def fleet_page(
    published: PublishedRun, decisions: list[Row], kinds: dict[str, str], links: dict[str, str]
) -> dict[str, Any]:
    """Returns the values of fleet.html. Money is added and charted within one currency only.

    Built sites have a part of their own, and are in no other total.
    """
    connection, settings = published.connection, published.settings
    names, plants = site_names(connection), PlantNames(connection)
    sites = {row["site_id"]: row for row in records(connection, "FROM sites ORDER BY site_id")}
    ranked = [_with_site(row, sites[row["site_id"]], names) for row in decisions]
    decisions, built = lookups.unbuilt(ranked), plant_rows.plants(connection, settings)
    alternatives = Candidates(connection, settings).by_currency()
    scenarios = records(connection, "FROM scenarios ORDER BY scenario, site_id")
    by_currency = sorted(lookups.by_currency(decisions).items(), key=lambda item: -len(item[1]))
    currencies = [
        _currency_values(currency, rows, scenarios)
        | _budget_values(currency, alternatives.get(currency, {}), names)
        for currency, rows in by_currency
    ]
    placed = [row for row in ranked if None not in (row["latitude"], row["longitude"])]
    placed.sort(key=lambda row: -(row["pays_probability"] or 0))
    to_log = model_text.where_to_log(connection)

    def name_of(site_id: str) -> str:
        return names.get(site_id, site_id)

    def plant(option: Mapping[str, Any]) -> str:
        if option["pat_id"].startswith("generic_") and option["pat_id"] not in kinds:
            return f"a pump of another size; {REGULATION_WORDS[option['regulation']]}"
        return plants.plant(option)

    return {
        "decisions": decisions,
        "headline": phrases.headline(ranked) if ranked else None,
        "alerts": [row for row in built if row["alerts"]],
        "built": [
            (currency, rows, plant_rows.metered_totals(rows))
            for currency, rows in sorted(lookups.by_currency(built).items())
        ],
        "links": links,
        "name_of": name_of,
        "plant": plant,
        "changes": {
            "latest": what_changed(connection, name_of, plant),
            "earlier": lookups.earlier_changes(connection),
        },
        "currencies": currencies,
        "group_names": sorted({row["group"] for row in decisions if row["group"]}),
        "map": fleet_map(placed, links) if placed else None,
        "unplaced": len(ranked) - len(placed),
        "kinds": kinds,
        "life": lambda site_id: settings.economics_of(site_id).lifetime_years,
        "hopeful": [row for _, rows in by_currency for row in rows if is_hopeful(row)],
        "lacking": phrases.grouped_lacking(decisions, len(ranked)),
        "cautions": phrases.grouped_cautions(decisions, len(ranked)),
        "ranked": [sites[row["site_id"]] for _, rows in by_currency for row in rows]
        + [sites[row["site_id"]] | {"built": True} for row in built],
        "to_log": to_log,
        "logger_advice": model_text.logger_advice(
            [row | {"site_id": names[row["site_id"]]} for row in to_log]
        ),
        "compared": model_text.compared_sites(connection),
        "unranked": [site for site in sites.values() if site["reason"] is not None],
        "refused": records(
            connection,
            """FROM files WHERE status IN ('refused', 'partial') AND in_drop_folder IS NOT false
            ORDER BY path, received_utc""",
        ),
    }


def _with_site(decision: Row, site: Row, names: Mapping[str, str]) -> Row:
    """Adds the site's name, group and place to its decision."""
    name = names[site["site_id"]]
    added = {column: site[column] for column in ("group", "latitude", "longitude")}
    return (
        decision | added | {"name": name, "label": name, "search_text": f"{name} {site['site_id']}"}
    )


def _leading_ids(decisions: list[Row]) -> set[str]:
    """Returns the sites that are not folded: all that pay, and the best of the other hopeful."""
    if len(decisions) <= _MOST_LEADING:
        return {row["site_id"] for row in decisions}
    best = [*filter(is_hopeful, decisions)][:_MOST_LEADING] or decisions[:_LEAST_LEADING]
    paying = [row for row in decisions if row["verdict"] == "pays"]
    return {row["site_id"] for row in best + paying}


def _currency_values(currency: str, decisions: list[Row], scenarios: list[Row]) -> Row:
    """Returns the values for the sites of one currency."""
    leading_ids = _leading_ids(decisions)
    return {
        "currency": currency,
        "decisions": decisions,
        "leading": [row for row in decisions if row["site_id"] in leading_ids],
        "folded": [row for row in decisions if row["site_id"] not in leading_ids],
        "total": fleet_totals.headline_totals(decisions),
        "groups": fleet_totals.group_totals(decisions),
        "scenarios": fleet_totals.scenario_totals(decisions, scenarios),
        "has_worth": any(row["expected_npv"] is not None for row in decisions),
    }


def _budget_values(
    currency: str, alternatives: Mapping[str, list[Row]], names: Mapping[str, str]
) -> Row:
    """Returns the budget's curve and chart, and the names of the sites that each row builds."""
    if not alternatives:
        return {"curve": None}
    curve = budget_curve(
        [[(r["own_funds"], r["expected_npv"]) for r in rows] for rows in alternatives.values()]
    )
    sites = [(names[site_id], rows[-1]["expected_npv"]) for site_id, rows in alternatives.items()]
    return {
        "curve": curve,
        "budget_chart": option_charts.budget_chart(curve, currency),
        "built": [
            [sites[index][0] for index in sorted(row.sites, key=lambda index: -sites[index][1])]
            for row in curve.rows
        ],
    }
