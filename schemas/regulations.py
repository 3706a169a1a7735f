"""The ways to regulate a machine, each described once by its hardware."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal


@dataclass(frozen=True)
class RegulationSpec:
    """The hardware of a regulation. Its rule in the kernel and its cost follow from this."""

    has_inverter: bool
    has_series_valve: bool
    has_bypass: bool
    """Whether a bypass takes the spare flow while the machine runs."""


REGULATION_SPECS: dict[str, RegulationSpec] = {
    "hydraulic": RegulationSpec(has_inverter=False, has_series_valve=True, has_bypass=True),
    "electrical": RegulationSpec(has_inverter=True, has_series_valve=False, has_bypass=False),
    "speed_throttle": RegulationSpec(has_inverter=True, has_series_valve=True, has_bypass=False),
    "hybrid": RegulationSpec(has_inverter=True, has_series_valve=True, has_bypass=True),
}
REGULATIONS = tuple(REGULATION_SPECS)

if TYPE_CHECKING:
    Regulation = str
else:
    Regulation = Literal[REGULATIONS]  # The settings accept just these names.
