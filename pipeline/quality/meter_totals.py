"""Flow from a meter's running total, or from the volume in each interval."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.ingest.registers import resolution
from pipeline.quality import hold_times
from pipeline.quality.base_units import Mask, Pending, Values
from pipeline.quality.taut_string import taut_string
from pipeline.readers.logs.clock import Millis
from schemas.constants import MS_PER_HOUR
from schemas.quality_settings import Quality

_BRIDGED_MS = MS_PER_HOUR
"""Over a longer hole the volume is known but not its course, and a mean would flatter a machine."""
_BEYOND_USUAL = 10
"""A register that moves this many times faster than it otherwise ever does has jumped."""
_COARSE_COUNTS = 25
"""With fewer counts an interval, rounding alone moves the flow by over 1.5%."""
_WRAPS_AT = np.outer([1, 2**15, 2**16, 2**24, 2**31, 2**32], 10.0 ** np.arange(-3, 13)).ravel()
"""Where a register of decimal digits or of bits starts again, wherever its decimal point is."""


class Flows(NamedTuple):
    """Intervals and their mean flow in L/s, which is NaN where it must not count."""

    start: Millis
    end: Millis
    value: Values
    pending: Pending

    def rows(self, index: Mask | NDArray[np.int64]) -> "Flows":
        pending = [(mask[index], reason, action, why) for mask, reason, action, why in self.pending]
        return Flows(self.start[index], self.end[index], self.value[index], pending)


def is_total(litres: Values) -> bool | None:
    """Whether readings are running totals and not volumes per interval; None if they may be either.

    A total seldom falls, and volumes fall as often as they rise.
    """
    moves = np.diff(litres[~np.isnan(litres)])
    rises, falls = np.count_nonzero(moves > 0), np.count_nonzero(moves < 0)
    if rises + falls < 8:
        return True if not np.nansum(litres) or (not falls and len(moves) >= 24) else None
    return True if falls <= 0.1 * rises else False if falls >= 0.5 * rises else None


def goes_nowhere(litres: Values) -> bool:
    """Whether readings end about where they began, for all their moves. A net total of a flow that
    turns with the time of day does too, but moves on in one direction for hours."""
    moves = np.diff(litres)
    turns = np.count_nonzero(np.diff(np.sign(moves[moves != 0])))
    return bool(turns > 0.25 * np.count_nonzero(moves) and moves.sum() < 0.5 * np.abs(moves).sum())


def from_volumes(
    times: Millis, litres: Values, pending: Pending, quality: Quality, step_ms: int
) -> Flows:
    """Each volume passed in the interval that starts at its time."""
    interval, regular = hold_times.cadence(times, step_ms)
    spans = np.append(np.diff(times), interval[-1])
    longest = hold_times.LATE * interval if regular >= hold_times.REGULAR else _silence_ms(quality)
    spans = np.where(spans <= np.maximum(longest, interval), spans, interval)
    count = resolution(np.append(0, litres[~np.isnan(litres)]))
    flows = Flows(times, times + spans, 1000 * litres / spans, pending)
    return _smoothed(flows.rows(spans <= _hold_ms(quality)), count, quality)


def from_totals(
    times: Millis, litres: Values, unit_l: Values, pending: Pending, quality: Quality, step_ms: int
) -> Flows:
    """The flow between each two readings of a register, whose unit is `unit_l` litres."""
    astray = _astray(litres)
    detail = "the meter's total leaves its course and comes back to it"
    pending = [*pending, (astray, "impossible_value", "excluded", detail)]
    readings = Flows(times, times, np.where(astray, np.nan, litres), pending)
    fresh = ~_not_refreshed(times, readings.value, quality)
    (times, _, litres, pending), unit_l = readings.rows(fresh), unit_l[fresh]
    spans, moves = np.diff(times), np.diff(litres)
    good = ~np.isnan(litres)
    count = resolution(litres[good] / unit_l[good]) * float(unit_l.min())
    fastest = _fastest(moves, spans, count) * spans + count
    wrapped = np.zeros(len(moves), bool)
    beside = np.fmin(np.append(0, moves[:-1]), np.append(moves[1:], 0))
    flows_back = beside < moves / _BEYOND_USUAL  # it keeps falling, which a reset does not
    for at in np.flatnonzero((moves < -np.minimum(fastest, np.abs(litres[:-1]) / 2)) & ~flows_back):
        moves[at] = _across_wrap(litres[at], litres[at + 1], unit_l[at], 2 * fastest[at])
        wrapped[at] = not np.isnan(moves[at])
    jumped = good[:-1] & good[1:] & ~(moves <= _BEYOND_USUAL * fastest)
    stalled = _stalled(times, moves, jumped, fastest / spans, quality)
    jumped = (jumped | _dropped_to_zero(litres, jumped)) & ~stalled
    value = np.where(jumped | stalled, np.nan, 1000 * moves / spans)
    pending = [(mask[:-1] | mask[1:], reason, action, why) for mask, reason, action, why in pending]
    pending += [
        (wrapped, "meter_rollover", "kept", "the register was full, and started again from zero"),
        (jumped, "meter_reset", "excluded", "the total jumps: a reset, or a new meter"),
        (stalled, "stuck_sensor", "excluded", "the total stands still, and then catches up"),
    ]
    interval, regular = hold_times.cadence(times, step_ms)
    longest = np.maximum(hold_times.LATE * interval[:-1], _BRIDGED_MS)
    if regular < hold_times.REGULAR:
        longest = np.maximum(longest, _silence_ms(quality))
    # A register that has moved by one count at most says what flowed, however long it was silent.
    known = (spans <= np.minimum(longest, _hold_ms(quality))) | (np.abs(moves) <= 1.001 * count)
    flows = Flows(times[:-1], times[1:], value, pending).rows(known | jumped)
    return _smoothed(flows, count, quality)


def _hold_ms(quality: Quality) -> float:
    return (quality.max_hold_hours + 1) * MS_PER_HOUR


def _silence_ms(quality: Quality) -> float:
    return quality.max_silence_hours * MS_PER_HOUR


def _fastest(moves: Values, spans: Millis, count: float) -> float:
    """The top of the flows that the register shows more than a few times, in L/ms."""
    rising = moves > 0
    rates = np.sort(np.maximum(moves[rising] - count, count / 2) / spans[rising])
    if not len(rates):
        return 0.0
    return float(rates[-1 - min(max(3, len(rates) // 500), len(rates) // 2)])


def _astray(litres: Values) -> Mask:
    """Readings between a leap and the leap that undoes it, such as zeros while a link is down."""
    good = np.flatnonzero(~np.isnan(litres))
    level, astray = litres[good], np.zeros(len(litres), bool)
    moves = np.diff(level)
    if not (moves < 0).any():
        return astray
    rises = moves[moves > 0]
    usual = np.quantile(rises, 0.5, method="lower") if len(rises) > 2 else 0.0
    leaps = np.flatnonzero((np.abs(moves) > _BEYOND_USUAL * usual) & (moves != 0))
    back = -1
    for n in np.flatnonzero(moves[leaps] < 0):
        at, half = leaps[n], -moves[leaps[n]] / 2
        if at <= back:
            continue
        before = leaps[n - 1] if n and leaps[n - 1] > back else None
        after = leaps[n + 1] if n + 1 < len(leaps) else None
        if before is not None and moves[before] >= half and 0 < level[before] <= level[at + 1]:
            astray[good[before + 1 : at + 1]], back = True, at
        elif after is not None and moves[after] >= half and level[after + 1] >= level[at]:
            astray[good[at + 1 : after + 1]], back = True, after
    return astray


def _not_refreshed(times: Millis, litres: Values, quality: Quality) -> Mask:
    """Repeats of a total that is read more often than it is brought up to date."""
    moved = np.flatnonzero(np.diff(litres) > 0) + 1
    stale = np.zeros(len(times), bool)
    if len(moved) < 8:
        return stale
    waits = np.diff(times[moved])
    usual = np.median(waits)
    steady = (np.abs(waits - usual) <= 0.1 * usual).mean() >= 0.8
    if steady and np.median(np.diff(moved)) >= 2 and usual <= _silence_ms(quality):
        following = moved[np.minimum(np.searchsorted(moved, np.arange(len(times))), len(moved) - 1)]
        ahead = times[following] - times
        stale[1:] = (np.diff(litres) == 0) & (ahead[1:] > 0) & (ahead[1:] < 0.95 * usual)
    return stale


def _across_wrap(before: float, after: float, unit_l: float, most: float) -> float:
    """The litres that passed if the register wrapped round between two readings; else NaN."""
    volumes = _WRAPS_AT * unit_l - before + after
    fits = volumes[(volumes >= 0) & (volumes <= min(most, before)) & (_WRAPS_AT * unit_l > before)]
    return float(fits[np.argmin(np.abs(fits - most / 4))]) if len(fits) else np.nan


def _dropped_to_zero(litres: Values, jumped: Mask) -> Mask:
    """Intervals in which the register reads zero and does not count up from there: it jumps away,
    or the log ends on the only zeros that it has jumped to."""
    zero, dead = (litres[:-1] == 0) & (litres[1:] == 0), np.zeros(len(jumped), bool)
    edges = np.flatnonzero(np.diff(zero, prepend=False, append=False)).reshape(-1, 2)
    for first, stop in edges:
        if stop < len(jumped):
            dead[first:stop] = jumped[stop]
        else:
            dead[first:] = first > 0 and jumped[first - 1] and litres[1:first].all()
    return dead


def _stalled(times: Millis, moves: Values, jumped: Mask, fastest: Values, quality: Quality) -> Mask:
    """Intervals without a move, and the jump after them that is no more than they could hold."""
    stalled = np.zeros(len(moves), bool)
    moving = np.append(-1, np.flatnonzero(moves != 0))
    for at in np.flatnonzero(jumped & (moves > 0)):
        first = moving[np.searchsorted(moving, at) - 1] + 1
        lasted = times[at + 1] - times[first]
        if first < at and moves[at] <= fastest[at] * lasted and lasted <= 7 * _hold_ms(quality):
            stalled[first : at + 1] = True
    return stalled


def _smoothed(flows: Flows, count: float, quality: Quality) -> Flows:
    """For a coarse register: the steadiest flow that gives the same readings, and the same volume.

    Counts of 0, 1, 0, 1 are a steady flow, not one that stops and starts. A register that rests
    for longer than a reading may hold stands for a shut valve.
    """
    spans = flows.end - flows.start
    counts = np.nan_to_num(flows.value) * spans / (1000 * count)
    if not (counts > 0).any() or np.median(counts[counts > 0]) >= _COARSE_COUNTS:
        return flows
    is_new = np.ones(len(spans), bool)
    is_new[1:] = (counts[1:] != 0) | (counts[:-1] != 0)
    rests = np.flatnonzero(is_new)
    resting = np.repeat(np.add.reduceat(spans, rests), np.diff(np.append(rests, len(spans))))
    fixed = np.isnan(flows.value) | ((counts == 0) & (resting > _hold_ms(quality)))
    pinned = np.ones(len(spans) + 1, bool)
    pinned[1:-1] = fixed[:-1] | fixed[1:] | (flows.start[1:] != flows.end[:-1])
    clock, level = np.append(0, np.cumsum(spans)), np.append(0, np.cumsum(counts))
    knots, heights = taut_string(clock, level, np.where(pinned, 0.0, 0.5))
    firsts = knots[:-1]
    value = 1000 * count * np.diff(heights) / np.diff(clock[knots])
    value[fixed[firsts]] = flows.value[firsts][fixed[firsts]]
    pending = [
        (np.logical_or.reduceat(m, firsts), why, done, text) for m, why, done, text in flows.pending
    ]
    return Flows(flows.start[firsts], flows.end[knots[1:] - 1], value, pending)
