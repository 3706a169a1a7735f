"""Finds the tables in a file: header, unit row and body, below any titles."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise, zip_longest

import polars as pl

from pipeline.readers.tables.blocks import BlockColumn, Blocks
from pipeline.readers.tables.containers import parts
from pipeline.readers.tables.formats import read_grids
from pipeline.readers.tables.grid import LINE, SAMPLE_ROWS, Grid
from pipeline.readers.tables.grid import Row as Row
from pipeline.readers.tables.header_rows import with_titles
from pipeline.readers.tables.headings import Heading, clean, heading, tag_key, without_unit
from pipeline.readers.tables.scratch import Content
from schemas.errors import UnreadableError, listing, nearest
from schemas.log_settings import FileForm, Limits
from schemas.units import parse_measure, parse_multiple

_NUMBER = re.compile(r"[-+−(]?\s*[.,]?\d[\d\s.,'’]*([eE][-+]?\d+)?[-)]?\s*(\D\S{0,7})?")
OVERFLOW = "overflow"
_MOST_HEADER_ROWS = 12
_ROWS_COMPARED = 50


def looks_numeric(cell: str) -> bool:
    """Returns whether a cell is a number in any local style, perhaps with a unit after it."""
    return bool(_NUMBER.fullmatch(cell))


@dataclass(frozen=True)
class Dialect:
    """How one kind of table is told from the text around it."""

    data_column: Callable[[Row], int | None]
    """Gives a column that holds digits in all rows of data, or None if this row is not data."""
    header_score: Callable[[str], int]
    """Tells how strongly a cell suggests a header. A cell that suggests data scores below zero."""
    may_lack_header: bool = False
    """Whether a setting can name the columns."""
    names_time: Callable[[str], bool] = lambda _: False
    names_value: Callable[[str], bool] = lambda _: False
    """These tell whether a header is that of a time, and whether it says no more than `Value`."""


@dataclass(frozen=True)
class FileTable:
    """A table in a file: its headings, its rows, and where it was found."""

    part: str
    grid: Grid
    header_line: int
    headings: tuple[Heading, ...]
    blocks: Blocks
    """The rows below the header. A table that may be large must be read block by block."""
    _samples: dict[int, list[str]] = field(default_factory=dict, init=False, repr=False)

    @property
    def body(self) -> pl.DataFrame:
        """Loads all its rows into one frame."""
        return self.blocks.whole

    def with_body(self, body: pl.DataFrame) -> "FileTable":
        """Returns the same table with other rows below its header."""
        return replace(self, blocks=Blocks.of([body]))

    def cells(self, index: int) -> BlockColumn:
        """Returns a column, to be read block by block."""
        return self.blocks[f"c{index}"]

    def column(self, index: int) -> pl.Series:
        """Loads a whole column."""
        return self.cells(index).whole()

    def sample(self, index: int) -> list[str]:
        """Returns up to 30 of a column's first cells that are not empty, as clean text."""
        if index not in self._samples:
            self._samples[index] = list(filter(None, map(clean, self.cells(index).filled(30))))
        return self._samples[index].copy()

    def mostly(self, index: int, test: Callable[[str], bool]) -> bool:
        """Returns whether most of a column's first nine filled cells pass the test."""
        cells = self.sample(index)[:9]
        return 2 * sum(map(test, cells)) > len(cells)

    @property
    def overflow(self) -> pl.Series:
        """Returns whether each row has more fields than the header, and so may have shifted."""
        return self.blocks[OVERFLOW].whole()

    def place(self, row: int | None = None) -> str:
        """Says where a body row is, in the user's terms; without a row, where the header is."""
        line = self.header_line if row is None else self.blocks[LINE].cell(int(row))
        sheet = f"sheet '{self.grid.sheet}'" if self.grid.sheet else ""
        number = f"{'line' if self.grid.counts_lines else 'row'} {line}" if line else "the header"
        return ", ".join(filter(None, (self.part, sheet, number)))

    def row_text(self, row: int) -> str:
        """Returns the start of a body row, to show in a message."""
        cells = (clean(self.cells(i).cell(row)) for i in range(len(self.headings)))
        return ", ".join(cells)[:80]

    def find(self, name: str, setting: str) -> int:
        """Returns the index of the column that a setting names, or raises an error."""
        for spelled in (lambda h: h.text, lambda h: without_unit(h.text)):
            for index, column in enumerate(self.headings):
                if tag_key(spelled(column)) == tag_key(name):
                    return index
        names = [column.text for column in self.headings if column.text]
        raise UnreadableError(
            f"{self.place()}: {setting} is '{name}', but the columns are {listing(names)}."
            f"{nearest(name, names)} Correct it, or narrow the `files` that it applies to"
        )


class NoHeader(UnreadableError):
    """The file has rows of data, and nothing that names their columns."""

    def __init__(self, table: FileTable) -> None:
        super().__init__(f"{table.place(0)} ('{table.row_text(0)}') has no header above it")
        self.width = len(table.headings)


def read_tables(
    data: bytes | Content,
    form: FileForm,
    limits: Limits,
    dialect: Dialect,
    columns: Sequence[str] = (),
) -> list[FileTable]:
    """Returns every table in a file, skipping sheets and members that have none, such as notes.

    `columns` names the columns of a table without a header. If it is empty, the file has only such
    tables and the dialect may lack a header, `NoHeader` is raised.
    """
    tables: list[FileTable] = []
    headless: list[FileTable] = []
    for part in parts(data, limits):
        for grid in read_grids(part, form, limits, columns):
            if grid.names is not None:
                tables.append(_named(part.name, grid, grid.blocks, grid.names))
                continue
            with_header = _tables(part.name, grid, form, dialect)
            if with_header and (not columns or _has_real_header(with_header[0], dialect)):
                tables += with_header
            elif (table := _headless(part.name, grid, dialect, columns)) is not None:
                (tables if columns else headless).append(table)
    if headless and not tables and dialect.may_lack_header:
        raise NoHeader(headless[0])
    return tables


def _named(part: str, grid: Grid, cells: Blocks, names: Sequence[str]) -> FileTable:
    named = zip_longest(names, grid.units, fillvalue="")
    headings = tuple(heading(clean(name), clean(unit)) for name, unit in named)
    return FileTable(part, grid, 0, headings, _with_overflow(grid, cells, len(names), 0))


def _has_real_header(table: FileTable, dialect: Dialect) -> bool:
    """Returns whether the line taken for the header is one, and not a title above readings."""
    filled = sum(bool(table.sample(i)) for i in range(table.blocks.width - 2))
    is_known = any(dialect.header_score(column.text) > 0 for column in table.headings)
    return is_known and len(table.headings) >= filled


def _headless(part: str, grid: Grid, dialect: Dialect, columns: Sequence[str]) -> FileTable | None:
    """Returns the table from the first row of data on, named by `columns` or else unnamed."""
    rows = enumerate(_sample(grid.blocks))
    first = next((i for i, row in rows if dialect.data_column(row) is not None), None)
    if first is None:
        return None
    cells = grid.blocks.rows(first)
    filled = [i for i in range(cells.width - 1) if len(cells[f"c{i}"].filled(1))]
    fields = (grid.widths or {}).get(cells[LINE].cell(0), cells.width - 1)
    table = _named(part, grid, cells, [""] * (filled[-1] + 1))
    if not columns:
        return table
    used = max(i + 1 for i in filled if cells[f"c{i}"].cell(0) is not None)
    if not used <= len(columns) <= fields:
        raise UnreadableError(
            f"{table.place(0)} ('{table.row_text(0)}') has {used} fields, but `columns` names "
            f'{len(columns)}. Name each field, with "" for one to skip, or narrow the `files` '
            "that it applies to"
        )
    return _named(part, grid, cells, columns)


def _sample(cells: Blocks) -> Iterator[list[str]]:
    for row in cells.without(LINE).rows(0, SAMPLE_ROWS).whole.iter_rows(buffer_size=16):
        yield [clean(cell) for cell in row]


def _tables(part: str, grid: Grid, form: FileForm, dialect: Dialect) -> list[FileTable]:
    """Returns one table, or several if exports with different headers were pasted together."""
    if not (first := _table(part, grid, _from_header(grid, form), form.header_row, dialect)):
        return []
    table, data_column = first
    if not (starts := _pasted_headers(table, data_column, dialect)):
        return [table]
    alike = {table.headings: [replace(table, blocks=table.blocks.rows(0, starts[0]))]}
    for start, end in pairwise([*starts, table.blocks.height]):
        cells = table.blocks.without(OVERFLOW).rows(start, end)
        if pasted := _table(part, grid, cells, cells[LINE].cell(0), dialect):
            alike.setdefault(pasted[0].headings, []).append(pasted[0])
    return [
        replace(same[0], blocks=Blocks.joined([piece.blocks for piece in same]))
        for same in alike.values()
    ]


def _from_header(grid: Grid, form: FileForm) -> Blocks:
    """Returns the cells, from just above `header_row` if that lies past the sampled rows."""
    if (form.header_row or 0) < SAMPLE_ROWS:
        return grid.blocks
    rows_above = sum(int((lines < form.header_row).sum()) for lines in grid.blocks[LINE])
    if rows_above == grid.blocks.height:
        return grid.blocks
    return grid.blocks.rows(max(rows_above - _MOST_HEADER_ROWS, 0))


def _all_start_with_digits(column: pl.Series) -> bool:
    return not column.null_count() and str(column.min()) >= "0" and str(column.max()) < ":"


def _pasted_headers(table: FileTable, data_column: int | None, dialect: Dialect) -> list[int]:
    if data_column is not None and all(map(_all_start_with_digits, table.cells(data_column))):
        return []
    name = next((column.text for column in table.headings if column.text), "")
    suspect = pl.any_horizontal(pl.col(pl.String) == name)
    if data_column is not None:
        suspect |= ~pl.col(f"c{data_column}").str.contains("[0-9]")
    frames = zip(table.blocks.without(LINE, OVERFLOW), table.blocks[LINE].starts, strict=True)
    suspects = (frame.with_row_index("row", first).filter(suspect) for frame, first in frames)
    starts = []
    for index, *cells in (row for frame in suspects for row in frame.iter_rows()):
        row = [clean(cell) for cell in cells]
        scores = [dialect.header_score(cell) for cell in row if cell]
        same = row[: len(table.headings)] == [column.text for column in table.headings]
        wordy = sum(score > 0 for score in scores) >= 2 or (name in row and len(scores) >= 2)
        if same or (wordy and min(scores) >= 0 and not any(map(_is_plain_number, row))):
            starts.append(index)
    return starts


def _is_plain_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+]?[\d.,]+", cell))


def _is_unit_row(row: Row, dialect: Dialect) -> bool:
    units = sum(parse_multiple(cell) is not None for cell in row if cell)
    words = sum(dialect.header_score(cell) > 0 and not parse_measure(cell) for cell in row if cell)
    units -= sum(cell.lower() == "meter" for cell in row) * (words > 0)  # as in `Time, Meter`
    dated = any(dialect.header_score(cell) < 0 for cell in row if cell)
    return units > 0 and words <= units and not dated and not any(map(_is_plain_number, row))


def _repeats_value(row: Row, dialect: Dialect) -> bool:
    """Returns whether a row says `Value` more than once, and other things between."""
    values = [i for i, cell in enumerate(row) if cell and dialect.names_value(cell)]
    return len(values) > 1 and not all(map(dialect.names_value, filter(None, row[values[0] :])))


def _table(
    part: str, grid: Grid, cells: Blocks, header_line: int | None, dialect: Dialect
) -> tuple[FileTable, int | None] | None:
    """Finds the header, and returns the table below it and its `Dialect.data_column`, if any."""
    rows: list[list[str]] = []
    data_column = None
    lines = cells[LINE].head(SAMPLE_ROWS).to_list()
    fixed = lines.index(header_line) if header_line in lines else None
    scores: list[tuple[int, int, int]] = []
    for index, row in enumerate(_sample(cells)):
        rows.append(row)
        past_header = index > fixed if fixed is not None else bool(scores)
        if past_header and (data_column := dialect.data_column(row)) is not None:
            break
        filled = [cell for cell in row if cell]
        score = sum(map(dialect.header_score, filled))
        # pandas leaves the index of a single series without a name.
        is_series = index == 0 and (grid.widths or {}).get(lines[0]) == 2 and not row[0]
        if (
            (len(filled) >= 2 or is_series)
            and score >= 0
            and not (scores and _is_unit_row(row, dialect))
        ):
            scores.append((score, len(filled), index))
    if fixed is None and (not scores or (data_column is None and max(scores)[0] == 0)):
        return None
    header = max(scores)[2] if fixed is None else fixed
    top = header
    if fixed is None:  # A row such as `Value, Quality, Value, Quality` ends a header.
        lower = range(header, min(header + 5, len(rows) - (data_column is not None)))
        header = next((i for i in lower if _repeats_value(rows[i], dialect)), header)
    names = rows[header]
    if top < header:
        names = [name or other for name, other in zip(names, rows[top], strict=True)]
    # A name may stand in the upper of two header rows.
    if header and lines[header - 1] == lines[header] - 1:
        upper = [name if dialect.header_score(name) > 0 else "" for name in rows[header - 1]]
        names = [name or other for name, other in zip(names, upper, strict=True)]
    width = max((i + 1 for i, name in enumerate(names) if name), default=0)
    below = range(header + 1, min(header + 5, len(rows) - (data_column is not None)))
    unit_row = next((i for i in below if _is_unit_row(rows[i], dialect)), None)
    units = [""] * width if unit_row is None else rows[unit_row]
    names = [name.lstrip("# ") if i == 0 else name for i, name in enumerate(names[:width])]
    above = rows[max(header - _MOST_HEADER_ROWS, 0) : header]
    names, units_above = with_titles(names, above, dialect.header_score, dialect.names_value)
    headings = tuple(
        heading(name, unit or other)
        for name, unit, other in zip(names, units, units_above, strict=False)
    )
    body = cells.rows((unit_row or header) + 1)
    if data_column is not None and _has_row_names(
        grid, body, names, lines[header], data_column, dialect
    ):
        headings = (heading(""), *headings)
    body = _with_overflow(grid, body, len(headings), lines[header])
    return FileTable(part, grid, lines[header], headings, body), data_column


def _has_row_names(
    grid: Grid, body: Blocks, names: Row, header_line: int, data_column: int, dialect: Dialect
) -> bool:
    """Returns whether every row starts with a name that has no header, as R writes tables.

    Then each row has one field more than the header, and its time is not below the time's header.
    """
    widths = grid.widths or {}
    if header_line not in widths or data_column > len(names):
        return False
    if widths[header_line] + 1 not in widths.values():
        return False
    first = body.rows(0, _ROWS_COMPARED).whole
    first = first.filter(pl.col(f"c{data_column}").str.contains("[0-9]"))
    if {widths.get(line) for line in first[LINE]} - {None} != {widths[header_line] + 1}:
        return False
    if first[f"c{len(names)}"].is_null().all() or first["c0"].is_duplicated().any():
        return False
    if data_column == 0:
        return bool(heading(names[0]).unit) and not any(map(dialect.names_time, names))
    # Further left, a decimal comma would shift the time too. Its whole parts would not only rise.
    numbers = first["c0"].cast(pl.Int64, strict=False)
    is_counter = not numbers.null_count() and numbers.is_sorted()
    is_name = data_column == 1 and not first["c0"].str.contains(":").any()
    return dialect.names_time(names[data_column - 1]) and (is_counter or is_name)


def _with_overflow(grid: Grid, body: Blocks, width: int, header_line: int) -> Blocks:
    """Adds the column `OVERFLOW`, which marks the rows that have more fields than the header."""
    fields = (grid.widths or {}).get(header_line, width)
    beyond = range(width, body.width - 1) if grid.separator else ()
    # If the header ends in a separator, only a number in that last field shows a shifted row.
    signs = {
        f"c{i}": r"\S" if i >= fields else r"^\s*-?[\d.]+\s*$"
        for i in beyond
        if i >= fields or grid.separator == ","
    }

    def shifted(lines: pl.Series, *columns: pl.Series) -> pl.Series:
        is_shifted = pl.repeat(False, len(lines), eager=True)
        for column, pattern in zip(columns, signs.values(), strict=True):
            if column.null_count() < len(column):
                is_shifted |= column.str.contains(pattern).fill_null(False)
        return is_shifted

    overflow = body[LINE].map(shifted, *(body[name] for name in signs))
    return Blocks(body.columns | {OVERFLOW: overflow})
