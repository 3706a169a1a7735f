"""Which column of a table holds its prices, in which unit, and their values."""

import re
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pipeline.readers.prices.price_units import PRICE_WORDS, PriceUnit, currencies_agree, price_unit
from pipeline.readers.tables.grid import LINE
from pipeline.readers.tables.headings import clean
from pipeline.readers.tables.numbers import Expect, read_numbers
from pipeline.readers.tables.table_finder import FileTable, looks_numeric
from schemas.currency import currency_code
from schemas.errors import UnreadableError, listing

USUAL_PER_MWH = (2.0, 2000.0)
"""The typical prices in the currencies of `USUAL_IN`, for reading `12,345` and for a warning."""
USUAL_IN = frozenset({"EUR", "GBP", "USD", "CHF", "CAD", "AUD", "NZD", "$"})
_NO_PRICE = r"(?i)^\s*([-–—]*|#?n/?[ae]|n\.a\.|nan|null|none)\s*$"
_SIGN = "[€£$]"
_CURRENCY_WORDS = {"currency", "valuta", "moneda", "moeda", "devise", "wahrung"}
_UNIT_WORDS = {"unit", "units", "uom", "unita", "unidad", "unidade", "unite", "einheit"}


@dataclass(frozen=True)
class PriceColumn:
    """A table's column of prices, converted to whole units of currency per MWh."""

    index: int
    per_mwh: NDArray[np.float64]
    """The price of each row, or NaN if it has none."""
    currency: str | None


def titles(table: FileTable) -> list[str]:
    """Returns the cells above a table's first row, including its header."""
    above = table.grid.cells.filter(pl.col(LINE) < table.body[LINE][0]).drop(LINE).tail(20)
    return [clean(cell) for row in above.iter_rows() for cell in row if cell]


def main_auction(table: FileTable, warnings: list[str]) -> FileTable:
    """Returns only the first auction's rows, where ENTSO-E lists several under `Sequence`."""
    for index, title in enumerate(table.headings):
        if title.key != "sequence":
            continue
        cells = table.column(index).cast(pl.String)
        numbers = cells.str.extract(r"(?i)sequence\s*(\d)").cast(pl.Int64).fill_null(1)
        if numbers.n_unique() > 1:
            is_first = numbers == numbers.min()
            auction = cells.filter(is_first)[0]
            warnings.append(f"it has several auctions, of which '{auction}' is used")
            return table.with_body(table.body.filter(is_first))
    return table


def read_prices(table: FileTable, currency: str, warnings: list[str]) -> PriceColumn:
    """Reads the table's one column of prices. `currency` applies to prices that name none."""
    index, unit = _find_price_column(table)
    stated_currency = _currency(table, index, unit)
    cells = table.column(index)
    if cells.dtype == pl.String:
        cells = cells.str.replace_all(rf"\s*{_SIGN}\s*", "")
        table = table.with_body(table.body.with_columns(cells))
    low, high = (bound / unit.to_per_mwh for bound in USUAL_PER_MWH)
    has_usual_range = currency_code(stated_currency or currency) in USUAL_IN
    expect = Expect(None, low, high) if has_usual_range else Expect()
    numbers = read_numbers(table, {index: expect}, None)[index]
    text = cells.cast(pl.String)
    unread = (numbers.is_null() & ~text.str.contains(_NO_PRICE)).fill_null(False).arg_true()
    if rows := [row for row in unread if not price_unit(text[row])]:
        warnings.append(
            f"{len(rows):,} of its prices are no numbers, and count as missing; the first is "
            f"'{text[rows[0]][:40]}' ({table.place(rows[0])})"
        )
    if table.overflow.any():
        row = table.overflow.arg_true()[0]
        raise UnreadableError(
            f"{table.place(row)}: it has more fields than the header, as when a decimal comma "
            "stands in a file of commas. Write prices like 89.06"
        )
    return PriceColumn(index, numbers.to_numpy() * unit.to_per_mwh, stated_currency)


def _has_numbers(table: FileTable, index: int) -> bool:
    cells = table.column(index).cast(pl.String)
    with_digits = cells.filter(cells.str.contains(r"\d")).head(9)
    return any(looks_numeric(re.sub(_SIGN, "", clean(cell)).strip()) for cell in with_digits)


def _column_unit(table: FileTable, index: int) -> PriceUnit | None:
    """Returns the unit in the column's heading, or in a row of units under it."""
    name = table.headings[index].text
    under = [cell for cell in table.sample(index)[:2] if not re.search(r"\d", cell)]
    given = table.grid.units[index : index + 1]
    return price_unit(" ".join([name, *given, *under]))


def _find_price_column(table: FileTable) -> tuple[int, PriceUnit]:
    numeric = [i for i in range(len(table.headings)) if _has_numbers(table, i)]
    units = {i: unit for i in numeric if (unit := _column_unit(table, i))}
    candidates = list(units) or [i for i in numeric if PRICE_WORDS & set(table.headings[i].words)]
    candidates = [i for i in candidates if "dayahead" in table.headings[i].key] or candidates
    if len(candidates) > 1:
        raise UnreadableError(
            f"{table.place()}: {listing(table.headings[i].text for i in candidates)} all hold "
            "prices. Keep the one column that you are paid by"
        )
    if not candidates:
        raise UnreadableError(
            f"{table.place()}: none of {listing(title.text for title in table.headings)} holds "
            "prices with their unit. Head the column of prices like 'Price [EUR/MWh]'"
        )
    return candidates[0], units.get(candidates[0]) or _unit_elsewhere(table, candidates[0])


def _distinct(table: FileTable, words: set[str]) -> list[str]:
    """Returns the distinct cells of the columns that are headed by one of these words."""
    columns = [table.column(i) for i, title in enumerate(table.headings) if title.key in words]
    return sorted({clean(cell) for column in columns for cell in column.unique()} - {""})


def _unit_elsewhere(table: FileTable, index: int) -> PriceUnit:
    """Returns the unit from a column of units or from a title, or raises UnreadableError."""
    name = table.headings[index].text
    units = {price_unit(f"price {cell}") for cell in _distinct(table, _UNIT_WORDS)}
    units = units or {price_unit(cell) for cell in titles(table)} - {None}
    if len(units) == 1 and (unit := units.pop()):
        return unit
    raise UnreadableError(
        f"{table.place()}: the column '{name}' does not state one unit, and none is guessed. "
        f"Head it like '{name} [EUR/MWh]', '{name} [ct/kWh]' or '{name} [p/kWh]'"
    )


def _currency(table: FileTable, index: int, unit: PriceUnit) -> str | None:
    signs = table.column(index).cast(pl.String).str.extract(f"({_SIGN})").drop_nulls().unique()
    in_rows = [cell for cell in _distinct(table, _CURRENCY_WORDS) if not re.match(_NO_PRICE, cell)]
    named = [*filter(None, [unit.currency]), *in_rows, *sorted(signs)]
    if any(not currencies_agree(named[0], other) for other in named):
        raise UnreadableError(
            f"{table.place()}: it names the currencies {listing(dict.fromkeys(named))}, and "
            "nothing is converted. Give all prices in one"
        )
    return min(map(currency_code, named), key=lambda code: len(code) < 3, default=None)
