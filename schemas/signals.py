"""The signals that a site may log, each described once."""

from dataclasses import dataclass
from typing import Literal

from schemas.units import Dimension

Signal = Literal["flow", "upstream", "downstream", "head_drop", "power"]


@dataclass(frozen=True)
class SignalSpec:
    """What the readers, the checks and the messages need to know of a signal."""

    label: str
    """The signal's name in messages."""
    dimension: Dimension
    limit_setting: str
    """The key of `[quality]` that bounds its readings."""
    is_gauge: bool = False
    """Whether it is the pressure at one point, which has an elevation and may be absolute."""
    total_dimension: Dimension | None = None
    """What a meter counts, if it may be logged as a total or as the amount in each interval."""


SIGNAL_SPECS: dict[Signal, SignalSpec] = {
    "flow": SignalSpec("flow", "flow", "max_flow_l_s", total_dimension="volume"),
    "upstream": SignalSpec("inlet", "head", "max_head_m", is_gauge=True),
    "downstream": SignalSpec("outlet", "head", "max_head_m", is_gauge=True),
    "head_drop": SignalSpec("head drop", "head", "max_head_m"),
    "power": SignalSpec("power", "power", "max_power_kw", total_dimension="energy"),
}
SIGNALS = tuple(SIGNAL_SPECS)
WATER_SIGNALS = tuple(name for name in SIGNALS if name != "power")
"""The signals that make up a site's series."""
HEADS = tuple(name for name, spec in SIGNAL_SPECS.items() if spec.dimension == "head")
GAUGES = tuple(name for name, spec in SIGNAL_SPECS.items() if spec.is_gauge)
"""The pressure signals: first the inlet, then the outlet."""
