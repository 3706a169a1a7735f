"""One site's streams as intervals with a value in L/s or m, less what is faulty."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from pipeline.ingest.channel_mapping import toml_text
from pipeline.ingest.registers import cure_for_total, only_rises
from pipeline.ingest.streams import Link, Stream
from pipeline.quality import downsampling, hold_times, meter_totals
from pipeline.quality.base_units import Mask, Pending, Values, filled, take_out_impossible, timed
from pipeline.readers.logs.channels import GOOD
from pipeline.readers.logs.clock import Millis
from schemas.constants import MS_PER_HOUR
from schemas.errors import SiteError
from schemas.log_settings import Kind
from schemas.quality_settings import Quality
from schemas.signals import Signal
from schemas.units import UNITS

_KINDS: tuple[Kind | None, ...] = ("rate", "total", "volume", None)


@dataclass
class Track:
    """A signal as intervals that do not overlap. The value is NaN where it must not count."""

    signal: Signal
    start: Millis
    end: Millis
    value: Values
    on_change: bool
    pending: Pending
    """Readings to report, once their intervals are known: reason, action and detail."""
    count: NDArray[np.int64] | None = None
    """The readings in each interval, if the track is thinned."""

    def counts(self, rows: Mask | NDArray[np.int64]) -> bool | NDArray[np.int64]:
        """How many readings these rows stand for, as `Findings.add` takes it."""
        return True if self.count is None else self.count[rows]

    def exclude(self, mask: Mask, reason: str, detail: str) -> None:
        """`mask` is over the readings that are still good."""
        if mask.any():
            full = np.zeros(len(self.value), bool)
            full[np.flatnonzero(~np.isnan(self.value))[mask]] = True
            self.value = np.where(full, np.nan, self.value)
            self.pending.append((full, reason, "excluded", detail))

    def good(self) -> tuple[Millis, Millis, Values]:
        kept = ~np.isnan(self.value)
        if kept.all():
            return self.start, self.end, self.value
        return self.start[kept], self.end[kept], self.value[kept]


def _max_hold_ms(signal: Signal, on_change: bool, quality: Quality) -> float:
    flat = signal == "downstream" and on_change
    return MS_PER_HOUR * (quality.max_hold_outlet_hours if flat else quality.max_hold_hours)


def _any_track(
    signal: Signal, stream: Stream, links: Sequence[Link], quality: Quality, step_ms: int
) -> Track | None:
    """Thinned, if the stream is very long."""
    length = len(stream.time_ms)
    if length <= downsampling.MOST_READINGS:
        return _track(signal, stream, links, quality, step_ms)
    if any(link.feed.kind != "rate" for link in links):
        track = _track(signal, stream, links, quality, step_ms)
        return track and downsampling.thinned(track)
    _refuse_total(
        signal, stream.rows(slice(None, None, length // downsampling.MOST_READINGS)), links
    )

    def track_of(part: Stream, on_change: bool | None = None) -> Track | None:
        if not len((own := filled(part, step_ms)).time_ms):
            return None
        return _rate_track(signal, own, links, quality, step_ms, on_change)

    middle = track_of(stream.rows(slice(length // 2, (length + downsampling.MOST_READINGS) // 2)))
    return downsampling.in_stretches(
        stream, partial(track_of, on_change=bool(middle and middle.on_change))
    )


def _track(
    signal: Signal, stream: Stream, links: Sequence[Link], quality: Quality, step_ms: int
) -> Track | None:
    """Where a flow comes as a rate and also as volumes, the volumes only fill its holes."""
    kinds, track = [link.feed.kind for link in links], None
    for kind in _KINDS:
        if kind not in kinds:
            continue
        feeds = np.array([each == kind for each in kinds])
        own = filled(stream if feeds.all() else stream.rows(feeds[stream.feed]), step_ms)
        if not len(own.time_ms):
            continue
        if kind == "rate":
            _refuse_total(signal, own, links)
            track = _rate_track(signal, own, links, quality, step_ms)
            continue
        try:
            metered = _metered(own, links, quality, step_ms, kind)
        except SiteError:
            if track is None or kind is not None:
                raise
            continue  # a column that only looked like a meter's must not cost the site its rate
        track = metered if track is None else _with_holes_filled(track, metered)
    return track


def _metered(
    stream: Stream, links: Sequence[Link], quality: Quality, step_ms: int, kind: Kind | None
) -> Track:
    tag = toml_text(links[stream.feed[0]].feed.channel.tag)
    unit_l = np.array([UNITS[link.feed.unit].factor for link in links])[stream.feed]
    climbs = meter_totals.is_total(np.where(stream.status == GOOD, stream.value * unit_l, np.nan))
    if kind is None and climbs is None:
        raise SiteError(
            f"{tag} may be a meter's running total or the volume in each interval. In the site's "
            f'settings, give flow = {{ tag = {tag}, kind = "total" }}, or kind = "volume"'
        )
    kind = kind or ("total" if climbs else "volume")
    times, litres, pending = timed("flow", stream, links, quality, step_ms, kind)
    good = ~np.isnan(litres)
    if kind == "volume":
        if only_rises(times[good], litres[good]):
            raise SiteError(f"its flow {tag} {cure_for_total(tag)}")
        flows = meter_totals.from_volumes(times, litres, pending, quality, step_ms)
    else:
        if climbs is False and meter_totals.goes_nowhere(litres[good]):
            raise SiteError(
                f"its flow {tag} falls as often as it rises, so it is no running total. Set "
                'kind = "volume" if it is the volume in each interval, or else kind = "rate"'
            )
        unit_l = unit_l[np.minimum(np.searchsorted(stream.time_ms, times), len(unit_l) - 1)]
        flows = meter_totals.from_totals(times, litres, unit_l, pending, quality, step_ms)
    if not len(flows.start):
        raise SiteError(
            f"its meter {tag} has no two readings within {quality.max_hold_hours:g} hours, so how "
            "its flow varies is unknown. Drop a finer log, or raise max_hold_hours under [quality]"
        )
    pending = [*flows.pending, take_out_impossible("flow", flows.value, quality)]
    return Track("flow", flows.start, flows.end, flows.value, False, pending)


def _with_holes_filled(track: Track, other: Track) -> Track:
    """`track`, and those intervals of `other` that overlap none of its own."""
    following = np.searchsorted(track.end, other.start, "right")
    apart = np.append(track.start, np.iinfo(np.int64).max)[following] >= other.end
    if not apart.any():
        return track
    order = np.argsort(np.append(track.start, other.start[apart]), kind="stable")

    def joined(own: np.ndarray, others: np.ndarray) -> np.ndarray:
        return np.append(own, others[apart])[order]

    none, nothing = np.zeros(len(track.start), bool), np.zeros(len(other.start), bool)
    pending = [
        (joined(mask, nothing), reason, done, why) for mask, reason, done, why in track.pending
    ]
    pending += [
        (joined(none, mask), reason, done, why) for mask, reason, done, why in other.pending
    ]
    start, end = joined(track.start, other.start), joined(track.end, other.end)
    return Track("flow", start, end, joined(track.value, other.value), track.on_change, pending)


def _refuse_total(signal: Signal, stream: Stream, links: Sequence[Link]) -> None:
    if signal == "flow" and len(links) > 1:  # one file alone was looked at when it was read
        good = stream.status == GOOD
        if only_rises(stream.time_ms[good], stream.value[good]):
            tag = toml_text(links[stream.feed[0]].feed.channel.tag)
            raise SiteError(f"its flow {tag} {cure_for_total(tag)}")


def _rate_track(
    signal: Signal,
    stream: Stream,
    links: Sequence[Link],
    quality: Quality,
    step_ms: int,
    on_change: bool | None = None,
) -> Track:
    times, value, pending = timed(signal, stream, links, quality, step_ms, "rate")
    interval, regular = hold_times.cadence(times, step_ms)
    stated = {link.feed.logging for link in links} - {"auto"}
    if stated:
        on_change = "on_change" in stated
    elif on_change is None:
        rare = len(times) < 3 or interval.min() > _max_hold_ms(signal, False, quality) + MS_PER_HOUR
        on_change = (rare and signal == "downstream") or hold_times.looks_on_change(
            times, value, interval, regular
        )
    if on_change:
        ends = times + step_ms
    else:
        ends = hold_times.periodic_ends(
            times, interval, _max_hold_ms(signal, False, quality), step_ms
        )
    return Track(signal, times, ends, value, on_change, pending)


def _hold_on_change(tracks: Sequence[Track], quality: Quality) -> None:
    heard_until = []
    for track in tracks:
        ends = track.end
        if track.on_change and track.signal == "flow":  # a shut valve has nothing to report
            following = np.append(track.start[1:], track.end[-1])
            short = following - track.start <= _max_hold_ms("flow", True, quality)
            ends = np.where((track.value == 0) & short, following, ends)
        heard_until.append(ends)
    starts = np.concatenate([track.start for track in tracks])
    silent = hold_times.silences(
        starts, np.concatenate(heard_until), quality.max_silence_hours * MS_PER_HOUR
    )
    for track in tracks:
        if track.on_change:
            track.end = hold_times.on_change_ends(
                track.start, _max_hold_ms(track.signal, True, quality), silent
            )


def site_tracks(
    streams: Mapping[Signal, Stream],
    links: Mapping[Signal, Sequence[Link]],
    quality: Quality,
    step_ms: int,
) -> dict[Signal, Track]:
    built = (_any_track(s, streams[s], links[s], quality, step_ms) for s in streams)
    tracks = {track.signal: track for track in built if track is not None}
    if any(track.on_change for track in tracks.values()):
        _hold_on_change(list(tracks.values()), quality)
    return tracks
