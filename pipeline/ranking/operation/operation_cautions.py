"""The cautions on a row of `operation`. The serious ones also stand beside the site's verdict."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, Literal, NamedTuple

from pipeline.ranking.verdict.verdict_text import rounded
from schemas.operation_settings import Control

LOW_OUTLET_M = 5.0
"""Below this outlet pressure we caution against cavitation. It is our assumption."""
_EVENTS = {"trip": "A trip", "stop": "A sudden stop of the flow"}


class Caution(NamedTuple):
    """One sentence, and what it is about."""

    topic: Literal["outlet", "surge", "starts"]
    is_serious: bool
    text: str


def operation_cautions(row: Mapping[str, Any], control: Control) -> list[Caution]:
    """Returns the cautions on the row's figures, with the serious ones first."""
    cautions = [*_outlet(row), *_rating(row), *_vacuum(row), *_starts(row, control)]
    return sorted(cautions, key=lambda caution: not caution.is_serious)


def metres(head_m: float) -> str:
    """Returns a head to a tenth of a metre, or from 10 m up to a whole metre, with its unit."""
    return f"{round(head_m, 1 if abs(head_m) < 10 else 0) + 0.0:,g} m"


def closing_seconds(seconds: float) -> str:
    """Returns a least closing time in whole seconds. It is rounded up, which is the safe way."""
    return f"{math.ceil(seconds - 1e-9):,} s"


def _outlet(row: Mapping[str, Any]) -> Iterator[Caution]:
    outlet = row["min_outlet_head_m"]
    if outlet is None:
        cure = (
            "Its heads are levels above a datum, so give `elevation_m` in the site's `main`"
            if None in (row["inlet_elevation_m"], row["outlet_elevation_m"])
            else "Log or state `upstream` and `downstream` in place of `head_drop`"
        )
        text = "The outlet pressure is not known, so cavitation and a vacuum are not ruled out."
        yield Caution("outlet", False, f"{text} {cure}.")
    elif outlet < LOW_OUTLET_M:
        share = row["low_outlet_ratio"]
        time = f"{share:.0%}" if share >= 0.01 else "less than 1%"
        level, danger = f"only {metres(outlet)}", "The machine may cavitate"
        if outlet < 0:
            level = f"{metres(outlet)}, which is below the atmosphere's"
            danger += ", and the vacuum can draw dirt into the water"
        yield Caution(
            "outlet",
            True,
            f"The outlet pressure falls to {level}, and is under {metres(LOW_OUTLET_M)} for {time} "
            f"of the running time. {danger}. Check the sensor, and ask the vendor for the exhaust "
            "head that the machine needs.",
        )


def _rating(row: Mapping[str, Any]) -> Iterator[Caution]:
    """Yields a caution if a trip, or else a sudden stop, could exceed the main's rating."""
    rating = row["main_rating_m"]
    if rating is None or row["max_inlet_head_m"] is None:
        return
    main = " in the assumed main" if row["is_diameter_assumed"] else ""
    for event, name in _EVENTS.items():
        if (inlet := row[f"{event}_inlet_head_m"]) > rating:
            text = (
                f"{name} could raise the inlet pressure to {metres(inlet)}{main}, above the "
                f"main's rating of {metres(rating)}. {_cure(row, event)}"
            )
            yield Caution("surge", event == "trip", text)
            return


def _vacuum(row: Mapping[str, Any]) -> Iterator[Caution]:
    """Yields a caution if a trip, or else a sudden stop, could cause a vacuum at the outlet.

    An assumed main is chosen to have a high surge, so there the caution names the safe size.
    """
    outlet = row["min_outlet_head_m"]
    if outlet is None or outlet <= 0:
        return
    if row["is_diameter_assumed"]:
        if row["trip_outlet_head_m"] < 0:
            safe_mm = row["main_diameter_mm"] * math.sqrt(row["trip_surge_m"] / outlet)
            text = (
                "A trip could cause a vacuum at the outlet if the main is narrower than "
                f"{10 * math.ceil(safe_mm / 10):,} mm. Give `diameter_mm` in the site's `main`."
            )
            yield Caution("surge", False, text)
        return
    for event, name in _EVENTS.items():
        if row[f"{event}_outlet_head_m"] < 0:
            text = (
                f"{name} could cause a vacuum at the outlet, which draws dirt into the water: the "
                f"surge is up to {metres(row[f'{event}_surge_m'])}, but the outlet may have "
                f"only {metres(outlet)}. {_cure(row, event)}"
            )
            yield Caution("surge", event == "trip", text)
            return


def _cure(row: Mapping[str, Any], event: str) -> str:
    if event == "trip":
        return "Have a surge study made."
    if seconds := row["closing_time_s"]:
        return f"The valves must take at least {closing_seconds(seconds)} to close."
    return "The valves must close slowly."


def _starts(row: Mapping[str, Any], control: Control) -> Iterator[Caution]:
    if (busiest := row["busiest_starts_per_day"]) > control.max_starts_per_day:
        among = ""
        if row["starts_per_day"] > busiest:
            among = f" ({rounded(row['starts_per_day'], 2)} for all machines)"
        yield Caution(
            "starts",
            True,
            f"A machine starts {rounded(busiest, 2)} times a day{among}, which wears it and "
            "disturbs the pressure. A dead band and a least running time would leave "
            f"{rounded(row['controlled_starts_per_day'], 2)} starts a day, and cost "
            f"{row['control_loss_ratio']:.1%} of the energy.",
        )
