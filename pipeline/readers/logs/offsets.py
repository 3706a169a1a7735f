"""The offset from UTC that a log writes beside its times, in figures or in letters."""

import re
from collections.abc import Collection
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
SHARED = {"cst": (-6, 8, -5, 9.5), "ist": (5.5, 1, 2), "ast": (-4, 3)}
"""Letters that stand for several zones, and those zones' hours."""
_SUMMER_TIME = {"cst": "cdt", "ist": "idt", "ast": "adt"}
_MILLISECOND = timedelta(milliseconds=1)


def offset_ms(text: str) -> int | None:
    """Of `+05:30`, `utc+1` or `cest`, in lower case; None if unknown or in `SHARED`."""
    match = re.fullmatch(
        r"(?:utc|gmt)?\s*([-+])(\d\d?)(?::?(00|30|45))?(?:\s*\[.*\]|\s+\w+)?", text
    )
    if match and int(match[2]) <= 14:
        return int(match[1] + "1") * (int(match[2]) * 60 + int(match[3] or 0)) * 60_000
    return int(_HOURS[text] * MS_PER_HOUR) if text in _HOURS else None


def offsets_ms(texts: Collection[str], timezone: str | None) -> dict[str, int | None]:
    """The offsets of one column's zones. Letters mean first what they mean in `timezone`."""
    rules = zone_rules(timezone) if timezone else None
    seasons = [datetime(2025, month, 15, tzinfo=rules) for month in (1, 7)] if rules else []
    own = {
        str(season.tzname()).lower(): (season.utcoffset() or timedelta()) // _MILLISECOND
        for season in seasons
    }
    found: dict[str, int | None] = {}
    for text in texts:
        found[text] = own[text] if text in own and text.isalpha() else offset_ms(text)
        if found[text] is None and text in SHARED:
            fitting = set(own.values()) if len(set(own.values())) == 1 else set()
            if (summer := _SUMMER_TIME[text]) in texts:
                fitting = {int((_HOURS[summer] - 1) * MS_PER_HOUR)}
            meanings = (int(hours * MS_PER_HOUR) for hours in SHARED[text])
            found[text] = next((ms for ms in meanings if ms in fitting), None)
    return found
