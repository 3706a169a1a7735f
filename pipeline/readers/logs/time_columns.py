"""Which columns of a log hold its time, and which readings each of them belongs to."""

import re
from collections.abc import Sequence

import polars as pl

from pipeline.readers.logs import log_words
from pipeline.readers.logs.format_advice import GENERAL_ADVICE, advice_among
from pipeline.readers.logs.half_days import HALF_DAY_WORDS
from pipeline.readers.logs.stated_format import has_code, has_format, matching_columns
from pipeline.readers.logs.timestamps import looks_like_clock, looks_like_date, looks_like_serial
from pipeline.readers.logs.zone_cells import names_zone
from pipeline.readers.tables.headings import Heading, clean
from pipeline.readers.tables.table_finder import FileTable, looks_numeric
from schemas.errors import UnreadableError, listing

_MIDNIGHT = (" 00:00:00", " 00:00", "T00:00:00", " 0:00", " 12:00:00 AM", " 00:00:00.000")
_UNNAMED_TRIED = 12
_ROWS_TRIED = 9
_BOUND = re.compile(r"(start|end)(time|date)")


def _is_date(cell: str) -> bool:
    return looks_like_date(cell) and not cell.startswith(("1899", "1900"))


def column_groups(table: FileTable, time_format: str | None = None) -> list[list[int]]:
    """Returns the columns in groups, split where each signal has a time column of its own."""
    columns = list(range(len(table.headings)))
    named = {i for i in columns if log_words.names_time(table.headings[i])}
    unnamed = {i for i in columns if not table.headings[i].text}
    dates = {i for i in named | unnamed if table.mostly(i, _is_date)}
    dates |= {i for i in named - dates if table.mostly(i, looks_like_serial)}
    if time_format:
        dates = {i for i in columns if table.mostly(i, lambda c: has_format(c, time_format))}
    if len(dates) < 2:
        return [columns]
    readings = {i for i in columns if i not in named | dates and table.mostly(i, looks_numeric)}
    time_follows = bool(readings) and min(readings) < min(dates) and max(readings) < max(dates)
    blocks: list[list[int]] = [[]]
    for index in reversed(columns) if time_follows else columns:
        later = any((i < index) == time_follows for i in readings)
        if index in dates and later and readings & set(blocks[-1]) and dates & set(blocks[-1]):
            blocks.append([])
        blocks[-1].append(index)
    return sorted(map(sorted, blocks))


def time_columns(
    table: FileTable, columns: Sequence[int], time_format: str | None = None
) -> tuple[int, ...]:
    """Returns which of these columns give a row's time, or raises UnreadableError if none does."""
    is_typed = any(table.cells(i).dtype.is_temporal() for i in columns) if time_format else False
    stated = _formatted_columns(table, columns, time_format) if time_format and not is_typed else ()
    if time_format and stated and has_code(time_format, "HI"):
        return stated
    if not stated and len(calendar := calendar_columns(table)) >= 4:
        return calendar
    columns = [i for i in columns if not names_zone(table.headings[i])]
    named = [i for i in columns if _names_time(table.headings[i])]
    unnamed = [i for i in columns[:_UNNAMED_TRIED] if i not in named and not table.headings[i].unit]

    def preference(i: int) -> tuple[bool, bool, bool]:
        words, cells = time_words(table.headings[i]), table.sample(i)
        return len(set(cells)) == 1, bool(words & log_words.END), not words & {"utc", "gmt"}

    for among, test in (
        (named, _is_date),
        (named, looks_like_serial),
        (unnamed, _is_date),
        (unnamed[:1], looks_like_serial),
    ):
        dates = [*stated] or sorted((i for i in among if table.mostly(i, test)), key=preference)
        if not dates:
            continue
        if timed := [i for i in dates if not stated and _has_clock(table, i)]:
            return (timed[0],)
        others = sorted((i for i in (*named, *unnamed) if i not in dates), key=preference)
        clocks = [i for i in others if table.mostly(i, looks_like_clock)]
        clocks += [i for i in others if i in named and table.mostly(i, looks_numeric)]
        am_pm = [i for i in others if table.mostly(i, _is_half_day)]
        return (dates[0], *clocks[:1], *(am_pm[:1] if clocks else ()))
    raise _no_times(table, named, unnamed)


def time_words(title: Heading) -> set[str]:
    """Returns a heading's words, with those of `INTERVALSTARTTIME` and the like set apart."""
    return {*title.words, *(word for pair in _BOUND.findall(title.key) for word in pair)}


def _names_time(title: Heading) -> bool:
    return log_words.names_time(title) or bool(_BOUND.search(title.key))


def _is_half_day(cell: str) -> bool:
    return cell.lower().replace(".", "") in HALF_DAY_WORDS


def _formatted_columns(
    table: FileTable, columns: Sequence[int], time_format: str
) -> tuple[int, ...]:
    """Returns the columns that have the stated format, or raises UnreadableError if none do."""
    samples = [table.sample(i) or [""] for i in columns]
    for row in range(_ROWS_TRIED):
        cells = [sample[min(row, len(sample) - 1)].strip("\"'=") for sample in samples]
        if matching := matching_columns(cells, time_format):
            return tuple(columns[i] for i in matching)
    advice = advice_among(table, columns[:_UNNAMED_TRIED]) or "Correct it"
    raise UnreadableError(
        f"{table.place(0)} ('{table.row_text(0)}') has no time in the form '{time_format}' that "
        f"time_format states. {advice}. Or narrow the `files` that it applies to, or list the "
        "file in `ignore` if it is not a log"
    )


def _no_times(table: FileTable, named: list[int], unnamed: list[int]) -> UnreadableError:
    """Returns the refusal of a table whose times are not recognised."""
    advice = advice_among(table, [*named[:_UNNAMED_TRIED], *unnamed]) or GENERAL_ADVICE
    if named and (cells := table.sample(named[0])):
        return UnreadableError(
            f"{table.place(0)}: '{cells[0][:40]}' in column '{table.headings[named[0]].text}' "
            f"is not a date and time that can be read. {advice}. If another column holds the "
            "times, set time_column. If the header is on another line, set header_row"
        )
    return UnreadableError(
        f"{table.place()}: none of {listing(h.text for h in table.headings)} holds dates with "
        f"times. {advice}. If this is not the header, set header_row"
    )


def calendar_columns(table: FileTable) -> tuple[int, ...]:
    """Returns the columns of year, month, day, hour, minute and second, up to a missing one."""
    columns = []
    for words in log_words.CALENDAR:
        named = [i for i, title in enumerate(table.headings) if title.key in words]
        if not named:
            break
        columns.append(named[0])
    return tuple(columns)


def _has_clock(table: FileTable, index: int) -> bool:
    """Returns whether a date column also holds times of day."""
    column = table.cells(index)
    if column.dtype == pl.Date:
        return False
    cells = table.sample(index) + [clean(c) for c in column.tail(30).drop_nulls()]
    if looks_like_serial(cells[0]):
        return any(looks_like_serial(c) and not re.fullmatch(r"\d{5}([.,]0*)?", c) for c in cells)
    timed = (c for c in cells if ":" in c or len(c.split()) == 2 or (c.isdigit() and len(c) > 8))
    return any(not cell.endswith(_MIDNIGHT) and looks_like_date(cell) for cell in timed)
