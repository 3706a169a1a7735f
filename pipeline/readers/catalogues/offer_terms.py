"""Reads the terms of an offer, which is a catalogue's row for one site."""

import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace

from pipeline.physics.machines.machine import Machine, Mode, Offer
from pipeline.readers.catalogues import offer_words
from pipeline.readers.catalogues.catalogue_rows import Entry
from schemas.arrangements import machine_count
from schemas.constants import MAX_MACHINES_PER_SITE
from schemas.errors import listing, nearest

_ARRANGEMENTS = f"single, parallel_2 or series_2 (with up to {MAX_MACHINES_PER_SITE} machines)"
_SCOPES = (
    "Under price_scope, write turnkey if the price is the whole project's. Otherwise give the "
    "price of one machine with its generator, and write machine"
)


def offer_in(entry: Entry) -> Offer | None:
    """Returns the offer that a row states, or None if the row names no site.

    Raises ValueError, with the cause and the cure, if its terms are unclear or contradict.
    """
    terms = entry.terms
    if "site_id" not in terms:
        if _is_turnkey(entry, 1):
            raise ValueError(
                "its price is turnkey, which holds for one site only, but it names no site. Write "
                "the site's name under site_id"
            )
        if stated := [name for name in ("arrangement", "regulation", "quantity") if name in terms]:
            raise ValueError(
                f"it gives {' and '.join(stated)}, as only an offer does, but it names no site. "
                "Write the site's name under site_id"
            )
        return None
    arrangement = _arrangement(terms.get("arrangement"), terms.get("quantity"))
    is_turnkey = _is_turnkey(entry, machine_count(arrangement or "single"))
    regulation = _regulation(terms.get("regulation"))
    exclusions = (t for t in _price_texts(entry) if offer_words.leaves_out_a_part(t, is_turnkey))
    return Offer(terms["site_id"], arrangement, regulation, is_turnkey, next(exclusions, None))


def _price_texts(entry: Entry) -> list[str]:
    """Returns the texts that may say what a row's price covers; none if it has no price."""
    has_price = re.search(r"\d", entry.price_cell)
    return [entry.price_header, entry.price_cell, *entry.remarks] if has_price else []


def _arrangement(cell: str | None, quantity: str | None) -> str | None:
    count = offer_words.count_in(quantity) if quantity else None
    if quantity and not count:
        raise ValueError(f"its quantity '{quantity[:40]}' is unclear. Write the number of machines")
    if cell is None:
        if count and count > 1:
            raise ValueError(
                f"its quantity is {count}, but it does not say how the machines are connected. "
                f"Under arrangement, write parallel_{count} or series_{count}"
            )
        return "single" if count else None
    arrangement = offer_words.arrangement_in(cell, count)
    if arrangement is None:
        raise ValueError(
            f"its arrangement '{cell[:40]}' does not say how many machines run, and how they are "
            f"connected. Write {_ARRANGEMENTS}, or leave it empty to have the best one found"
        )
    if count and count != machine_count(arrangement):
        raise ValueError(
            f"its quantity is {count}, but its arrangement is {arrangement}. Correct one, and do "
            "not count a spare machine"
        )
    return arrangement


def _regulation(cell: str | None) -> str | None:
    regulation = offer_words.regulation_in(cell) if cell else None
    if cell and regulation is None:
        raise ValueError(
            f"its regulation '{cell[:40]}' is unclear. Write hydraulic (fixed speed with a "
            "bypass), hybrid (variable speed with a bypass), speed_throttle (variable speed with "
            "a throttle valve) or electrical (variable speed with neither), or leave it empty to "
            "have the best one found"
        )
    return regulation


def _is_turnkey(entry: Entry, count: int) -> bool:
    """Returns whether the price is the whole project's.

    Only `price_scope` and the price's header decide that. Other signs of it raise ValueError.
    In a plain price list, whose notes describe the pumps, only the word turnkey is such a sign.
    """
    cell, header = entry.terms.get("price_scope"), entry.price_header
    if not (texts := _price_texts(entry)):
        return False
    scope = offer_words.scope_in(cell) if cell else None
    if cell and scope is None:
        raise ValueError(f"its price_scope '{cell[:40]}' is unclear. {_SCOPES}")
    if offer_words.says_turnkey(header):
        if scope == "machine":
            raise ValueError(
                f"its price stands under '{header}', but its price_scope is '{cell}'. Correct one"
            )
        return True
    if scope is None:
        for text in texts:
            is_total = count > 1 and offer_words.says_total(text)
            is_more = entry.has_site_column and offer_words.suggests_more_than_a_machine(text)
            if is_total or is_more or offer_words.says_turnkey(text):
                raise ValueError(
                    f"'{text[:80]}' suggests that its price is for more than one machine with its "
                    f"generator. {_SCOPES}"
                )
    return scope == "turnkey"


def without_half_bep(modes: dict[str, Mode]) -> tuple[dict[str, Mode], list[str]]:
    """Drops a BEP that lacks its flow or head if the other mode has both, and returns a warning.

    The enquiry asks for only one of the two BEPs, so a vendor may leave any part of the other open.
    """
    for name, other in (("pump", "turbine"), ("turbine", "pump")):
        mode, whole = modes[name], modes[other]
        is_half = (mode.flow_l_s is None) != (mode.head_m is None)
        if is_half and (whole.points or (whole.flow_l_s and whole.head_m)):
            lacking = "flow" if mode.flow_l_s is None else "head"
            warning = f"its BEP as a {name} has no {lacking}, so it is not used; ask the vendor"
            kept = replace(mode, flow_l_s=None, head_m=None, power_kw=None, efficiency=None)
            return modes | {name: kept if mode.points or name == "pump" else Mode()}, [warning]
    return modes, []


def term_warnings(entry: Entry, offer: Offer | None) -> Iterator[str]:
    """Yields warnings about terms that a row may have left out by mistake."""
    if offer:
        mentions_several = any(map(offer_words.mentions_arrangement, entry.remarks))
        if mentions_several and "arrangement" not in entry.terms:
            yield "its notes speak of several machines, but arrangement is empty; fill that in"
        if offer.exclusion:
            yield (
                f"'{offer.exclusion[:80]}' says that its price leaves out a part, which no figure "
                "counts; add the cost of that to the price, and remove those words"
            )
    elif entry.has_site_column:
        yield (
            "site_id is empty, so it is not an offer: it is ranked at every site, and does not "
            "compete where there are offers. If it is an offer, fill in site_id"
        )
    elif "price_scope" not in entry.terms and any(
        map(offer_words.suggests_more_than_a_machine, _price_texts(entry))
    ):
        yield (
            "its price is taken for one machine with its generator, but its notes or header may "
            "mean more. If that is right, write machine under price_scope. If the price is a "
            "whole project's, write turnkey there, and the site's name under site_id"
        )


def unused_offers(machines: Iterable[Machine], site_ids: Collection[str]) -> list[str]:
    """Returns a warning for each site that offers name, but that has no log and no model."""
    names: dict[str, list[str]] = {}
    for machine in machines:
        if machine.offer and not any(map(machine.offer.is_for, site_ids)):
            names.setdefault(machine.offer.site_id, []).append(machine.pat_id)
    return [
        f"{listing(pat_ids, 3)}: offered for '{site_id}', but no site has that id, so no verdict "
        f"rests on it.{nearest(site_id, site_ids)} Correct site_id in the catalogue"
        for site_id, pat_ids in names.items()
    ]
