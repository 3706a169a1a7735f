"""One site's sheet: its inputs, its results and its yearly cash flows."""

import re
from typing import Any

import numpy as np

from pipeline.outputs.business_case.cash_table import (
    COLUMNS,
    HEADINGS,
    CashTable,
    Results,
    write_results,
)
from pipeline.outputs.business_case.planned_sites import PlannedSite
from pipeline.outputs.business_case.sheet_writer import (
    ONE_DECIMAL,
    TWO_DECIMALS,
    WHOLE,
    Cell,
    SheetWriter,
    address,
    fixed_address,
    heading,
    headings,
)
from pipeline.outputs.business_case.workbook_inputs import (
    BY_TIME,
    INPUTS,
    MOST_MONEY,
    Yields,
    planned_inputs,
    yields,
)
from pipeline.outputs.report.phrases import COST_ITEMS
from pipeline.physics.sums import Array
from pipeline.ranking.verdict.decision_rows import costs

_WIDTHS = (8, 12, 13, 12, 12, 12, 14, 12, 13, 13, 2, 11, 11, 11, 11)
_LABEL_SPAN, _RESULTS_COLUMN, _FIXED_COLUMN = 3, 7, 11
_INPUTS_ROW = 4
_RESULTS_SPAN = 2
_SHEET_NAME_BYTES = 62
"""Excel allows 31 characters of UTF-16."""
_FIXED_HEADINGS = ("Sold, MWh", "Own use, MWh", "Water savings")


def write_site(
    book: Any, number: int, site: PlannedSite, plant: str, note: str | None
) -> tuple[Results, CashTable]:
    """Adds a site's sheet, and returns its results and its cash flows."""
    writer = SheetWriter(book, _sheet_name(number, site.name), _WIDTHS)
    writer.title(site.name, note)
    writer.paragraph(f"The plant: {plant}.")
    writer.paragraph(
        f"Money is in {site.row['currency']}, at today's prices. A value for this site wins over "
        "one on the sheet Assumptions, and that wins over the planned value."
    )
    planned = planned_inputs(site)
    inputs = _write_inputs(writer, planned)
    _write_cost_items(writer, site)
    fixed = yields(site)
    writer.row += 1
    writer.put(writer.row, 0, [Cell("Yearly cash flows", look="section", span=len(COLUMNS))])
    before = Cell("Fixed: before downtime and wear", look="section", span=4)
    writer.put(writer.row, _FIXED_COLUMN, [before])
    writer.row += 1
    row = writer.line(headings(*HEADINGS.values()))
    by_time = ["Planned mean sale price"] if planned["price"] == BY_TIME else []
    writer.put(row, _FIXED_COLUMN, headings(*_FIXED_HEADINGS, *by_time))
    table = CashTable(writer, writer.row, _planned_values(site, fixed))
    results = _write_results(table, site, inputs)
    inputs["invested"], inputs["granted"] = (
        fixed_address(_INPUTS_ROW + offset, _RESULTS_COLUMN + _RESULTS_SPAN) for offset in (1, 2)
    )
    for year in range(table.last_year + 1):
        _write_year(table, year, inputs, fixed, bool(by_time))
    writer.line(table.totals())
    writer.finish()
    return results, table


def _sheet_name(number: int, name: str) -> str:
    """Returns a name that any spreadsheet accepts. The number makes it unique."""
    words = re.sub(r"""[\[\]:*?/\\'"!#$()\x00-\x1f]""", " ", f"{number} {name}").split()
    cut = " ".join(words).encode("utf-16-le")[:_SHEET_NAME_BYTES]
    return cut.decode("utf-16-le", "ignore").strip()


def _write_inputs(writer: SheetWriter, planned: dict[str, float | str]) -> dict[str, str]:
    """Writes the inputs, and returns the address of the value in force for each."""
    writer.line([heading("Inputs", _LABEL_SPAN), *headings("As planned", "This site", "In force")])
    in_force = {}
    for key, entry in INPUTS.items():
        formula, typed = (address(writer.row, _LABEL_SPAN + offset) for offset in (0, 1))
        if entry.name:
            formula = f"IF(ISBLANK({entry.name}),{formula},{entry.name})"
        cells = [
            Cell(entry.label, span=_LABEL_SPAN),
            Cell(planned[key], entry.number_format, "fixed"),
            Cell(None, entry.number_format, "input", limits=entry.limits),
            Cell(
                planned[key], entry.number_format, formula=f"IF(ISBLANK({typed}),{formula},{typed})"
            ),
        ]
        in_force[key] = fixed_address(writer.line(cells), _LABEL_SPAN + 2)
    return in_force


def _write_cost_items(writer: SheetWriter, site: PlannedSite) -> None:
    writer.put(_INPUTS_ROW, _FIXED_COLUMN, [heading("Fixed: the planned investment", 4)])
    for row, item in enumerate(costs(site.planned).to_pylist(), _INPUTS_ROW + 1):
        label = Cell(COST_ITEMS[item["item"]].capitalize(), look="fixed", span=3)
        writer.put(row, _FIXED_COLUMN, [label, Cell(item["cost"], WHOLE, "fixed")])


def _planned_values(site: PlannedSite, fixed: Yields) -> dict[str, Array]:
    """Returns the table's columns from the site's published cash flows."""

    def column(name: str) -> Array:
        return np.array([year[name] for year in site.cash_flows], float)

    case = site.planned.ranking.case
    economics, changes = case.economics, case.life.changes
    worth = economics.availability * (economics.own_use_price_per_mwh or 0.0) * changes.revenue
    own_use = np.append(0.0, fixed.used_mwh * worth)
    return {
        "year": column("year"),
        "energy": column("electric_kwh") / 1000,
        "sales": column("revenue") - own_use,
        "own_use": own_use,
        "water": column("water_savings"),
        "om": column("om_cost"),
        "investment": column("investment"),
        "net": column("net_cash"),
        "cumulative": column("net_cash").cumsum(),
        "discounted": column("discounted_cash"),
    }


def _write_results(table: CashTable, site: PlannedSite, inputs: dict[str, str]) -> Results:
    invested = f"{inputs['capex']}*(1+{inputs['capex_change']})"
    npv = float(table.values["discounted"].sum())
    cells = [
        Cell(site.row["capex"], WHOLE, formula=invested),
        Cell(site.row["granted_capex"], WHOLE, formula=f"MIN({inputs['grant']},{invested})"),
        table.cell("energy", 1, table.at("energy", 1)),
        Cell(npv, WHOLE, formula=table.npv(inputs["discount_rate"])),
        *table.measures(),
    ]
    return write_results(table.writer, _INPUTS_ROW, _RESULTS_COLUMN, _RESULTS_SPAN, cells)


def _write_year(
    table: CashTable, year: int, inputs: dict[str, str], fixed: Yields, is_by_time: bool
) -> None:
    if year:
        cells = _running_cells(table, year, inputs, is_by_time)
        quantities = [
            Cell(float(fixed.sold_mwh[year - 1]), ONE_DECIMAL, "fixed"),
            Cell(float(fixed.used_mwh[year - 1]), ONE_DECIMAL, "fixed"),
            Cell(float(fixed.water_savings[year - 1]), WHOLE, "fixed"),
        ]
        if is_by_time:
            quantities.append(Cell(float(fixed.mean_sale_price[year - 1]), TWO_DECIMALS, "fixed"))
        table.writer.put(table.writer.row, _FIXED_COLUMN, quantities)
    else:
        own_funds = f"{inputs['invested']}-{inputs['granted']}"
        cells = [
            *[Cell(None)] * (COLUMNS["investment"] - 1),
            table.cell("investment", 0, own_funds),
        ]
    discounted = f"{table.at('net', year)}/(1+{inputs['discount_rate']})^{table.at('year', year)}"
    cells += [*table.balances(year), table.cell("discounted", year, discounted)]
    table.writer.line([Cell(year, WHOLE), *cells])


def _running_cells(
    table: CashTable, year: int, inputs: dict[str, str], is_by_time: bool
) -> list[Cell]:
    """Returns a year's cells from its energy to its renewals, as `PlantLife` works them out."""
    sold, used, water, mean_price = (
        address(table.first_row + year, _FIXED_COLUMN + offset) for offset in range(4)
    )
    age = f"({table.at('year', year)}-1)"
    output = f"{inputs['availability']}*(1-{inputs['wear']})^{age}"
    trend = f"(1+{inputs['price_change']})^{age}"
    price = inputs["price"]
    if is_by_time:
        price = f'IF({price}="{BY_TIME}",{mean_price},{price})'
    om = f"({inputs['om_share']}*{inputs['invested']}+{inputs['om_cost']})"
    renewal = float(table.values["investment"][year])
    return [
        table.cell("energy", year, f"({sold}+{used})*{output}"),
        table.cell("sales", year, f"{sold}*{output}*{price}*{trend}"),
        table.cell("own_use", year, f"{used}*{output}*{inputs['own_use_price']}*{trend}"),
        table.cell("water", year, f"{water}*{inputs['availability']}"),
        table.cell("om", year, f"{om}*(1+{inputs['om_change']})"),
        Cell(renewal, WHOLE, "input", limits=(0, MOST_MONEY)),
    ]
