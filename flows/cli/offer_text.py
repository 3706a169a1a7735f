"""A site's offers side by side, as text that reads well at 80 columns."""

from flows.cli.output import paragraph, print_entries
from pipeline.outputs.report import phrases, site_offers
from pipeline.outputs.report.lookups import Row
from pipeline.outputs.report.site_offers import Contender
from pipeline.ranking.verdict.verdict_text import chance, rounded
from schemas.model_settings import Economics

_HEADS = ("curve", "investment", "kWh\na year", "expected\nNPV", "P10\nNPV", "chance")
_FIGURES = ("capex", "annual_electric_kwh", "expected_npv", "p10_npv")


def print_offers(entries: list[Contender], decision: Row, economics: Economics) -> None:
    """Prints the offers and the yardstick, if the site has any, with the notes on them."""
    if not entries:
        return
    title = "offer" if site_offers.has_offers(entries) else "machine"
    print()
    print_entries((f"in {decision['currency']}\n{title}", *_HEADS), list(map(_entry, entries)))
    safer = filter(site_offers.is_on_safer_buy, phrases.cautions(decision))
    for text in filter(None, [*safer, " ".join(site_offers.comparison_notes(entries, economics))]):
        print("\n" + paragraph(text))


def _entry(entry: Contender) -> tuple[list[str], list[str]]:
    figures = [*(rounded(entry.row[n]) for n in _FIGURES), chance(entry.row["pays_probability"])]
    name = f"> {entry.name}" if entry.mark == "recommended" else entry.name
    lines = [f"{entry.mark}: {entry.price}" if entry.mark else entry.price, entry.plant]
    if entry.remark:
        lines.append(entry.remark)
    return [name, entry.curve, *(figures if entry.runs else ["-"] * len(figures))], lines
