"""Reads the values that `plan` takes: a budget, a confidence and a file's name."""

import re
from argparse import ArgumentTypeError
from contextlib import suppress
from math import isfinite
from pathlib import Path

_GROUPED = re.compile(r"[1-9]\d{0,2}([,'’ \u00a0\u2009\u202f])\d{3}(\1\d{3})*(\.\d{1,2})?")
_SCALED = re.compile(r"(\d*\.?\d+) ?([km])", re.IGNORECASE)
_POINT_OR_THOUSANDS = re.compile(r"[1-9]\d{0,2}\.\d{3}")
_EXPONENTS = {"k": "e3", "m": "e6"}


def budget(text: str) -> float:
    """Returns an amount such as 600000, 600,000, 600 000, 600k or 1.2M. It never guesses."""
    plain = text.strip()
    if _POINT_OR_THOUSANDS.fullmatch(plain):
        raise ArgumentTypeError(
            f"the point in '{text}' may mark thousands or decimals. Write "
            f"{plain.replace('.', '')} for the first, or {plain}0 for the second"
        )
    if grouped := _GROUPED.fullmatch(plain):
        plain = plain.replace(grouped[1], "")
    elif scaled := _SCALED.fullmatch(plain):
        plain = scaled[1] + _EXPONENTS[scaled[2].lower()]
    with suppress(ValueError):
        if isfinite(float(plain)) and float(plain) > 0:
            return float(plain)
    raise ArgumentTypeError(
        f"'{text}' is not a number above zero that can be read in only one way. Write it like "
        "1500000, 1,500,000, 1500k or 1.5M"
    )


def confidence(text: str) -> float:
    """Returns a chance that is given as 0.8 or as 80%."""
    with suppress(ValueError):
        chance = float(text[:-1] + "e-2" if text.endswith("%") else text)
        if 0 < chance < 1:
            return chance
    raise ArgumentTypeError(f"'{text}' is not a chance above 0 and below 1. Write it like 0.8")


def paper_path(text: str) -> Path:
    """Returns the path of a board paper or a workbook."""
    if Path(text).suffix.lower() not in (".html", ".xlsx"):
        raise ArgumentTypeError(
            f"'{text}' must end in .html for the board paper, or in .xlsx for the workbook"
        )
    return Path(text)
