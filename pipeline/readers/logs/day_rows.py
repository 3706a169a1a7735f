"""Tables with a row per day and a column per time of day, turned into a row per reading."""

import re
from dataclasses import replace
from itertools import pairwise

import polars as pl

from pipeline.readers.logs import log_words
from pipeline.readers.logs.stated_format import has_format
from pipeline.readers.logs.timestamps import looks_like_date, looks_like_serial
from pipeline.readers.tables.blocks import Blocks
from pipeline.readers.tables.grid import LINE
from pipeline.readers.tables.headings import heading, without_unit
from pipeline.readers.tables.table_finder import OVERFLOW, FileTable, looks_numeric
from schemas.errors import UnreadableError

_CLOCK = re.compile(
    r"(?:1899-12-3[01] |[a-z]{1,5}[ _]?)?(\d\d?)(?:[:.h_]?(\d\d)(?::00)?|h|(?= ?[ap]m)) ?([ap]m)?"
    r"(?: ?(?:-|–|to) ?\d.*)?"
)
_NUMBERED = re.compile(r"(?:h|he|hr|hh|hour|ora|hora|period|interval|int|p|sp)?[ _]?(\d{1,3})")
_DAY_MINUTES = 1440
_FEWEST_TIMES = 4
_READINGS_PER_BLOCK = 1 << 18
_SLOTS = (24, 48, 96, 144, 288)


def _minute(text: str) -> int | None:
    match = _CLOCK.fullmatch(without_unit(text).lower())
    if not match or int(match[1]) > 24 or int(match[2] or 0) > 59:
        return None
    hour = int(match[1]) % 12 + 12 * (match[3] == "pm") if match[3] else int(match[1])
    return 60 * hour + int(match[2] or 0)


def times_of_day(names: list[str]) -> dict[int, int]:
    """Returns the minute of the day that each column names, or nothing unless they step evenly."""
    matches = {i: _NUMBERED.fullmatch(name.lower()) for i, name in enumerate(names)}
    numbers = {i: int(match[1]) for i, match in matches.items() if match}
    first = next(iter(numbers.values()), -1)
    counted = first in (0, 1) and list(numbers.values()) == list(range(first, first + len(numbers)))
    if counted and len(numbers) in _SLOTS:
        return {i: (n - first) * _DAY_MINUTES // len(numbers) for i, n in numbers.items()}
    minutes = {i: minute for i, name in enumerate(names) if (minute := _minute(name)) is not None}
    times = list(minutes.values())
    for at in range(1, len(times)):  # past midnight, as where a day runs from 06:00
        times[at] += _DAY_MINUTES * (times[at] <= times[at - 1])
    steps = {b - a for a, b in pairwise(times)}
    if len(times) < _FEWEST_TIMES or len(steps) != 1 or 2 * len(times) * min(steps) < _DAY_MINUTES:
        return {}
    return dict(zip(minutes, times, strict=True))


def has_flags(minutes: dict[int, int], width: int) -> bool:
    """Returns whether each of these columns of readings is followed by a status column."""
    return all(i + 1 < width and i + 1 not in minutes for i in minutes)


def unstack_days(table: FileTable, time_label: str, time_format: str | None = None) -> FileTable:
    """Returns the table with a row per reading if it has a row per day, or else unchanged.

    Times that end at 24:00 and lack 00:00 name the end of their interval. They are moved to its
    start, unless `time_label` will do that.
    """
    if len(table.headings) <= _FEWEST_TIMES:
        return table
    minutes = times_of_day([title.text for title in table.headings])
    before = range(min(minutes, default=0))
    day = next((i for i in before if table.mostly(i, lambda c: _is_day(c, time_format))), None)
    if day is None or any(
        log_words.names_time(table.headings[i]) and _has_times_of_day(table, i) for i in before
    ):
        return table
    times = list(minutes.values())
    step = times[1] - times[0]
    if (times[0], times[-1], time_label) == (step, _DAY_MINUTES, "start"):
        times = [time - step for time in times]
    if times[-1] > _DAY_MINUTES:
        raise UnreadableError(
            f"{table.place()}: its days run from '{table.headings[min(minutes)].text}' past "
            "midnight, so the date of the later columns is open. Export a row per reading"
        )
    # After the readings, a column of numbers is a summary, and one of text describes the row.
    after = range(max(minutes) + 1, len(table.headings))
    flagged = has_flags(minutes, len(table.headings))
    described = [i for i in after[flagged:] if not table.mostly(i, looks_numeric)]
    kept = [i for i in (*before, *described) if i == day or not _is_summary(table, i)]
    clocks = pl.Series([f"{time // 60:02}:{time % 60:02}" for time in times])

    def unstacked(days: pl.DataFrame) -> pl.DataFrame:
        reading = pl.int_range(days.height * len(clocks), eager=True)
        row, slot = reading // len(clocks), reading % len(clocks)
        columns = [*(days[f"c{i}"].gather(row) for i in kept), clocks.gather(slot)]
        for offset in range(1 + flagged):
            stacked = pl.concat([days[f"c{i + offset}"].cast(pl.String) for i in minutes])
            columns.append(stacked.gather(slot * days.height + row))
        body = pl.DataFrame({f"c{i}": column for i, column in enumerate(columns)})
        return body.hstack(days.select(LINE, OVERFLOW)[row])

    most_days = _READINGS_PER_BLOCK // len(clocks)
    frames = (days for block in table.blocks for days in block.iter_slices(most_days))
    unit = table.headings[min(minutes)].unit
    corner = table.headings[day]  # a table of one signal may name it above its dates
    name = corner.text if log_words.signal_of(corner) else "value"
    added = [heading("time"), heading(name, unit.name if unit else "")]
    if flagged:
        added.append(heading("status"))
    headings = (*(heading("date") if i == day else table.headings[i] for i in kept), *added)
    blocks = Blocks.of(map(unstacked, frames), table.blocks.scratch)
    return replace(table, headings=headings, blocks=blocks)


def _is_day(cell: str, time_format: str | None) -> bool:
    if time_format:
        return has_format(cell, time_format)
    return looks_like_date(cell) or (looks_like_serial(cell) and len(cell) == 5)


def _has_times_of_day(table: FileTable, index: int) -> bool:
    """Returns whether the rows have their own times of day, so that numbered columns are tags."""
    clocks = (re.search(r"\d\d?:\d\d.*", cell) for cell in table.sample(index))
    return len({clock[0][:5] for clock in clocks if clock}) > 2


def _is_summary(table: FileTable, index: int) -> bool:
    return table.headings[index].unit is not None and table.mostly(index, looks_numeric)
