"""Reads the value cells of a log's table, and refuses a table that mixes several series."""

from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pipeline.readers.logs.channels import (
    BAD,
    BLANK,
    GOOD,
    PLACEHOLDER,
    STOPS,
    Channel,
    LogSection,
    Readings,
    RowBlock,
    Rows,
)
from pipeline.readers.logs.quality_verdicts import FamilyCodes, good_codes_for, good_rows
from pipeline.readers.logs.quality_warnings import unused_flag_warnings
from pipeline.readers.tables.blocks import BlockColumn
from pipeline.readers.tables.numbers import Expect, Quantities, read_quantities
from pipeline.readers.tables.table_finder import FileTable, looks_numeric
from schemas.errors import UnreadableError, listing
from schemas.log_settings import Source
from schemas.units import Unit, plain_unit

_COLUMNS_SEARCHED = 30
_NAMES_SHOWN = 4
_TYPICAL_AT_MOST = {"flow": 50_000.0, "head": 2000.0, "volume": 1e13}
PLACEHOLDER_TEXT = (
    r"(?i)^\s*(nan|na|#?n/a|#n/d|#nv|<na>|null|\(null\)|none|undefined|\\n|-+|[–—])\s*$"
)
Cells = dict[int, tuple[NDArray[np.float64], NDArray[np.int8]]]
"""For each column, the values and statuses of a block's rows."""


def is_blank(column: pl.Series) -> NDArray[np.bool_]:
    """Returns True for each cell that is null or holds only white space."""
    if column.dtype != pl.String:
        return column.is_null().to_numpy()
    return (column.str.strip_chars() == "").fill_null(True).to_numpy()


def _is_placeholder(column: pl.Series) -> NDArray[np.bool_]:
    if column.dtype != pl.String:
        return column.cast(pl.Float64, strict=False).is_nan().fill_null(False).to_numpy()
    return column.str.contains(PLACEHOLDER_TEXT).fill_null(False).to_numpy()


def _converted_values(
    section: LogSection,
    block: RowBlock,
    column: int,
    quantities: Quantities,
    wanted: dict[Channel, Unit],
) -> NDArray[np.float64]:
    """Returns a block's numbers in one column, each converted to its channel's plain unit."""
    layout = section.layout
    unit_column = layout.own_units.get(column, layout.unit)
    values = quantities.numbers.to_numpy()
    if unit_column is None and quantities.beside is None:
        return values
    groups_by_unit = defaultdict(list)
    for channel, unit in wanted.items():
        if layout.tag is not None or channel.column == column:
            groups_by_unit[unit, channel.unit_per_reading].append(section.channels[channel])
    for (unit, per_reading), groups in groups_by_unit.items():
        cell_units = quantities.beside
        if per_reading and unit_column is not None:
            row_units = block.text_of(section.table.cells(unit_column))
            row_units = row_units.str.strip_chars().replace("", None)
            cell_units = row_units if cell_units is None else cell_units.fill_null(row_units)
        if cell_units is not None:
            rows = np.flatnonzero(np.isin(block.groups, groups))
            values = values.copy()
            with_units = Quantities(quantities.numbers.gather(rows), cell_units.gather(rows))
            values[rows] = with_units.in_unit(plain_unit(unit)).to_numpy()
    return values


def read_cells(
    section: LogSection, wanted: dict[Channel, Unit], source: Source, family_codes: FamilyCodes
) -> tuple[Iterator[tuple[RowBlock, Cells]], list[str]]:
    """Returns each block with the cells of the wanted channels' columns, and any warnings."""
    table, layout = section.table, section.layout
    is_long = layout.tag is not None
    expected = {
        channel.column: Expect(
            unit, high=_TYPICAL_AT_MOST.get(unit.dimension, 1e13) / abs(unit.factor)
        )
        for channel, unit in wanted.items()
    }
    if is_long or layout.unit is not None:
        highest = max(expect.high for expect in expected.values())
        expected = dict.fromkeys(layout.values if is_long else expected, Expect(high=highest))
    flags = dict.fromkeys(flag for column in expected for flag in layout.quality.get(column, ()))
    good_by_flag = {
        f: good_rows(table, f, good_codes_for(table, f, flags, source), family_codes) for f in flags
    }
    quantities = read_quantities(table, expected, source.decimal)

    def cells_of(block: RowBlock, *numbers: Quantities) -> tuple[RowBlock, Cells]:
        cells: Cells = {}
        good = {flag: block.of(rows).to_numpy() for flag, (rows, _) in good_by_flag.items()}
        for column, column_numbers in zip(quantities, numbers, strict=True):
            values = _converted_values(section, block, column, column_numbers, wanted)
            status = np.zeros(len(values), np.int8)
            if (unread := np.isnan(values)).any():
                text = block.of(table.cells(column))
                status[unread] = BAD
                status[_is_placeholder(text)] = PLACEHOLDER
                status[is_blank(text)] = BLANK
            for flag in layout.quality.get(column, ()):
                status[~good[flag]] = BAD
            status[block.groups == STOPS] = BAD
            cells[column] = values, status
        return block, _first_filled(cells, layout.values) if is_long else cells

    warnings = [warning for _, warning in good_by_flag.values() if warning]
    used = {*layout.time, layout.site, layout.tag, layout.unit, *expected}
    used.update(flag.index for flags in layout.quality.values() for flag in flags)
    unused = (index for index in range(len(table.headings)) if index not in used)
    warnings += unused_flag_warnings(table, unused, layout.time[-1], source, bool(layout.quality))
    return map(cells_of, section.blocks(), *quantities.values()), warnings


def _first_filled(cells: Cells, columns: tuple[int, ...]) -> Cells:
    """Merges a long table's value columns into the first, preferring a number to any other cell."""
    values, status = cells[columns[0]]
    for column in columns[1:]:
        take_next = (status == BLANK) | (np.isnan(values) & ~np.isnan(cells[column][0]))
        values = np.where(take_next, cells[column][0], values)
        status = np.where(take_next, cells[column][1], status)
    return {columns[0]: (values, status)}


def refuse_interleaved(section: LogSection, channel_rows: Callable[[], Rows], times: Rows) -> None:
    """Raises UnreadableError if an unused column holds names that alternate through time.

    Such a column separates several series. The rows and their times are those of one channel.
    """
    table, layout = section.table, section.layout
    used = {*layout.time, layout.site, layout.tag, layout.unit, *layout.own_units.values()}
    if layout.tag is not None:
        used.update(layout.values[:1])
    used.update(flag.index for flags in layout.quality.values() for flag in flags)
    for index, title in enumerate(table.headings[:_COLUMNS_SEARCHED]):
        if index in used or title.unit or not table.mostly(index, lambda c: not looks_numeric(c)):
            continue
        column = table.cells(index)
        if len(rows := _alternating_rows(column, channel_rows(), times)):
            shown = [column.cell(row) for row in rows[:_NAMES_SHOWN]]
            raise UnreadableError(
                f"{table.place()}: the rows take turns between "
                f"{listing(shown + [''] * (len(rows) - len(shown)), _NAMES_SHOWN)} in column "
                f"'{title.text}', so the file mixes several series. Under [[sources]], set "
                f'site_column = "{title.text}" if those are valves, tag_column if they are '
                'signals, or site_column = "none" if neither'
            )


def _alternating_rows(column: BlockColumn, rows: Rows, times: Rows) -> Rows:
    """Returns the row where each name first appears if the names alternate, or else no rows."""
    hashes = column.map(lambda cells: cells.hash().set(cells.is_null(), 0).reinterpret(signed=True))
    names = np.concatenate([rows[:0], *(block.to_numpy() for block in hashes.gather(rows))])
    if (times[1:] < times[:-1]).any():
        order = np.argsort(times, kind="stable")
        rows, names = rows[order], names[order]
    if np.count_nonzero(names) <= 0.9 * len(rows):
        return rows[:0]
    rows, names = rows[names != 0], names[names != 0]
    if np.count_nonzero(names[1:] != names[:-1]) <= 0.6 * len(names):
        return rows[:0]
    firsts = pl.Series(names).arg_unique().sort().to_numpy()
    return rows[firsts] if 10 * len(firsts) < len(names) else rows[:0]


def refuse_mixed_series(table: FileTable, channel: Channel, readings: Readings) -> None:
    """Raises UnreadableError if a channel often has different values at the same time.

    Several series under one name would be averaged into a number that means nothing.
    """
    good = readings["status"] == GOOD
    times = readings["time_ms"][good]
    repeats = np.flatnonzero(times[1:] == times[:-1])
    if len(repeats) <= (allowed := max(0.3 * len(times), 8)):
        return
    gaps, values = np.diff(times), readings["value"][good]
    differing = repeats[values[repeats] != values[repeats + 1]]
    seconds_cut_off = (gaps > 0).any() and np.median(gaps[gaps > 0]) <= 60_000
    if (conflicts := len(differing)) > allowed and not seconds_cut_off:
        first, second = values[differing[0] :][:2]
        raise UnreadableError(
            f"{table.place()}: '{channel.tag}' has different values at the same time, such as "
            f"{first:g} and {second:g}, in {conflicts:,} rows, so the file mixes several series "
            "or has lost its times. Set site_column, tag_column or time_column under [[sources]] "
            "for this file"
        )
