"""A very dense log as fewer, longer intervals, so that its checks fit in memory.

Neighbours within a minute become one interval with their mean by time, so every step keeps its
mean and its hours. They are not merged across anything that a check looks for: a gap, a bad
reading, a zero, a jump, or the ends of a standstill.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from pipeline.ingest.streams import Stream
from pipeline.quality.tracks import FlaggedReadings, Track, runs
from schemas.constants import MS_PER_MINUTE

MAX_READINGS = 1_000_000  # a signal with no more than these is checked reading by reading
_CHUNKS_IN_MAX_READINGS = 4
_MARGIN_READINGS = 200  # on either side of a chunk, so that its edges get the right intervals
_STANDSTILL_MS = 10 * MS_PER_MINUTE
_USUAL_MOVE_QUANTILE = 0.99
_JUMP_TO_USUAL_MOVE_RATIO = 3
_FAR_FUTURE_MS = 2**62


def downsample(track: Track) -> Track:
    """Returns the same track in fewer intervals, each with the `count` of its readings."""
    start, end, value = track.start, track.end, track.value
    if track.on_change:  # `build_tracks` settles later how long each reading holds
        end = np.append(start[1:], end[-1:])
    moves = np.abs(np.diff(value))
    known = moves[~np.isnan(moves)]
    usual_move = np.quantile(known, _USUAL_MOVE_QUANTILE) if len(known) else 0
    is_edge = (moves > _JUMP_TO_USUAL_MOVE_RATIO * usual_move) | (end[:-1] != start[1:])
    is_edge |= start[:-1] // MS_PER_MINUTE != (end[1:] - 1) // MS_PER_MINUTE
    for mask in (np.isnan(value), value == 0, *(flag.mask for flag in track.flags)):
        is_edge |= mask[1:] != mask[:-1]
    begins, stops = runs(moves == 0)
    still = start[stops] - start[begins] >= _STANDSTILL_MS
    edges = np.concatenate([begins[still] - 1, begins[still], stops[still]])
    is_edge[edges.clip(0, len(is_edge) - 1)] = True
    firsts = np.flatnonzero(np.append(True, is_edge))
    count = np.diff(firsts, append=len(start))
    spans = np.maximum(end - start, 1)
    # The mean is taken from each interval's first value, so that a constant stays exactly as it is.
    rises = np.add.reduceat((value - value[firsts].repeat(count)) * spans, firsts)
    mean = value[firsts] + rises / np.add.reduceat(spans, firsts)
    return replace(track.rows(firsts), end=track.end[firsts + count - 1], value=mean, count=count)


def in_chunks(stream: Stream, track_of: Callable[[Stream], Track | None]) -> Track | None:
    """Returns a long stream's downsampled track, with one chunk at a time at full length."""
    parts = list(_chunks(stream, track_of))
    if not parts:
        return None

    def joined(name: str) -> np.ndarray:
        return np.concatenate([getattr(part, name) for part in parts])

    def joined_flag(kind: tuple[str, str, str]) -> FlaggedReadings:
        masks = [
            next((f.mask for f in part.flags if f[1:] == kind), np.zeros(len(part.start), bool))
            for part in parts
        ]
        return FlaggedReadings(np.concatenate(masks), *kind)

    kinds = dict.fromkeys(flag[1:] for part in parts for flag in part.flags)
    flags = [joined_flag(kind) for kind in kinds]
    start, end, value, count = map(joined, ("start", "end", "value", "count"))
    if not parts[0].on_change:
        end[:-1] = np.minimum(end[:-1], start[1:])
    return replace(parts[0], start=start, end=end, value=value, flags=flags, count=count)


def _chunks(stream: Stream, track_of: Callable[[Stream], Track | None]) -> Iterator[Track]:
    times, length = stream.time_ms, MAX_READINGS // _CHUNKS_IN_MAX_READINGS
    edges = np.unique(times[length:-length:length] // MS_PER_MINUTE * MS_PER_MINUTE).tolist()
    for span_ms in pairwise([-_FAR_FUTURE_MS, *edges, _FAR_FUTURE_MS]):
        first, stop = times.searchsorted(span_ms)
        with_margins = slice(max(first - _MARGIN_READINGS, 0), stop + _MARGIN_READINGS)
        if track := track_of(stream.rows(with_margins)):
            track = downsample(track)
            first, stop = track.start.searchsorted(span_ms)
            if first < stop:
                yield track.rows(slice(first, stop))
