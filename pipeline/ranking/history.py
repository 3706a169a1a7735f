"""A site's checked series, with its settled years apart from its recent ones.

A log of over a year and a half is checked in two windows that overlap around a seam. The
earlier one's result does not change as new readings come, so it can be remembered. If the two see
the time around the seam differently, the log is checked in one piece instead.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from pipeline.economics.tariff import Tariff
from pipeline.ingest import future_readings
from pipeline.ingest.streams import Links, Stream, StreamsInTurn, links_key
from pipeline.quality.findings import Findings
from pipeline.quality.outline import Outline
from pipeline.quality.series import CheckedSeries, Series, align
from pipeline.quality.splicing import findings_as_arrays, findings_from, spliced
from pipeline.ranking.options.conditions import outline_of
from pipeline.ranking.options.parts import Arrays, Part, first_open_month
from pipeline.ranking.site_cache import SiteCache
from pipeline.ranking.site_logs import SiteLog
from pipeline.storage.lake.derived_files import digest
from schemas.constants import MS_PER_DAY, Signal
from schemas.errors import SiteError
from schemas.settings import Period, Settings

_OVERLAP_MS, _COMPARED_MS = 42 * MS_PER_DAY, 7 * MS_PER_DAY
"""On either side of the seam. The checks look three weeks ahead and back."""
_SEAM_MONTHS = np.timedelta64(2, "M")
"""After a New Year: the least that keeps the later window out of the year before."""
_LEAST_RECENT_DAYS, _LEAST_SETTLED_DAYS = 181, 365


@dataclass(frozen=True)
class History:
    parts: list[Part]
    """Of the ranked period. None is empty, and there are none if it has no valid step."""
    outline: Outline | None
    otherwise: list[Outline | None]
    """For each kind of doubt, had it been judged the other way; None if nothing were left."""
    last_step_ms: int | None
    """Of the whole series, whatever the period."""


@dataclass(frozen=True)
class _Site:
    log: SiteLog
    settings: Settings
    tariff: Tariff | None
    workings: SiteCache

    def checked(
        self, findings: Findings, since_ms: int | None = None, until_ms: int | None = None
    ) -> CheckedSeries:
        """The readings of a window, or all of them, checked and aligned."""

        def stream_of(signal: Signal) -> Stream:
            stream = self.workings.stream(signal, self.log.links[signal], since_ms)
            if until_ms is not None:
                stream = stream.rows(slice(np.searchsorted(stream.time_ms, until_ms)))
            stream, times = future_readings.split_future(stream)
            ends = times + self.settings.step_minutes * 60_000
            findings.add(signal, "future_date", "excluded", future_readings.DETAIL, times, ends)
            return stream

        streams = StreamsInTurn(self.log.links, stream_of)
        fed = self.log.links if until_ms is None else self.links_until(until_ms)
        return align(self.log.site_id, streams, fed, self.settings, findings)

    def links_until(self, time_ms: int) -> Links:
        """Each signal's links, less the last ones that begin later and so change nothing before."""
        found = {}
        for signal, links in self.log.links.items():
            early = [n for n, link in enumerate(links) if self.log.spans[link.drop.id][0] < time_ms]
            found[signal] = links[: max(early, default=-1) + 1]
        return found

    def outline(self, series: Series) -> Outline | None:
        return outline_of(series, self.tariff) if len(series) else None


def history(
    log: SiteLog, settings: Settings, tariff: Tariff | None, workings: SiteCache, findings: Findings
) -> History:
    """What the checks find is added to `findings`. Raises SiteError if there can be no series."""
    site, seam_ms = _Site(log, settings, tariff, workings), _seam_ms(log, settings.period)
    if seam_ms is not None and (found := _in_two(site, seam_ms, findings)):
        return found
    return _after(site, site.checked(findings), [], {})


def _seam_ms(log: SiteLog, period: Period) -> int | None:
    """The latest 1 March with half a year, and any ranked period, after it, and a year before."""
    firsts, lasts = [], []
    for links in log.links.values():
        spans = [(log.spans[link.drop.id], link.drop.received_ms) for link in links]
        firsts.append(min(first for (first, _), _ in spans))
        lasts.append(
            max((last for (_, last), at in spans if last < at + 2 * MS_PER_DAY), default=0)
        )
    if not lasts or (period.end and not period.start):
        return None
    days = max(_LEAST_RECENT_DAYS, 31 * (period.last_months or 0))
    latest = np.datetime64(min(lasts) // MS_PER_DAY - days, "D")
    month = min(latest, np.datetime64(period.start or latest)).astype("datetime64[M]")
    seam = (month - _SEAM_MONTHS).astype("datetime64[Y]") + _SEAM_MONTHS
    seam_ms = int(seam.astype("datetime64[ms]").astype(np.int64))
    return seam_ms if seam_ms - max(firsts) >= _LEAST_SETTLED_DAYS * MS_PER_DAY else None


def _in_two(site: _Site, seam_ms: int, findings: Findings) -> History | None:
    """None if the two windows do not agree."""
    until_ms, later, period = seam_ms + _OVERLAP_MS, Findings(), site.settings.period

    @cache
    def earlier() -> tuple[CheckedSeries, Findings]:
        own = Findings()
        return site.checked(own, None, until_ms), own

    def settled() -> Series:
        return earlier()[0].series.parted(seam_ms)[0]

    def accept() -> Arrays:
        site.workings.accept(settled())
        return {}

    def settle() -> Arrays:
        try:
            (series, otherwise), own = earlier()
        except SiteError:
            return {}
        stored = findings_as_arrays(own) | {"seam": _seam(series, seam_ms)}
        steps_key = digest(*vars(settled()).values())
        stored |= {"key": np.array(steps_key), "doubts": np.array(json.dumps([*otherwise]))}
        for reason, other in {"": series, **otherwise}.items():
            if outline := site.outline(other.parted(seam_ms)[0]):
                stored |= {f"{reason}/{n}": v for n, v in vars(outline.condensed()).items()}
        return stored

    try:
        series, otherwise = site.checked(later, seam_ms - _OVERLAP_MS)
    except SiteError:
        return None
    links = [(signal, links_key(own)) for signal, own in site.links_until(until_ms).items()]
    key = digest(links, seam_ms, site.settings.model_dump_json(), site.tariff and site.tariff.key)
    stored, seam = site.workings.recall("checks", key, settle), _seam(series, seam_ms)
    recent = series.parted(seam_ms)[1]
    ranked = recent.within(period)
    if (
        "/days" not in stored
        or not len(ranked)
        or (period.last_months and not period.start and len(ranked) == len(recent))
        or not seam.size
        or seam.shape != stored["seam"].shape
        or not np.allclose(seam, stored["seam"], rtol=1e-6)
        or (both := spliced(findings_from(stored), later, seam_ms)) is None
    ):
        return None
    site.workings.recall("series", key, accept)
    findings.batches += both.batches
    findings.warnings += both.warnings
    others = {reason: other.parted(seam_ms)[1] for reason, other in otherwise.items()}
    if period.start or period.last_months:
        return _after(site, CheckedSeries(recent, others), [], {})
    outlines = {r: _stored_outline(stored, r) for r in ["", *json.loads(stored["doubts"].item())]}
    part = Part(settled, site.workings, "settled", stored["key"].item())
    return _after(site, CheckedSeries(recent, others), [part], outlines)


def _after(
    site: _Site, aligned: CheckedSeries, parts: list[Part], before: Mapping[str, Outline | None]
) -> History:
    """The history of a series that follows some `parts`.

    `before` has their outline under "", and those that their doubts would give, by reason.
    """
    month_keys = site.workings.accept(aligned.series)
    last = int(aligned.series.time_utc[-1]) if len(aligned.series) else None
    series = aligned.series.within(site.settings.period)
    if not len(series):
        return History([], None, [], last)
    month = first_open_month(np.datetime64(int(series.time_local[-1]) // MS_PER_DAY, "D"))
    closed, rest = series.parted(int(month.astype("datetime64[ms]").astype(np.int64)))
    own = [Part(lambda: rest, site.workings)]
    if len(closed):
        earlier = [key for each, key in month_keys.items() if each < month]
        key = digest(earlier, closed.time_utc[[0, -1]], len(closed))
        own.insert(0, Part(lambda: closed, site.workings, "closed", key))
    after = {r: site.outline(s.within(site.settings.period)) for r, s in aligned.otherwise.items()}
    after[""] = site.outline(series)

    def outline(reason: str) -> Outline | None:
        both = [before.get(reason, before.get("")), after.get(reason, after[""])]
        return Outline.joined(found) if (found := list(filter(None, both))) else None

    doubts = sorted({*before, *after} - {""})
    return History(parts + own, outline(""), [*map(outline, doubts)], last)


def _seam(series: Series, seam_ms: int) -> np.ndarray:
    """Its steps around the seam, as [column, step]; none unless both sides have some."""
    near = series.parted(seam_ms - _COMPARED_MS)[1].parted(seam_ms + _COMPARED_MS)[0]
    if not all(map(len, near.parted(seam_ms))):
        return np.zeros((4, 0))
    return np.array([near.time_utc - seam_ms, near.valid_hours, near.flow_l_s, near.head_drop_m])


def _stored_outline(stored: Mapping[str, Any], reason: str) -> Outline | None:
    own = {n.partition("/")[2]: v for n, v in stored.items() if n.startswith(f"{reason}/")}
    return Outline(**own) if own else None
