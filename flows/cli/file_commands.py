"""`evaluate` and `inspect`: work on files, with no workspace needed."""

from argparse import Namespace
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from flows.cli import rank_text
from flows.cli.output import paragraph, print_rows, say, say_problems
from pipeline.config.settings_loader import SETTINGS_FILE, Configuration, load_configuration
from pipeline.outputs.report.lookups import decisions
from pipeline.physics.machines.machine import table_rows
from pipeline.readers.catalogues.catalogue_files import load_catalogues
from pipeline.readers.catalogues.offer_terms import unused_offers
from pipeline.runs.file_statuses import catalogue_messages
from pipeline.storage.warehouse.connection import in_memory
from schemas.arrow_tables import from_rows
from schemas.constants import CRITERIA
from schemas.errors import PatrankError, UsageError
from schemas.settings import Settings
from schemas.tables import MACHINES, RANKINGS


def command_settings(args: Namespace) -> tuple[Settings, Path]:
    """Returns the settings with the command's flags applied, and the folder of their file.

    They come from `--config`, or else from the workspace. Warnings go to standard error.
    """
    given = vars(args)
    path = args.config
    if path is None and "workspace" in given and (args.workspace / SETTINGS_FILE).exists():
        path = args.workspace / SETTINGS_FILE
    flags = {
        "preset": given.get("preset"),
        "regulations": given.get("regulation"),
        "arrangements": given.get("arrangement"),
        "catalogues": given.get("catalogue") and _catalogues(args, load_configuration(path)),
    }
    if not flags["catalogues"] and (given.get("curves") or given.get("speed_rpm")):
        raise UsageError("--curves and --speed-rpm go with --catalogue.")
    loaded = load_configuration(path, {key: value for key, value in flags.items() if value})
    say_problems([], [], loaded.warnings)
    return loaded.settings, loaded.base


def _catalogues(args: Namespace, stored: Configuration) -> list[dict[str, Any]]:
    """Returns the entries that `--catalogue` names, with what the settings say of those files."""
    is_in_cwd = stored.base.resolve() == Path.cwd().resolve()

    def located(name: str) -> str:
        return (
            name if is_in_cwd or name.partition(":")[0] == "builtin" else str(Path(name).absolute())
        )

    known = {
        (stored.base / entry.file).resolve(): entry.model_dump(exclude_none=True)
        for entry in stored.settings.catalogues
    }
    speed = {"speed_rpm": args.speed_rpm} if args.speed_rpm else {}
    entries = [
        known.get(Path(name).resolve(), {}) | {"file": located(name)} | speed
        for name in args.catalogue
    ]
    if args.curves:
        entries[-1]["curves"] = located(args.curves)
    return entries


def evaluate(args: Namespace) -> int:
    """Ranks the given logs and prints the result, without writing any file."""
    from pipeline.ranking.answer import Answer
    from pipeline.ranking.loose_files import read_files
    from pipeline.ranking.site_logs import with_refused_offers
    from pipeline.ranking.site_tables import site_tables

    settings, base = command_settings(args)
    catalogues = load_catalogues(settings, base)
    refused, warnings = catalogue_messages(catalogues.reports)
    files = read_files(args.logs, settings, base)
    files = replace(files, logs=with_refused_offers(files.logs, catalogues))
    results = files.answers(catalogues.machines)
    failed, doubts = files.remarks(results)
    warnings += unused_offers(catalogues.machines, [log.site_id for log in files.logs])
    say_problems(refused + files.refused, failed, warnings + doubts)
    answers = [result for result in results if isinstance(result, Answer)]
    if not answers:
        beside = args.logs[0].parent / SETTINGS_FILE
        has_settings = beside.exists() and not args.config
        hint = f" To use the settings beside it, add --config {beside}" if has_settings else ""
        raise PatrankError(f"No site could be ranked.{hint}")
    if args.format == "table":
        fitted = (answer.ranking.case.lineup.machines for answer in answers)
        machines = {
            "machines": from_rows(MACHINES, table_rows(chain(catalogues.machines, *fitted)))
        }
        tables = chain([machines], (site_tables(answer, settings) for answer in answers))
        with in_memory(tables) as connection:
            rank_text.print_sites(connection, decisions(connection), settings, args.by, args.top)
    else:
        frames = (answer.ranking.frame().sort_by(CRITERIA[args.by]) for answer in answers)
        rows = (list(row.values()) for frame in frames for row in frame.to_pylist()[: args.top])
        print_rows(RANKINGS.names, rows, args.format)
        rank_text.say_verdicts([answer.decision for answer in answers])
    return 3 if refused or files.refused or failed else 0


def inspect(args: Namespace) -> int:
    """Prints how one file is read, and the settings that it lacks."""
    from pipeline.ingest.path_names import drop_name
    from pipeline.onboarding.inspect.file_inspection import inspect_file

    settings, base = command_settings(args)
    paths = [path for path in (args.file, base / settings.drops / args.file) if path.is_file()]
    if not paths:
        raise UsageError(f"{args.file} is not a file.")
    inspection = inspect_file(paths[0], drop_name(paths[0], settings, base), settings)
    as_table = args.format == "table"
    if as_table:
        for what, text in [("file", str(args.file)), *inspection.facts]:
            print(paragraph(f"{what + ':':<13}{text}", " " * 13))
        if inspection.channels:
            print()
    if inspection.channels or not as_table:
        names = list(inspection.channels[0]) if inspection.channels else []
        print_rows(names, [list(row.values()) for row in inspection.channels], args.format)
    print(end="", flush=True)
    say_problems(
        [(str(args.file), problem) for problem in inspection.problems], [], inspection.warnings
    )
    if inspection.to_paste:
        (print if as_table else say)(f"\n# To paste into {SETTINGS_FILE}:\n{inspection.to_paste}")
    return 3 if inspection.problems else 0
