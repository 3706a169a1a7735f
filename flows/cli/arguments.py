"""The commands and their arguments."""

import unicodedata
from argparse import ArgumentParser, ArgumentTypeError
from math import isfinite
from pathlib import Path

from flows.cli import plan_values
from schemas.regulations import REGULATIONS
from schemas.version import VERSION

_LONGEST_CURRENCY = 10


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise ArgumentTypeError(f"'{text}' is not a whole number above zero")
    return int(text)


def _positive(text: str) -> float:
    try:
        if isfinite(float(text)) and float(text) > 0:
            return float(text)
    except ValueError:
        pass
    raise ArgumentTypeError(f"'{text}' is not a number above zero")


def _price(text: str) -> float:
    try:
        if isfinite(float(text)) and float(text) >= 0:
            return abs(float(text))
    except ValueError:
        pass
    raise ArgumentTypeError(
        f"'{text}' is not a price. Give a plain number per MWh, such as 120 or 95.5"
    )


def _currency(text: str) -> str:
    label = text.strip()
    is_label = all(sign.isalpha() or unicodedata.category(sign) == "Sc" for sign in label)
    if not (is_label and 0 < len(label) <= _LONGEST_CURRENCY):
        raise ArgumentTypeError(f"{text!r} is not a currency. Give its code, such as EUR or USD")
    return label.upper() if len(label) == 3 and label.isascii() else label


def _zone(text: str) -> str:
    from schemas.zones import zone_setting

    try:
        return zone_setting(text)
    except ValueError as error:
        raise ArgumentTypeError(str(error)) from None


def parser() -> ArgumentParser:
    """Returns the parser. Each command sets `module` to the module that has its function."""
    top = ArgumentParser(
        prog="patrank",
        description="Rank pumps as turbines for every pressure reducing valve, from its logs.",
        epilog="Exit codes: 0 done; 1 failed; 2 wrong call or settings; 3 done, but some input was "
        "refused.",
    )
    top.add_argument("--version", action="version", version=f"patrank {VERSION}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(
        name: str, module: str, text: str, workspace: bool = True, rows: bool = False
    ) -> ArgumentParser:
        sub = commands.add_parser(name, help=text, description=text[0].upper() + text[1:] + ".")
        sub.set_defaults(module=module)
        if workspace:
            sub.add_argument(
                "-w", "--workspace", type=Path, default=Path(), metavar="DIR", help="default: here"
            )
        if rows:
            sub.add_argument("--format", choices=("table", "csv", "json"), default="table")
        return sub

    def add_ordering(sub: ArgumentParser) -> None:
        sub.add_argument("--by", choices=("npv", "energy", "lcoe", "payback"), default="npv")
        sub.add_argument("--top", type=_count, metavar="N", help="options per site")

    def add_catalogue(sub: ArgumentParser) -> None:
        sub.add_argument(
            "--catalogue", action="append", metavar="FILE", help="or 'builtin'; may be repeated"
        )
        sub.add_argument(
            "--curves", metavar="FILE", help="curves, as points, of the last catalogue"
        )
        sub.add_argument(
            "--speed-rpm", type=_positive, metavar="RPM", help="for catalogues that give none"
        )
        sub.add_argument("--config", type=Path, metavar="FILE", help="a patrank.toml")

    direct = "the same steps without Prefect"
    sub = command("demo", "setup_commands", "rank nine synthetic valves and write a report")
    sub.add_argument("directory", nargs="?", type=Path, metavar="DIR", help="default: patrank-demo")
    sub.add_argument("--direct", action="store_true", help=direct)

    sub = command("init", "setup_commands", "make a workspace with commented settings")
    sub.add_argument("directory", nargs="?", type=Path, metavar="DIR", help="default: here")
    sub.add_argument("--price", type=_price, metavar="AMOUNT", help="of electricity, per MWh")
    sub.add_argument("--currency", type=_currency, metavar="CODE", help="default: the region's")
    sub.add_argument("--timezone", type=_zone, metavar="ZONE", help="such as Europe/Rome")
    sub.add_argument(
        "--region",
        choices=("europe", "north_america"),
        help="sets the costs and the grid frequency; default: europe",
    )

    sub = command("run", "run_commands", "read new drops, rank, and publish the warehouse")
    where = sub.add_mutually_exclusive_group()
    where.add_argument("--direct", action="store_true", help=direct)
    where.add_argument("--scheduler", metavar="ADDRESS", help="run sites on this Dask cluster")
    sub.add_argument(
        "--rebuild", action="store_true", help="derive everything again from the archive"
    )

    sub = command(
        "evaluate", "file_commands", "rank some logs in one go, leaving nothing behind", False, True
    )
    sub.add_argument("logs", nargs="+", type=Path, metavar="LOG")
    add_catalogue(sub)
    sub.add_argument(
        "--preset", choices=("papers", "field"), help="'field' costs the whole project"
    )
    sub.add_argument("--regulation", action="append", choices=REGULATIONS, help="may be repeated")
    sub.add_argument(
        "--arrangement", action="append", metavar="A", help="single, parallel_N or series_N"
    )
    add_ordering(sub)

    sub = command(
        "rank", "view_commands", "the best option per site, or one site's options", rows=True
    )
    sub.add_argument("site", nargs="?", metavar="SITE")
    add_ordering(sub)

    sub = command("report", "view_commands", "write the HTML report")
    sub.add_argument("sites", nargs="*", metavar="SITE", help="default: all")
    sub.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="PATH",
        help="a folder, or FILE.html for all in one file",
    )

    sub = command("trace", "view_commands", "one option, step by step", rows=True)
    sub.add_argument("site", metavar="SITE")
    # With nargs="?", argparse would refuse an option between SITE and PAT.
    pat = sub.add_argument("pat", metavar="[PAT]", help="default: the recommended option")
    pat.required = False
    default = "default: the recommended one, or with PAT that machine's best"
    sub.add_argument("--regulation", choices=REGULATIONS, help=default)
    sub.add_argument("--arrangement", metavar="A", help=default)
    sub.add_argument("--top", type=_count, metavar="N", help="only the first steps")

    sub = command(
        "sql", "table_commands", "read-only SQL on the warehouse and the view `series`", rows=True
    )
    sub.add_argument("query", metavar="QUERY")
    sub.add_argument("--top", type=_count, metavar="N", help="only the first rows")

    sub = command("export", "table_commands", "write the tables as files, or the sites as a map")
    sub.add_argument("directory", type=Path, metavar="DIR")
    sub.add_argument("--format", choices=("csv", "xlsx", "parquet", "geojson"), default="csv")

    sub = command(
        "inspect", "file_commands", "how a file is read, and the settings it lacks", rows=True
    )
    sub.add_argument("file", type=Path, metavar="FILE")
    sub.add_argument("--config", type=Path, metavar="FILE", help="default: the workspace's")

    sub = command(
        "size", "size_command", "PaT-ID: the pump to ask for, with or without a log", rows=True
    )
    duty = sub.add_mutually_exclusive_group(required=True)
    duty.add_argument("site", nargs="?", metavar="SITE", help="a logged site")
    duty.add_argument("--flow", metavar="Q", help="mean flow with its unit, such as 636m3/h")
    duty.add_argument("--population", type=_positive, metavar="N")
    sub.add_argument(
        "--per-head", type=_positive, metavar="L", help="litres a day; default: Balacco's Table 2"
    )
    sub.add_argument(
        "--head", "--day-head", metavar="H", help="head drop with its unit, such as 80m"
    )
    sub.add_argument("--night-head", metavar="H", help="from 17:00 to 06:00; default: the same")
    pattern = sub.add_mutually_exclusive_group()
    pattern.add_argument(
        "--pattern", metavar="FILE", help="24 hourly factors, in a file or as 1,1,..."
    )
    pattern.add_argument(
        "--logistic", metavar="FILE", help="a, b and c of Balacco's eq. 18, for 24 hours"
    )
    pattern.add_argument("--pattern-site", metavar="SITE", help="take the pattern of a logged site")
    sub.add_argument("--pole-pairs", type=_count, default=2, metavar="N", help="default: 2")
    add_catalogue(sub)

    sub = command("enquiry", "enquiry_command", "a sheet for vendors, and a table for their reply")
    sub.add_argument("site", metavar="SITE")
    sub.add_argument(
        "-o", "--output", type=Path, metavar="DIR", help="default: data_lake/enquiries"
    )

    sub = command(
        "compare", "compare_command", "the base case and each scenario, side by side", rows=True
    )
    sub.add_argument("sites", nargs="*", metavar="SITE", help="default: all")
    sub.add_argument(
        "--set",
        action="append",
        metavar="KEY=VALUE",
        help="try one more scenario, such as economics.price_per_mwh=110; may be repeated",
    )

    sub = command("plan", "plan_command", "which sites to build within a budget", rows=True)
    sub.add_argument(
        "--budget", type=plan_values.budget, required=True, metavar="AMOUNT", help="such as 600k"
    )
    sub.add_argument("--currency", metavar="LABEL", help="needed if the sites have several")
    for flag, text in (("--include", "build it, even at a loss"), ("--exclude", "leave it out")):
        sub.add_argument(flag, action="append", metavar="SITE", help=f"{text}; may be repeated")
    sub.add_argument("--firm-only", action="store_true", help="leave out provisional verdicts")
    sub.add_argument(
        "--confidence",
        type=plan_values.confidence,
        metavar="CHANCE",
        help="of keeping within the budget, such as 0.8",
    )
    sub.add_argument(
        "-o",
        "--output",
        type=plan_values.paper_path,
        metavar="FILE",
        help="FILE.html is a paper for the board, and FILE.xlsx a workbook for finance",
    )

    sub = command("dashboard", "dashboard_command", "write a bundle that Superset imports")
    sub.add_argument("directory", type=Path, metavar="DIR")
    sub.add_argument(
        "--warehouse-path", metavar="PATH", help="as Superset sees it; default: as it is here"
    )
    sub.add_argument(
        "--name", help="the dashboard's title and identity; default: from the workspace's path"
    )

    sub = command("discover", "discover_command", "print the settings that the drops lack, as TOML")
    sub.add_argument("--flow-unit", metavar="U", help="of the flows that state none")
    sub.add_argument("--pressure-unit", metavar="U", help="of the pressures that state none")
    sub.add_argument("--volume-unit", metavar="U", help="of the meters' totals that state none")
    sub.add_argument("--date-order", choices=("dmy", "mdy"), help="of the files that leave it open")
    sub.add_argument(
        "--table", type=Path, metavar="FILE", help="write the sites to this sites table"
    )

    command("status", "upkeep_commands", "the last run, refused files and quiet sites", rows=True)

    sub = command("forget", "upkeep_commands", "withdraw a wrong drop")
    sub.add_argument("file", metavar="FILE", help="its path, its name or the start of its hash")
    sub.add_argument("--all-versions", action="store_true", help="not only the latest")
    sub.add_argument("--undo", action="store_true", help="let it count again")

    sub = command("moved", "upkeep_commands", "say what was meant by moving a file or a folder")
    sub.add_argument("path", metavar="PATH", help="where it is now, in the drop folder")
    meant = sub.add_mutually_exclusive_group(required=True)
    for meaning, text in (
        ("follow", "it belongs where it lies now"),
        ("follow-latest", "the same, but its earlier versions stay"),
        ("keep", "it was only put away, and stays with its site"),
        ("both", "it counts at both places"),
    ):
        meant.add_argument(
            f"--{meaning}", dest="meaning", action="store_const", const=meaning, help=text
        )

    sub = command("serve", "run_commands", "run every night, until stopped")
    sub.add_argument(
        "--cron", default="0 2 * * *", help="default: '0 2 * * *', in the workspace's time zone"
    )
    sub.add_argument(
        "--port", type=_count, default=4200, help="of the server, if none is configured"
    )
    sub.add_argument("--name", default="nightly", help="of the deployment")
    sub.add_argument("--scheduler", metavar="ADDRESS", help="run sites on this Dask cluster")
    return top
