"""Each BEP model's error on the measured pump and turbine pairs: python -m benchmarks.bep_models"""

from typing import NamedTuple

import numpy as np

from pipeline.outputs.enquiry.standards import expected_efficiency
from pipeline.physics.machines import bep
from pipeline.physics.machines.completion import resolve
from pipeline.physics.machines.machine import Mode, Spec
from pipeline.readers.catalogues.catalogue_files import PUBLISHED, load_catalogues
from schemas.model_settings import Machines
from schemas.presets import PRESETS
from schemas.settings_validation import validate_settings

MISPRINTED = ("manservigi_12", "manservigi_13")
UNBIASED = "efficiency, less `novara_bias`"


class Errors(NamedTuple):
    """A model's mean absolute error, and the SD, the mean and the median of its log error."""

    absolute: float
    log_sd: float
    log_mean: float
    log_median: float

    @classmethod
    def of(cls, ratios):
        """Returns the errors from the ratios of the predicted to the measured values."""
        logs = np.log(ratios)
        return cls(np.abs(ratios - 1).mean(), logs.std(ddof=1), logs.mean(), np.median(logs))


def published():
    """Returns the built-in machines from the literature."""
    settings = validate_settings({"catalogues": ["builtin:published"]})
    return load_catalogues(settings, PUBLISHED.parent).machines


def measured_pairs():
    """Returns the machines that were measured in both modes, without the misprinted ones."""
    return [m for m in published() if m.bep_source == "measured" and m.pat_id not in MISPRINTED]


def errors():
    """Returns the `Errors` of each model and quantity."""
    ratios = {}
    for m in measured_pairs():
        for name, model in bep.TO_TURBINE.items():
            predicted = model(m.pump, m.pump_efficiency).at_speed(m.turbine.speed_rpm)
            ratios.setdefault((name, "flow"), []).append(predicted.flow_l_s / m.turbine.flow_l_s)
            ratios.setdefault((name, "head"), []).append(predicted.head_m / m.turbine.head_m)
        by_yang = bep.yang(m.pump, m.pump_efficiency).at_speed(m.turbine.speed_rpm)
        for name, model in bep.EFFICIENCY.items():
            ratio = model(by_yang, m.pump_efficiency) / m.turbine_efficiency
            ratios.setdefault((name, "efficiency"), []).append(ratio)
        ratio = unbiased_efficiency(m) / m.turbine_efficiency
        ratios.setdefault(("novara", UNBIASED), []).append(ratio)
    return {key: Errors.of(np.array(values)) for key, values in ratios.items()}


def unbiased_efficiency(machine):
    """Returns the efficiency predicted from the pump's figures, less the bias of `field`."""
    flow_l_s, head_m, speed_rpm = machine.pump
    pump = Mode(speed_rpm, flow_l_s, head_m, efficiency=machine.pump_efficiency)
    spec = Spec(machine.pat_id, pump=pump, turbine=Mode(machine.turbine.speed_rpm))
    models = Machines(novara_bias=PRESETS["field"]["machines"]["novara_bias"])
    return resolve(spec, models).turbine_efficiency


def table():
    """Returns the errors as Markdown."""
    lines = [
        "| Model | Predicts | Mean absolute error | Log error: SD | Mean | Median |",
        "|---|---|--:|--:|--:|--:|",
    ]
    lines += [
        f"| `{name}` | {what} | {each.absolute:.1%} | {each.log_sd:.1%} | {each.log_mean:+.1%} "
        f"| {each.log_median:+.1%} |"
        for (name, what), each in errors().items()
    ]
    return "\n".join(lines)


def gain_errors():
    """Returns the mean absolute error of Novara's efficiency under each `max_efficiency_gain`."""
    pairs = measured_pairs()
    pump, turbine = np.array([(m.pump_efficiency, m.turbine_efficiency) for m in pairs]).T
    duties = (bep.yang(m.pump, m.pump_efficiency).at_speed(m.turbine.speed_rpm) for m in pairs)
    predicted = np.array([bep.novara_efficiency(duty) for duty in duties])
    return {
        gain: float(np.abs(np.minimum(predicted, pump + gain) / turbine - 1).mean())
        for gain in (0, 0.02, 0.03, 0.04, 0.05, 1)
    }


def expected_efficiency_errors():
    """Returns the EU's formula less the stated efficiency, for each single-stage pump."""
    pumps = [m for m in published() if "multistage" not in m.type and m.pat_id != "manservigi_13"]
    return np.array([expected_efficiency(m.pump) - m.pump_efficiency for m in pumps])


if __name__ == "__main__":
    print(f"{len(measured_pairs())} measured pairs\n\n{table()}\n")
    most = max(m.turbine_efficiency - m.pump_efficiency for m in measured_pairs())
    print(f"Largest measured gain in efficiency: {100 * most:.1f} points")
    for gain, error in gain_errors().items():
        print(f"max_efficiency_gain = {gain:<4}  mean absolute error {error:.2%}")
    points = 100 * expected_efficiency_errors()
    print(
        f"\nEU 547/2012 on {len(points)} pumps: mean error {points.mean():.1f} points, "
        f"SD {points.std(ddof=1):.1f}"
    )
