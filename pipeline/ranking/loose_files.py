"""Reads files outside any lake as a run reads its drops, and keeps their readings in memory."""

import hashlib
import pickle
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from polars.exceptions import PanicException

from pipeline.config.settings_loader import thread_count
from pipeline.economics.tariff import Tariff, tariff_of
from pipeline.ingest.channel_mapping import Mapper
from pipeline.ingest.drop_folder import by_arrival, list_files, own_files
from pipeline.ingest.drop_kinds import kind_of
from pipeline.ingest.drop_reader import NO_READINGS, join_readings
from pipeline.ingest.future_readings import is_ahead
from pipeline.ingest.isolation import Task, drop_task, mapper_of, read_apart, refusal_for
from pipeline.ingest.last_line import HEAD_BYTES, text_codec
from pipeline.ingest.model_versions import version_warnings
from pipeline.ingest.path_names import drop_name
from pipeline.ingest.read_queue import ReadQueue, duplicate_drops, read_outcomes
from pipeline.ingest.streams import Link
from pipeline.ingest.workers import WorkerDied
from pipeline.physics.machines.machine import Machine
from pipeline.ranking.answer import Answer, assess
from pipeline.ranking.options.lineup import Lineups
from pipeline.ranking.same_readings import same_readings
from pipeline.ranking.site_cache import SiteCache
from pipeline.ranking.site_data import SiteData, UnrankedSite, check_site
from pipeline.ranking.site_logs import SiteLog, site_logs, unused_settings
from pipeline.ranking.split_sites import split_sites
from pipeline.readers.logs.channels import Readings
from pipeline.readers.prices.price_files import PriceTable, load_price_files
from pipeline.readers.tables.containers import MB, check_size, is_clutter
from pipeline.storage.lake.archive import Drop
from pipeline.storage.lake.outcomes import ReadOutcome
from schemas.errors import UnreadableError, UsageError
from schemas.log_settings import Limits
from schemas.settings import Settings

_IN_PROCESS_BYTES = 16 * MB
"""Reading this much plain text takes less time than starting a worker process."""


@dataclass(frozen=True)
class LooseFiles:
    """Files that have been read without a lake, ready to be checked or ranked."""

    settings: Settings
    logs: list[SiteLog]
    """The logs of the sites that the files feed."""
    cache: SiteCache
    refused: list[tuple[str, str]]
    """The path and the cause of each refused file."""
    warnings: list[str]
    price_files: Mapping[str, PriceTable]

    def _tariff(self, log: SiteLog) -> Tariff | None:
        return tariff_of(self.settings, log.site_id, self.price_files)

    def surveys(self) -> list[SiteData | UnrankedSite]:
        """Returns each site's checked data, or why it cannot be ranked."""
        return [
            check_site(log, self.settings.for_site(log.site_id), self.cache, self._tariff(log))
            for log in self.logs
        ]

    def answers(self, machines: Sequence[Machine]) -> list[Answer | UnrankedSite]:
        """Ranks the machines at each site, and returns its answer or why it has none."""
        lineups = Lineups(machines)
        return [
            assess(log, self.settings, lineups, self.cache, self._tariff(log)) for log in self.logs
        ]

    def remarks(
        self, results: Sequence[Answer | SiteData | UnrankedSite]
    ) -> tuple[list[tuple[str, str]], list[str]]:
        """Returns the unranked sites with their causes, and the warnings on files and sites."""
        failed = []
        warnings = list(self.warnings)
        for result in results:
            if isinstance(result, UnrankedSite):
                failed.append((result.site_id, result.reason))
                continue
            data = result.data if isinstance(result, Answer) else result
            groups = data.findings.groups
            reasons = sorted({b.reason for b in groups if b.action in ("excluded", "averaged")})
            notes = data.warnings + ([f"findings: {', '.join(reasons)}"] if reasons else [])
            if notes:
                warnings.append(f"{result.site_id}: {'; '.join(notes)}")
        return failed, warnings


def _named_files(
    paths: Sequence[Path], settings: Settings, base: Path
) -> tuple[list[tuple[str, Path]], list[str], list[tuple[str, str]]]:
    """Returns the files' names and paths, the ignored names, and the refused folders with causes.

    A folder is treated as a drop folder. A single file goes by its name, unless a glob needs more
    of its path.
    """
    skip = own_files(settings, base)
    named, ignored = [], []
    refused: list[tuple[str, str]] = []
    for path in paths:
        if path.is_dir():
            listed = list_files(path, skip, settings)
            named += by_arrival(listed.files.items())
            ignored += listed.ignored
            refused += listed.refused.items()
        elif not path.exists():
            raise UsageError(f"{path} does not exist.")
        elif len(paths) == 1 or not (is_clutter(path.name) or path.resolve() in skip):
            is_name_shared = sum(other.name == path.name for other in paths) > 1
            named.append((drop_name(path, settings, base, is_name_shared), path))
    return named, ignored, refused


def _read(
    path: Path, settings: bytes, drop: Drop, conventions: str | None
) -> tuple[ReadOutcome, Readings]:
    blocks: list[Readings] = []
    try:
        with path.open("rb") as file:
            read = kind_of(drop.path).read
            outcome = read(file, drop, mapper_of(settings), conventions, blocks.append, None)
    except OSError as error:
        return ReadOutcome(refusal=error.strerror), NO_READINGS
    return outcome, NO_READINGS if outcome.refusal else join_readings(blocks)


def _read_in_process(task: Task) -> tuple[ReadOutcome, Readings] | WorkerDied:
    try:
        return _read(*task.arguments)
    except WorkerDied as death:
        return death
    except MemoryError:
        return WorkerDied("memory")
    except PanicException as panic:
        return WorkerDied("panic", str(panic)[:200])


def _as_drop(number: int, name: str, path: Path, limits: Limits) -> tuple[Drop, bytes]:
    """Returns a finished file as a drop that arrives now, with its first bytes."""
    check_size(path.stat().st_size, limits)
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
        file.seek(0)
        sha256, size = hashlib.file_digest(file, "sha256").hexdigest(), file.tell()
    return Drop(number, name, sha256, size, time.time_ns() // 1_000_000), head


def _forecast_end_ms(drops: Sequence[Drop], outcomes: Mapping[int, ReadOutcome]) -> int | None:
    """Returns the last reading's time, if all the readings lie in the future."""
    spans = {drop: outcomes[drop.id].span_ms for drop in drops if outcomes[drop.id].feeds}
    if all(is_ahead(first, drop.received_ms) for drop, (first, _) in spans.items()):
        return max((last for _, last in spans.values()), default=None)
    return None


def read_files(paths: Sequence[Path], settings: Settings, base: Path) -> LooseFiles:
    """Reads files and folders into the logs of their sites.

    Where files overlap, the one named later wins. Within a folder, the one modified later wins.
    """
    mapper = Mapper(settings)
    named, ignored, refused = _named_files(paths, settings, base)
    drops: list[Drop] = []
    files, heads = [], []  # A drop's id is its index in these lists.
    for name, path in named:
        try:
            drop, head = _as_drop(len(drops), name, path, settings.limits)
            drops.append(drop)
            files.append(path.absolute())
            heads.append(head)
        except (UnreadableError, OSError) as error:
            refused.append((name, str(getattr(error, "strerror", error))))
    readings_by_drop: dict[int, Readings] = {}
    pickled = pickle.dumps(settings)

    def read(queue: ReadQueue) -> Iterator[ReadOutcome]:
        tasks = [drop_task(d, heads[d.id], files[d.id], pickled, d, queue[d]) for d in queue]
        is_plain = all(text_codec(heads[d.id]) and not kind_of(d.path).needs_worker for d in queue)
        if is_plain and sum(drop.size_bytes for drop in queue) <= _IN_PROCESS_BYTES:
            results = dict(enumerate(map(_read_in_process, tasks)))
        else:
            results = dict(read_apart(_read, tasks, thread_count(settings)))
        for index, drop in enumerate(queue):
            if isinstance(result := results[index], WorkerDied):
                yield ReadOutcome(refusal=refusal_for(result, drop.path))
            else:
                outcome, readings_by_drop[drop.id] = result
                yield outcome

    def readings(link: Link) -> Readings:
        return readings_by_drop[link.drop.id][link.feed.first :][: link.feed.count]

    outcomes, _ = read_outcomes(drops, {}, mapper, read)
    warnings = []
    if end_ms := _forecast_end_ms(drops, outcomes):
        drops = [replace(drop, received_ms=end_ms) for drop in drops]
        outcomes, _ = read_outcomes(drops, {}, mapper, read)
        warnings.append("every reading is dated in the future, so they are taken for a forecast")
    refused += [(drop.path, cause) for drop in drops if (cause := outcomes[drop.id].refusal)]
    warnings += [f"{d.path}: {w}" for d in drops for w in outcomes[d.id].row_warnings]
    repeated = duplicate_drops(drops, outcomes)
    distinct = [drop for drop in drops if drop.id not in repeated]
    logs = site_logs(distinct, outcomes, settings)
    warnings += version_warnings(distinct, outcomes, outcomes.keys())
    warnings += unused_settings(settings, [*ignored, *(name for name, _ in named)], logs)
    warnings += split_sites(logs)
    warnings += [f"{same.warning}. Leave out what is a copy" for same in same_readings(logs)]
    cache = SiteCache(readings, thread_count(settings))
    price_files = load_price_files(settings, base)
    warnings += [warning for table in price_files.values() for warning in table.warnings]
    fed = [log for log in logs if log.is_fed]
    return LooseFiles(settings, fed, cache, refused, warnings, price_files)
