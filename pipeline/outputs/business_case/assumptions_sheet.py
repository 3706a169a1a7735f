"""The sheet with the programme's inputs, and with what no formula can change."""

from collections.abc import Mapping, Sequence
from typing import Any

from pipeline.economics.tariff_text import prices_in_words
from pipeline.outputs.business_case.cash_table import NO_IRR, NO_PAYBACK, RESULT_LABELS, Results
from pipeline.outputs.business_case.planned_sites import PlannedSite
from pipeline.outputs.business_case.sheet_writer import (
    ONE_DECIMAL,
    RATE,
    WHOLE,
    Cell,
    SheetWriter,
    heading,
    headings,
)
from pipeline.outputs.business_case.workbook_inputs import BY_TIME, INPUTS, Input, planned_inputs

Row = Mapping[str, Any]
WIDTHS = (32, 14, 10, 10, 9, 9, 15, 38, 38)
_COST_BASES = {
    "equipment": "Equipment only. Chamber, pipework, controls, grid connection and engineering "
    "are left out.",
    "built_plants": "The whole project. The works are estimated from plants that others built.",
    "site_cost": "The whole project, with your own figure for the works.",
    "turnkey": "The whole project, as a turnkey offer.",
}
_MACHINE_PRICES = {None: " The machine is costed by formula.", "machine": " The machine is quoted."}
_METHOD = (
    "Yellow cells are inputs. Grey cells are fixed values from patrank. All other figures are "
    "formulas. Each site's sheet has more inputs: its investment, grant, renewals, the price of "
    "own use, and its cost of operation and maintenance (O&M).",
    "All money is at today's prices, and the discount rate leaves inflation out. Tax and loans are "
    "not counted. The investment is paid in year 0, all other cash at the end of its year, and a "
    "plant is worth nothing after its life. Wear and the change of prices begin in year 2.",
    "The IRR is the highest discount rate at which the NPV is zero; if there is no such rate, it "
    f'reads "{NO_IRR}". The payback is the time from which the net cash so far stays above zero, '
    f'with no discounting; if that is not within the life, it reads "{NO_PAYBACK}".',
)


def write_assumptions(
    writer: SheetWriter, sites: Sequence[PlannedSite], data: Mapping[str, Row], results: Results
) -> None:
    """Fills the sheet, and defines the inputs' names. `data` has each site's row of `sites`."""
    writer.paragraph(
        "A number in a yellow cell holds for every site, unless one is typed on that site's sheet. "
        "Where a cell is empty, each site keeps its planned value."
    )
    writer.line([heading("Input"), *headings("For all sites"), heading("As planned", 7)])
    planned = [planned_inputs(site) for site in sites]
    for key, entry in INPUTS.items():
        if entry.name:
            _write_input(writer, entry, {each[key] for each in planned}, sites[0].row["currency"])
    writer.row += 1
    writer.line([heading("The programme with these inputs", 2)])
    for label, cell in list(zip(RESULT_LABELS, results.cells, strict=True))[-3:]:
        writer.line([Cell(label), cell])
    writer.section("How the workbook counts")
    for text in _METHOD:
        writer.paragraph(text)
    writer.section("Fixed at each site")
    writer.paragraph(
        "Flow, head and the plant decide the energy through a simulation, which no formula can "
        "repeat. To change them or the life, use a scenario or `patrank compare`."
    )
    numbers = ("Power, kW", "Mean flow, L/s", "Mean head drop, m", "Yearly change of flow")
    texts = ("Data", "The electricity, as planned", "What the investment covers")
    row = writer.line([heading("Site"), *headings(*numbers, "Life, years"), *map(heading, texts)])
    writer.sheet.repeat_rows(row)
    for site in sites:
        writer.line(_fixed_cells(site, data[site.row["site_id"]]))


def _write_input(writer: SheetWriter, entry: Input, values: set[float | str], money: str) -> None:
    """Writes an input, which starts empty unless one number is planned for all the sites."""
    numbers = sorted(value for value in values if not isinstance(value, str))
    is_shared = len(values) == len(numbers) == 1
    ends = dict.fromkeys(
        f"{100 * end:.6g}%" if entry.number_format == RATE else f"{end:,.10g}"
        for end in numbers[:1] + numbers[-1:]
    )
    kinds = [" to ".join(ends)] if ends else []
    kinds += ["prices that vary with the time"] if BY_TIME in values else []
    text = ", or ".join(kinds) + ("" if is_shared else ", as each site's sheet shows")
    label = entry.label
    if entry is INPUTS["price"]:
        label = f"Sale price, {money} per MWh"
        text += ". A price here also replaces bands and price files. Own use keeps its price"
    row = writer.line(
        [
            Cell(label),
            Cell(
                numbers[0] if is_shared else None, entry.number_format, "input", limits=entry.limits
            ),
            Cell(f"{text[0].upper()}{text[1:]}", look="fixed", span=7),
        ]
    )
    writer.book.define_name(entry.name, f"={writer.reference(row, 1)}")


def _fixed_cells(site: PlannedSite, data: Row) -> list[Cell]:
    planned = site.planned
    economics = planned.ranking.case.economics
    prices = prices_in_words(economics, economics.currency)
    if economics.price_is_assumed and not economics.price_file_in_force:
        prices += " That price is only assumed."
    covers = _COST_BASES[planned.cost_basis] + _MACHINE_PRICES.get(planned.price_scope, "")
    if economics.cost_model == "pugliese" and economics.om_cost is None:
        covers += " It includes the maintenance for the whole life."
    period = "Simulated"
    if data["origin"] != "model":
        period = f"{data['start_utc']:%Y-%m-%d} to {data['end_utc']:%Y-%m-%d}"
    return [
        Cell(site.name),
        Cell(planned.rated_kw, ONE_DECIMAL, "fixed"),
        Cell(data["mean_flow_l_s"], ONE_DECIMAL, "fixed"),
        Cell(data["mean_head_drop_m"], ONE_DECIMAL, "fixed"),
        Cell(economics.flow_change, RATE, "fixed"),
        Cell(economics.lifetime_years, WHOLE, "fixed"),
        *(Cell(text, look="fixed") for text in (period, prices, covers)),
    ]
