"""What to find out first at a marginal site."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pipeline.economics.investment import cost_basis
from pipeline.physics.sums import Array
from pipeline.ranking.verdict.draws import draw
from pipeline.ranking.verdict.errors import UNKNOWNS, errors_of
from pipeline.ranking.verdict.recommendation import Recommendation, verdict
from pipeline.ranking.verdict.verdict_text import rounded

_HALVINGS = 24
_MOST_PRICE_FACTOR = 10.0


def next_step(
    chosen: Recommendation, row: Mapping[str, Any], lacking: Mapping[str, str]
) -> tuple[str, str]:
    """Returns the unknown to find out first, and a sentence that says so.

    `row` is the site's row in `decisions`. Where only the `lacking` evidence keeps the site from
    paying, that comes first. Works that are left out of the investment come next.
    """
    if "works" in lacking:
        return "works", f"Set cost_index to what a euro is worth in {row['currency']}."
    if "machine" in lacking and not chosen.machine.offer:
        return "machine", "Mend the refused offer, or remove it; `patrank status` has the cause."
    if "machine" in lacking:
        return "machine", f"Convert the offer's price to {row['currency']} in its catalogue."
    if verdict(chosen.own_draws.npv) == "pays":
        unknown = next(iter(lacking))
    elif row["cost_basis"] == "equipment":
        unknown = "works"
    else:
        unknown = _most_decisive(chosen)
    pays = "it would pay" if lacking.keys() - {unknown} else "it pays"
    if unknown == "works":
        return unknown, _works_sentence(chosen, row, pays)
    if unknown == "price":
        return unknown, _price_sentence(chosen, row, pays)
    return unknown, _energy_sentence(chosen, row, unknown)


def _most_decisive(chosen: Recommendation) -> str:
    """Returns the unknown whose error turns the sign of the NPV in the most draws."""
    option = np.array([chosen.option])
    gains = draw(chosen.ranking, option).npv > 0
    unknowns = [name for name in UNKNOWNS if (name, chosen.cost_basis) != ("works", "turnkey")]
    turns = {u: (gains != (draw(chosen.ranking, option, u).npv > 0)).mean() for u in unknowns}
    return max(turns, key=turns.__getitem__)


def _edge(npv_at: Callable[[float], Array], paying: float, losing: float) -> float | None:
    """Returns the value nearest to `losing` at which the verdict is `pays`, if there is one."""
    if verdict(npv_at(paying)) != "pays":
        return None
    for _ in range(_HALVINGS):
        middle = (paying + losing) / 2
        paying, losing = (middle, losing) if verdict(npv_at(middle)) == "pays" else (paying, middle)
    return paying


def _two_digits(value: float, direction: Callable[[float], int]) -> str:
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return rounded(direction(value / unit) * unit, 2)


def _works_sentence(chosen: Recommendation, row: Mapping[str, Any], pays: str) -> str:
    """Names the highest `site_cost` at which the site pays, with the spread of such an estimate."""
    case, draws = chosen.ranking.case, chosen.own_draws
    has_estimate = cost_basis(case.economics) == "site_cost"
    spread = 0.0 if has_estimate else case.settings.uncertainty.site_cost_sd
    error = np.exp(spread * errors_of(case.only(draws.options)).works)

    def npv_at(works: float) -> Array:
        return case.life.npv((draws.equipment.T + works * error).ravel(), draws.income[0])

    ask = "Get an estimate of the works"
    if has_estimate:
        ask = "Get a firm quote for the works, and set site_cost_sd = 0"
    if most := _edge(npv_at, 0.0, 2 * abs(row["affordable_capex"])):
        return f"{ask}: under {_two_digits(most, math.floor)} {row['currency']} {pays}."
    return f"{ask}, although no cost of the works is low enough to make it sure."


def _price_sentence(chosen: Recommendation, row: Mapping[str, Any], pays: str) -> str:
    """Names the lowest flat price, or rise of all prices, at which the site pays.

    At another price, another of the drawn options may be the best. It must then pay too.
    """
    case, draws = chosen.ranking.case, chosen.draws.of(chosen.eligible)
    water = np.repeat(draws.water, draws.income.size // draws.water.size, axis=1)
    revenue = case.life.annuity * (draws.income - water)
    rest = case.life.npv(draws.capex, water)
    mean_revenue, mean_rest = revenue.mean(axis=1), rest.mean(axis=1)
    recommended = int((draws.options == chosen.option).argmax())

    def npv_at(factor: float) -> Array:
        rows = [recommended, int((mean_revenue * factor + mean_rest).argmax())]
        return min(revenue[rows] * factor + rest[rows], key=lambda npv: (npv > 0).mean())

    ask, economics = "Find out what the power is worth", case.economics
    factor = _edge(npv_at, _MOST_PRICE_FACTOR, 0.0)
    is_flat = not (economics.price_file_in_force or economics.price_bands or economics.own_use_kw)
    if factor and is_flat and economics.price_per_mwh:
        least = _two_digits(factor * economics.price_per_mwh, math.ceil)
        return f"{ask}: from {least} {row['currency']} per MWh {pays}."
    if factor and factor > 1:
        return f"{ask}: with all prices {5 * math.ceil(20 * (factor - 1))}% higher {pays}."
    return f"{ask}, and state it under [economics]."


def _energy_sentence(chosen: Recommendation, row: Mapping[str, Any], unknown: str) -> str:
    """Says how to learn the machine, the flow or the head, and what energy breaks even."""
    case = chosen.ranking.case
    assumed = set((row["assumed"] or "").split(", ")) - {""}
    if unknown == "machine" and chosen.machine.offer and chosen.price_scope:
        is_tested = chosen.machine.bep_source == "measured"
        ask = f"Ask the vendor {'to guarantee its curve' if is_tested else 'for a tested curve'}"
    elif unknown == "machine":
        ask = "Ask vendors for a price and a tested curve"
    elif case.conditions.is_simulated:
        ask = "Log the valve's flow and pressures"
    elif unknown == "head":
        ask = "Log both pressures" if assumed - {"flow"} else "Check the two pressure sensors"
    elif "flow" in assumed:
        ask = "Log the flow"
    elif case.conditions.year.is_nearly_whole:
        ask = "Check the flow meter"
    else:
        ask = "Log the flow for longer, ideally for a whole year"
    income = chosen.levelised_income
    share = 1 - row["npv"] / (case.life.annuity * income) if income else 0.0
    if share <= 0:
        return f"{ask}."
    return f"{ask}: it breaks even at {rounded(share * row['annual_electric_kwh'], 2)} kWh a year."
