"""A site's rows in `decisions`, `costs` and `alternatives`."""

from statistics import NormalDist
from typing import Any

import numpy as np
import pyarrow as pa

from pipeline.economics.appraisal import affordable_capex
from pipeline.economics.built_plants import FITS, built_plant_capex
from pipeline.economics.investment import cost_basis
from pipeline.ranking.options.case import Case
from pipeline.ranking.options.ranks import pareto_set
from pipeline.ranking.simulated_sites import never_throttles
from pipeline.ranking.verdict import verdict_text
from pipeline.ranking.verdict.cautions import cautions
from pipeline.ranking.verdict.doubts import Doubt
from pipeline.ranking.verdict.draws import percentiles, uncertainty
from pipeline.ranking.verdict.recommendation import Recommendation, verdict
from schemas.arrow_tables import from_columns
from schemas.tables import ALTERNATIVES, COSTS


def decision_row(case: Case, chosen: Recommendation | None, doubt: Doubt) -> dict[str, Any]:
    """Returns the site's row in `decisions`, without `trust`."""
    economics = case.economics
    row: dict[str, Any] = {
        "site_id": case.site_id,
        "origin": "model" if case.conditions.is_simulated else "log",
        "currency": economics.currency,
        "cost_basis": cost_basis(economics),
        "lifetime_years": economics.lifetime_years,
        "year_covered_ratio": case.conditions.year.covered,
        "price_filled_ratio": case.conditions.price_filled,
        "doubtful_energy_ratio": doubt.energy_ratio,
        "doubt_turns_verdict": doubt.turns_verdict,
    }
    if chosen is None:
        nothing = ("annual_electric_kwh", "p10_annual_electric_kwh", "p90_annual_electric_kwh")
        row |= dict.fromkeys((*nothing, "pays_probability", "affordable_capex", "upside_npv"), 0.0)
        is_open = case.conditions.is_simulated and never_throttles(case.conditions.series)
        summary = verdict_text.ALWAYS_OPEN if is_open else verdict_text.NOTHING_RUNS
        return row | {"verdict": "no", "summary": summary}
    draws = chosen.own_draws
    rated_kw = float(chosen.ranking.investment(draws.options).rated_kw[0])
    row |= chosen.ranking.row(chosen.option) | uncertainty(case, draws).to_pylist()[0]
    built = float(built_plant_capex(rated_kw, economics))
    spread = NormalDist(sigma=FITS[economics.cost_region].log_sd)
    row |= {f"p{p}_built_plant_capex": built * np.exp(spread.inv_cdf(p / 100)) for p in (10, 90)}
    income = row["annual_revenue"] + row["annual_water_savings"]
    row |= {
        "verdict": verdict(draws.npv),
        "upside_npv": float(np.maximum(draws.npv, 0).mean()),
        "rated_kw": rated_kw,
        "granted_capex": min(economics.grant, row["capex"]),
        "affordable_capex": affordable_capex(income, economics),
        "built_plant_capex": built,
        "cautions": "\n".join(cautions(chosen, rated_kw, doubt)) or None,
    }
    return row | {"summary": verdict_text.summary(row)}


def costs(chosen: Recommendation) -> pa.Table:
    """Returns the items of the recommended option's investment, which add up to its `capex`."""
    investment = chosen.ranking.investment(np.array([chosen.option]))
    all_items = investment.items | {"site_works": investment.works}
    items = {name: cost[0] for name, cost in all_items.items() if cost[0]}
    keys = chosen.ranking.case.keys(np.full(len(items), chosen.option))
    return from_columns(COSTS, keys | {"item": list(items), "cost": list(items.values())})


def alternatives(chosen: Recommendation) -> pa.Table:
    """Returns the drawn options whose expected NPV is positive and beats all cheaper ones."""
    ranking = chosen.ranking
    drawn = chosen.draws.options
    options = drawn[pareto_set(ranking.figures["capex"][drawn], chosen.draws.npv.mean(axis=1))]
    draws = chosen.draws.of(options)
    investment = ranking.investment(options)
    columns = {name: column[options] for name, column in ranking.figures.items()} | {
        "currency": [ranking.case.economics.currency] * len(options),
        "expected_npv": draws.npv.mean(axis=1),
        "pays_probability": (draws.npv > 0).mean(axis=1),
        "rated_kw": investment.rated_kw,
        "equipment_capex": investment.equipment,
        **percentiles("annual_income", draws.income_as_priced),
    }
    return from_columns(ALTERNATIVES, ranking.case.keys(options) | columns)
