"""Builds a track from each of a site's streams: rates, meter totals or volumes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from pipeline.ingest.channel_mapping import toml_text
from pipeline.ingest.registers import FlowRulings, only_rises, span_of_readings
from pipeline.ingest.streams import Link, Stream
from pipeline.quality import downsampling, hold_times, meter_totals
from pipeline.quality.base_units import distinct_readings, take_out_impossible, without_blanks
from pipeline.quality.late_meters import MeterContext
from pipeline.quality.site_readings import SignalReadings
from pipeline.quality.tracks import Track, Values, map_masks
from pipeline.readers.logs.channels import GOOD
from pipeline.readers.logs.clock import Millis
from schemas.constants import MS_PER_HOUR
from schemas.errors import SiteError
from schemas.log_settings import Kind
from schemas.quality_settings import Quality
from schemas.signals import Signal
from schemas.units import UNITS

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
    return Track("flow", start, end, joined(track.value, other.value), track.on_change, flags)


def _refuse_total(stream: Stream, inputs: _TrackInputs) -> None:
    """Raises SiteError if a flow that is mapped as a rate only ever rises, as a total does."""
    if inputs.signal == "flow" and len(inputs.links) > 1:  # one file was checked when it was read
        good = stream.status == GOOD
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
    if on_change:
        ends = times + step_ms
    else:
        ends = hold_times.periodic_ends(times, interval, max_hold_ms, step_ms)
    return Track(signal, times, ends, value, on_change, flags)


def _hold_on_change(tracks: Sequence[Track], quality: Quality) -> None:
    """Sets the ends of the tracks that are logged on change, which depend on all the signals."""
    held_until = []
    for track in tracks:
        ends = track.end
        if track.on_change and track.signal == "flow":  # a shut valve has nothing to report
            following = np.append(track.start[1:], track.end[-1])
            short = following - track.start <= _max_hold_ms("flow", True, quality)
            ends = np.where((track.value == 0) & short, following, ends)
        held_until.append(ends)
    starts = np.concatenate([track.start for track in tracks])
    longest_ms = quality.max_silence_hours * MS_PER_HOUR
    silences = hold_times.silence_starts(starts, np.concatenate(held_until), longest_ms)
    for track in tracks:
        if track.on_change:
            max_hold_ms = _max_hold_ms(track.signal, True, quality)
            track.end = hold_times.on_change_ends(track.start, max_hold_ms, silences)


def build_tracks(
    stream_of: Callable[[Signal], Stream],
    links: Mapping[Signal, Sequence[Link]],
    quality: Quality,
    step_ms: int,
    rulings: FlowRulings,
) -> dict[Signal, Track]:
    """Returns a track for each signal that has readings. Only one stream at a time is in memory."""
    built: dict[Signal, Track | None] = {}
    context = MeterContext(rulings)
    for signal in sorted(links, key=lambda signal: signal == "flow"):  # a meter needs the inlet
        if signal == "flow":
            inlet = built.get("upstream") or built.get("head_drop")
            is_periodic = any(link.feed.logging == "periodic" for link in links[signal])
            context = MeterContext(rulings, _as_logged(inlet) if inlet else None, is_periodic)
        inputs = _TrackInputs(signal, links[signal], quality, step_ms, context)
        built[signal] = _track_of_any_length(stream_of(signal), inputs)
    tracks = {signal: track for signal in links if (track := built[signal])}
    if any(track.on_change for track in tracks.values()):
        _hold_on_change(list(tracks.values()), quality)
    return tracks


def _as_logged(track: Track) -> SignalReadings:
    """Returns a track's good readings, before any check has seen them."""
    return SignalReadings(*track.good(), track.on_change)
