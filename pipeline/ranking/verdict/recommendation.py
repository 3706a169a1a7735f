"""The option to recommend, and whether it pays."""

from dataclasses import dataclass

import numpy as np

from pipeline.physics.sums import Array
from pipeline.ranking.options.ranks import Ranking
from pipeline.ranking.verdict.draws import Draws, draw
from pipeline.ranking.verdict.screening import finalists
from schemas.constants import NO_BELOW, PAYS_FROM


@dataclass(frozen=True)
class Recommendation:
    option: int
    ranking: Ranking
    """With that option on its shortlist."""
    draws: Draws
    """Of the shortlist, and of the options that came close or cost less."""

    @property
    def own_draws(self) -> Draws:
        return self.draws.of(np.array([self.option]))


def verdict(npv: Array) -> str:
    """`pays`, `marginal` or `no`, by the share of these drawn NPVs that are above zero."""
    chance = (npv > 0).mean()
    return "pays" if chance >= PAYS_FROM else "no" if chance < NO_BELOW else "marginal"


def recommend(ranking: Ranking) -> Recommendation | None:
    """The option of highest expected NPV over the draws; None where none yields anything."""
    yielding = np.flatnonzero(ranking.figures["shaft_kwh"] > 0)
    if not len(yielding):
        return None
    close = finalists(ranking.case, ranking.totals, ranking.figures["npv"], yielding)
    draws = draw(ranking, ranking.shortlist)
    if len(others := np.setdiff1d(close, ranking.shortlist)):
        draws = draws.joined(draw(ranking, others))
    best = draws.options[draws.npv.mean(axis=1).argmax()]
    ranking = ranking.with_shortlisted(np.array([best]))
    return Recommendation(int(best), ranking, draws)
