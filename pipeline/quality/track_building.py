"""Builds a track from each of a site's streams: rates, meter totals or volumes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pipeline.ingest.channel_mapping import toml_text
from pipeline.ingest.registers import FlowRulings, only_rises, span_of_readings
from pipeline.ingest.streams import Link, Stream
from pipeline.quality import downsampling, hold_times, meter_totals, side_by_side
from pipeline.quality.base_units import distinct_readings, take_out_impossible, without_blanks
from pipeline.quality.findings import Findings
from pipeline.quality.late_meters import MeterContext
from pipeline.quality.site_readings import SignalReadings
from pipeline.quality.steady_meters import is_silent_after, is_silent_at_limit
from pipeline.quality.tracks import Track, Values, map_masks
from pipeline.readers.logs.channels import GOOD
from pipeline.readers.logs.clock import Millis
from schemas.constants import MS_PER_DAY, MS_PER_HOUR
from schemas.errors import MissingSignalError, SiteError, listing
from schemas.log_settings import Kind
from schemas.quality_settings import Quality
from schemas.settings import Site
from schemas.signals import Signal
from schemas.units import UNITS, plain_unit

_KINDS_BY_PRIORITY: tuple[Kind | None, ...] = ("rate", "total", "volume", None)
_MIN_PERIODIC_READINGS = 3


@dataclass(frozen=True)
class _TrackInputs:
    """What a signal's track is built with, besides its readings."""

    signal: Signal
    links: Sequence[Link]
    quality: Quality
    step_ms: int
    context: MeterContext
    file_ends: Mapping[int, int]
    """The last time that each drop has for any signal that is read so far."""


def _max_hold_ms(signal: Signal, on_change: bool, quality: Quality) -> float:
    flat = signal == "downstream" and on_change
    return MS_PER_HOUR * (quality.max_hold_outlet_hours if flat else quality.max_hold_hours)


def _track_of_any_length(stream: Stream, inputs: _TrackInputs) -> Track | None:
    """Returns the stream's track, which is downsampled if the stream is very long."""
    length, max_length = len(stream.time_ms), downsampling.MAX_READINGS
    if length <= max_length:
        return _full_track(stream, inputs)
    if any(link.feed.kind != "rate" for link in inputs.links):
        track = _full_track(stream, inputs)
        return track and downsampling.downsample(track)
    _refuse_total(stream.rows(slice(None, None, length // max_length)), inputs)

    def track_of(part: Stream, on_change: bool | None = None) -> Track | None:
        part = without_blanks(part, inputs.step_ms)
        if not len(part.time_ms):
            return None
        return _rate_track(part, inputs, on_change)

    middle = track_of(stream.rows(slice(length // 2, (length + max_length) // 2)))
    on_change = bool(middle and middle.on_change)
    return downsampling.in_chunks(stream, partial(track_of, on_change=on_change))


def _full_track(stream: Stream, inputs: _TrackInputs) -> Track | None:
    """Returns the track of all readings, in which a meter's volumes only fill a rate's gaps."""
    track = None
    for kind in _KINDS_BY_PRIORITY:
        feeds = np.array([link.feed.kind == kind for link in inputs.links])
        if not feeds.any():
            continue
        part = stream if feeds.all() else stream.rows(feeds[stream.feed])
        part = without_blanks(part, inputs.step_ms)
        if not len(part.time_ms):
            continue
        if kind == "rate":
            _refuse_total(part, inputs)
            track = _rate_track(part, inputs)
            continue
        if inputs.context.may_rest and len(part.time_ms) == 1:
            continue  # a new register shows nothing until its second reading
        try:
            metered = _meter_track(part, inputs, kind)
        except SiteError:
            if track is None or kind is not None:
                raise
            continue  # a column that only looked like a meter's must not cost the site its rate
        track = metered if track is None else _with_gaps_filled(track, metered)
    return track


def _meter_track(stream: Stream, inputs: _TrackInputs, kind: Kind | None) -> Track:
    """Returns the flow from totals or volumes, and works out which they are if `kind` is None."""
    if inputs.signal == "power":
        return _energy_track(stream, inputs, kind)
    links, quality, step_ms, context = inputs.links, inputs.quality, inputs.step_ms, inputs.context
    tag = toml_text(links[stream.feed[0]].feed.channel.tag)
    unit = toml_text(links[stream.feed[0]].feed.unit)
    unit_l = np.array([UNITS[link.feed.unit].factor for link in links])[stream.feed]
    is_total = meter_totals.is_total(np.where(stream.status == GOOD, stream.value * unit_l, np.nan))
    if kind is None and is_total is None:
        raise SiteError(
            f"{tag} may be a meter's running total or the volume in each interval. In the site's "
            f'settings, give flow = {{ tag = {tag}, unit = {unit}, kind = "total" }}, or '
            f'flow = {{ tag = {tag}, unit = {unit}, kind = "volume" }}'
        )
    kind = kind or ("total" if is_total else "volume")
    times, litres, flags = distinct_readings("flow", stream, links, quality, step_ms, kind)
    good = ~np.isnan(litres)
    if kind == "volume":
        _refuse_rise(links[stream.feed[0]], times[good], litres[good], context.rulings)
        track = meter_totals.from_volumes(times, litres, flags, quality, step_ms, context)
    else:
        if is_total is False and meter_totals.does_not_accumulate(litres[good]):
            raise SiteError(
                f"its flow {tag} falls as often as it rises, so it is no running total. If it is "
                f"the volume in each interval, give it as flow = {{ tag = {tag}, unit = {unit}, "
                f'kind = "volume" }}. If it is a rate, give flow = {{ tag = {tag}, unit = "m3/h" '
                "}, with its own unit"
            )
        unit_l = unit_l[np.minimum(np.searchsorted(stream.time_ms, times), len(unit_l) - 1)]
        track = meter_totals.from_totals(times, litres, unit_l, flags, quality, step_ms, context)
    if not len(track.start):
        raise SiteError(
            f"its meter {tag} has no two readings within {quality.max_hold_hours:g} hours, or is "
            "refreshed less often, so how its flow varies is unknown. Drop a finer log, or raise "
            "max_hold_hours under [quality] to the hours between its readings"
        )
    track.flags.append(take_out_impossible("flow", track.value, quality))
    return track


def _energy_track(stream: Stream, inputs: _TrackInputs, kind: Kind | None) -> Track:
    """Returns the power from a register of energy, or from the energy in each interval."""
    links, quality, step_ms, context = inputs.links, inputs.quality, inputs.step_ms, inputs.context
    tag = links[stream.feed[0]].feed.channel.tag
    unit = plain_unit(UNITS[links[stream.feed[0]].feed.unit]).name
    unit_kj = np.array([UNITS[link.feed.unit].factor for link in links])[stream.feed]
    logged = np.where(stream.status == GOOD, stream.value * unit_kj, np.nan)
    # A total that only falls is a reversed meter, which the checks on the power then report.
    rises, falls = meter_totals.is_total(logged), meter_totals.is_total(-logged)
    is_total = rises or falls or rises
    entry = f"power = {{ tag = {toml_text(tag)}, unit = {toml_text(unit)}, kind = "
    if kind is None and is_total is None:
        raise SiteError(
            f"'{tag}' may be a meter's running total or the energy in each interval. In the "
            f'site\'s settings, give {entry}"total" }}, or {entry}"volume" }}'
        )
    kind = kind or ("total" if is_total else "volume")
    times, kj, flags = distinct_readings("power", stream, links, quality, step_ms, kind)
    good = ~np.isnan(kj)
    unit_kj = np.abs(unit_kj[np.minimum(stream.time_ms.searchsorted(times), len(unit_kj) - 1)])
    if kind == "volume":
        if only_rises(times[good], np.abs(kj[good])):
            raise SiteError(f"'{tag}' only ever rises. If it is a total, give {entry}\"total\" }}")
        smallest = float(unit_kj.min())
        track = meter_totals.from_volumes(times, kj, flags, quality, step_ms, context, smallest)
    else:
        sign = -1 if falls and not rises else 1
        if not is_total and meter_totals.does_not_accumulate(kj[good]):
            raise SiteError(
                f"'{tag}' falls as often as it rises, so it is no running total. If it is the "
                f'energy in each interval, give {entry}"volume" }}'
            )
        track = meter_totals.from_totals(
            times, sign * kj, unit_kj, flags, quality, step_ms, context
        )
        track.value *= sign
    if not len(track.start):
        raise SiteError(
            f"'{tag}' has no two readings within {quality.max_hold_hours:g} hours. Drop a finer "
            "log, or raise max_hold_hours under [quality] to the hours between its readings"
        )
    track.flags.append(take_out_impossible("power", track.value, quality))
    return replace(track, signal="power")


def _with_gaps_filled(track: Track, other: Track) -> Track:
    """Returns `track` with those intervals of `other` that overlap none of its own."""
    following = np.searchsorted(track.end, other.start, "right")
    in_gap = np.append(track.start, np.iinfo(np.int64).max)[following] >= other.end
    if not in_gap.any():
        return track
    order = np.argsort(np.append(track.start, other.start[in_gap]), kind="stable")

    def joined(of_track: np.ndarray, of_other: np.ndarray) -> np.ndarray:
        return np.append(of_track, of_other[in_gap])[order]

    flags = map_masks(track.flags, lambda mask: joined(mask, np.zeros(len(other.start), bool)))
    flags += map_masks(other.flags, lambda mask: joined(np.zeros(len(track.start), bool), mask))
    start, end = joined(track.start, other.start), joined(track.end, other.end)
    return Track(track.signal, start, end, joined(track.value, other.value), track.on_change, flags)


def _refuse_total(stream: Stream, inputs: _TrackInputs) -> None:
    """Raises SiteError if a flow that is mapped as a rate only ever rises, as a total does."""
    good = stream.status == GOOD
    if inputs.signal == "power" and only_rises(stream.time_ms[good], stream.value[good]):
        tag = inputs.links[stream.feed[0]].feed.channel.tag
        if not inputs.context.rulings.keeps(*span_of_readings(stream.time_ms)):
            raise SiteError(
                f"'{tag}' only ever rises. If it is a meter's running total, give power = "
                f'{{ tag = {toml_text(tag)}, unit = "kWh", kind = "total" }}, with its own unit'
            )
    if inputs.signal == "flow" and len(inputs.links) > 1:  # one file was checked when it was read
        link = inputs.links[stream.feed[0]]
        _refuse_rise(link, stream.time_ms[good], stream.value[good], inputs.context.rulings)


def _refuse_rise(link: Link, times: Millis, values: Values, rulings: FlowRulings) -> None:
    """Raises SiteError if these readings of a flow only ever rise, and no ruling keeps them."""
    if only_rises(times, values) and not rulings.keeps(*(span := span_of_readings(times))):
        tag = link.feed.channel.tag
        raise SiteError(f"its flow {toml_text(tag)} {rulings.cures_for_rise(tag, *span)}")


def _rate_track(stream: Stream, inputs: _TrackInputs, on_change: bool | None = None) -> Track:
    signal, links, quality, step_ms = inputs.signal, inputs.links, inputs.quality, inputs.step_ms
    times, value, flags = distinct_readings(signal, stream, links, quality, step_ms, "rate")
    interval, regular_share = hold_times.logging_intervals(times, step_ms)
    max_hold_ms = _max_hold_ms(signal, False, quality)
    if stated := {link.feed.logging for link in links} - {"auto"}:
        on_change = "on_change" in stated
    elif on_change is None:
        rare = len(times) < _MIN_PERIODIC_READINGS or interval.min() > max_hold_ms + MS_PER_HOUR
        on_change = (rare and signal == "downstream") or hold_times.looks_on_change(
            times, value, interval, regular_share
        )
        on_change = on_change or (signal == "power" and is_silent_at_limit(times, value, interval))
    if on_change:
        ends = times + step_ms
    else:
        ends = hold_times.periodic_ends(times, interval, max_hold_ms, step_ms)
    track = Track(signal, times, ends, value, on_change, flags)
    if inputs.context.may_rest and (
        on_change or (not stated and is_silent_after(value == 0, times, interval))
    ):
        # A zero holds for as long as its file goes on, whichever file brings the next reading.
        rows = np.minimum(stream.time_ms.searchsorted(times), len(stream.feed) - 1)
        file_ends = np.array([inputs.file_ends.get(link.drop.id, 0) for link in links])
        following = np.append(times[1:], file_ends.max())
        until = file_ends[stream.feed[rows]]
        until = np.where(following - until <= max_hold_ms, following, until)
        track.rests_until = np.where(value == 0, np.maximum(until, ends), ends)
    return track


def _hold_on_change(tracks: Sequence[Track], others: Sequence[Track], quality: Quality) -> None:
    """Sets the ends of the tracks that are logged on change, which depend on all the signals.

    The `others` also show when the logger was alive, but stay as they are.
    """
    held_until = [track.end for track in others]
    for track in tracks:
        ends = track.end
        if track.on_change and track.signal == "flow":  # a shut valve has nothing to report
            following = np.append(track.start[1:], track.end[-1])
            short = following - track.start <= _max_hold_ms("flow", True, quality)
            ends = np.where((track.value == 0) & short, following, ends)
        held_until.append(ends)
    starts = np.concatenate([track.start for track in (*others, *tracks)])
    longest_ms = quality.max_silence_hours * MS_PER_HOUR
    silences = hold_times.silence_starts(starts, np.concatenate(held_until), longest_ms)
    for track in tracks:
        if track.on_change:
            max_hold_ms = _max_hold_ms(track.signal, True, quality)
            track.end = hold_times.on_change_ends(track.start, max_hold_ms, silences)


class TrackBuilder:
    """Builds one site's tracks. Only one stream at a time is in memory."""

    def __init__(
        self,
        stream_of: Callable[[Signal], Stream],
        site: Site,
        started_ms: int | None,
        quality: Quality,
        step_ms: int,
        findings: Findings,
    ) -> None:
        self.stream_of, self.site, self.started_ms = stream_of, site, started_ms
        self.quality, self.step_ms, self.findings = quality, step_ms, findings
        self._file_ends: dict[int, int] = {}

    def build(
        self,
        links: Mapping[Signal, Sequence[Link]],
        rulings: FlowRulings,
        others: Sequence[Track] = (),
    ) -> dict[Signal, Track]:
        """Returns a track for each of these signals that has readings.

        `others` are the site's tracks that are already built.
        """
        meters: dict[Signal, dict[int, Track]] = {}
        for signal in sorted(links, key=lambda signal: signal == "flow"):  # a meter needs the inlet
            inlet = (meters.get("upstream") or meters.get("head_drop") or {}).get(0)
            logged = _as_logged(inlet) if inlet and signal == "flow" else None
            meters[signal] = self._meter_tracks(signal, links[signal], rulings, logged)
        every = [track for tracks in meters.values() for track in tracks.values()]
        if any(track.on_change for track in every):
            _hold_on_change(every, others, self.quality)
        for track in every:
            if track.rests_until is not None:
                track.end = np.maximum(track.end, track.rests_until)
        sums = {signal: self._sum(signal, meters[signal], rulings) for signal in links}
        return {signal: track for signal, track in sums.items() if track}

    def _meter_tracks(
        self,
        signal: Signal,
        links: Sequence[Link],
        rulings: FlowRulings,
        inlet: SignalReadings | None,
    ) -> dict[int, Track]:
        """Returns the track of each of a signal's meters that has readings, by its place."""
        stream = self.stream_of(signal)
        may_rest = signal == "power" or len(self.site.meters(signal)) > 1
        if may_rest or self.site.plant or self.site.power:
            self._note_file_ends(stream, links)
        numbers = np.array([link.feed.meter for link in links])
        tracks = {}
        for number in np.unique(numbers).tolist():
            is_own = numbers == number
            own_links, part = [link for link in links if link.feed.meter == number], stream
            if not is_own.all():
                part = stream.rows(is_own[stream.feed])
                part = part._replace(feed=(np.cumsum(is_own) - 1)[part.feed])
            is_periodic = any(link.feed.logging == "periodic" for link in own_links)
            context = MeterContext(rulings, inlet, is_periodic, may_rest)
            inputs = _TrackInputs(
                signal, own_links, self.quality, self.step_ms, context, self._file_ends
            )
            if track := _track_of_any_length(part, inputs):
                tracks[number] = track
        return tracks

    def _note_file_ends(self, stream: Stream, links: Sequence[Link]) -> None:
        last = np.zeros(len(links), np.int64)
        np.maximum.at(last, stream.feed, stream.time_ms)
        for link, end in zip(links, (last + self.step_ms).tolist(), strict=True):
            self._file_ends[link.drop.id] = max(end, self._file_ends.get(link.drop.id, 0))

    def _sum(self, signal: Signal, tracks: dict[int, Track], rulings: FlowRulings) -> Track | None:
        """Returns the track of the signal's only meter, or the sum of those side by side."""
        tags = [meter.tag or "" for meter in self.site.meters(signal)]
        if len(tags) == 1 or not tracks:
            return tracks.get(0)
        kept = {number: rulings.keeps(track.start, track.end) for number, track in tracks.items()}
        tracks = side_by_side.without_frozen(tracks, kept, self.quality)
        meters = [(tag, tracks.get(number)) for number, tag in enumerate(tags)]
        meters = side_by_side.with_new_meters_at_zero(meters, self.started_ms, self.findings)
        end_ms = max(track.end[-1] for track in tracks.values())
        for number, (tag, track) in enumerate(meters):
            lacking = (
                f"no file gives its meter '{tag}', so its {signal} is unknown. Drop a file with "
                f"it, or correct the list under `{signal}` in the site's settings"
            )
            if track is None:
                raise MissingSignalError(lacking)
            if number not in tracks and end_ms > track.end[-1] + MS_PER_DAY:
                warnings = (
                    self.findings.power_warnings if signal == "power" else self.findings.warnings
                )
                warnings.append(f"since its plant started, {lacking}")
        total = side_by_side.added_up([(tag, track) for tag, track in meters if track])
        if total is None:
            raise SiteError(
                f"its meters {listing(tags)} have no readings for the same time, so its {signal} "
                "is unknown. If one has replaced the other, give them one tag in the files"
            )
        return total


def _as_logged(track: Track) -> SignalReadings:
    """Returns a track's good readings, before any check has seen them."""
    return SignalReadings(*track.good(), track.on_change)
