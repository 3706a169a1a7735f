"""Flow from a meter's running total, or from the volume in each interval.

Power comes from energy in the same way, since kJ are to kW as litres are to L/s.
"""

from dataclasses import replace

import numpy as np

from pipeline.ingest.registers import resolution
from pipeline.quality import hold_times
from pipeline.quality.hold_times import LATE_INTERVALS, PERIODIC_SHARE
from pipeline.quality.late_meters import MeterContext, catch_ups, refreshes
from pipeline.quality.taut_string import taut_string
from pipeline.quality.tracks import FlaggedReadings, Flags, Mask, Track, Values, map_masks, runs
from pipeline.readers.logs.clock import Millis
from schemas.constants import MS_PER_HOUR
from schemas.quality_settings import Quality

_MS_PER_S = 1000
_MIN_MOVE_COUNT = 8  # fewer moves do not show how a register behaves
_MIN_IDLE_TOTAL_READINGS = 24
_TOTAL_MAX_FALLS_PER_RISE = 0.1
_VOLUME_MIN_FALLS_PER_RISE = 0.5
_TOTAL_MAX_TURNS_PER_MOVE = 0.25
_TOTAL_MIN_NET_RISE_SHARE = 0.5
_BRIDGED_GAP_MS = MS_PER_HOUR
"""Over a longer gap the volume is known but not its course, and a mean would flatter a machine."""
_JUMP_RATIO = 10  # a register that moves this many times faster than it otherwise does has jumped
_ONE_COUNT_RATIO = 1.001  # allows for floating-point error
_MIN_OUTLIER_COUNT = 3
_READINGS_PER_OUTLIER = 500
_COARSE_COUNTS = 25  # with fewer counts an interval, rounding alone moves the flow by over 1.5%
_ROUNDING_COUNTS = 0.5
_LONG_WAIT_QUANTILE = 0.9
_STOPPED_AFTER_WAITS = 4
_MAX_WRAP_TO_FASTEST_RATIO = 2
_LIKELY_WRAP_TO_FASTEST_RATIO = 0.5
_CATCH_UP_DETAIL = "the meter stands still, and then catches up"
_WRAPS_AT = np.outer([1, 2**15, 2**16, 2**24, 2**31, 2**32], 10.0 ** np.arange(-3, 13)).ravel()
"""Where a register of decimal digits or of bits starts again, wherever its decimal point is."""


def is_total(litres: Values) -> bool | None:
    """Returns True for running totals, False for volumes per interval, and None if unsure.

    A total seldom falls, and volumes fall as often as they rise.
    """
    moves = np.diff(litres[~np.isnan(litres)])
    rises, falls = np.count_nonzero(moves > 0), np.count_nonzero(moves < 0)
    if rises + falls < _MIN_MOVE_COUNT:
        never_falls = not falls and len(moves) >= _MIN_IDLE_TOTAL_READINGS
        return True if never_falls or not np.nansum(litres) else None
    if falls <= _TOTAL_MAX_FALLS_PER_RISE * rises:
        return True
    return False if falls >= _VOLUME_MIN_FALLS_PER_RISE * rises else None


def does_not_accumulate(litres: Values) -> bool:
    """Returns whether the readings often change direction, and end about where they began.

    The net total of a flow that turns each day also ends there, but keeps a direction for hours.
    """
    moves = np.diff(litres)
    turns = np.count_nonzero(np.diff(np.sign(moves[moves != 0])))
    turns_often = turns > _TOTAL_MAX_TURNS_PER_MOVE * np.count_nonzero(moves)
    return bool(turns_often and moves.sum() < _TOTAL_MIN_NET_RISE_SHARE * np.abs(moves).sum())


def from_volumes(
    times: Millis,
    litres: Values,
    flags: Flags,
    quality: Quality,
    step_ms: int,
    context: MeterContext,
    unit_l: float = 1.0,
) -> Track:
    """Returns the flow, given the volume that passed in the interval from each time."""
    interval, regular_share = hold_times.logging_intervals(times, step_ms)
    spans = np.append(np.diff(times), interval[-1])
    longest = LATE_INTERVALS * interval if regular_share >= PERIODIC_SHARE else _silence_ms(quality)
    spans = np.where(spans <= np.maximum(longest, interval), spans, interval)
    count_l = resolution(np.append(0, litres[~np.isnan(litres)]) / unit_l) * unit_l
    start, end = times, times + spans
    edges, total = np.append(start, end[-1]), np.append(0, np.nancumsum(litres))
    # Volumes state when the water passed, so only the inlet can show that they are late.
    if context.inlet and (slow := refreshes(edges, total, count_l, context, quality)):
        rows = np.flatnonzero(slow.fresh)
        start, end = edges[rows[:-1]], end[rows[1:] - 1]
        spans = end - np.append(slow.first_ms, start[1:])
        litres = np.add.reduceat(litres[: rows[-1]], rows[:-1])
        flags = map_masks(flags, lambda mask: np.logical_or.reduceat(mask[: rows[-1]], rows[:-1]))
        flags.append(slow.flag(spans, quality))
    top_rate = _top_rate(litres, spans, count_l)
    jumped = litres > _JUMP_RATIO * (top_rate * spans + count_l)
    late = catch_ups(spans, litres, jumped, top_rate, count_l) & ~context.rulings.keeps(start, end)
    flags = [*flags, FlaggedReadings(late, "stuck_sensor", "excluded", _CATCH_UP_DETAIL)]
    value = np.where(late, np.nan, _MS_PER_S * litres / spans)
    flow = Track("flow", start, end, value, False, flags)
    return _smoothed(flow.rows(spans <= _hold_ms(quality)), count_l, quality, context.may_rest)


def from_totals(
    times: Millis,
    litres: Values,
    unit_l: Values,
    flags: Flags,
    quality: Quality,
    step_ms: int,
    context: MeterContext,
) -> Track:
    """Returns the flow between each two readings of a register whose unit is `unit_l` litres."""
    off_course = _off_course(litres)
    detail = "the meter's total leaves its course and comes back to it"
    flags = [*flags, FlaggedReadings(off_course, "impossible_value", "excluded", detail)]
    litres = np.where(off_course, np.nan, litres)
    good = ~np.isnan(litres)
    count_l = resolution(litres[good] / unit_l[good]) * float(unit_l.min())
    slow = refreshes(times, litres, count_l, context, quality)
    fresh = slow.fresh if slow else np.ones(len(times), bool)
    times, litres, unit_l, good = times[fresh], litres[fresh], unit_l[fresh], good[fresh]
    spans, moves = np.diff(np.append(slow.first_ms, times[1:]) if slow else times), np.diff(litres)
    top_rate = _top_rate(moves, spans, count_l)
    fastest_l = top_rate * spans + count_l
    wrapped = np.zeros(len(moves), bool)
    beside = np.fmin(np.append(0, moves[:-1]), np.append(moves[1:], 0))
    flows_back = beside < moves / _JUMP_RATIO  # it keeps falling, which a reset does not
    falls_far = moves < -np.minimum(fastest_l, np.abs(litres[:-1]) / 2)
    for row in np.flatnonzero(falls_far & ~flows_back):
        moves[row] = _across_wrap(litres[row], litres[row + 1], unit_l[row], fastest_l[row])
        wrapped[row] = not np.isnan(moves[row])
    jumped = good[:-1] & good[1:] & ~(moves <= _JUMP_RATIO * fastest_l)
    stalled = catch_ups(spans, moves, jumped, top_rate, count_l)
    jumped = (jumped | _dropped_to_zero(litres, jumped)) & ~stalled
    stalled &= ~context.rulings.keeps(times[:-1], times[1:])
    value = np.where(jumped | stalled, np.nan, _MS_PER_S * moves / spans)
    flags = map_masks(flags, lambda mask: mask[fresh][:-1] | mask[fresh][1:])
    for flag in (
        (wrapped, "meter_rollover", "kept", "the register was full, and started again from zero"),
        (jumped, "meter_reset", "excluded", "the total jumps: a reset, or a new meter"),
        (stalled, "stuck_sensor", "excluded", _CATCH_UP_DETAIL),
    ):
        flags.append(FlaggedReadings(*flag))
    interval, regular_share = hold_times.logging_intervals(times, step_ms)
    longest = np.maximum(LATE_INTERVALS * interval[:-1], _BRIDGED_GAP_MS)
    if regular_share < PERIODIC_SHARE:
        longest = np.maximum(longest, _silence_ms(quality))
    if slow:
        flags.append(slow.flag(spans, quality))
        longest = np.maximum(longest, LATE_INTERVALS * slow.period_ms)
    known = spans <= np.minimum(longest, _hold_ms(quality))
    # A register that has moved by one count at most says what flowed, however long it was silent.
    known |= np.abs(moves) <= _ONE_COUNT_RATIO * count_l
    if context.may_rest:  # One that logs only its changes ends a stop with one interval's move.
        usual_ms = min(float(np.median(spans)) if len(spans) else 0, MS_PER_HOUR)
        known |= np.abs(moves) <= top_rate * usual_ms + 2 * count_l
    flow = Track("flow", times[:-1], times[1:], value, False, flags)
    return _smoothed(flow.rows(known | jumped), count_l, quality, context.may_rest)


def _hold_ms(quality: Quality) -> float:
    return (quality.max_hold_hours + 1) * MS_PER_HOUR


def _silence_ms(quality: Quality) -> float:
    return quality.max_silence_hours * MS_PER_HOUR


def _top_rate(moves: Values, spans: Millis, count_l: float) -> float:
    """Returns the highest flow that the register shows more than a few times, in L/ms."""
    rising = moves > 0
    rates = np.sort(np.maximum(moves[rising] - count_l, count_l / 2) / spans[rising])
    if not len(rates):
        return 0.0
    outliers = max(_MIN_OUTLIER_COUNT, len(rates) // _READINGS_PER_OUTLIER)
    return float(rates[-1 - min(outliers, len(rates) // 2)])


def _off_course(litres: Values) -> Mask:
    """Returns the readings between a jump and its reversal, such as zeros while a link is down."""
    good = np.flatnonzero(~np.isnan(litres))
    level, off_course = litres[good], np.zeros(len(litres), bool)
    moves = np.diff(level)
    if not (moves < 0).any():
        return off_course
    rises = moves[moves > 0]
    usual = hold_times.lower_median(rises) if len(rises) > 2 else 0.0
    jumps = np.flatnonzero((np.abs(moves) > _JUMP_RATIO * usual) & (moves != 0))
    done_until = -1
    for n in np.flatnonzero(moves[jumps] < 0):
        fall, half = jumps[n], -moves[jumps[n]] / 2
        if fall <= done_until:
            continue
        before = jumps[n - 1] if n and jumps[n - 1] > done_until else None
        after = jumps[n + 1] if n + 1 < len(jumps) else None
        if before is not None and moves[before] >= half and 0 < level[before] <= level[fall + 1]:
            off_course[good[before + 1 : fall + 1]] = True
            done_until = fall
        elif after is not None and moves[after] >= half and level[after + 1] >= level[fall]:
            off_course[good[fall + 1 : after + 1]] = True
            done_until = after
    return off_course


def _across_wrap(before: float, after: float, unit_l: float, fastest_l: float) -> float:
    """Returns the litres that passed if the register wrapped between two readings, or NaN."""
    volumes = _WRAPS_AT * unit_l - before + after
    max_volume = min(_MAX_WRAP_TO_FASTEST_RATIO * fastest_l, before)
    fits = volumes[(volumes >= 0) & (volumes <= max_volume) & (_WRAPS_AT * unit_l > before)]
    likely = _LIKELY_WRAP_TO_FASTEST_RATIO * fastest_l
    return float(fits[np.argmin(np.abs(fits - likely))]) if len(fits) else np.nan


def _dropped_to_zero(litres: Values, jumped: Mask) -> Mask:
    """Returns the intervals in which the register reads zero and does not count up from there.

    Either it jumps away again, or it has jumped to zero for the first time and the log ends there.
    """
    dead = np.zeros(len(jumped), bool)
    for first, stop in zip(*runs((litres[:-1] == 0) & (litres[1:] == 0)), strict=True):
        if stop < len(jumped):
            dead[first:stop] = jumped[stop]
        else:
            dead[first:] = first > 0 and jumped[first - 1] and litres[1:first].all()
    return dead


def _smoothed(flow: Track, count_l: float, quality: Quality, may_rest: bool) -> Track:
    """Returns the steadiest flow that gives a coarse register the same readings and volume.

    Counts of 0, 1, 0, 1 are a steady flow, not one that stops and starts. A register that rests
    for longer than a reading may hold stands for a shut valve. If `may_rest`, so does one that
    rests for several times its usual wait between two counts.
    """
    spans = flow.end - flow.start
    counts = np.nan_to_num(flow.value) * spans / (_MS_PER_S * count_l)
    if not (counts > 0).any() or np.median(counts[counts > 0]) >= _COARSE_COUNTS:
        return flow
    rests = np.flatnonzero(np.append(True, (counts[1:] != 0) | (counts[:-1] != 0)))
    resting_ms = np.repeat(np.add.reduceat(spans, rests), np.diff(np.append(rests, len(spans))))
    longest_ms = _hold_ms(quality)
    if may_rest and len(waits := np.diff(flow.start[counts > 0])):
        usual_ms = float(np.quantile(waits, _LONG_WAIT_QUANTILE, method="lower"))
        longest_ms = min(longest_ms, _STOPPED_AFTER_WAITS * usual_ms)
    fixed = np.isnan(flow.value) | ((counts == 0) & (resting_ms > longest_ms))
    pinned = np.ones(len(spans) + 1, bool)
    pinned[1:-1] = fixed[:-1] | fixed[1:] | (flow.start[1:] != flow.end[:-1])
    clock, level = np.append(0, np.cumsum(spans)), np.append(0, np.cumsum(counts))
    knots, heights = taut_string(clock, level, np.where(pinned, 0.0, _ROUNDING_COUNTS))
    firsts = knots[:-1]
    value = _MS_PER_S * count_l * np.diff(heights) / np.diff(clock[knots])
    value[fixed[firsts]] = flow.value[firsts][fixed[firsts]]
    flags = map_masks(flow.flags, lambda mask: np.logical_or.reduceat(mask, firsts))
    start, end = flow.start[firsts], flow.end[knots[1:] - 1]
    return replace(flow, start=start, end=end, value=value, flags=flags)
