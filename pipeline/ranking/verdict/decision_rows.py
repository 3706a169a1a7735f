"""A site's rows in `decisions`, `costs`, `cash_flows` and `alternatives`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from pipeline.economics.built_plants import built_plant_capex, built_plant_percentile
from pipeline.economics.investment import cost_basis
from pipeline.ranking.options.ranks import Ranking
from pipeline.ranking.pareto import pareto_set
from pipeline.ranking.simulated_sites import never_throttles
from pipeline.ranking.verdict import verdict_text
from pipeline.ranking.verdict.cautions import cautions
from pipeline.ranking.verdict.contenders import Contenders
from pipeline.ranking.verdict.doubts import Doubt
from pipeline.ranking.verdict.draws import Draws, drawn_years, percentiles, uncertainty
from pipeline.ranking.verdict.evidence import lacking_evidence
from pipeline.ranking.verdict.next_steps import next_step
from pipeline.ranking.verdict.recommendation import Recommendation, verdict
from schemas.arrow_tables import from_columns
from schemas.tables import ALTERNATIVES, CASH_FLOWS, COSTS


def decision_row(
    shown: Contenders,
    chosen: Recommendation | None,
    doubt: Doubt,
    site_row: Mapping[str, Any],
    urgent_cautions: Sequence[str] = (),
) -> dict[str, Any]:
    """Returns the site's row in `decisions`. `site_row` is the data's part of that in `sites`.

    The `urgent_cautions`, on a built plant and on safe operation, come before all the others.
    """
    case = shown.ranking.case
    economics = case.economics
    row: dict[str, Any] = {
        "site_id": case.site_id,
        "origin": "model" if case.conditions.is_simulated else "log",
        "next_step": None,
        "is_offer": False,
        "built": case.plant is not None,
        "started": case.plant and case.plant.started,
        "cautions": "\n".join(urgent_cautions) or None,
        "trust": site_row["trust"],
        "assumed": site_row.get("assumed"),
        "currency": economics.currency,
        "cost_basis": chosen.cost_basis if chosen else cost_basis(economics),
        "lifetime_years": economics.lifetime_years,
        "year_covered_ratio": case.conditions.year.covered,
        "price_filled_ratio": case.conditions.price_filled,
        "doubtful_energy_ratio": doubt.energy_ratio,
        "doubt_turns_verdict": doubt.turns_verdict,
    }
    if chosen is None:
        nothing = ("annual_electric_kwh", "p10_annual_electric_kwh", "p90_annual_electric_kwh")
        row |= dict.fromkeys((*nothing, "pays_probability", "affordable_capex", "upside_npv"), 0.0)
        lacks = [clause for name, clause in lacking_evidence(case).items() if name == "flow"]
        row |= {"provisional": bool(lacks), "lacking": verdict_text.lacking(lacks)}
        return row | {"verdict": "no", "summary": _why_nothing_runs(shown)}
    draws = chosen.own_draws
    rated_kw = chosen.rated_kw
    row |= chosen.ranking.row(chosen.option) | uncertainty(case, draws).to_pylist()[0]
    built = float(built_plant_capex(rated_kw, economics))
    for percent in (10, 90):
        row[f"p{percent}_built_plant_capex"] = built_plant_percentile(rated_kw, economics, percent)
    lacking = lacking_evidence(case, chosen)
    row |= {
        "verdict": verdict(draws.npv, bool(lacking)),
        "provisional": bool(lacking),
        "upside_npv": float(np.maximum(draws.npv, 0).mean()),
        "rated_kw": rated_kw,
        "price_scope": chosen.price_scope,
        "is_offer": chosen.machine.offer is not None and chosen.cost_basis != "plant",
        "granted_capex": min(economics.grant, row["capex"]),
        "affordable_capex": case.life.affordable_capex(chosen.levelised_income),
        "built_plant_capex": built,
        "mean_price_per_mwh": 1000 * row["annual_revenue"] / row["annual_electric_kwh"],
        "lacking": verdict_text.lacking(lacking.values()),
    }
    if row["verdict"] == "marginal" and not case.plant:
        row["next_step"], row["next_step_text"] = next_step(chosen, row, lacking)
    row["cautions"] = "\n".join([*urgent_cautions, *cautions(chosen, row, doubt, shown)]) or None
    return row | {"summary": verdict_text.summary(row)}


def _why_nothing_runs(shown: Contenders) -> str:
    case = shown.ranking.case
    if case.conditions.is_simulated and never_throttles(case.conditions.series):
        return verdict_text.ALWAYS_OPEN
    if case.plant:
        return verdict_text.PLANT_CANNOT_RUN
    if shown.offers and case.conditions.available_kwh:
        return verdict_text.NO_OFFER_RUNS
    return verdict_text.NOTHING_RUNS if shown.yardstick is None else verdict_text.NO_LISTED_RUNS


def costs(chosen: Recommendation) -> pa.Table:
    """Returns the items of the recommended option's investment, which add up to its `capex`."""
    investment = chosen.ranking.investment(np.array([chosen.option]))
    all_items = investment.items | {"site_works": investment.works}
    items = {name: cost[0] for name, cost in all_items.items() if cost[0]}
    if chosen.cost_basis == "plant":
        items["plant"] = items.pop("turnkey")
    keys = chosen.ranking.case.keys(np.full(len(items), chosen.option))
    return from_columns(COSTS, keys | {"item": list(items), "cost": list(items.values())})


def cash_flows(chosen: Recommendation) -> pa.Table:
    """Returns the recommended option's cash flow in each year, with the range of its energy."""
    case, draws = chosen.ranking.case, chosen.own_draws
    life, gains = case.life, chosen.ranking.gains_by_year(draws.options)
    flows = life.cash_flows(chosen.ranking.figures["capex"][draws.options], gains)
    columns = {name: values[0] for name, values in flows._asdict().items()}
    # Between the drawn years, the range widens with the root of the time, as the drift does.
    central, years = np.broadcast_to(gains.kwh[0], life.years.shape), drawn_years(case)
    for name, drawn in percentiles("electric_kwh", draws.kwh[0].T).items():
        offsets = np.interp(np.sqrt(life.years), np.sqrt(years), drawn - central[years - 1])
        kwh = np.clip(central + offsets, 0, np.maximum(drawn.max(), central))
        columns[name] = np.append(0.0, kwh * life.changes.kwh)
    count = len(life.years) + 1
    labels = {"year": np.arange(count), "currency": [case.economics.currency] * count}
    return from_columns(CASH_FLOWS, case.keys(np.full(count, chosen.option)) | labels | columns)


def alternatives(chosen: Recommendation) -> pa.Table:
    """Returns the options whose expected NPV is positive and beats all cheaper ones.

    None of them is ahead of the recommended option, so a programme with enough money builds that.
    A built site has none.
    None lacks evidence that the recommended option has, so a firm verdict holds for them all.
    """
    ranking = chosen.ranking
    expected = chosen.draws.of(chosen.eligible).npv.mean(axis=1)
    is_behind = expected <= expected[chosen.eligible == chosen.option]
    lacking = lacking_evidence(ranking.case, chosen).keys()
    is_kept = is_behind & (expected > 0) & (ranking.case.plant is None)
    is_kept[is_kept] = [
        lacking_evidence(ranking.case, replace(chosen, option=option)).keys() <= lacking
        for option in chosen.eligible[is_kept].tolist()
    ]
    drawn = chosen.eligible[is_kept]
    options = drawn[pareto_set(ranking.figures["capex"][drawn], expected[is_kept])]
    return alternative_rows(ranking, chosen.draws.of(options))


def alternative_rows(ranking: Ranking, draws: Draws) -> pa.Table:
    """Returns the drawn options as rows of `alternatives`."""
    options = draws.options
    investment = ranking.investment(options)
    columns = {name: column[options] for name, column in ranking.figures.items()} | {
        "currency": [ranking.case.economics.currency] * len(options),
        "expected_npv": draws.npv.mean(axis=1),
        "pays_probability": (draws.npv > 0).mean(axis=1),
        "rated_kw": investment.rated_kw,
        "site_kw": np.full(len(options), ranking.case.site_kw),
        "equipment_capex": investment.equipment,
        "offered_capex": investment.offered,
        "price_scope": ranking.case.price_scopes[options].tolist(),
        **percentiles("annual_income", draws.income_as_priced),
    }
    return from_columns(ALTERNATIVES, ranking.case.keys(options) | columns)
