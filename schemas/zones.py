"""Time zones. Their rules come from the `tzdata` package alone, so every machine agrees."""

import re
from datetime import timedelta, timezone, tzinfo
from functools import cache
from importlib.resources import files
from zoneinfo import ZoneInfo

from schemas.errors import nearest

_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([-+−])(\d\d?)(?::?([0-5]\d))?", re.IGNORECASE)
_MAX_OFFSET_HOURS = 14
_ZONE_BY_OFFSET = {
    "+03:30": "Asia/Tehran",
    "+04:30": "Asia/Kabul",
    "+05:30": "Asia/Kolkata",
    "+05:45": "Asia/Kathmandu",
    "+06:30": "Asia/Yangon",
    "+08:45": "Australia/Eucla",
    "+09:30": "Australia/Darwin",
    "-09:30": "Pacific/Marquesas",
}


@cache
def _iana_names() -> frozenset[str]:
    return frozenset((files("tzdata") / "zones").read_text(encoding="ascii").split())


def zone_name(text: str) -> str:
    """Returns a zone's standard name, which is an IANA name or an offset such as `+05:30`.

    Raises ValueError if `text` is neither.
    """
    fixed = _OFFSET.fullmatch(text.strip())
    if fixed and int(fixed[2]) <= _MAX_OFFSET_HOURS:
        is_east, hours, minutes = fixed[1] == "+", int(fixed[2]), int(fixed[3] or 0)
        etc_name = f"Etc/GMT{'-' if is_east else '+'}{hours}"  # IANA reverses the sign.
        if not minutes and etc_name in _iana_names():
            return etc_name
        return f"{'+' if is_east else '-'}{hours:02}:{minutes:02}"
    if text not in _iana_names():
        suggestion = nearest(text, sorted(_iana_names())) if len(text) > 4 or text.islower() else ""
        hint = suggestion or " Use a name like 'Europe/Rome', or an offset like '+05:30'."
        raise ValueError(f"'{text}' is not a time zone.{hint}")
    return text


def windows_zone(text: str) -> str | None:
    """Returns the IANA zone for a Windows name such as `W. Europe Standard Time`, if it is one."""
    if "time" not in text.lower():
        return None
    from tzlocal.windows_tz import win_tz

    return {name.lower(): place for name, place in win_tz.items()}.get(text.strip().lower())


def zone_setting(text: str) -> str:
    """Returns a zone's standard name, and also accepts Windows names, with their summer time."""
    return zone_name(windows_zone(text) or text)


@cache
def zone_rules(name: str) -> tzinfo:
    """Returns the rules of a zone, given a name from `zone_name`."""
    if fixed := _OFFSET.fullmatch(name):
        offset = timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
        return timezone(offset if fixed[1] == "+" else -offset)
    with files("tzdata").joinpath("zoneinfo", *name.split("/")).open("rb") as file:
        return ZoneInfo.from_file(file, name)


def iana_name(name: str) -> str | None:
    """Returns an IANA zone with the same clock today, for programs that accept no offsets.

    Returns None for an offset that no place keeps all year, such as -03:30.
    """
    return name if name in _iana_names() else _ZONE_BY_OFFSET.get(name)
