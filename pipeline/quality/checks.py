"""Which of a site's readings count: the engineer's rulings apply first, and then the checks."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pipeline.quality import (
    collapses,
    excursions,
    flow_falls,
    scale_changes,
    stillness,
    unsigned_flows,
)
from pipeline.quality.base_units import limit_of
from pipeline.quality.findings import Findings
from pipeline.quality.rulings import PlacedRuling, effects_on, ruling_lines, split_at_edges
from pipeline.quality.site_readings import (
    WEEK_MS,
    CheckResult,
    SignalReadings,
    SiteReadings,
    covered,
)
from pipeline.quality.tracks import Mask, Track
from schemas.constants import MS_PER_MINUTE
from schemas.quality_settings import Quality
from schemas.signals import GAUGES, Signal
from schemas.units import Unit

Tracks = dict[Signal, Track]

_MIN_GAP_MS = MS_PER_MINUTE
_PAST_TENSE = {"exclude": "excluded", "keep": "kept", "scale": "scaled"}
_OPPOSITE = {"exclude": "keep", "keep": "exclude", "scale": "scale"}


class CheckedTracks(NamedTuple):
    """A site's tracks after the rulings and the checks, with NaN for what is left out."""

    tracks: Tracks
    otherwise: dict[str, Tracks]
    """For each reason of doubt, the tracks if those stretches had been decided the other way."""
    trickle_l_s: float
    flow_fall: flow_falls.Fall | None
    """A lasting fall of the flow that no ruling explains."""


def _check_results(site: SiteReadings, units: Mapping[Signal, Unit]) -> list[CheckResult]:
    """Runs the checks in order, so that each sees only what the earlier ones have left."""
    checks: tuple[Callable[[SiteReadings], Iterable[CheckResult]], ...] = (
        stillness.zeros_together,
        partial(scale_changes.flow_scale, units=units),
        partial(excursions.flow_excursions, units=units),
        partial(unsigned_flows.leaps_at_rest, units=units),
        partial(unsigned_flows.below_full_register, units=units),
        partial(excursions.head_excursions, units=units),
        partial(scale_changes.head_scales, units=units),
        collapses.dead_sensors,
        stillness.frozen,
        stillness.straight,
        collapses.dead_meter,
        collapses.reversed_meter,
    )
    results = []
    for check in checks:
        new = list(check(site))
        site.remove(new)
        results += new
    return results


def ruled_tracks(
    tracks: Tracks, rulings: Sequence[PlacedRuling], quality: Quality, findings: Findings
) -> tuple[Tracks, dict[Signal, Mask]]:
    """Records the tracks' flags and gaps, and returns them after the rulings, with what is kept."""
    _record_flags_and_gaps(tracks, findings)
    kept = {signal: np.zeros(len(track.start), bool) for signal, track in tracks.items()}
    if rulings:
        tracks = {signal: split_at_edges(track, rulings) for signal, track in tracks.items()}
        _record_rulings(tracks, rulings, findings)
        for signal, track in tracks.items():
            tracks[signal], kept[signal] = _apply_rulings(track, rulings, quality, findings)
    return tracks, kept


def run_checks(
    tracks: Tracks,
    units: Mapping[Signal, Unit],
    rulings: Sequence[PlacedRuling],
    quality: Quality,
    findings: Findings,
    fall_m: float = 0.0,
    started_ms: int | None = None,
) -> CheckedTracks:
    """Applies the rulings and the checks to the tracks, and adds what they find to `findings`.

    `units` are those that the files state. The inlet's sensor stands `fall_m` above the outlet's.
    `started_ms` is the start of a plant whose water the flow's meter may not see.
    """
    tracks, kept = ruled_tracks(tracks, rulings, quality, findings)
    readings = {signal: SignalReadings(*t.good(), t.on_change) for signal, t in tracks.items()}
    site = SiteReadings(readings, quality, fall_m)
    results = _check_results(site, units)
    linked = SiteReadings(readings, quality, fall_m)
    linked.remove(result for result in results if flow_falls.is_no_level(result))
    if fall := flow_falls.lasting_fall(linked, started_ms):
        results = flow_falls.with_fall(results, fall)
        fall = None if _is_explained(fall, rulings) else fall
    checked = {}
    otherwise: dict[str, Tracks] = {result.reason: {} for result in results if result.doubtful}
    doubts = set()  # without those that a ruling or a proven fault has settled
    for signal, track in tracks.items():
        masks = _record_results(track, results, kept[signal], findings)
        checked[signal] = _without(track, [mask for kind, mask in masks if kind.excluded])
        doubts |= {kind.reason for kind, _ in masks if kind.doubtful}
        for reason, other in otherwise.items():
            out = [mask for k, mask in masks if k.excluded != (k.doubtful and k.reason == reason)]
            other[signal] = _without(track, out)
        if signal in GAUGES:
            below = track.intervals((checked[signal].value < 0) & ~kept[signal])
            detail = "below zero: an empty main, or the sensor's offset"
            overrule = ruling_lines(signal, "exclude")
            findings.add(signal, "negative_pressure", "kept", detail, *below, overrule)
    otherwise = {reason: otherwise[reason] for reason in sorted(doubts)}
    return CheckedTracks(checked, otherwise, site.trickle_l_s, fall)


def _is_explained(fall: flow_falls.Fall, rulings: Sequence[PlacedRuling]) -> bool:
    """Returns whether a ruling keeps the flow after its fall, and has a note that says why."""
    return any(
        ruling.action == "keep" and ruling.note and "flow" in signals
        for ruling, start, end, signals in rulings
        if start < fall.start + WEEK_MS and end > fall.start
    )


def _record_results(
    track: Track, results: Sequence[CheckResult], kept: Mask, findings: Findings
) -> list[tuple[CheckResult, Mask]]:
    """Records the results on a track, and returns one of each kind with that kind's readings."""
    kinds = defaultdict(list)
    for result in results:
        if result.signal in (None, track.signal):
            kinds[result._replace(start=0, end=0)].append(result)
    masks = []
    undecided = ~np.isnan(track.value) & ~kept
    # What is proven comes first, and stays out however the doubts are decided.
    for kind in sorted(kinds, key=lambda kind: (kind.doubtful, not kind.excluded)):
        mask = covered(track.start, kinds[kind]) & undecided
        if mask.any():
            undecided &= ~mask
            masks.append((kind, mask))
            action = "exclude" if kind.excluded else "keep"
            overrule = ruling_lines(kind.signal, _OPPOSITE[action], kind.factor)
            if kind.excluded and flow_falls.ADVICE in kind.detail:
                overrule += f"\n# Check this first. {flow_falls.ADVICE}."
            finding = (track.signal, kind.reason, _PAST_TENSE[action], kind.detail)
            findings.add(*finding, *track.intervals(mask), overrule, kind.doubtful)
    return masks


def _without(track: Track, masks: Sequence[Mask]) -> Track:
    if not masks:
        return track
    return replace(track, value=np.where(np.logical_or.reduce(masks), np.nan, track.value))


def _record_flags_and_gaps(tracks: Tracks, findings: Findings) -> None:
    first = min((track.start[0] for track in tracks.values()), default=0)
    last = max((track.end[-1] for track in tracks.values()), default=0)
    for signal in sorted(tracks, key=lambda signal: signal != "flow"):  # the flow comes first
        track = tracks[signal]
        for mask, reason, action, detail in track.flags:
            if mask.any():
                is_final = action == "excluded" and reason != "stuck_sensor"
                opposite = "keep" if action == "excluded" else "exclude"
                overrule = None if is_final else ruling_lines(signal, opposite)
                findings.add(signal, reason, action, detail, *track.intervals(mask), overrule)
        if track.on_change:
            detail = (
                'logged on change, so a reading holds until the next; else set logging = "periodic"'
            )
            start, end = track.start[:1], track.end[-1:]
            findings.add(signal, "on_change_logging", "held", detail, start, end, False)
        before, after = np.append(first, track.end), np.append(track.start, last)
        gap = after - before >= _MIN_GAP_MS
        findings.add(signal, "gap", "excluded", "no readings", before[gap], after[gap], False)


def _record_rulings(tracks: Tracks, rulings: Sequence[PlacedRuling], findings: Findings) -> None:
    for number, placed in enumerate(rulings, 1):
        ruling = placed.ruling
        action = _PAST_TENSE[ruling.action]
        by = f" by {ruling.factor:g}" if ruling.factor else ""
        detail = ruling.note or f"{action}{by} in the site's periods"
        undo = ruling_lines(ruling.signal, _OPPOSITE[ruling.action], 1 if ruling.factor else None)
        touched = False
        for signal in placed.signals:
            track = tracks[signal]
            rows = placed.rows_of(track)
            if not np.isnan(track.value[rows]).all():
                touched = True
                start, end, counts = track.intervals(rows)
                end = np.append(start[1:], end[-1])  # one finding, whatever gaps lie within
                findings.add(signal, "ruling", action, detail, start, end, counts, undo)
        if not touched and (ruling.signal == "power") == ("power" in tracks):
            warnings = findings.power_warnings if "power" in tracks else findings.warnings
            warnings.append(
                f"entry {number} of its periods, {ruling.start} to {ruling.end}, touches no "
                f"reading{f' of {ruling.signal}' if ruling.signal else ''}; check or remove it"
            )


def _apply_rulings(
    track: Track, rulings: Sequence[PlacedRuling], quality: Quality, findings: Findings
) -> tuple[Track, Mask]:
    """Returns the scaled track without what is excluded or impossible, and what must be kept."""
    factor, excluded, kept = effects_on(track, rulings)
    value = np.where(excluded, np.nan, track.value * factor)
    top, unit = limit_of(track.signal, quality)
    beyond = np.abs(value) > top
    detail = f"beyond {top:g} ({unit})"
    findings.add(track.signal, "impossible_value", "excluded", detail, *track.intervals(beyond))
    return replace(track, value=np.where(beyond, np.nan, value)), kept
