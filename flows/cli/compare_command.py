"""The `compare` command."""

from argparse import Namespace
from collections.abc import Sequence
from functools import partial

from flows.cli.failed_run import warn_if_stale
from flows.cli.output import paragraph, print_rows, print_table, say, say_problems
from pipeline.outputs.comparison import Comparison, Row, changes_in
from pipeline.outputs.comparison import compare as compare_scenarios
from pipeline.outputs.published_run import despite_a_run
from pipeline.outputs.report.lookups import by_currency
from pipeline.ranking.verdict.verdict_text import chance, rounded
from pipeline.storage.lake.folders import Lake
from schemas.errors import listing
from schemas.scenario_settings import BASE
from schemas.tables import SCENARIOS

_NO_SCENARIO = (
    "There is no scenario, so this is only the base. Try --set economics.price_per_mwh=110, or "
    "add [scenarios.NAME] to patrank.toml."
)
_LEGEND = (
    "Each site keeps its {plant}. The chance is that of a net present value (NPV) above "
    "zero, and * marks a provisional verdict."
)


def compare(args: Namespace) -> int:
    """Prints the base case and each scenario side by side."""
    work = partial(compare_scenarios, args.workspace, changes_in(args.set or ()), args.sites)
    comparison = despite_a_run(Lake.of(args.workspace), work, say)
    warn_if_stale(Lake.of(args.workspace))
    if args.format == "table":
        _print_tables(comparison, shows_all=bool(args.sites))
    else:
        print_rows(SCENARIOS.names, (list(row.values()) for row in comparison.rows), args.format)
    if not comparison.scenarios:
        say(_NO_SCENARIO)
    notes = (
        f"{r['site_id']}, {r['scenario']}: {r['notes']}" for r in comparison.rows if r["notes"]
    )
    say_problems([], [], [*comparison.warnings, *notes])
    return 0


def _print_tables(comparison: Comparison, shows_all: bool) -> None:
    for name, scenario in comparison.scenarios.items():
        changes = ", ".join(f"{key} = {value}" for key, value in scenario.changes.items())
        print(paragraph(f"{name}: {changes or 'no change'}", "  "))
    hopeful = {row["site_id"] for row in comparison.rows if row["verdict"] != "no"}
    built, folded = comparison.built, []
    names = {site: name + " (built)" * (site in built) for site, name in comparison.names.items()}
    for currency, rows in by_currency(comparison.rows).items():
        shown = [row for row in rows if shows_all or not hopeful or row["site_id"] in hopeful]
        folded += [row["site_id"] for row in rows if row["scenario"] == BASE and row not in shown]
        if shown:
            print()
            heads = ("site", "scenario", "verdict", "chance", "kWh\na year")
            print_table(
                (*heads, f"central\nNPV, {currency}", f"expected\nNPV, {currency}"),
                [_cells(row, names) for row in shown],
                [False] * 3 + [True] * 4,
            )
        _print_totals([row for row in rows if row["site_id"] not in built], currency)
    if folded:
        listed = listing(names[site_id] for site_id in folded)
        print(paragraph(f"\nThese pay in no scenario, and are not shown: {listed}."))
    has_built = any(row["site_id"] in built for row in comparison.rows)
    legend = _LEGEND.format(plant="plant" if has_built else "recommended plant")
    print("\n" + paragraph(legend + " Built sites are in no total." * has_built), flush=True)


def _cells(row: Row, names: dict[str, str]) -> list[str]:
    return [
        names[row["site_id"]] if row["scenario"] == BASE else "",
        row["scenario"],
        row["verdict"] + "*" * row["provisional"],
        chance(row["pays_probability"]),
        *(rounded(row[name]) for name in ("annual_electric_kwh", "npv", "expected_npv")),
    ]


def _print_totals(rows: Sequence[Row], currency: str) -> None:
    """Prints each scenario's totals over the sites that pay in the base, if there are several."""
    paying = {row["site_id"] for row in rows if (row["scenario"], row["verdict"]) == (BASE, "pays")}
    if len(paying) < 2:
        return
    groups: dict[str, list[Row]] = {}
    for row in rows:
        if row["site_id"] in paying:
            groups.setdefault(row["scenario"], []).append(row)

    def total(group: list[Row], name: str, unit: float = 1.0) -> str:
        values = [row[name] for row in group]
        return "-" if None in values else rounded(sum(values) / unit)

    print(paragraph(f"\nThe {len(paying)} sites that pay in the base, together:"))
    print_table(
        ("scenario", "still\npay", "kWh\na year", "t of CO₂\na year", f"expected\nNPV, {currency}"),
        [
            [
                name,
                sum(row["verdict"] == "pays" for row in group),
                total(group, "annual_electric_kwh"),
                total(group, "annual_co2_avoided_kg", 1000),
                total(group, "expected_npv"),
            ]
            for name, group in groups.items()
        ],
        [False] + [True] * 4,
    )
