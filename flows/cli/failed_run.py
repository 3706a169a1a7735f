"""The warning that a command shows the result from before a failed run."""

from flows.cli.output import say
from pipeline.storage.lake.folders import Lake
from pipeline.storage.lake.run_records import load_runs


def warn_if_stale(lake: Lake) -> None:
    """Prints a warning with the cause if the last run failed."""
    for run in load_runs(lake, last=1):
        if run.status == "failed":
            say(f"the last run failed, so this may be an older result: {run.reason}", "warning")
