"""The nightly run: steps that `run` calls in turn and that the Prefect flow wraps in tasks.

Each step takes a value and returns one, and changes neither, so it can be tried again after a
fault. The ledger is saved after each, and the warehouse changes by one rename, so a run that dies
leaves a state that the next one finishes.
"""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from pipeline.ingest.intake import Progress
from pipeline.runs.evaluate_step import counted, evaluate_batch, gather, schedule
from pipeline.runs.ingest_step import ingest
from pipeline.runs.publish_step import RunSummary, publish
from pipeline.runs.start_step import silent, started


def run(
    workspace: str | Path = ".", rebuild: bool = False, progress: Progress = silent
) -> RunSummary:
    """Runs the nightly steps in turn without Prefect, and returns what they did."""
    with started(workspace, rebuild, progress) as this_run:
        plan, pool = schedule(ingest(this_run)), ThreadPoolExecutor(this_run.threads)
        try:
            results = list(counted(plan, pool.map(evaluate_batch, plan.batches)))
        finally:
            pool.shutdown(cancel_futures=True)
        return publish(gather(plan, results))
