"""A signal that changes its unit: a sudden step of whole days, with their shape unchanged."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from pipeline.quality import level_steps
from pipeline.quality.site_patterns import follows_demand, friction
from pipeline.quality.site_readings import (
    HALF_DAY_HOURS,
    NO_PRESSURE_M,
    SERVICE_FLOW_L_S,
    SERVICE_HEAD_M,
    TRICKLE_SHARE,
    WEEK_MS,
    CheckResult,
    SignalReadings,
    SiteReadings,
    quantiles,
)
from schemas.signals import GAUGES, HEADS, Signal
from schemas.units import UNITS, Unit

_FLOW_UNITS = "L/s, L/min, L/h, m3/s, m3/h, m3/d, ML/d, US gal/min, UK gal/min, ft3/s"
_COMMON_UNITS = {
    "flow": [*(UNITS[name] for name in _FLOW_UNITS.split(", ")), Unit("mL/s", "flow", 0.001)],
    "head": [UNITS[name] for name in ("m", "ft", "bar", "mbar", "kPa", "MPa", "psi")],
}
# Which steps are looked at
_SIMILAR_STEP_TOLERANCE_RATIO = 0.3
_RECURRENCE_MS = 3 * WEEK_MS
_MAX_SIMILAR_STEPS = 4
_UNDONE_IN_SUM_SHARE = 0.5  # of a step, by all the steps that follow it or come before it
_UNDONE_AT_ONCE_SHARE = 0.75  # of a step, by a single other one
# The size of a step, and the unit that would explain it. All are in natural logarithms.
_SHAPE_QUANTILES = (0.15, 0.35, 0.5, 0.7, 0.9)
_UNKNOWN_ERROR_TO_SPREAD_RATIO = 0.15
_PART_DAY_ERROR_TO_SPREAD_RATIO = 0.3
_WHOLE_DAY_HOURS = 22
_SHAPE_TOLERANCE_LOG = {"flow": 0.05, "head": 0.25}  # a head wanders with a tank's level
_SHAPE_TOLERANCE_SHARE = 0.45  # of the wider spread
_MIN_STEP_SIGMAS = 1.5
_CLOSE_MATCH_LOG = 0.04
_CLOSE_MATCH_SIGMAS = 2
_LOOSE_MATCH_SHARE = 0.08  # of the step
_LOOSE_MATCH_SIGMAS = 3
_MAX_ERROR_LOG = 0.1  # days differ, but a ratio that is further off than this proves nothing
# What proves a step to be a change of unit
_TYPICAL_L_S_OR_M = {"flow": 30, "upstream": 60, "downstream": 30, "head_drop": 20}
_FULL_WEEK_HOURS = 6 * 24
_IMPOSSIBLE_FLOW_RATIO = 10  # it loses a hundred times the head, so the sag cannot stay the same
_SAME_FLOW_RATIO = 2
_MIN_LOOSE_MATCH_HOURS = 48
_SET_POINT_RATIO = 6.5  # a set point, here or upstream, may really change by up to this factor
_MAX_SERVICE_HEAD_M = 250.0


class _Suspicion(NamedTuple):
    """The hypothesis that the readings on one side of a step are not in the stated unit."""

    odd: SignalReadings
    """Up to a week of the suspected side."""
    sound: SignalReadings
    """Up to a week of the other side."""
    odd_is_later: bool
    odd_is_spell: bool
    """Whether the log is on the sound scale both before and after the odd stretch."""
    sound_is_spell: bool
    """Whether the log is on the odd scale both before and after the sound stretch."""
    same_shape: bool
    ratio: float
    unit: Unit | None
    close: bool
    """Whether the ratio is that of `unit` within a few per cent, and not merely near it."""


def flow_scale(site: SiteReadings, units: Mapping[Signal, Unit]) -> Iterator[CheckResult]:
    """Yields stretches of flow that are, or may be, in another unit than the one stated."""
    if site.flow and level_steps.may_step(site.flow, site.quality.scale_change_ratio):
        yield from _changes(site, "flow", site.flow[site.flow.value != 0], units["flow"])


def head_scales(site: SiteReadings, units: Mapping[Signal, Unit]) -> Iterator[CheckResult]:
    """Yields stretches of a head that may be in another unit, going by when water flows."""
    for signal, head in site.heads():
        if level_steps.may_step(head, site.quality.scale_change_ratio):
            working = head[(head.value > 0) & site.flowing(head.start)]
            yield from _changes(site, signal, working, units[signal])


def _changes(
    site: SiteReadings, signal: Signal, readings: SignalReadings, stated: Unit
) -> Iterator[CheckResult]:
    if not len(readings):
        return
    whole, min_ratio = site.signals[signal], site.quality.scale_change_ratio
    steps = level_steps.find_steps(readings, min_ratio)
    rows = [0, *(step.row for step in steps), len(readings)]
    times = readings.start[rows[1:-1]]
    sizes = np.array([step.size for step in steps])
    done_until = 0
    for at, step in enumerate(steps):
        similar = np.abs(np.abs(sizes / step.size) - 1) < _SIMILAR_STEP_TOLERANCE_RATIO
        similar &= np.abs(times - times[at]) <= _RECURRENCE_MS
        if not step.sudden or similar.sum() > _MAX_SIMILAR_STEPS or step.row <= done_until:
            continue
        before = readings[rows[at] : step.row].before(step.row - rows[at])
        after = readings[step.row : rows[at + 2]].after(0)
        if min(before.hours, after.hours) < HALF_DAY_HOURS or before.mean * after.mean <= 0:
            continue
        # The scales on either side of this step reach to the nearest steps that go the other way.
        earlier = _undoing(step.size, sizes[:at][::-1])
        later = _undoing(step.size, sizes[at + 1 :])
        first = steps[at - 1 - earlier[0]].row if len(earlier) else 0
        stop = steps[at + 1 + later[0]].row if len(later) else len(readings)
        suspicions = _suspicions(before, after, first > 0, stop < len(readings), stated, min_ratio)
        for suspicion in sorted(suspicions, key=lambda s: _unlikeliness(s, signal)):
            if signal in HEADS:
                proven = _head_proven(site, signal, suspicion)
            else:
                proven = _flow_proven(site, suspicion)
            if proven is not None:
                low = step.row if suspicion.odd_is_later else max(first, done_until)
                high = stop if suspicion.odd_is_later else step.row
                start = readings.start[low] if low else whole.start[0]
                end = readings.start[high] if high < len(readings) else whole.end[-1]
                yield _result(site, signal, (int(start), int(end)), suspicion, stated, proven)
                done_until = high
                break


def _undoing(size: float, others: np.ndarray) -> np.ndarray:
    """Returns the positions of the other steps at which most of a step of this size is undone."""
    in_sum = np.cumsum(others) / size < -_UNDONE_IN_SUM_SHARE
    return np.flatnonzero(in_sum | (others / size < -_UNDONE_AT_ONCE_SHARE))


def _suspicions(
    before: SignalReadings,
    after: SignalReadings,
    before_is_spell: bool,
    after_is_spell: bool,
    stated: Unit,
    min_ratio: float,
) -> Iterator[_Suspicion]:
    """Yields a suspicion of each side of a step, or none if the step is too small."""
    old, new = (quantiles(np.log(np.abs(r.value)), *_SHAPE_QUANTILES) for r in (before, after))
    size = float(np.mean((new - old)[1:]))
    spread = max(np.ptp(old), np.ptp(new))
    levels = [np.log(level_steps.daily_means(r, np.abs(r.value))) for r in (before, after)]
    error = level_steps.standard_error(levels, _UNKNOWN_ERROR_TO_SPREAD_RATIO * spread)
    if min(before.hours, after.hours) < _WHOLE_DAY_HOURS:
        error = max(error, _PART_DAY_ERROR_TO_SPREAD_RATIO * spread)
    error, size = min((error, size), level_steps.jump_between(before, after))
    error = min(error, _MAX_ERROR_LOG)
    tolerance = _SHAPE_TOLERANCE_LOG[stated.dimension] + _SHAPE_TOLERANCE_SHARE * spread
    same_shape = bool(abs(np.ptp(new) - np.ptp(old)) <= tolerance)
    unit_steps = {
        unit: np.log(stated.factor / unit.factor)
        for unit in _COMMON_UNITS[stated.dimension]
        if max(stated.factor / unit.factor, unit.factor / stated.factor) >= min_ratio
    }
    if not unit_steps or abs(size) + _MIN_STEP_SIGMAS * error < np.log(min_ratio):
        return
    best = min(abs(abs(unit_step) - abs(size)) for unit_step in unit_steps.values())
    loose = min(_LOOSE_MATCH_SHARE * abs(size) + _LOOSE_MATCH_SIGMAS * error, best + _MAX_ERROR_LOG)
    tight = min(_CLOSE_MATCH_LOG + _CLOSE_MATCH_SIGMAS * error, _MAX_ERROR_LOG)
    for odd_size, sides in (
        (size, (after, before, True, after_is_spell, before_is_spell)),
        (-size, (before, after, False, before_is_spell, after_is_spell)),
    ):
        misses = {unit: abs(unit_step - odd_size) for unit, unit_step in unit_steps.items()}
        nearest = min(misses, key=misses.__getitem__)
        unit = nearest if misses[nearest] <= loose else None
        if unit or abs(size) >= np.log(min_ratio):
            close = bool(unit and misses[unit] <= tight)
            yield _Suspicion(*sides, same_shape, float(np.exp(odd_size)), unit, close)


def _unlikeliness(suspicion: _Suspicion, signal: Signal) -> tuple[bool, bool, float]:
    """Returns a sort key that puts the more likely of a step's two suspicions first.

    One spell on another scale takes one mistake, and the days on both sides of it would take two.
    If either side could be in another unit, as with bar and kPa, the less typical side is blamed.
    """
    takes_two_mistakes = suspicion.sound_is_spell and not suspicion.odd_is_spell
    from_typical = abs(np.log(abs(suspicion.sound.mean) / _TYPICAL_L_S_OR_M[signal]))
    return takes_two_mistakes, not suspicion.unit, from_typical if suspicion.unit else 0


def _flow_proven(site: SiteReadings, suspicion: _Suspicion) -> bool | None:
    """Returns True if the odd side is in another unit, False if it may be, and None if it is real.

    A few days of less flow between days of more are a holiday, which is no fault of either side.
    """
    odd, sound, unit, close = suspicion.odd, suspicion.sound, suspicion.unit, suspicion.close
    low, high = (sound, odd) if suspicion.ratio > 1 else (odd, sound)
    only_sound_is_spell = suspicion.sound_is_spell and not suspicion.odd_is_spell
    like_a_holiday = (suspicion.odd_is_spell and not unit) if low is odd else only_sound_is_spell
    if like_a_holiday and low.hours < _FULL_WEEK_HOURS:
        return None
    low, high = (site.signals["flow"].during(side) for side in (low, high))
    response = level_steps.inlet_response(site.inlet, low, high)
    if response == "yes":
        return None
    shows_friction = friction(high, site.inlet) > 0
    no_response = response == "no"
    if not suspicion.same_shape:
        return False if close and no_response and shows_friction and follows_demand(low) else None
    if only_sound_is_spell:
        return False if close and response != "perhaps" else None
    daily_cycles = follows_demand(low), follows_demand(high)
    both_cycle = all(daily_cycles)
    settled = sound.hours >= _FULL_WEEK_HOURS
    if not (shows_friction or any(daily_cycles)):
        suspect = no_response or (settled and odd.hours >= _FULL_WEEK_HOURS)
        return False if suspect and close and abs(low.mean) > SERVICE_FLOW_L_S else None
    # No valve goes from a trickle to its full flow and keeps its pattern: that needs no inlet.
    from_trickle = abs(low.mean) < TRICKLE_SHARE * abs(high.mean)
    proven_by_size = from_trickle and both_cycle and response is None
    odd_side_is_clear = suspicion.odd_is_later or suspicion.odd_is_spell
    odd_side_is_clear |= both_cycle and (settled or shows_friction)
    proven_by_inlet = no_response and odd_side_is_clear and (shows_friction or both_cycle)
    in_service = shows_friction or abs(sound.mean) >= SERVICE_FLOW_L_S
    if close and (proven_by_inlet or proven_by_size) and in_service:
        return True
    both_sag = shows_friction and friction(low, site.inlet) > 0
    impossible = both_sag and abs(high.mean) > _IMPOSSIBLE_FLOW_RATIO * abs(low.mean)
    if unit and no_response and impossible:
        return True
    return False if unit or no_response else None


def _head_proven(site: SiteReadings, signal: Signal, suspicion: _Suspicion) -> bool | None:
    """Returns the same as `_flow_proven` for a head, whose real change would show in the flow."""
    odd, sound, close = suspicion.odd, suspicion.sound, suspicion.close
    if not suspicion.unit or not suspicion.same_shape or not _in_service(site, signal, sound):
        return None
    if site.flow and all(flows := [site.flow.during(odd), site.flow.during(sound)]):
        flow_ratio = flows[0].mean / (flows[1].mean or np.nan)
        if not 1 / _SAME_FLOW_RATIO < flow_ratio < _SAME_FLOW_RATIO:
            return None
    if not _in_service(site, signal, odd):
        if odd.mean < NO_PRESSURE_M:  # an open end or a dead sensor is as likely
            return (close and suspicion.ratio > TRICKLE_SHARE) or None
        return close or signal in GAUGES
    if not close and min(odd.hours, sound.hours) < _MIN_LOOSE_MATCH_HOURS:
        return None
    if abs(np.log(suspicion.ratio)) >= np.log(_SET_POINT_RATIO):
        return close
    if signal == "downstream":
        return None
    return signal == "upstream" and close and (suspicion.odd_is_later or suspicion.odd_is_spell)


def _in_service(site: SiteReadings, signal: Signal, head: SignalReadings) -> bool:
    """Returns whether a working valve can have this head, given the one on its other side."""
    level = head.mean
    other = site.signals.get("downstream" if signal == "upstream" else "upstream")
    beside = other.during(head) if other and signal in GAUGES else None
    if beside and SERVICE_HEAD_M <= beside.mean <= _MAX_SERVICE_HEAD_M:
        drop = level - beside.mean if signal == "upstream" else beside.mean - level
        if drop < -site.quality.reverse_head_m:
            return False
    return SERVICE_HEAD_M <= level <= _MAX_SERVICE_HEAD_M


def _result(
    site: SiteReadings,
    signal: Signal,
    span: tuple[int, int],
    suspicion: _Suspicion,
    stated: Unit,
    proven: bool,
) -> CheckResult:
    detail = f"suddenly {suspicion.ratio:.3g} times the level beside it"
    factor = None
    if suspicion.unit:
        factor = suspicion.unit.factor / stated.factor
        detail += f": is it in {suspicion.unit.name}, not {stated.name}?"
    else:
        detail += ", and no answer from the inlet"
    excluded = proven and site.quality.scale_change == "exclude"
    impossible = signal in HEADS and not _in_service(site, signal, suspicion.odd)
    doubtful = not (excluded and impossible)
    return CheckResult(signal, *span, "scale_change", detail, excluded, doubtful, factor)
