"""Adds up sites of one currency: those that pay, each group, and each scenario."""

from collections.abc import Sequence

from pipeline.outputs.report.lookups import Row
from pipeline.outputs.report.verdict_marks import is_hopeful
from schemas.scenario_settings import BASE

_SUMMED = ("annual_electric_kwh", "annual_co2_avoided_kg", "capex", "expected_npv")


def _sums(rows: Sequence[Row]) -> Row:
    """Returns the totals. A total is None if there is no row, or if any row lacks its figure."""
    columns = {name: [row[name] for row in rows] for name in _SUMMED}
    sums = {name: sum(c) if c and None not in c else None for name, c in columns.items()}
    kg = sums.pop("annual_co2_avoided_kg")
    return sums | {"co2_tonnes": None if kg is None else kg / 1000}


def _paying(rows: Sequence[Row]) -> list[Row]:
    return [row for row in rows if row["verdict"] == "pays"]


def _best(decisions: Sequence[Row]) -> list[Row]:
    """Returns the sites that pay or, if none does, the marginal ones that pay back."""
    return _paying(decisions) or list(filter(is_hopeful, decisions))


def _totals(rows: Sequence[Row]) -> Row:
    """Returns the totals over these sites, and counts those that need a remark."""
    return _sums(rows) | {
        "count": len(rows),
        "simulated": sum(row["origin"] == "model" for row in rows),
        "equipment_only": sum(row["cost_basis"] == "equipment" for row in rows),
        "without_co2": sum(row["annual_co2_avoided_kg"] is None for row in rows),
        "granted_capex": sum(row["granted_capex"] or 0 for row in rows),
    }


def paying_totals(decisions: Sequence[Row]) -> Row:
    """Returns the totals over the sites that pay."""
    return _totals(_paying(decisions))


def headline_totals(decisions: Sequence[Row]) -> Row:
    """Returns the totals over the sites that pay or, if none does, over the hopeful ones."""
    return _totals(_best(decisions)) | {"is_marginal": not _paying(decisions)}


def group_totals(decisions: Sequence[Row]) -> list[Row]:
    """Returns `paying_totals` of each group, the most worth first. Without groups it is empty."""
    groups: dict[str | None, list[Row]] = {}
    for row in decisions:
        groups.setdefault(row["group"] or None, []).append(row)
    totals: list[Row] = [
        paying_totals(rows)
        | {
            "group": group,
            "valves": len(rows),
            "marginal": sum(row["verdict"] == "marginal" for row in rows),
        }
        for group, rows in groups.items()
    ]
    totals.sort(key=lambda row: (not row["group"], -(row["expected_npv"] or 0), row["group"]))
    return totals if any(groups) else []


def scenario_totals(decisions: Sequence[Row], scenarios: Sequence[Row]) -> list[Row]:
    """Returns the totals of the base and of each scenario, all over the same sites.

    Those are the sites that pay or, if none does, the marginal ones that pay back. The list is
    empty if there is no such site, or no scenario but the base.
    """
    site_ids = {row["site_id"] for row in _best(decisions)}
    by_name: dict[str, list[Row]] = {BASE: []}
    for row in scenarios:
        if row["site_id"] in site_ids:
            by_name.setdefault(row["scenario"], []).append(row)
    totals = [
        _sums(rows)
        | {
            "scenario": name,
            "valves": len(rows),
            "paying": len(_paying(rows)),
            "gaining": sum(row["expected_npv"] > 0 for row in rows),
        }
        for name, rows in by_name.items()
    ]
    return totals if len(totals) > 1 else []
