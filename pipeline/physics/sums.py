"""The kernel's output for one option: sums that add over months, then four maxima."""

import numpy as np
from numpy.typing import NDArray

from schemas.regulations import REGULATION_SPECS

Array = NDArray[np.float64]

RUNNING_CLASSES = ("speed", "throttle", "bypass", "throttle_bypass")
"""Indexed by throttle + 2 × bypass."""
STALLED, IDLE = 4, 5

NAMES = (
    *(f"{name}_hours" for name in RUNNING_CLASSES),
    *(f"{name}_available_kwh" for name in RUNNING_CLASSES),
    *(f"{name}_shaft_kwh" for name in RUNNING_CLASSES),
    "stalled_hours",
    "stalled_available_kwh",
    "loss_bypass_kwh",
    "loss_throttle_kwh",
    "leakage_head_hours",
    "peak_shaft_kw",
    "unit_peak_shaft_kw",
    "top_speed_ratio",
    "top_flow_l_s",
)
HOURS, AVAILABLE, SHAFT = 0, 4, 8
STALLED_HOURS, STALLED_AVAILABLE, BYPASS, THROTTLE, LEAKAGE = range(12, 17)
PEAK, UNIT_PEAK, TOP_SPEED, TOP_FLOW = range(17, 21)
"""The maxima, in which steps of zero hours count too. `TOP_FLOW` is the most that all of an
option's machines pass together, without the bypass."""


def combine(parts: Array) -> Array:
    """Returns the sums and maxima over the first axis, which holds the months."""
    return np.concatenate([parts[..., :PEAK].sum(axis=0), parts[..., PEAK:].max(axis=0)], axis=-1)


def by_class(sums: Array, first: int) -> Array:
    """Returns `HOURS` in h, or `AVAILABLE` or `SHAFT` in kWh, for each running class."""
    return sums[..., first : first + len(RUNNING_CLASSES)]


def shaft_kwh(sums: Array) -> Array:
    """Returns the shaft energy of all running classes together, in kWh."""
    return by_class(sums, SHAFT).sum(axis=-1)


def class_names(regulation: str) -> tuple[str, ...]:
    """Returns a regulation's names for the running classes, `STALLED` and `IDLE`."""
    idle = "idle" if REGULATION_SPECS[regulation].has_series_valve else "idle_flow_range"
    return (*RUNNING_CLASSES, "idle_speed_range", idle)
