"""The sheet of ranges, scenarios and each site's cautions. All its figures are fixed values."""

from collections.abc import Mapping, Sequence
from typing import Any

from pipeline.outputs.business_case.cash_table import NO_IRR, NO_PAYBACK
from pipeline.outputs.business_case.planned_sites import PlannedSite
from pipeline.outputs.business_case.sheet_writer import (
    ONE_DECIMAL,
    PERCENT,
    WHOLE,
    Cell,
    SheetWriter,
    heading,
    headings,
)
from pipeline.ranking.programme.selection import Programme
from pipeline.ranking.verdict.verdict_text import chance, never_pays_back
from schemas.scenario_settings import BASE, Scenario

Row = Mapping[str, Any]
_HEADINGS = (
    "Energy in year 1, MWh", "CO₂ avoided in year 1, t", "Central NPV", "Expected NPV",
    "Low NPV (P10)", "High NPV (P90)", "Chance that it pays", "Central IRR",
    "Central payback, years",
)  # fmt: skip
WIDTHS = (38, *[14] * len(_HEADINGS))


def write_risks(
    writer: SheetWriter,
    programme: Programme,
    sites: Sequence[PlannedSite],
    scenarios: Mapping[str, Scenario],
    decisions: Mapping[str, Row],
) -> None:
    """Fills the sheet. `decisions` has each site's row of that table."""
    writer.paragraph(
        f"Every figure here is a fixed value, and does not follow the inputs. Money is in "
        f"{programme.currency}. The NPV falls below P10 in 1 case of 10, and above P90 in another."
    )
    writer.section("As planned")
    whole = [*programme.npv_range, chance(programme.pays_probability)]
    _write_case(writer, sites, BASE, whole)
    for name, scenario in scenarios.items():
        changes = "; ".join(f"{key} = {value}" for key, value in scenario.changes.items())
        writer.section(f"Scenario: {name}")
        writer.paragraph(f"The same plants, with {changes or 'no change'}.")
        _write_case(writer, sites, name, [None] * len(whole))
    writer.section("Cautions at each site")
    for site in sites:
        text = _site_cautions(site, decisions[site.row["site_id"]])
        writer.line([Cell(site.name), Cell(text, span=len(_HEADINGS))])


def _write_case(
    writer: SheetWriter, sites: Sequence[PlannedSite], name: str, whole: Sequence[Any]
) -> None:
    """Writes the sites under a scenario. `whole` is the programme's range and chance, if known."""
    rows = [site.scenarios[name] for site in sites]
    writer.line([heading("Site"), *headings(*_HEADINGS)])
    for site, row in zip(sites, rows, strict=True):
        spread = (row["p10_npv"], row["p90_npv"], chance(row["pays_probability"]))
        irr = NO_IRR if row["irr"] is None else row["irr"]
        payback = NO_PAYBACK if never_pays_back(row) else row["net_payback_years"]
        cells = [Cell(value, WHOLE, "fixed") for value in (*_sums([row]), *spread)]
        cells += [Cell(irr, PERCENT, "fixed"), Cell(payback, ONE_DECIMAL, "fixed")]
        writer.line([Cell(site.name), *cells])
    totals = [Cell(value, WHOLE, "fixed_total") for value in (*_sums(rows), *whole, None, None)]
    writer.line([Cell("The programme", look="total"), *totals])
    for site, row in zip(sites, rows, strict=True):
        if row["notes"]:
            writer.paragraph(f"{site.name}: {row['notes']}")


def _sums(rows: Sequence[Row]) -> list[float | str]:
    """Returns the MWh, the tonnes of CO₂, and the central and the expected NPV of some sites."""

    def total(name: str, unit: float = 1.0) -> float | str:
        values = [row[name] for row in rows]
        return "unknown" if None in values else float(sum(values)) / unit

    return [
        total("annual_electric_kwh", 1000),
        total("annual_co2_avoided_kg", 1000),
        total("npv"),
        total("expected_npv"),
    ]


def _site_cautions(site: PlannedSite, decision: Row) -> str:
    sentences = [decision["lacking"], decision["cautions"]]
    if decision["cautions"] and not site.row["is_recommended"]:
        sentences.insert(
            1, "Another plant is chosen here. These cautions are on the recommended one:"
        )
    if not site.row["is_recommended"]:
        sentences[:0] = [danger.text for danger in site.dangers]
    return "\n".join(filter(None, sentences)) or "There are none."
