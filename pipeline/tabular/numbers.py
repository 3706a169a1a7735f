"""Text to numbers. The decimal mark comes from evidence in the table, never from a guess."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

import polars as pl

from pipeline.tabular.tables import Table
from schemas.errors import UnreadableError
from schemas.units import Unit, parse_unit

_EXPONENT = r"([eE][-+]?[0-9]+)?$"
_FORMS = {
    ".": r"^[-+]?([1-9][0-9]{0,2}(,[0-9]{3})+|[0-9]*)(\.[0-9]*)?" + _EXPONENT,
    ",": r"^[-+]?([1-9][0-9]{0,2}(\.[0-9]{3})+|[0-9]*)(,[0-9]*)?" + _EXPONENT,
}
_OPEN = r"^[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}$"
_OTHER = {".": ",", ",": "."}
_SUFFIX = r"^(.*[0-9])\s*([^0-9\s.,()+-][^\s]*)$"
_MAX_WITNESSES = 40


@dataclass(frozen=True)
class Expect:
    """What is known of a column before its numbers are read."""

    unit: Unit | None = None
    low: float = 0.0
    high: float = math.inf
    """Its typical magnitude lies between these, in the file's unit."""


@dataclass(frozen=True)
class _Column:
    text: pl.Series
    marks: frozenset[str]
    """The decimal marks that its cells prove."""
    open_cells: pl.Series | None
    """Cells like 1,234, which either mark would explain."""
    values: pl.Series | None = None


def read_numbers(
    table: Table, wanted: Mapping[int, Expect], decimal: str | None
) -> dict[int, pl.Series]:
    """Each wanted column as floats, null where a cell is not a finite number."""
    columns = {i: _examine(table.column(i), expect.unit) for i, expect in wanted.items()}
    numbers = {}
    for index, column in columns.items():
        if column.values is not None and (decimal == "." or column.open_cells is None):
            numbers[index] = column.values
        else:
            mark = decimal or _mark_of(index, table, columns, wanted)
            numbers[index] = _convert(column.text, mark)
    return {i: v if v.is_finite().all() else _finite(v) for i, v in numbers.items()}


def unit_in_cells(table: Table, index: int) -> Unit | None:
    """The unit typed beside a column's first numbers, if they agree on one."""
    matches = (re.match(_SUFFIX, cell) for cell in table.sample(index)[:9])
    units = {parse_unit(match[2]) if match else None for match in matches}
    return units.pop() if len(units) == 1 else None


def _finite(values: pl.Series) -> pl.Series:
    return values.set(~values.is_finite().fill_null(True), None)


def _examine(column: pl.Series, unit: Unit | None) -> _Column:
    if column.dtype.is_numeric():
        return _Column(column, frozenset(), None, column.cast(pl.Float64))
    text = column.cast(pl.String)
    values = text.cast(pl.Float64, strict=False)
    native = values.null_count() == text.null_count()
    if native and any(c and "." in c and not re.match(_OPEN, c) for c in text.head(20)):
        return _Column(text, frozenset("."), None, values)
    text = _tidy(text, unit)
    fits = {mark: text.str.contains(form) for mark, form in _FORMS.items()}
    proofs = {mark: int((fits[mark] & ~fits[_OTHER[mark]]).sum()) for mark in fits}
    # One mistyped cell does not unsettle a column.
    marks = frozenset(mark for mark in proofs if proofs[mark] > 0.05 * proofs[_OTHER[mark]])
    open_cells = text.str.contains(_OPEN)
    return _Column(text, marks, open_cells if open_cells.any() else None)


def _tidy(text: pl.Series, unit: Unit | None) -> pl.Series:
    text = text.str.normalize("NFKC").str.strip_chars(" \t\n\"'=")
    if unit is not None:
        suffixes = text.str.extract(_SUFFIX, 2).drop_nulls().unique()
        own = [suffix for suffix in suffixes.head(1000) if parse_unit(suffix) == unit]
        for suffix in own:
            text = text.str.strip_suffix(suffix).str.strip_chars_end()
    text = text.str.replace_all("[−–]", "-")
    if text.str.contains(r"[\s'’()]|-$").any():
        for _ in range(2):
            text = text.str.replace_all(r"([0-9])[\s'’]([0-9]{3})\b", "$1$2")
        text = text.str.replace(r"^\(([0-9.,]+)\)$", "-$1").str.replace(r"^([0-9.,]+)-$", "-$1")
    return text


def _convert(text: pl.Series, mark: str) -> pl.Series:
    """Reads with `mark`; a cell that only the other mark explains is read with that."""

    def using(mark: str) -> pl.Expr:
        plain = pl.first().str.replace_all(_OTHER[mark], "", literal=True)
        number = plain.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
        return pl.when(pl.first().str.contains(_FORMS[mark])).then(number)

    return text.to_frame("text").select(pl.coalesce(using(mark), using(_OTHER[mark]))).to_series()


def _mark_of(
    index: int, table: Table, columns: Mapping[int, _Column], wanted: Mapping[int, Expect]
) -> str:
    column = columns[index]
    if column.open_cells is None:
        return "."
    marks = column.marks
    if not marks:
        others = [i for i in range(len(table.headings)) if i not in columns][:_MAX_WITNESSES]
        texts = [table.column(i).head(2000) for i in others if table.column(i).dtype == pl.String]
        for witnesses in (columns.values(), (_examine(text, None) for text in texts)):
            marks = marks or frozenset().union(*(each.marks for each in witnesses))
    if not marks and table.grid.separator == "," and not column.text.str.contains(",").any():
        return "."
    if len(marks) != 1 and len(column.marks) < 2:
        marks = _possible_marks(column, wanted[index])
        for other in columns if len(marks) != 1 else ():
            marks &= _possible_marks(columns[other], wanted[other])
    if len(marks) == 1:
        return next(iter(marks))
    row = int(column.open_cells.arg_true()[0])
    raise UnreadableError(
        f"{table.place(row)}: '{column.text[row]}' in column '{table.headings[index].text}' may "
        'have a decimal mark or a thousands mark. Set decimal = "." or decimal = "," for this file'
    )


def _possible_marks(column: _Column, expect: Expect) -> frozenset[str]:
    """The marks under which the open cells are physically possible."""
    if column.open_cells is None:
        return frozenset(_FORMS)
    cells = column.text.filter(column.open_cells)
    typical = {mark: _convert(cells, mark).abs().quantile(0.5) or 0.0 for mark in _FORMS}
    return frozenset(mark for mark in _FORMS if expect.low <= typical[mark] <= expect.high)
