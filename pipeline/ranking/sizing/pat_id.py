"""From a site's duty to the pump to ask for, the nearest pumps of the catalogue, and the yield."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pipeline.economics.generators import generator_efficiency
from pipeline.physics import kernel
from pipeline.physics.machines import bep
from pipeline.physics.machines.bep import Duty
from pipeline.physics.machines.curves import PEREZ_SANCHEZ, usable_range
from pipeline.physics.machines.machine import Machine
from pipeline.physics.machines.speeds import pump_speed_rpm, turbine_speed_rpm
from pipeline.physics.options import build_options
from pipeline.physics.simulation import shaft_power_kw
from pipeline.physics.sums import Array
from schemas.constants import MAX_MACHINES_PER_SITE
from schemas.errors import UsageError
from schemas.settings import Settings

WINDOW, LEAST_EFFICIENCY = 0.10, 0.70
"""A pump matches within this share of flow and head, above this efficiency (Balacco's eq. 8-10)."""
_POINTS_BETWEEN = 20
_LEAST_RECOVERY = 0.05


@dataclass(frozen=True)
class Sizing:
    """The result of `size`. The keys of its rows end in their units."""

    figures: dict[str, Any]
    pumps: list[dict[str, Any]]
    """The pumps within `WINDOW` of the target, nearest first."""
    curve: list[dict[str, float]]
    """Points on the turbine curve of one machine."""
    notes: list[str]


def target_pump(turbine: Duty, pump_rpm: float) -> Duty:
    """Returns the BEP, at `pump_rpm`, of the pump that would run as this turbine.

    Eq. 1-7 of Balacco et al.: Stefanizzi's model at the turbine's speed, then the affinity laws.
    """
    return bep.stefanizzi_inverse(turbine).at_speed(pump_rpm)


def _points(machine: Machine, rpm: float) -> Array:
    """Returns flow, head and efficiency along the pump's curve, or at its BEP, moved to `rpm`."""
    points = np.array([[machine.pump.flow_l_s], [machine.pump.head_m], [machine.pump_efficiency]])
    if machine.pump_points:
        known = machine.pump_points.arrays()
        along = np.linspace(0, len(known[0]) - 1, _POINTS_BETWEEN * (len(known[0]) - 1) + 1)
        points = np.array([np.interp(along, np.arange(len(row)), row) for row in known])
    ratio = rpm / machine.pump.speed_rpm
    return points * np.array([[ratio], [ratio**2], [1]])


def _arrange(duty: Duty, rpm: float, reach: Array | None) -> tuple[int, int]:
    """Returns the fewest machines, in parallel and in series, whose pump is within `reach`."""
    counts = range(1, MAX_MACHINES_PER_SITE + 1)
    for parallel, series in sorted(
        ((p, s) for p in counts for s in counts), key=lambda n: n[0] * n[1]
    ):
        if reach is None or parallel * series > MAX_MACHINES_PER_SITE:
            break
        try:
            pump = target_pump(duty.scaled(1 / parallel, 1 / series), rpm)
        except ValueError:
            continue
        if pump.flow_l_s <= reach[0].max() and pump.head_m <= reach[1].max():
            return parallel, series
    return 1, 1


def size(
    flow_l_s: float,
    head_m: float,
    steps: Array,
    machines: Sequence[Machine],
    on_offer: Sequence[Machine],
    settings: Settings,
    pole_pairs: int = 2,
    site_id: str = "",
) -> Sizing:
    """Returns the pump to ask for, the nearest pumps, the turbine's curve and its daily energy.

    Follows PaT-ID (Balacco et al., doi:10.1016/j.energy.2023.128366). The duty is taken as the
    turbine's BEP, and `steps` are the hours that it then runs through. The flows and heads
    `on_offer` decide the arrangement; any of `machines` but a generic one may be the nearest.
    The day is one in service, within the export limit of `site_id` or else of the workspace.
    Raises UsageError where the model has no answer.
    """
    if not (flow_l_s > 0 and head_m > 0):
        raise UsageError(f"A duty of {flow_l_s:.3g} L/s and {head_m:.3g} m offers no energy.")
    models, notes = settings.machines, []
    rpm = pump_speed_rpm(pole_pairs, models)
    duty = Duty(flow_l_s, head_m, turbine_speed_rpm(pole_pairs, models))
    real = [machine for machine in machines if machine.kind != "generic"]
    points = [(m, _points(m, rpm)) for m in real if m.pole_pairs == pole_pairs]
    offered = [_points(m, rpm) for m in on_offer if m.pole_pairs == pole_pairs]
    reach = np.hstack(offered) if offered else None
    parallel, series = _arrange(duty, rpm, reach)
    turbine = duty.scaled(1 / parallel, 1 / series)
    low, high = bep.SPECIFIC_SPEED_RANGE
    if not low <= turbine.specific_speed <= high:
        other = "fewer" if turbine.specific_speed < low else "more"
        notes.append(
            f"the specific speed, {turbine.specific_speed:.0f}, is outside the model's {low:g} to "
            f"{high:g}; try {other} --pole-pairs, or the ranking's generic machines"
        )
    efficiency = bep.novara_efficiency(turbine) / (1 + settings.machines.novara_bias)
    try:
        pump = target_pump(turbine, rpm)
    except ValueError:
        efficiency = 0.0
    if efficiency <= 0.05:
        raise UsageError(
            f"PaT-ID has no answer for this duty: {notes[0] if notes else 'the flow is too small'}."
        )
    if reach is None:
        notes.append(
            f"the catalogue has no pump with {pole_pairs} pole pairs; try other --pole-pairs"
        )
    elif not all(
        row.min() <= value <= row.max() for row, value in zip(reach, pump[:2], strict=False)
    ):
        notes.append("the target lies outside the flows or heads that the catalogue's pumps cover")

    efficiency_ratio = models.min_efficiency / efficiency
    flow_limits = models.min_flow_ratio, models.max_flow_ratio
    flow_range = usable_range(PEREZ_SANCHEZ, *flow_limits, efficiency_ratio)
    whole = Machine(
        "target", "predicted", pump, efficiency, turbine.scaled(1, series), efficiency, pole_pairs,
        PEREZ_SANCHEZ, flow_range, (1.0, 1.0),
    )  # fmt: skip
    options = build_options([whole], ["hydraulic"], [f"parallel_{parallel}"])
    hours, shaft_kw = steps[kernel.STEP_HOURS], shaft_power_kw(options, 0, steps)
    per_day = 24 / float(hours.sum())
    kinds = [f"{kind}_{n}" for kind, n in (("parallel", parallel), ("series", series)) if n > 1]
    power = turbine.hydraulic_kw * efficiency
    economics = settings.economics_of(site_id)
    electric_kw = shaft_kw * generator_efficiency(power, economics)
    if electric_kw.max() > (limit_kw := economics.output_limit_kw):
        notes.append(f"export_limit_kw holds the electric power to {limit_kw:g} kW")
    figures = {
        "site_flow_l_s": flow_l_s,
        "site_head_m": head_m,
        "arrangement": " of ".join(kinds) or "single",
        **{f"pump_{name}": value for name, value in pump._asdict().items()},
        "pump_flow_m3_h": pump.flow_l_s * 3.6,
        **{f"turbine_{name}": value for name, value in turbine._asdict().items()},
        "turbine_efficiency": efficiency,
        "turbine_power_kw": power,
        "specific_speed_rpm": turbine.specific_speed,
        "daily_available_kwh": float(steps[kernel.ENERGY].sum()) * per_day,
        "daily_shaft_kwh": float(hours @ shaft_kw) * per_day,
        "daily_electric_kwh": float(hours @ np.minimum(electric_kw, limit_kw)) * per_day,
    }
    if figures["daily_electric_kwh"] < _LEAST_RECOVERY * figures["daily_available_kwh"]:
        notes.append(
            "this pump would yield next to nothing: it is sized for the mean flow and head, and "
            "the site is seldom near them. `patrank rank` or `patrank evaluate` tries every size"
        )
    curve = [
        {
            "flow_l_s": x * turbine.flow_l_s,
            "head_m": float(PEREZ_SANCHEZ.h(x)) * turbine.head_m,
            "shaft_kw": float(PEREZ_SANCHEZ.p(x)) * power,
            "efficiency": float(PEREZ_SANCHEZ.p(x) / (x * PEREZ_SANCHEZ.h(x))) * efficiency,
        }
        for x in (np.linspace(*flow_range, 10).tolist() if flow_range else ())
    ]
    return Sizing(figures, _nearest(points, pump), curve, notes)


def _nearest(points: list[tuple[Machine, Array]], target: Duty) -> list[dict[str, Any]]:
    matches: list[dict[str, Any]] = []
    for machine, (flow, head, efficiency) in points:
        deviation = np.array([flow / target.flow_l_s - 1, head / target.head_m - 1])
        fits = (np.abs(deviation) < WINDOW).all(axis=0) & (efficiency > LEAST_EFFICIENCY)
        if fits.any():
            distance = np.where(fits, np.hypot(*deviation), np.inf)
            at = distance.argmin()
            matches.append(
                {
                    "pat_id": machine.pat_id,
                    "flow_l_s": float(flow[at]),
                    "head_m": float(head[at]),
                    "efficiency": float(efficiency[at]),
                    "distance_ratio": float(distance[at]),
                }
            )
    return sorted(matches, key=lambda row: row["distance_ratio"])
