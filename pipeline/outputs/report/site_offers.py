"""A site's offers and its yardstick, in the words that the command and the site's page share."""

from typing import NamedTuple

from pipeline.outputs.plain_words import REGULATION_WORDS
from pipeline.outputs.report.lookups import Row
from pipeline.outputs.report.option_names import BY_FORMULA, OptionNames
from pipeline.ranking.verdict.verdict_text import rounded
from pipeline.storage.warehouse.connection import Connection, records
from schemas.model_settings import Economics

_COVERS = {"machine": "for each machine with its generator", "turnkey": "for the whole project"}


class Contender(NamedTuple):
    """An offer or the yardstick, as one entry of the comparison."""

    row: Row
    """Its row of `offers` or `yardsticks`."""
    name: str
    mark: str | None
    """`recommended`, `safer buy`, `cannot run` or `yardstick`."""
    plant: str
    """Its arrangement and its regulation."""
    price: str
    """Its price and what that covers, or why it has none that can be used."""
    remark: str | None = None

    @property
    def runs(self) -> bool:
        """Returns whether it yields anything. If not, it has no figures to show."""
        return self.row["expected_npv"] is not None

    @property
    def curve(self) -> str:
        """Returns whether its figures as a turbine are `tested` or `predicted`."""
        return "tested" if self.row["bep_source"] == "measured" else "predicted"


def contenders(connection: Connection, site_id: str, names: OptionNames) -> list[Contender]:
    """Returns the recommended offer, the other offers by falling worth, and then the yardstick."""
    (site,) = records(connection, "FROM sites WHERE site_id = ?", site_id)
    query = """FROM offers WHERE site_id = ? ORDER BY is_recommended DESC, expected_npv IS NULL,
        price_scope IS NULL, expected_npv DESC, pat_id"""
    entries = [_offer(row, site) for row in records(connection, query, site_id)]
    for row in records(connection, "FROM yardsticks WHERE site_id = ?", site_id):
        plant, price = REGULATION_WORDS[row["regulation"]], f"still to be quoted, so {BY_FORMULA}"
        entries.append(Contender(row, names.machines(row), "yardstick", plant, price))
    return entries


def _offer(offer: Row, site: Row) -> Contender:
    kind, _, count = offer["arrangement"].partition("_")
    machines = f"{count} machines in {kind}" if count else "one machine"
    maker = offer["maker"]
    is_named = not maker or maker.casefold() in offer["pat_id"].casefold()
    name = offer["pat_id"] if is_named else f"{offer['pat_id']} ({maker})"
    plant = f"{machines}, {REGULATION_WORDS[offer['regulation']]}"
    mark = "recommended" if offer["is_recommended"] else "safer buy" if offer["is_safer"] else None
    entry = Contender(offer, name, mark, plant, _price(offer))
    if entry.runs:
        return entry
    return entry._replace(
        mark="cannot run",
        remark=f"It yields nothing here. Each machine is best at "
        f"{rounded(offer['turbine_flow_l_s'])} L/s and {rounded(offer['turbine_head_m'])} m, and "
        f"the valve's means are {rounded(site['mean_flow_l_s'])} L/s and "
        f"{rounded(site['mean_head_drop_m'])} m.",
    )


def _price(offer: Row) -> str:
    if not offer["price"]:
        return f"no price, so {BY_FORMULA}"
    price = f"{offer['price']:,.0f} {offer['price_currency'] or offer['currency']}"
    if offer["price_scope"] is None:
        return f"{price} is not in {offer['currency']}, so {BY_FORMULA}"
    return f"{price} {_COVERS[offer['price_scope']]}"


def has_offers(entries: list[Contender]) -> bool:
    """Returns whether there is more than a yardstick."""
    return any(entry.mark != "yardstick" for entry in entries)


def comparison_notes(entries: list[Contender], economics: Economics) -> list[str]:
    """Returns the sentences that explain the comparison's columns and its yardstick."""
    running = [entry for entry in entries if entry.runs]
    if not running:
        return []
    notes = ["The NPV is worse than its P10 in one case in ten. The chance is that it pays."]
    scopes = {entry.row.get("price_scope") for entry in running}
    if economics.is_equipment_only and scopes != {"turnkey"}:
        notes.append(
            "Only a turnkey price covers the site works, so the others look cheaper than they are."
            if "turnkey" in scopes
            else "The investment is equipment only."
        )
    elif "machine" in scopes:
        notes.append("To a machine's price, the investment adds other equipment and site works.")
    if entries[-1].mark == "yardstick":
        notes.append(
            "The yardstick is the best of the pump sizes that patrank tries by itself. Nobody has "
            "offered it at that cost, so the verdict does not rest on it."
        )
    return notes


def is_on_safer_buy(caution: str) -> bool:
    """Returns whether a caution is the one on the safer buy, which belongs under the comparison."""
    return " is the safer buy. " in caution
