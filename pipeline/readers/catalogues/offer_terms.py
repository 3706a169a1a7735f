"""Reads the terms of an offer, which is a catalogue's row for one site."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

from pipeline.physics.machines.machine import Machine, Offer
from schemas.errors import listing, nearest

OFFER_FIELDS = ("site_id", "arrangement", "regulation", "price_scope")


def offer_in(cells: Mapping[str, Any]) -> Offer | None:
    """Returns the offer that a row's cells state, or None if the row names no site."""
    if "site_id" not in cells:
        return None
    is_turnkey = cells.get("price_scope") == "turnkey"
    return Offer(cells["site_id"], cells.get("arrangement"), cells.get("regulation"), is_turnkey)


def unused_offers(machines: Iterable[Machine], site_ids: Collection[str]) -> list[str]:
    """Returns a warning for each site that offers name, but that has no log and no model."""
    names: dict[str, list[str]] = {}
    for machine in machines:
        if machine.offer and not any(map(machine.offer.is_for, site_ids)):
            names.setdefault(machine.offer.site_id, []).append(machine.pat_id)
    return [
        f"{listing(pat_ids, 3)}: offered for '{site_id}', but no site has that name, so no verdict "
        f"rests on it.{nearest(site_id, site_ids)} Correct site_id in the catalogue"
        for site_id, pat_ids in names.items()
    ]
