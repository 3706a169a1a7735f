"""The work on a batch of sites, which may run on another machine."""

from collections import defaultdict

import pyarrow as pa

from pipeline.economics.tariff import tariff_of
from pipeline.quality.findings import Findings
from pipeline.ranking.answer import assess
from pipeline.ranking.options.lineup import Lineups
from pipeline.ranking.site_data import UnrankedSite
from pipeline.ranking.site_tables import site_tables
from pipeline.runs.batches import Batch, BatchResult, SiteJob
from pipeline.runs.lake_cache import LakeCache
from pipeline.storage.lake.derived_files import SiteFiles
from pipeline.storage.lake.ledger import SiteRecord
from pipeline.storage.warehouse.builder import stage


def evaluate_batch(batch: Batch) -> BatchResult:
    """Ranks the batch's sites and stages their rows. It is safe to repeat after a fault."""
    records, tables, months = {}, defaultdict(list), 0
    damaged: list[str] = []
    lineups = Lineups(batch.machines)
    for job in batch.jobs:
        site_id, files = job.log.site_id, SiteFiles(batch.intake.lake, job.stored.files)
        cache = LakeCache(batch.intake.load, batch.threads, site_id, files)
        records[site_id], site_rows = _evaluate(job, batch, lineups, cache)
        for name, frame in site_rows.items():
            tables[name].append(frame)
        damaged += dict.fromkeys(files.damaged)
        months += cache.months_computed
    return BatchResult(records, stage(batch.intake.lake, tables), months, damaged)


def _evaluate(
    job: SiteJob, batch: Batch, lineups: Lineups, cache: LakeCache
) -> tuple[SiteRecord, dict[str, pa.Table]]:
    settings = batch.intake.settings
    try:
        tariff = tariff_of(settings, job.log.site_id, batch.price_files)
        result = assess(job.log, settings, lineups, cache, tariff)
        tables = site_tables(result, settings)
    except (OSError, MemoryError):
        raise
    except Exception as error:  # not the data's fault: with no key, it is tried again next time
        reason = f"an unexpected {type(error).__name__}: {error}"
        failed = UnrankedSite(job.log.site_id, "failed", reason, Findings())
        return SiteRecord("", "failed", reason), site_tables(failed, settings)
    files = cache.files.in_use
    if isinstance(result, UnrankedSite):
        record = SiteRecord(
            job.key, result.status, result.reason, [], result.last_reading_ms, files
        )
    else:
        alerts = result.plant.alerts if result.plant else []
        last = result.data.row["last_reading_utc"]
        record = SiteRecord(job.key, "ranked", None, result.data.warnings, last, files, alerts)
    return record, tables
