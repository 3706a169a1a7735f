"""The option to recommend, and whether it pays."""

from dataclasses import dataclass

import numpy as np

from pipeline.physics.machines.machine import Machine
from pipeline.physics.sums import Array
from pipeline.ranking.options.lineup import Index
from pipeline.ranking.options.ranks import Ranking
from pipeline.ranking.verdict.draws import Draws, draw
from pipeline.ranking.verdict.screening import options_to_draw
from schemas.constants import NO_BELOW, PAYS_FROM

EQUAL_WITHIN = 0.01
"""The most expected NPV that a simpler option may give up, as a share of the discounted income."""


@dataclass(frozen=True)
class Recommendation:
    """The recommended option, with the ranking and the draws behind it."""

    option: int
    ranking: Ranking
    """The site's ranking, with that option on its shortlist."""
    draws: Draws
    """The draws of the shortlist, and of the options that came close or cost less."""
    eligible: Index
    """The drawn options that a user can be advised to build."""

    @property
    def machine(self) -> Machine:
        """Returns the machine of the recommended option."""
        return self.ranking.case.lineup.machine(self.option)

    @property
    def rated_kw(self) -> float:
        """Returns the highest electric power of the recommended option."""
        return float(self.ranking.investment(np.array([self.option])).rated_kw[0])

    @property
    def levelised_income(self) -> float:
        """Returns the constant yearly income that is worth as much as the option's own."""
        gains = self.ranking.gains_by_year(np.array([self.option]))
        return float(self.ranking.case.life.levelised(gains).income[0])

    @property
    def own_draws(self) -> Draws:
        """Returns the draws of the recommended option alone."""
        return self.draws.of(np.array([self.option]))


def verdict(npv: Array, is_provisional: bool = False) -> str:
    """Returns `pays`, `marginal` or `no`, by the share of the drawn NPVs that are above zero."""
    chance = (npv > 0).mean()
    if chance < NO_BELOW:
        return "no"
    return "pays" if chance >= PAYS_FROM and not is_provisional else "marginal"


def recommend(ranking: Ranking) -> Recommendation | None:
    """Returns the option of highest expected NPV in the draws, or None if none yields anything.

    Under `prefer_simple`, a simpler option that is as good wins, and a test machine is chosen only
    if nothing else yields anything.
    """
    case = ranking.case
    prefers_simple = case.settings.search.prefer_simple
    is_eligible = ranking.figures["shaft_kwh"] > 0
    if not is_eligible.any():
        return None
    if prefers_simple and (is_eligible & ~case.lineup.published).any():
        is_eligible &= ~case.lineup.published
    among = np.flatnonzero(is_eligible)
    close, cheaper = options_to_draw(case, ranking.totals, ranking.figures["npv"], among)
    draws = draw(ranking, ranking.shortlist)
    if len(others := np.setdiff1d(np.union1d(close, cheaper), ranking.shortlist)):
        draws = draws.joined(draw(ranking, others))
    eligible = draws.options[is_eligible[draws.options]]
    best = eligible[draws.npv.mean(axis=1)[is_eligible[draws.options]].argmax()]
    if prefers_simple:
        best = _simplest_equal(ranking, draws.of(np.append(best, close)))
    return Recommendation(int(best), ranking.with_shortlisted(np.array([best])), draws, eligible)


def _simplest_equal(ranking: Ranking, draws: Draws) -> np.int64:
    """Returns the simplest option that the draws cannot tell from the first, which is the best.

    They tell it apart if the first wins as surely as a site must pay, or by over `EQUAL_WITHIN`.
    """
    leads = draws.npv[0] - draws.npv
    most_lead = EQUAL_WITHIN * ranking.case.life.annuity * draws.income[0].mean()
    is_equal = ((leads > 0).mean(axis=1) < PAYS_FROM) & (leads.mean(axis=1) <= most_lead)
    options = draws.options[is_equal]
    complexity = ranking.case.lineup.take(options).complexity
    return np.int64(options[np.lexsort((leads.mean(axis=1)[is_equal], complexity))[0]])
