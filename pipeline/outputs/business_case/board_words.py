"""Numbers, prices and scenarios in words that a board member does not have to look up."""

from collections.abc import Sequence
from datetime import date
from typing import Any

from pipeline.outputs.plain_words import PlantNames, Row
from pipeline.ranking.verdict.verdict_text import price_text, rounded
from schemas.scenario_settings import Scenario

_MONTHS = "January February March April May June July August September October November December"
_CHANGES = {
    "price_per_mwh": "electricity sells for {money} a megawatt-hour",
    "own_use_price_per_mwh": "power used on site is worth {money} a megawatt-hour",
    "price_change": "the price of electricity changes by {share} a year",
    "flow_change": "the flow of water changes by {share} a year",
    "discount_rate": "money must earn {share} a year",
    "lifetime_years": "the plants last {value} years",
    "availability": "the plants are in service {share} of the time",
    "wear": "the plants lose {share} of their output each year",
    "site_cost": "the building work costs {money} a site",
    "cost_index": "costs that come from a formula are multiplied by {value}",
    "grant": "the grant is {money} a site",
    "om_cost": "running a plant costs {money} a year",
    "om_share": "running a plant costs {share} of its price each year",
    "own_use_kw": "each site uses up to {value} kilowatts itself",
    "export_limit_kw": "the grid takes at most {value} kilowatts from a site",
    "water_price_per_m3": "saved water is worth {money} a cubic metre",
    "co2_kg_per_mwh": "power from the grid emits {value} kilograms of CO₂ a megawatt-hour",
}
_OTHER_CHANGES = {
    "price_bands": "prices differ by the time of day or year",
    "price_file": "a flat price replaces the list of prices",
    "renewals": "other parts are renewed",
}


def number(value: float, digits: int = 3) -> str:
    """Formats an estimate to a few significant digits, with a true minus sign."""
    return rounded(value, digits).replace("-", "−")


def day(when: date) -> str:
    """Formats a date such as "3 May 2026", in English whatever the locale."""
    return f"{when.day} {_MONTHS.split()[when.month - 1]} {when.year}"


def counted(count: int, noun: str) -> str:
    """Returns words such as "1 site" or "2 sites"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def some(names: Sequence[str], most: int = 3) -> str:
    """Joins names as a sentence would. Names after the first `most` are only counted."""
    shown = list(names[:most])
    if names[most:]:
        shown.append(counted(len(names) - most, "other site"))
    return " and ".join(filter(None, (", ".join(shown[:-1]), shown[-1])))


def price_basis(row: Row, names: PlantNames) -> str:
    """Says where the cost of a programme's site comes from."""
    if row["price_scope"] == "turnkey":
        source = "Offer" if row["is_offer"] else "Listed price"
        return f"{source} for the whole project: {names.machines(row)}"
    if row["price_scope"]:
        source = "Offer" if row["is_offer"] else "Listed price"
        return f"{source} for the machine only: {names.machines(row)}"
    if row["is_offer"]:
        return f"Cost by formula, for the offered {names.machines(row)}"
    return "Cost by formula; no offer yet"


def scenario_name(name: str) -> str:
    """Returns a scenario's name as words, such as "Low price" for `low_price`."""
    words = name.replace("_", " ").strip()
    return words[:1].upper() + words[1:]


def changes(scenario: Scenario, currency: str) -> str:
    """Returns a sentence on what a scenario changes."""
    clauses = []
    if change := scenario.flow_factor - 1:
        clauses.append(f"{abs(change) * 100:.4g}% {'more' if change > 0 else 'less'} water flows")
    if change := scenario.head_change_m:
        more = "more" if change > 0 else "less"
        clauses.append(f"there is {more} pressure to spare, by {abs(change):g} metres of water")
    clauses += [_change(key, value, currency) for key, value in scenario.economics.items()]
    text = "; ".join(dict.fromkeys(clauses)) or "nothing changes"
    return f"{text[0].upper()}{text[1:]}."


def _change(key: str, value: Any, currency: str) -> str:
    if key not in _CHANGES or not isinstance(value, int | float):
        return _OTHER_CHANGES.get(key, "a technical assumption differs")
    plain, share = price_text(value, 10), f"{value * 100:.4g}%".replace("-", "−")
    return _CHANGES[key].format(value=plain, money=f"{plain} {currency}", share=share)
