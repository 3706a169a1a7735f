"""The parts of a plant that are bought again during its life."""

import json
import re
import tomllib
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from schemas.section import NonNegative, Section, one_or_many


class Renewal(Section):
    year: int = Field(ge=1, le=100, description="It is paid at the end of this year of the life.")
    cost: NonNegative = Field(description="What it costs, at today's prices.")


def _parse(value: Any) -> Any:
    """Returns a list of renewals. A cell of the sites table gives them in words, TOML or JSON."""
    if not isinstance(value, str):
        return one_or_many(value)
    text = value.strip()
    entries = [] if text.lower() == "none" else re.split("[;|\n]", text)
    if re.search(r"\d[.,]\d{3}\b", text) and not text.startswith(("[", "{")):
        raise ValueError(f"'{text[:60]}' is unclear. Write each cost with no thousands mark")
    try:
        if text.startswith(("[", "{")):
            return one_or_many(json.loads(text) if '"' in text else tomllib.loads(f"x={text}")["x"])
        pairs = (entry.replace(":", " ").split() for entry in entries if entry.strip())
        return [{"year": year, "cost": cost} for year, cost in pairs]
    except ValueError:
        raise ValueError(
            f"'{text[:60]}' is not a list of renewals. Write each as its year and its cost, like "
            "'10: 3000; 12: 8000'"
        ) from None


Renewals = Annotated[tuple[Renewal, ...], BeforeValidator(_parse)]
