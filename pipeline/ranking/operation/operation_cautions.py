"""The cautions on a row of `operation`. The serious ones also stand beside the site's verdict."""

from collections.abc import Iterator, Mapping
from typing import Any, Literal, NamedTuple

from pipeline.ranking.verdict.verdict_text import rounded
from schemas.operation_settings import Control

LOW_OUTLET_M = 5.0
"""Below this outlet pressure we caution against cavitation. It is our assumption."""


class Caution(NamedTuple):
    """One sentence, and what it is about."""

    topic: Literal["outlet", "surge", "starts"]
    is_serious: bool
    text: str


def operation_cautions(row: Mapping[str, Any], control: Control) -> list[Caution]:
    """Returns the cautions on the row's figures, with the serious ones first."""
    cautions = [*_outlet(row), *_surge(row), *_starts(row, control)]
    return sorted(cautions, key=lambda caution: not caution.is_serious)


def metres(head_m: float) -> str:
    """Returns a head to a tenth of a metre, or from 10 m up to a whole metre, with its unit."""
    return f"{round(head_m, 1 if abs(head_m) < 10 else 0) + 0.0:,g} m"


def _outlet(row: Mapping[str, Any]) -> Iterator[Caution]:
    outlet = row["min_outlet_head_m"]
    if outlet is None:
        cure = (
            "Its heads are levels above a datum, so give `elevation_m` in the site's `main`"
            if row["outlet_elevation_m"] is None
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


def _surge(row: Mapping[str, Any]) -> Iterator[Caution]:
    """Yields a caution for each limit that a trip breaks, or else that a sudden stop breaks.

    A vacuum in a main of assumed size is not serious: that main is chosen to have a high surge.
    """
    rating, is_assumed = row["main_rating_m"], row["is_diameter_assumed"]
    where = f" in the assumed DN{row['main_diameter_mm']:.0f} main" if is_assumed else ""
    closing = f"no less than {rounded(s, 2)} s" if (s := row["closing_time_s"]) else "a long time"
    study = "Give the site's `main`, then have" if is_assumed else "Have"
    events = {
        "trip": ("A trip", f"{study} a surge study made."),
        "stop": ("A sudden stop of the flow", f"The valves must take {closing} to close."),
    }
    for event, (name, cure) in events.items():
        inlet = row[f"{event}_inlet_head_m"]
        if rating and inlet is not None and inlet > rating:
            text = (
                f"{name} could raise the inlet pressure to {metres(inlet)}{where}, above the "
                f"main's rating of {metres(rating)}. {cure}"
            )
            yield Caution("surge", event == "trip", text)
            break
    for event, (name, cure) in events.items():
        outlet = row[f"{event}_outlet_head_m"]
        if outlet is not None and outlet < 0 <= row["min_outlet_head_m"]:
            text = (
                f"{name} could cause a vacuum at the outlet, which draws dirt into the water: the "
                f"surge is up to {metres(row[f'{event}_surge_m'])}{where}, and the pressure as low "
                f"as {metres(row['min_outlet_head_m'])}. {cure}"
            )
            yield Caution("surge", event == "trip" and not is_assumed, text)
            break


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
