"""A site's series: every signal averaged by time on one grid, joined and validated."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
import polars as pl
import pyarrow as pa

from pipeline.ingest.channel_mapping import site_header
from pipeline.ingest.matching_sites import is_complete
from pipeline.ingest.streams import Link, Stream
from pipeline.quality.checks import Tracks, run_checks
from pipeline.quality.findings import Findings
from pipeline.quality.rulings import PlacedRuling, order_lines, place
from pipeline.quality.tracks import Mask, Track, Values, site_tracks
from pipeline.readers.logs.clock import Millis, to_local
from schemas.arrow_tables import from_columns
from schemas.constants import MS_PER_HOUR
from schemas.errors import MissingSignalError, SiteError
from schemas.frame_schemas import series_failures
from schemas.log_settings import dimension_of
from schemas.quality_settings import Quality
from schemas.settings import Period, Settings, Site
from schemas.signals import SIGNALS, Signal
from schemas.tables import SERIES
from schemas.units import ABOVE_DATUM, UNITS, Unit, parse_unit


@dataclass(frozen=True)
class Series:
    """Valid steps by rising time, as the columns of the `series` table."""

    time_utc: Millis
    time_local: Millis
    valid_hours: Values
    flow_l_s: Values
    upstream_head_m: Values
    downstream_head_m: Values
    head_drop_m: Values

    def __len__(self) -> int:
        return len(self.time_utc)

    def rows(self, index: slice | Mask) -> Self:
        return type(self)(*(column[index] for column in vars(self).values()))

    def frame(self, site: str) -> pa.Table:
        site_id = pa.repeat(site, len(self))
        return from_columns(SERIES, {"site_id": site_id, **vars(self)})

    @classmethod
    def from_frame(cls, frame: pl.DataFrame) -> Self:
        return cls(*(frame[f.name].to_physical().to_numpy() for f in fields(cls)))

    def split(self, unit: str) -> tuple[np.ndarray, Millis]:
        """Its local days ("D") or months ("M"), and the bounds of their steps."""
        times, kind = np.maximum.accumulate(self.time_local), f"datetime64[{unit}]"
        if not len(times):
            return np.zeros(0, kind), np.zeros(1, np.int64)
        first, last = times[[0, -1]].astype("datetime64[ms]").astype(kind)
        periods = np.arange(first, last + 2)
        bounds = np.searchsorted(times, periods.astype("datetime64[ms]").astype(np.int64))
        have_steps = np.flatnonzero(bounds[1:] > bounds[:-1])
        return periods[have_steps], np.append(bounds[have_steps], len(self))

    def by_month(self) -> dict[np.datetime64, Self]:
        """Its steps in each local month."""
        months, bounds = self.split("M")
        spans = pairwise(bounds.tolist())
        return {month: self.rows(slice(*span)) for month, span in zip(months, spans, strict=True)}

    def within(self, period: Period) -> Self:
        if not len(self) or not (period.start or period.end or period.last_months):
            return self
        days = self.time_local.astype("datetime64[ms]").astype("datetime64[D]")
        kept = np.ones(len(self), bool)
        if period.start:
            kept &= days >= np.datetime64(period.start)
        if period.end:
            kept &= days <= np.datetime64(period.end)
        if period.last_months and kept.any():
            after = pl.Series(days[kept][-1:] + 1).dt.offset_by(f"-{period.last_months}mo")
            kept &= days >= np.datetime64(after[0])
        return self.rows(kept)


def calendar_month(dates: np.ndarray) -> np.ndarray:
    """Returns the month of the year of NumPy dates or months, with 0 for January."""
    return dates.astype("datetime64[M]").astype(np.int64) % 12


class CheckedSeries(NamedTuple):
    series: Series
    otherwise: dict[str, Series]
    """For each kind of doubt, by its findings' reason: the series had it gone the other way."""


def _on_grid(track: Track, step_ms: int) -> tuple[Millis, Values, Values]:
    """The steps that a signal touches, its mean in each, and the hours that it covers."""
    start, end, value = track.good()
    first = start // step_ms
    if not len(start) or ((start == first * step_ms) & (end - start == step_ms)).all():
        return first, value, np.full(len(start), step_ms / MS_PER_HOUR)
    counts = np.maximum((end - 1) // step_ms - first + 1, 1)
    source = np.repeat(np.arange(len(start)), counts)
    steps = first[source] + np.arange(len(source)) - (np.cumsum(counts) - counts)[source]
    spans = np.minimum(end[source], (steps + 1) * step_ms) - np.maximum(
        start[source], steps * step_ms
    )
    firsts = np.flatnonzero(np.diff(steps, prepend=-1))
    covered = np.add.reduceat(spans, firsts)
    shares = spans / np.repeat(np.maximum(covered, 1), np.diff(np.append(firsts, len(steps))))
    return steps[firsts], np.add.reduceat(value[source] * shares, firsts), covered / MS_PER_HOUR


def _constants(site: Site) -> dict[Signal, float]:
    found = {}
    for signal in SIGNALS:
        sensor = site.sensor(signal)
        if sensor.value is not None and (unit := parse_unit(sensor.unit or "")):
            found[signal] = sensor.value * unit.factor + (signal != "head_drop") * unit.offset
    return found


def _require_signals(site_id: str, site: Site, present: set[Signal]) -> None:
    if is_complete(present):
        return
    needed: list[Signal] = (
        ["flow", "head_drop"] if site.head_drop else ["flow", "upstream", "downstream"]
    )
    missing = [
        s + (f" (tag '{t}')" if (t := site.sensor(s).tag) else "")
        for s in needed
        if s not in present
    ]
    raise MissingSignalError(
        f"no file gives its {' or '.join(missing)}. Drop a file with it, or say under "
        f"{site_header(site_id)} which tag it is; where there is no sensor, give a constant, "
        "such as "
        'head_drop = { value = 20, unit = "m" }'
    )


def _require_one_datum(site_id: str, site: Site, links: Mapping[Signal, Sequence[Link]]) -> None:
    def above_datum(signal: Signal) -> set[bool]:
        names = [link.feed.unit for link in links.get(signal, ())] or [
            site.sensor(signal).unit or ""
        ]
        return {parse_unit(name) == UNITS[ABOVE_DATUM] for name in names if name}

    sides: tuple[tuple[Signal, Signal], ...] = (
        ("upstream", "downstream"),
        ("downstream", "upstream"),
    )
    for one, other in sides:
        if (
            True in above_datum(one)
            and False in above_datum(other)
            and site.sensor(other).elevation_m is None
        ):
            raise SiteError(
                f"its {one} is a level above datum and its {other} a pressure. Under "
                f"{site_header(site_id)}, give that sensor's height: {other} = "
                "{ elevation_m = ... }"
            )


def align(
    site_id: str,
    streams: Mapping[Signal, Stream],
    links: Mapping[Signal, Sequence[Link]],
    settings: Settings,
    findings: Findings,
) -> CheckedSeries:
    """The site's valid steps. What is left out, ruled on or in doubt is added to `findings`."""
    site, quality = settings.site(site_id), settings.quality_of(site_id)
    step_ms, constants = settings.step_minutes * 60_000, _constants(site)
    zone = settings.timezone_of(site_id)
    tracks = site_tracks(streams, links, _before_scaling(quality, site), step_ms)
    rulings = place(site.periods, zone, list(tracks))
    units = {signal: _stated_unit(signal, links[signal]) for signal in tracks}
    inlet_m, outlet_m = (site.sensor(side).elevation_m or 0 for side in ("upstream", "downstream"))
    judged = run_checks(tracks, units, rulings, quality, findings, inlet_m - outlet_m)
    _require_signals(site_id, site, {*tracks, *constants})
    _require_one_datum(site_id, site, links)
    if not tracks:
        raise SiteError(
            "all its signals are constants. For a site without a log, use `patrank size`"
        )

    def series_of(tracks: Tracks, findings: Findings) -> Series:
        series = _joined(tracks, site, step_ms, zone)
        return _validated(series, judged.trickle_l_s, rulings, quality, step_ms, findings)

    otherwise = {reason: series_of(other, Findings()) for reason, other in judged.otherwise.items()}
    return CheckedSeries(series_of(judged.tracks, findings), otherwise)


def _before_scaling(quality: Quality, site: Site) -> Quality:
    """With limits wide enough for the readings that a ruling will scale down into them."""
    least = min((ruling.factor or 1 for ruling in site.periods), default=1)
    if least >= 1:
        return quality
    limits = {name: getattr(quality, name) / least for name in ("max_flow_l_s", "max_head_m")}
    return quality.model_copy(update=limits)


def _stated_unit(signal: Signal, links: Sequence[Link]) -> Unit:
    """That of the latest file; for a flow that comes from volumes, L/s."""
    unit = UNITS.get(links[-1].feed.unit)
    return unit if unit and unit.dimension == dimension_of(signal) else UNITS["L/s"]


def _joined(tracks: Tracks, site: Site, step_ms: int, zone: str | None) -> Series:
    constants = _constants(site)
    grids = {signal: _on_grid(track, step_ms) for signal, track in tracks.items()}
    steps = (
        grids["flow"][0]
        if "flow" in grids
        else np.unique(np.concatenate([g[0] for g in grids.values()]))
    )

    def joined(signal: Signal) -> tuple[Values, Values]:
        elevation = site.sensor(signal).elevation_m or 0.0
        if signal not in grids or not len(grids[signal][0]):
            hours = step_ms / MS_PER_HOUR * (signal in constants)
            return np.full(len(steps), constants.get(signal, np.nan) + elevation), np.full(
                len(steps), hours
            )
        own, mean, covered = grids[signal]
        if np.array_equal(own, steps):
            return mean + elevation if elevation else mean, covered
        at = np.minimum(np.searchsorted(own, steps), len(own) - 1)
        found = own[at] == steps
        return np.where(found, mean[at] + elevation, np.nan), np.where(found, covered[at], 0.0)

    (flow, flow_hours), (up, up_hours), (down, down_hours), (drop, drop_hours) = map(
        joined, SIGNALS
    )
    both = np.minimum(up_hours, down_hours)
    hours = np.minimum(flow_hours, np.where(both > 0, both, drop_hours))
    times = steps * step_ms
    local = to_local(times, zone)
    series = Series(times, local, hours, flow, up, down, np.where(both > 0, up - down, drop))
    return series if hours.all() else series.rows(hours > 0)


def _validated(
    series: Series,
    trickle_l_s: float,
    rulings: Sequence[PlacedRuling],
    quality: Quality,
    step_ms: int,
    findings: Findings,
) -> Series:
    """Less the steps at which water would flow uphill, or that break the table's rules."""

    def record(faulty: Mask, signal: str, reason: str, detail: str, overrule: str | None) -> None:
        start = series.time_utc[faulty]
        findings.add(signal, reason, "excluded", detail, start, start + step_ms, False, overrule)

    faulty = (series.flow_l_s > trickle_l_s) & (series.head_drop_m < -quality.reverse_head_m)
    for each in rulings:
        if each.ruling.action == "keep" and each.ruling.signal != "flow":
            faulty &= (series.time_utc + step_ms <= each.start) | (series.time_utc >= each.end)
    detail = (
        "water flows forward, yet the outlet is far above the inlet: swapped or faulty sensors?"
    )
    record(faulty, "head_drop", "outlet_above_inlet", detail, order_lines("head_drop", "keep"))
    limits = (step_ms / MS_PER_HOUR, quality.max_flow_l_s, quality.max_head_drop_m)
    for column, check, rows in series_failures(vars(series), *limits):
        failed = np.zeros(len(series), bool)
        failed[rows] = True
        signal = "head_drop" if column == "head_drop_m" else "flow"
        detail = f"{column} fails the rule {check}: a wrong unit or elevation?"
        record(failed & ~faulty, signal, "impossible_value", detail, None)
        faulty |= failed
    return series.rows(~faulty) if faulty.any() else series
