"""What the command and a site's page call an option, and what they must say beside its name."""

import re
from collections.abc import Mapping
from typing import Any

from pipeline.outputs.plain_words import REGULATION_WORDS, PlantNames
from pipeline.outputs.report.lookups import machine_kinds
from pipeline.storage.warehouse.connection import Connection, records
from schemas.currency import same_currency

Row = Mapping[str, Any]
BY_FORMULA = "costed by formula"
_GENERIC_ID = re.compile(r"\bgeneric_[\d.]+ls_[\d.]+m\b")
_KIND_NOTES = {
    "generic": "A pump that is named by its size is no product, and is still to be quoted.",
    "published": "A test machine is from the literature, and cannot be ordered.",
}


class OptionNames:
    """Names the options of one warehouse. At its own site, an offer replaces a listed machine."""

    def __init__(self, connection: Connection) -> None:
        self._plants, self._kinds = PlantNames(connection), machine_kinds(connection)
        offers = records(connection, "SELECT site_id, pat_id, price_scope FROM offers")
        self._offers = {(row["site_id"], row["pat_id"]): row["price_scope"] for row in offers}
        query = "SELECT site_id, price_scope FROM decisions WHERE built"
        self._built = dict(connection.execute(query).fetchall())
        query = "SELECT pat_id, price_currency FROM machines WHERE price NOT NULL"
        self._priced = dict(connection.execute(query).fetchall())

    def kind(self, option: Row) -> str:
        """Returns `plant`, `offer`, `catalogue`, `published` or `generic`."""
        if option["site_id"] in self._built:
            return "plant"
        if (option["site_id"], option["pat_id"]) in self._offers:
            return "offer"
        return self._kinds.get(option["pat_id"], "generic")

    def machines(self, option: Row) -> str:
        """Returns words such as "a pump of about 14 L/s at 30 m" or "2 × HF 65 in parallel"."""
        return self._plants.machines(option)

    def option(self, option: Row) -> str:
        """Returns the machines and their regulation."""
        return f"{self.machines(option)}, {REGULATION_WORDS[option['regulation']]}"

    def is_by_formula(self, option: Row, currency: str) -> bool:
        """Returns whether the option's machine has no price in the site's currency."""
        if self.kind(option) == "plant":
            return self._built[option["site_id"]] is None
        if self.kind(option) == "offer":
            return self._offers[option["site_id"], option["pat_id"]] is None
        if option["pat_id"] not in self._priced:
            return True
        return not same_currency(self._priced[option["pat_id"]] or currency, currency)

    def tags(self, option: Row, currency: str) -> list[str]:
        """Returns the short marks that go with a machine wherever machines are listed."""
        kind = {"offer": "offer", "published": "test machine"}.get(self.kind(option))
        return list(filter(None, [kind, BY_FORMULA * self.is_by_formula(option, currency)]))

    def tagged(self, option: Row, currency: str, *figures: str) -> str:
        """Returns the option's name, with its tags and any figures in brackets."""
        marks = "; ".join([*self.tags(option, currency), *figures])
        return f"{self.option(option)} ({marks})" if marks else self.option(option)

    def in_text(self, text: str) -> str:
        """Returns a stored text with a plain name in place of each generic machine's id."""
        return _GENERIC_ID.sub(
            lambda match: self.machines({"pat_id": match[0], "arrangement": "single"}), text
        )

    def notes(self, *options: Row) -> list[str]:
        """Returns a sentence for each kind of machine among these that cannot be ordered."""
        kinds = {self.kind(option) for option in options if option["pat_id"]}
        return [note for kind, note in _KIND_NOTES.items() if kind in kinds]
