"""Writes a worksheet from top to bottom. Text always stays text, whatever it starts with."""

import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from xlsxwriter.utility import xl_rowcol_to_cell

WHOLE, ONE_DECIMAL, TWO_DECIMALS = "#,##0", "#,##0.0", "#,##0.00"
PERCENT, RATE, TEXT = "0.0%", "0.00%", "General"
_WHITE_SIDES = {"left": 2, "left_color": "white"}
_LOOKS: dict[str, dict[str, Any]] = {
    "plain": {},
    "total": {"bold": True, "top": 1},
    "input": {"bg_color": "#FFF2CC", "font_color": "#0000FF", "border": 1, "border_color": "gray"},
    "fixed": {"bg_color": "#EDEDED"},
    "fixed_total": {"bg_color": "#EDEDED", "bold": True, "top": 1},
    "heading": {"bg_color": "#1F3864", "font_color": "white", "bold": True} | _WHITE_SIDES,
    "title": {"bold": True, "font_size": 16, "font_color": "#1F3864"},
    "section": {"bold": True, "font_size": 12, "font_color": "#1F3864"},
    "warning": {"bold": True, "font_color": "#9C0006"},
    "link": {"font_color": "#0563C1", "underline": 1},
}
_FONT_SIZE, _LINE_POINTS, _MOST_ROW_POINTS = 10, 13.5, 409
_LETTERS_PER_WIDTH = 1.08
_MOST_ROWS_ON_A_PAGE = 55
_CELL_CHARACTERS = 32_767
_A4 = 9


@dataclass(frozen=True)
class Cell:
    """A value, or a formula with the value that is shown until a program recalculates it."""

    value: float | str | None
    number_format: str = TEXT
    look: str = "plain"
    formula: str | None = None
    span: int = 1
    """The number of columns that it covers."""
    limits: tuple[float, float] | None = None
    """The least and the most that may be typed into it."""
    link: str | None = None
    """The sheet that a click on it opens."""


class SheetWriter:
    """One worksheet, which prints one page wide. `row` is the next free row, counted from 0."""

    def __init__(self, book: Any, name: str, widths: Sequence[float]) -> None:
        self.book, self.name, self.widths, self.row = book, name, widths, 0
        self.sheet = book.add_worksheet(name)
        self._formats: dict[tuple[str, str, bool], Any] = {}
        self._heights: dict[int, float] = {}
        for column, width in enumerate(widths):
            self.sheet.set_column(column, column, width)
        self.sheet.hide_gridlines(2)
        self.sheet.set_landscape()
        self.sheet.set_paper(_A4)
        self.sheet.fit_to_pages(1, 0)
        self.sheet.set_margins(0.5, 0.5, 0.5, 0.65)
        self.sheet.set_footer("&L&A&RPage &P of &N")

    def reference(self, row: int, column: int) -> str:
        """Returns how a formula on another sheet names one of this sheet's cells."""
        return f"'{self.name}'!{fixed_address(row, column)}"

    def title(self, text: str, note: str | None) -> None:
        """Writes the title, and below it the user's note. Both always take a row."""
        self.paragraph(text, "title")
        self.paragraph(note or "", "warning")

    def section(self, text: str) -> None:
        """Leaves a row free and writes a section's heading."""
        self.row += 1
        self.paragraph(text, "section")

    def paragraph(self, text: str, look: str = "plain") -> None:
        """Writes text across the whole width."""
        self.line([Cell(text, look=look, span=len(self.widths))])

    def line(self, cells: Iterable[Cell]) -> int:
        """Writes the next row, and returns its number."""
        self.put(self.row, 0, cells)
        self.row += 1
        return self.row - 1

    def put(self, row: int, column: int, cells: Iterable[Cell]) -> None:
        """Writes cells side by side, from any place."""
        for cell in cells:
            self._write(row, column, cell)
            column += cell.span

    def finish(self) -> None:
        """Limits printing to the rows and columns that are meant for it, on one page if few."""
        if self.row <= _MOST_ROWS_ON_A_PAGE:
            self.sheet.fit_to_pages(1, 1)
        self.sheet.print_area(0, 0, self.row - 1, len(self.widths) - 1)

    def _write(self, row: int, column: int, cell: Cell) -> None:
        sheet, style = self.sheet, self._format(cell)
        if cell.span > 1:
            sheet.merge_range(row, column, row, column + cell.span - 1, "", style)
        if cell.link:
            sheet.write_url(row, column, f"internal:'{cell.link}'!A1", style)
        if cell.formula:
            sheet.write_formula(row, column, f"={cell.formula}", style, cell.value)
        elif cell.value is None or cell.value == "":
            sheet.write_blank(row, column, None, style)
        elif isinstance(cell.value, str):
            sheet.write_string(row, column, cell.value[:_CELL_CHARACTERS], style)
        else:
            sheet.write_number(row, column, cell.value, style)
        if isinstance(cell.value, str) and column < len(self.widths):
            self._make_room(row, column, cell)
        if cell.limits:
            least, most = cell.limits
            rule = {"validate": "decimal", "criteria": "between", "minimum": least, "maximum": most}
            ends = [
                f"{end:.0%}" if "%" in cell.number_format else f"{end:,.0f}" for end in cell.limits
            ]
            advice = {"error_message": f"Type a number from {ends[0]} to {ends[1]}."}
            sheet.data_validation(row, column, row, column, rule | advice)

    def _make_room(self, row: int, column: int, cell: Cell) -> None:
        """Makes the row high enough for a text. No program does that for merged cells."""
        scale = _LOOKS[cell.look].get("font_size", _FONT_SIZE) / _FONT_SIZE
        width = int(sum(self.widths[column : column + cell.span]) * _LETTERS_PER_WIDTH / scale)
        lines = sum(len(textwrap.wrap(part, width)) or 1 for part in str(cell.value).split("\n"))
        height = min(lines * _LINE_POINTS * scale + 1.5, _MOST_ROW_POINTS)
        self._heights[row] = max(height, self._heights.get(row, 0))
        self.sheet.set_row(row, self._heights[row])

    def _format(self, cell: Cell) -> Any:
        is_text = cell.number_format == TEXT
        key = (cell.look, cell.number_format, isinstance(cell.value, str))
        if key not in self._formats:
            layout = {
                "font_size": _FONT_SIZE,
                "num_format": cell.number_format,
                "align": "left" if is_text else "right",
                "indent": int(is_text),
                "valign": "top",
                "text_wrap": isinstance(cell.value, str),
            }
            self._formats[key] = self.book.add_format(layout | _LOOKS[cell.look])
        return self._formats[key]


def heading(text: str, span: int = 1) -> Cell:
    """Returns the heading of a column of text."""
    return Cell(text, look="heading", span=span)


def headings(*texts: str) -> list[Cell]:
    """Returns the headings of columns of numbers."""
    return [Cell(text, WHOLE, "heading") for text in texts]


def address(row: int, column: int) -> str:
    """Returns a cell's address, such as B3."""
    return str(xl_rowcol_to_cell(row, column))


def fixed_address(row: int, column: int) -> str:
    """Returns a cell's absolute address, such as $B$3."""
    return str(xl_rowcol_to_cell(row, column, True, True))


def column_range(first_row: int, last_row: int, column: int) -> str:
    """Returns the absolute address of some rows of one column."""
    return f"{fixed_address(first_row, column)}:{fixed_address(last_row, column)}"
