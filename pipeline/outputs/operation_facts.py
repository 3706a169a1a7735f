"""A row of `operation` in words, for the site's page, the command and the enquiry."""

from collections.abc import Callable, Mapping
from typing import Any

from pipeline.ranking.assumed_signals import assumed_in_words, assumed_signals
from pipeline.ranking.operation.operation_cautions import closing_seconds, metres
from pipeline.ranking.verdict.verdict_text import rounded
from pipeline.storage.warehouse.connection import Connection, records
from schemas.arrangements import machine_count, machine_counts
from schemas.settings import Settings

Row = Mapping[str, Any]
SCREENING = (
    "This is screening. It replaces no surge study, and we know of no measured trip of such a "
    "machine to check it against."
)
_SOURCES = {
    "vendor": "The speed is from the vendor's figure, and the flow is predicted",
    "curves": "That is by the machine's curves",
    "default_curves": "That is by the usual curves, as the machine's own give no sensible figure",
    "specific_speed": "That is by published curves of mixed-flow and axial pumps",
}


def stored_operation(connection: Connection, site_id: str) -> Row:
    """Returns the site's row of `operation`. It is empty if the site has none."""
    return next(iter(records(connection, "FROM operation WHERE site_id = ?", site_id)), {})


def cautions_of(row: Row, are_serious: bool) -> list[str]:
    """Returns the row's serious cautions, or its other ones."""
    serious = (row.get("serious_cautions") or "").splitlines()
    return [c for c in (row.get("cautions") or "").splitlines() if (c in serious) == are_serious]


def facts(row: Row, settings: Settings, is_simulated: bool = False) -> dict[str, str]:
    """Returns a short paragraph for each topic. None of them tells what the plant yields."""
    if not row:
        return {}
    control = settings.control
    return {
        "The data": _data(row, settings, is_simulated),
        "A trip": f"{_runaway(row)} {_runaway_range(row)}",
        "Surge": f"{_surge(row)} {_main(row)} {_pressures(row)}",
        "Closing time": _closing_time(row),
        "Cavitation": f"{_outlet(row)} The vendor must state the exhaust head that is needed.",
        "The bypass": _bypass(row),
        "Control": (
            f"{row['switching']} {_starts(row)} "
            f"A dead band of {control.dead_band:.0%} and a least running time of "
            f"{control.min_running_minutes:g} minutes would leave "
            f"{_count(row['controlled_starts_per_day'])} starts a day, and cost "
            f"{row['control_loss_ratio']:.1%} of the energy."
        ),
    }


def short_facts(row: Row) -> list[str]:
    """Returns the main figures as a few lines."""
    return [
        _runaway(row),
        f"{_surge(row)} {_main(row)}",
        *([_closing_time(row)] if row["closing_time_s"] else []),
        *([_outlet(row)] if row["min_outlet_head_m"] is not None else []),
        f"The bypass must carry {rounded(row['bypass_flow_l_s'])} L/s"
        f"{', plus any fire flow' if row['fire_flow_l_s'] is None else ''}. "
        f"{_starts(row)}",
    ]


def _data(row: Row, settings: Settings, is_simulated: bool) -> str:
    hidden = "Real peaks, dips and cycles can be worse."
    if is_simulated:
        return f"The flows and pressures are simulated. {hidden}"
    assumed = ", ".join(assumed_signals(settings, row["site_id"]))
    typed = f" At this valve, {assumed_in_words(assumed)}." if assumed else ""
    return (
        f"The flows and pressures are means over {settings.step_minutes} minutes, from the valid "
        f"part of the log.{typed} {hidden}"
    )


def _runaway(row: Row) -> str:
    who, each, together = "the machine runs", "", ""
    if machine_count(row["arrangement"]) > 1:
        who, each, together = "the machines run", " on each", " in all"
    return (
        f"If the load is lost under the highest head drop, {metres(row['runaway_head_m'])}{each}, "
        f"{who} away to {rounded(row['runaway_speed_rpm'])} rpm, with a flow of "
        f"{rounded(row['runaway_flow_l_s'])} L/s{together}."
    )


def _runaway_range(row: Row) -> str:
    def span(name: str) -> str:
        return f"{rounded(row[f'min_runaway_{name}'])} to {rounded(row[f'max_runaway_{name}'])}"

    return (
        f"{_SOURCES[row['runaway_source']]}. Allow for {span('speed_rpm')} rpm and "
        f"{span('flow_l_s')} L/s, as published curves differ."
    )


def _surge(row: Row) -> str:
    change = row["trip_flow_change_l_s"]
    return (
        f"A trip {'raises' if change > 0 else 'cuts'} the flow by up to {rounded(abs(change))} "
        f"L/s, which gives a surge of {metres(row['trip_surge_m'])}. By the worst published "
        f"curve it is {metres(row['max_trip_surge_m'])}. A sudden stop of "
        f"{rounded(row['top_machine_flow_l_s'])} L/s gives {metres(row['stop_surge_m'])}."
    )


def _main(row: Row) -> str:
    diameter, speed = (
        " (assumed)" if row[f"is_{name}_assumed"] else "" for name in ("diameter", "wave_speed")
    )
    return (
        f"That is for a main of {row['main_diameter_mm']:,g} mm{diameter} and a wave speed of "
        f"{row['wave_speed_m_s']:,g} m/s{speed}."
    )


def _pressures(row: Row) -> str:
    def in_both(side: str, words: Callable[[float], str]) -> str:
        trip, stop = (words(row[f"{event}_{side}_head_m"]) for event in ("trip", "stop"))
        return f"{trip} in both" if trip == stop else f"{trip} on a trip and {stop} on a stop"

    rating = metres(row["main_rating_m"]) if row["main_rating_m"] else "not given"
    inlet, outlet = "The inlet pressure is not known.", "The outlet pressure is not known."
    if row["max_inlet_head_m"] is not None:
        inlet = f"The inlet could reach {in_both('inlet', metres)}; the main's rating is {rating}."
    if row["min_outlet_head_m"] is not None:
        least = in_both("outlet", lambda head: "a vacuum" if head < 0 else metres(head))
        outlet = f"The outlet could fall to {least}."
    return f"{inlet} {outlet}"


def _closing_time(row: Row) -> str:
    if row["main_length_m"] is None:
        return "It is not known without the main's length."
    if row["min_outlet_head_m"] is None:
        return "It is not known without the outlet pressure."
    if row["closing_time_s"] is None:
        return "No time is safe, because the steady pressures leave no room for a surge."
    has_rating = row["main_rating_m"] and row["max_inlet_head_m"] is not None
    inlet = " and the inlet within its rating" if has_rating else "; the inlet is not checked"
    return (
        f"In {row['main_length_m']:,g} m of main, the flow must fall evenly over at least "
        f"{closing_seconds(row['closing_time_s'])}. That keeps the outlet above a vacuum{inlet}."
    )


def _outlet(row: Row) -> str:
    if (outlet := row["min_outlet_head_m"]) is None:
        return "The outlet pressure is not known, so cavitation is not ruled out."
    return f"The least outlet pressure while the plant runs is {metres(outlet)}."


def _bypass(row: Row) -> str:
    flow, fire = row["bypass_flow_l_s"], row["fire_flow_l_s"]
    needed = f"the whole peak of {rounded(flow)} L/s, plus any fire flow"
    if fire is not None:
        needed = (
            f"{rounded(flow)} L/s: the whole peak of {rounded(flow - fire)} and the fire flow of "
            f"{fire:g}"
        )
    return (
        f"It must carry {needed}. It must open by itself when the plant stops, since "
        f"{row['machine_flow_ratio']:.0%} of the water goes through the plant."
    )


def _count(starts: float) -> str:
    return "under 0.1" if 0 < starts < 0.1 else f"{round(starts, 1):g}"


def _starts(row: Row) -> str:
    kw = row["min_electric_kw"]
    power = f"{rounded(kw)} kW" if kw >= 1 else f"{rounded(1000 * kw, 2)} W"
    among = " of all machines" if machine_counts(row["arrangement"])[0] > 1 else ""
    return (
        f"With no dead band, the plant runs at as little as {power}, and the starts{among} come "
        f"to {_count(row['starts_per_day'])} a day."
    )
