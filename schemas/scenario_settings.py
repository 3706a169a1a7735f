"""The settings of a scenario, which asks what a planned plant would yield if things changed."""

from typing import Any

from pydantic import Field, field_validator

from schemas.errors import nearest
from schemas.model_settings import Economics
from schemas.presets import IMPLIED_ECONOMICS
from schemas.section import Positive, Section

BASE, SET = "base", "set"
"""The names of the unchanged case, and of the scenario that `compare --set` gives."""
_KEPT = {
    **dict.fromkeys(
        ("sizing", "generator_load_ratio", "valve_sizing", "max_valve_velocity_m_s"),
        "it would size other hardware",
    ),
    "currency": "nothing is converted",
}
_WITH_A_FLAT_PRICE = {"price_file": None, "price_bands": ()}
"""A price that left these in force would change little or nothing, and pass for a safe case."""


class Scenario(Section):
    flow_factor: Positive = Field(1.0, description="Multiplies every flow.")
    head_change_m: float = Field(0.0, description="Is added to every head drop.")
    economics: dict[str, Any] = Field(
        default_factory=dict,
        description="Keys of `[economics]`, for every site. `price_per_mwh` also replaces a price "
        "file and bands.",
    )

    @field_validator("economics")
    @classmethod
    def _keeps_the_hardware(cls, changes: dict[str, Any]) -> dict[str, Any]:
        for key, value in changes.items():
            if key not in Economics.model_fields:
                hint = nearest(key, Economics.model_fields)
                raise ValueError(
                    f"unknown setting '{key}'.{hint or ' It takes keys of [economics]'}"
                )
            if key in _KEPT:
                raise ValueError(f"a scenario cannot change {key}, as {_KEPT[key]}. Remove it")
            if key == "price_file" and str(value).lower() != "none":
                raise ValueError(
                    "a scenario cannot name a price file. Give price_per_mwh or price_bands"
                )
        return changes

    @property
    def changes(self) -> dict[str, Any]:
        """Returns what it changes, by the keys that `compare --set` takes."""
        own = self.model_dump(exclude={"economics"}, exclude_defaults=True)
        return own | {f"economics.{key}": value for key, value in self.economics.items()}

    def over(self, economics: Economics) -> Economics:
        """Returns a site's economics with the scenario's changes. Raises if they are not valid."""
        changes = self.economics
        implied = {k: v for key in changes for k, v in IMPLIED_ECONOMICS.get(key, {}).items()}
        flat = _WITH_A_FLAT_PRICE if "price_per_mwh" in changes else {}
        return Economics.model_validate(dict(economics) | implied | flat | changes)
