"""A site's answer as its rows in the warehouse."""

from typing import Any

import pyarrow as pa

from pipeline.ranking.answer import Answer
from pipeline.ranking.options.advice import advice
from pipeline.ranking.options.operating_classes import operating_classes
from pipeline.ranking.options.ranks import Ranking
from pipeline.ranking.options.timeline import dated_tables
from pipeline.ranking.scenarios import scenario_table
from pipeline.ranking.site_data import UnrankedSite
from pipeline.ranking.verdict.decision_rows import alternatives, cash_flows, costs
from pipeline.ranking.verdict.draws import uncertainty
from pipeline.ranking.verdict.sensitivity import sensitivity
from schemas.arrow_tables import from_rows
from schemas.settings import Settings
from schemas.tables import BEST_OPTIONS, DECISIONS, OPERATION, SITES


def site_tables(result: Answer | UnrankedSite, settings: Settings) -> dict[str, pa.Table]:
    """Returns the site's rows by table name. A table in which it has no row may be missing."""
    zone, economics = settings.timezone_of(result.site_id), settings.economics_of(result.site_id)
    findings = result.findings if isinstance(result, UnrankedSite) else result.data.findings
    tables = {"data_findings": findings.frame(result.site_id, zone)}
    row: dict[str, Any] = {
        "site_id": result.site_id,
        "timezone": zone,
        "origin": "log",
        **settings.site(result.site_id).model_dump(
            include={"name", "latitude", "longitude", "group"}
        ),
        "price_per_mwh": economics.price_per_mwh,
        "currency": economics.currency,
        "finding_count": len(tables["data_findings"]),
    }
    if isinstance(result, UnrankedSite):
        row |= {"status": result.status, "reason": result.reason, "origin": result.origin}
        row["last_reading_utc"] = result.last_reading_ms
        return tables | {"sites": from_rows(SITES, [row])}
    ranking, case, chosen = result.ranking, result.ranking.case, result.recommendation
    row |= result.data.row | {
        "status": "ranked",
        "available_kwh": case.conditions.available_kwh,
        "annual_available_kwh": case.conditions.annual_available_kwh,
    }
    best = row | {
        "annual_electric_kwh": 0.0,
        "recovery_ratio": 0.0,
        "pays": False,
        "pays_probability": 0.0,
    }
    if chosen:
        tables |= {"costs": costs(chosen), "cash_flows": cash_flows(chosen)}
        tables["alternatives"] = alternatives(chosen)
    if result.operation:
        tables["operation"] = from_rows(OPERATION, [result.operation])
    if draws := result.contenders.draws:
        if not case.conditions.is_simulated:
            tables |= dated_tables(case, ranking.shortlist)
        tables["uncertainty"] = uncertainty(case, draws.of(ranking.shortlist))
        tables["sensitivity"] = sensitivity(ranking, draws)
        best |= _first_by_npv(ranking) | {
            "pays_probability": tables["uncertainty"]["pays_probability"][0].as_py()
        }
    tables |= result.contenders.tables() | (result.plant.tables if result.plant else {})
    return tables | {
        "scenarios": scenario_table(result.decision, chosen, settings.scenarios),
        "decisions": from_rows(DECISIONS, [result.decision]),
        "rankings": ranking.frame(),
        "leaders": ranking.leaders(),
        "operating_classes": operating_classes(ranking),
        "sites": from_rows(SITES, [row]),
        "best_options": from_rows(BEST_OPTIONS, [best]),
    }


def _first_by_npv(ranking: Ranking) -> dict[str, Any]:
    """Returns the ranking's part of the site's row in `best_options`."""
    row = ranking.row(int(ranking.order[0])) | {"advice": advice(ranking)}
    for word, among in (("real", "listed"), ("generic", "generic")):
        if (option := ranking.leader("npv", among)) is not None:
            row |= {f"best_{word}_{name}": value for name, value in ranking.row(option).items()}
    return row
