"""Meters that report their water late: at each slow refresh, or in one leap after a rest."""

from typing import NamedTuple

import numpy as np

from pipeline.ingest.registers import FlowRulings
from pipeline.quality.hold_times import LATE_INTERVALS, keeps_interval, lower_median
from pipeline.quality.site_patterns import shift
from pipeline.quality.site_readings import SignalReadings
from pipeline.quality.tracks import FlaggedReadings, Index, Mask, Values, runs
from pipeline.readers.logs.clock import Millis
from schemas.constants import MS_PER_HOUR
from schemas.quality_settings import Quality

_ALWAYS_ENOUGH_RISES = 8  # fewer show a beat only if they span the whole log
_MIN_STEADY_SHARE = 0.8
_MAX_COMPARED_RISES = 20
_MAX_REST_HOURS = 175
_NEIGHBOURS = np.array([0, 1])  # two intervals on either side of a rest and its leap
_LEAP_RATIO = 1.5
_MIN_SPREAD_TO_USUAL_RATIO = 1 / 3


class MeterContext(NamedTuple):
    """What is known of a site, apart from its meter's readings."""

    rulings: FlowRulings
    inlet: SignalReadings | None = None
    is_periodic: bool = False
    """Whether the settings state that the meter is logged periodically."""
    may_rest: bool = False
    """Whether the meter is a plant's or one of several, so that a long zero is usual."""


class Refreshes(NamedTuple):
    """A register that is read more often than it is refreshed."""

    period_ms: int
    fresh: Mask
    """Marks the readings that do not merely wait for the next refresh."""
    first_ms: int
    """The time at which the first reading was true, which may be before the log starts."""

    def flag(self, spans: Millis, quality: Quality) -> FlaggedReadings:
        """Returns the finding on those intervals between fresh readings that last for hours."""
        detail = (
            f"the meter moves only every {self.period_ms / MS_PER_HOUR:.3g} hours, so each rise is "
            'spread over that time; if the water really passes at once, set logging = "periodic"'
        )
        slow = spans > quality.max_silence_hours * MS_PER_HOUR
        return FlaggedReadings(slow, "slow_refresh", "averaged", detail)


def refreshes(
    times: Millis, total_l: Values, count_l: float, context: MeterContext, quality: Quality
) -> Refreshes | None:
    """Returns the refreshes of a total that moves only in single rises at a steady beat.

    If the inlet moves with the rises, the water really passed then, and the result is None.
    """
    good = np.flatnonzero(~np.isnan(total_l))
    moves = np.diff(total_l[good])
    moved = good[1:][moves != 0]
    if len(moved) < (2 if context.inlet else 3) or lower_median(np.diff(moved)) == 1:
        return None
    waits = np.diff(times[moved])
    period = int(lower_median(waits))
    beats = np.maximum(np.rint(waits / period), 1)
    steady = keeps_interval(waits - (beats - 1) * period, period).mean() >= _MIN_STEADY_SHARE
    spans_log = times[-1] - times[0] <= (len(moved) + LATE_INTERVALS) * period
    if not steady or not (spans_log or len(moved) >= _ALWAYS_ENOUGH_RISES):
        return None
    is_coarse = np.median(moves[moves != 0]) < _LEAP_RATIO * count_l
    stated = context.is_periodic and period > quality.max_silence_hours * MS_PER_HOUR
    if is_coarse or stated or _inlet_answers(context.inlet, times, moved):
        return None
    # Each reading waits for the next rise. After the last rise, one more is due.
    due = np.append(times[moved], times[moved[-1]] + period)
    following = moved.searchsorted(np.arange(len(times)))
    since = np.append(times[0], times[moved])
    on_time = np.append(due[:-1], times[-1]) - since <= LATE_INTERVALS * period
    ahead = due[following] - times
    in_last_period = (following < len(moved)) & (ahead < period - lower_median(np.diff(times)) / 2)
    fresh = ~(on_time[following] | in_last_period)
    fresh[moved] = fresh[good[0]] = True
    return Refreshes(period, fresh, int(min(times[fresh][0], due[0] - period)))


def _inlet_answers(inlet: SignalReadings | None, times: Millis, moved: Index) -> bool:
    """Returns whether the inlet stands out at most rises, in their interval or in the next."""
    rows = moved[:: 1 + len(moved) // _MAX_COMPARED_RISES]
    spans = zip(times[rows - 1].tolist(), times[rows].tolist(), strict=True)
    answers = [bool(shift(inlet, a, b) or shift(inlet, b, 2 * b - a)) for a, b in spans]
    return 2 * sum(answers) > len(answers)


def catch_ups(spans: Millis, moves: Values, jumped: Mask, top_rate: float, count_l: float) -> Mask:
    """Returns each rest of a meter that ends in a leap of about the missing volume, and that leap.

    `moves` are the litres in each interval, and `top_rate` is the highest usual flow in L/ms.
    """
    late = np.zeros(len(moves), bool)
    firsts, leaps = runs(moves == 0)
    firsts, leaps = firsts[leaps < len(moves)], leaps[leaps < len(moves)]
    if not len(leaps):
        return late
    rates = np.append(moves / spans, [np.nan, np.nan])  # NaN before the start and past the end
    beside = rates[np.hstack([firsts[:, None] - 1 - _NEIGHBOURS, leaps[:, None] + 1 + _NEIGHBOURS])]
    # Where water flows on both sides, the leap is compared with that flow, and else with all flows.
    flowing = (beside > 0).all(axis=1)
    high = np.where(flowing, beside.max(axis=1), top_rate)
    low = np.where(flowing, beside.min(axis=1), np.nanmedian(np.append(rates[rates > 0], top_rate)))
    clock = np.append(0, np.cumsum(spans))
    lasted, volume = clock[leaps + 1] - clock[firsts], moves[leaps]
    stands_out = volume - count_l > _LEAP_RATIO * (high * spans[leaps] + count_l)
    makes_up = volume >= _MIN_SPREAD_TO_USUAL_RATIO * low * lasted
    possible = (volume <= _LEAP_RATIO * top_rate * lasted + count_l) & (volume > 0)
    chosen = (jumped[leaps] | (stands_out & makes_up)) & possible
    chosen &= lasted <= _MAX_REST_HOURS * MS_PER_HOUR
    for first, leap in zip(firsts[chosen], leaps[chosen], strict=True):
        late[first : leap + 1] = True
    return late
