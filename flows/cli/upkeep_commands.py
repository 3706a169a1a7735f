"""The `status`, `forget` and `moved` commands."""

from argparse import Namespace
from dataclasses import astuple, fields

from flows.cli.output import paragraph, print_rows, say
from pipeline.runs import status as health


def status(args: Namespace) -> int:
    """Prints the workspace's health checks, and returns the most serious of their exit codes."""
    checks = health.status(args.workspace)
    if args.format == "table":
        for check in checks:
            print(paragraph(f"{check.state}: {check.subject} {check.name}: {check.detail}", "  "))
    else:
        names = [field.name for field in fields(health.StatusCheck)]
        print_rows(names, map(astuple, checks), args.format)
    codes = {check.exit_code for check in checks}
    return health.FAILED if health.FAILED in codes else max(codes)


def moved(args: Namespace) -> int:
    """Records what the user meant by moving a file or a folder."""
    from pipeline.runs.moved import settle

    for drop in settle(args.workspace, args.path, args.meaning):
        say(f"{drop.location} counts {f'as {drop.path}' if drop.moved_to else 'where it lies'}.")
    say("The next `patrank run` publishes the change.")
    return 0


def forget(args: Namespace) -> int:
    """Withdraws a drop, or restores it with `--undo`."""
    from pipeline.runs import forget

    drops, others = forget.forget(args.workspace, args.file, args.all_versions, args.undo)
    for drop in drops:
        say(f"{'Restored' if args.undo else 'Withdrew'} {drop.location} ({drop.sha256[:12]}).")
    if others and not args.undo:
        hint = "--all-versions withdraws those too."
        say(f"Earlier versions of it that still count: {others}. {hint}")
    say("The next `patrank run` publishes the change.")
    return 0
