"""The engineer's `[[sites.NAME.periods]]`: applied to the readings, and written for pasting."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pipeline.ingest.ruling_times import span_of
from pipeline.quality.tracks import FLOW_AND_HEADS, Mask, Track, Values
from schemas.quality_settings import Ruling
from schemas.signals import HEADS, Signal


class PlacedRuling(NamedTuple):
    """A ruling, with its times in UTC milliseconds and the logged signals that it applies to."""

    ruling: Ruling
    start: int
    end: int
    signals: tuple[Signal, ...]

    def rows_of(self, track: Track) -> Mask:
        """Returns which of the track's readings start within the ruling's times."""
        return (track.start >= self.start) & (track.start < self.end)


def place_rulings(
    rulings: Sequence[Ruling], zone: str | None, logged: Sequence[Signal]
) -> list[PlacedRuling]:
    """Returns the rulings with their times in UTC, and with the signals that each applies to.

    A ruling on a head drop that is not logged applies to both pressures. Excluding a flow or a
    head that is a constant excludes all the others.
    """
    placed = []
    for ruling in rulings:
        signals = tuple(s for s in logged if ruling.signal in (None, s))
        if not signals and ruling.signal == "head_drop":
            signals = tuple(s for s in logged if s in HEADS)
            if ruling.action == "scale" and len(signals) < 2:
                signals = ()
        if not signals and ruling.action == "exclude" and ruling.signal in FLOW_AND_HEADS:
            signals = tuple(s for s in logged if s in FLOW_AND_HEADS)
        placed.append(PlacedRuling(ruling, *span_of(ruling, zone), signals))
    return placed


def split_at_edges(track: Track, rulings: Sequence[PlacedRuling]) -> Track:
    """Returns the track with each reading that spans a ruling's start or end split in two."""
    edges = np.unique([t for r in rulings if track.signal in r.signals for t in (r.start, r.end)])
    rows = track.start.searchsorted(edges) - 1
    inside = (rows >= 0) & (edges < track.end[rows])
    if not inside.any():
        return track
    edges, rows = edges[inside], rows[inside]
    return replace(
        track,
        start=np.insert(track.start, rows + 1, edges),
        end=np.insert(track.end, rows, edges),
        value=np.insert(track.value, rows, track.value[rows]),
        flags=[],
        count=None if track.count is None else np.insert(track.count, rows + 1, 0),
    )


def effects_on(track: Track, rulings: Sequence[PlacedRuling]) -> tuple[Values, Mask, Mask]:
    """Returns each reading's factor, and whether it is excluded or kept; a later ruling wins."""
    factor = np.ones(len(track.start))
    excluded, kept = np.zeros((2, len(track.start)), bool)
    for placed in rulings:
        if track.signal in placed.signals:
            rows, action = placed.rows_of(track), placed.ruling.action
            if action == "scale":
                factor[rows] = placed.ruling.factor
            else:
                excluded[rows] = action == "exclude"
                kept[rows] = action == "keep"
    return factor, excluded, kept


def ruling_lines(signal: str | None, action: str, factor: float | None = None) -> str:
    """Returns a ruling's TOML without its times; a factor is only a comment unless it scales."""
    lines = [f'signal = "{signal}"'] if signal else []
    lines.append(f'action = "{action}"')
    if factor and action == "scale":
        lines.append(f"factor = {factor:.6g}")
    elif factor:
        lines.append(f'# or, to convert it: action = "scale", and a line factor = {factor:.6g}')
    return "\n".join(lines)
