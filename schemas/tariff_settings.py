"""Settings that say what the power is worth at each time."""

import json
import math
import re
import tomllib
from collections.abc import Sequence
from datetime import time
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, create_model, model_validator

from schemas.section import NonNegative, Section, Text, distinct, one_or_many

DAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_DAY_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_MONTH_NAMES = (
    "january", "february", "march", "april", "may", "june",
    "july", "august", "september", "october", "november", "december",
)  # fmt: skip
_DAY_SPANS = {"weekday": "mon-fri", "weekend": "sat-sun"}
_CLOCK = r"\d\d?:\d\d"
_NONE = "none"


def _position(word: str, names: Sequence[str]) -> int | None:
    return next((i for i, name in enumerate(names) if word[2:] and name.startswith(word)), None)


def _positions(value: Any, names: Sequence[str], example: str) -> list[int]:
    """Returns the sorted indices in `names` of some names and ranges, such as `nov-mar`."""
    positions: list[int] = []
    for item in one_or_many(value):
        for span in re.sub(r"\s*[-–]\s*", "-", str(item).lower()).replace(",", " ").split():
            words = _DAY_SPANS.get(span.removesuffix("s"), span).split("-")
            ends = [_position(word, names) for word in words]
            if names is _MONTH_NAMES and all(re.fullmatch("0?[1-9]|1[012]", w) for w in words):
                ends = [int(word) - 1 for word in words]
            first, last = ends[0], ends[-1]
            if first is None or last is None or len(ends) > 2:
                raise ValueError(f"'{item}' is not one of them. Write them like {example}")
            positions += [(first + i) % len(names) for i in range((last - first) % len(names) + 1)]
    return sorted(distinct(tuple(positions)))


def _parse_days(value: Any) -> list[str]:
    return [DAYS[i] for i in _positions(value, _DAY_NAMES, '["sat", "sun"] or "mon-fri"')]


def _parse_months(value: Any) -> list[int]:
    return [i + 1 for i in _positions(value, _MONTH_NAMES, '[6, 7, 8] or "nov-mar"')]


def _parse_clock(value: Any) -> str:
    text = value.isoformat() if isinstance(value, time) else str(value).strip()
    match = re.fullmatch(r"(\d\d?):([0-5]\d)(:00)?", text)
    if not match or (int(match[1]), int(match[2])) > (24, 0):
        raise ValueError(f'\'{text}\' is not a time of day. Write it like "08:00", up to "24:00"')
    return f"{int(match[1]):02}:{match[2]}"


Clock = Annotated[str, BeforeValidator(_parse_clock)]
_FROM: dict[str, Any] = {"from": (Clock, Field("00:00", description="On the site's clock."))}
_BandStart: Any = create_model("_BandStart", __base__=Section, **_FROM)
"""`from` is a Python keyword. It is the field's name, not an alias, so that every dump uses it."""


class PriceBand(_BandStart):
    to: Clock = Field("24:00", description="Excluded. Before `from`, it is on the next day.")
    days: Annotated[tuple[str, ...], BeforeValidator(_parse_days)] | None = Field(
        None, description='Days it begins on: `["sat", "sun"]` or `"mon-fri"`. Unset: all.'
    )
    months: Annotated[tuple[int, ...], BeforeValidator(_parse_months)] | None = Field(
        None, description='Months it begins in: `[6, 7, 8]` or `"nov-mar"`. Unset: all.'
    )
    price_per_mwh: float = Field(description="The price within the band.")

    @property
    def minutes(self) -> tuple[int, int]:
        """Returns the band's start and end in minutes after midnight. The end may pass 1,440."""
        start, end = (int(t[:2]) * 60 + int(t[3:]) for t in (getattr(self, "from"), self.to))
        return start, end if end > start else end + 1440

    @model_validator(mode="after")
    def _has_a_length(self) -> Self:
        if getattr(self, "from") == "24:00":
            raise ValueError('a band cannot begin at 24:00. Write from = "00:00"')
        if getattr(self, "from") == self.to:
            raise ValueError("from and to are the same time. Leave both out for the whole day")
        return self


def _parse_band(text: str) -> dict[str, Any]:
    """Parses text like `nov-mar mon-fri 08:00-20:00 300`. Months, days or hours may be absent."""
    *words, price = re.sub(rf"\s*[-–]\s*(?=[a-z]|{_CLOCK})", "-", text.lower()).split()
    band: dict[str, Any] = {"price_per_mwh": price}
    is_valid = bool(words and re.fullmatch(r"-?\d+(\.\d+)?", price))
    for word in " ".join(words).replace(",", " ").replace("=", " ").split():
        if hours := re.fullmatch(f"({_CLOCK})-({_CLOCK})", word):
            is_valid &= "to" not in band
            band |= {"from": hours[1], "to": hours[2]}
        else:
            is_valid &= word[0].isalpha()
            is_month = _position(word.split("-")[0], _MONTH_NAMES) is not None
            band.setdefault("months" if is_month else "days", []).append(word)
    if not is_valid:
        raise ValueError(
            f"'{text.strip()}' is not a band. Write bands like "
            "'mon-fri 08:00-20:00 300; nov-mar 22:00-06:00 45.5'"
        )
    return band


def _parse_bands(value: Any) -> Any:
    """Returns a list of bands. A cell of the sites table gives them in words, TOML or JSON."""
    if not isinstance(value, str):
        return one_or_many(value)
    text = value.strip()
    if not text.startswith(("[", "{")):
        entries = [] if text.lower() == _NONE else re.split("[;|\n]", text)
        return [_parse_band(entry) for entry in entries if entry.strip()]
    try:
        is_json = re.search(r'"\s*:', text)
        return one_or_many(json.loads(text) if is_json else tomllib.loads(f"x = {text}")["x"])
    except ValueError:
        raise ValueError(
            f"'{text[:60]}' is not a list of bands. Write them like 'mon-fri 08:00-20:00 300'"
        ) from None


class Prices(Section):
    """The part of `[economics]` that prices the electricity."""

    price_per_mwh: NonNegative = Field(
        163.9, description="What the electricity is worth, outside any band and without a file."
    )
    price_is_assumed: bool = Field(
        False, description="A verdict on that price is provisional. Giving a price makes it false."
    )
    price_file: Text | None = Field(
        None, description='A table of [prices by time](prices.md); or "none", for one site.'
    )
    price_bands: Annotated[tuple[PriceBand, ...], BeforeValidator(_parse_bands)] = Field(
        (), description="Prices by the site's clock. A band wins over earlier ones and the file."
    )
    own_use_kw: NonNegative = Field(0.0, description="Power up to this is used on site.")
    own_use_price_per_mwh: NonNegative | None = Field(None, description="The price of that power.")
    export_limit_kw: NonNegative | None = Field(
        None, description="The power that is not used on site is held to this."
    )

    @property
    def output_limit_kw(self) -> float:
        """Returns the most electric power that can be used or sold, which may be infinite."""
        return math.inf if self.export_limit_kw is None else self.own_use_kw + self.export_limit_kw

    @property
    def price_file_in_force(self) -> str | None:
        """Returns the name of the price file, or None if it is unset or "none"."""
        return None if (self.price_file or _NONE).lower() == _NONE else self.price_file

    @model_validator(mode="after")
    def _own_use_has_a_price(self) -> Self:
        if self.own_use_kw and self.own_use_price_per_mwh is None:
            raise ValueError("own_use_kw needs own_use_price_per_mwh beside it")
        if not self.output_limit_kw:
            raise ValueError("export_limit_kw = 0 needs own_use_kw beside it")
        return self
