"""Reads the times of one table of a log, with all that the file and its settings state."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from pipeline.readers.logs import log_words
from pipeline.readers.logs.format_advice import format_advice, format_on_24_hours
from pipeline.readers.logs.half_days import (
    AFTERNOONS_INFERRED,
    HALF_DAY_CURE,
    OpenClock,
    names_half_day,
    settle_half_days,
)
from pipeline.readers.logs.log_layout import LogLayout
from pipeline.readers.logs.offsets import offset_ms
from pipeline.readers.logs.row_times import Timeline
from pipeline.readers.logs.stated_format import has_code
from pipeline.readers.logs.summer_time import settle_summer_time
from pipeline.readers.logs.timestamps import read_formatted, read_timeline
from pipeline.readers.logs.wrong_dates import distinct_days, mark_resets, refuse_swapped_days
from pipeline.readers.logs.zone_cells import (
    region_in,
    timeline_in_zones,
    unknown_zone,
    zone_column,
    zones_of,
)
from pipeline.readers.tables.blocks import BlockColumn
from pipeline.readers.tables.table_finder import FileTable
from schemas.errors import UnreadableError
from schemas.log_settings import Source


def read_log_times(
    table: FileTable,
    layout: LogLayout,
    series: BlockColumn | None,
    source: Source,
    order: str | None,
    timezone: str | None,
) -> Timeline:
    """Returns the times in the layout's time columns, with any warnings about them.

    `series` numbers the series of each row, if there are several. `order` is that of day and
    month, if it is known.
    """
    time = layout.time
    columns, scratch = [table.cells(index) for index in time], table.blocks.scratch
    zone_cells = None
    if source.time_format and not columns[0].dtype.is_temporal():
        timeline, zone_cells = read_formatted(columns, source.time_format, table.place, timezone)
    else:
        timeline = read_timeline(columns, order, table.place, timezone)
    _refuse_unknown_form(table, time, timeline)
    timeline, warnings = _on_24_hours(table, layout, series, source, timeline)
    days = distinct_days(timeline)
    if not source.time_format:
        refuse_swapped_days(timeline, days, table.place)
    timeline = mark_resets(timeline, days, scratch)
    is_open = not timeline.is_absolute and header_offset_ms(table, time) is None
    column = None
    if zone_cells is None and is_open and (zone_cells := _zone_in_header(table, time)) is None:
        column = zone_column(table, time)
        zone_cells = None if column is None else table.cells(column).as_text()
    if zone_cells is not None:
        zones, unknown = zones_of(zone_cells, timezone)
        doubts = [unknown_zone(zone_cells, cell, table.place) for cell in unknown[:1]]
        if doubts and not timezone and any(zones.values()):
            raise UnreadableError(doubts[0])
        warnings += [] if source.timezone else doubts
        if column is not None and timezone:
            is_for_file = bool(source.timezone)
            zones, doubts = settle_summer_time(timeline, zones, timezone, is_for_file, table.place)
            warnings += doubts
        timeline = timeline_in_zones(timeline, zone_cells, zones)
    return replace(timeline, warnings=tuple(warnings))


def _on_24_hours(
    table: FileTable,
    layout: LogLayout,
    series: BlockColumn | None,
    source: Source,
    timeline: Timeline,
) -> tuple[Timeline, list[str]]:
    """Returns the times with their afternoons settled, and a warning if no setting asks for it."""
    time, stated = layout.time, source.time_format or ""
    samples = (
        table.sample(index) + table.cells(index).tail(1).cast(pl.String).drop_nulls().to_list()
        for index in time
    )
    has_words = any(cells and all(map(names_half_day, cells)) for cells in samples)
    if timeline.clock_hours is None and (has_words or has_code(stated, "H")):
        return timeline, []
    readings = _reading_columns(table, layout)
    try:
        settled = settle_half_days(timeline, table.place, table.blocks.scratch, series, readings)
    except OpenClock as error:
        if not (time_format := format_on_24_hours(table, time, timeline)):
            raise
        raise OpenClock(
            f'{error}. Or, if it has a 24-hour clock, set time_format = "{time_format}" under '
            "[[sources]] for this file"
        ) from None
    if settled is timeline or has_code(stated, "I"):
        return settled, []
    return settled, [_afternoons_warning(table, time, timeline)]


def _reading_columns(table: FileTable, layout: LogLayout) -> list[BlockColumn]:
    """Returns the value columns that name a unit or a signal, or all of them if none does.

    This leaves out a record number, which differs even between rows that repeat a reading.
    """
    titles = {index: table.headings[index] for index in layout.values}
    named = [index for index, title in titles.items() if title.unit or log_words.signal_of(title)]
    return [table.cells(index) for index in named or titles]


def _afternoons_warning(table: FileTable, time: Sequence[int], timeline: Timeline) -> str:
    """Returns the warning that afternoons were inferred. `timeline` has the times as written."""
    cure = HALF_DAY_CURE
    if time_format := format_on_24_hours(table, time, timeline):
        cure = (
            f'If that is right, set time_format = "{time_format.replace("%H", "%I")}" under '
            f"[[sources]] for this file. If it has a 24-hour clock, set time_format = "
            f'"{time_format}" there'
        )
    return f"{table.place()}: {AFTERNOONS_INFERRED}. {cure}"


def _zone_in_header(table: FileTable, time: Sequence[int]) -> BlockColumn | None:
    """Returns the region that the header of the times names, once for each row, if it names one."""
    if zone := region_in(" ".join(table.headings[index].text for index in time)):
        return table.cells(time[0]).map(lambda cells: pl.repeat(zone, len(cells), eager=True))
    return None


def header_offset_ms(table: FileTable, time: Sequence[int]) -> int | None:
    """Returns the offset in a header such as `Time (UTC)` or `Date Time, GMT+02:00`, if any."""
    for index in time:
        text = table.headings[index].text.lower()
        if zone := re.search(r"(?<![a-z])(utc|gmt)(?![a-z])(\s*[-+][\d:]+)?", text):
            return offset_ms(zone[0])
    return None


def _refuse_unknown_form(table: FileTable, time: Sequence[int], timeline: Timeline) -> None:
    """Raises UnreadableError if most times cannot be read, and a `time_format` would read them."""
    cells = table.cells(time[-1])
    read = sum(int(stamps.valid.sum()) for stamps in timeline)
    if 2 * read >= len(cells) or 2 * read >= len(cells) - cells.null_count():
        return
    if advice := format_advice(table, time):
        blocks = zip(cells.starts, timeline, cells, strict=True)
        unread = (
            start + row
            for start, stamps, block in blocks
            for row in np.flatnonzero(~stamps.valid & block.is_not_null().to_numpy())
        )
        row = int(next(unread))
        shown = " ".join(str(table.cells(index).cell(row) or "") for index in time)
        raise UnreadableError(
            f"{table.place(row)}: '{shown[:40]}' is not a time that can be read. {advice}"
        )
