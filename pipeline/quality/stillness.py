"""Readings that stand still, run straight or are all zero: the telemetry's work, not water's."""

from collections.abc import Iterator
from functools import cache, reduce

import numpy as np

from pipeline.quality.site_patterns import follows_demand, friction, recurrence
from pipeline.quality.site_readings import (
    NOTHING_M,
    SERVICE_HEAD_M,
    WEEK_MS,
    CheckResult,
    Index,
    SignalReadings,
    SiteReadings,
    quantiles,
    run_sums,
    runs,
    sample,
)
from pipeline.quality.tracks import Mask, Values
from schemas.constants import MS_PER_DAY, MS_PER_HOUR
from schemas.signals import Signal

_BEYOND_CHANCE = np.log(1e9)
_FEWEST_BESIDE, _BESIDE = 8, 48
_LONGER_THAN_USUAL = 3


def zeros_together(site: SiteReadings) -> Iterator[CheckResult]:
    """Every signal at exactly zero, from one reading to the next. A main takes time to drain."""
    flow, inlet = site.flow, site.inlet
    if flow is None or inlet is None or inlet.value.all():
        return
    zero = flow.value == 0
    for _, head in site.heads():
        zero &= head.at(flow.start) == 0
    firsts, stops = runs(zero)
    habit, running = recurrence(flow.start[firsts], flow), flow[~zero]
    brief = (stops - firsts <= 2) & (flow.end[stops - 1] - flow.start[firsts] <= MS_PER_HOUR)
    spells = np.count_nonzero(~brief)

    @cache
    def feeds_a_district(week: int) -> bool:
        row = int(running.start.searchsorted(week * WEEK_MS))
        return follows_demand(running.before(row)) or follows_demand(running.after(row))

    for first, stop, is_brief, timed, often in zip(firsts, stops, brief, *habit[:2], strict=True):
        start, end = flow.span(first, stop)
        if (timed and not is_brief) or not len(running) or not _sudden(inlet, start, end):
            continue
        district = feeds_a_district(start // WEEK_MS)
        excluded, doubtful = True, len(site.signals) < 3
        if not is_brief and (often or not district):
            # Where a pump feeds the valve, this is how it stops.
            if spells > 2 and not district:
                continue
            excluded, doubtful = spells == 1 and first > 0 and stop < len(flow), True
        detail = "every signal is exactly 0 at once: a lost link, unless the supply was cut"
        yield CheckResult(None, start, end, "link_down", detail, bool(excluded), doubtful)


def _sudden(inlet: SignalReadings, start: int, end: int) -> bool:
    """Whether the readings next to this interval still have most of the day's head."""
    before = inlet.before(int(inlet.end.searchsorted(start, "right")), MS_PER_DAY)
    after = inlet.after(int(inlet.start.searchsorted(end)), MS_PER_DAY)
    heads = [side.value[side.value != 0] for side in (before[::-1], after)]
    return all(each[0] > max(NOTHING_M, 0.5 * np.median(each)) for each in heads if len(each))


def frozen(site: SiteReadings) -> Iterator[CheckResult]:
    """One exact value, for far longer than the signals ever rest on the days beside it."""
    still = {signal: np.append(False, r.steps == 0) for signal, r in site.signals.items()}
    stale = {signal: _across_updates(site, signal, mask) for signal, mask in still.items()}
    together = [
        CheckResult(
            None,
            *_with_first(site.signals[lead], first, stop),
            "stuck_sensor",
            "every signal repeats one value: a lost link, with the last readings held",
        )
        for lead, first, stop in _together(site, stale)
    ]
    yield from together
    for signal in site.signals:
        # A coarse pressure may well go from one rest to the next.
        for verdict in _frozen_alone(site, signal, (stale if signal == "flow" else still)[signal]):
            yield from _outside(verdict, together)


def _across_updates(site: SiteReadings, signal: Signal, still: Mask) -> Mask:
    """`still`, and each lone new value between two long rests: a link that is back for one poll."""
    readings = site.signals[signal]
    firsts, stops = _long_runs(readings, still, site.quality.stuck_hours)
    lone = stops[:-1][firsts[1:] == stops[:-1] + 1]
    if not len(lone) or readings.on_change:
        return still
    stale = still.copy()
    stale[lone] = site.flowing(readings.start[lone - 1]) & site.flowing(readings.start[lone])
    return stale


def _frozen_alone(site: SiteReadings, signal: Signal, still: Mask) -> Iterator[CheckResult]:
    readings, quality = site.signals[signal], site.quality
    gauge = signal in ("upstream", "downstream")
    least = min(quality.stuck_hours, quality.stuck_zero_hours if gauge else np.inf)
    firsts, stops = _long_runs(readings, still, least)
    if not len(firsts):
        return
    flowing = site.flowing(readings.start)
    hours = run_sums((readings.end - readings.start) * flowing, firsts - 1, stops) / MS_PER_HOUR
    zero = readings.value[firsts] == 0
    long = hours >= np.where(zero, quality.stuck_zero_hours, quality.stuck_hours)
    long &= ~zero | gauge
    firsts, stops = firsts[long], stops[long]
    timed = recurrence(readings.start[firsts], readings, readings.value[firsts]).by_the_clock
    found = ~timed & (_surprise(readings, still, flowing, firsts, stops) > _BEYOND_CHANCE)
    for first, stop in zip(firsts[found], stops[found], strict=True):
        if signal == "flow" and _is_steady_run(site, flowing, first, stop):
            continue
        sides = (readings.before(first - 1), readings.after(stop))
        beside = np.concatenate([side.value[site.flowing(side.start)] for side in sides])
        if not len(beside):
            continue
        low, middle, high = quantiles(beside, 0.1, 0.5, 0.9)
        if signal == "flow" and abs(readings.value[first]) < low / 2:
            continue  # no value that it ran at, but the meter's offset
        at_zero = readings.value[first] == 0
        set_point = signal == "downstream" and not at_zero
        if (at_zero and middle < SERVICE_HEAD_M) or (set_point and high - low < NOTHING_M):
            continue
        yield CheckResult(
            signal,
            *_with_first(readings, first, stop),
            "stuck_sensor",
            "one exact value for hours, in a signal that otherwise moves",
            excluded=not set_point,
            doubtful=set_point,
        )


def _is_steady_run(site: SiteReadings, flowing: Mask, first: int, stop: int) -> bool:
    """Whether a flow is level from a start to a stop, as a pump's is, and its inlet agrees."""
    if flowing[max(first - 3, 0) : first].all() or flowing[stop : stop + 2].all():
        return False
    flow, inlet = site.signals["flow"], site.inlet
    side = max(flow.before(first - 1), flow.after(stop), key=len)
    if inlet is None or not (loss := friction(side, inlet)):
        return True
    during = inlet.between(*flow.span(first, stop))
    return not during or during.value.std() < loss * np.std(side.value**2) / 2


def straight(site: SiteReadings) -> Iterator[CheckResult]:
    """A line drawn across an outage, in signals that are otherwise rough."""
    slack = {signal: _rounding(readings) for signal, readings in site.signals.items()}
    still = {signal: _on_line(r, slack[signal]) for signal, r in site.signals.items()}

    def slopes(signal: Signal, start: int, end: int) -> bool:
        line = site.signals[signal].between(start - 1, end + 1)
        if len(line) < 3:
            return False
        chord = np.interp(line.start, line.start[[0, -1]], line.value[[0, -1]])
        one_way = (line.steps >= 0).all() or (line.steps <= 0).all()
        creeps = one_way and np.count_nonzero(line.steps) > 1 and signal != "downstream"
        close = np.abs(line.value - chord).max() <= 4 * slack[signal]
        return bool(close and (creeps or np.ptp(chord) > 4 * slack[signal]))

    reason, together = "interpolated", []
    for lead, first, stop in _together(site, still):
        start, end = site.signals[lead].span(first, stop)
        if any(slopes(signal, start, end) for signal in site.signals):
            detail = "every signal runs straight: the export has filled an outage"
            together.append(CheckResult(None, start, end, reason, detail))
    yield from together
    for signal, readings in site.signals.items():
        firsts, stops = _long_runs(readings, still[signal], site.quality.stuck_hours)
        if not len(firsts):
            continue
        flowing = site.flowing(readings.start)
        found = _surprise(readings, still[signal], flowing, firsts, stops) > _BEYOND_CHANCE
        for first, stop in zip(firsts[found], stops[found], strict=True):
            start, end = readings.span(first, stop)
            if flowing[first:stop].any() and slopes(signal, start, end):
                detail = "a straight line for hours, in a signal that is otherwise rough"
                yield from _outside(CheckResult(signal, start, end, reason, detail), together)


def _rounding(readings: SignalReadings) -> float:
    """How far from a line the rounding of an export may put a reading."""
    moves = np.abs(sample(readings.steps))
    levels = np.diff(np.unique(sample(readings.value)))
    if not len(levels) or not len(moves):
        return 0.0
    return float(max(1.01 * levels.min(), 0.01 * quantiles(moves, 0.9)[0]))


def _on_line(readings: SignalReadings, slack: float) -> Mask:
    """Which readings lie on the line between their neighbours."""
    found = np.zeros(len(readings), bool)
    if len(readings) > 2:
        steps, gaps = readings.steps, np.diff(readings.start)
        if gaps.min() == gaps.max():
            bend = np.diff(steps)
        else:
            bend = (steps[1:] * gaps[:-1] - steps[:-1] * gaps[1:]) / np.maximum(gaps[1:], gaps[:-1])
        found[1:-1] = np.abs(bend, out=bend) <= slack
    return found


def _long_runs(readings: SignalReadings, still: Mask, hours: float) -> tuple[Index, Index]:
    pairs = still[1:] & still[:-1]
    if not pairs.any():
        return np.zeros(0, np.intp), np.zeros(0, np.intp)
    firsts, stops = runs(pairs)
    long = readings.end[stops] - readings.start[firsts - 1] >= hours * MS_PER_HOUR
    return firsts[long], stops[long] + 1


def _together(site: SiteReadings, still: dict[Signal, Mask]) -> Iterator[tuple[Signal, int, int]]:
    """The runs, in rows of the signal that is named, in which all signals are still."""
    if len(site.signals) < 2:
        return
    lead: Signal = "flow" if site.flow else next(iter(site.signals))
    own, quality = site.signals[lead], site.quality
    least = min(quality.stuck_zero_hours, quality.stuck_hours)
    if not len(_long_runs(own, still[lead], least)[0]):
        return

    def still_at_lead(signal: Signal) -> Mask:
        other = site.signals[signal]
        if np.array_equal(other.start, own.start):
            return still[signal]
        rows = np.maximum(other.start.searchsorted(own.start, "right") - 1, 0)
        return still[signal][rows] | (other.on_change & (other.start[rows] < own.start))

    firsts, stops = _long_runs(own, reduce(np.logical_and, map(still_at_lead, still)), least)
    start, end = own.start[firsts], own.end[stops - 1]
    shut = run_sums(site.flowing(own.start), firsts, stops) == 0
    surprise = np.zeros(len(firsts))
    for signal, readings in site.signals.items():
        flowing, rows = site.flowing(readings.start), readings.start.searchsorted([start, end])
        # Pressures may well rest while the valve is shut, so like is compared with like.
        for alike, these in ((flowing, ~shut), (~flowing, shut)):
            surprise[these] += _surprise(readings, still[signal], alike, *rows[:, these])
    found = (surprise > _BEYOND_CHANCE) & ~recurrence(start, own, own.value[firsts]).by_the_clock
    found &= ~shut | (end - start >= quality.stuck_hours * MS_PER_HOUR)
    for first, stop in zip(firsts[found], stops[found], strict=True):
        yield lead, first, stop


def _surprise(
    readings: SignalReadings, still: Mask, alike: Mask, firsts: Index, stops: Index
) -> Values:
    """Minus the log of each run's chance, by the livelier of the days before and after it.

    Only the readings marked `alike` are compared. A run is no surprise if that day has one of
    about its length, or if it is the heartbeat of a logger that has nothing new to say.
    """
    found = np.zeros(len(firsts))
    if not len(firsts) or not alike.any():
        return found
    pool, counts = still[alike], stops - firsts
    usual_ms = max(quantiles(sample(readings.end - readings.start), 0.5)[0], 1)
    width, rank = max(_BESIDE, int(MS_PER_DAY // usual_ms)), np.append(0, np.cumsum(alike))
    before, after = rank[np.maximum(firsts - 1, 0)], rank[stops]
    for low, high in ((before - width, before), (after, after + width)):
        low, high = np.maximum(low, 0), np.minimum(high, len(pool))
        rests, seen = run_sums(pool, low, high) + 0.5, high - low + 1
        # A few moves say little of how often it moves, so each can bear only so much.
        most = (seen - rests) * np.log1p(counts / rests)
        surprise = np.minimum(-counts * np.log(rests / seen), most) * (seen > _FEWEST_BESIDE)
        for run in np.flatnonzero(surprise > np.maximum(found, _BEYOND_CHANCE / 4)):
            begins, ends = runs(pool[low[run] : high[run]])
            rows = readings[firsts[run] : stops[run]]
            polled = not rows.on_change or rows.hours * MS_PER_HOUR < 2 * usual_ms * counts[run]
            if polled and counts[run] > _LONGER_THAN_USUAL * (ends - begins).max(initial=0):
                found[run] = surprise[run]
    return found


def _with_first(readings: SignalReadings, first: int, stop: int) -> tuple[int, int]:
    """The span of the repeats; also of the reading that they repeat, if a jump led to it."""
    moves = np.abs(readings.steps[max(first - 2 - _BESIDE, 0) : max(first - 2, 0)])
    genuine = (
        len(moves) > 0
        and readings.value[first] != 0
        and abs(readings.steps[first - 2]) <= moves.max()
    )
    return readings.span(first if genuine else first - 1, stop)


def _outside(verdict: CheckResult, others: list[CheckResult]) -> Iterator[CheckResult]:
    """What is left of a verdict on one signal, beside those on all."""
    start = verdict.start
    for other in others:
        if other.start < verdict.end and other.end > start:
            if other.start > start:
                yield verdict._replace(start=start, end=other.start)
            start = other.end
    if start < verdict.end:
        yield verdict._replace(start=start)
