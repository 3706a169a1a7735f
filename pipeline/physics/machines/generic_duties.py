"""Generic machines: duties to ask a vendor for, so that every site has an answer."""

import math
import re
from dataclasses import replace

import numpy as np

from pipeline.physics.machines import bep
from pipeline.physics.machines.bep import Duty
from pipeline.physics.machines.completion import LEAST_EFFICIENCY, resolve
from pipeline.physics.machines.machine import Machine, Mode, Spec
from pipeline.physics.machines.speeds import pump_speed_rpm, turbine_speed_rpm, within_cap
from schemas.model_settings import Machines

_FLOWS_L_S = [float(f"{flow:.2g}") for flow in np.geomspace(2, 1500, 25)]
_HEADS_M = [float(f"{head:.2g}") for head in np.geomspace(3, 200, 17)]
_POLE_PAIRS = (1, 2, 3, 4)
_ID = re.compile(r"generic_(\d+(?:\.\d+)?)ls_(\d+(?:\.\d+)?)m")


def generic_machines(models: Machines) -> list[Machine]:
    """Returns the built-in grid of generic machines, from 2 to 1,500 L/s and from 3 to 200 m."""
    grid = (generic_machine(flow, head, models) for flow in _FLOWS_L_S for head in _HEADS_M)
    return [machine for machine in grid if machine]


def generic_machine(flow_l_s: float, head_m: float, models: Machines) -> Machine | None:
    """Returns the machine whose turbine BEP is this duty, rounded to three significant digits.

    It turns at the grid speed, of two to eight poles and within `max_speed_rpm`, at which
    Novara's model gives it the best efficiency. Its pump duty inverts the workspace's BEP
    model, so a real pump that meets it is predicted to be this turbine. Returns None where no
    such speed gives a specific speed within `bep.SPECIFIC_SPEED_RANGE` and a useful efficiency.
    """
    if not (0 < flow_l_s < math.inf and 0 < head_m < math.inf):
        return None
    flow, head = float(f"{flow_l_s:.3g}"), float(f"{head_m:.3g}")
    low, high = bep.SPECIFIC_SPEED_RANGE
    duties = {n: Duty(flow, head, turbine_speed_rpm(n, models)) for n in _POLE_PAIRS}
    efficiencies = {
        n: bep.novara_efficiency(duty) / (1 + models.novara_bias)
        for n, duty in duties.items()
        if low <= duty.specific_speed <= high and within_cap(duty.speed_rpm, models)
    }
    if max(efficiencies.values(), default=0) < LEAST_EFFICIENCY:
        return None
    pairs = max(efficiencies, key=efficiencies.__getitem__)
    return _generic(duties[pairs], efficiencies[pairs], pairs, models)


def is_on_grid(machine: Machine) -> bool:
    """Returns whether a generic machine is one of the built-in grid, and not a fitted one."""
    return machine.turbine.flow_l_s in _FLOWS_L_S and machine.turbine.head_m in _HEADS_M


def generic_named(pat_id: str, models: Machines) -> Machine | None:
    """Returns the `generic_machine` with an id such as `generic_12.5ls_31m`, or else None."""
    match = _ID.fullmatch(pat_id)
    machine = generic_machine(float(match[1]), float(match[2]), models) if match else None
    return machine if machine and machine.pat_id == pat_id else None


def _generic(turbine: Duty, efficiency: float, pole_pairs: int, models: Machines) -> Machine:
    pump = bep.TO_PUMP[models.bep_model](turbine, efficiency)
    pump = pump.at_speed(pump_speed_rpm(pole_pairs, models))
    spec = Spec(
        f"generic_{turbine.flow_l_s:.12g}ls_{turbine.head_m:.12g}m",
        Mode(pump.speed_rpm, pump.flow_l_s, pump.head_m, efficiency=efficiency),
        Mode(turbine.speed_rpm, turbine.flow_l_s, turbine.head_m, efficiency=efficiency),
        pole_pairs=pole_pairs,
        source="generic grid",
        notes=f"not a product: ask for a pump with its BEP at {pump.flow_l_s:.1f} L/s and "
        f"{pump.head_m:.1f} m at {pump.speed_rpm:.0f} rpm",
    )
    return replace(resolve(spec, models), bep_source="generic", kind="generic")
