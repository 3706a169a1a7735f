"""A decision in plain words, the same wherever it is shown."""

import math
from collections.abc import Collection, Mapping
from typing import Any

from schemas.constants import PAYS_FROM

NOTHING_RUNS = "No machine can run on this valve's flow and head, so nothing pays at any price."
NO_OFFER_RUNS = (
    "No offered machine can run on this valve's flow and head. Check the offers' figures, or ask "
    "again with `patrank enquiry`."
)
NO_LISTED_RUNS = (
    "No machine of your catalogues can run on this valve's flow and head, although another could. "
    'Add "builtin" to `catalogues` to see whether that would pay.'
)
PLANT_CANNOT_RUN = (
    "The site has a plant, but by our model it cannot run on the logged flow and head. Check the "
    "plant's settings, and that the flow meter does not see the bypass alone."
)
ALWAYS_OPEN = (
    "In the model, this valve is always open. It never throttles the water that passes, so it has "
    "no head to spare. If the real valve throttles, correct its setting in the model, or log it."
)


def rounded(value: float | None, digits: int = 3) -> str:
    """Formats a value to a few significant digits, since the models cannot give more."""
    if value is None:
        return "-"
    places = digits - 1 - math.floor(math.log10(abs(value))) if value else 0
    return f"{round(value, places):,.{min(max(places, 0), 2)}f}"


def price_text(price: float, digits: int = 4) -> str:
    """Formats a price to a few significant digits, with no zeros after its last decimal."""
    return f"{float(f'{price:.{digits}g}'):,.10g}"


def chance(probability: float, is_risk: bool = False) -> str:
    """Formats a chance rounded down, so that it never overstates a verdict, or a risk up."""
    if not 0.01 <= probability <= 0.99:
        return ">99%" if probability > 0.99 else "<1%"
    percent = probability * 100
    return f"{math.ceil(percent - 1e-9) if is_risk else math.floor(percent + 1e-9)}%"


def payback(years: float | None, lifetime_years: int) -> str:
    """Formats the payback in years, O&M included, or as "never" if it exceeds the lifetime."""
    return "never" if years is None or years > lifetime_years else f"{years:.1f}"


def never_pays_back(row: Mapping[str, Any]) -> bool:
    """Returns whether a decision's plant ends its life before it has paid back."""
    years = row.get("net_payback_years")
    return years is None or years > (row.get("lifetime_years") or math.inf)


def is_always_open(row: Mapping[str, Any]) -> bool:
    """Returns whether a row of `decisions` is that of a simulated valve that never throttles."""
    return row.get("summary") == ALWAYS_OPEN


def lacking(clauses: Collection[str]) -> str | None:
    """Returns the sentence that says why a verdict is provisional, or None if it is not."""
    return f"The verdict is provisional, because {', and '.join(clauses)}." if clauses else None


def headline(row: Mapping[str, Any]) -> str:
    """Returns the verdict with its chance and its price, from a row of `decisions`."""
    probability = row["pays_probability"]
    at_price = f"at {price_text(row['mean_price_per_mwh'])} {row['currency']} per MWh"
    if row["verdict"] == "no":
        odds = "under 1%" if probability < 0.01 else chance(probability)
        text = f"It does not pay {at_price}. The chance that it would is {odds}."
    elif row["verdict"] == "pays":
        text = f"It pays (chance {chance(probability)}) {at_price}."
    elif probability >= PAYS_FROM:
        text = f"It is marginal for now. It would pay {at_price} (chance {chance(probability)})."
    elif never_pays_back(row):
        text = (
            f"It is marginal, and will probably lose money: {at_price} it never pays back, as a "
            f"central estimate. The chance that it pays is {chance(probability)}."
        )
    else:
        text = f"It is marginal (chance {chance(probability)}) {at_price}."
    if row.get("is_offer"):
        text += f" This rests on the offer {row['pat_id']}."
    if row.get("built"):
        text += f" This is about the site's plant, which runs from {row['started']}."
    if row["cost_basis"] == "equipment":
        text = f"On the cost of equipment only, i{text[1:]}"
    return f"As simulated, {text[0].lower()}{text[1:]}" if row["origin"] == "model" else text


def terms(row: Mapping[str, Any]) -> str:
    """Returns the price and the cost at which it breaks even, from a row of `decisions`."""
    money = row["currency"]
    price = f"It breaks even at {rounded(row['break_even_price_per_mwh'])} {money} per MWh"
    if row["affordable_capex"] <= 0:
        return f"{price}. At the present price, its income does not cover its running costs."
    built = " to ".join(rounded(row[f"p{p}_built_plant_capex"], 2) for p in (10, 90))
    known_cost = {
        "site_cost": f" With your site cost it comes to {rounded(row['capex'])}.",
        "plant": f" Its cost is {rounded(row['capex'])}.",
        "turnkey": f" On the turnkey offer it comes to {rounded(row['capex'])}.",
    }
    return (
        f"{price}. It gains if the whole project costs under {rounded(row['affordable_capex'])} "
        f"{money}; built plants of this size ({rounded(row['rated_kw'], 2)} kW) cost {built} "
        f"{money}.{known_cost.get(row['cost_basis'], '')}"
    )


def summary(row: Mapping[str, Any]) -> str:
    """Returns the verdict, what it lacks, its terms and the next step, as one text."""
    parts = headline(row), row["lacking"], terms(row), row.get("next_step_text")
    return " ".join(filter(None, parts))
