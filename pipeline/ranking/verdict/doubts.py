"""How much the answer depends on doubtful readings."""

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
    """What would change if the doubtful readings were judged the other way."""

    energy_ratio: float
    """The share by which the yearly energy moves, up or down."""
    turns_verdict: bool


def doubt(ranking: Ranking, chosen: Recommendation | None, otherwise: Iterable[Series]) -> Doubt:
    """Returns the effect of all doubts. Moves in the same direction add up.

    `otherwise` has a series for each kind of doubt, with that doubt judged the other way.
    """
    moves = [_energy_move(ranking.case, chosen, series) for series in otherwise]
    up = sum(move for move in moves if move > 0)
    down = max(sum(move for move in moves if move < 0), -1.0)
    turns = False
    if chosen:
        draws = chosen.own_draws
        incomes = (draws.income * (1 + move) for move in (up, down))
        npvs = (present_value(draws.capex, income, ranking.case.economics) for income in incomes)
        turns = any(verdict(npv) != verdict(draws.npv) for npv in npvs)
    return Doubt(float(max(up, -down)), turns)


def _energy_move(case: Case, chosen: Recommendation | None, series: Series) -> float:
    """Returns the share by which the recommended option's energy changes on another series.

    If the valve's available energy changes more, that counts, since another machine could use it.
    """
    if not len(series):
        return -1.0
    conditions = Conditions(series, case.conditions.tariff)
    moves = [_relative(conditions.annual_available_kwh, case.conditions.annual_available_kwh)]
    if chosen:
        only = case.only(np.array([chosen.option]))
        other_kwh = _annual_kwh(replace(only, conditions=conditions))
        moves.append(_relative(other_kwh, _annual_kwh(only)))
    return max(moves, key=abs)


def _annual_kwh(case: Case) -> float:
    return float(case.yearly(case.yields(case.conditions.year_steps)).kwh[0, 0])


def _relative(other: float, now: float) -> float:
    """Returns the relative change from `now` to `other`. Any rise from zero counts as 1."""
    return other / now - 1 if now else float(other > 0)
