"""What the checks look at, and what they hand back: a site's good readings, and verdicts."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.quality.tracks import Mask, Values
from pipeline.readers.logs.clock import Millis
from schemas.constants import MS_PER_DAY, MS_PER_HOUR
from schemas.quality_settings import Quality
from schemas.signals import Signal

Index = NDArray[np.intp]

WEEK_MS = 7 * MS_PER_DAY
"""A stretch is compared with this much of the log on either side."""
TRICKLE = 0.03
"""Below this share of the flow that the valve reaches, it is shut."""
SERVICE_FLOW_L_S = 2.0
"""A smaller flow may be no more than a leak, or the meter's offset."""
NOTHING_M = 2.0
"""A smaller pressure is an open end, an empty main or a sensor's offset."""
SERVICE_HEAD_M = 5.0
"""No valve regulates to less."""
_SAMPLE = 4000


class CheckResult(NamedTuple):
    """On the readings that start from `start` until before `end`, in UTC milliseconds."""

    signal: Signal | None
    """None stands for all of them."""
    start: int
    end: int
    reason: str
    detail: str
    excluded: bool = True
    doubtful: bool = False
    factor: float | None = None
    """What would bring the readings to the stated unit."""


@dataclass(frozen=True)
class SignalReadings:
    """One signal's intervals by rising time, with their values in L/s or m. None is NaN."""

    start: Millis
    end: Millis
    value: Values
    on_change: bool = False

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, rows: slice | Mask | Index) -> "SignalReadings":
        return SignalReadings(self.start[rows], self.end[rows], self.value[rows], self.on_change)

    def between(self, start: float, end: float) -> "SignalReadings":
        """Those that hold at some time in this interval."""
        first = self.end.searchsorted(np.int64(start), "right")
        return self[first : self.start.searchsorted(np.int64(end))]

    def before(self, row: int, span_ms: int = WEEK_MS) -> "SignalReadings":
        """So much logged time, gaps apart, up to the reading before `row`."""
        return self[max(self._clock.searchsorted(self._clock[row] - span_ms, "right") - 1, 0) : row]

    def after(self, row: int, span_ms: int = WEEK_MS) -> "SignalReadings":
        """So much logged time, from `row` on."""
        return self[row : self._clock.searchsorted(self._clock[row] + span_ms)]

    @cached_property
    def _clock(self) -> Millis:
        return np.append(0, np.cumsum(self.end - self.start))

    def at(self, times: Millis) -> Values:
        """The value that holds at each time, or NaN."""
        if not len(self):
            return np.full(len(times), np.nan)
        if len(times) == len(self) and np.array_equal(times, self.start):
            return self.value
        rows = self.start.searchsorted(times, "right") - 1
        return np.where((rows >= 0) & (times < self.end[rows]), self.value[rows], np.nan)

    def span(self, first: int, stop: int) -> tuple[int, int]:
        return int(self.start[first]), int(self.end[stop - 1])

    @property
    def hours(self) -> float:
        return float((self.end - self.start).sum()) / MS_PER_HOUR

    @property
    def mean(self) -> float:
        """By time."""
        return float(np.average(self.value, weights=np.maximum(self.end - self.start, 1)))

    @cached_property
    def days(self) -> Index:
        """The first row of each UTC day that has one."""
        first, last = self.start[[0, -1]] // MS_PER_DAY
        rows = self.start.searchsorted(np.arange(first, last + 1) * MS_PER_DAY)
        return rows[np.diff(rows, prepend=-1) > 0]

    @cached_property
    def steps(self) -> Values:
        return np.diff(self.value)

    @cached_property
    def peaks(self) -> Values:
        """For each day the largest size that it keeps up for three readings, the highest first."""
        size = np.abs(self.value)
        if len(size) >= 3 and not self.on_change:
            size[:-2] = np.minimum(np.minimum(size[:-2], size[1:-1]), size[2:])
            size[-2:] = 0
        return np.sort(np.maximum.reduceat(size, self.days))[::-1]

    @property
    def reach(self) -> float:
        """The peak that it attains on three days, or on half of them if they are few."""
        return float(self.peaks[np.clip((np.count_nonzero(self.peaks) - 1) // 2, 0, 2)])


class SiteReadings:
    """The readings that no check has yet left out."""

    def __init__(
        self, signals: dict[Signal, SignalReadings], quality: Quality, fall_m: float = 0.0
    ):
        """`fall_m` is how far the inlet's sensor stands above the outlet's."""
        self.signals = {signal: each for signal, each in signals.items() if len(each)}
        self.quality, self.fall_m = quality, fall_m

    @property
    def flow(self) -> SignalReadings | None:
        return self.signals.get("flow")

    @property
    def inlet(self) -> SignalReadings | None:
        """The signal that friction upstream shows in."""
        return self.signals.get("upstream") or self.signals.get("head_drop")

    @property
    def trickle(self) -> float:
        """In L/s. A valve that has run on a single day still shows what is next to nothing."""
        if self.flow is None:
            return 0.0
        return max(TRICKLE * self.flow.reach, min(TRICKLE * self.flow.peaks[0], SERVICE_FLOW_L_S))

    def heads(self) -> Iterator[tuple[Signal, SignalReadings]]:
        return ((signal, each) for signal, each in self.signals.items() if signal != "flow")

    def flowing(self, times: Millis) -> Mask:
        """Whether more than a trickle passes. In a shut or empty main, any pressure is real."""
        if self.flow is None:
            return np.ones(len(times), bool)
        return np.abs(self.flow.at(times)) > self.trickle

    def remove(self, verdicts: Iterable[CheckResult]) -> None:
        gone = [verdict for verdict in verdicts if verdict.excluded]
        for signal, readings in list(self.signals.items()):
            if own := [verdict for verdict in gone if verdict.signal in (None, signal)]:
                self.signals[signal] = readings[~covered(readings.start, own)]
                if not self.signals[signal]:
                    del self.signals[signal]


def covered(starts: Millis, verdicts: Iterable[CheckResult]) -> Mask:
    """Which of the readings that start at these times the verdicts are on."""
    mask = np.zeros(len(starts), bool)
    for first, stop in starts.searchsorted([(v.start, v.end) for v in verdicts]):
        mask[first:stop] = True
    return mask


def runs(mask: Mask) -> tuple[Index, Index]:
    """The first row of each run of True, and the row after its last."""
    padded = np.concatenate([[False], mask, [False]])
    edges = np.flatnonzero(padded[1:] != padded[:-1])
    return edges[::2], edges[1::2]


def run_sums(values: np.ndarray, firsts: Index, stops: Index) -> np.ndarray:
    total = np.concatenate([[0], np.cumsum(values)])
    return total[stops] - total[firsts]


def sample(values: np.ndarray) -> np.ndarray:
    """A few thousand of them, at a stride that does not keep step with the day."""
    stride = len(values) // _SAMPLE
    while stride > 1 and np.gcd(stride, 30) > 1:
        stride += 1
    return values[:: max(stride, 1)]


def quantiles(values: Values, *shares: float) -> Values:
    """Values that occur: the nearest by rank."""
    return np.sort(values)[np.rint(np.array(shares) * (len(values) - 1)).astype(int)]
