"""A grid of generic machines: duties to ask a vendor for, so that every site has an answer."""

from dataclasses import replace

import numpy as np

from pipeline.machines import bep
from pipeline.machines.bep import Duty
from pipeline.machines.machine import Machine, Mode, Spec
from pipeline.machines.resolve import pump_speed_rpm, resolve, turbine_speed_rpm
from schemas.model_settings import Machines

_FLOWS_L_S = [float(f"{flow:.2g}") for flow in np.geomspace(2, 1500, 25)]
_HEADS_M = [float(f"{head:.2g}") for head in np.geomspace(3, 200, 17)]
_POLE_PAIRS = (1, 2, 3, 4)


def generic_machines(models: Machines) -> list[Machine]:
    """One machine per flow and head, at the usual speed that suits it best.

    The pump duty inverts the workspace's own BEP model, so a real pump that meets it is predicted
    to be this turbine.
    """
    low, high = bep.SPECIFIC_SPEED_RANGE
    machines = []
    for flow in _FLOWS_L_S:
        for head in _HEADS_M:
            duties = {n: Duty(flow, head, turbine_speed_rpm(n, models)) for n in _POLE_PAIRS}
            suited = {n: duty for n, duty in duties.items() if low <= duty.specific_speed <= high}
            if suited:
                pairs = max(suited, key=lambda n: bep.novara_efficiency(suited[n]))
                machines.append(_generic(suited[pairs], pairs, models))
    return machines


def _generic(turbine: Duty, pole_pairs: int, models: Machines) -> Machine:
    efficiency = bep.novara_efficiency(turbine)
    pump = bep.TO_PUMP[models.bep_model](turbine, efficiency)
    pump = pump.at_speed(pump_speed_rpm(pole_pairs, models))
    spec = Spec(
        f"generic_{turbine.flow_l_s:g}ls_{turbine.head_m:g}m",
        Mode(pump.speed_rpm, pump.flow_l_s, pump.head_m, efficiency=efficiency),
        Mode(turbine.speed_rpm, turbine.flow_l_s, turbine.head_m, efficiency=efficiency),
        pole_pairs=pole_pairs,
        source="generic grid",
        notes=f"not a product: ask for a pump with its BEP at {pump.flow_l_s:.1f} L/s and "
        f"{pump.head_m:.1f} m at {pump.speed_rpm:.0f} rpm",
    )
    return replace(resolve(spec, models), bep_source="generic")
