"""The cells of a log's table: which hold readings, and whether they are of one series."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping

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
from pipeline.readers.logs.quality_flags import good_rows
from pipeline.readers.tables.blocks import BlockColumn
from pipeline.readers.tables.numbers import Expect, Quantities, read_quantities
from pipeline.readers.tables.table_finder import FileTable, looks_numeric
from schemas.errors import UnreadableError, listing
from schemas.log_settings import Source
from schemas.units import Unit

_COLUMNS_SEARCHED = 30
_NAMES_SHOWN = 4
_TYPICAL_AT_MOST = {"flow": 50_000.0, "head": 2000.0, "volume": 1e13}
PLACEHOLDER_TEXT = (
    r"(?i)^\s*(nan|na|#?n/a|#n/d|#nv|<na>|null|\(null\)|none|undefined|\\n|-+|[–—])\s*$"
)
Company = Mapping[str, Collection[str]]
"""By quality column: the codes that it holds in the same source's other files."""
Cells = dict[int, tuple[NDArray[np.float64], NDArray[np.int8]]]
"""By column: the values and statuses of a block's rows."""


def is_blank(column: pl.Series) -> NDArray[np.bool_]:
    if column.dtype != pl.String:
        return column.is_null().to_numpy()
    return (column.str.strip_chars() == "").fill_null(True).to_numpy()


def _is_placeholder(column: pl.Series) -> NDArray[np.bool_]:
    if column.dtype != pl.String:
        return column.cast(pl.Float64, strict=False).is_nan().fill_null(False).to_numpy()
    return column.str.contains(PLACEHOLDER_TEXT).fill_null(False).to_numpy()


def _values(
    section: LogSection,
    block: RowBlock,
    column: int,
    found: Quantities,
    wanted: dict[Channel, Unit],
) -> NDArray[np.float64]:
    """A column's numbers, those of each channel in its unit."""
    table, layout = section.table, section.layout
    units = layout.own_units.get(column, layout.unit)
    values = found.numbers.to_numpy()
    if units is None and found.beside is None:
        return values
    alike = defaultdict(list)
    for channel, unit in wanted.items():
        if layout.tag is not None or channel.column == column:
            alike[unit, channel.unit_per_reading].append(section.channels[channel])
    for (unit, per_reading), groups in alike.items():
        beside = found.beside
        if per_reading and units is not None:
            named = block.of(table.cells(units)).cast(pl.String).str.strip_chars().replace("", None)
            beside = named if beside is None else beside.fill_null(named)
        if beside is not None:
            rows = np.flatnonzero(np.isin(block.groups, groups))
            values = values.copy()
            values[rows] = Quantities(found.numbers, beside).rows(rows).in_unit(unit).to_numpy()
    return values


def read_cells(
    section: LogSection, wanted: dict[Channel, Unit], source: Source, company: Company
) -> tuple[Iterator[tuple[RowBlock, Cells]], list[str]]:
    """Each block with the value columns that the wanted channels lie in; and warnings."""
    table, layout = section.table, section.layout
    long = layout.tag is not None
    expected = {
        channel.column: Expect(unit, high=_TYPICAL_AT_MOST[unit.dimension] / unit.factor)
        for channel, unit in wanted.items()
    }
    if long or layout.unit is not None:
        most = max(expect.high for expect in expected.values())
        expected = dict.fromkeys(layout.values if long else expected, Expect(high=most))
    judged = {
        flag: good_rows(
            table, flag, source.good_quality, company.get(table.headings[flag.index].text, ())
        )
        for flag in dict.fromkeys(f for column in expected for f in layout.quality.get(column, ()))
    }
    quantities = read_quantities(table, expected, source.decimal)

    def cells_of(block: RowBlock, *numbers: Quantities) -> tuple[RowBlock, Cells]:
        cells: Cells = {}
        good = {flag: block.of(rows).to_numpy() for flag, (rows, _) in judged.items()}
        for column, found in zip(quantities, numbers, strict=True):
            values = _values(section, block, column, found, wanted)
            status = np.zeros(len(values), np.int8)
            if (unread := np.isnan(values)).any():
                status[unread], text = BAD, block.of(table.cells(column))
                status[_is_placeholder(text)] = PLACEHOLDER
                status[is_blank(text)] = BLANK
            for flag in layout.quality.get(column, ()):
                status[~good[flag]] = BAD
            status[block.groups == STOPS] = BAD
            cells[column] = values, status
        return block, _first_filled(cells, layout.values) if long else cells

    warnings = [warning for _, warning in judged.values() if warning]
    return map(cells_of, section.blocks(), *quantities.values()), warnings


def _first_filled(cells: Cells, columns: tuple[int, ...]) -> Cells:
    values, status = cells[columns[0]]
    for column in columns[1:]:
        other = (status == BLANK) | (np.isnan(values) & ~np.isnan(cells[column][0]))
        values = np.where(other, cells[column][0], values)
        status = np.where(other, cells[column][1], status)
    return {columns[0]: (values, status)}


def refuse_interleaved(section: LogSection, own_rows: Callable[[], Rows], times: Rows) -> None:
    """An unused column of names that take turns through time sets several series apart.

    The rows and their times are those of one channel.
    """
    table, layout = section.table, section.layout
    used = {
        *layout.time,
        *layout.values[: layout.tag is not None],
        layout.site,
        layout.tag,
        layout.unit,
    }
    used.update(layout.own_units.values())
    used.update(flag.index for flags in layout.quality.values() for flag in flags)
    for index, title in enumerate(table.headings[:_COLUMNS_SEARCHED]):
        if index in used or title.unit or not table.mostly(index, lambda c: not looks_numeric(c)):
            continue
        column = table.cells(index)
        if len(rows := _rows_by_turns(column, own_rows(), times)):
            shown = [column.cell(row) for row in rows[:_NAMES_SHOWN]]
            raise UnreadableError(
                f"{table.place()}: the rows take turns between "
                f"{listing(shown + [''] * (len(rows) - len(shown)), _NAMES_SHOWN)} in column "
                f"'{title.text}', so the file mixes several series. Under [[sources]], set "
                f'site_column = "{title.text}" if those are valves, tag_column if they are '
                "signals, "
                'or site_column = "none" if neither'
            )


def _rows_by_turns(column: BlockColumn, rows: Rows, times: Rows) -> Rows:
    """If the names in these rows take turns through time, the row where each first appears."""
    hashes = column.map(lambda cells: cells.hash().set(cells.is_null(), 0).reinterpret(signed=True))
    names = np.concatenate([rows[:0], *(each.to_numpy() for each in hashes.gather(rows))])
    if (times[1:] < times[:-1]).any():
        order = np.argsort(times, kind="stable")
        rows, names = rows[order], names[order]
    if np.count_nonzero(names) <= 0.9 * len(rows):
        return rows[:0]
    if not names.all():
        rows, names = rows[names != 0], names[names != 0]
    if np.count_nonzero(names[1:] != names[:-1]) <= 0.6 * len(names):
        return rows[:0]
    firsts = pl.Series(names).arg_unique().sort().to_numpy()
    return rows[firsts] if 10 * len(firsts) < len(names) else rows[:0]


def refuse_mixed_series(table: FileTable, channel: Channel, found: Readings) -> None:
    """Several series under one name would be averaged into a number that means nothing."""
    good = found["status"] == GOOD
    times = found["time_ms"][good]
    repeats = np.flatnonzero(times[1:] == times[:-1])
    if len(repeats) <= (most := max(0.3 * len(times), 8)):
        return
    gaps, values = np.diff(times), found["value"][good]
    differing = repeats[values[repeats] != values[repeats + 1]]
    seconds_cut_off = (gaps > 0).any() and np.median(gaps[gaps > 0]) <= 60_000
    if (conflicts := len(differing)) > most and not seconds_cut_off:
        first, second = values[differing[0] :][:2]
        raise UnreadableError(
            f"{table.place()}: '{channel.tag}' has different values at the same time, such as "
            f"{first:g} and {second:g}, in {conflicts:,} rows, so the file mixes several series "
            "or has lost its times. Set site_column, tag_column or time_column under [[sources]] "
            "for this file"
        )
