"""A site's series: every signal averaged by time on one grid, joined and validated."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
import polars as pl
import pyarrow as pa

from pipeline.ingest.channel_mapping import site_header
from pipeline.ingest.matching_sites import is_complete
from pipeline.ingest.registers import flow_rulings
from pipeline.ingest.ruling_times import utc_ms_of
from pipeline.ingest.streams import Link, Stream
from pipeline.quality.checks import Tracks, run_checks
from pipeline.quality.findings import Findings
from pipeline.quality.flow_falls import fall_warning
from pipeline.quality.power import checked_power
from pipeline.quality.rulings import PlacedRuling, place_rulings, ruling_lines
from pipeline.quality.site_readings import SignalReadings
from pipeline.quality.track_building import TrackBuilder
from pipeline.quality.tracks import FLOW_AND_HEADS, Mask, Track, Values
from pipeline.readers.logs.clock import Millis, to_local
from schemas.arrow_tables import from_columns
from schemas.constants import DENSITY_KG_M3, GRAVITY_M_S2, MS_PER_DAY, MS_PER_HOUR, MS_PER_MINUTE
from schemas.errors import MissingSignalError, SiteError
from schemas.frame_schemas import series_failures
from schemas.quality_settings import Quality, as_datetime
from schemas.settings import Period, Settings, Site
from schemas.signals import GAUGES, HEADS, SIGNAL_SPECS, Signal
from schemas.tables import SERIES
from schemas.units import UNITS, Unit, is_above_datum, parse_unit, with_multiple

YEAR_MONTHS = 12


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
        """Returns a series of only these steps."""
        return type(self)(*(column[index] for column in vars(self).values()))

    def frame(self, site: str) -> pa.Table:
        """Returns the site's rows of the `series` table."""
        site_id = pa.repeat(site, len(self))
        return from_columns(SERIES, {"site_id": site_id, **vars(self)})

    @classmethod
    def from_frame(cls, frame: pl.DataFrame) -> Self:
        """Returns the series that one site's rows of the `series` table hold."""
        return cls(*(frame[f.name].to_physical().to_numpy() for f in fields(cls)))

    def split(self, unit: str) -> tuple[np.ndarray, Millis]:
        """Returns its local days ("D") or months ("M"), and the rows that bound them."""
        times = np.maximum.accumulate(self.time_local)
        kind = f"datetime64[{unit}]"
        if not len(times):
            return np.zeros(0, kind), np.zeros(1, np.int64)
        first, last = times[[0, -1]].astype("datetime64[ms]").astype(kind)
        periods = np.arange(first, last + 2)
        bounds = np.searchsorted(times, periods.astype("datetime64[ms]").astype(np.int64))
        have_steps = np.flatnonzero(bounds[1:] > bounds[:-1])
        return periods[have_steps], np.append(bounds[have_steps], len(self))

    def by_month(self) -> dict[np.datetime64, Self]:
        """Returns its steps in each local month."""
        months, bounds = self.split("M")
        spans = pairwise(bounds.tolist())
        return {month: self.rows(slice(*span)) for month, span in zip(months, spans, strict=True)}

    def within(self, period: Period) -> Self:
        """Returns the steps whose local day lies in the period."""
        if not len(self) or not (period.start or period.end or period.last_months):
            return self
        days = self.time_local.astype("datetime64[ms]").astype("datetime64[D]")
        kept = np.ones(len(self), bool)
        if period.start:
            kept &= days >= np.datetime64(period.start)
        if period.end:
            kept &= days <= np.datetime64(period.end)
        if period.last_months and kept.any():
            kept &= days >= first_of_last_months(days[kept], period.last_months)
        return self.rows(kept)


def first_of_last_months(days: np.ndarray, months: int) -> np.datetime64:
    """Returns the first day of that many months which end with the last of the days."""
    return np.datetime64(pl.Series(days[-1:] + 1).dt.offset_by(f"-{months}mo")[0])


def calendar_month(dates: np.ndarray) -> np.ndarray:
    """Returns the month of the year of NumPy dates or months, with 0 for January."""
    return dates.astype("datetime64[M]").astype(np.int64) % YEAR_MONTHS


class PowerSteps(NamedTuple):
    """The steps of a site's grid that have a good reading of power, by rising time."""

    time_utc: Millis
    kw: Values
    """The mean over the step's valid time."""
    hours: Values
    """That valid time."""


class CheckedSeries(NamedTuple):
    """A site's series, and what it would be if the doubts were decided the other way."""

    series: Series
    otherwise: dict[str, Series]
    """One series for each kind of doubt, by the reason of its findings."""
    power: PowerSteps | None = None
    """What its plant has generated, or None if it has no good reading of power."""


def _on_grid(track: Track, step_ms: int) -> tuple[Millis, Values, Values]:
    """Returns the steps that a signal touches, its mean in each, and the hours that it covers."""
    start, end, value = track.good()
    first = start // step_ms
    if not len(start) or ((start == first * step_ms) & (end - start == step_ms)).all():
        return first, value, np.full(len(start), step_ms / MS_PER_HOUR)
    counts = np.maximum((end - 1) // step_ms - first + 1, 1)
    source = np.repeat(np.arange(len(start)), counts)
    steps = first[source] + np.arange(len(source)) - (np.cumsum(counts) - counts)[source]
    step_start = steps * step_ms
    spans = np.minimum(end[source], step_start + step_ms) - np.maximum(start[source], step_start)
    firsts = np.flatnonzero(np.diff(steps, prepend=-1))
    covered = np.add.reduceat(spans, firsts)
    shares = spans / np.repeat(np.maximum(covered, 1), np.diff(np.append(firsts, len(steps))))
    return steps[firsts], np.add.reduceat(value[source] * shares, firsts), covered / MS_PER_HOUR


def _constants(site: Site) -> dict[Signal, float]:
    """Returns the flow and the heads that the settings give as constants, in L/s or m."""
    constants = {}
    for signal in FLOW_AND_HEADS:
        sensor = site.sensor(signal)
        if sensor.value is not None and (unit := parse_unit(sensor.unit or "")):
            offset = unit.offset if signal in GAUGES else 0.0
            constants[signal] = sensor.value * unit.factor + offset
    return constants


def _require_signals(site_id: str, site: Site, present: set[Signal]) -> None:
    if is_complete(present):
        return
    needed: tuple[Signal, ...] = ("flow", "head_drop") if site.head_drop else ("flow", *GAUGES)
    missing = [
        s + (f" (tag '{t}')" if (t := site.sensor(s).tag) else "")
        for s in needed
        if s not in present
    ]
    raise MissingSignalError(
        f"no file gives its {' or '.join(missing)}. Drop a file with it, or say under "
        f"{site_header(site_id)} which tag it is; where there is no sensor, give a constant, "
        'such as head_drop = { value = 20, unit = "m" }'
    )


def _require_one_datum(site_id: str, site: Site, links: Mapping[Signal, Sequence[Link]]) -> None:
    """Raises SiteError if one gauge is a level above datum and the other has no elevation."""

    def above_datum(signal: Signal) -> set[bool]:
        names = [link.feed.unit for link in links.get(signal, ())]
        stated = parse_unit(site.sensor(signal).unit or "")
        return set(map(is_above_datum, names or ([stated.name] if stated else [])))

    for one, other in (GAUGES, GAUGES[::-1]):
        mixed = True in above_datum(one) and False in above_datum(other)
        if mixed and site.sensor(other).elevation_m is None:
            raise SiteError(
                f"its {one} is a level above datum and its {other} a pressure. Under "
                f"{site_header(site_id)}, give that sensor's height: {other} = "
                "{ elevation_m = ... }"
            )


def align(
    site_id: str,
    stream_of: Callable[[Signal], Stream],
    links: Mapping[Signal, Sequence[Link]],
    settings: Settings,
    findings: Findings,
) -> CheckedSeries:
    """Returns the site's valid steps, and adds the results of the checks to `findings`."""
    site, quality = settings.site(site_id), settings.quality_of(site_id)
    step_ms = settings.step_minutes * MS_PER_MINUTE
    zone = settings.timezone_of(site_id)
    limits = _before_scaling(quality, site)
    power_links: dict[Signal, Sequence[Link]] = {
        signal: links[signal] for signal in links if signal == "power"
    }
    links = {signal: links[signal] for signal in links if signal != "power"}
    started_ms = _started_ms(site, zone)
    builder = TrackBuilder(stream_of, site, started_ms, limits, step_ms, findings)
    tracks = builder.build(links, flow_rulings(settings, site_id))
    rulings = place_rulings(site.periods, zone, list(tracks))
    units = {signal: _stated_unit(signal, links[signal]) for signal in tracks}
    inlet_m, outlet_m = (site.sensor(gauge).elevation_m or 0 for gauge in GAUGES)
    # With meters side by side, the turbine's water is counted, and a fall at its start is no sign.
    only_meter_ms = started_ms if len(site.meters("flow")) == 1 else None
    checked = run_checks(
        tracks, units, rulings, quality, findings, inlet_m - outlet_m, only_meter_ms
    )
    if checked.flow_fall:
        day = to_local(np.array([checked.flow_fall.start + MS_PER_DAY // 2]), zone).astype("M8[ms]")
        findings.warnings.append(fall_warning(checked.flow_fall, day.astype("M8[D]")[0]))
    _require_signals(site_id, site, {*tracks, *_constants(site)})
    _require_one_datum(site_id, site, links)
    if not tracks.keys() & FLOW_AND_HEADS:
        raise SiteError(
            "all its signals are constants. For a site without a log, use `patrank size`"
        )

    def series_of(tracks: Tracks, findings: Findings) -> Series:
        series = _joined(tracks, site, step_ms, zone)
        return _validated(series, checked.trickle_l_s, rulings, quality, step_ms, findings)

    otherwise = {reason: series_of(t, Findings()) for reason, t in checked.otherwise.items()}
    series, power = series_of(checked.tracks, findings), None
    try:
        keeps = flow_rulings(settings, site_id, "power")
        for track in builder.build(power_links, keeps, list(tracks.values())).values():
            own_rulings = place_rulings(site.periods, zone, ["power"])
            track = checked_power(track, _water_kw(series, step_ms), own_rulings, quality, findings)
            steps, kw, hours = _on_grid(track, step_ms)
            power = PowerSteps(steps * step_ms, kw, hours) if len(steps) else None
    except SiteError as error:
        findings.power_warnings.append(f"its power is not used: {error}")
    return CheckedSeries(series, otherwise, power)


def _water_kw(series: Series, step_ms: int) -> SignalReadings:
    """Returns the power that the water holds in each step."""
    product = np.maximum(series.flow_l_s, 0) * np.maximum(series.head_drop_m, 0)
    kw = product * DENSITY_KG_M3 * GRAVITY_M_S2 / 1e6
    return SignalReadings(series.time_utc, series.time_utc + step_ms, kw)


def _started_ms(site: Site, zone: str | None) -> int | None:
    """Returns the midnight at which the site's plant starts, in UTC milliseconds."""
    return utc_ms_of(as_datetime(site.plant.started), zone) if site.plant else None


def _before_scaling(quality: Quality, site: Site) -> Quality:
    """Returns limits wide enough for the readings that a ruling will scale down into them."""
    factor = min((ruling.factor or 1 for ruling in site.periods), default=1)
    if factor >= 1:
        return quality
    names = {spec.limit_setting for spec in SIGNAL_SPECS.values()}
    limits = {name: getattr(quality, name) / factor for name in names}
    return quality.model_copy(update=limits)


def _stated_unit(signal: Signal, links: Sequence[Link]) -> Unit:
    """Returns the unit of the latest file, or L/s for a flow that comes from volumes."""
    unit = UNITS[links[-1].feed.unit]
    unit = with_multiple(unit, abs(unit.multiple))
    return unit if unit.dimension == SIGNAL_SPECS[signal].dimension else UNITS["L/s"]


def _joined(tracks: Tracks, site: Site, step_ms: int, zone: str | None) -> Series:
    """Returns the steps that have both a flow and a head drop."""
    constants = _constants(site)
    grids = {s: _on_grid(track, step_ms) for s, track in tracks.items() if s in FLOW_AND_HEADS}
    if "flow" in grids:
        steps = grids["flow"][0]
    else:
        steps = np.unique(np.concatenate([grid[0] for grid in grids.values()]))

    def means_and_hours(signal: Signal) -> tuple[Values, Values]:
        elevation = site.sensor(signal).elevation_m or 0.0
        if signal not in grids or not len(grids[signal][0]):
            value = constants.get(signal, np.nan) + elevation
            hours = step_ms / MS_PER_HOUR if signal in constants else 0.0
            return np.full(len(steps), value), np.full(len(steps), hours)
        logged, mean, covered = grids[signal]
        if np.array_equal(logged, steps):
            return mean + elevation if elevation else mean, covered
        at = np.minimum(np.searchsorted(logged, steps), len(logged) - 1)
        known = logged[at] == steps
        return np.where(known, mean[at] + elevation, np.nan), np.where(known, covered[at], 0.0)

    flow, flow_hours = means_and_hours("flow")
    up, up_hours = means_and_hours("upstream")
    down, down_hours = means_and_hours("downstream")
    drop, drop_hours = up - down, np.minimum(up_hours, down_hours)
    if not (both := drop_hours > 0).all():  # the two pressures win over a logged head drop
        logged_drop, logged_hours = means_and_hours("head_drop")
        drop = np.where(both, drop, logged_drop)
        drop_hours = np.where(both, drop_hours, logged_hours)
    hours = np.minimum(flow_hours, drop_hours)
    times = steps * step_ms
    series = Series(times, to_local(times, zone), hours, flow, up, down, drop)
    return series if hours.all() else series.rows(hours > 0)


def _validated(
    series: Series,
    trickle_l_s: float,
    rulings: Sequence[PlacedRuling],
    quality: Quality,
    step_ms: int,
    findings: Findings,
) -> Series:
    """Returns the series without the steps that flow uphill or break the table's rules."""

    def record(faulty: Mask, signal: str, reason: str, detail: str, overrule: str | None) -> None:
        start = series.time_utc[faulty]
        findings.add(signal, reason, "excluded", detail, start, start + step_ms, False, overrule)

    faulty = (series.flow_l_s > trickle_l_s) & (series.head_drop_m < -quality.reverse_head_m)
    for ruling, start, end, _ in rulings:
        if ruling.action == "keep" and ruling.signal in (None, *HEADS):
            faulty &= (series.time_utc + step_ms <= start) | (series.time_utc >= end)
    detail = (
        "water flows forward, yet the outlet is far above the inlet: swapped or faulty sensors?"
    )
    record(faulty, "head_drop", "outlet_above_inlet", detail, ruling_lines("head_drop", "keep"))
    limits = (step_ms / MS_PER_HOUR, quality.max_flow_l_s, quality.max_head_drop_m)
    for column, check, rows in series_failures(vars(series), *limits):
        failed = np.zeros(len(series), bool)
        failed[rows] = True
        signal = "head_drop" if column == "head_drop_m" else "flow"
        detail = f"{column} fails the rule {check}: a wrong unit or elevation?"
        record(failed & ~faulty, signal, "impossible_value", detail, None)
        faulty |= failed
    return series.rows(~faulty) if faulty.any() else series
