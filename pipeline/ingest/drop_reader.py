"""Reads one log into feeds, for the nightly run and for `evaluate`."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import combinations
from pathlib import Path
from typing import IO

import numpy as np
import polars as pl

from pipeline.ingest.channel_mapping import Claim, Mapper, toml_text, unplaced_sites
from pipeline.ingest.future_readings import FutureMarker
from pipeline.ingest.last_line import without_cut_line
from pipeline.ingest.path_names import folder_of, site_name
from pipeline.ingest.registers import cure_for_total, only_rises
from pipeline.ingest.workers import WorkerDied
from pipeline.readers.logs.channel_list import share_tags, share_times
from pipeline.readers.logs.channels import BLANK, GOOD, READING, Channel, Readings
from pipeline.readers.logs.dates import OpenDateOrder
from pipeline.readers.logs.log_file import Log
from pipeline.readers.tables.headings import tag_key
from pipeline.readers.tables.scratch import Content, DiskFault
from pipeline.storage.lake.archive import Drop
from pipeline.storage.lake.derived_files import digest
from pipeline.storage.lake.outcomes import Feed, ReadOutcome
from schemas.errors import UnreadableError
from schemas.units import UNITS

_CHANNELS_REMEMBERED = 500
_ANY_TIME = (0, 4_102_444_800_000)
NO_READINGS: Readings = np.zeros(0, READING)
ReadingsSink = Callable[[Readings], object]
"""Is handed a drop's readings, one stretch after another."""


def read_key(mapper: Mapper, path: str) -> str:
    """Of the settings that decide how a file is read, short of the mapping."""
    source = mapper.source_of(path)
    chosen = {name: value for name, value in vars(source).items() if name != "files"}
    return digest(chosen, source.timezone or mapper.settings.timezone, vars(mapper.settings.limits))


def joined(stretches: Sequence[Readings]) -> Readings:
    """In one array."""
    # As bytes: numpy copies records field by field, ten times more slowly.
    return np.concatenate([each.view(np.uint8) for each in (NO_READINGS, *stretches)]).view(READING)


def read_log(
    file: IO[bytes],
    drop: Drop,
    mapper: Mapper,
    conventions: str | None,
    keep: ReadingsSink,
    scratch_folder: Path | None = None,
) -> ReadOutcome:
    """Reads a log as `read_drop` does, without a cut last line and with future readings marked.

    Raises OSError only if a disk fails or is full.
    """
    future = FutureMarker(drop.received_ms)

    def mark_and_keep(readings: Readings) -> None:
        future.mark(readings)
        try:
            keep(readings)
        except OSError as error:
            raise DiskFault(error) from None

    try:
        whole = Content.of_file(file, drop.size_bytes, scratch_folder)
        data, warnings = without_cut_line(whole, drop.may_grow)
        outcome, _ = read_drop(data, drop.path, mapper, conventions, mark_and_keep)
    except DiskFault as fault:
        raise fault.error from None
    except OSError as error:  # Not a disk's fault: a library has rejected the bytes.
        raise WorkerDied("panic", f"{type(error).__name__}: {error}"[:200]) from None
    outcome.row_warnings += warnings + ([] if outcome.refusal else future.warnings())
    return outcome


def read_drop(
    data: bytes | Content,
    path: str,
    mapper: Mapper,
    conventions: str | None = None,
    keep: ReadingsSink | None = None,
) -> tuple[ReadOutcome, Readings]:
    """The outcome, and the readings of all its feeds in one array. It never raises for bad data.

    With `keep`, they go there as they are read instead, and count only if the drop is not refused.
    """
    outcome = ReadOutcome(conventions=conventions)
    held: list[Readings] = []
    try:
        _read(Content.of(data), path, mapper, outcome, keep or held.append)
        return outcome, joined(held)
    except UnreadableError as error:
        outcome.refusal = str(error)
    except (OSError, MemoryError, DiskFault):
        raise
    except (Exception, pl.exceptions.PanicException) as error:  # must not stop the night
        outcome.refusal = (
            f"it could not be read ({type(error).__name__}: {error}). Export it again as CSV"
        )
    outcome.feeds = []
    return outcome, NO_READINGS


def _read(
    data: Content, path: str, mapper: Mapper, outcome: ReadOutcome, keep: ReadingsSink
) -> None:
    source, settings = mapper.source_of(path), mapper.settings
    log = Log(data, source, settings.limits, settings.timezone)
    headers = [heading.text for heading in log.sections[0].table.headings]
    outcome.family = digest(folder_of(path, _ANY_TIME), source.files, headers)
    order, company = json.loads(outcome.conventions or "[null, {}]")
    outcome.quality_codes, outcome.leans_on_family = log.quality_codes()
    log.company = _all_codes([outcome.quality_codes, company])
    try:
        outcome.proved_order = log.read_times()
    except OpenDateOrder:
        outcome.leans_on_family = True
        log.read_times(order)
    outcome.span_ms = log.span_ms
    set_members_apart(log)
    channels = log.channels
    is_wide = all(section.layout.tag is None for section in log.sections)
    claims = mapper.claims(path, channels, outcome.span_ms, is_wide)
    places = {}
    for channel, found, first in _usable_readings(log, claims):
        places[channel] = first, len(found), digest(found)
        keep(found)
        del found
    for site, signal, channel, unit, kind in claims:
        anonymous = channel.site is None and log.sections[channel.table].layout.tag is None
        origin = site_name(path, channel.part, outcome.span_ms, True) if anonymous else ""
        outcome.feeds.append(
            Feed(
                site,
                signal,
                channel,
                unit,
                source.time_label,
                source.logging,
                log.on_fixed_clock(channel),
                tag_key(origin),
                *places[channel],
                kind,
            )
        )
    outcome.channels = channels if len(channels) <= _CHANNELS_REMEMBERED else None
    outcome.rows_read, outcome.rows_refused = log.rows_read, log.rows_refused
    outcome.row_warnings, outcome.site_warnings = (
        log.warnings + log.unread + unplaced_sites(channels, claims),
        mapper.warnings(path, claims),
    )


def set_members_apart(log: Log) -> None:
    """In an archive's folder, files that hold the same tags for the same days under different
    names are different valves: the folder is only how they were packed."""
    by_folder, span = defaultdict(list), log.span_ms
    for section in log.sections:
        if folder := folder_of(section.table.part, span):
            by_folder[folder].append(section)
    for sections in by_folder.values():
        files = [section.table.part.rpartition("/")[2] for section in sections]
        names = [site_name("", file, span, partial=True) for file in files]
        firsts = dict(zip(reversed(names), reversed(sections), strict=True))
        if any(share_tags(*two) and share_times(*two) for two in combinations(firsts.values(), 2)):
            for section, file in zip(sections, files, strict=True):
                section.channels = {c._replace(part=file): g for c, g in section.channels.items()}


def _usable_readings(log: Log, claims: Sequence[Claim]) -> Iterator[tuple[Channel, Readings, int]]:
    """Each claimed channel's readings, and how many came before. It may refuse after the last.

    A file of nothing but bad readings is not refused: it says that those days were bad.
    """
    rates = {c.channel for c in claims if (c.signal, c.kind) == ("flow", "rate")}
    first, has_good, all_blank, total = 0, False, True, None
    for channel, found in log.read_in_turn({c.channel: UNITS[c.unit] for c in claims}):
        has_good = has_good or bool((found["status"] == GOOD).any())
        all_blank = all_blank and bool((found["status"] == BLANK).all())
        total = total or (_as_total(channel, found) if channel in rates else None)
        yield channel, found, first
        first += len(found)
        del found
    if not has_good:
        if log.unread:
            raise UnreadableError(log.unread[0])
        place, tag = log.sections[0].table.place(), claims[0].channel.tag
        if all_blank:
            raise UnreadableError(f"{place}: no reading follows for '{tag}'. Export it again")
        if log.source.good_quality:
            log.warnings.append(f"{place}: no reading of '{tag}' has a code in good_quality")
    if total:
        raise UnreadableError(total)


def _as_total(channel: Channel, found: Readings) -> str | None:
    """Why a supposed rate is refused, if it is a running total."""
    good = found["status"] == GOOD
    values = found["value"][good]
    if not only_rises(found["time_ms"] if good.all() else found["time_ms"][good], values):
        return None
    cure = cure_for_total(toml_text(channel.tag))
    return f"'{channel.tag}', from {values[0]:.10g} to {values[-1]:.10g}, {cure}"


def log_has_same_feeds(outcome: ReadOutcome, path: str, mapper: Mapper) -> bool:
    """Whether a changed mapping leaves this file's feeds as they are."""
    if outcome.refusal or outcome.channels is None:
        return False
    try:
        claims = mapper.claims(path, outcome.channels, outcome.span_ms)
    except UnreadableError:
        return False
    return claims == [Claim(f.site, f.signal, f.channel, f.unit, f.kind) for f in outcome.feeds]


def _all_codes(held: Iterable[Mapping[str, list[str]]]) -> dict[str, list[str]]:
    codes_of: dict[str, set[str]] = defaultdict(set)
    for each in held:
        for column, codes in each.items():
            codes_of[column].update(codes)
    return {column: sorted(codes_of[column]) for column in sorted(codes_of)}


def family_conventions(outcomes: Iterable[ReadOutcome]) -> dict[str | None, str | None]:
    """What each family's files settle together, as text for `read_drop`: the order of their
    dates, if they agree on one, and all their quality codes, if these differ from file to file."""
    families = defaultdict(list)
    for outcome in outcomes:
        families[outcome.family].append(outcome)
    settled: dict[str | None, str | None] = {}
    for family, members in families.items():
        orders = {each.proved_order for each in members} - {None}
        order = orders.pop() if len(orders) == 1 else None
        held = [each.quality_codes for each in members if each.quality_codes]
        codes = _all_codes(held) if any(each != held[0] for each in held) else {}
        settled[family] = json.dumps([order, codes]) if order or codes else None
    return settled
