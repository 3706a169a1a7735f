"""The offset from UTC that a log writes beside its times, in figures or in letters."""

import math
import re
from collections.abc import Collection, Mapping
from datetime import datetime, timedelta

from schemas.constants import MS_PER_HOUR
from schemas.zones import zone_rules

_HOURS = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2,
    "mesz": 2, "eet": 2, "eest": 3, "est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6,
    "pst": -8, "pdt": -7, "brt": -3, "adt": -3, "nst": -3.5, "ndt": -2.5, "akst": -9, "akdt": -8,
    "hst": -10, "sast": 2, "msk": 3, "pkt": 5, "hkt": 8, "sgt": 8, "awst": 8, "jst": 9, "kst": 9,
    "acst": 9.5, "acdt": 10.5, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13, "idt": 3,
}  # fmt: skip
AMBIGUOUS_ZONES = {"cst": (-6, 8, -5, 9.5), "ist": (5.5, 1, 2), "ast": (-4, 3)}
"""Abbreviations that stand for several zones, with those zones' offsets in hours."""
_SUMMER_TIME = {"cst": "cdt", "ist": "idt", "ast": "adt"}
_OFFSET = re.compile(r"(?:utc|gmt)?\s*([-+])(\d\d?)(?::?(00|30|45))?(?:\s*\[.*\]|\s+\w+)?")
_MILLISECOND = timedelta(milliseconds=1)
_NUMBER = re.compile(r"(?![-+]?0\d{3})[-+]?\d+([.,]\d+)?")
_POSSIBLE_MINUTES = frozenset(
    [0, *(sign * m for sign in (1, -1) for m in range(60, 14 * 60 + 1, 15))]
)


def offset_ms(text: str) -> int | None:
    """Returns the offset of lower-case `+05:30`, `utc+1` or `cest`; None if it is not certain."""
    match = _OFFSET.fullmatch(text)
    if match and int(match[2]) <= 14:
        return int(match[1] + "1") * (int(match[2]) * 60 + int(match[3] or 0)) * 60_000
    return int(_HOURS[text] * MS_PER_HOUR) if text in _HOURS else None


def offset_text(text: str) -> str | None:
    """Returns what `offset_ms` finds in the form `+1:00`, which names a fixed zone."""
    offset = offset_ms(text)
    return None if offset is None else zone_of_offset(offset)


def zone_of_offset(offset: int) -> str:
    """Returns the name of the fixed zone that is this many milliseconds ahead of UTC."""
    hours, minutes = divmod(abs(offset) // 60_000, 60)
    return f"{'-' if offset < 0 else '+'}{hours}:{minutes:02}"


def seasons_of(timezone: str | None) -> dict[str, int]:
    """Returns a zone's offsets in January and in July, by their abbreviations in lower case."""
    rules = zone_rules(timezone) if timezone else None
    seasons = [datetime(2025, month, 15, tzinfo=rules) for month in (1, 7)] if rules else []
    return {
        str(season.tzname()).lower(): (season.utcoffset() or timedelta()) // _MILLISECOND
        for season in seasons
    }


def numeric_offsets_ms(texts: Collection[str], timezone: str | None) -> Mapping[str, int | None]:
    """Returns the offset of each bare number in a column of zones, or None if no unit fits them.

    The unit is the first in which all are possible: hours, minutes, HHMM, seconds, milliseconds.
    One that gives the offsets of `timezone` comes first, and so do minutes counted to the west.
    """
    names = [text for text in texts if _NUMBER.fullmatch(text)]
    numbers = [float(text.replace(",", ".")) for text in names]
    in_minutes = [[n * scale for n in numbers] for scale in (60, 1)]
    in_minutes.append([int(n / 100) * 60 + math.fmod(n, 100) for n in numbers])
    in_minutes += [[n / per_minute for n in numbers] for per_minute in (60, 60_000)]
    local = {offset / 60_000 for offset in seasons_of(timezone).values()}
    fitting = [each for each in (*in_minutes, [-n for n in numbers]) if local.issuperset(each)]
    fitting += [each for each in in_minutes if _POSSIBLE_MINUTES.issuperset(each)]
    if not fitting:
        return dict.fromkeys(names)
    return {name: int(minutes * 60_000) for name, minutes in zip(names, fitting[0], strict=True)}


def offsets_ms(texts: Collection[str], timezone: str | None) -> dict[str, int | None]:
    """Returns the offset of each zone in a column, preferring the abbreviations of `timezone`."""
    local_offsets = seasons_of(timezone)
    offsets: dict[str, int | None] = {}
    for text in texts:
        is_local = text in local_offsets and text.isalpha()
        offsets[text] = local_offsets[text] if is_local else offset_ms(text)
        if offsets[text] is None and text in AMBIGUOUS_ZONES:
            year_round = set(local_offsets.values())
            fitting = year_round if len(year_round) == 1 else set()
            if (summer := _SUMMER_TIME[text]) in texts:
                fitting = {int((_HOURS[summer] - 1) * MS_PER_HOUR)}
            meanings = (int(hours * MS_PER_HOUR) for hours in AMBIGUOUS_ZONES[text])
            offsets[text] = next((ms for ms in meanings if ms in fitting), None)
    return offsets
