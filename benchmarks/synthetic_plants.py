"""Synthetic power for a valve's log, from a plant that differs from our model as a real one would.

It does not use the kernel. The plant is one machine at fixed speed, with a bypass.
"""

from dataclasses import dataclass

import numpy as np

from pipeline.economics.generators import generator_efficiency
from pipeline.physics.machines.curves import DERAKHSHAN, PEREZ_SANCHEZ, PUGLIESE, Curves
from schemas.constants import KW_PER_L_S_M

KNOWLEDGE = ("tested curve", "tested BEP", "predicted")
"""What is known of the machine. Only with a tested curve does it follow the model's curves."""
OTHER_CURVES = (DERAKHSHAN, PEREZ_SANCHEZ, PUGLIESE)
DEAD_BAND, START_DELAY_HOURS = 0.10, 1 / 6
METER_BIAS_SD, METER_NOISE_SD, STANDBY_SHARE = 0.01, 0.02, 0.005


@dataclass(frozen=True)
class SyntheticPlant:
    """The true plant. Its BEP flow and head are as the site's imperfect meters would show them."""

    flow_l_s: float
    head_m: float
    power_kw: float
    curves: Curves
    flow_range: tuple[float, float]

    @classmethod
    def drawn(cls, machine, knowledge, settings, random):
        """Returns a plant that is off the machine by the errors that the settings state."""
        sd = settings.uncertainty
        predicted = sd.predicted_flow_sd, sd.predicted_head_sd, sd.predicted_efficiency_sd
        errors = predicted if knowledge == "predicted" else [sd.measured_sd] * 3
        stated = machine.turbine.flow_l_s, machine.turbine.head_m, machine.turbine_efficiency
        flow, head, efficiency = stated * np.exp(random.normal(0, errors))
        meters = sd.flow_meter_sd, sd.head_meter_sd, METER_BIAS_SD
        flow_bias, head_bias, power_bias = np.exp(random.normal(0, meters))
        shaft_kw = KW_PER_L_S_M * flow * head * min(efficiency, 0.9)
        kw = shaft_kw * float(generator_efficiency(shaft_kw, settings.economics)) * power_bias
        other = OTHER_CURVES[random.integers(len(OTHER_CURVES))]
        curves = machine.curves if knowledge == "tested curve" else other
        return cls(flow * flow_bias, head * head_bias, kw, curves, machine.flow_range)

    def generated_kw(self, log, step_hours, random):
        """Returns the mean power of each step, with the meter's noise."""
        low, high = self.flow_range
        ratios = np.linspace(low, high, 200)
        heads_m = self.head_m * self.curves.h(ratios)
        by_head = np.interp(log["head_drop_m"], heads_m, ratios, left=0)
        x = np.minimum(log["flow_l_s"].to_numpy() / self.flow_l_s, by_head)
        # Within the dead band, the plant goes on doing what it did in the last step outside it.
        starts, stops = x >= low * (1 + DEAD_BAND), x < low
        runs = starts[np.maximum.accumulate(np.where(starts | stops, np.arange(len(x)), 0))]
        has_started = np.diff(runs.astype(int), prepend=1) > 0
        share = runs - has_started * START_DELAY_HOURS / step_hours
        noise = random.normal(1, METER_NOISE_SD, len(x))
        return self.power_kw * np.maximum(self.curves.p(x), 0) * share * noise

    def metered(self, generated_kw, row_hours, is_register):
        """Returns the net power, or else an export register in whole kWh at each row's start.

        `row_hours` is the time until the next row, as the register also counts in a gap of the log.
        """
        if not is_register:
            return np.where(generated_kw > 0, generated_kw, -STANDBY_SHARE * self.power_kw).round(3)
        kwh = generated_kw * row_hours
        return np.floor(5000 + np.cumsum(kwh) - kwh)
