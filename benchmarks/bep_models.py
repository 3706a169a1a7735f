"""Each BEP model's error on the measured pump and turbine pairs: python -m benchmarks.bep_models"""

import numpy as np

from pipeline.outputs.enquiry.standards import expected_efficiency
from pipeline.physics.machines import bep
from pipeline.readers.catalogues.catalogue_files import PUBLISHED, load_catalogues
from schemas.settings_validation import validate_settings

MISPRINTED = ("manservigi_12", "manservigi_13")


def published():
    settings = validate_settings({"catalogues": ["builtin:published"]})
    return load_catalogues(settings, PUBLISHED.parent).machines


def measured_pairs():
    return [m for m in published() if m.bep_source == "measured" and m.pat_id not in MISPRINTED]


def errors():
    """Per model and quantity: the mean absolute error, and the standard deviation of its log."""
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
    return {
        key: (float(np.abs(np.array(values) - 1).mean()), float(np.log(values).std(ddof=1)))
        for key, values in ratios.items()
    }


def table():
    lines = [
        "| Model | Predicts | Mean absolute error | SD of the log error |",
        "|---|---|--:|--:|",
    ]
    lines += [
        f"| `{name}` | {what} | {mean:.1%} | {sd:.1%} |"
        for (name, what), (mean, sd) in errors().items()
    ]
    return "\n".join(lines)


def gain_errors():
    """Per `max_efficiency_gain`: the mean absolute error of Novara's efficiency, so bounded."""
    pairs = measured_pairs()
    pump, turbine = np.array([(m.pump_efficiency, m.turbine_efficiency) for m in pairs]).T
    duties = (bep.yang(m.pump, m.pump_efficiency).at_speed(m.turbine.speed_rpm) for m in pairs)
    predicted = np.array([bep.novara_efficiency(duty) for duty in duties])
    return {
        gain: float(np.abs(np.minimum(predicted, pump + gain) / turbine - 1).mean())
        for gain in (0, 0.02, 0.03, 0.04, 0.05, 1)
    }


def expected_efficiency_errors():
    """The EU's formula less the stated efficiency, for each single-stage pump that states one."""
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
