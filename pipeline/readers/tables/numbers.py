"""Text to numbers. The decimal mark comes from evidence in the table, never from a guess."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import islice

import polars as pl

from pipeline.readers.tables.blocks import BlockColumn
from pipeline.readers.tables.headings import clean
from pipeline.readers.tables.table_finder import FileTable, looks_numeric
from schemas.errors import UnreadableError
from schemas.units import UNITS, Unit, parse_beside_number

_EXPONENT = r"([eE][-+]?[0-9]+)?$"
_FORMS = {
    ".": r"^[-+]?([1-9][0-9]{0,2}(,[0-9]{3})+|[0-9]*)(\.[0-9]*)?" + _EXPONENT,
    ",": r"^[-+]?([1-9][0-9]{0,2}(\.[0-9]{3})+|[0-9]*)(,[0-9]*)?" + _EXPONENT,
}
_AMBIGUOUS = r"^[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}$"
_OTHER_MARK = {".": ",", ",": "."}
_SUFFIX = r"^([-+−–]?[0-9\s.,'’]*[0-9](?:[eE][-+]?[0-9]+)?)\s*([^0-9\s.,'’()+-].{0,19})$"
_MOST_SUFFIXES = 1000
_WITNESS_CELLS = 2000
UNIT_WITNESSES = 9
"""How many numbers are looked at to tell whether a column has units beside them."""
_MAX_WITNESSES = 40


@dataclass(frozen=True)
class Expect:
    """What is known of a column before its numbers are read."""

    unit: Unit | None = None
    low: float = 0.0
    high: float = math.inf
    """The column's typical magnitude lies between `low` and `high`, in the file's unit."""


@dataclass(frozen=True)
class _NumberColumn:
    text: BlockColumn
    marks: frozenset[str]
    """The decimal marks that its cells prove."""
    is_ambiguous: bool = False
    """Whether it has cells like 1,234, which either decimal mark would explain."""
    values: BlockColumn | None = None
    beside: BlockColumn | None = None


@dataclass(frozen=True)
class Quantities:
    """A column's numbers, and what was typed beside them."""

    numbers: pl.Series
    """The floats, null where a cell is not a finite number."""
    beside: pl.Series | None = None
    """Each number's own unit or prefix, if any has one."""

    def in_unit(self, unit: Unit | None) -> pl.Series:
        """Converts to `unit`. A bare number stays as it is; another dimension gives null."""
        if self.beside is None:
            return self.numbers
        converted = pl.when(pl.col("beside").is_null()).then(pl.col("number"))
        for text in self.beside.drop_nulls().unique():
            typed = parse_beside_number(text, unit)
            if typed and unit and typed.dimension == unit.dimension:
                scale = typed.factor / unit.factor
                shift = (typed.offset - unit.offset) / unit.factor
                value = pl.col("number") * scale + shift
                converted = converted.when(pl.col("beside") == text).then(value)  # type: ignore[assignment]
        frame = pl.DataFrame({"number": self.numbers, "beside": self.beside})
        return frame.select(converted).to_series()


def read_quantities(
    table: FileTable, wanted: Mapping[int, Expect], decimal: str | None
) -> dict[int, Iterable[Quantities]]:
    """Returns each wanted column as numbers, block by block, in the units typed beside them."""
    columns = {i: _examine(table.cells(i)) for i in wanted}
    quantities: dict[int, Iterable[Quantities]] = {}
    for index, column in columns.items():
        if column.values is not None:
            numbers = column.values
        else:
            mark = decimal or _decimal_mark(index, table, columns, wanted)
            numbers = column.text.map(partial(_convert, mark=mark))
        beside = [] if column.beside is None else [column.beside]
        quantities[index] = map(Quantities, numbers.map(_finite), *beside)
    return quantities


def read_numbers(
    table: FileTable, wanted: Mapping[int, Expect], decimal: str | None
) -> dict[int, pl.Series]:
    """Returns each wanted column as floats in its expected unit, or null where not a number."""
    return {
        index: pl.concat([block.in_unit(wanted[index].unit) for block in blocks])
        for index, blocks in read_quantities(table, wanted, decimal).items()
    }


def first_numbers(cells: Iterable[object]) -> list[str]:
    """Returns the first cells that look like numbers, which `unit_in_cells` examines."""
    return list(islice(filter(looks_numeric, map(clean, cells)), UNIT_WITNESSES))


def unit_in_cells(cells: Iterable[object]) -> Unit | None:
    """Returns the commonest unit beside the first numbers, if most have one of one dimension."""
    matches = [re.match(_SUFFIX, cell) for cell in first_numbers(cells)]
    named = [parse_beside_number(match[2], None) for match in matches if match]
    units = [UNITS[unit.name] for unit in named if unit]
    if 2 * len(units) <= len(matches) or len({unit.dimension for unit in units}) > 1:
        return None
    return max(units, key=units.count)


def _finite(values: pl.Series) -> pl.Series:
    is_finite = values.is_finite()
    return values if is_finite.all() else values.set(~is_finite.fill_null(True), None)


def _is_ambiguous(text: pl.Series) -> pl.Series:
    return text.str.contains(_AMBIGUOUS)


def _examine(column: BlockColumn) -> _NumberColumn:
    if column.dtype.is_numeric():
        return _NumberColumn(column, frozenset(), values=column.map(lambda c: c.cast(pl.Float64)))
    text = column.as_text()
    values = text.parsed(lambda cells: cells.cast(pl.Float64, strict=False))
    proves_point = (c and "." in c and not re.match(_AMBIGUOUS, c) for c in text.head(20))
    if values is not None and any(proves_point):
        return _NumberColumn(text, frozenset("."), values=values)
    text = text.map(lambda cells: cells.str.normalize("NFKC").str.strip_chars(" \t\n\"'="))
    text, beside = _split_units(text.kept()) if values is None else (text, None)
    text = text.map(_tidy).kept()
    proofs = dict.fromkeys(_FORMS, 0)
    for cells in text:
        fits = {mark: cells.str.contains(form) for mark, form in _FORMS.items()}
        for mark in fits:
            proofs[mark] += int((fits[mark] & ~fits[_OTHER_MARK[mark]]).sum())
    # A mark with very few proofs beside the other's is taken for a typing error.
    marks = frozenset(mark for mark in proofs if proofs[mark] > 0.05 * proofs[_OTHER_MARK[mark]])
    return _NumberColumn(text, marks, text.any(_is_ambiguous), beside=beside)


def _split_units(text: BlockColumn) -> tuple[BlockColumn, BlockColumn | None]:
    """Splits the cells into their numbers and any unit or prefix that follows."""
    if not text.any(lambda cells: cells.str.contains(r"[0-9]\s*[^0-9\s.,()+-]")):
        return text, None
    suffixes = text.map(lambda cells: cells.str.extract(_SUFFIX, 2)).kept()
    known = [s for s in suffixes.distinct(_MOST_SUFFIXES) if parse_beside_number(s, UNITS["m"])]
    if not known:
        return text, None
    beside = suffixes.map(lambda cells: cells.set(~cells.is_in(known).fill_null(False), None))

    def bare(cells: pl.Series, units: pl.Series) -> pl.Series:
        return cells.str.extract(_SUFFIX, 1).zip_with(units.is_not_null(), cells)

    return text.map(bare, beside), beside


def _tidy(text: pl.Series) -> pl.Series:
    text = text.str.replace_all("[−–]", "-")
    if text.str.contains(r"[\s'’()]|-$").any():
        for _ in range(2):
            text = text.str.replace_all(r"([0-9])[\s'’]([0-9]{3})\b", "$1$2")
        text = text.str.replace(r"^\(([0-9.,]+)\)$", "-$1").str.replace(r"^([0-9.,]+)-$", "-$1")
    return text


def _convert(text: pl.Series, mark: str) -> pl.Series:
    """Parses with the decimal `mark`. A cell that fits only the other mark is parsed with that."""

    def using(mark: str) -> pl.Expr:
        plain = pl.first().str.replace_all(_OTHER_MARK[mark], "", literal=True)
        number = plain.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
        return pl.when(pl.first().str.contains(_FORMS[mark])).then(number)

    frame = text.to_frame("text")
    numbers = frame.select(using(mark)).to_series()
    if numbers.null_count() == text.null_count():
        return numbers
    return numbers.fill_null(frame.select(using(_OTHER_MARK[mark])).to_series())


def _decimal_mark(
    index: int, table: FileTable, columns: Mapping[int, _NumberColumn], wanted: Mapping[int, Expect]
) -> str:
    column = columns[index]
    if not column.is_ambiguous:
        return "."
    marks = column.marks
    if not marks:
        others = [i for i in range(len(table.headings)) if i not in columns][:_MAX_WITNESSES]
        strings = (cells for cells in map(table.cells, others) if cells.dtype == pl.String)
        texts = [cells.rows(0, _WITNESS_CELLS) for cells in strings]
        for witnesses in (columns.values(), (_examine(text) for text in texts)):
            marks = marks or frozenset().union(*(witness.marks for witness in witnesses))
    unmarked = not marks and table.grid.separator == ","
    if unmarked and not column.text.any(lambda cells: cells.str.contains(",")):
        return "."
    if len(marks) != 1 and len(column.marks) < 2:
        marks = _possible_marks(column, wanted[index])
        for other in columns if len(marks) != 1 else ():
            marks &= _possible_marks(columns[other], wanted[other])
    if len(marks) == 1:
        return next(iter(marks))
    row = column.text.first_row(_is_ambiguous)
    raise UnreadableError(
        f"{table.place(row)}: '{column.text.cell(row)}' in column '{table.headings[index].text}' "
        'may have a decimal mark or a thousands mark. Set decimal = "." or decimal = "," for this '
        "file"
    )


def _possible_marks(column: _NumberColumn, expect: Expect) -> frozenset[str]:
    """Returns the marks under which the median of the ambiguous cells is physically possible."""
    if not column.is_ambiguous:
        return frozenset(_FORMS)
    count = 0
    too_low, not_too_high = dict.fromkeys(_FORMS, 0), dict.fromkeys(_FORMS, 0)
    for block in column.text:
        cells = block.filter(_is_ambiguous(block))
        count += len(cells)
        for mark in _FORMS:
            sizes = _convert(cells, mark).abs()
            too_low[mark] += int((sizes < expect.low).sum())
            not_too_high[mark] += int((sizes <= expect.high).sum())
    return frozenset(mark for mark in _FORMS if too_low[mark] <= count // 2 < not_too_high[mark])
