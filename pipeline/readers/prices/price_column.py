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
"""Where a typical price lies in the currencies of `USUAL_IN`. It settles `12,345`, and warns."""
USUAL_IN = frozenset({"EUR", "GBP", "USD", "CHF", "CAD", "AUD", "NZD", "$"})
_NO_PRICE = r"(?i)^\s*([-–—]*|#?n/?[ae]|n\.a\.|nan|null|none)\s*$"
_SIGN = "[€£$]"
_CURRENCY_WORDS = {"currency", "valuta", "moneda", "moeda", "devise", "wahrung"}
_UNIT_WORDS = {"unit", "units", "uom", "unita", "unidad", "unidade", "unite", "einheit"}


@dataclass(frozen=True)
class PriceColumn:
    index: int
    per_mwh: NDArray[np.float64]
    """For each row; NaN where it has no price."""
    currency: str | None


def titles(table: FileTable) -> list[str]:
    """The cells above a table's first row, its header among them."""
    above = table.grid.cells.filter(pl.col(LINE) < table.body[LINE][0]).drop(LINE).tail(20)
    return [clean(cell) for row in above.iter_rows() for cell in row if cell]


def main_auction(table: FileTable, warnings: list[str]) -> FileTable:
    """The rows of the first auction, where ENTSO-E lists several under `Sequence`."""
    for index, each in enumerate(table.headings):
        if each.key != "sequence":
            continue
        cells = table.column(index).cast(pl.String)
        numbers = cells.str.extract(r"(?i)sequence\s*(\d)").cast(pl.Int64).fill_null(1)
        if numbers.n_unique() > 1:
            is_first = numbers == numbers.min()
            warnings.append(
                f"it has several auctions, of which '{cells.filter(is_first)[0]}' is used"
            )
            return table.with_body(table.body.filter(is_first))
    return table


def read_prices(table: FileTable, currency: str, warnings: list[str]) -> PriceColumn:
    """The table's one column of prices. `currency` is that of prices that name none."""
    index, unit = _column(table)
    named = _currency(table, index, unit)
    cells = table.column(index)
    if cells.dtype == pl.String:
        cells = cells.str.replace_all(rf"\s*{_SIGN}\s*", "")
        table = table.with_body(table.body.with_columns(cells))
    low, high = (bound / unit.to_per_mwh for bound in USUAL_PER_MWH)
    expect = Expect(None, low, high) if currency_code(named or currency) in USUAL_IN else Expect()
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
    return PriceColumn(index, numbers.to_numpy() * unit.to_per_mwh, named)


def _has_numbers(table: FileTable, index: int) -> bool:
    cells = table.column(index).cast(pl.String)
    with_digits = cells.filter(cells.str.contains(r"\d")).head(9)
    return any(looks_numeric(re.sub(_SIGN, "", clean(cell)).strip()) for cell in with_digits)


def _own_unit(table: FileTable, index: int) -> PriceUnit | None:
    """From the column's heading, or from a row of units under it."""
    name = table.headings[index].text
    under = [cell for cell in table.sample(index)[:2] if not re.search(r"\d", cell)]
    given = table.grid.units[index : index + 1]
    return price_unit(" ".join([name, *given, *under]))


def _column(table: FileTable) -> tuple[int, PriceUnit]:
    numeric = [i for i in range(len(table.headings)) if _has_numbers(table, i)]
    units = {i: unit for i in numeric if (unit := _own_unit(table, i))}
    found = list(units) or [i for i in numeric if PRICE_WORDS & set(table.headings[i].words)]
    found = [i for i in found if "dayahead" in table.headings[i].key] or found
    if len(found) > 1:
        raise UnreadableError(
            f"{table.place()}: {listing(table.headings[i].text for i in found)} all hold prices. "
            "Keep the one column that you are paid by"
        )
    if not found:
        raise UnreadableError(
            f"{table.place()}: none of {listing(each.text for each in table.headings)} holds "
            "prices with their unit. Head the column of prices like 'Price [EUR/MWh]'"
        )
    return found[0], units.get(found[0]) or _unit_elsewhere(table, found[0])


def _distinct(table: FileTable, words: set[str]) -> list[str]:
    """What the columns that are headed by one of these words hold."""
    columns = [table.column(i) for i, each in enumerate(table.headings) if each.key in words]
    return sorted({clean(cell) for column in columns for cell in column.unique()} - {""})


def _unit_elsewhere(table: FileTable, index: int) -> PriceUnit:
    """From a column of units, or else from a title."""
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
