"""Files that are in no lake, read as a run reads its drops, and kept in memory."""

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
from pipeline.ingest.drop_folder import by_arrival, own_files, walk
from pipeline.ingest.drop_kinds import kind_of
from pipeline.ingest.drop_reader import NO_READINGS, joined
from pipeline.ingest.future_readings import is_ahead
from pipeline.ingest.isolation import (
    Task,
    mapper_of,
    read_apart,
    refusal_for,
    weight_mb,
)
from pipeline.ingest.last_line import HEAD_BYTES, text_codec
from pipeline.ingest.model_versions import version_warnings
from pipeline.ingest.path_names import drop_name, matches
from pipeline.ingest.read_queue import read_outcomes
from pipeline.ingest.streams import Link, duplicates
from pipeline.ingest.workers import WorkerDied
from pipeline.physics.machines.machine import Machine
from pipeline.ranking.answer import Answer, assess
from pipeline.ranking.options.lineup import Lineups
from pipeline.ranking.site_cache import SiteCache
from pipeline.ranking.site_data import SiteData, UnrankedSite, check_site
from pipeline.ranking.site_logs import SiteLog, idle_settings, site_logs
from pipeline.readers.logs.channels import Readings
from pipeline.readers.prices.price_files import PriceTable, load_price_files
from pipeline.readers.tables.containers import MB, check_size, is_clutter
from pipeline.storage.lake.archive import Drop
from pipeline.storage.lake.outcomes import ReadOutcome
from schemas.errors import UnreadableError, UsageError
from schemas.log_settings import Limits
from schemas.settings import Settings

_READ_HERE_BYTES = 16 * MB
"""Plain text up to this size is read sooner than a worker process starts."""


@dataclass(frozen=True)
class LooseFiles:
    settings: Settings
    logs: list[SiteLog]
    """Of the sites that the files feed."""
    cache: SiteCache
    refused: list[tuple[str, str]]
    """Path and cause."""
    warnings: list[str]
    price_files: Mapping[str, PriceTable]

    def _tariff(self, log: SiteLog) -> Tariff | None:
        return tariff_of(self.settings, log.site_id, self.price_files)

    def surveys(self) -> list[SiteData | UnrankedSite]:
        return [
            check_site(log, self.settings.for_site(log.site_id), self.cache, self._tariff(log))
            for log in self.logs
        ]

    def answers(self, machines: Sequence[Machine]) -> list[Answer | UnrankedSite]:
        lineups = Lineups(machines)
        return [
            assess(log, self.settings, lineups, self.cache, self._tariff(log)) for log in self.logs
        ]

    def remarks(
        self, results: Sequence[Answer | SiteData | UnrankedSite]
    ) -> tuple[list[tuple[str, str]], list[str]]:
        """The sites that are not ranked, with the cause; and the warnings about files and sites."""
        failed = [(each.site_id, each.reason) for each in results if isinstance(each, UnrankedSite)]
        warnings = list(self.warnings)
        for each in results:
            if not isinstance(each, UnrankedSite):
                found = each.data if isinstance(each, Answer) else each
                batches = found.findings.batches
                acted = sorted({b.reason for b in batches if b.action in ("excluded", "averaged")})
                doubts = found.warnings + [f"findings: {', '.join(acted)}"] * bool(acted)
                warnings += [f"{each.site_id}: {'; '.join(doubts)}"] * bool(doubts)
        return failed, warnings


def _named(
    paths: Sequence[Path], settings: Settings, base: Path
) -> Iterator[tuple[str, Path, bool]]:
    """Each file's name, path and whether it is ignored.

    A folder stands for a drop folder; a file goes by its name, unless a glob wants more.
    """
    skip = own_files(settings, base)
    for path in paths:
        if path.is_dir():
            for name, inner in by_arrival(walk(path, skip)):
                yield name, inner, matches(name, settings.ignore)
        elif not path.exists():
            raise UsageError(f"{path} does not exist.")
        elif len(paths) == 1 or not (is_clutter(path.name) or path.resolve() in skip):
            twins = sum(other.name == path.name for other in paths) > 1
            yield drop_name(path, settings, base, twins), path, False


def _read(
    path: Path, settings: bytes, drop: Drop, conventions: str | None
) -> tuple[ReadOutcome, Readings]:
    held: list[Readings] = []
    try:
        with path.open("rb") as file:
            read = kind_of(drop.path).read
            outcome = read(file, drop, mapper_of(settings), conventions, held.append, None)
    except OSError as error:
        return ReadOutcome(refusal=error.strerror), NO_READINGS
    return outcome, NO_READINGS if outcome.refusal else joined(held)


def _read_here(task: Task) -> tuple[ReadOutcome, Readings] | WorkerDied:
    try:
        return _read(*task.arguments)
    except WorkerDied as death:
        return death
    except MemoryError:
        return WorkerDied("memory")
    except PanicException as panic:
        return WorkerDied("panic", str(panic)[:200])


def _as_drop(number: int, name: str, path: Path, limits: Limits) -> tuple[Drop, bytes]:
    """The file as if it arrived now and were at rest, and its first bytes."""
    check_size(path.stat().st_size, limits)
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
        file.seek(0)
        sha256, size = hashlib.file_digest(file, "sha256").hexdigest(), file.tell()
    return Drop(number, name, sha256, size, time.time_ns() // 1_000_000), head


def _forecast_end_ms(drops: Sequence[Drop], outcomes: Mapping[int, ReadOutcome]) -> int | None:
    """The last reading's time, if all the readings lie in the future."""
    spans = {drop: outcomes[drop.id].span_ms for drop in drops if outcomes[drop.id].feeds}
    if all(is_ahead(first, drop.received_ms) for drop, (first, _) in spans.items()):
        return max((last for _, last in spans.values()), default=None)
    return None


def read_files(paths: Sequence[Path], settings: Settings, base: Path) -> LooseFiles:
    """Where files overlap, the one named later wins; within a folder, the one modified later."""
    mapper, named, refused = Mapper(settings), list(_named(paths, settings, base)), []
    origins: dict[Drop, tuple[Path, bytes]] = {}
    for name, path, is_ignored in named:
        try:
            if not is_ignored:
                drop, head = _as_drop(len(origins), name, path, settings.limits)
                origins[drop] = path.absolute(), head
        except (UnreadableError, OSError) as error:
            refused.append((name, str(getattr(error, "strerror", error))))
    held: dict[int, Readings] = {}

    pickled = pickle.dumps(settings)

    def read(drops: Sequence[Drop], all_conventions: Sequence[str | None]) -> Iterator[ReadOutcome]:
        tasks = [
            Task(
                (origins[d][0], pickled, d, conventions),
                weight_mb(origins[d][1], d.size_bytes),
                kind_of(d.path),
            )
            for d, conventions in zip(drops, all_conventions, strict=True)
        ]
        is_plain = all(
            text_codec(origins[d][1]) and not kind_of(d.path).needs_worker for d in drops
        )
        if is_plain and sum(drop.size_bytes for drop in drops) <= _READ_HERE_BYTES:
            results = dict(enumerate(map(_read_here, tasks)))
        else:
            results = dict(read_apart(_read, tasks, thread_count(settings)))
        for index, drop in enumerate(drops):
            if isinstance(result := results[index], WorkerDied):
                yield ReadOutcome(refusal=refusal_for(result, drop.path))
            else:
                outcome, held[drop.id] = result
                yield outcome

    def readings(link: Link) -> Readings:
        return held[link.drop.id][link.feed.first :][: link.feed.count]

    drops = list(origins)
    outcomes, _ = read_outcomes(drops, {}, mapper, read)
    warnings = []
    if end_ms := _forecast_end_ms(drops, outcomes):
        origins = {replace(drop, received_ms=end_ms): origins[drop] for drop in drops}
        drops = list(origins)
        outcomes, _ = read_outcomes(drops, {}, mapper, read)
        warnings.append("every reading is dated in the future, so they are taken for a forecast")
    refused += [(drop.path, cause) for drop in drops if (cause := outcomes[drop.id].refusal)]
    warnings += [f"{d.path}: {w}" for d in drops for w in outcomes[d.id].row_warnings]
    repeated = duplicates(drops, outcomes)
    distinct = [drop for drop in drops if drop.id not in repeated]
    logs = site_logs(distinct, outcomes, settings)
    warnings += version_warnings(distinct, outcomes, outcomes.keys())
    warnings += idle_settings(settings, [name for name, _, _ in named], logs)
    cache = SiteCache(readings, thread_count(settings))
    price_files = load_price_files(settings, base)
    warnings += [warning for table in price_files.values() for warning in table.warnings]
    return LooseFiles(
        settings, [log for log in logs if log.is_fed], cache, refused, warnings, price_files
    )
