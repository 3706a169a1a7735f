"""A track is one signal of a site, as intervals that each have a value in base units."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.readers.logs.clock import Millis
from schemas.signals import HEADS, Signal

Values = NDArray[np.float64]
Mask = NDArray[np.bool_]
Index = NDArray[np.intp]

FLOW_AND_HEADS: tuple[Signal, ...] = ("flow", *HEADS)
"""The signals that the checks compare with each other, and that make up a site's series."""
DAY_HOURS = 24


class FlaggedReadings(NamedTuple):
    """Readings that become a finding once their intervals are known."""

    mask: Mask
    reason: str
    action: str
    detail: str


Flags = list[FlaggedReadings]


def map_masks(flags: Iterable[FlaggedReadings], change: Callable[[Mask], Mask]) -> Flags:
    """Returns the same flags with `change` applied to each mask."""
    return [flag._replace(mask=change(flag.mask)) for flag in flags]


@dataclass
class Track:
    """A signal as intervals that do not overlap. The value is NaN where it must not count."""

    signal: Signal
    start: Millis
    end: Millis
    value: Values
    on_change: bool
    """Whether the logger writes a reading only when the value changes."""
    flags: Flags
    count: NDArray[np.int64] | None = None
    """The number of readings in each interval, if the track is downsampled."""
    rests_until: Millis | None = None
    """While a track is built, the least end of each reading, if a zero holds for longer."""

    def rows(self, index: slice | Mask | Index) -> "Track":
        """Returns a track of only these intervals."""
        flags = map_masks(self.flags, lambda mask: mask[index])
        count = None if self.count is None else self.count[index]
        start, end, value = self.start[index], self.end[index], self.value[index]
        return Track(self.signal, start, end, value, self.on_change, flags, count)

    def intervals(self, rows: Mask | Index) -> tuple[Millis, Millis, bool | NDArray[np.int64]]:
        """Returns these rows' starts, ends and reading counts, as `Findings.add` takes them."""
        return self.start[rows], self.end[rows], True if self.count is None else self.count[rows]

    def good(self) -> tuple[Millis, Millis, Values]:
        """Returns the starts, ends and values of the intervals whose value is not NaN."""
        kept = ~np.isnan(self.value)
        if kept.all():
            return self.start, self.end, self.value
        return self.start[kept], self.end[kept], self.value[kept]


def runs(mask: Mask) -> tuple[Index, Index]:
    """Returns the first row of each run of True, and the row after its last."""
    padded = np.concatenate([[False], mask, [False]])
    edges = np.flatnonzero(padded[1:] != padded[:-1])
    return edges[::2], edges[1::2]
