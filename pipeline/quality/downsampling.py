"""A very dense log as fewer, longer intervals, so that its checks fit in memory.

Neighbours within a minute become one interval with their mean by time, so every step keeps its
mean and its hours. They stay apart at whatever a check looks for: a gap, a bad reading, a zero,
a jump, or the ends of a standstill.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from pipeline.ingest.streams import Stream

if TYPE_CHECKING:
    from pipeline.quality.tracks import Track

MOST_READINGS = 1_000_000
"""A signal with no more than these is checked reading by reading."""
_MINUTE_MS = 60_000
_STANDSTILL_MS = 10 * _MINUTE_MS
_MARGIN = 200
"""Readings on either side of a stretch, from which its first and last take their intervals."""
_JUMP_FACTOR, _USUAL_SHARE = 3, 0.99
"""A jump is so many times the move that this share of the readings keep within."""


def thinned(track: "Track") -> "Track":
    """The same track in fewer intervals, each with the `count` of its readings."""
    start, end, value = track.start, track.end, track.value
    if track.on_change:  # until `signals` settles how long each holds
        end = np.append(start[1:], end[-1:])
    moves = np.abs(np.diff(value))
    known = moves[~np.isnan(moves)]
    apart = moves > (_JUMP_FACTOR * np.quantile(known, _USUAL_SHARE) if len(known) else 0)
    apart |= (end[:-1] != start[1:]) | (start[:-1] // _MINUTE_MS != (end[1:] - 1) // _MINUTE_MS)
    for mask in (np.isnan(value), value == 0, *(mask for mask, *_ in track.pending)):
        apart |= mask[1:] != mask[:-1]
    begins, stops = (
        np.flatnonzero(np.diff(moves == 0, prepend=False, append=False)).reshape(-1, 2).T
    )
    still = start[stops] - start[begins] >= _STANDSTILL_MS
    edges = np.concatenate([begins[still] - 1, begins[still], stops[still]])
    apart[edges.clip(0, len(apart) - 1)] = True
    firsts = np.flatnonzero(np.append(True, apart))
    count, spans = np.diff(firsts, append=len(start)), np.maximum(end - start, 1)
    # From the first of each, so that a value that stands still stays exactly as it is.
    rises = np.add.reduceat((value - value[firsts].repeat(count)) * spans, firsts)
    return replace(
        track,
        start=start[firsts],
        end=track.end[firsts + count - 1],
        value=value[firsts] + rises / np.add.reduceat(spans, firsts),
        pending=[(mask[firsts], *rest) for mask, *rest in track.pending],  # type: ignore[misc]
        count=count,
    )


def in_stretches(stream: Stream, track_of: Callable[[Stream], "Track | None"]) -> "Track | None":
    """A long stream's thinned track, of which only a stretch at a time is ever at full length."""
    parts = list(_stretches(stream, track_of))
    if not parts:
        return None

    def joined(name: str) -> np.ndarray:
        return np.concatenate([getattr(part, name) for part in parts])

    masks = [{tuple(rest): mask for mask, *rest in part.pending} for part in parts]
    nothing = [np.zeros(len(part.start), bool) for part in parts]
    pending = [
        (np.concatenate([own.get(kind, no) for own, no in zip(masks, nothing, strict=True)]), *kind)
        for kind in dict.fromkeys(kind for own in masks for kind in own)
    ]
    start, end = joined("start"), joined("end")
    if not parts[0].on_change:
        end[:-1] = np.minimum(end[:-1], start[1:])
    value, count = joined("value"), joined("count")
    return replace(parts[0], start=start, end=end, value=value, pending=pending, count=count)  # type: ignore[arg-type]


def _stretches(stream: Stream, track_of: Callable[[Stream], "Track | None"]) -> Iterator["Track"]:
    times, length = stream.time_ms, MOST_READINGS // 4
    edges = np.unique(times[length:-length:length] // _MINUTE_MS * _MINUTE_MS).tolist()
    for first_ms, stop_ms in pairwise([-(2**62), *edges, 2**62]):
        first, stop = times.searchsorted([first_ms, stop_ms])
        track = track_of(stream.rows(slice(max(first - _MARGIN, 0), stop + _MARGIN)))
        if track is None:
            continue
        track = thinned(track)
        own = slice(*track.start.searchsorted([first_ms, stop_ms]))
        assert track.count is not None
        if own.start < own.stop:
            yield replace(
                track,
                start=track.start[own],
                end=track.end[own],
                value=track.value[own],
                pending=[(mask[own], *rest) for mask, *rest in track.pending],  # type: ignore[misc]
                count=track.count[own],
            )
