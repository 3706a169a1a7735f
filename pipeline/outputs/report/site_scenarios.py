"""A site's rows of `scenarios`, each with what it changes in words."""

from typing import Any

from pipeline.outputs.report.lookups import Row
from pipeline.storage.warehouse.connection import Connection, records
from schemas.scenario_settings import BASE, Scenario
from schemas.settings import Settings

_ECONOMICS = {
    "price_per_mwh": "electricity earns {value:,.10g} {currency} per MWh",
    "discount_rate": "the discount rate is {percent:.3g}%",
    "lifetime_years": "the plant lasts {value} years",
    "site_cost": "the site works cost {value:,.0f} {currency}",
    "grant": "the grant is {value:,.0f} {currency}",
}


def scenario_rows(connection: Connection, site_id: str, settings: Settings) -> list[Row]:
    """Returns the base and the scenarios, each with its `changes`; nothing if there are none."""
    stored = records(connection, "FROM scenarios WHERE site_id = ?", site_id)
    by_name = {row["scenario"]: row for row in stored}
    rows = [
        by_name[name] | {"changes": changes_in_words(scenario, by_name[name]["currency"])}
        for name, scenario in settings.scenarios.items()
        if name in by_name
    ]
    return [by_name[BASE] | {"changes": "As on the rest of this page."}, *rows] if rows else []


def changes_in_words(scenario: Scenario, currency: str) -> str:
    """Returns one sentence on what a scenario changes. Rarer settings keep their keys."""
    clauses = []
    if flow := scenario.flow_factor - 1:
        clauses.append(f"the flow is {100 * abs(flow):.3g}% {'higher' if flow > 0 else 'lower'}")
    if head := scenario.head_change_m:
        clauses.append(f"the head drop is {abs(head):g} m {'higher' if head > 0 else 'lower'}")
    clauses += [_economics(key, value, currency) for key, value in scenario.economics.items()]
    text = "; ".join(clauses) or "nothing changes"
    return f"{text[0].upper()}{text[1:]}."


def _economics(key: str, value: Any, currency: str) -> str:
    if key in _ECONOMICS and isinstance(value, int | float):
        return _ECONOMICS[key].format(value=value, percent=100 * value, currency=currency)
    return f"the setting `{key}` is {value}"
