"""The option to recommend, and whether it pays."""

from dataclasses import dataclass

import numpy as np

from pipeline.economics.investment import cost_basis
from pipeline.physics.machines.machine import Machine
from pipeline.physics.sums import Array
from pipeline.ranking.options.lineup import Index
from pipeline.ranking.options.ranks import Ranking
from pipeline.ranking.verdict.draws import Draws, draw
from pipeline.ranking.verdict.eligibility import eligible_groups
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
    def price_scope(self) -> str | None:
        """Returns what its quote covers, or None if its machine is costed by formula."""
        scope: str | None = self.ranking.case.price_scopes[self.option]
        return scope

    @property
    def cost_basis(self) -> str:
        """Returns what its investment covers, as the column `cost_basis`."""
        case = self.ranking.case
        if case.plant and case.plant.cost:
            return "plant"
        return "turnkey" if self.price_scope == "turnkey" else cost_basis(case.economics)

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
    """Returns the eligible option of highest expected NPV in the draws, or None if none runs."""
    groups = eligible_groups(ranking)
    if not groups:
        return None
    draws, bests = draw(ranking, ranking.shortlist), []
    for group in groups:
        best, draws = best_among(group, ranking, draws)
        bests.append(best)
    best = bests[draws.of(np.array(bests)).npv.mean(axis=1).argmax()]
    eligible = draws.options[np.isin(draws.options, np.concatenate(groups))]
    return Recommendation(best, ranking.with_shortlisted(np.array([best])), draws, eligible)


def best_among(options: Index, ranking: Ranking, draws: Draws) -> tuple[int, Draws]:
    """Returns the option of highest expected NPV, and the draws with all that were needed added.

    Under `prefer_simple`, a simpler option that is as good wins.
    """
    case = ranking.case
    close, cheaper = options_to_draw(case, ranking.totals, ranking.figures["npv"], options)
    if len(others := np.setdiff1d(np.union1d(close, cheaper), draws.options)):
        draws = draws.joined(draw(ranking, others))
    is_among = np.isin(draws.options, options)
    best = draws.options[is_among][draws.npv.mean(axis=1)[is_among].argmax()]
    if case.settings.search.prefer_simple:
        best = _simplest_equal(ranking, draws.of(np.append(best, close)))
    return int(best), draws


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
