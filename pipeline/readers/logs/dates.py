"""Reads dates, and works out whether the day, the month or the year comes first."""

import re
from collections.abc import Sequence
from datetime import date
from itertools import pairwise

from schemas.errors import UnreadableError
from schemas.units import fold

_MONTHS = (
    "january gennaio enero janeiro janvier januar janner",
    "february febbraio febrero fevereiro fevrier februar",
    "march marzo marco mars marz maerz mrz",
    "april aprile abril avril",
    "may maggio mayo maio mai",
    "june giugno junio junho juin juni",
    "july luglio julio julho juillet juli",
    "august agosto aout",
    "september settembre septiembre setiembre setembro septembre",
    "october ottobre octubre outubro octobre oktober",
    "november novembre noviembre novembro",
    "december dicembre diciembre dezembro decembre dezember",
)
_EPOCH = date(1970, 1, 1).toordinal()
_ORDERS = ("dmy", "mdy", "ymd")


class OpenDateOrder(UnreadableError):
    """The file alone does not say whether the day or the month comes first."""


def month_named(text: str) -> int | None:
    """Returns the number of the month that a word of the text names or abbreviates, if any."""
    for word in re.findall(r"[a-z]{3,}", fold(text)):
        months = {n for n, names in enumerate(_MONTHS, 1) if re.search(rf"\b{word}", names)}
        if len(months) == 1:
            return months.pop()
    return None


def is_month_name(word: str) -> bool:
    """Returns whether a word is a month's whole name or its usual abbreviation, unlike "Jane"."""
    names = [name for month in _MONTHS for name in month.split()]
    return fold(word) in {*names, *(name[:3] for name in names), "sept"}


def _day(year: str, month: str | int, day: str) -> int | None:
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    full = int(year) if len(year) == 4 else int(year) + (2000 if int(year) < 70 else 1900)
    try:
        return date(full, int(month), int(day)).toordinal() - _EPOCH
    except ValueError:
        return None


def _days_by_order(text: str) -> tuple[list[int | None], bool]:
    """Returns a date as days since 1970 in each of `_ORDERS`, and whether the order can matter."""
    numbers = re.findall(r"\d+", text)
    if len(numbers) == 1 and len(text) == 8:
        return [_day(text[:4], text[4:6], text[6:])] * 3, False
    if len(numbers) == 2 and (month := month_named(text)):
        a, b = numbers
        if 4 in (len(a), len(b)):
            return [_day(b, month, a) or _day(a, month, b)] * 3, False
        return [_day(b, month, a)] * 2 + [_day(a, month, b)], False
    if len(numbers) != 3:
        return [None] * 3, False
    a, b, c = numbers
    if len(a) == 4:
        return [_day(a, b, c)] * 3, False
    return [_day(c, b, a), _day(c, a, b), _day(a, b, c)], True


def read_dates(
    texts: Sequence[str], order: str | None, within_day: bool
) -> tuple[list[int | None], str | None, int | None]:
    """Returns distinct dates as days since 1970, the order they prove, and an ambiguous date.

    The order is None if it does not matter or is not proved. The last value is an index, or None.
    An order is proved when the other gives impossible dates or, for readings `within_day`, when it
    alone makes the days follow one another.
    """
    candidates, matters = zip(*map(_days_by_order, texts), strict=True) if texts else ((), ())
    days = {name: [by_order[i] for by_order in candidates] for i, name in enumerate(_ORDERS)}
    if order:
        return days[order], None, None
    valid = {name: sum(day is not None for day in days[name]) for name in _ORDERS}
    runs = {name: _count_consecutive(days[name]) for name in _ORDERS}
    if valid["ymd"] == max(valid.values()) and runs["ymd"] > max(runs["dmy"], runs["mdy"]):
        return days["ymd"], "ymd", None
    only = {
        name: [i for i, day in enumerate(days[name]) if day is not None and days[other][i] is None]
        for name, other in (("dmy", "mdy"), ("mdy", "dmy"))
    }
    if only["dmy"] and only["mdy"]:
        raise UnreadableError(
            f"it has dates with the day first ('{texts[only['dmy'][0]]}') and with the month first "
            f"('{texts[only['mdy'][0]]}'). Export it again in one order"
        )
    for name, other in (("dmy", "mdy"), ("mdy", "dmy")):
        follows = within_day and not only[other] and runs[name] > runs[other]
        if only[name] or (follows and 2 * runs[name] >= valid[name] - 1 > 2 * runs[other]):
            return days[name], name if any(matters) else None, None
    differing = (i for i, (a, b) in enumerate(zip(days["dmy"], days["mdy"], strict=True)) if a != b)
    return days["dmy"], None, next(differing, None)


def _count_consecutive(days: list[int | None]) -> int:
    return sum(b - a == 1 for a, b in pairwise(sorted({d for d in days if d is not None})))
