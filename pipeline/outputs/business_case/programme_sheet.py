"""The sheet of the programme's yearly cash flows, which are the sums of the sites' sheets."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pipeline.outputs.business_case.cash_table import (
    COLUMNS,
    HEADINGS,
    CashTable,
    Results,
    write_results,
)
from pipeline.outputs.business_case.sheet_writer import (
    WHOLE,
    Cell,
    SheetWriter,
    column_range,
    heading,
    headings,
)

WIDTHS = (7, *[14] * (len(COLUMNS) - 1))
_SUMMED = ("energy", "sales", "own_use", "water", "om", "investment")
_RESULTS_SPAN = 3


def write_programme(
    writer: SheetWriter, tables: Sequence[CashTable], site_totals: Sequence[Cell], currency: str
) -> Results:
    """Fills the sheet. `site_totals` are the sums of the sites' investment, grants and NPV."""
    writer.paragraph(
        f"Money is in {currency}, at today's prices. Each year is the sum of the sites' sheets, "
        "which the last sheet lists. Each site is discounted at its own rate."
    )
    results_row = writer.row + 1
    writer.row += 8
    writer.section("Yearly cash flows")
    writer.line(headings(*HEADINGS.values()))
    table = CashTable(writer, writer.row, _summed(tables))
    listed = _write_site_years(writer.book, tables)

    def summed(name: str, year: int) -> Cell:
        return table.cell(
            name, year, f"SUMIF({listed['year']},{table.at('year', year)},{listed[name]})"
        )

    for year in range(table.last_year + 1):
        cells = [summed(name, year) for name in _SUMMED]
        writer.line([Cell(year, WHOLE), *cells, *table.balances(year), summed("discounted", year)])
    writer.line(table.totals())
    capex, grant, npv = site_totals
    agrees = "Check: the discounted net cash adds up to the sites' NPV."
    differs = "ERROR: the discounted net cash differs from the sites' NPV. A formula was changed."
    check = f'IF(ABS(SUM({table.years("discounted")})-{npv.formula})<1,"{agrees}","{differs}")'
    writer.line([Cell(agrees, formula=check, span=len(WIDTHS))])
    energy = table.cell("energy", 1, table.at("energy", 1))
    cells = [capex, grant, energy, npv, *table.measures()]
    return write_results(writer, results_row, 0, _RESULTS_SPAN, cells)


def _write_site_years(book: Any, tables: Sequence[CashTable]) -> dict[str, str]:
    """Adds a sheet that lists every year of every site, and returns its columns' addresses.

    A sum across a range of sheets would need no list, but LibreOffice cannot read all of them.
    """
    names = (*_SUMMED, "discounted")
    writer = SheetWriter(book, "Years of all sites", (34, 8, *[14] * len(names)))
    writer.line([heading("Sheet"), *headings("Year", *(HEADINGS[name] for name in names))])
    for table in tables:
        sheet = table.writer.name
        for year in range(table.last_year + 1):
            cells = [table.cell(name, year, f"'{sheet}'!{table.at(name, year)}") for name in names]
            writer.line([Cell(sheet), Cell(year, WHOLE), *cells])
    writer.sheet.freeze_panes(1, 0)
    writer.sheet.repeat_rows(0)
    writer.sheet.set_portrait()
    return {
        name: f"'{writer.name}'!{column_range(1, writer.row - 1, column)}"
        for column, name in enumerate(("year", *names), 1)
    }


def _summed(tables: Sequence[CashTable]) -> dict[str, np.ndarray]:
    """Returns the columns of all sites together, over the longest life."""
    count = max(table.last_year for table in tables) + 1
    values = {name: np.zeros(count) for name in COLUMNS}
    for table in tables:
        for name, column in table.values.items():
            values[name][: len(column)] += column
    return values | {"year": np.arange(float(count)), "cumulative": values["net"].cumsum()}
