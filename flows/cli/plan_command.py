"""The `plan` command."""

from argparse import Namespace

from flows.cli.output import paragraph, print_rows, print_table, say, say_problems
from pipeline.outputs.report.lookups import option_prices
from pipeline.ranking.programme import programme_text
from pipeline.ranking.programme.selection import COLUMNS, Record, plan_programme
from pipeline.ranking.verdict.verdict_text import chance
from pipeline.storage.lake.folders import Lake
from pipeline.storage.warehouse.connection import reading

_HEADINGS = ("site_id", "pat_id", "regulation", "capex", "expected\nNPV", "pays", "kWh\na year")


def plan(args: Namespace) -> int:
    """Prints the sites to build. With CSV or JSON, the totals go to standard error."""
    with reading(Lake.of(args.workspace)) as connection:
        programme = plan_programme(connection, args.budget, args.currency)
        prices = programme_text.prices(
            option_prices(connection, programme.rows), programme.currency
        )
    totals = "\n".join(programme_text.summary(programme) + prices)
    if args.format == "table":
        if programme.rows:
            print_table(_HEADINGS, [_cells(row) for row in programme.rows])
            print()
        print(paragraph(totals, "  "), flush=True)
    else:
        rows = ([row[name] for name in COLUMNS] for row in programme.rows)
        print_rows(COLUMNS, rows, args.format)
        say(totals)
    say_problems([], [], programme_text.cautions(programme))
    return 0


def _cells(row: Record) -> list[object]:
    marks = {"(simulated)": row["origin"] == "model", "(provisional)": row["provisional"]}
    return [
        (row["site_id"], *(mark for mark, applies in marks.items() if applies)),
        row["pat_id"] if row["arrangement"] == "single" else (row["pat_id"], row["arrangement"]),
        row["regulation"],
        row["capex"],
        row["expected_npv"],
        chance(row["pays_probability"]),
        row["annual_electric_kwh"],
    ]
