"""What each page shows, gathered from the warehouse and the lake."""

from typing import Any

import numpy as np
import polars as pl
from markupsafe import Markup

from pipeline.outputs.published_run import PublishedRun
from pipeline.outputs.report import (
    assumptions,
    log_charts,
    lookups,
    model_text,
    option_charts,
    phrases,
)
from pipeline.outputs.report.lookups import KEY, Row
from pipeline.outputs.report.verdict_marks import is_hopeful
from pipeline.ranking.programme.selection import npv_by_budget
from pipeline.readers.logs.clock import to_local
from pipeline.storage.warehouse.connection import Connection, leaders, records
from pipeline.storage.warehouse.decision_history import what_changed
from schemas.errors import PatrankError
from schemas.regulations import REGULATIONS
from schemas.tables import OPTION_KEY

_OF_OPTION = " AND ".join(f"{name} = ?" for name in OPTION_KEY)
_SUMMED = ("annual_electric_kwh", "capex", "expected_npv")
_FINDINGS_TO_PASTE = 40
_PARAMETERS = {
    "investment": "Investment, P10 to P90",
    "head": "Head drop ±1 m",
    "flow": "Flow ±10%",
    "price": "Electricity price ±20%",
    "om": "Running costs ±50%",
    "discount_rate": "Discount rate ±2 points",
}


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


def site_page(published: PublishedRun, decision: Row, kinds: dict[str, str]) -> dict[str, Any]:
    """Returns the values of site.html. If the log cannot be charted, `missing` says why."""
    connection, settings, site_id = published.connection, published.settings, decision["site_id"]
    (site,) = records(connection, "FROM sites WHERE site_id = ?", site_id)
    page: dict[str, Any] = {
        "site": site,
        "is_simulated": site["origin"] == "model",
        "period": site["start_utc"] and _local_days(site),
        "decision": decision,
        "economics": settings.economics_of(site_id),
        "errors": settings.uncertainty_of(site_id),
        "kinds": kinds,
        "option": None,
        "findings": records(
            connection,
            """SELECT signal, reason, action, arg_max(detail, (hours, start_utc)) AS detail,
                count(*) AS count, round(sum(hours), 6) AS hours
            FROM data_findings WHERE site_id = ? GROUP BY ALL
            ORDER BY hours DESC, signal, reason, action""",
            site_id,
        ),
        "to_paste": lookups.findings_to_paste(connection, site_id, _FINDINGS_TO_PASTE),
        "settings": list(assumptions.every_setting(settings, site_id)),
    }
    if decision["runs"]:
        page |= _recommended(connection, decision) | _alternatives(connection, decision, kinds)
        page["assumptions"] = assumptions.main_assumptions(
            site, decision, page["machine"], settings
        )
    try:
        return page | _log_charts(published, site, page["option"]) | {"missing": None}
    except PatrankError as error:
        return page | {"cloud_chart": None, "log_chart": None, "missing": str(error)}


def _local_days(site: Row) -> list[str]:
    """Returns the first and the last day that are ranked, on the site's clock."""
    ends = np.array([site["start_utc"], site["end_utc"]], "datetime64[ms]").astype(np.int64)
    local = to_local(ends - np.array([0, 1]), site["timezone"])
    return [str(day) for day in local.astype("datetime64[ms]").astype("datetime64[D]")]


def _recommended(connection: Connection, decision: Row) -> dict[str, Any]:
    def rows(table: str, order: str) -> list[Row]:
        query = f"FROM {table} WHERE {_OF_OPTION} ORDER BY {order}"
        return records(connection, query, *(decision[name] for name in OPTION_KEY))

    months, years = rows("monthly_energy", "month"), rows("cash_flows", "year")
    sensitivity: dict[str, dict[str, float]] = {}
    for row in rows("sensitivity", "parameter"):
        parameter: str = row["parameter"]
        changes = sensitivity.setdefault(_PARAMETERS.get(parameter, parameter), {})
        is_lower = row["change"].startswith(("-", "P10"))
        changes["if_lower" if is_lower else "if_higher"] = row["npv_change"]
    return {
        "option": rows("rankings", "rank")[0],
        "machine": records(connection, "FROM machines WHERE pat_id = ?", decision["pat_id"])[0],
        "costs": lookups.cost_items(connection, decision["site_id"]),
        "years": years[1:],  # A warehouse from an earlier release has none.
        "cash_chart": years and option_charts.cash_flow_chart(years, decision["currency"]),
        "yearly_chart": option_charts.yearly_energy_chart(years),
        "monthly_chart": option_charts.monthly_chart(months) if months else None,
        "sensitivity": sorted(
            sensitivity.items(), key=lambda item: -max(map(abs, item[1].values()))
        ),
    }


def _alternatives(connection: Connection, decision: Row, kinds: dict[str, str]) -> dict[str, Any]:
    site_id = decision["site_id"]
    first = leaders(connection, site_id)
    yielding = connection.execute(
        """SELECT capex, annual_electric_kwh, pays, on_pareto_front FROM rankings
        WHERE site_id = ? AND shaft_kwh > 0 ORDER BY capex, rank""",
        [site_id],
    ).fetchnumpy()
    shortlist = records(
        connection,
        f"""FROM rankings JOIN uncertainty USING ({KEY}) WHERE site_id = ? AND shaft_kwh > 0
        ORDER BY expected_npv DESC, rank""",
        site_id,
    )
    return {
        "first": lookups.first_by_npv(connection, site_id),
        "nearest": first["break_even", "all"],
        "product": lookups.first_products(connection, kinds, site_id).get(site_id),
        "shortlist": shortlist,
        "by_regulation": sorted(
            (option for (_, among), option in first.items() if among in REGULATIONS),
            key=lambda option: option["rank"],
        ),
        "option_count": len(yielding["capex"]),
        "options_chart": option_charts.options_chart(yielding, decision),
    }


def _log_charts(published: PublishedRun, site: Row, option: Row | None) -> dict[str, Markup]:
    site_id, assumed, running = site["site_id"], site["assumed"], None
    if option:
        case, steps = published.trace(option)
        series = case.conditions.series
        running = log_charts.RunningOption(option, case.lineup.machine(0), steps)
    else:
        series = published.series(site_id)
    duty = log_charts.duty_chart(series, running, assumed)
    if site_id in published.simulated_sites:
        return {"cloud_chart": duty, "log_chart": model_text.steps_chart(series)}
    query = "SELECT reason, action, start_local, hours FROM data_findings WHERE site_id = ?"
    findings = published.connection.sql(f"{query} ORDER BY ALL", params=[site_id]).to_arrow_table()
    log = log_charts.log_chart(
        series, pl.DataFrame(findings), published.settings.step_minutes, assumed
    )
    return {"cloud_chart": duty, "log_chart": log}
