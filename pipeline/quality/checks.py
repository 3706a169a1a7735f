"""Which of a site's readings count: the engineer's rulings, and then the checks' verdicts."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pipeline.quality import collapses, excursions, scale_changes, stillness
from pipeline.quality.findings import Findings
from pipeline.quality.rulings import PlacedRuling, cut, order_lines, orders
from pipeline.quality.site_readings import CheckResult, SignalReadings, SiteReadings, covered
from pipeline.quality.tracks import Mask, Track
from schemas.quality_settings import Quality
from schemas.signals import Signal
from schemas.units import Unit

Tracks = dict[Signal, Track]

_SHORTEST_GAP_MS = 60_000
_DONE = {"exclude": "excluded", "keep": "kept", "scale": "scaled"}
_UNDONE = {"exclude": "keep", "keep": "exclude", "scale": "scale"}


class CheckedTracks(NamedTuple):
    tracks: Tracks
    """With NaN for what is left out."""
    otherwise: dict[str, Tracks]
    """For each reason of doubt, the tracks had those stretches been judged the other way."""
    trickle_l_s: float


def verdicts(site: SiteReadings, units: Mapping[Signal, Unit]) -> list[CheckResult]:
    """Runs the checks. Each sees what the earlier ones have left, and bears on the later ones."""
    checks: tuple[Callable[[SiteReadings], Iterable[CheckResult]], ...] = (
        stillness.zeros_together,
        partial(scale_changes.flow_scale, units=units),
        partial(excursions.flow_excursions, units=units),
        partial(excursions.head_excursions, units=units),
        partial(scale_changes.head_scales, units=units),
        collapses.dead_sensors,
        stillness.frozen,
        stillness.straight,
        collapses.dead_meter,
        collapses.reversed_meter,
    )
    found = []
    for check in checks:
        new = list(check(site))
        site.remove(new)
        found += new
    return found


def run_checks(
    tracks: Tracks,
    units: Mapping[Signal, Unit],
    rulings: Sequence[PlacedRuling],
    quality: Quality,
    findings: Findings,
    fall_m: float = 0.0,
) -> CheckedTracks:
    """Records every finding on the readings.

    `units` are those that the files state, and `fall_m` is as for `SiteReadings`.
    """
    _record_as_read(tracks, findings)
    kept: dict[Signal, Mask] = {}
    if rulings:
        tracks = {signal: cut(track, rulings) for signal, track in tracks.items()}
        _record_rulings(tracks, rulings, findings)
        for signal, track in tracks.items():
            tracks[signal], kept[signal] = _as_ruled(track, rulings, quality, findings)
    readings = {signal: SignalReadings(*t.good(), t.on_change) for signal, t in tracks.items()}
    site = SiteReadings(readings, quality, fall_m)
    found = verdicts(site, units)
    judged = dict(tracks)
    otherwise = {v.reason: judged.copy() for v in found if v.doubtful}
    live = set()
    for signal, track in tracks.items():
        marks = _marks(track, found, kept.get(signal), findings)
        judged[signal] = _without(track, [mask for v, mask in marks if v.excluded])
        live |= {v.reason for v, _ in marks if v.doubtful}
        for reason, other in otherwise.items():
            out = [mask for v, mask in marks if v.excluded != (v.doubtful and v.reason == reason)]
            other[signal] = _without(track, out)
        if signal in ("upstream", "downstream"):
            below = judged[signal].value < 0
            if signal in kept:
                below &= ~kept[signal]
            findings.add(
                signal,
                "negative_pressure",
                "kept",
                "below zero: an empty main, or the sensor's offset",
                track.start[below],
                track.end[below],
                track.counts(below),
                overrule=order_lines(signal, "exclude"),
            )
    return CheckedTracks(
        judged, {reason: otherwise[reason] for reason in sorted(live)}, site.trickle
    )


def _marks(
    track: Track, found: Sequence[CheckResult], kept: Mask | None, findings: Findings
) -> list[tuple[CheckResult, Mask]]:
    """Records the verdicts on a track, and returns one of each kind with that kind's readings."""
    kinds = defaultdict(list)
    for verdict in found:
        if verdict.signal in (None, track.signal):
            kinds[verdict._replace(start=0, end=0)].append(verdict)
    if not kinds:
        return []
    marks, undecided = [], ~np.isnan(track.value)
    if kept is not None:
        undecided &= ~kept
    # What is proven comes first, and stays out however the doubts are judged.
    for kind in sorted(kinds, key=lambda kind: (kind.doubtful, not kind.excluded)):
        mask = covered(track.start, kinds[kind]) & undecided
        if mask.any():
            undecided &= ~mask
            marks.append((kind, mask))
            findings.add(
                track.signal,
                kind.reason,
                "excluded" if kind.excluded else "kept",
                kind.detail,
                track.start[mask],
                track.end[mask],
                track.counts(mask),
                overrule=order_lines(
                    kind.signal, "keep" if kind.excluded else "exclude", kind.factor
                ),
                doubtful=kind.doubtful,
            )
    return marks


def _without(track: Track, masks: Sequence[Mask]) -> Track:
    if not masks:
        return track
    return replace(track, value=np.where(np.logical_or.reduce(masks), np.nan, track.value))


def _record_as_read(tracks: Tracks, findings: Findings) -> None:
    first = min((track.start[0] for track in tracks.values()), default=0)
    last = max((track.end[-1] for track in tracks.values()), default=0)
    for signal, track in sorted(tracks.items(), key=lambda item: item[0] != "flow"):
        for mask, reason, action, detail in track.pending:
            if mask.any():
                overrule = None if action == "excluded" else order_lines(signal, "exclude")
                start, end = track.start[mask], track.end[mask]
                findings.add(
                    signal, reason, action, detail, start, end, track.counts(mask), overrule
                )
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


def _record_rulings(tracks: Tracks, rulings: Sequence[PlacedRuling], findings: Findings) -> None:
    for number, each in enumerate(rulings, 1):
        ruling, touched = each.ruling, False
        by = f" by {ruling.factor:g}" if ruling.factor else ""
        detail = ruling.note or f"{_DONE[ruling.action]}{by} in the site's periods"
        undo = order_lines(ruling.signal, _UNDONE[ruling.action], 1 if ruling.factor else None)
        for signal in each.signals:
            track = tracks[signal]
            rows = np.flatnonzero(each.on(track))
            if not np.isnan(track.value[rows]).all():
                touched = True
                start, end = track.start[rows], track.end[rows]
                end = np.append(start[1:], end[-1])  # one finding, whatever gaps lie within
                findings.add(
                    signal,
                    "ruling",
                    _DONE[ruling.action],
                    detail,
                    start,
                    end,
                    track.counts(rows),
                    undo,
                )
        if not touched:
            findings.warnings.append(
                f"entry {number} of its periods, {ruling.start} to {ruling.end}, touches no "
                f"reading{f' of {ruling.signal}' if ruling.signal else ''}; check or remove it"
            )


def _as_ruled(
    track: Track, rulings: Sequence[PlacedRuling], quality: Quality, findings: Findings
) -> tuple[Track, Mask]:
    """The track scaled, less what is excluded or beyond the limits; and what must be kept."""
    factor, excluded, kept = orders(track, rulings)
    value = np.where(excluded, np.nan, track.value * factor)
    top = quality.max_flow_l_s if track.signal == "flow" else quality.max_head_m
    beyond = np.abs(value) > top
    start, end, detail = track.start[beyond], track.end[beyond], f"beyond {top:g} (L/s or m)"
    findings.add(
        track.signal, "impossible_value", "excluded", detail, start, end, track.counts(beyond)
    )
    return replace(track, value=np.where(beyond, np.nan, value)), kept
