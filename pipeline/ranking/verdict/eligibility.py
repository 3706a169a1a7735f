"""Which of a site's options a user can be advised to build."""

import numpy as np

from pipeline.ranking.options.case import Case
from pipeline.ranking.options.lineup import Index
from pipeline.ranking.options.ranks import Ranking


def generic_is_yardstick(case: Case) -> bool:
    """Returns whether the generic duties are ranked only so that the others can be judged."""
    return not case.plant and (bool(case.lineup.offers) or not case.recommends_generic)


def yielding(ranking: Ranking, options: Index) -> Index:
    """Returns those of the options that yield anything."""
    return options[ranking.figures["shaft_kwh"][options] > 0]


def eligible_groups(ranking: Ranking) -> list[Index]:
    """Returns the eligible options: a group for each offer, or else one for all. None is empty.

    An offer that is costed by formula does not compete with one that has a price. Under
    `prefer_simple`, a test machine is eligible only if nothing else yields anything.
    """
    case, lineup = ranking.case, ranking.case.lineup
    if lineup.offers:
        running = [group for offer in lineup.offers if len(group := yielding(ranking, offer))]
        scopes = case.price_scopes
        return [group for group in running if scopes[group[0]]] or running
    options = yielding(ranking, np.flatnonzero(~(lineup.generic & generic_is_yardstick(case))))
    others = options[~lineup.published[options]]
    options = others if case.settings.search.prefer_simple and len(others) else options
    return [options] if len(options) else []
