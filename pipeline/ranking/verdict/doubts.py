"""How much the answer depends on doubtful readings."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pipeline.quality.series import Series
from pipeline.ranking.options.case import Case
from pipeline.ranking.options.conditions import Conditions
from pipeline.ranking.verdict.evidence import lacking_evidence
from pipeline.ranking.verdict.recommendation import Recommendation, verdict

NOTABLE_MOVE = 0.02
"""Where no energy moves by this share, the recommended option is taken to stay."""


@dataclass(frozen=True)
class Doubt:
    """What would change if the doubtful readings were judged the other way."""

    energy_ratio: float
    """The share by which the yearly energy moves, up or down."""
    turns_verdict: bool


def doubt(
    case: Case,
    chosen: Recommendation | None,
    otherwise: Sequence[Series],
    recommend_on: Callable[[Conditions], Recommendation | None],
) -> Doubt:
    """Returns the effect of all doubts. Moves in the same direction add up.

    `otherwise` has a series for each kind of doubt, with that doubt judged the other way. Where
    that matters, the site is decided again on it, since another machine may then be the best.
    """
    if not otherwise:
        return Doubt(0.0, False)
    moves, verdicts, ranked_moves = [], {_verdict(chosen)}, []
    for series in otherwise:
        if not len(series):
            moves.append(-1.0)
            continue
        conditions = Conditions(series, case.conditions.tariff)
        available = _relative(conditions.annual_available_kwh, case.conditions.annual_available_kwh)
        move = _relative(_annual_kwh(chosen, conditions), _annual_kwh(chosen))
        if max(abs(available), abs(move)) >= NOTABLE_MOVE:
            other = recommend_on(conditions)
            move = _relative(_annual_kwh(other), _annual_kwh(chosen))
            verdicts.add(_verdict(other))
            ranked_moves.append(move)
        else:
            verdicts.add(_verdict(chosen, move, conditions))
        moves.append(move)
    up = sum(move for move in moves if move > 0)
    down = max(sum(move for move in moves if move < 0), -1.0)
    verdicts |= {_verdict(chosen, move) for move in (up, down) if move not in ranked_moves}
    return Doubt(float(max(up, -down)), len(verdicts) > 1)


def _verdict(
    chosen: Recommendation | None, move: float = 0.0, conditions: Conditions | None = None
) -> str:
    """Returns the verdict with the income changed by the share `move`, on this log or another."""
    if chosen is None:
        return "no"
    case, draws = chosen.ranking.case, chosen.own_draws
    case = replace(case, conditions=conditions or case.conditions)
    npv = case.life.npv(draws.capex, draws.income * (1 + move))
    return verdict(npv, bool(lacking_evidence(case, chosen)))


def _annual_kwh(chosen: Recommendation | None, conditions: Conditions | None = None) -> float:
    """Returns a recommended option's yearly energy, on its own conditions or on these."""
    if chosen is None:
        return 0.0
    case = chosen.ranking.case.only(np.array([chosen.option]))
    case = replace(case, conditions=conditions or case.conditions)
    return float(case.yearly(case.yields(case.conditions.year_steps)).kwh[0, 0])


def _relative(other: float, now: float) -> float:
    """Returns the relative change from `now` to `other`. Any rise from zero counts as 1."""
    return other / now - 1 if now else float(other > 0)
