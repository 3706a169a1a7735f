"""Which sites need work, and the batches that carry that work to a thread or a Dask worker."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from pipeline.economics.tariff import Tariff
from pipeline.ingest.intake import Intake
from pipeline.ingest.streams import links_key
from pipeline.physics.machines.machine import Machine
from pipeline.ranking.site_logs import SiteLog
from pipeline.readers.prices.price_files import PriceTable
from pipeline.storage.lake.derived_files import digest
from pipeline.storage.lake.ledger import SiteRecord
from schemas.settings import Settings

_MOST_SITES_IN_A_BATCH = 20


@dataclass(frozen=True)
class SiteJob:
    """One site that must be evaluated."""

    log: SiteLog
    key: str
    """A hash of everything that the site's rows in the warehouse depend on."""
    stored: SiteRecord
    """What the last run left of it."""


@dataclass(frozen=True)
class Batch:
    """Some sites, with all that a worker needs to evaluate them."""

    intake: Intake
    machines: list[Machine]
    jobs: list[SiteJob]
    price_files: Mapping[str, PriceTable]
    threads: int
    needs_process: bool
    """Whether it is worth a worker process."""

    @property
    def name(self) -> str:
        """Returns what Prefect calls the batch's task."""
        first, more = self.jobs[0].log.site_id, len(self.jobs) - 1
        return f"{first} and {more} more" if more else first


@dataclass(frozen=True)
class BatchResult:
    """What came of evaluating a batch."""

    records: dict[str, SiteRecord]
    staged: dict[str, Path]
    """Where each table's new rows wait."""
    months_computed: int
    damaged: list[str]


def site_key(
    log: SiteLog, settings: Settings, machines_key: str, tariff: Tariff | None = None
) -> str:
    """Returns a hash of all that `assess` is given for a site."""
    inputs = [(signal, links_key(links)) for signal, links in log.links.items()]
    site_settings = settings.for_site(log.site_id).model_dump_json()
    model = log.model and log.model.key
    warnings = log.warnings, log.copy_warning, log.refused_offers
    return digest(site_settings, machines_key, inputs, warnings, model, tariff and tariff.key)


def split(jobs: Sequence[SiteJob], workers: int) -> list[list[SiteJob]]:
    """Splits the jobs into batches of nearly equal size, several for each worker."""
    rounds = max(3, math.ceil(len(jobs) / (_MOST_SITES_IN_A_BATCH * workers)))
    count = min(len(jobs), rounds * workers)
    return [list(jobs[i * len(jobs) // count : (i + 1) * len(jobs) // count]) for i in range(count)]
