"""The nightly job as a Prefect flow: a few coarse tasks around `pipeline.runs.nightly_run`."""

import errno
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, cast

from prefect import flow, get_run_logger, task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from prefect.states import Completed
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner

from flows.handoff import Sealed, current_progress
from flows.refusals import by_cause
from flows.summary import markdown
from pipeline.outputs.report.page_files import noting_failure
from pipeline.outputs.report.report_step import with_report
from pipeline.runs import evaluate_step, ingest_step, publish_step
from pipeline.runs.batches import Batch, BatchResult
from pipeline.runs.publish_step import RunSummary
from pipeline.runs.start_step import started
from schemas.errors import PatrankError, UsageError

_WORKER_WAIT_S = 60
_FAULTS_SHOWN = 10
_PERMANENT_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EFBIG)


def _is_transient(task: Any, task_run: Any, state: Any) -> bool:
    """Allows a retry only of transient I/O errors, such as a lost network share."""
    return isinstance(state.data, OSError) and state.data.errno not in _PERMANENT_ERRORS


_TASK: dict[str, Any] = {
    "cache_policy": NO_CACHE,
    "persist_result": False,
    "retries": 3,
    "retry_delay_seconds": [1, 10, 60],
    "retry_condition_fn": _is_transient,
}


@task(name="ingest", task_run_name="Archive and read the drops", **_TASK)
def ingest(run: Sealed) -> Sealed:
    """Archives and reads the new and changed drops."""
    return Sealed(ingest_step.ingest(run.value))


@task(name="schedule", task_run_name="Find the sites that are due", **_TASK)
def schedule(ingested: Sealed, workers: int | None) -> Sealed:
    """Splits the sites that are due into batches."""
    return Sealed(evaluate_step.schedule(ingested.value, workers))


@task(name="rank-sites", task_run_name="Rank {name}", **_TASK)
def rank_sites(name: str, batch: Sealed) -> Sealed:
    """Ranks one batch of sites. `name` only labels the task run."""
    return Sealed(evaluate_step.evaluate_batch(batch.value))


@task(name="gather", task_run_name="Record the results", **_TASK)
def gather(plan: Sealed, results: Sealed) -> Sealed:
    """Records the results of all the batches."""
    return Sealed(evaluate_step.gather(plan.value, results.value))


@task(name="publish", task_run_name="Publish the warehouse", **_TASK)
def publish(evaluated: Sealed) -> Sealed:
    """Builds the warehouse and swaps it in."""
    return Sealed(publish_step.publish(evaluated.value))


@task(name="report", task_run_name="Bring the report up to date", **_TASK)
def report(summary: Sealed) -> Sealed:
    """Updates the HTML report."""
    return Sealed(with_report(summary.value, current_progress()))


@contextmanager
def _runner(scheduler: str | None, threads: int) -> Iterator[tuple[TaskRunner[Any], int | None]]:
    """Yields the runner that ranks the sites, and its number of threads if it is remote."""
    if scheduler is None:
        with ThreadPoolTaskRunner(max_workers=threads) as local:  # type: ignore[var-annotated]
            yield local, None
        return
    try:
        from prefect_dask import DaskTaskRunner
    except ImportError:
        raise UsageError(
            '--scheduler needs the dask extra. In the checkout: pip install ".[dask]"'
        ) from None
    with ExitStack() as stack:
        try:
            remote = stack.enter_context(
                DaskTaskRunner(address=scheduler, client_kwargs={"timeout": 15})
            )
            remote.client.wait_for_workers(1, timeout=_WORKER_WAIT_S)
        except (OSError, ValueError) as error:
            raise PatrankError(
                f"No Dask scheduler with a worker answers at {scheduler}: {error}"
            ) from None
        yield remote, sum(remote.client.nthreads().values())


def _results(runner: TaskRunner[Any], batches: list[Batch]) -> Iterator[BatchResult]:
    futures = [runner.submit(rank_sites, {"name": b.name, "batch": Sealed(b)}) for b in batches]
    try:
        for future in futures:
            yield future.result().value
    finally:
        for future in futures:  # no task may still be writing when the lock is released
            future.wait()


def _fault_message(summary: RunSummary) -> str:
    record = summary.record
    faults = (by_cause(record.refused) + record.failed)[:_FAULTS_SHOWN]
    counts = f"Files refused: {record.files_refused}. Sites failed: {record.sites_failed}."
    return "\n".join([counts, *(f"{name}: {cause}" for name, cause in faults)])


@flow(name="patrank-nightly", persist_result=False)
def nightly(
    workspace: str = ".", rebuild: bool = False, scheduler: str | None = None
) -> RunSummary:
    """Ranks every machine for every valve of a workspace, and publishes the warehouse."""
    with noting_failure(workspace), started(workspace, rebuild, current_progress()) as run:
        ingested = ingest(Sealed(run))
        with _runner(scheduler, run.threads) as (runner, workers):
            plan = schedule(ingested, workers)
            results = list(evaluate_step.counted(plan.value, _results(runner, plan.value.batches)))
        summary: RunSummary = publish(gather(plan, Sealed(results))).value
        if run.configuration.settings.nightly_report:
            summary = report(Sealed(summary)).value
        for name, cause in by_cause(summary.record.refused) + summary.record.failed:
            get_run_logger().warning("%s: %s", name, cause)
        for warning in summary.warnings:
            get_run_logger().warning("%s", warning)
        create_markdown_artifact(
            markdown(summary, run.lake), key="patrank-summary", description="The night's result"
        )
        if summary.record.reason:
            raise PatrankError(summary.record.reason)
    if summary.record.status == "partial":
        # Prefect gives the run this state, and its caller the state's data.
        message = _fault_message(summary)
        return cast(RunSummary, Completed(name="Partial", message=message, data=summary))
    return summary
