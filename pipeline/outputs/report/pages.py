"""Gathers what a site's page shows from the warehouse and the lake."""

from typing import Any

import numpy as np
import polars as pl

from pipeline.outputs import operation_facts
from pipeline.outputs.plain_words import REGULATION_WORDS
from pipeline.outputs.published_run import PublishedRun
from pipeline.outputs.report import (
    assumptions,
    log_charts,
    lookups,
    model_text,
    option_charts,
    plant_rows,
    site_offers,
)
from pipeline.outputs.report.lookups import KEY, Row
from pipeline.outputs.report.option_names import OptionNames
from pipeline.outputs.report.site_scenarios import scenario_rows
from pipeline.quality.log_ends import LogEnds, Loss, log_ends
from pipeline.quality.series import Series
from pipeline.readers.logs.clock import to_local
from pipeline.storage.warehouse.connection import Connection, leaders, records
from schemas.constants import MS_PER_MINUTE
from schemas.errors import PatrankError
from schemas.tables import OPTION_KEY

_OF_OPTION = " AND ".join(f"{name} = ?" for name in OPTION_KEY)
_FINDINGS_TO_PASTE = 40
_PARAMETERS = {
    "investment": "Investment, P10 to P90",
    "head": "Head drop ±1 m",
    "flow": "Flow ±10%",
    "price": "Electricity price ±20%",
    "om": "Running costs ±50%",
    "discount_rate": "Discount rate ±2 points",
}


def site_page(published: PublishedRun, decision: Row, kinds: dict[str, str]) -> dict[str, Any]:
    """Returns the values of site.html. If the log cannot be charted, `missing` says why."""
    connection, settings, site_id = published.connection, published.settings, decision["site_id"]
    (site,) = records(connection, "FROM sites WHERE site_id = ?", site_id)
    names = OptionNames(connection)
    page: dict[str, Any] = {
        "site": site,
        "is_simulated": site["origin"] == "model",
        "period": site["start_utc"] and _local_days(site),
        "decision": decision,
        "economics": settings.economics_of(site_id),
        "errors": settings.uncertainty_of(site_id),
        "names": names,
        "regulation_words": REGULATION_WORDS,
        "contenders": site_offers.contenders(connection, site_id, names),
        "scenarios": scenario_rows(connection, site_id, settings),
        "operation": _operation(published, site),
        "option": None,
        "dead_sensors": [],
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
    page |= _plant(published, site_id) if decision["built"] else {"plant": None}
    if decision["runs"]:
        page |= _recommended(connection, decision) | {"machine": _machine(published, decision)}
        page |= {} if decision["built"] else _alternatives(connection, decision, kinds)
        page["assumptions"] = page["machine"] and assumptions.main_assumptions(
            site, decision, page["machine"], settings
        )
    try:
        return page | _log_charts(published, site, page["option"]) | {"missing": None}
    except PatrankError as error:
        return page | {"cloud_chart": None, "log_chart": None, "missing": str(error)}


def _operation(published: PublishedRun, site: Row) -> dict[str, Any]:
    row = operation_facts.stored_operation(published.connection, site["site_id"])
    return {
        "facts": operation_facts.facts(row, published.settings, site["origin"] == "model"),
        "serious": operation_facts.cautions_of(row, are_serious=True),
        "others": operation_facts.cautions_of(row, are_serious=False),
        "loss_kwh": row.get("annual_control_loss_kwh"),
        "screening": operation_facts.SCREENING,
    }


def _local_days(site: Row) -> list[str]:
    """Returns the first and the last day that are ranked, on the site's clock."""
    ends = np.array([site["start_utc"], site["end_utc"]], "datetime64[ms]").astype(np.int64)
    local = to_local(ends - np.array([0, 1]), site["timezone"])
    return [str(day) for day in local.astype("datetime64[ms]").astype("datetime64[D]")]


def _plant(published: PublishedRun, site_id: str) -> dict[str, Any]:
    connection, settings = published.connection, published.settings
    (plant,) = plant_rows.plants(connection, settings, site_id)
    days = records(connection, "FROM plant_days WHERE site_id = ? ORDER BY local_date", site_id)
    return {
        "plant": plant,
        "plant_days": days,
        "plant_months": days and plant_rows.calendar_months(connection, plant),
        "recent_days": settings.monitoring_of(site_id).recent_days,
    }


def _machine(published: PublishedRun, decision: Row) -> Row | None:
    """Returns the machine's figures, or None if a plant's are no longer in the lake.

    A plant's machine may be an offer, and the warehouse lists no offers for a built site.
    """
    if not decision["built"]:
        return lookups.machine_of(published.connection, decision)
    try:
        machine = published.machine(decision["site_id"], decision["pat_id"])
    except PatrankError:
        return None
    if machine is None:
        return None
    notes = () if machine.kind == "generic" else machine.notes  # those say what to ask for
    return machine.row() | {"notes": "; ".join(notes + machine.warnings)}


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
        "nearest": leaders(connection, site_id)["break_even", "all"],
        "product": lookups.first_products(connection, kinds, site_id).get(site_id),
        "shortlist": shortlist,
        "by_regulation": lookups.best_by_regulation(connection, site_id),
        "option_count": len(yielding["capex"]),
        "options_chart": option_charts.options_chart(yielding, decision),
    }


def _log_charts(published: PublishedRun, site: Row, option: Row | None) -> dict[str, Any]:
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
    query += " AND signal <> 'power'"
    findings = published.connection.sql(f"{query} ORDER BY ALL", params=[site_id]).to_arrow_table()
    ends, step_minutes = _log_ends(published, site, series), published.settings.step_minutes
    beyond_ms = ends.before_ms, ends.after_ms
    log = log_charts.log_chart(series, pl.DataFrame(findings), step_minutes, assumed, beyond_ms)
    return {"cloud_chart": duty, "log_chart": log, "dead_sensors": ends.warnings}


def _log_ends(published: PublishedRun, site: Row, series: Series) -> LogEnds:
    losses = published.connection.execute(
        """SELECT signal, reason, epoch_ms(start_utc), epoch_ms(end_utc) FROM data_findings
        WHERE site_id = ? AND action = 'excluded' AND (start_utc < ? OR end_utc > ?)
            AND signal <> 'power'""",
        [site["site_id"], site["start_utc"], site["end_utc"]],
    ).fetchall()
    step_ms, period = published.settings.step_minutes * MS_PER_MINUTE, published.settings.period
    return log_ends([Loss(*loss) for loss in losses], series, step_ms, period, site["timezone"])
