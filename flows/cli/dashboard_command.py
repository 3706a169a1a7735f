"""The `dashboard` command."""

from argparse import Namespace
from functools import partial

from flows.cli.output import say
from pipeline.outputs.dashboard.bundle import write_bundle


def dashboard(args: Namespace) -> int:
    """Writes the bundle for Superset and prints its path."""
    warn = partial(say, kind="warning")
    path = write_bundle(args.workspace, args.directory, args.warehouse_path, args.name, warn)
    print(path, flush=True)
    say("In Superset, choose Dashboards, then Import, and give it this file.")
    return 0
