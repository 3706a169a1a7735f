"""Each BEP model's error on the measured pump and turbine pairs: python -m benchmarks.bep_models"""

import numpy as np

from pipeline.catalogue.loading import PUBLISHED, load_catalogues
from pipeline.machines import bep
from schemas.validation import validate_settings

MISPRINTED = ("manservigi_12", "manservigi_13")


def measured_pairs():
    settings = validate_settings({"catalogues": ["builtin:published"]})
    machines = load_catalogues(settings, PUBLISHED.parent).machines
    return [m for m in machines if m.bep_source == "measured" and m.pat_id not in MISPRINTED]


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


if __name__ == "__main__":
    print(f"{len(measured_pairs())} measured pairs\n\n{table()}")
