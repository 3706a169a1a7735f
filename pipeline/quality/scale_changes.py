"""A signal that changes its unit: a sudden step of whole days, with their shape unchanged."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from pipeline.quality.level_steps import (
    daily_means,
    inlet_answer,
    jump_between,
    level_steps,
    may_step,
    standard_error,
)
from pipeline.quality.site_patterns import follows_demand, friction
from pipeline.quality.site_readings import (
    NOTHING_M,
    SERVICE_FLOW_L_S,
    SERVICE_HEAD_M,
    TRICKLE,
    WEEK_MS,
    CheckResult,
    SignalReadings,
    SiteReadings,
    quantiles,
)
from schemas.signals import Signal
from schemas.units import UNITS, Unit

_FLOW_UNITS = "L/s, L/min, L/h, m3/s, m3/h, m3/d, ML/d, US gal/min, UK gal/min, ft3/s"
_COMMON_UNITS = {
    "flow": [*(UNITS[name] for name in _FLOW_UNITS.split(", ")), Unit("mL/s", "flow", 0.001)],
    "head": [UNITS[name] for name in ("m", "ft", "bar", "mbar", "kPa", "MPa", "psi")],
}
_FEW_PER_CENT = 0.04
_MOST_SLACK = 0.1
"""Days differ, so a ratio is known only so well. One that is further off proves nothing."""
_SET_POINT_RATIO = 6.5
"""A set point, here or upstream, may really change by up to this factor."""
_HIGHEST_SERVICE_M = 250.0
_TYPICAL = {"flow": 30, "upstream": 60, "downstream": 30, "head_drop": 20}
"""In L/s or m."""
_FULL_WEEK_HOURS = 6 * 24


class _Suspicion(NamedTuple):
    """That the readings on one side of a step are not in the stated unit."""

    odd: SignalReadings
    sound: SignalReadings
    """Up to a week of either side."""
    later: bool
    returns: bool
    """Whether the log is on the sound scale both before and after the odd stretch."""
    within: bool
    """The reverse: whether the sound side is only a spell between odd ones."""
    same_shape: bool
    ratio: float
    unit: Unit | None
    close: bool
    """Whether the ratio is that of `unit` within a few per cent, and not merely near it."""


def flow_scale(site: SiteReadings, units: Mapping[Signal, Unit]) -> Iterator[CheckResult]:
    """Stretches of flow that are, or may be, in another unit than the one stated."""
    if site.flow and may_step(site.flow, site.quality.scale_change_ratio):
        yield from _changes(site, "flow", site.flow[site.flow.value != 0], units["flow"])


def head_scales(site: SiteReadings, units: Mapping[Signal, Unit]) -> Iterator[CheckResult]:
    """The same for each head, judged while water flows."""
    for signal, head in site.heads():
        if may_step(head, site.quality.scale_change_ratio):
            working = head[(head.value > 0) & site.flowing(head.start)]
            yield from _changes(site, signal, working, units[signal])


def _changes(
    site: SiteReadings, signal: Signal, readings: SignalReadings, stated: Unit
) -> Iterator[CheckResult]:
    if not len(readings):
        return
    whole, least = site.signals[signal], site.quality.scale_change_ratio
    steps = level_steps(readings, least)
    rows = [0, *(step.row for step in steps), len(readings)]
    times, sizes = readings.start[rows[1:-1]], np.array([step.size for step in steps])
    judged = 0
    for at, step in enumerate(steps):
        like = np.abs(np.abs(sizes / step.size) - 1) < 0.3
        recurs = (like & (np.abs(times - times[at]) <= 3 * WEEK_MS)).sum() > 4
        if not step.sudden or recurs or step.row <= judged:
            continue
        before = readings[rows[at] : step.row].before(step.row - rows[at])
        after = readings[step.row : rows[at + 2]].after(0)
        if min(before.hours, after.hours) < 12 or before.mean * after.mean <= 0:
            continue
        undone = [
            np.flatnonzero((np.cumsum(side) / step.size < -0.5) | (side / step.size < -0.75))
            for side in (sizes[:at][::-1], sizes[at + 1 :])
        ]
        first = steps[at - 1 - undone[0][0]].row if len(undone[0]) else 0
        stop = steps[at + 1 + undone[1][0]].row if len(undone[1]) else len(readings)
        cases = _suspicions(before, after, first > 0, stop < len(readings), stated, least)
        for case in sorted(cases, key=lambda case: _unlikeliness(case, signal)):
            proven = (
                _flow_proven(site, case) if signal == "flow" else _head_proven(site, signal, case)
            )
            if proven is not None:
                low, high = (step.row, stop) if case.later else (max(first, judged), step.row)
                start = readings.start[low] if low else whole.start[0]
                end = readings.start[high] if high < len(readings) else whole.end[-1]
                yield _verdict(site, signal, (int(start), int(end)), case, stated, proven)
                judged = high
                break


def _suspicions(
    before: SignalReadings,
    after: SignalReadings,
    began: bool,
    ends: bool,
    stated: Unit,
    least: float,
) -> list[_Suspicion]:
    """Either side as the odd one; none if the step is too small."""
    old, new = (
        quantiles(np.log(np.abs(r.value)), 0.15, 0.35, 0.5, 0.7, 0.9) for r in (before, after)
    )
    size, spreads = float(np.mean((new - old)[1:])), (np.ptp(old), np.ptp(new))
    levels = [np.log(daily_means(side, np.abs(side.value))) for side in (before, after)]
    error = standard_error(levels, unknown=0.15 * max(spreads))
    if min(before.hours, after.hours) < 22:  # part of a day is not like a whole one
        error = max(error, 0.3 * max(spreads))
    error, size = min((error, size), jump_between(before, after))
    # A head wanders with a tank's level, so its range is a weaker witness than a flow's.
    slack = 0.25 if stated.dimension == "head" else 0.05
    same_shape = bool(abs(spreads[1] - spreads[0]) <= slack + 0.45 * max(spreads))
    ratios = {
        unit: np.log(stated.factor / unit.factor)
        for unit in _COMMON_UNITS[stated.dimension]
        if max(stated.factor / unit.factor, unit.factor / stated.factor) >= least
    }
    if not ratios or abs(size) + 1.5 * min(error, _MOST_SLACK) < np.log(least):
        return []
    best = min(abs(abs(ratio) - abs(size)) for ratio in ratios.values())
    near = min(2 * _FEW_PER_CENT * abs(size) + 3 * min(error, _MOST_SLACK), best + _MOST_SLACK)
    found = []
    for later, odd, sound, returns, within in (
        (True, after, before, ends, began),
        (False, before, after, began, ends),
    ):
        own = size if later else -size
        offs = {unit: abs(r - own) for unit, r in ratios.items() if abs(r - own) <= near}
        unit = min(offs, key=offs.__getitem__, default=None)
        close = bool(unit and offs[unit] <= min(_FEW_PER_CENT + 2 * error, _MOST_SLACK))
        if unit or abs(size) >= np.log(least):
            ratio = float(np.exp(own))
            found.append(
                _Suspicion(odd, sound, later, returns, within, same_shape, ratio, unit, close)
            )
    return found


def _unlikeliness(case: _Suspicion, signal: Signal) -> tuple[bool, bool, float]:
    """Where either side could be a unit off, as bar and kPa are from metres, the odder one is.

    One spell on another scale takes one mistake, and the days on both sides of it would take two.
    """
    from_typical = abs(np.log(abs(case.sound.mean) / _TYPICAL[signal])) if case.unit else 0
    return case.within and not case.returns, not case.unit, from_typical


def _flow_proven(site: SiteReadings, case: _Suspicion) -> bool | None:
    """True if the odd side is in another unit, False if it may be, and None if it is real.

    A few days of less flow between days of more are a holiday, and indict neither side.
    """
    low, high = (case.sound, case.odd) if case.ratio > 1 else (case.odd, case.sound)
    lull = low.hours < _FULL_WEEK_HOURS and (case.returns if low is case.odd else case.within)
    if lull and not (low is case.odd and case.unit) and not (low is case.sound and case.returns):
        return None
    low, high = (site.signals["flow"].between(*side.span(0, len(side))) for side in (low, high))
    answer, hears = inlet_answer(site.inlet, low, high), friction(high, site.inlet) > 0
    if answer == "yes":
        return None
    if not case.same_shape:
        return False if case.close and answer == "no" and hears and follows_demand(low) else None
    if case.within and not case.returns:
        return False if case.close and answer != "perhaps" else None
    patterns = follows_demand(low), follows_demand(high)
    shaped = all(patterns)
    settled = case.sound.hours >= _FULL_WEEK_HOURS
    if not (hears or any(patterns)):
        telling = answer == "no" or (settled and case.odd.hours >= _FULL_WEEK_HOURS)
        return False if telling and case.close and abs(low.mean) > SERVICE_FLOW_L_S else None
    # No valve goes from a trickle to its full flow and keeps its pattern: that needs no inlet.
    vast = shaped and answer is None and abs(low.mean) < TRICKLE * abs(high.mean)
    bounded = case.later or case.returns or (shaped and (settled or hears))
    silent = answer == "no" and bounded and (hears or shaped)
    if case.close and (silent or vast) and (hears or abs(case.sound.mean) >= SERVICE_FLOW_L_S):
        return True
    # Ten times the flow loses a hundred times the head, so the same sag at both is impossible.
    both_show = hears and friction(low, site.inlet) > 0
    if case.unit and answer == "no" and both_show and abs(high.mean) > 10 * abs(low.mean):
        return True
    return False if case.unit or answer == "no" else None


def _head_proven(site: SiteReadings, signal: Signal, case: _Suspicion) -> bool | None:
    """As `_flow_proven`. A real change of head on this scale would show in the flow."""
    if not case.unit or not case.same_shape or not _in_service(site, signal, case.sound):
        return None
    if site.flow:
        flows = [site.flow.between(*r.span(0, len(r))) for r in (case.odd, case.sound)]
        if all(flows) and not 0.5 < flows[0].mean / (flows[1].mean or np.nan) < 2:
            return None
    if not _in_service(site, signal, case.odd):
        if case.odd.mean < NOTHING_M:  # an open end or a dead sensor is as likely
            return (case.close and case.ratio > TRICKLE) or None
        return case.close or signal != "head_drop"
    if not case.close and min(case.odd.hours, case.sound.hours) < 48:
        return None
    if abs(np.log(case.ratio)) >= np.log(_SET_POINT_RATIO):
        return case.close
    if signal == "downstream":
        return None
    return signal == "upstream" and case.close and (case.later or case.returns)


def _in_service(site: SiteReadings, signal: Signal, head: SignalReadings) -> bool:
    """Whether a working valve can have this head, beside the one on its other side."""
    level = head.mean
    other = site.signals.get("downstream" if signal == "upstream" else "upstream")
    beside = other.between(*head.span(0, len(head))) if other and signal != "head_drop" else None
    if beside and SERVICE_HEAD_M <= beside.mean <= _HIGHEST_SERVICE_M:
        drop = (level - beside.mean) * (1 if signal == "upstream" else -1)
        if drop < -site.quality.reverse_head_m:
            return False
    return SERVICE_HEAD_M <= level <= _HIGHEST_SERVICE_M


def _verdict(
    site: SiteReadings,
    signal: Signal,
    span: tuple[int, int],
    case: _Suspicion,
    stated: Unit,
    proven: bool,
) -> CheckResult:
    detail = f"suddenly {case.ratio:.3g} times the level beside it"
    factor = None
    if case.unit:
        factor = case.unit.factor / stated.factor
        detail += f": is it in {case.unit.name}, not {stated.name}?"
    else:
        detail += ", and no answer from the inlet"
    excluded = proven and site.quality.scale_change == "exclude"
    impossible = signal != "flow" and not _in_service(site, signal, case.odd)
    doubtful = not (excluded and impossible)
    return CheckResult(signal, *span, "scale_change", detail, excluded, doubtful, factor)
