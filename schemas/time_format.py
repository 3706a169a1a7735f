"""The codes of the setting `time_format`, which are those of C's `strptime`."""

import re
from functools import lru_cache

_CODES = "YymbdjaHIMSfpz"
_SHORTHANDS = {
    "%F": "%Y-%m-%d", "%T": "%H:%M:%S", "%R": "%H:%M", "%D": "%m/%d/%y",
    "%B": "%b", "%A": "%a", "%Z": "%z", "%e": "%d", "%k": "%H", "%l": "%I",
}  # fmt: skip
_EXAMPLE = 'Write it like "%d.%m.%Y %H:%M"'


@lru_cache(maxsize=256)
def format_parts(time_format: str) -> tuple[str, ...]:
    """Splits a format into codes such as `%Y`, runs of spaces, and single other characters."""
    plain = re.sub(r"%[-#:]?(.)", lambda m: _SHORTHANDS.get(f"%{m[1]}", f"%{m[1]}"), time_format)
    return tuple(part.replace("%%", "%") for part in re.findall(r"%.|\s+|.", plain.strip()))


def checked_format(time_format: str) -> str:
    """Returns the format, or raises ValueError unless it gives a whole date with known codes."""
    codes = [part[1] for part in format_parts(time_format) if part[0] == "%" and len(part) == 2]
    if unknown := [code for code in codes if code not in _CODES]:
        known = ", ".join(f"%{code}" for code in _CODES)
        raise ValueError(f"%{unknown[0]} is not a code for a time. Use {known}")
    for same in ("Yy", "mbj", "dj", "HI", *"aMSfpz"):
        if len(repeated := [f"%{code}" for code in codes if code in same]) > 1:
            raise ValueError(
                f"{' and '.join(repeated)} give the same part of the time twice; %m is the month "
                f"and %M the minute. {_EXAMPLE}"
            )
    if not all(set(codes) & set(needed) for needed in ("Yy", "mbj", "dj")):
        raise ValueError(f"'{time_format}' lacks the year, the month or the day. {_EXAMPLE}")
    if "M" in codes and not {"H", "I"} & set(codes):
        raise ValueError(f"'{time_format}' has minutes but no hour. {_EXAMPLE}")
    return time_format
