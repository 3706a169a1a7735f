"""Writes a programme as a workbook for finance staff, whose results are live formulas."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xlsxwriter

from pipeline.outputs.business_case import (
    assumptions_sheet,
    board_evidence,
    programme_sheet,
    risks_sheet,
    summary_sheet,
)
from pipeline.outputs.business_case.planned_sites import planned_sites
from pipeline.outputs.business_case.sheet_writer import SheetWriter
from pipeline.outputs.business_case.site_sheet import write_site
from pipeline.outputs.plain_words import PlantNames
from pipeline.outputs.published_run import PublishedRun
from pipeline.ranking.programme import programme_text
from pipeline.ranking.programme.selection import Programme
from pipeline.storage.warehouse.connection import records
from pipeline.storage.warehouse.exports import write_whole

Row = Mapping[str, Any]


def write_workbook(published: PublishedRun, programme: Programme, path: Path) -> None:
    """Writes a complete workbook at the path, or raises PatrankError and keeps the old file."""
    content = io.BytesIO()
    book = xlsxwriter.Workbook(content, {"in_memory": True})
    book.set_properties({"title": "Business case"})
    summary = SheetWriter(book, "Summary", summary_sheet.WIDTHS)
    summary.title(
        "Business case: power from pressure reducing valves", published.settings.report_note
    )
    data = _by_site(published, "sites")
    summary.paragraph(_dates(published, [data[row["site_id"]] for row in programme.rows]))
    if published.last_run_failed():
        summary.paragraph("A later run failed, so these figures may be out of date.", "warning")
    if programme.rows:
        _write_sheets(summary, published, programme, data)
    else:
        for sentence in programme_text.summary(programme):
            summary.paragraph(sentence)
    summary.finish()
    book.close()
    write_whole(path, lambda temporary: temporary.write_bytes(content.getvalue()))


def _write_sheets(
    summary: SheetWriter, published: PublishedRun, programme: Programme, data: Mapping[str, Row]
) -> None:
    book, settings = summary.book, published.settings

    def sheet(name: str, title: str, widths: tuple[int, ...]) -> SheetWriter:
        writer = SheetWriter(book, name, widths)
        writer.title(title, settings.report_note)
        return writer

    assumptions = sheet("Assumptions", "Assumptions", assumptions_sheet.WIDTHS)
    whole = sheet("Programme", "The programme's cash flows", programme_sheet.WIDTHS)
    risks = sheet("Risks", "Risks and scenarios", risks_sheet.WIDTHS)
    sites, names = planned_sites(published, programme), PlantNames(published.connection)
    written = [
        write_site(book, number, site, names.plant(site.row), settings.report_note)
        for number, site in enumerate(sites, 1)
    ]
    site_results, tables = [each[0] for each in written], [each[1] for each in written]
    cautions = board_evidence.risks(published, programme, sites)
    row, totals = summary_sheet.write_summary(summary, programme, sites, site_results, cautions)
    results = programme_sheet.write_programme(whole, tables, totals, programme.currency)
    summary_sheet.write_results_of_programme(summary, row, results)
    for name in ("npv", "irr", "payback"):
        book.define_name(f"Programme_{name}", f"={getattr(results, name).formula}")
    assumptions_sheet.write_assumptions(assumptions, sites, data, results)
    decisions = _by_site(published, "decisions")
    risks_sheet.write_risks(risks, programme, sites, settings.scenarios, decisions)
    for writer in (assumptions, whole, risks):
        writer.finish()


def _by_site(published: PublishedRun, table: str) -> dict[str, Row]:
    return {row["site_id"]: row for row in records(published.connection, f"FROM {table}")}


def _dates(published: PublishedRun, sites: list[Row]) -> str:
    """Returns sentences on when the figures were worked out, and on when their logs end."""
    run = published.run
    text = (
        f"The figures are from the run of {run['start_utc']:%Y-%m-%d} (patrank {run['version']})."
    )
    ends = sorted({f"{row['end_utc']:%Y-%m-%d}" for row in sites if row["origin"] != "model"})
    if not ends:
        return text
    when = f"between {ends[0]} and {ends[-1]}" if ends[1:] else f"on {ends[0]}"
    return f"{text} The readings that they rest on end {when}."
