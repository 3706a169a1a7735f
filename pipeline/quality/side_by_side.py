"""Adds up meters that stand side by side, such as a turbine's and its bypass's."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from pipeline.quality.findings import Findings
from pipeline.quality.site_readings import TRICKLE_SHARE, SignalReadings
from pipeline.quality.steady_meters import frozen_rows
from pipeline.quality.tracks import FlaggedReadings, Flags, Mask, Track
from pipeline.readers.logs.clock import Millis
from schemas.constants import MS_PER_DAY
from schemas.quality_settings import Quality

COMMISSIONING_MS = 90 * MS_PER_DAY
"""A meter that shows a flow earlier than this before the plant's start was not built with it."""
_NEVER = np.iinfo(np.int64).max


def with_new_meters_at_zero(
    meters: Sequence[tuple[str, Track | None]], started_ms: int | None, findings: Findings
) -> list[tuple[str, Track | None]]:
    """Returns the tags and tracks, with zeros for the time before a plant's own meter was built.

    That meter may have logged a few zeros by then, so its first other reading counts.
    """
    firsts = [_first_good_ms(track) for _, track in meters]
    flowing = [_first_good_ms(track and track.rows(track.value != 0)) for _, track in meters]
    flows_from, begin, oldest = min(zip(flowing, firsts, range(len(meters)), strict=True))
    if begin == _NEVER:
        return list(meters)
    earliest = meters[oldest][1]
    assert earliest is not None
    signal, result = earliest.signal, []
    end = int(earliest.end[-1])
    for (tag, track), first, flows in zip(meters, firsts, flowing, strict=True):
        is_late = first - begin > MS_PER_DAY
        is_new = is_late or flows - flows_from > MS_PER_DAY
        if is_new and started_ms is not None and flows >= started_ms - COMMISSIONING_MS:
            if (until := min(flows, end, started_ms)) > begin:
                track = _after_zeros(track or earliest.rows(slice(0)), begin, until)
                detail = f"'{tag}' is new with the plant, so it counts as zero until then"
                findings.add(signal, "new_meter", "kept", detail, *_span(begin, until), False)
        elif is_late:
            until = min(first, end)
            detail = (
                f"'{tag}' has not begun to report, so the sum is unknown. If it was built with a "
                "turbine, give the site its `plant`, with the day that it `started`: the meter "
                "then counts as zero before that"
            )
            findings.add(signal, "new_meter", "excluded", detail, *_span(begin, until), False)
        result.append((tag, track))
    return result


def _span(start: int, end: int) -> tuple[Millis, Millis]:
    return np.array([start]), np.array([end])


def _first_good_ms(track: Track | None) -> int:
    return int(next(iter(track.good()[0]), _NEVER)) if track else _NEVER


def _after_zeros(track: Track, start: int, end: int) -> Track:
    """Returns the track with one reading of zero in place of all that it has before `end`."""
    later = track.rows(track.end > end)
    flags = [flag._replace(mask=np.append(False, flag.mask)) for flag in later.flags]
    starts, ends = np.append(start, np.maximum(later.start, end)), np.append(end, later.end)
    return Track(track.signal, starts, ends, np.append(0.0, later.value), later.on_change, flags)


def without_frozen(
    meters: Mapping[int, Track], kept: Mapping[int, Mask], quality: Quality
) -> dict[int, Track]:
    """Returns the tracks without the readings of a meter that is frozen while another one moves.

    The sum would hide such a meter from the checks. `kept` marks what a ruling keeps.
    """
    readings = {number: SignalReadings(*track.good()) for number, track in meters.items()}
    trickle = TRICKLE_SHARE * max((each.reach for each in readings.values() if each), default=0)
    result = {}
    for number, track in meters.items():
        others = [each for other, each in readings.items() if other != number]
        frozen = frozen_rows(track, others, quality.stuck_hours, trickle) & ~kept[number]
        detail = "it holds one value while the meter beside it moves"
        flags = [*track.flags, FlaggedReadings(frozen, "stuck_sensor", "excluded", detail)]
        result[number] = replace(track, value=np.where(frozen, np.nan, track.value), flags=flags)
    return result


def added_up(meters: Sequence[tuple[str, Track]]) -> Track | None:
    """Returns the sum for the time that all meters cover. One bad reading makes it unknown."""
    tracks = [track for _, track in meters]
    edges = np.unique(np.concatenate([times for t in tracks for times in (t.start, t.end)]))
    start, end = edges[:-1], edges[1:]
    rows = [track.start.searchsorted(start, "right") - 1 for track in tracks]
    is_covered = np.ones(len(start), bool)
    value = np.zeros(len(start))
    flags: Flags = []
    for (tag, track), at in zip(meters, rows, strict=True):
        is_covered &= (at >= 0) & (start < track.end[at])
        value += track.value[at]
        flags += [f._replace(mask=f.mask[at], detail=f"'{tag}': {f.detail}") for f in track.flags]
    on_change = any(track.on_change for track in tracks)
    total = Track(tracks[0].signal, start, end, value, on_change, flags).rows(is_covered)
    return total if is_covered.any() else None
