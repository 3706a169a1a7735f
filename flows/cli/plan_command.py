"""The `plan` command."""

from argparse import Namespace
from functools import cache, partial

from flows.cli.failed_run import warn_if_stale
from flows.cli.output import paragraph, print_entries, print_rows, say, say_problems
from pipeline.outputs.business_case.board_paper import write_board_paper
from pipeline.outputs.business_case.workbook import write_workbook
from pipeline.outputs.plain_words import PlantNames
from pipeline.outputs.published_run import PublishedRun, despite_a_run
from pipeline.outputs.report.lookups import option_prices
from pipeline.ranking.programme import programme_text
from pipeline.ranking.programme.candidates import Choices, Record
from pipeline.ranking.programme.selection import COLUMNS, Programme, plan_programme
from pipeline.ranking.verdict.verdict_text import chance
from pipeline.storage.lake.folders import Lake
from pipeline.storage.warehouse.connection import reading

_WRITERS = {".html": write_board_paper, ".xlsx": write_workbook}
_HEADINGS = ("site", "", "cost", "expected\ngain", "chance\nit pays", "kWh\na year")


def plan(args: Namespace) -> int:
    """Prints the sites to build. With CSV or JSON, the totals go to standard error."""
    programme, names, prices = despite_a_run(Lake.of(args.workspace), partial(_planned, args), say)
    warn_if_stale(Lake.of(args.workspace))
    totals = "\n".join(programme_text.summary(programme) + prices)
    if args.format == "table":
        if programme.rows:
            print_entries(_HEADINGS, [_entry(row, names) for row in programme.rows])
            print()
        print(paragraph(totals, "  "), flush=True)
    else:
        rows = ([row[name] for name in COLUMNS] for row in programme.rows)
        print_rows(COLUMNS, rows, args.format)
        say(totals)
    say_problems([], [], programme_text.cautions(programme))
    if args.output:
        say(f"Wrote {args.output}")
    return 0


def _planned(args: Namespace) -> tuple[Programme, PlantNames, list[str]]:
    """Returns the programme, the names of its plants, and the sentences on its prices."""
    include, exclude = tuple(args.include or ()), tuple(args.exclude or ())
    choices = Choices(include, exclude, args.firm_only, args.confidence)
    with reading(Lake.of(args.workspace)) as connection:
        # A plain plan needs the warehouse alone, so the catalogues are loaded only on demand.
        published = cache(partial(PublishedRun, args.workspace, connection))
        programme = plan_programme(
            connection, args.budget, args.currency, choices, lambda row: published().planned(row)
        )
        if args.output:
            _WRITERS[args.output.suffix.lower()](published(), programme, args.output)
        prices = option_prices(connection, programme.rows)
        return programme, PlantNames(connection), programme_text.prices(prices, programme.currency)


def _entry(row: Record, names: PlantNames) -> tuple[list[object], list[str]]:
    """Returns a site's cells, and the line below them that describes its plant."""
    marks = {"(simulated)": row["origin"] == "model", "(provisional)": row["provisional"]}
    if row["price_scope"] is None:
        price = "costed by formula"
    else:
        source = "a vendor's offer" if row["is_offer"] else "a catalogue's price"
        scope = "whole project" if row["price_scope"] == "turnkey" else "machine"
        price = f"{source} for the {scope}"
    cells: list[object] = [
        programme_text.site_label(row),
        " ".join(mark for mark, applies in marks.items() if applies),
        f"{row['capex']:,.0f}",
        f"{row['expected_npv']:,.0f}",
        chance(row["pays_probability"]),
        f"{row['annual_electric_kwh']:,.0f}",
    ]
    return cells, [f"{names.plant(row)}; {price}"]
