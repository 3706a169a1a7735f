"""Best efficiency points (BEP): from pump mode to turbine mode, and back.

Flows are in L/s, heads in m, speeds in rpm and efficiencies are fractions.
"""

import math
from typing import NamedTuple

from schemas.constants import KW_PER_L_S_M

SPECIFIC_SPEED_RANGE = (10.0, 80.0)
"""Stefanizzi's range, as Balacco et al. state it."""
REDAWN_SPECIFIC_SPEED_RANGE = (5.0, 86.0)
"""Turbine specific speeds behind Fontanella's ratios and curves."""
FONTANELLA_SPEED_RATIO_RANGE = (0.2658, 1.2828)

_FONTANELLA_FLOW, _FONTANELLA_HEAD, _FONTANELLA_POWER = 1.3595, 1.4568, 1.0403
_STEFANIZZI_SLOPE, _STEFANIZZI_OFFSET = 0.9237, 2.6688


class Duty(NamedTuple):
    """A flow and a head at a speed."""

    flow_l_s: float
    head_m: float
    speed_rpm: float

    @property
    def hydraulic_kw(self) -> float:
        """Returns the water's power in kW: density × g × flow × head."""
        return KW_PER_L_S_M * self.flow_l_s * self.head_m

    @property
    def specific_speed(self) -> float:
        """Returns the specific speed: rpm × √(flow in m³/s) / (head in m)^0.75."""
        return self.speed_rpm * math.sqrt(self.flow_l_s / 1000) / self.head_m**0.75

    def at_speed(self, speed_rpm: float) -> "Duty":
        """Returns the similar duty at another speed, by the affinity laws."""
        ratio = speed_rpm / self.speed_rpm
        return Duty(self.flow_l_s * ratio, self.head_m * ratio**2, speed_rpm)

    def scaled(self, flow: float, head: float) -> "Duty":
        """Returns the duty with flow and head multiplied by these factors, at the same speed."""
        return Duty(self.flow_l_s * flow, self.head_m * head, self.speed_rpm)

    def per_stage(self, stages: int) -> "Duty":
        """Returns the duty of one stage, if `stages` equal stages share the head."""
        return Duty(self.flow_l_s, self.head_m / stages, self.speed_rpm)


def _yang_ratios(pump_efficiency: float) -> tuple[float, float]:
    return 1.2 / pump_efficiency**0.55, 1.2 / pump_efficiency**1.1


def yang(pump: Duty, pump_efficiency: float) -> Duty:
    """Returns the turbine BEP at the pump's speed, by Yang's model.

    See eq. 3-4 of Pugliese and Giugni, doi:10.3390/w14111785.
    """
    return pump.scaled(*_yang_ratios(pump_efficiency))


def yang_inverse(turbine: Duty, pump_efficiency: float) -> Duty:
    """Returns the pump BEP at the turbine's speed. This is `yang`, solved for the pump."""
    flow, head = _yang_ratios(pump_efficiency)
    return turbine.scaled(1 / flow, 1 / head)


def fontanella(pump: Duty, pump_efficiency: float) -> Duty:
    """Returns the turbine BEP at the pump's speed, by Fontanella's model.

    See eq. 3-4 of Fontanella et al., doi:10.3390/w12041175. It holds for turbine speeds within
    `FONTANELLA_SPEED_RATIO_RANGE` of the pump's.
    """
    return pump.scaled(_FONTANELLA_FLOW, _FONTANELLA_HEAD)


def fontanella_inverse(turbine: Duty, pump_efficiency: float) -> Duty:
    """Returns the pump BEP at the turbine's speed. This is `fontanella`, solved for the pump."""
    return turbine.scaled(1 / _FONTANELLA_FLOW, 1 / _FONTANELLA_HEAD)


def _stefanizzi_head_ratio(turbine_specific_speed: float) -> float:
    n = turbine_specific_speed
    ratio = -0.000023 * n**3 + 0.003206 * n**2 - 0.145781 * n + 3.604636
    if n <= 0 or ratio <= 0:
        raise ValueError(f"Stefanizzi's model has no answer at a specific speed of {n:.0f}")
    return ratio


def _duty_with(specific_speed: float, head_m: float, speed_rpm: float) -> Duty:
    return Duty(1000 * (specific_speed * head_m**0.75 / speed_rpm) ** 2, head_m, speed_rpm)


def stefanizzi(pump: Duty, pump_efficiency: float) -> Duty:
    """Returns the turbine BEP at the pump's speed. The model holds in `SPECIFIC_SPEED_RANGE`.

    Eq. 1-5 of Balacco et al., doi:10.1016/j.energy.2023.128366, solved for the turbine.
    """
    specific = _STEFANIZZI_SLOPE * pump.specific_speed - _STEFANIZZI_OFFSET
    return _duty_with(specific, pump.head_m * _stefanizzi_head_ratio(specific), pump.speed_rpm)


def stefanizzi_inverse(turbine: Duty, pump_efficiency: float = math.nan) -> Duty:
    """Returns the pump BEP at the turbine's speed, by Balacco's eq. 1-5 as printed."""
    head_m = turbine.head_m / _stefanizzi_head_ratio(turbine.specific_speed)
    specific = (turbine.specific_speed + _STEFANIZZI_OFFSET) / _STEFANIZZI_SLOPE
    return _duty_with(specific, head_m, turbine.speed_rpm)


def novara_efficiency(turbine: Duty, pump_efficiency: float = math.nan) -> float:
    """Returns the turbine's BEP efficiency, from the flow and specific speed of one stage.

    Novara's model, as eq. 6-7 of Pugliese and Giugni, doi:10.3390/w14111785. It takes no account
    of the pump's efficiency, and falls below zero for very small flows.
    """
    size = 0.024 / (turbine.flow_l_s / 1000) ** 0.41
    return 0.89 - size - 0.076 * (0.22 + math.log(turbine.specific_speed / 52.933)) ** 2


def fontanella_efficiency(turbine: Duty, pump_efficiency: float) -> float:
    """Returns the turbine's BEP efficiency as 0.525 divided by the pump's efficiency.

    It follows from eq. 3-6 of Fontanella et al., doi:10.3390/w12041175, and passes 1 for poor
    pumps, which callers must guard against.
    """
    return _FONTANELLA_POWER / (_FONTANELLA_FLOW * _FONTANELLA_HEAD) / pump_efficiency


def equal_efficiency(turbine: Duty, pump_efficiency: float) -> float:
    """Returns the pump's BEP efficiency as the estimate of the turbine's."""
    return pump_efficiency


TO_TURBINE = {"yang": yang, "fontanella": fontanella, "stefanizzi": stefanizzi}
TO_PUMP = {"yang": yang_inverse, "fontanella": fontanella_inverse, "stefanizzi": stefanizzi_inverse}
EFFICIENCY = {
    "novara": novara_efficiency,
    "fontanella": fontanella_efficiency,
    "pump": equal_efficiency,
}
