"""The presets, which are named sets of defaults. A value that the user gives overrides them."""

from typing import Any

PRESETS: dict[str, dict[str, Any]] = {
    "papers": {},
    "field": {
        "economics": {
            "cost_model": "installed",
            "om_share": 0.025,
            "lifetime_years": 20,
            "valve_sizing": "carried",
        },
        "machines": {"max_speed_rpm": 3600, "nominal_speed": "grid", "max_efficiency_gain": 0.04},
        "search": {"fit_duty": True, "try_arrangements": True},
    },
}
