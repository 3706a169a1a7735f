"""The `dashboard` command."""

from argparse import Namespace

from flows.cli.output import say
from pipeline.outputs.dashboard.bundle import write_bundle


def dashboard(args: Namespace) -> int:
    """Writes the bundle for Superset and prints its path."""
    print(write_bundle(args.workspace, args.directory, args.warehouse_path, args.name), flush=True)
    say("In Superset, choose Dashboards, then Import, and give it this file.")
    return 0
