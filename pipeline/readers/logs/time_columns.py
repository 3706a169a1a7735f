"""Which columns of a log hold its time, and which readings each of them belongs to."""

import re
from collections.abc import Sequence

import polars as pl

from pipeline.readers.logs import log_words
from pipeline.readers.logs.timestamps import looks_like_clock, looks_like_date, looks_like_serial
from pipeline.readers.tables.headings import clean
from pipeline.readers.tables.table_finder import FileTable, looks_numeric
from schemas.errors import UnreadableError, listing

_MIDNIGHT = (" 00:00:00", " 00:00", "T00:00:00", " 0:00", " 12:00:00 AM", " 00:00:00.000")
_UNNAMED_TRIED = 12


def _is_date(cell: str) -> bool:
    return looks_like_date(cell) and not cell.startswith(("1899", "1900"))


def column_groups(table: FileTable) -> list[list[int]]:
    """Returns the columns in groups, split where each signal has a time column of its own."""
    columns = list(range(len(table.headings)))
    named = {i for i in columns if log_words.names_time(table.headings[i])}
    unnamed = {i for i in columns if not table.headings[i].text}
    dates = {i for i in named | unnamed if table.mostly(i, _is_date)}
    dates |= {i for i in named - dates if table.mostly(i, looks_like_serial)}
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


def time_columns(table: FileTable, columns: Sequence[int]) -> tuple[int, ...]:
    """Returns which of these columns give a row's time, or raises UnreadableError if none does."""
    if calendar := _calendar_columns(table):
        return calendar
    named = [i for i in columns if log_words.names_time(table.headings[i])]
    unnamed = [i for i in columns[:_UNNAMED_TRIED] if i not in named and not table.headings[i].unit]

    def preference(i: int) -> tuple[bool, bool, bool]:
        words, cells = set(table.headings[i].words), table.sample(i)
        return len(set(cells)) == 1, bool(words & log_words.END), "utc" not in words

    for among, test in (
        (named, _is_date),
        (named, looks_like_serial),
        (unnamed, _is_date),
        (unnamed[:1], looks_like_serial),
    ):
        dates = sorted((i for i in among if table.mostly(i, test)), key=preference)
        if not dates:
            continue
        if timed := [i for i in dates if _has_clock(table, i)]:
            return (timed[0],)
        others = sorted((i for i in (*named, *unnamed) if i not in dates), key=preference)
        clocks = [i for i in others if table.mostly(i, looks_like_clock)]
        clocks += [i for i in others if i in named and table.mostly(i, looks_numeric)]
        am_pm = [i for i in others if table.mostly(i, lambda cell: cell.upper() in ("AM", "PM"))]
        return (dates[0], *clocks[:1], *(am_pm[:1] if clocks else ()))
    if named and (cells := table.sample(named[0])):
        raise UnreadableError(
            f"{table.place(0)}: '{cells[0][:40]}' in column '{table.headings[named[0]].text}' "
            "is not a date and time that can be read. Export times like 2025-05-12 14:30, or set "
            "time_column under [[sources]] if another column holds them"
        )
    raise UnreadableError(
        f"{table.place()}: none of {listing(h.text for h in table.headings)} holds dates with "
        "times. Set time_column under [[sources]], or header_row if this is not the header"
    )


def _calendar_columns(table: FileTable) -> tuple[int, ...]:
    """Returns the columns of year, month, day and hour, and any of minute and second; or none."""
    columns = []
    for words in log_words.CALENDAR:
        named = [i for i, title in enumerate(table.headings) if title.key in words]
        if not named:
            break
        columns.append(named[0])
    return tuple(columns) if len(columns) >= 4 else ()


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
