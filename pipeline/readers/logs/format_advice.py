"""Proposes a `time_format` for times that are not recognised. Nothing is read by it unasked."""

import re
from collections.abc import Sequence
from itertools import product, takewhile

import numpy as np
import polars as pl

from pipeline.readers.logs import log_words
from pipeline.readers.logs.dates import month_named
from pipeline.readers.logs.half_days import goes_round_twice
from pipeline.readers.logs.row_times import Stamps, Timeline
from pipeline.readers.logs.stated_format import joined, parse_times
from pipeline.readers.logs.zone_cells import zone_named
from pipeline.readers.tables.table_finder import FileTable
from schemas.constants import MS_PER_DAY

_DATE_ORDERS = ("Ymd", "dmY", "mdY", "dmy", "mdy", "ymd", "Yj", "mdHMSY")
_WIDTHS = {"Y": 4, "j": 3, "f": 9}
_TOKEN = re.compile(r"(?<=:\d\d)[-+]\d\d:?\d\d$|\d+|[^\W\d_][^\s!-@\[-`{-~]*|\s+|.")
_ROWS_TRIED = 2000
_DECIMAL = r"^\D*\d+[.,]\d+\D*$"
_FEWEST_STEPS = 10
_SHARE_IN_ORDER = 0.8
GENERAL_ADVICE = (
    "If the file is not a log, list it in `ignore`. If it is one, set time_format under "
    "[[sources]] to the form of its times, with %Y, %m, %d, %H, %M and %S for their parts"
)


def format_advice(table: FileTable, columns: Sequence[int]) -> str | None:
    """Returns a sentence with the `time_format` that fits the times in these columns, if any."""
    text = joined(*(_some_cells(table, index) for index in columns)).drop_nulls()
    formats = _fitting_formats(text)
    if not log_words.names_time(table.headings[columns[0]]):
        first = _some_cells(table, columns[0]).cast(pl.String)
        is_decimal = 2 * first.str.contains(_DECIMAL).sum() > first.count()
        formats = [each for each in formats if not is_decimal and _runs_like_a_log(text, each)]
    if not formats:
        return None
    lines = " or ".join(f'time_format = "{each}"' for each in formats)
    return f"Under [[sources]] for this file, set {lines}, if that is what it means"


def format_on_24_hours(table: FileTable, columns: Sequence[int], timeline: Timeline) -> str | None:
    """Returns the format with `%H` that gives the dates of `timeline`, if one fits the cells."""
    text = joined(*(_some_cells(table, index) for index in columns))
    known = next(stamps for stamps in timeline if len(stamps.ms))
    for fitting in _fitting_formats(text.drop_nulls()):
        time_format = fitting.replace("%I", "%H")
        parsed = Stamps.of(parse_times(text[:_ROWS_TRIED][: len(known.ms)], time_format)["ms"])
        rows = np.flatnonzero(parsed.valid & known.valid[: len(parsed.ms)])
        if (parsed.ms[rows] // MS_PER_DAY == known.written_ms[rows] // MS_PER_DAY).all():
            return time_format
    return None


def advice_among(table: FileTable, candidates: Sequence[int]) -> str | None:
    """Returns `format_advice` for the first of these columns that a format fits.

    If a column's cells repeat, they are dates, and the next two columns may hold the clock.
    """
    for first in candidates:
        cells = _some_cells(table, first)
        last = first + 2 if 2 * cells.n_unique() < len(cells) else first
        following = range(first + 1, min(last + 1, len(table.headings)))
        clock = list(takewhile(lambda i: not table.headings[i].unit, following))
        for count in range(len(clock), -1, -1):
            if advice := format_advice(table, [first, *clock[:count]]):
                return advice
    return None


def _some_cells(table: FileTable, index: int) -> pl.Series:
    column = table.cells(index)
    rest = min(max(len(column) - _ROWS_TRIED, 0), _ROWS_TRIED // 10)
    return pl.concat([column.head(_ROWS_TRIED), column.tail(_ROWS_TRIED // 10).tail(rest)])


def _runs_like_a_log(text: pl.Series, time_format: str) -> bool:
    """Returns whether the format gives many times, mostly in order and less than a day apart."""
    steps = np.diff(parse_times(text, time_format)["ms"].drop_nulls().to_numpy())
    steps = steps[steps != 0]
    short = steps[abs(steps) < MS_PER_DAY]
    in_order = max((short > 0).sum(), (short < 0).sum())
    return bool(in_order >= max(_FEWEST_STEPS, _SHARE_IN_ORDER * len(steps)))


def _fitting_formats(text: pl.Series) -> list[str]:
    """Returns the formats that read most cells, and of those the ones with the shortest period."""
    text = text.filter(text.str.contains(r"\d{2}") & (text.str.len_chars() <= 64))
    if not len(text):
        return []
    rows = [_TOKEN.findall(cell) for cell in text.str.normalize("NFKC")]
    example = max(rows[:100], key=lambda tokens: (len(tokens), len("".join(tokens))))
    columns = list(zip(*(row for row in rows if len(row) == len(example)), strict=True))
    scores = {}
    clocks = ("#M{}", "#MS{}") if example[1:2] == [":"] else ("{}#MSf",)  # `#` is the hour
    for hour, date, clock in product("IH", _DATE_ORDERS, clocks):
        codes = date if "H" in date else clock.format(date)
        time_format = _laid_out(example, columns, codes.replace("#", hour))
        if time_format and time_format not in scores:
            stamps = Stamps.of(parse_times(text, time_format)["ms"]).plausible()
            times = stamps.ms[stamps.valid]
            if 2 * len(times) > len(text):
                if goes_round_twice(times):
                    time_format = time_format.replace("%H", "%I")
                scores[time_format] = (-len(times), "%p" not in time_format, int(np.ptp(times)))
    best = [each for each in scores if scores[each] == min(scores.values())]
    return [each for each in best if "%Y" in each] or best


def _laid_out(example: list[str], columns: Sequence[Sequence[str]], codes: str) -> str | None:
    """Returns the format that gives these codes, in turn, to the numbers of an example.

    `columns` holds what all the cells have in the place of each of the example's tokens.
    """
    left, parts = list(codes), []
    for token, values in zip(example, map(set, columns), strict=True):
        if token.isdigit():
            if len(token) == 4 and left[:1] in (["y"], ["m"], ["d"]):
                return None
            digits = len(token)
            while digits > 0:
                if not left or (left[0] in "Yj" and digits < _WIDTHS[left[0]]):
                    return None
                digits -= _WIDTHS.get(left[0], 2)
                parts.append("%" + left.pop(0))
        elif left[:1] == ["m"] and all(map(month_named, values)):
            left.pop(0)
            parts.append("%b")
        elif "%M" in parts and all(map(zone_named, values)):
            parts.append("%z")
        elif token[0].isalpha() and len(values) > 1:
            parts.append("%p" if "I" in codes and len(values) == 2 else "%a")
        else:
            parts.append(" " if token.isspace() else token.replace("%", "%%"))
    named = [part for part in parts if part.startswith("%")]
    is_whole = not set(left) & set("Yymdj") and len(set(named)) == len(named)
    is_quotable = not {'"', "\\"} & set(parts)
    return (
        "".join(parts) if is_whole and is_quotable and ("%I" in parts) == ("%p" in parts) else None
    )
