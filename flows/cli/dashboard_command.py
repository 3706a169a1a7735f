"""`dashboard`."""

from argparse import Namespace

from flows.cli.output import say
from pipeline.outputs.dashboard.bundle import write_bundle


def dashboard(call: Namespace) -> int:
    """Print the path of the bundle."""
    print(write_bundle(call.workspace, call.directory, call.warehouse_path, call.name), flush=True)
    say("In Superset, choose Dashboards, then Import, and give it this file.")
    return 0
