"""What to know of a site's offers before accepting the recommended one."""

from collections.abc import Iterator, Mapping
from typing import Any

from pipeline.ranking.verdict.contenders import Contenders
from pipeline.ranking.verdict.recommendation import Recommendation
from pipeline.ranking.verdict.verdict_text import chance, rounded
from schemas.errors import listing


def offer_cautions(
    chosen: Recommendation, row: Mapping[str, Any], shown: Contenders
) -> Iterator[str]:
    """Yields the cautions on a row of `decisions` that rests on an offer."""
    if chosen.machine.offer is None:
        return
    if shown.safer is not None:
        other = shown.row(shown.safer)
        yield (
            f"The offer {other['pat_id']} is the safer buy. In a bad case (P10), its NPV is "
            f"{rounded(other['p10_npv'])} {row['currency']}, against {rounded(row['p10_npv'])}. "
            f"The chance that it pays is {chance(other['pays_probability'])}, against "
            f"{chance(row['pays_probability'])}, and its expected NPV is "
            f"{rounded(row['expected_npv'] - other['expected_npv'])} lower."
        )
    if not chosen.machine.price:
        yield "The offer has no price, so the cost equations stand in for it. Ask the vendor."
    if chosen.price_scope and (exclusion := chosen.machine.offer.exclusion):
        yield (
            f"The offer says '{exclusion[:80]}', so its price leaves out a part. The figures do "
            "not count that part; add its cost to the price."
        )
    if chosen.price_scope == "turnkey":
        yield (
            "The turnkey price is taken as firm, and nothing is added to it. Check that it covers "
            "the grid connection, and allow for your own engineering."
        )
    case = chosen.ranking.case
    scopes, lineup = case.price_scopes, case.lineup
    unpriced = [lineup.pat_id[option] for option in shown.offers if not scopes[option]]
    if chosen.price_scope and unpriced:
        yield f"Offers with no price in {row['currency']} do not compete: {listing(unpriced)}."
    if case.refused_offers:
        yield f"Refused offers do not compete: {listing(case.refused_offers)}."
    turnkey = [lineup.pat_id[option] for option in shown.offers if scopes[option] == "turnkey"]
    if turnkey and chosen.cost_basis == "equipment":
        yield (
            "It is costed without the works, which is not a fair comparison with the turnkey price "
            f"of {listing(turnkey)}."
        )
    terms = [lineup.machine(option) for option in shown.offers]
    if vague := [
        machine.pat_id
        for machine in terms
        if (offer := machine.offer)
        and offer.is_turnkey
        and not (offer.arrangement and offer.regulation)
    ]:
        yield (
            f"Turnkey offers that do not give both `arrangement` and `regulation` are ranked as "
            f"the plainest plant that they could be: {listing(vague)}."
        )
