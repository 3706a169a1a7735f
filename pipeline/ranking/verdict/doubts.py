"""What the doubtful readings are worth."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from pipeline.economics.appraisal import present_value
from pipeline.quality.series import Series
from pipeline.ranking.options.case import Case
from pipeline.ranking.options.conditions import Conditions
from pipeline.ranking.options.ranks import Ranking
from pipeline.ranking.verdict.recommendation import Recommendation, verdict


@dataclass(frozen=True)
class Doubt:
    energy_ratio: float
    """How far the yearly energy moves, up or down, if the doubts are judged the other way."""
    turns_verdict: bool


def doubt(ranking: Ranking, chosen: Recommendation | None, otherwise: Iterable[Series]) -> Doubt:
    """From what each kind of doubt would leave, if anything. Moves in one direction add up.

    The energy is the recommended option's. Where the valve's own moves further, that is taken
    instead, since another machine could follow it.
    """
    case, moves = ranking.case, [0.0]
    for series in otherwise:
        if not len(series):
            moves.append(-1.0)
            continue
        offer = Conditions(series, case.conditions.tariff)
        own = [_move(offer.annual_available_kwh, case.conditions.annual_available_kwh)]
        if chosen:
            only = case.only(np.array([chosen.option]))
            own.append(_move(_annual_kwh(replace(only, conditions=offer)), _annual_kwh(only)))
        moves.append(max(own, key=abs))
    up, down = sum(m for m in moves if m > 0), max(sum(m for m in moves if m < 0), -1.0)
    turns = False
    if chosen and (up or down):
        draws = chosen.own_draws
        npvs = (
            present_value(draws.capex, draws.income * (1 + m), case.economics) for m in (up, down)
        )
        turns = any(verdict(npv) != verdict(draws.npv) for npv in npvs)
    return Doubt(float(max(up, -down)), turns)


def _annual_kwh(case: Case) -> float:
    return float(case.yearly(case.yields(case.conditions.year_steps)).kwh[0, 0])


def _move(other: float, now: float) -> float:
    """As a share of the energy as judged; from nothing to anything counts as all of it."""
    return other / now - 1 if now else float(other > 0)
