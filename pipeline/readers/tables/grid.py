"""The cells of a file, before its header has been found."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from pipeline.readers.tables.blocks import Blocks
from pipeline.readers.tables.containers import over_limit
from schemas.errors import UnreadableError, listing
from schemas.log_settings import FileForm, Limits

Row = Sequence[str]
LINE = "line"
SAMPLE_ROWS = 300
_LIKE_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")


@dataclass(frozen=True)
class Grid:
    """The cells of one sheet or text, and what the file's format says about them."""

    blocks: Blocks
    """The text columns c0, c1, ... and `LINE`, the row's number as the user sees it."""
    sheet: str | None = None
    separator: str | None = None
    encoding: str | None = None
    widths: dict[int, int] | None = None
    """The number of fields on each of the first lines of a delimited file, by line number."""
    form: str = "workbook"
    """What kind of file it came from, in the user's words."""
    counts_lines: bool = False
    """Whether `LINE` numbers the lines of a text, and not rows."""
    names: tuple[str, ...] | None = None
    """The column names, if the format stores them outside the cells. The same goes for `units`."""
    units: tuple[str, ...] = ()
    zone: str | None = None
    """The time zone, as the file spells it."""

    @property
    def cells(self) -> pl.DataFrame:
        """Loads all its blocks into one frame."""
        return self.blocks.whole


def check_shape(rows: int, columns: int, limits: Limits, setting: str = "max_cells") -> None:
    """Raises an error if a table exceeds `max_columns`, or the cell limit that `setting` names."""
    if columns > limits.max_columns:
        raise over_limit(f"it has {columns:,} columns", "max_columns", limits)
    if rows * columns > getattr(limits, setting):
        raise over_limit(f"it spans {rows * columns:,} cells", setting, limits)


def chosen_sheets(names: Sequence[str], form: FileForm) -> list[str]:
    """Returns the sheets to read, or raises an error if `sheet` names none of them."""
    if form.sheet is not None and form.sheet not in names:
        raise UnreadableError(
            f"it has no sheet '{form.sheet}', only {listing(names)}. Correct `sheet`, or narrow "
            "the `files` that it applies to"
        )
    return [name for name in names if form.sheet in (None, name)]


def cells_from_rows(rows: Sequence[Row], lines: Sequence[int], width: int) -> pl.DataFrame:
    """Returns rows of text as a frame of a `Grid`, with null for empty and missing cells."""
    columns = [
        pl.Series(f"c{i}", [(row[i] or None) if i < len(row) else None for row in rows], pl.String)
        for i in range(width)
    ]
    return pl.DataFrame([*columns, pl.Series(LINE, lines, pl.Int64)])


def cell_text(value: object) -> str:
    """Returns a typed value as text. 1.234 becomes 1.2340, so that it cannot mean thousands."""
    if isinstance(value, float):
        text = str(int(value)) if value.is_integer() else repr(value)
        return text + "0" if _LIKE_THOUSANDS.fullmatch(text) else text
    return "" if value is None else str(value)


def grid_of_rows(rows: Sequence[Row], form: str, limits: Limits, sheet: str | None = None) -> Grid:
    """Returns the grid of a sheet's rows, numbered from 1, within `max_sheet_cells`."""
    width = max(map(len, rows))
    check_shape(len(rows), width, limits, "max_sheet_cells")
    cells = cells_from_rows(rows, range(1, len(rows) + 1), width)
    return Grid(Blocks.of([cells]), sheet, form=form)


def grid_of_records(
    records: Sequence[Mapping[str, object]], form: str, limits: Limits, lines: Sequence[int] | None
) -> Grid:
    """Returns a grid with a column for every key. Without `lines`, rows are numbered from 1."""
    names = tuple(dict.fromkeys(key for record in records for key in record))
    check_shape(len(records), len(names), limits)
    columns = [
        pl.Series(f"c{i}", [cell_text(record.get(name)) or None for record in records], pl.String)
        for i, name in enumerate(names)
    ]
    numbers = pl.Series(LINE, lines or range(1, len(records) + 1), pl.Int64)
    blocks = Blocks.of([pl.DataFrame([*columns, numbers])])
    return Grid(blocks, form=form, names=names, counts_lines=lines is not None)
