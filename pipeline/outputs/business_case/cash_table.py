"""A table of yearly cash flows, with the formulas of its IRR and payback.

The formulas follow `economics.cashflow`. Their workings stand to the right, and are not printed.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pipeline.economics import cashflow
from pipeline.outputs.business_case.sheet_writer import (
    ONE_DECIMAL,
    PERCENT,
    WHOLE,
    Cell,
    SheetWriter,
    address,
    column_range,
    fixed_address,
    heading,
    headings,
)
from pipeline.physics.sums import Array

HEADINGS = {
    "year": "Year",
    "energy": "Energy, MWh",
    "sales": "Sales of power",
    "own_use": "Savings by own use",
    "water": "Water savings",
    "om": "Less: O&M",
    "investment": "Less: investment after grants, and renewals",
    "net": "Net cash",
    "cumulative": "Net cash so far",
    "discounted": "Discounted net cash",
}
COLUMNS = {name: column for column, name in enumerate(HEADINGS)}
NO_IRR, NO_PAYBACK, _NOT_HERE = "none", "never", "-"
_ANY_SIZE = "0.00E+00"
_TRIAL_RATES = np.expm1(np.sinh(np.arange(-5.5, 7.0, 0.125)) / 50).round(5)
"""Rates from -91% upwards, which lie closest together near zero."""


@dataclass(frozen=True)
class CashTable:
    """Where a sheet's cash flows stand, and what they are as planned."""

    writer: SheetWriter
    first_row: int
    """The row of year 0."""
    values: dict[str, Array]
    """Each of the `COLUMNS`, by year from 0."""

    @property
    def last_year(self) -> int:
        """Returns the last year of the table."""
        return len(self.values["year"]) - 1

    def at(self, name: str, year: int) -> str:
        """Returns the address of one year's cell in a column."""
        return address(self.first_row + year, COLUMNS[name])

    def years(self, name: str, first_year: int = 0) -> str:
        """Returns the address of a column, from a year to the last."""
        rows = self.first_row + first_year, self.first_row + self.last_year
        return column_range(*rows, COLUMNS[name])

    def cell(self, name: str, year: int, formula: str) -> Cell:
        """Returns a formula with the value that the column has in that year."""
        number_format = ONE_DECIMAL if name == "energy" else WHOLE
        return Cell(float(self.values[name][year]), number_format, formula=formula)

    def balances(self, year: int) -> list[Cell]:
        """Returns a year's net cash, and the net cash so far."""
        net = "{}+{}+{}-{}-{}".format(
            *(self.at(name, year) for name in ("sales", "own_use", "water", "om", "investment"))
        )
        before = f"{self.at('cumulative', year - 1)}+" if year else ""
        so_far = before + self.at("net", year)
        return [self.cell("net", year, net), self.cell("cumulative", year, so_far)]

    def totals(self) -> list[Cell]:
        """Returns the row of totals."""
        return [Cell("Total", WHOLE, "total")] + [
            Cell(None, look="total")
            if name == "cumulative"
            else Cell(float(self.values[name].sum()), WHOLE, "total", f"SUM({self.years(name)})")
            for name in list(COLUMNS)[1:]
        ]

    def measures(self) -> tuple[Cell, Cell]:
        """Writes the workings of the IRR and of the payback, and returns the cells of both."""
        row, column = self.first_row - 1, len(self.writer.widths) + 1
        self.writer.sheet.set_column(column, column + 3, 18)
        self.writer.put(row - 1, column, [heading("Workings of the payback and of the IRR", 4)])
        titles = (
            "Time at which the net cash so far reaches zero",
            "Trial rate",
            "NPV at that rate",
        )
        self.writer.put(
            row, column, headings(*titles, "Start for IRR, where the NPV turns negative")
        )
        return self._irr(column + 1), self._payback(column)

    def _payback(self, column: int) -> Cell:
        """Returns the last time at which the net cash so far reaches zero, if it then stays."""
        net, so_far, times = self.values["net"], self.values["cumulative"], [0.0]
        for year in range(1, self.last_year + 1):
            before, after = self.at("cumulative", year - 1), self.at("cumulative", year)
            time = f"{self.at('year', year - 1)}-{before}/{self.at('net', year)}"
            value: float | str = _NOT_HERE
            if so_far[year - 1] < 0 <= so_far[year]:
                times.append(value := float(year - 1 - so_far[year - 1] / net[year]))
            formula = f'IF(AND({before}<0,{after}>=0),{time},"{_NOT_HERE}")'
            cell = Cell(value, ONE_DECIMAL, formula=formula)
            self.writer.put(self.first_row + year, column, [cell])
        crossings = column_range(self.first_row + 1, self.first_row + self.last_year, column)
        formula = f'IF({self.at("cumulative", self.last_year)}<0,"{NO_PAYBACK}",MAX({crossings}))'
        return Cell(NO_PAYBACK if so_far[-1] < 0 else times[-1], ONE_DECIMAL, formula=formula)

    def _irr(self, column: int) -> Cell:
        """Returns the highest rate at which the NPV is zero.

        From its usual start, the function IRR may find a lower one or none, so trial rates bracket
        it first.
        """
        net, rates = self.values["net"], _TRIAL_RATES
        npvs = (1 + rates[:, None]) ** -self.values["year"] @ net
        turns = (npvs[:-1] > 0) & (npvs[1:] <= 0)
        for index, (rate, npv) in enumerate(zip(rates.tolist(), npvs.tolist(), strict=True)):
            row = self.first_row + index
            cells = [
                Cell(rate, PERCENT),
                Cell(npv, _ANY_SIZE, formula=self.npv(address(row, column))),
            ]
            if index < len(turns):
                here, following = address(row, column + 1), address(row + 1, column + 1)
                middle = f"({address(row, column)}+{address(row + 1, column)})/2"
                start = float(rate + rates[index + 1]) / 2 if turns[index] else _NOT_HERE
                formula = f'IF(AND({here}>0,{following}<=0),{middle},"{_NOT_HERE}")'
                cells.append(Cell(start, PERCENT, formula=formula))
            self.writer.put(row, column, cells)
        last_row = self.first_row + len(rates) - 1
        starts = column_range(self.first_row, last_row - 1, column + 2)
        formula = (
            f'IF(OR(COUNT({starts})=0,{fixed_address(last_row, column + 1)}>0),"{NO_IRR}",'
            f'IFERROR(IRR({self.years("net")},MAX({starts})),"{NO_IRR}"))'
        )
        irr = float(cashflow.irr(net[None])[0])
        has_irr = turns.any() and npvs[-1] <= 0 and not np.isnan(irr)
        return Cell(irr if has_irr else NO_IRR, PERCENT, formula=formula)

    def npv(self, rate: str) -> str:
        """Returns the formula of the NPV at the rate in a cell. Year 0 is not discounted."""
        year_0 = fixed_address(self.first_row, COLUMNS["net"])
        return f"{year_0}+NPV({rate},{self.years('net', 1)})"


@dataclass(frozen=True)
class Results:
    """The live results of one sheet, as cells for the other sheets."""

    sheet_name: str
    capex: Cell
    grant: Cell
    energy: Cell
    npv: Cell
    irr: Cell
    payback: Cell

    @property
    def cells(self) -> list[Cell]:
        """Returns the results in the order of `RESULT_LABELS`."""
        return [self.capex, self.grant, self.energy, self.npv, self.irr, self.payback]


RESULT_LABELS = (
    "Investment",
    "Grants received",
    "Energy in year 1, MWh",
    "Net present value (NPV)",
    "Internal rate of return (IRR)",
    "Payback, years",
)


def write_results(
    writer: SheetWriter, row: int, column: int, span: int, cells: Sequence[Cell]
) -> Results:
    """Writes cells in the order of `RESULT_LABELS`, each beside a label that covers `span`."""
    writer.put(row, column, [heading("Results, as central estimates", span + 1)])
    references = []
    for at, (label, cell) in enumerate(zip(RESULT_LABELS, cells, strict=True), row + 1):
        writer.put(at, column, [Cell(label, span=span), cell])
        reference = writer.reference(at, column + span)
        references.append(Cell(cell.value, cell.number_format, formula=reference))
    return Results(writer.name, *references)
