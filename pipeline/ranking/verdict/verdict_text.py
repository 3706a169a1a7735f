"""A decision in plain words, the same wherever it is shown."""

import math
from collections.abc import Mapping
from typing import Any

VERDICTS = {"pays": "It pays", "marginal": "It is marginal", "no": "It does not pay"}
NOTHING_RUNS = "No machine can run on this valve's flow and head, so nothing pays at any price."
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


def chance(probability: float, is_risk: bool = False) -> str:
    """Formats a chance rounded down, so that it never overstates a verdict, or a risk up."""
    if not 0.01 <= probability <= 0.99:
        return ">99%" if probability > 0.99 else "<1%"
    percent = probability * 100
    return f"{math.ceil(percent - 1e-9) if is_risk else math.floor(percent + 1e-9)}%"


def payback(years: float | None, lifetime_years: int) -> str:
    """Formats the payback in years, O&M included, or as "never" if it exceeds the lifetime."""
    return "never" if years is None or years > lifetime_years else f"{years:.1f}"


def is_always_open(row: Mapping[str, Any]) -> bool:
    """Returns whether a row of `decisions` is that of a simulated valve that never throttles."""
    return row.get("summary") == ALWAYS_OPEN


def summary(row: Mapping[str, Any]) -> str:
    """Returns the verdict and the cost at which it pays, from a row of `decisions`."""
    money = row["currency"]
    verdict = f"{VERDICTS[row['verdict']]} (chance {chance(row['pays_probability'])})."
    if row["cost_basis"] == "equipment":
        verdict = f"On the cost of equipment only, i{verdict[1:]}"
    if row.get("origin") == "model":
        verdict = f"As simulated, {verdict[0].lower()}{verdict[1:]}"
    built = " to ".join(rounded(row[f"p{p}_built_plant_capex"], 2) for p in (10, 90))
    with_site_cost = f" With your site cost it comes to {rounded(row['capex'])}."
    return (
        f"{verdict} It pays if the whole project costs under {rounded(row['affordable_capex'])} "
        f"{money}; built plants of this size ({rounded(row['rated_kw'], 2)} kW) cost {built} "
        f"{money}.{with_site_cost if row['cost_basis'] == 'site_cost' else ''}"
    )
