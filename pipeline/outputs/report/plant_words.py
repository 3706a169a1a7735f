"""A built plant's row of `plants` in words, the same in the command and in the report."""

import json
from collections.abc import Iterator

from pipeline.outputs.report.lookups import Row
from pipeline.ranking.verdict.verdict_text import rounded

STATES = {
    "stopped": ("stopped", "The plant has stopped."),
    "implausible": ("check the meters", "The plant's meters contradict each other."),
    "below_expectation": ("below expectation", "The plant gives less than expected."),
    "meter_silent": ("meter silent", "The plant's power meter is silent."),
    "running": ("running", "The plant is running, with no alert."),
    "not_metered": ("not metered", "The plant cannot be judged yet."),
    "ordered": ("ordered", "The plant is ordered."),
}
"""Each state in a few words and as a sentence, the most urgent first."""
GAPS = {
    "water_gap_kwh": ("Water", "The flow and head that came, against the promise"),
    "downtime_gap_kwh": ("Downtime", "It stood, although it could run"),
    "efficiency_gap_kwh": ("Efficiency", "It ran better or worse than our model"),
}
NO_PROMISE = (
    "There is no promise, because the log has no readings from before the start. Set "
    "`promised_kwh` in the plant's settings to give one."
)


def tone(plant: Row) -> str:
    """Returns the verdict whose colour the plant's state gets, or `partial` for grey."""
    if plant["alerts"]:
        return "marginal" if plant["state"] == "meter_silent" else "no"
    return "pays" if plant["state"] == "running" else "partial"


def signed(value: float | None) -> str:
    """Formats a gap to whole units, with a plus sign if it is a gain."""
    if value is None:
        return "-"
    whole = round(value)
    return f"{'+' if whole > 0 else ''}{whole if abs(whole) < 100 else rounded(whole)}"


def why_not_judged(plant: Row) -> str | None:
    """Says why a plant with no alert has no state, and how to add a meter if that is missing."""
    if plant["state"] == "ordered":
        return f"It starts on {plant['started']}, after the end of the log."
    if plant["state"] != "not_metered":
        return None
    if plant["compared_hours"]:
        return "It has too few readings from hours in which, by our model, it could run."
    site = json.dumps(plant["site_id"], ensure_ascii=False)
    return (
        "No hour since its start has readings of flow, head and power. If it has a power meter, "
        f'name that under `[sites.{site}]`, as in `power = {{ tag = "PAT", unit = "kW" }}`.'
    )


def promise(plant: Row) -> str:
    """Says what is promised for a year, or why nothing is."""
    if plant["annual_promised_kwh"] is None:
        return NO_PROMISE
    return f"The promise is {rounded(plant['annual_promised_kwh'])} kWh a year."


def compared(plant: Row) -> str:
    """Returns words for the time that all of the plant's sums cover."""
    return (
        f"the {plant['compared_hours']:,.0f} hours from {plant['started']} to "
        f"{plant['last_metered_date']} that have flow, head and power"
    )


def money(plant: Row, decision: Row) -> str:
    """Says what the metered energy is worth, against the promise and against the cost."""
    earned, case, currency = plant["metered_revenue"], plant["promised_revenue"], plant["currency"]
    text = f"In the compared hours it earned {rounded(earned)} {currency}"
    text += "." if case is None else f", where the promise is worth {rounded(case)}."
    if not decision["capex"]:
        return text
    cost = "cost" if decision["cost_basis"] in ("plant", "turnkey") else "estimated cost"
    only = ", which is equipment only" if decision["cost_basis"] == "equipment" else ""
    return (
        f"{text} Before running costs and any grant, it has earned "
        f"{earned / decision['capex']:.1%} of its {cost} of {rounded(decision['capex'])} "
        f"{currency}{only}."
    )


def trend(plant: Row) -> str:
    """Gives the yearly change of efficiency with its interval, or says what that needs."""
    change, low, high = (plant[f"efficiency_trend{end}"] for end in ("", "_low", "_high"))
    if change is None:
        return (
            "A trend of efficiency needs two years of readings, with six months that can each be "
            "compared with the same month a year before."
        )
    return (
        f"Its efficiency changes by {change:+.1%} of its value a year. The 95% interval is "
        f"{low:+.1%} to {high:+.1%}{', so it may not change at all' if low <= 0 <= high else ''}."
    )


def record(plant: Row, decision: Row) -> Iterator[str]:
    """Yields the plant's state, alerts, promise, gaps, meter and money, each as a short text."""
    yield " ".join(filter(None, (STATES[plant["state"]][1], why_not_judged(plant))))
    yield from (f"Alert: {alert}" for alert in plant["alerts"])
    yield promise(plant)
    if not plant["compared_hours"]:
        return
    start = "expected" if plant["promised_kwh"] is None else "promised"
    gaps = [f"{GAPS[n][0].lower()} {signed(plant[n])}" for n in GAPS if plant[n] is not None]
    yield (
        f"Over {compared(plant)}, in kWh: {start} {rounded(plant[f'{start}_kwh'])}, "
        f"{', '.join(gaps)}, metered {rounded(plant['metered_kwh'])}."
    )
    yield money(plant, decision)
    if plant["efficiency_trend"] is not None:
        yield trend(plant)
