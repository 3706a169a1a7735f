"""The second step of a run: share out the sites that are due, and gather their results."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from pipeline.economics.tariff import tariff_of
from pipeline.ingest.workers import WorkerDied, Workers, dismiss
from pipeline.runs.batches import Batch, BatchResult, SiteJob, site_key, split
from pipeline.runs.ingest_step import Ingested
from pipeline.storage.lake.derived_files import is_intact
from pipeline.storage.lake.ledger import Ledger, SiteRecord, save_ledger
from pipeline.storage.lake.run_records import RunRecord
from pipeline.storage.warehouse import builder

_LEAST_SITES_FOR_PROCESSES = 16
"""Fewer take less time in threads than worker processes take to load the kernels."""


@dataclass(frozen=True)
class Schedule:
    """The batches that a run must evaluate, and the published rows that it can keep."""

    ingested: Ingested
    batches: list[Batch]
    kept: frozenset[str]
    """The sites whose published rows still hold."""
    base: Path | None
    """A copy of the warehouse with those rows."""


@dataclass(frozen=True)
class Evaluated:
    """What the batches gave, ready to be published."""

    schedule: Schedule
    ledger: Ledger
    record: RunRecord
    staged: list[dict[str, Path]]
    warnings: list[str]


def schedule(ingested: Ingested, workers: int | None = None) -> Schedule:
    """Returns batches of the sites that have changed, have damaged files or are unpublished.

    `workers` counts the threads of a cluster; without one the batches are for this process.
    """
    run, ledger, settings = ingested.run, ingested.ledger, ingested.run.configuration.settings
    price_files = run.configuration.price_files
    base = builder.copy_of_published(run.lake, ledger.warehouse)
    published, due = ledger.published if base else {}, []
    for log in ingested.logs:
        key = site_key(
            log, settings, run.machines_key, tariff_of(settings, log.site_id, price_files)
        )
        stored = ledger.sites.get(log.site_id, SiteRecord())
        if not key == stored.key == published.get(log.site_id) or not all(
            is_intact(f"{run.lake.root}/{name}", file.stamp) for name, file in stored.files.items()
        ):
            due.append(SiteJob(log, key, stored))
    kept = {log.site_id for log in ingested.logs} - {job.log.site_id for job in due}
    groups = split(due, workers or run.threads)
    threads = 1 if workers else -(-run.threads // max(len(groups), 1))
    machines, intake = run.catalogues.machines, run.intake
    needs_processes = not workers and run.threads > 1 and len(due) >= _LEAST_SITES_FOR_PROCESSES
    batches = [Batch(intake, machines, g, price_files, threads, needs_processes) for g in groups]
    return Schedule(ingested, batches, frozenset(kept), base)


def evaluate_batch(batch: Batch) -> BatchResult:
    """Evaluates a batch, in a worker process if it needs one, and here if that dies."""
    if batch.needs_process:
        with suppress(WorkerDied), Workers() as workers:
            return workers.call(_evaluate_here, batch)
    return _evaluate_here(batch)


def _evaluate_here(batch: Batch) -> BatchResult:
    from pipeline.runs import batch_worker

    return batch_worker.evaluate_batch(batch)


def counted(plan: Schedule, results: Iterable[BatchResult]) -> Iterator[BatchResult]:
    """Yields the results, and shows the progress as they come."""
    progress, due, done = plan.ingested.run.progress, len(plan.ingested.logs) - len(plan.kept), 0
    progress("Ranking sites", done, due)
    for result in results:
        progress("Ranking sites", done := done + len(result.records), due)
        yield result


def gather(plan: Schedule, done: Sequence[BatchResult]) -> Evaluated:
    """Records the batches' results, which come in the order of the batches."""
    ingested, run = plan.ingested, plan.ingested.run
    if any(batch.needs_process for batch in plan.batches):
        dismiss()  # publishing needs their memory
    sites = {site: ingested.ledger.sites[site] for site in plan.kept}
    for result in done:
        sites |= result.records
    sites = dict(sorted(sites.items()))
    ledger = replace(ingested.ledger, sites=sites)
    warnings = ingested.warnings + run.configuration.price_warnings
    if done:
        save_ledger(run.lake, ledger)
    if damaged := [name for result in done for name in result.damaged]:
        warnings.append(
            f"{len(damaged)} derived files, such as {damaged[0]}, were damaged or left by an "
            "interrupted run, and were rebuilt"
        )
    warnings += [
        f"{site_id}: {'; '.join(site.warnings)}"
        for site_id, site in sites.items()
        if site.warnings and site_id not in plan.kept
    ]
    record = replace(
        ingested.record,
        sites_updated=len(sites) - len(plan.kept),
        sites_failed=sum(site.status == "failed" for site in sites.values()),
        months_computed=sum(result.months_computed for result in done),
        failed=[(site_id, site.reason) for site_id, site in sites.items() if site.reason],
        last_reading_ms={
            site_id: site.last_reading_ms
            for site_id, site in sites.items()
            if site.last_reading_ms is not None
        },
        alerts=[(site_id, *alert) for site_id, site in sites.items() for alert in site.alerts],
        evaluate_s=run.elapsed_s() - (ingested.record.ingest_s or 0),
    )
    return Evaluated(plan, ledger, record, [result.staged for result in done], warnings)
