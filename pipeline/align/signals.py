"""One site's streams as intervals with a value in L/s or m, less what is faulty."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pipeline.align import checks, holding
from pipeline.align.checks import Mask, Values
from pipeline.align.findings import Findings
from pipeline.ingest.streams import Link, Stream
from pipeline.logs.channels import BAD, BLANK
from pipeline.logs.clock import Millis
from schemas.constants import MS_PER_HOUR, Signal
from schemas.model_settings import Quality
from schemas.units import ATMOSPHERE_M, UNITS

_SHORTEST_GAP_MS = 60_000
TRICKLE = 0.05
"""Below this share of the site's mean flow, the meter may be reading its own offset."""
Pending = list[tuple[Mask, str, str, str]]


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


def _converted(
    signal: Signal, stream: Stream, links: Sequence[Link], quality: Quality
) -> tuple[Values, Pending]:
    units = [UNITS[link.feed.unit] for link in links]
    scale = np.array([(u.factor, 0.0 if signal == "head_drop" else u.offset) for u in units])
    factor, offset = scale[0] if len(set(units)) == 1 else scale[stream.feed].T
    value = stream.value * factor + offset
    top = quality.max_flow_l_s if signal == "flow" else quality.max_head_m
    bottom = -ATMOSPHERE_M if signal in ("upstream", "downstream") else -top
    bad = stream.status == BAD
    sentinel = ~bad & np.isin(stream.value, quality.sentinels)
    impossible = ~bad & ~sentinel & ((value > top) | (value < bottom))
    value[bad | sentinel | impossible] = np.nan
    return value, [
        (bad, "bad_status", "excluded", "status text, a bad quality flag or a stop marker"),
        (sentinel, "sentinel", "excluded", "a value that stands for no reading, such as -9999"),
        (impossible, "impossible_value", "excluded", f"outside {bottom:g} to {top:g} (L/s or m)"),
        (
            stream.replaced,
            "replaced",
            "replaced",
            "a later drop gave a different value, which is used",
        ),
    ]


def _track(
    signal: Signal, stream: Stream, links: Sequence[Link], quality: Quality, step_ms: int
) -> Track | None:
    if (stream.status == BLANK).any():
        stream = stream.rows(stream.status != BLANK)
    if not len(stream.time_ms):
        return None
    value, pending = _converted(signal, stream, links, quality)
    times = holding.snap(stream.time_ms, step_ms)
    labels_end = np.array([link.feed.time_label == "end" for link in links])
    if labels_end.any():
        distinct, first, back = np.unique(times, return_index=True, return_inverse=True)
        interval, _ = holding.cadence(distinct, step_ms)
        times = holding.interval_starts(distinct, interval, labels_end[stream.feed[first]])[back]
    if (np.diff(times) <= 0).any():
        times, value, pending = _merge_repeats(times, value, pending)
    interval, regular = holding.cadence(times, step_ms)
    stated = {link.feed.logging for link in links} - {"auto"}
    if stated:
        on_change = "on_change" in stated
    else:
        rare = len(times) < 3 or interval.min() > _max_hold_ms(signal, False, quality) + MS_PER_HOUR
        on_change = (rare and signal == "downstream") or holding.looks_on_change(
            times, value, interval, regular
        )
    if on_change:
        ends = times + step_ms
    else:
        ends = holding.periodic_ends(times, interval, _max_hold_ms(signal, False, quality), step_ms)
    return Track(signal, times, ends, value, on_change, pending)


def _merge_repeats(
    times: Millis, value: Values, pending: Pending
) -> tuple[Millis, Values, Pending]:
    order = np.argsort(times, kind="stable")
    times, value = times[order], value[order]
    firsts = np.flatnonzero(np.diff(times, prepend=-1))
    low, high = np.fmin.reduceat(value, firsts), np.fmax.reduceat(value, firsts)
    counts = np.maximum(np.add.reduceat(~np.isnan(value), firsts, dtype=int), 1)
    conflict = high > low
    mean = np.where(conflict, np.add.reduceat(np.nan_to_num(value), firsts) / counts, low)
    merged = [(np.logical_or.reduceat(mask[order], firsts), *rest) for mask, *rest in pending]
    detail = "different values at one time; if it is the autumn clock change, set timezone"
    return times[firsts], mean, [*merged, (conflict, "conflicting_repeat", "averaged", detail)]  # type: ignore[list-item]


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
    silent = holding.silences(
        starts, np.concatenate(heard_until), quality.max_silence_hours * MS_PER_HOUR
    )
    for track in tracks:
        if track.on_change:
            track.end = holding.on_change_ends(
                track.start, _max_hold_ms(track.signal, True, quality), silent
            )


def _flowing(start: Millis, track: Track, flow: Track | None) -> Mask:
    """Whether more than a trickle flows at these times. In a shut or empty main anything goes."""
    if flow is None or flow is track:
        return np.ones(len(start), bool)
    flows = flow.value > TRICKLE * np.nansum(np.abs(flow.value)) / len(flow.value)
    if np.array_equal(start, flow.start):
        return flows
    return flows[np.maximum(np.searchsorted(flow.start, start, "right") - 1, 0)]


def _check(track: Track, flow: Track | None, quality: Quality, findings: Findings) -> None:
    signal = track.signal
    start, end, value = track.good()
    value = value * _flowing(start, track, flow)
    if changes := checks.scale_changes(start, value, signal, quality):
        other = checks.on_other_scale(value, changes)
        detail = (
            f"a sudden change of scale, by a factor of about {changes[0][1]:.3g}: a changed unit?"
        )
        if quality.scale_change == "exclude":
            track.exclude(other, "scale_change", detail)
        else:
            findings.add(signal, "scale_change", "kept", detail, start[other], end[other])
    track.exclude(
        checks.spikes(track.good()[2], signal, quality),
        "spike",
        "a lone jump far outside the usual range",
    )
    start, end, value = track.good()
    if not track.on_change:
        frozen = checks.stuck(start, end, value, _flowing(start, track, flow), signal, quality)
        track.exclude(
            frozen, "stuck_sensor", "one exact value for hours, in a signal that never rests"
        )
    if signal in ("upstream", "downstream"):
        track.pending.append(
            (
                track.value < 0,
                "negative_pressure",
                "kept",
                "below zero: an empty main, or the sensor's offset",
            )
        )


def site_tracks(
    streams: Mapping[Signal, Stream],
    links: Mapping[Signal, Sequence[Link]],
    quality: Quality,
    step_ms: int,
    findings: Findings,
) -> dict[Signal, Track]:
    built = (
        _track(signal, stream, links[signal], quality, step_ms)
        for signal, stream in streams.items()
    )
    tracks = {track.signal: track for track in built if track is not None}
    if not tracks:
        return tracks
    if any(track.on_change for track in tracks.values()):
        _hold_on_change(list(tracks.values()), quality)
    first = min(track.start[0] for track in tracks.values())
    last = max(track.end[-1] for track in tracks.values())
    for signal, track in sorted(tracks.items(), key=lambda item: item[0] != "flow"):
        _check(track, tracks.get("flow"), quality, findings)
        for mask, reason, action, detail in track.pending:
            if mask.any():
                findings.add(signal, reason, action, detail, track.start[mask], track.end[mask])
        if track.on_change:
            detail = (
                'logged on change, so a reading holds until the next; else set logging = "periodic"'
            )
            findings.add(
                signal, "on_change_logging", "held", detail, track.start[:1], track.end[-1:], False
            )
        before, after = np.append(first, track.end), np.append(track.start, last)
        gap = after - before >= _SHORTEST_GAP_MS
        findings.add(signal, "gap", "excluded", "no readings", before[gap], after[gap], False)
    return tracks
