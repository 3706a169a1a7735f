"""Reads one log into feeds, for the nightly run and for `evaluate`."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import IO

import numpy as np
import polars as pl

from pipeline.ingest.channel_mapping import Claim, Mapper, unplaced_sites
from pipeline.ingest.day_hashes import day_hashes
from pipeline.ingest.flow_excerpts import flow_excerpts
from pipeline.ingest.future_readings import FutureMarker
from pipeline.ingest.last_line import without_cut_line
from pipeline.ingest.path_names import folder_of, site_name
from pipeline.ingest.registers import flow_rulings, only_rises, span_of_readings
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

_MOST_CHANNELS_STORED = 500
NO_READINGS: Readings = np.zeros(0, READING)
ReadingsSink = Callable[[Readings], object]
"""Receives a drop's readings, one block after another."""


def read_key(mapper: Mapper, path: str) -> str:
    """Returns a hash of the settings, other than the mapping, that decide how a log is read."""
    source = mapper.source_of(path)
    chosen = {name: value for name, value in vars(source).items() if name != "files"}
    return digest(chosen, source.timezone or mapper.settings.timezone, vars(mapper.settings.limits))


def join_readings(blocks: Sequence[Readings]) -> Readings:
    """Concatenates blocks of readings into one array."""
    return np.concatenate([NO_READINGS, *blocks])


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
    future = FutureMarker(drop.clock_ms)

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
    outcome.first_ahead_ms = None if outcome.refusal else future.first_ms
    outcome.row_warnings += warnings + ([] if outcome.refusal else future.warnings())
    return outcome


def read_drop(
    data: bytes | Content,
    path: str,
    mapper: Mapper,
    conventions: str | None = None,
    keep: ReadingsSink | None = None,
) -> tuple[ReadOutcome, Readings]:
    """Returns a log's outcome, and the readings of all its feeds in one array.

    Bad data never raises: it gives an outcome with a refusal. If `keep` is given, the readings go
    there as they are read instead, and they count only if the log is not refused.
    """
    outcome = ReadOutcome(conventions=conventions)
    blocks: list[Readings] = []
    try:
        _read(Content.of(data), path, mapper, outcome, keep or blocks.append)
        return outcome, join_readings(blocks)
    except UnreadableError as error:
        outcome.refusal = str(error)
    except (OSError, MemoryError, DiskFault):
        raise
    except (Exception, pl.exceptions.PanicException) as error:  # must not stop the run
        outcome.refusal = (
            f"it could not be read ({type(error).__name__}: {error}). Export it again as CSV"
        )
    outcome.feeds = []
    return outcome, NO_READINGS


def _read(
    data: Content, path: str, mapper: Mapper, outcome: ReadOutcome, keep: ReadingsSink
) -> None:
    source = mapper.source_of(path)
    log = Log(data, source, mapper.settings.limits, mapper.settings.timezone)
    headers = [heading.text for heading in log.sections[0].table.headings]
    outcome.family = digest(folder_of(path), source.files, headers)
    order, family_codes = json.loads(outcome.conventions or "[null, {}]")
    outcome.quality_codes, outcome.leans_on_family = log.quality_codes()
    log.company = _all_codes([outcome.quality_codes, family_codes])
    try:
        outcome.proved_order = log.read_times()
    except OpenDateOrder:
        outcome.leans_on_family = True
        log.read_times(order)
    outcome.span_ms = log.span_ms
    set_members_apart(log)
    channels = log.channels
    is_wide = all(section.layout.tag is None for section in log.sections)
    claims = mapper.claims(path, channels, outcome.span_ms, is_wide, outcome.power_warnings)
    slices, days, excerpts = {}, {}, {}
    flows = {c.channel: UNITS[c.unit] for c in claims if c.signal == "flow" and not c.meter}
    unread_power: list[str] = []
    for channel, readings, first in _all_readings(log, claims, mapper, outcome, unread_power):
        slices[channel] = first, len(readings), digest(readings)
        days[channel] = day_hashes(readings) if channel in flows else ""
        excerpts[channel] = flow_excerpts(readings, flows[channel]) if channel in flows else ""
        keep(readings)
        del readings
    for site, signal, channel, unit, kind, meter in claims:
        if channel not in slices:
            continue
        is_generic = channel.site is None and log.sections[channel.table].layout.tag is None
        origin = site_name(path, channel.part, outcome.span_ms, True) if is_generic else ""
        timing = source.time_label, source.logging, log.on_fixed_clock(channel)
        feed = Feed(site, signal, channel, unit, *timing, tag_key(origin), *slices[channel], kind)
        feed = replace(feed, day_hashes=days[channel], excerpts=excerpts[channel], meter=meter)
        outcome.feeds.append(feed)
    outcome.channels = channels if len(channels) <= _MOST_CHANNELS_STORED else None
    outcome.rows_read, outcome.rows_refused = log.rows_read, log.rows_refused
    outcome.row_warnings = [*dict.fromkeys(log.warnings), *log.unread]
    outcome.row_warnings += unplaced_sites(channels, claims) + outcome.power_warnings + unread_power
    outcome.site_warnings = mapper.warnings(path, claims)


def set_members_apart(log: Log) -> None:
    """Makes separate valves of an archive's files that hold the same tags for the same days.

    This applies to files with different names in one folder, which then only says how they were
    packed.
    """
    by_folder = defaultdict(list)
    for section in log.sections:
        if folder := folder_of(section.table.part):
            by_folder[folder].append(section)
    for sections in by_folder.values():
        files = [section.table.part.rpartition("/")[2] for section in sections]
        names = [site_name("", file, log.span_ms, partial=True) for file in files]
        firsts = dict(zip(reversed(names), reversed(sections), strict=True))
        if any(share_tags(*two) and share_times(*two) for two in combinations(firsts.values(), 2)):
            for section, file in zip(sections, files, strict=True):
                section.channels = {c._replace(part=file): g for c, g in section.channels.items()}


def _all_readings(
    log: Log, claims: Sequence[Claim], mapper: Mapper, outcome: ReadOutcome, problems: list[str]
) -> Iterator[tuple[Channel, Readings, int]]:
    """Yields each claimed channel, its readings, and the number of readings before them.

    Power is read last and apart, so that a fault in its cells cannot cost the file its flow.
    """
    power = {claim.channel: UNITS[claim.unit] for claim in claims if claim.signal == "power"}
    water = [claim for claim in claims if claim.signal != "power"]
    first = 0
    for channel, readings in _usable_readings(log, water or claims, mapper, outcome):
        yield channel, readings, first
        first += len(readings)
        del readings
    counts = log.rows_read, log.rows_refused
    try:
        for channel, readings in log.read_in_turn(power if water else {}):
            yield channel, readings, first
            first += len(readings)
            del readings
    except UnreadableError as error:
        problems.append(f"its power is not read: {error}")
    log.rows_read, log.rows_refused = counts


def _usable_readings(
    log: Log, claims: Sequence[Claim], mapper: Mapper, outcome: ReadOutcome
) -> Iterator[tuple[Channel, Readings]]:
    """Yields each claimed channel and its readings.

    It may raise UnreadableError after the last channel. If every reading in a file is bad, the file
    is accepted and its whole period is marked invalid.
    """
    rates = defaultdict(list)
    for claim in claims:
        if claim.signal == "flow" and claim.kind == "rate":
            rates[claim.channel].append(claim.site)
    has_good, all_blank = False, True
    total_refusal = None
    for channel, readings in log.read_in_turn({c.channel: UNITS[c.unit] for c in claims}):
        has_good = has_good or bool((readings["status"] == GOOD).any())
        all_blank = all_blank and bool((readings["status"] == BLANK).all())
        for site in rates.get(channel, ()):
            total_refusal = total_refusal or _total_refusal(
                site, channel, readings, mapper, outcome
            )
        yield channel, readings
        del readings
    if not has_good:
        if log.unread:
            raise UnreadableError(log.unread[0])
        place, tag = log.sections[0].table.place(), claims[0].channel.tag
        if all_blank:
            raise UnreadableError(f"{place}: no reading follows for '{tag}'. Export it again")
        if log.source.good_quality:
            log.warnings.append(f"{place}: no reading of '{tag}' has a code in good_quality")
    if total_refusal:
        raise UnreadableError(total_refusal)


def _total_refusal(
    site: str, channel: Channel, readings: Readings, mapper: Mapper, outcome: ReadOutcome
) -> str | None:
    """Returns a refusal if a rate only rises, or notes in `outcome` that a ruling keeps it."""
    good = readings["status"] == GOOD
    times, values = readings["time_ms"][good], readings["value"][good]
    if not only_rises(times, values):
        return None
    rulings, span = flow_rulings(mapper.settings, site), span_of_readings(times)
    if rulings.keeps(*span):
        outcome.kept_rises.append((site, *span))
        return None
    advice = rulings.cures_for_rise(channel.tag, *span)
    return f"'{channel.tag}', from {values[0]:.10g} to {values[-1]:.10g}, {advice}"


def log_has_same_feeds(outcome: ReadOutcome, path: str, mapper: Mapper) -> bool:
    """Returns whether the log would have the same feeds at this path and under this mapping."""
    if outcome.refusal or outcome.channels is None:
        return False
    for site, start, end in outcome.kept_rises:
        if not flow_rulings(mapper.settings, site).keeps(start, end):
            return False
    problems: list[str] = []
    try:
        claims = mapper.claims(path, outcome.channels, outcome.span_ms, power_problems=problems)
    except UnreadableError:
        return False
    fed = [Claim(f.site, f.signal, f.channel, f.unit, f.kind, f.meter) for f in outcome.feeds]
    return claims == fed and problems == outcome.power_warnings


def _all_codes(codes_by_file: Iterable[Mapping[str, list[str]]]) -> dict[str, list[str]]:
    codes_of: dict[str, set[str]] = defaultdict(set)
    for file_codes in codes_by_file:
        for column, codes in file_codes.items():
            codes_of[column].update(codes)
    return {column: sorted(codes_of[column]) for column in sorted(codes_of)}


def family_conventions(outcomes: Iterable[ReadOutcome]) -> dict[str | None, str | None]:
    """Returns what the files of each family settle together, as text for `read_drop`.

    That is the order of day and month, if they agree on one, and all their quality codes, if these
    differ from file to file.
    """
    families = defaultdict(list)
    for outcome in outcomes:
        families[outcome.family].append(outcome)
    conventions: dict[str | None, str | None] = {}
    for family, members in families.items():
        orders = {member.proved_order for member in members} - {None}
        order = orders.pop() if len(orders) == 1 else None
        codes_by_file = [member.quality_codes for member in members if member.quality_codes]
        codes = (
            _all_codes(codes_by_file)
            if any(member != codes_by_file[0] for member in codes_by_file)
            else {}
        )
        conventions[family] = json.dumps([order, codes]) if order or codes else None
    return conventions
