"""The checks on a plant's metered power. They never bear on the site's flow, head or trust."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pipeline.quality.checks import ruled_tracks
from pipeline.quality.findings import Findings
from pipeline.quality.rulings import PlacedRuling, ruling_lines
from pipeline.quality.site_readings import SignalReadings
from pipeline.quality.steady_meters import frozen_rows, steady_runs
from pipeline.quality.tracks import DAY_HOURS, Mask, Track, Values, runs
from schemas.constants import MS_PER_HOUR
from schemas.quality_settings import Quality

_STANDBY_SHARE = 0.1  # of the site's high power; a stopped plant draws less
_SPIKE_RATIO = 1.5
_HIGH_SHARE = 0.05
_MIN_HIGH_HOURS = 6
_EXCESS_RATIO = 1.1  # a meter may read this many times the water's power by error alone
_RARE_SHARE = 0.05
_REVERSED = (
    "its meter of power counts generation as negative. Add factor = -1 to that meter under `power` "
    "in the site's settings, or change the sign of the factor that it has"
)


def checked_power(
    track: Track,
    water_kw: SignalReadings,
    rulings: Sequence[PlacedRuling],
    quality: Quality,
    findings: Findings,
) -> Track:
    """Returns the power after the rulings and the checks, with NaN for what is left out.

    `water_kw` is the power that the valve's flow and head drop hold.
    """
    tracks, kept = ruled_tracks({"power": track}, rulings, quality, findings)
    track = tracks["power"]
    track = replace(track, value=track.value.copy())

    def leave_out(mask: Mask, reason: str, detail: str, can_keep: bool = True) -> None:
        mask = mask & ~np.isnan(track.value) & ~(kept["power"] & can_keep)
        overrule = ruling_lines("power", "keep") if can_keep else None
        findings.add("power", reason, "excluded", detail, *track.intervals(mask), overrule)
        track.value[mask] = np.nan

    usual_kw = _high_level(track.value, track.end - track.start)
    water_high_kw = float(water_kw.value.max(initial=0))
    if is_reversed(track, water_high_kw):
        leave_out(np.ones(len(track.value), bool), "reversed_meter", _REVERSED, can_keep=False)
        findings.power_warnings.append(_REVERSED)
    detail = "far below zero: the plant runs as a motor, or its meter is reversed"
    leave_out(
        track.value < -_STANDBY_SHARE * max(usual_kw, water_high_kw), "reversed_meter", detail
    )
    draws = track.value < 0
    detail = "a little below zero, which counts as a stopped plant"
    findings.add("power", "standby_draw", "kept", detail, *track.intervals(draws))
    track.value[draws] = 0.0

    held_kw = _EXCESS_RATIO * water_kw.at(track.start)
    is_high = track.value > np.maximum(_SPIKE_RATIO * usual_kw, np.nan_to_num(held_kw))
    is_high &= ~np.isnan(held_kw) | (track.value > water_high_kw)
    detail = "far above its usual top, and more than the water can give"
    leave_out(_within_a_day(track, is_high), "spike", detail)
    frozen = frozen_rows(track, [water_kw], quality.stuck_hours)
    frozen |= _steady_beyond_the_water(track, held_kw, quality.stuck_hours)
    leave_out(frozen, "stuck_sensor", "it holds one value while the flow or the head moves")
    return track


def is_reversed(track: Track, water_high_kw: float) -> bool:
    """Returns whether, beyond what a stopped plant draws, the meter is mostly below zero."""
    spans = track.end - track.start
    high_kw, low_kw = _high_level(track.value, spans), _high_level(-track.value, spans)
    if low_kw <= max(_STANDBY_SHARE * water_high_kw, high_kw):
        return False
    return bool(spans[track.value < -low_kw / 2].sum() > spans[track.value > low_kw / 2].sum())


def _high_level(kw: Values, spans_ms: np.ndarray) -> float:
    """Returns the power that is reached for a twentieth of the running time, and for some hours."""
    runs_at = kw > 0
    order = np.argsort(-kw[runs_at])
    hours = np.cumsum(spans_ms[runs_at][order]) / MS_PER_HOUR
    if not len(hours) or hours[-1] < _MIN_HIGH_HOURS:
        return 0.0
    at = hours.searchsorted(max(_HIGH_SHARE * hours[-1], _MIN_HIGH_HOURS))
    return float(kw[runs_at][order][at])


def _within_a_day(track: Track, mask: Mask) -> Mask:
    """Returns the mask without its runs of over a day, which are a wrong factor and no spike."""
    brief = mask.copy()
    for first, stop in zip(*runs(mask), strict=True):
        brief[first:stop] = track.end[stop - 1] - track.start[first] <= DAY_HOURS * MS_PER_HOUR
    return brief


def _steady_beyond_the_water(track: Track, held_kw: Values, hours: float) -> Mask:
    """Marks each long steady run that is at times more than the water holds.

    That proves nothing if the other readings are so too, as with a wrong factor.
    """
    beyond = track.value > held_kw
    frozen = np.zeros(len(beyond), bool)
    for first, stop in zip(*steady_runs(track, 0.0), strict=True):
        if track.end[stop - 1] - track.start[first] >= hours * MS_PER_HOUR:
            frozen[first:stop] = beyond[first:stop].mean() > _RARE_SHARE
    others = beyond[~frozen & (track.value > 0)]
    return frozen & bool(len(others) and others.mean() <= _RARE_SHARE)
