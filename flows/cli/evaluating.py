"""`evaluate` and `inspect`: work on files, with no workspace needed."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from flows.cli import ranks
from flows.cli.output import paragraph, print_rows, say, say_problems
from pipeline.catalogue.loading import catalogue_paths, load_catalogues
from pipeline.job.accounts import catalogue_messages
from pipeline.job.configuration import SETTINGS_FILE, read_settings_file
from schemas.errors import PatrankError, UsageError
from schemas.settings import Settings
from schemas.tables import RANKINGS
from schemas.validation import validate_settings


def settings_of(call: Namespace) -> tuple[Settings, Path]:
    """`--config`, else the workspace's file, with the command's flags on top; and its folder."""
    given, path = vars(call), call.config
    if path is None and "workspace" in given and (call.workspace / SETTINGS_FILE).exists():
        path = call.workspace / SETTINGS_FILE
    data: dict[str, Any] = read_settings_file(path) if path else {}
    base = path.parent if path else Path()
    if names := given.get("catalogue"):
        here = base.resolve() == Path.cwd().resolve()

        def located(name: str) -> str:
            return (
                name if here or name.partition(":")[0] == "builtin" else str(Path(name).absolute())
            )

        listed = validate_settings(data, str(path)).catalogues
        known = {
            (base / each.file).resolve(): each.model_dump(exclude_none=True) for each in listed
        }
        entries = [known.get(Path(name).resolve(), {}) | {"file": located(name)} for name in names]
        data["catalogues"] = [
            {**each, "speed_rpm": call.speed_rpm or each.get("speed_rpm")} for each in entries
        ]
        if call.curves:
            data["catalogues"][-1]["curves"] = located(call.curves)
    elif given.get("curves") or given.get("speed_rpm"):
        raise UsageError("--curves and --speed-rpm go with --catalogue.")
    for name in ("regulation", "arrangement"):
        if given.get(name):
            data[f"{name}s"] = given[name]
            for site in data.get("sites", {}).values():
                site.pop(f"{name}s", None)
    return validate_settings(data, str(path or "the command line")), base


def evaluate(call: Namespace) -> int:
    from pipeline.decision.ranking import advice
    from pipeline.job.in_memory import rank_all, read_logs

    settings, base = settings_of(call)
    catalogues = load_catalogues(settings, base)
    refused, warnings = catalogue_messages(catalogues.reports)
    logs = read_logs(call.logs, settings, base, catalogue_paths(settings, base))
    say_problems(refused + logs.refused, logs.failed, warnings + logs.warnings)
    if not logs.series:
        beside = call.logs[0].parent / SETTINGS_FILE
        hint = (
            f" To use the settings beside it, add --config {beside}"
            if beside.exists() and not call.config
            else ""
        )
        raise PatrankError(f"No site could be ranked.{hint}")
    column, rows, shown, notes = ranks.RANK_COLUMN[call.by], [], [], []
    for ranking in rank_all(logs.series, catalogues.machines, settings):
        site_id, frame = ranking.case.site_id, ranking.frame().sort_by(column)
        options, tip = frame.to_pylist(), advice(ranking)
        notes += [ranks.verdict(site_id, options), tip and f"{site_id}: {tip}."]
        if call.format == "table":
            shown += ranks.print_site(site_id, options, call.by, call.top)
        else:
            rows += [list(option.values()) for option in options[: call.top]]
    if call.format == "table":
        ranks.print_notes(
            notes,
            shown,
            " or ".join(sorted({settings.economics_of(s).currency for s in logs.series})),
        )
    else:
        print_rows(RANKINGS.names, rows, call.format)
    return 3 if refused or logs.refused or logs.failed else 0


def inspect(call: Namespace) -> int:
    from pipeline.ingest.naming import drop_name
    from pipeline.job.inspection import inspect_file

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
