"""Writes a programme as a paper for the board: one HTML file of about four printed pages."""

from collections.abc import Sequence
from datetime import date
from itertools import accumulate
from pathlib import Path
from typing import Any

from pipeline.outputs.business_case import board_words
from pipeline.outputs.business_case.board_evidence import data_dates, risks, site_marks
from pipeline.outputs.business_case.planned_sites import PlannedSite, Row, planned_sites
from pipeline.outputs.plain_words import PlantNames
from pipeline.outputs.published_run import PublishedRun
from pipeline.outputs.report.lookups import option_prices
from pipeline.outputs.report.page_templates import environment
from pipeline.ranking.programme import programme_text
from pipeline.ranking.programme.selection import Programme
from pipeline.ranking.verdict.verdict_text import price_text
from pipeline.storage.warehouse.connection import records
from pipeline.storage.warehouse.exports import write_whole
from schemas.currency import same_currency
from schemas.scenario_settings import BASE

_MOST_LISTED = 10
"""With more sites than this, the smallest are added up in one row."""
_SUMMED = ("own_funds", "granted_capex", "annual_electric_kwh", "expected_npv")


def write_board_paper(published: PublishedRun, programme: Programme, path: Path) -> None:
    """Writes the paper. It needs no other file and no script."""
    templates = environment(Path(__file__).parent)
    templates.filters |= {
        "n": board_words.number,
        "day": board_words.day,
        "counted": board_words.counted,
        "chance": programme_text.chance_in_words,
    }
    page = templates.get_template("board_paper.html").render(_content(published, programme))
    write_whole(path, lambda temporary: temporary.write_bytes(f"{page}\n".encode(errors="replace")))


def _content(published: PublishedRun, programme: Programme) -> dict[str, Any]:
    sites = planned_sites(published, programme)
    names = PlantNames(published.connection)
    rows = [
        site.row | {"price": board_words.price_basis(site.row, names), "marks": site_marks(site)}
        for site in sites
    ]
    listed = len(rows) if len(rows) <= _MOST_LISTED else _MOST_LISTED - 1
    years = [year for site in sites for year in site.cash_flows]
    return {
        "programme": programme,
        "text": programme_text,
        "words": board_words,
        "today": date.today(),
        "run": published.run,
        "note": published.settings.report_note,
        "last_run_failed": published.last_run_failed(),
        "dates": data_dates(published, programme),
        "fleet": _fleet(published, programme),
        "rows": rows,
        "listed": rows[:listed],
        "tail": rows[listed:],
        "tail_total": _total(rows[listed:]),
        "total": _total(rows),
        "lifetime_kwh": sum(year["electric_kwh"] for year in years),
        "first_year": {
            name: sum(year[name] for year in years if year["year"] == 1)
            for name in ("revenue", "water_savings", "om_cost")
        },
        "balance": _balance(years),
        "scenarios": [
            _scenario(published, sites, name) for name in (BASE, *published.settings.scenarios)
        ],
        "risks": risks(published, programme, sites),
        "terms": _terms(published, programme),
    }


def _total(rows: Sequence[Row]) -> Row:
    """Returns the sums of the rows. The CO₂ is None unless every row has it."""
    co2 = [row["annual_co2_avoided_kg"] for row in rows]
    sums = {name: sum(row[name] for row in rows) for name in _SUMMED}
    return sums | {"annual_co2_avoided_kg": None if None in co2 else sum(co2)}


def _fleet(published: PublishedRun, programme: Programme) -> dict[str, int]:
    """Counts the valves by the reason why they are not in the programme."""
    query = "SELECT d.currency, d.built FROM sites LEFT JOIN decisions d USING (site_id)"
    sites = records(published.connection, query)
    currencies = [row["currency"] for row in sites]
    own = [s for s in sites if s["currency"] and same_currency(s["currency"], programme.currency)]
    assessed, built = len(own), sum(bool(row["built"]) for row in own)
    left_out, barred = len(programme.left_out), len(programme.barred)
    return {
        "assessed": assessed,
        "left_out": left_out,
        "barred": barred,
        "built": built,
        "losing": assessed - built - len(programme.rows) - left_out - barred,
        "unranked": currencies.count(None),
        "foreign": len(currencies) - assessed - currencies.count(None),
    }


def _balance(years: Sequence[Row]) -> dict[str, Any]:
    """Returns the running total of the cash, as bars in percent of a chart's height.

    `paid_back` is the year from which the total stays at or above zero, or None.
    """
    cash = [0.0] * (max((year["year"] for year in years), default=0) + 1)
    for year in years:
        cash[year["year"]] += year["net_cash"]
    totals = list(accumulate(cash))
    low, high = min(0.0, *totals), max(0.0, *totals)
    scale = 100 / (high - low or 1)
    last_in_debt = max((year for year, total in enumerate(totals) if total < 0), default=-1)
    return {
        "totals": totals,
        "bars": [((min(total, 0) - low) * scale, abs(total) * scale) for total in totals],
        "zero": -low * scale,
        "paid_back": last_in_debt + 1 if totals[-1] >= 0 else None,
    }


def _scenario(published: PublishedRun, sites: Sequence[PlannedSite], name: str) -> Row:
    """Returns the programme's totals under a scenario, with the plants that it chose."""
    rows = [site.scenarios[name] for site in sites]
    scenario = published.settings.scenarios.get(name)
    changed = scenario.economics if scenario else {}
    notes: dict[str, list[str]] = {}
    for site, row in zip(sites, rows, strict=True):
        if row["notes"]:
            runs = row["annual_electric_kwh"] > 0
            note = "A larger generator would be needed" if runs else "The machine could not run"
            notes.setdefault(note, []).append(site.name)
        economics = site.planned.ranking.case.economics
        has_own_price = economics.own_use_kw and economics.own_use_price_per_mwh is not None
        if has_own_price and "price_per_mwh" in changed and "own_use_price_per_mwh" not in changed:
            notes.setdefault("Power used on site keeps its price", []).append(site.name)
    return {
        "name": board_words.scenario_name(name) if scenario else "As planned",
        "changes": board_words.changes(scenario, rows[0]["currency"]) if scenario and rows else "",
        "notes": [f"{note} at {board_words.some(at)}." for note, at in notes.items()],
        "annual_electric_kwh": sum(row["annual_electric_kwh"] for row in rows),
        "expected_npv": sum(row["expected_npv"] for row in rows),
        "gaining": sum(row["expected_npv"] > 0 for row in rows),
    }


def _terms(published: PublishedRun, programme: Programme) -> dict[str, str]:
    """Returns the assumptions on money, each as one value or as the range over the sites."""
    economics = [published.settings.economics_of(row["site_id"]) for row in programme.rows]
    prices = option_prices(published.connection, programme.rows)
    values: dict[str, list[float]] = {
        "years": [each.lifetime_years for each in economics],
        "rate": [100 * each.discount_rate for each in economics],
        "price": [row["mean_price_per_mwh"] for row in prices],
        "break_even": [float(f"{row['break_even_price_per_mwh']:.3g}") for row in prices],
    }
    return {
        name: " to ".join(dict.fromkeys(price_text(end(each)) for end in (min, max)))
        for name, each in values.items()
        if each
    }
