"""`status`, `forget` and `moved`."""

from argparse import Namespace
from dataclasses import astuple, fields

from flows.cli.output import paragraph, print_rows, say
from pipeline.runs import status as health


def status(call: Namespace) -> int:
    checks = health.status(call.workspace)
    if call.format == "table":
        for check in checks:
            print(paragraph(f"{check.state}: {check.subject} {check.name}: {check.detail}", "  "))
    else:
        print_rows(
            [field.name for field in fields(health.StatusCheck)], map(astuple, checks), call.format
        )
    codes = {check.exit_code for check in checks}
    return health.FAILED if health.FAILED in codes else max(codes)


def moved(call: Namespace) -> int:
    from pipeline.runs.moved import settle

    for drop in settle(call.workspace, call.path, call.meaning):
        say(f"{drop.location} counts {f'as {drop.path}' if drop.moved_to else 'where it lies'}.")
    say("The next `patrank run` publishes the change.")
    return 0


def forget(call: Namespace) -> int:
    from pipeline.runs import forget

    drops, others = forget.forget(call.workspace, call.file, call.all_versions, call.undo)
    for drop in drops:
        say(f"{'Restored' if call.undo else 'Withdrew'} {drop.location} ({drop.sha256[:12]}).")
    if others and not call.undo:
        say(
            f"Earlier versions of it that still count: {others}. --all-versions withdraws "
            "those too."
        )
    say("The next `patrank run` publishes the change.")
    return 0
