"""The `demo` and `init` commands, which make a workspace."""

import shlex
from argparse import Namespace
from pathlib import Path

from flows.cli.output import progress, say, say_problems
from flows.cli.run_commands import run_workspace
from pipeline.config.first_settings import FirstSettings, basis_text, still_to_set
from pipeline.config.settings_loader import SETTINGS_FILE, init_workspace, workspace_configuration


def demo(args: Namespace) -> int:
    """Writes a workspace of synthetic logs, ranks it and writes its report."""
    from flows.cli.view_commands import show_ranks
    from pipeline.onboarding.demo.demo_workspace import write_demo
    from pipeline.outputs.report.report_files import write_report

    default = Path("patrank-demo") if args.workspace == Path() else args.workspace
    workspace = args.directory or default
    count = write_demo(workspace)
    say(f"Wrote synthetic logs for {count} valves in {workspace}. Ranking them...")
    if (code := run_workspace(workspace, args.direct)) == 1:
        return code
    with progress() as bar:
        path = write_report(workspace, progress=bar)
    print()
    show_ranks(workspace)
    print(f"\nThese logs are synthetic: no figure describes a real valve.\nReport: {path}")
    return code


def init(args: Namespace) -> int:
    """Makes a workspace, with the flags in its settings file, and says what is still to be set."""
    workspace = args.directory or args.workspace
    first = FirstSettings(args.timezone, args.price, args.currency, args.region)
    wrote = init_workspace(workspace, first)
    configuration = workspace_configuration(workspace)
    settings = configuration.settings
    say(f"{'Wrote' if wrote else 'Kept'} {workspace / SETTINGS_FILE}. {basis_text(settings)}")
    for advice in still_to_set(settings):
        say(advice)
    say_problems([], [], configuration.warnings)
    where = "" if workspace == Path() else f" -w {shlex.quote(str(workspace))}"
    say(f"Put logs in {workspace / settings.drops}, then: patrank discover{where}")
    return 0
