"""A site's offers side by side, with a generic duty as their yardstick."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from pipeline.ranking.options.lineup import Index
from pipeline.ranking.options.ranks import Ranking
from pipeline.ranking.verdict.draws import Draws, draw, percentiles, uncertainty
from pipeline.ranking.verdict.eligibility import generic_is_yardstick, yielding
from pipeline.ranking.verdict.recommendation import Recommendation, best_among
from schemas.arrow_tables import from_rows
from schemas.tables import OFFERS, YARDSTICKS


@dataclass(frozen=True)
class Contenders:
    """The options that are shown beside the recommended one."""

    ranking: Ranking
    """The site's ranking, with them on its shortlist."""
    draws: Draws | None
    """The draws of the shortlist and more. None if no option yields anything."""
    offers: list[int]
    """Each offer's best option, or its first if it cannot run."""
    yardstick: int | None
    """The best generic option, where that may not be recommended."""
    recommended: int | None
    safer: int | None
    """The best other eligible offer that has a higher P10 of the NPV than the recommended one."""

    def row(self, option: int) -> dict[str, Any]:
        """Returns one option's row of `offers` or `yardsticks`."""
        case, index = self.ranking.case, np.array([option])
        machine = case.lineup.machine(option)
        row = machine.row() | self.ranking.row(option) | {"pays_probability": 0.0}
        if self.draws and option in self.draws.options:
            row |= uncertainty(case, self.draws.of(index)).to_pylist()[0]
        return row | {
            "site_id": case.site_id,
            "price": machine.price,
            "price_currency": machine.price_currency,
            "price_scope": case.price_scopes[option],
            "rated_kw": float(self.ranking.investment(index).rated_kw[0]),
            "currency": case.economics.currency,
            "is_recommended": option == self.recommended,
            "is_safer": option == self.safer,
        }

    def tables(self) -> dict[str, pa.Table]:
        """Returns the site's rows of `offers` and `yardsticks`, if it has any."""
        yardsticks = [] if self.yardstick is None else [self.yardstick]
        pairs = ((OFFERS, self.offers), (YARDSTICKS, yardsticks))
        return {t.name: from_rows(t, map(self.row, options)) for t, options in pairs if options}


def contenders(ranking: Ranking, chosen: Recommendation | None) -> Contenders:
    """Returns the best option of each offer and the yardstick, drawn as the recommended one was."""
    ranking, lineup = chosen.ranking if chosen else ranking, ranking.case.lineup
    draws = chosen.draws if chosen else None
    if draws is None and len(ranking.shortlist):
        draws = draw(ranking, ranking.shortlist)

    def best_of(options: Index) -> int | None:
        nonlocal draws
        if chosen and chosen.option in options:
            return chosen.option
        if draws is None or not len(running := yielding(ranking, options)):
            return None
        best, draws = best_among(running, ranking, draws)
        return best

    offered = [] if ranking.case.plant else lineup.offers
    bests = [best_of(options) for options in offered]
    has_yardstick = generic_is_yardstick(ranking.case)
    yardstick = best_of(np.flatnonzero(lineup.generic)) if has_yardstick else None
    shown = np.array([option for option in (*bests, yardstick) if option is not None], np.int64)
    pairs = zip(bests, offered, strict=True)
    offers = [int(options[0]) if best is None else best for best, options in pairs]
    recommended, safer = (chosen.option, _safer(chosen, offers)) if chosen else (None, None)
    return Contenders(ranking.with_shortlisted(shown), draws, offers, yardstick, recommended, safer)


def _safer(chosen: Recommendation, offers: list[int]) -> int | None:
    rivals = chosen.draws.of(np.intersect1d([*offers, chosen.option], chosen.eligible))
    p10 = percentiles("npv", rivals.npv)["p10_npv"]
    is_safer = p10 > p10[rivals.options == chosen.option]
    if not is_safer.any():
        return None
    return int(rivals.options[is_safer][rivals.npv[is_safer].mean(axis=1).argmax()])
