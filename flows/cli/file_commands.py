"""`evaluate` and `inspect`: work on files, with no workspace needed."""

from argparse import Namespace
from itertools import chain
from pathlib import Path
from typing import Any

from flows.cli import rank_text
from flows.cli.output import paragraph, print_rows, say, say_problems
from pipeline.config.settings_loader import SETTINGS_FILE, Configuration, load_configuration
from pipeline.outputs.report.lookups import decisions
from pipeline.readers.catalogues.catalogue_files import load_catalogues
from pipeline.runs.file_statuses import catalogue_messages
from pipeline.storage.warehouse.connection import in_memory
from schemas.arrow_tables import from_rows
from schemas.constants import CRITERIA
from schemas.errors import PatrankError, UsageError
from schemas.settings import Settings
from schemas.tables import MACHINES, RANKINGS


def settings_of(call: Namespace) -> tuple[Settings, Path]:
    """`--config`, else the workspace's file, with the command's flags on top; and its folder.

    Warnings about them go to standard error.
    """
    given, path = vars(call), call.config
    if path is None and "workspace" in given and (call.workspace / SETTINGS_FILE).exists():
        path = call.workspace / SETTINGS_FILE
    flags = {
        "preset": given.get("preset"),
        "regulations": given.get("regulation"),
        "arrangements": given.get("arrangement"),
        "catalogues": given.get("catalogue") and _catalogues(call, load_configuration(path)),
    }
    if not flags["catalogues"] and (given.get("curves") or given.get("speed_rpm")):
        raise UsageError("--curves and --speed-rpm go with --catalogue.")
    loaded = load_configuration(path, {key: value for key, value in flags.items() if value})
    say_problems([], [], loaded.warnings)
    return loaded.settings, loaded.base


def _catalogues(call: Namespace, stored: Configuration) -> list[dict[str, Any]]:
    """The entries that `--catalogue` names, with what the settings already say of those files."""
    here = stored.base.resolve() == Path.cwd().resolve()

    def located(name: str) -> str:
        return name if here or name.partition(":")[0] == "builtin" else str(Path(name).absolute())

    known = {
        (stored.base / each.file).resolve(): each.model_dump(exclude_none=True)
        for each in stored.settings.catalogues
    }
    speed = {"speed_rpm": call.speed_rpm} if call.speed_rpm else {}
    entries = [
        known.get(Path(name).resolve(), {}) | {"file": located(name)} | speed
        for name in call.catalogue
    ]
    if call.curves:
        entries[-1]["curves"] = located(call.curves)
    return entries


def evaluate(call: Namespace) -> int:
    from pipeline.ranking.answer import Answer
    from pipeline.ranking.loose_files import read_files
    from pipeline.ranking.site_tables import site_tables

    settings, base = settings_of(call)
    catalogues = load_catalogues(settings, base)
    refused, warnings = catalogue_messages(catalogues.reports)
    files = read_files(call.logs, settings, base)
    results = files.answers(catalogues.machines)
    failed, doubts = files.remarks(results)
    say_problems(refused + files.refused, failed, warnings + doubts)
    answers = [each for each in results if isinstance(each, Answer)]
    if not answers:
        beside = call.logs[0].parent / SETTINGS_FILE
        has_own = beside.exists() and not call.config
        hint = f" To use the settings beside it, add --config {beside}" if has_own else ""
        raise PatrankError(f"No site could be ranked.{hint}")
    if call.format == "table":
        machines = {"machines": from_rows(MACHINES, (m.row() for m in catalogues.machines))}
        tables = chain([machines], (site_tables(answer, settings) for answer in answers))
        with in_memory(tables) as connection:
            rank_text.print_sites(connection, decisions(connection), settings, call.by, call.top)
    else:
        frames = (answer.ranking.frame().sort_by(CRITERIA[call.by]) for answer in answers)
        rows = (list(row.values()) for frame in frames for row in frame.to_pylist()[: call.top])
        print_rows(RANKINGS.names, rows, call.format)
        rank_text.say_verdicts([answer.decision for answer in answers])
    return 3 if refused or files.refused or failed else 0


def inspect(call: Namespace) -> int:
    from pipeline.ingest.path_names import drop_name
    from pipeline.onboarding.inspect.file_inspection import inspect_file

    settings, base = settings_of(call)
    paths = [path for path in (call.file, base / settings.drops / call.file) if path.is_file()]
    if not paths:
        raise UsageError(f"{call.file} is not a file.")
    found = inspect_file(paths[0], drop_name(paths[0], settings, base), settings)
    as_table = call.format == "table"
    for what, text in [("file", str(call.file)), *found.facts] if as_table else ():
        print(paragraph(f"{what + ':':<13}{text}", " " * 13))
    if found.channels or not as_table:
        print(end="\n" * as_table)
        names = list(found.channels[0]) if found.channels else []
        print_rows(names, [list(row.values()) for row in found.channels], call.format)
    print(end="", flush=True)
    say_problems([(str(call.file), problem) for problem in found.problems], [], found.warnings)
    if found.to_paste:
        (print if as_table else say)(f"\n# To paste into {SETTINGS_FILE}:\n{found.to_paste}")
    return 3 if found.problems else 0
