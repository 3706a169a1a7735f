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
            "branch_cost_ratio": 3.0,
            "availability": 0.96,
            "wear": 0.005,
            "generator_model": "ie3",
            "price_is_assumed": True,
        },
        "machines": {
            "max_speed_rpm": 3600,
            "nominal_speed": "grid",
            "max_efficiency_gain": 0.04,
            "novara_bias": 0.05,
        },
        "search": {
            "fit_duty": True,
            "recommend_unlisted": False,
            "try_arrangements": True,
            "prefer_simple": True,
        },
        "uncertainty": {
            "sampling": "balanced",
            "flow_drift_sd": 0.08,
            "site_cost_sd": 0.25,
            "widen_assumed": True,
        },
    },
}

IMPLIED_ECONOMICS: dict[str, dict[str, Any]] = {
    "price_per_mwh": {"price_is_assumed": False},
    "generator_efficiency": {"generator_model": "fixed"},
    "om_share": {"om_cost": None},
}
"""What a key of `[economics]` also sets, so that no preset or workspace overrides it."""
