"""A trip of the plant: its runaway, and the surge in the main, as columns of `operation`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pipeline.economics.costs import valve_size_mm
from pipeline.physics import surge
from pipeline.physics.runaway import Ratios, runaway_of, trip_flow_change_l_s
from pipeline.physics.simulation import Operation
from pipeline.ranking.options.case import Case
from schemas.operation_settings import Main
from schemas.units import UNITS

ASSUMED_WAVE_SPEED_M_S = 1200.0
ASSUMED_VELOCITY_M_S = 1.5
"""A main of unknown size is taken to be stiff and narrow, since such a main has a high surge."""
_USUAL_PEAK_QUANTILE = 0.99
"""A spike in the log must not make the assumed main wider."""


def runaway_columns(case: Case, run: Operation) -> dict[str, Any]:
    """Returns the runaway at the site's highest head drop, and the worst change of flow.

    The case has one option. Machines in series share the head, and all machines trip together.
    """
    machine, options = case.lineup.machine(0), case.lineup.options
    bep, runaway = machine.turbine, runaway_of(machine)
    in_parallel, in_series = int(options.in_parallel[0]), int(options.in_series[0])
    drops, runs = case.conditions.series.head_drop_m, run.machines > 0
    root_head = np.sqrt(drops[runs] / in_series / bep.head_m)

    def largest_change(ratios: Ratios) -> float:
        flows = run.machines[runs] / in_series * ratios.flow * bep.flow_l_s * root_head
        changes = trip_flow_change_l_s(run.flow_l_s[runs], run.head_m[runs], drops[runs], flows)
        return float(changes[np.abs(changes).argmax()])

    row: dict[str, Any] = {
        "top_machine_flow_l_s": float(run.flow_l_s.max()),
        "runaway_head_m": float(drops.max()) / in_series,
        "runaway_source": runaway.source,
        "trip_flow_change_l_s": largest_change(runaway.ratios),
        "max_trip_flow_change_l_s": max(map(largest_change, (runaway.low, runaway.high)), key=abs),
    }
    scale = (row["runaway_head_m"] / bep.head_m) ** 0.5
    for prefix, ratios in (("", runaway.ratios), ("min_", runaway.low), ("max_", runaway.high)):
        row[f"{prefix}runaway_speed_rpm"] = ratios.speed * bep.speed_rpm * scale
        row[f"{prefix}runaway_flow_l_s"] = ratios.flow * bep.flow_l_s * scale * in_parallel
    return row


def surge_columns(case: Case, row: Mapping[str, Any]) -> dict[str, Any]:
    """Returns the main, the surges in it and the safe closing time.

    `row` has the `runaway_columns`, and the extreme pressures while the machines run.
    """
    main = case.settings.site(case.site_id).main or Main.model_validate({})
    top_flow = row["top_machine_flow_l_s"]
    diameter = main.diameter_mm or _assumed_diameter_mm(case, top_flow)
    wave_speed = main.wave_speed_m_s or ASSUMED_WAVE_SPEED_M_S
    rating = main.rating_bar and main.rating_bar * UNITS["bar"].factor
    inlet, outlet = row["max_inlet_head_m"], row["min_outlet_head_m"]
    columns: dict[str, Any] = {
        "main_diameter_mm": diameter,
        "is_diameter_assumed": main.diameter_mm is None,
        "wave_speed_m_s": wave_speed,
        "is_wave_speed_assumed": main.wave_speed_m_s is None,
        "main_length_m": main.length_m,
        "main_rating_m": rating,
        "closing_time_s": None,
    }

    def surge_m(change_l_s: float) -> float:
        return surge.joukowsky_head_m(surge.velocity_m_s(change_l_s, diameter), wave_speed)

    columns["max_trip_surge_m"] = surge_m(row["max_trip_flow_change_l_s"])
    for event, change in (("trip", row["trip_flow_change_l_s"]), ("stop", top_flow)):
        head = surge_m(change)
        columns[f"{event}_surge_m"] = head
        columns[f"{event}_inlet_head_m"] = None if inlet is None else inlet + head
        columns[f"{event}_outlet_head_m"] = None if outlet is None else outlet - head
    if main.length_m and outlet is not None:
        margin = outlet if rating is None or inlet is None else min(outlet, rating - inlet)
        velocity = surge.velocity_m_s(max(top_flow, row["runaway_flow_l_s"]), diameter)
        if margin > 0:
            columns["closing_time_s"] = surge.michaud_closing_time_s(
                velocity, main.length_m, wave_speed, margin
            )
    return columns


def _assumed_diameter_mm(case: Case, top_flow_l_s: float) -> float:
    usual_peak = float(np.quantile(case.conditions.series.flow_l_s, _USUAL_PEAK_QUANTILE))
    return float(valve_size_mm(max(usual_peak, top_flow_l_s), ASSUMED_VELOCITY_M_S))
