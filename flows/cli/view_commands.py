"""The `rank`, `trace` and `report` commands, which show the published warehouse."""

import shlex
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

from flows.cli import rank_text
from flows.cli.failed_run import warn_if_stale
from flows.cli.output import paragraph, print_rows, print_table, progress, say
from flows.cli.table_commands import print_result
from pipeline.outputs.report import lookups, phrases
from pipeline.ranking.assumed_signals import assumed_in_words
from pipeline.storage.lake.folders import Lake
from pipeline.storage.warehouse.connection import Connection, ranked_site, reading, records
from schemas.constants import CRITERIA
from schemas.errors import PatrankError
from schemas.settings_validation import stored_settings

_TRACE_ROWS = 24


def rank(args: Namespace) -> int:
    """Prints the ranking that the command line asks for."""
    show_ranks(args.workspace, args.site, args.by, args.top, args.format)
    return 0


def show_ranks(
    workspace: Path,
    site: str | None = None,
    by: str = "npv",
    top: int | None = None,
    form: str = "table",
) -> None:
    """Prints the verdicts of all sites or, given `site` or `top`, their best options."""
    lake = Lake.of(workspace)
    column = CRITERIA[by]
    with reading(lake) as connection:
        site_id = ranked_site(connection, site) if site is not None else None
        warn_if_stale(lake)
        query = f"FROM sites WHERE {lookups.SITE_OR_ALL} AND reason NOT NULL ORDER BY site_id"
        for row in records(connection, query, site_id):
            say(f"{row['site_id']}: {row['reason']}", "not ranked")
        if not (decisions := lookups.decisions(connection, site_id)):
            say("No site is ranked yet. `patrank status` says why.")
        if form != "table":
            limit = top or (1 if site_id is None else 1 << 60)
            query = f"""SELECT r.*, b.trust, b.currency
                FROM rankings r JOIN best_options b USING (site_id)
                JOIN (SELECT site_id, npv FROM rankings WHERE rank = 1) best USING (site_id)
                WHERE {lookups.SITE_OR_ALL} AND r.{column} <= $2
                ORDER BY b.currency, best.npv DESC, site_id, r.{column}"""
            print_result(connection.execute(query, [site_id, limit]), form, None)
            rank_text.say_verdicts(decisions)
        elif decisions:
            (run,) = records(connection, "FROM runs ORDER BY run_id DESC LIMIT 1")
            settings = stored_settings(run["settings_json"])
            if site_id is None and top is None:
                rank_text.print_fleet(connection, decisions, settings, by)
            else:
                rank_text.print_sites(connection, decisions, settings, by, top)


def _asked_option(connection: Connection, args: Namespace) -> tuple[str, str | None, str | None]:
    """Returns the machine, regulation and arrangement to trace. With no machine, the decision's."""
    if args.pat is not None:
        return args.pat, args.regulation, args.arrangement
    site_id = ranked_site(connection, args.site)
    (decision,) = records(connection, "FROM decisions WHERE site_id = ?", site_id)
    if decision["pat_id"] is None:
        query = "SELECT pat_id FROM rankings WHERE site_id = ? ORDER BY shaft_kwh > 0 DESC, rank"
        cure = "".join(
            f" To trace a machine all the same, name it after the site, as in '{row['pat_id']}'."
            for row in records(connection, f"{query} LIMIT 1", site_id)
        )
        raise PatrankError(f"No option is recommended at '{site_id}'. {decision['summary']}{cure}")
    return (
        decision["pat_id"],
        args.regulation or decision["regulation"],
        args.arrangement or decision["arrangement"],
    )


def trace(args: Namespace) -> int:
    """Prints what one option does at each step of a site's log."""
    from pipeline.outputs.plain_words import PlantNames
    from pipeline.outputs.published_run import PublishedRun, despite_a_run

    def traced() -> tuple[list[str], Any, list[str]]:
        with reading(Lake.of(args.workspace)) as connection:
            published = PublishedRun(args.workspace, connection)
            option = published.option(args.site, *_asked_option(connection, args))
            site_id = option["site_id"]
            (site,) = records(connection, "FROM sites WHERE site_id = ?", site_id)
            notes = [
                phrases.no_downtime(published.settings.economics_of(site_id).availability),
                site["assumed"] and f"At this valve, {assumed_in_words(site['assumed'])}.",
            ]
            name = f"{site['name']} ({site_id})" if site["name"] else site_id
            heading = [
                paragraph(f"{name}: {PlantNames(connection).plant(option)}"),
                f"Option: {shlex.quote(option['pat_id'])} --regulation {option['regulation']} "
                f"--arrangement {option['arrangement']}",
            ]
            return heading, published.trace(option)[1], [note for note in notes if note]

    heading, steps, notes = despite_a_run(Lake.of(args.workspace), traced, say)
    if args.format != "table":
        print_rows(steps.columns, steps.iter_rows(), args.format, args.top)
        return 0
    print("\n".join(heading))
    figures = {
        "flow_l_s": ("site\nL/s", 1),
        "head_drop_m": ("site\nm", 1),
        "machine_flow_l_s": ("PAT\nL/s", 1),
        "machine_head_m": ("PAT\nm", 1),
        "speed_rpm": ("rpm", 0),
        "shaft_kw": ("kW", 2),
        "efficiency": ("eff.", 2),
    }
    rows = [
        [f"{row['time_local']:%Y-%m-%d %H:%M}", row["operating_class"]]
        + [
            None if row[name] is None else f"{row[name]:.{digits}f}"
            for name, (_, digits) in figures.items()
        ]
        for row in steps.head(args.top or _TRACE_ROWS).iter_rows(named=True)
    ]
    titles = ["time", "class", *(title for title, _ in figures.values())]
    print_table(titles, rows, [False] * 2 + [True] * len(figures))
    sums = ", ".join(
        f"{name[:-4]} {steps[name].sum():,.0f}" for name in steps.columns if name.endswith("_kwh")
    )
    print("\n" + paragraph(" ".join([f"All {steps.height:,} steps, in kWh: {sums}.", *notes])))
    print("--format csv gives every step, with its losses.")
    return 0


def report(args: Namespace) -> int:
    """Brings the HTML report up to date, and prints the path of the page to open."""
    from pipeline.outputs.report.report_files import write_report

    warn = partial(say, kind="warning")
    with progress() as bar:
        path = write_report(args.workspace, args.sites, args.output, bar, warn)
    warn_if_stale(Lake.of(args.workspace))
    print(path)
    return 0
