"""The workbook's first sheet: the programme's results, and those of each site."""

from collections.abc import Sequence
from dataclasses import replace

from pipeline.outputs.business_case.board_evidence import Risk
from pipeline.outputs.business_case.cash_table import RESULT_LABELS, Results
from pipeline.outputs.business_case.planned_sites import PlannedSite
from pipeline.outputs.business_case.sheet_writer import (
    WHOLE,
    Cell,
    SheetWriter,
    column_range,
    heading,
    headings,
)
from pipeline.ranking.programme import programme_text
from pipeline.ranking.programme.selection import Programme

WIDTHS = (44, *[16] * len(RESULT_LABELS))
_RESULT_ROWS = 3
"""The rows that `write_results_of_programme` needs."""


def write_summary(
    writer: SheetWriter,
    programme: Programme,
    sites: Sequence[PlannedSite],
    results: list[Results],
    risks: Sequence[Risk],
) -> tuple[int, list[Cell]]:
    """Fills the sheet, except for the programme's results, which rest on its table of sites.

    Returns the row for those results, and the sums of the sites' investment, grants and NPV.
    """
    writer.section(f"Live results, in {programme.currency}")
    results_row = writer.row
    writer.row += _RESULT_ROWS
    writer.paragraph(
        "These are central estimates: they take every input as exact. To try another price or "
        "discount rate, change the yellow cells on the sheet Assumptions."
    )
    writer.section("The plan and its uncertainty (fixed: these figures do not follow the inputs)")
    for sentence in programme_text.summary(programme):
        writer.paragraph(sentence.removesuffix(programme_text.RESERVE_HINT), "fixed")
    writer.paragraph(
        "The expected NPV is the mean over many draws of the errors in cost, output and price, so "
        "it differs from the central estimate. The sheet Risks has the ranges and the scenarios."
    )
    if risks:
        writer.section("Cautions")
        for risk in risks:
            writer.paragraph(f"{risk.title}. {risk.text}")
    writer.section("Live results of each site")
    writer.sheet.repeat_rows(writer.line([heading("Site"), *headings(*RESULT_LABELS)]))
    first_row = writer.row
    for site, result in zip(sites, results, strict=True):
        writer.line([Cell(site.name, look="link", link=result.sheet_name), *result.cells])

    def total(label: str) -> Cell:
        index = RESULT_LABELS.index(label)
        cells = column_range(first_row, writer.row - 1, index + 1)
        value = sum(float(result.cells[index].value or 0) for result in results)
        return Cell(value, WHOLE, formula=f"SUM('{writer.name}'!{cells})")

    return results_row, [total(RESULT_LABELS[index]) for index in (0, 1, 3)]


def write_results_of_programme(writer: SheetWriter, row: int, results: Results) -> None:
    """Writes the programme's live results above the planned ones, in three rows."""
    planned = [Cell(cell.value, cell.number_format, "fixed") for cell in results.cells]
    writer.put(row, 0, [heading("The programme"), *headings(*RESULT_LABELS)])
    live = [replace(cell, look="total") for cell in results.cells]
    writer.put(row + 1, 0, [Cell("With the inputs as they are now", look="total"), *live])
    writer.put(row + 2, 0, [Cell("As planned", look="fixed"), *planned])
