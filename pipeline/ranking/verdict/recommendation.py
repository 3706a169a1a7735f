"""The option to recommend, and whether it pays."""

from dataclasses import dataclass

import numpy as np

from pipeline.physics.machines.machine import Machine
from pipeline.physics.sums import Array
from pipeline.ranking.options.ranks import Ranking
from pipeline.ranking.verdict.draws import Draws, draw
from pipeline.ranking.verdict.screening import options_to_draw
from schemas.constants import NO_BELOW, PAYS_FROM


@dataclass(frozen=True)
class Recommendation:
    """The option of highest expected NPV, with the ranking and the draws behind it."""

    option: int
    ranking: Ranking
    """The site's ranking, with that option on its shortlist."""
    draws: Draws
    """The draws of the shortlist, and of the options that came close or cost less."""

    @property
    def machine(self) -> Machine:
        """Returns the machine of the recommended option."""
        return self.ranking.case.lineup.machine(self.option)

    @property
    def own_draws(self) -> Draws:
        """Returns the draws of the recommended option alone."""
        return self.draws.of(np.array([self.option]))


def verdict(npv: Array) -> str:
    """Returns `pays`, `marginal` or `no`, by the share of the drawn NPVs that are above zero."""
    chance = (npv > 0).mean()
    return "pays" if chance >= PAYS_FROM else "no" if chance < NO_BELOW else "marginal"


def recommend(ranking: Ranking) -> Recommendation | None:
    """Returns the option of highest expected NPV in the draws, or None if none yields anything."""
    yielding = np.flatnonzero(ranking.figures["shaft_kwh"] > 0)
    if not len(yielding):
        return None
    candidates = options_to_draw(ranking.case, ranking.totals, ranking.figures["npv"], yielding)
    draws = draw(ranking, ranking.shortlist)
    if len(others := np.setdiff1d(candidates, ranking.shortlist)):
        draws = draws.joined(draw(ranking, others))
    best = draws.options[draws.npv.mean(axis=1).argmax()]
    return Recommendation(int(best), ranking.with_shortlisted(np.array([best])), draws)
