"""What a site's readings show, before any machine is tried."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, Literal

import numpy as np

from pipeline.config.settings_warnings import LONGEST_STEP_MINUTES
from pipeline.economics.tariff import Tariff
from pipeline.economics.undated_tariff import undated
from pipeline.ingest import future_readings
from pipeline.ingest.channel_mapping import site_header
from pipeline.ingest.model_drops import ModelValve
from pipeline.ingest.streams import Link, Stream, links_key
from pipeline.quality.findings import Findings
from pipeline.quality.reset_clocks import without_resets
from pipeline.quality.rulings import place_rulings
from pipeline.quality.series import CheckedSeries, Series, align
from pipeline.quality.trust import describe
from pipeline.ranking.assumed_signals import assumed_in_words, assumed_signals
from pipeline.ranking.options.conditions import Conditions
from pipeline.ranking.plant.metering import PlantLog
from pipeline.ranking.simulated_sites import duty_row, simulated_series
from pipeline.ranking.site_cache import SiteCache
from pipeline.ranking.site_logs import SiteLog
from pipeline.readers.logs.clock import to_local
from schemas.constants import MS_PER_MINUTE
from schemas.errors import MissingSignalError, SiteError
from schemas.settings import Settings
from schemas.signals import Signal

Reader = Callable[[Signal, Sequence[Link]], Stream]
_TRUST = ("low", "medium", "high")


@dataclass(frozen=True)
class SiteData:
    """A site's checked series, and how far it can be trusted."""

    site_id: str
    conditions: Conditions
    """The flow and head of the ranked period."""
    otherwise: list[Series]
    """For each kind of doubt, what would be left had it been judged the other way."""
    findings: Findings
    row: dict[str, Any]
    """Coverage, duty and trust: the data's part of the site's row in `sites`."""
    warnings: list[str]
    plant_log: PlantLog | None = None

    @property
    def series(self) -> Series:
        """Returns the valid steps of the ranked period."""
        return self.conditions.series

    def doubted(self, trust: str, warning: str) -> "SiteData":
        """Returns a copy with one more warning, and with no higher trust than this."""
        warnings, trust = [*self.warnings, warning], min(trust, self.row["trust"], key=_TRUST.index)
        earlier = (
            self.row["data_warnings"] if self.conditions.is_simulated else "; ".join(self.warnings)
        )
        row = self.row | {
            "trust": trust,
            "data_warnings": "; ".join(filter(None, [earlier, warning])),
        }
        return replace(self, row=row, warnings=warnings)

    def unranked(self, status: Literal["waiting", "failed"], reason: str) -> "UnrankedSite":
        """Returns the site as one that gives no answer, although its data would do."""
        last_ms, origin = self.row["last_reading_utc"], self.row.get("origin", "log")
        return UnrankedSite(self.site_id, status, reason, self.findings, last_ms, origin)


@dataclass(frozen=True)
class UnrankedSite:
    """A site that gives no answer."""

    site_id: str
    status: Literal["waiting", "failed"]
    reason: str
    findings: Findings
    last_reading_ms: int | None = None
    origin: Literal["log", "model"] = "log"


def check_site(
    log: SiteLog, settings: Settings, cache: SiteCache, tariff: Tariff | None = None
) -> SiteData | UnrankedSite:
    """Returns the site's checked series and how far it can be trusted, or why it has none.

    Its valve in a model stands in while its logs lack a signal, and is then compared with them.
    """
    if log.model is None:
        return _logged(log, settings, cache, tariff)
    simulated = _simulated(log.site_id, log.model, settings, cache, tariff)
    logged = _logged(log, settings, cache, tariff) if log.links else None
    if isinstance(simulated, UnrankedSite):
        warning = f"it cannot be compared with {log.model.name}: {simulated.reason}"
        return (
            logged.doubted("high", warning) if isinstance(logged, SiteData) else logged or simulated
        )
    if logged is None or (isinstance(logged, UnrankedSite) and logged.status == "waiting"):
        cache.save_series(simulated.series)
        warning = f"{log.model.name} stands in for its logs, as {logged and logged.reason}"
        return simulated.doubted("low", warning) if logged else simulated
    if isinstance(logged, UnrankedSite):
        return logged
    compared = {
        f"model_{name}": simulated.row[name] for name in ("mean_flow_l_s", "mean_head_drop_m")
    }
    compared["model_annual_available_kwh"] = simulated.conditions.annual_available_kwh
    return replace(logged, row=logged.row | compared | {"model_valve": log.model.name})


def _simulated(
    site_id: str, valve: ModelValve, settings: Settings, cache: SiteCache, tariff: Tariff | None
) -> SiteData | UnrankedSite:
    """Returns a simulated valve's data. The model's own warnings go only into its row."""
    try:
        series = simulated_series(valve, settings.step_minutes, settings.quality_of(site_id), cache)
    except SiteError as error:
        return UnrankedSite(site_id, "failed", str(error), Findings(), origin="model")
    doubts = ["its flow and head are simulated", *valve.model_warnings, *valve.warnings]
    row = duty_row(series) | {"origin": "model", "model_valve": valve.name, "trust": "low"}
    row["data_warnings"] = "; ".join(doubts)
    conditions = Conditions(series, undated(tariff), valve.pattern_hours)
    return SiteData(site_id, conditions, [], Findings(), row, valve.warnings)


def _checked_series(
    log: SiteLog, settings: Settings, read: Reader, findings: Findings
) -> CheckedSeries:
    """Checks and aligns the site's whole log, whatever the ranked period."""
    step_ms, zone = settings.step_minutes * MS_PER_MINUTE, settings.timezone_of(log.site_id)
    rulings = place_rulings(settings.site(log.site_id).periods, zone, list(log.links))

    def stream_of(signal: Signal) -> Stream:
        stream, times = future_readings.split_future(read(signal, log.links[signal]))
        ends = times + step_ms
        findings.add(signal, "future_date", "excluded", future_readings.DETAIL, times, ends)
        return without_resets(signal, stream, rulings, step_ms, findings)

    return align(log.site_id, stream_of, log.links, settings, findings)


def _plant_log(
    log: SiteLog, settings: Settings, read: Reader, whole: CheckedSeries, started: date
) -> PlantLog:
    """Splits the log at the plant's start, and checks the earlier readings again on their own."""
    start_ms = int(np.datetime64(started, "ms").astype(np.int64))

    def read_earlier(signal: Signal, links: Sequence[Link]) -> Stream:
        stream = read(signal, links)
        return stream.rows(to_local(stream.time_ms, settings.timezone_of(log.site_id)) < start_ms)

    try:
        earlier = _checked_series(log, settings, read_earlier, Findings()).series
    except SiteError:  # Some signal has no readings that early.
        earlier = whole.series.rows(slice(0))
    later = whole.series.rows(whole.series.time_local >= start_ms)
    has_meter = settings.site(log.site_id).power is not None
    return PlantLog(earlier.rows(earlier.time_local < start_ms), later, whole.power, has_meter)


def _remembering(read: Reader) -> Reader:
    """Returns a reader that reads each stream once."""
    streams: dict[tuple[Signal, str], Stream] = {}

    def read_once(signal: Signal, links: Sequence[Link]) -> Stream:
        if (key := (signal, links_key(links))) not in streams:
            streams[key] = read(signal, links)
        return streams[key]

    return read_once


def _has_signal_only_ahead(log: SiteLog) -> bool:
    return any(
        all(
            future_readings.is_ahead(log.spans[link.drop.id][0], link.drop.clock_ms)
            for link in links
        )
        for signal, links in log.links.items()
        if links and signal != "power"
    )


def _logged(
    log: SiteLog, settings: Settings, cache: SiteCache, tariff: Tariff | None
) -> SiteData | UnrankedSite:
    findings, plant = Findings(), settings.site(log.site_id).plant
    read = _remembering(cache.stream) if plant else cache.stream
    try:
        checked = _checked_series(log, settings, read, findings)
    except SiteError as error:
        waits, reason = isinstance(error, MissingSignalError), str(error)
        if waits and _has_signal_only_ahead(log):
            waits, reason = False, future_readings.ONLY_AHEAD
        return UnrankedSite(log.site_id, "waiting" if waits else "failed", reason, findings)
    cache.save_series(checked.series)
    if not len(checked.series):
        causes = sorted({group.reason for group in findings.groups if group.action == "excluded"})
        reason = (
            f"at no time does it have good readings of all its signals ({', '.join(causes)}). "
            "Check that its files cover the same days, and that inlet and outlet are not swapped"
        )
        return UnrankedSite(log.site_id, "failed", reason, findings)
    last, series = int(checked.series.time_utc[-1]), checked.series.within(settings.period)
    if not len(series):
        reason = "it has no valid reading within [period]. Widen the period"
        return UnrankedSite(log.site_id, "failed", reason, findings, last)
    row, warnings = describe(log.site_id, series, findings, log.links, log.warnings, settings)
    assumed = ", ".join(assumed_signals(settings, log.site_id))
    row |= {"last_reading_utc": last, "assumed": assumed or None}
    otherwise = [other.within(settings.period) for _, other in sorted(checked.otherwise.items())]
    data = SiteData(log.site_id, Conditions(series, tariff), otherwise, findings, row, warnings)
    if plant:
        data = replace(data, plant_log=_plant_log(log, settings, read, checked, plant.started))
    elif checked.power:
        header = f"{site_header(log.site_id)[:-1]}.plant]"
        data = data.doubted(
            "high", f"its power is not used without a plant. Describe it under {header}"
        )
    if assumed:
        data = data.doubted("medium", f"{assumed_in_words(assumed)}, not measured")
    if tariff and tariff.bands and not tariff.timezone and _has_utc(log):
        data = data.doubted(
            "low", "its times are in UTC or carry a zone, so price_bands go by UTC; set timezone"
        )
    if settings.step_minutes > LONGEST_STEP_MINUTES:
        return data.doubted("low", "steps of over an hour hide how much flow and head vary")
    return data


def _has_utc(log: SiteLog) -> bool:
    feeds = (link.feed for links in log.links.values() for link in links)
    return any(not feed.on_fixed_clock and feed.signal != "power" for feed in feeds)
