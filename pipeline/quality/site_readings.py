"""What the checks look at, a site's good readings, and the results that they hand back."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pipeline.quality.tracks import FLOW_AND_HEADS, Index, Mask, Values
from pipeline.readers.logs.clock import Millis
from schemas.constants import MS_PER_DAY, MS_PER_HOUR
from schemas.quality_settings import Quality
from schemas.signals import HEADS, Signal

WEEK_MS = 7 * MS_PER_DAY  # a stretch is compared with this much of the log on either side
HALF_DAY_HOURS = 12  # a shorter stretch does not show what is usual
TRICKLE_SHARE = 0.03  # below this share of the flow that the valve reaches, it is shut
SERVICE_FLOW_L_S = 2.0  # a smaller flow may be no more than a leak, or the meter's offset
NO_PRESSURE_M = 2.0  # a smaller pressure is an open end, an empty main or a sensor's offset
SERVICE_HEAD_M = 5.0  # no valve regulates to less
BRIEF_READINGS = 2  # an event of no more readings than these is brief
MIN_PATTERN_READINGS = 12  # fewer readings do not show what is usual
NEARBY_READINGS = 48  # so many on either side show how much a signal usually moves
LOW_MIDDLE_HIGH_QUANTILES = (0.1, 0.5, 0.9)
_REACH_DAYS = 3
_SAMPLE_READINGS = 4000
_DAY_PRIME_FACTORS = 2 * 3 * 5  # of the number of readings in a day, at any usual interval


class CheckResult(NamedTuple):
    """What a check says of the readings from `start` until before `end`, in UTC milliseconds."""

    signal: Signal | None
    """None stands for all signals."""
    start: int
    end: int
    reason: str
    detail: str
    excluded: bool = True
    doubtful: bool = False
    factor: float | None = None
    """The factor that would bring the readings to the stated unit."""


@dataclass(frozen=True)
class SignalReadings:
    """One signal's intervals by rising time, with their values in L/s or m. No value is NaN."""

    start: Millis
    end: Millis
    value: Values
    on_change: bool = False

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, rows: slice | Mask | Index) -> "SignalReadings":
        return SignalReadings(self.start[rows], self.end[rows], self.value[rows], self.on_change)

    def between(self, start: float, end: float) -> "SignalReadings":
        """Returns the readings that hold at some time in this interval."""
        first = self.end.searchsorted(np.int64(start), "right")
        return self[first : self.start.searchsorted(np.int64(end))]

    def during(self, other: "SignalReadings") -> "SignalReadings":
        """Returns the readings that hold between the start and the end of `other`."""
        return self.between(*other.span(0, len(other)))

    def before(self, row: int, span_ms: int = WEEK_MS) -> "SignalReadings":
        """Returns this much logged time before `row`, not counting gaps."""
        return self[max(self._clock.searchsorted(self._clock[row] - span_ms, "right") - 1, 0) : row]

    def after(self, row: int, span_ms: int = WEEK_MS) -> "SignalReadings":
        """Returns this much logged time from `row` on, not counting gaps."""
        return self[row : self._clock.searchsorted(self._clock[row] + span_ms)]

    @cached_property
    def _clock(self) -> Millis:
        return np.append(0, np.cumsum(self.end - self.start))

    def at(self, times: Millis) -> Values:
        """Returns the value that holds at each time, or NaN."""
        if not len(self):
            return np.full(len(times), np.nan)
        if np.array_equal(times, self.start):
            return self.value
        rows = self.start.searchsorted(times, "right") - 1
        return np.where((rows >= 0) & (times < self.end[rows]), self.value[rows], np.nan)

    def span(self, first: int, stop: int) -> tuple[int, int]:
        """Returns the start of row `first`, and the end of the row before `stop`."""
        return int(self.start[first]), int(self.end[stop - 1])

    def run_hours(self, firsts: Index, stops: Index, counted: Mask | bool = True) -> Values:
        """Returns the logged hours of each run of rows, of only the readings that are `counted`."""
        return run_sums((self.end - self.start) * counted, firsts, stops) / MS_PER_HOUR

    @property
    def hours(self) -> float:
        """Returns the logged time, not counting gaps."""
        return float((self.end - self.start).sum()) / MS_PER_HOUR

    @property
    def mean(self) -> float:
        """Returns the mean value, weighted by time."""
        return float(np.average(self.value, weights=np.maximum(self.end - self.start, 1)))

    @cached_property
    def day_rows(self) -> Index:
        """Returns the first row of each UTC day that has readings."""
        first, last = self.start[[0, -1]] // MS_PER_DAY
        rows = self.start.searchsorted(np.arange(first, last + 1) * MS_PER_DAY)
        return rows[np.diff(rows, prepend=-1) > 0]

    @cached_property
    def moves(self) -> Values:
        """Returns the change from each reading to the next."""
        return np.diff(self.value)

    @cached_property
    def peaks(self) -> Values:
        """Returns each day's largest size that lasts for three readings, the highest first."""
        size = np.abs(self.value)
        if len(size) > BRIEF_READINGS and not self.on_change:
            size[:-2] = np.minimum(np.minimum(size[:-2], size[1:-1]), size[2:])
            size[-2:] = 0
        return np.sort(np.maximum.reduceat(size, self.day_rows))[::-1]

    @property
    def reach(self) -> float:
        """Returns the peak that it attains on three days, or on half of them if they are few."""
        rank = np.clip((np.count_nonzero(self.peaks) - 1) // 2, 0, _REACH_DAYS - 1)
        return float(self.peaks[rank])


class SiteReadings:
    """The readings of flow and heads that no check has left out yet. It holds no other signal."""

    def __init__(self, signals: Mapping[Signal, SignalReadings], quality: Quality, fall_m: float):
        self.signals = {s: r for s, r in signals.items() if s in FLOW_AND_HEADS and len(r)}
        self.quality = quality
        self.fall_m = fall_m  # how far the inlet's sensor stands above the outlet's

    @property
    def flow(self) -> SignalReadings | None:
        """Returns the flow's readings, or None if none are left."""
        return self.signals.get("flow")

    @property
    def inlet(self) -> SignalReadings | None:
        """Returns the head in which friction upstream shows: the inlet, or else the head drop."""
        return self.signals.get("upstream") or self.signals.get("head_drop")

    @property
    def trickle_l_s(self) -> float:
        """Returns the flow up to which the valve counts as shut, even if it ran on only one day."""
        if self.flow is None:
            return 0.0
        of_highest_day = min(TRICKLE_SHARE * self.flow.peaks[0], SERVICE_FLOW_L_S)
        return max(TRICKLE_SHARE * self.flow.reach, of_highest_day)

    def heads(self) -> Iterator[tuple[Signal, SignalReadings]]:
        """Yields each signal that is a head, with its readings."""
        return ((signal, head) for signal, head in self.signals.items() if signal in HEADS)

    def flowing(self, times: Millis) -> Mask:
        """Returns whether more than a trickle passes at each time.

        In a shut or empty main any pressure is real, so most checks look only at these times.
        """
        if self.flow is None:
            return np.ones(len(times), bool)
        return np.abs(self.flow.at(times)) > self.trickle_l_s

    def remove(self, results: Iterable[CheckResult]) -> None:
        """Removes the readings that these results exclude."""
        exclusions = [result for result in results if result.excluded]
        for signal, readings in list(self.signals.items()):
            if on_signal := [result for result in exclusions if result.signal in (None, signal)]:
                self.signals[signal] = readings[~covered(readings.start, on_signal)]
                if not self.signals[signal]:
                    del self.signals[signal]


def covered(starts: Millis, results: Iterable[CheckResult]) -> Mask:
    """Returns which of these start times lie within one of the results."""
    mask = np.zeros(len(starts), bool)
    for first, stop in starts.searchsorted([(result.start, result.end) for result in results]):
        mask[first:stop] = True
    return mask


def run_sums(values: np.ndarray, firsts: Index, stops: Index) -> np.ndarray:
    """Returns the sum of `values[first:stop]` for each run."""
    total = np.concatenate([[0], np.cumsum(values)])
    return total[stops] - total[firsts]


def sample(values: np.ndarray) -> np.ndarray:
    """Returns a few thousand of the values, at a stride that does not keep step with the day."""
    stride = len(values) // _SAMPLE_READINGS
    while stride > 1 and np.gcd(stride, _DAY_PRIME_FACTORS) > 1:
        stride += 1
    return values[:: max(stride, 1)]


def quantiles(values: Values, *shares: float) -> Values:
    """Returns quantiles by nearest rank, so that each is a value that occurs."""
    return np.sort(values)[np.rint(np.array(shares) * (len(values) - 1)).astype(int)]
