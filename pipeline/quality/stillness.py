"""Readings that stand still, run straight or are all zero. Telemetry does that; water does not."""

from collections.abc import Iterator
from functools import cache, reduce

import numpy as np

from pipeline.quality.site_patterns import follows_demand, recurrence
from pipeline.quality.site_readings import (
    BRIEF_READINGS,
    LOW_MIDDLE_HIGH_QUANTILES,
    NEARBY_READINGS,
    NO_PRESSURE_M,
    SERVICE_HEAD_M,
    WEEK_MS,
    CheckResult,
    SignalReadings,
    SiteReadings,
    quantiles,
    run_sums,
    sample,
)
from pipeline.quality.steady_runs import flow_is_disproved, flow_is_steady
from pipeline.quality.tracks import Index, Mask, Values, runs
from schemas.constants import MS_PER_DAY, MS_PER_HOUR
from schemas.signals import GAUGES, Signal

# A lost link
_MIN_PROOF_SIGNALS = 3  # two signals at zero leave a doubt
_MAX_OUTAGE_COUNT = 2  # more spells at zero are a pump's stops, unless the valve feeds a district
_UNDRAINED_HEAD_SHARE = 0.5
# Frozen readings
_OFFSET_TO_LOW_FLOW_RATIO = 0.5
_PUMP_RAMP_READINGS = 2
# Straight lines
_MIN_LINE_READINGS = 3
_LINE_TOLERANCE_ROUNDINGS = 4
_ROUNDING_TO_RESOLUTION_RATIO = 1.01
_ROUNDING_TO_LARGE_MOVE_RATIO = 0.01
_LARGE_MOVE_QUANTILE = 0.9
# The surprise of a run, which is minus the logarithm of its probability
_FAULT_SURPRISE = np.log(1e9)
_NOTABLE_SURPRISE = _FAULT_SURPRISE / 4  # those of several signals may add up to a fault
_PRIOR_REST_COUNT = 0.5  # so that a rest is never impossible
_MIN_COMPARED_READINGS = 8
_MAX_POLL_INTERVALS = 2  # slower repeats are an on-change logger's heartbeat
_LONGER_THAN_USUAL_RATIO = 3


def zeros_together(site: SiteReadings) -> Iterator[CheckResult]:
    """Yields stretches in which every signal falls to exactly zero from one reading to the next.

    A real main takes time to drain.
    """
    flow, inlet = site.flow, site.inlet
    if flow is None or inlet is None or inlet.value.all():
        return
    zero = flow.value == 0
    for _, head in site.heads():
        zero &= head.at(flow.start) == 0
    firsts, stops = runs(zero)
    timed, often = recurrence(flow.start[firsts], flow)[:2]
    running = flow[~zero]
    brief = stops - firsts <= BRIEF_READINGS
    brief &= flow.end[stops - 1] - flow.start[firsts] <= MS_PER_HOUR
    spells = np.count_nonzero(~brief)

    @cache
    def feeds_a_district(week: int) -> bool:
        row = int(running.start.searchsorted(week * WEEK_MS))
        return follows_demand(running.before(row)) or follows_demand(running.after(row))

    events = zip(firsts, stops, brief, timed, often, strict=True)
    for first, stop, is_brief, is_timed, recurs in events:
        start, end = flow.span(first, stop)
        if (is_timed and not is_brief) or not len(running) or not _is_sudden(inlet, start, end):
            continue
        district = feeds_a_district(start // WEEK_MS)
        excluded = True
        doubtful = len(site.signals) < _MIN_PROOF_SIGNALS
        if not is_brief and (recurs or not district):
            # Where a pump feeds the valve, this is how it stops.
            if spells > _MAX_OUTAGE_COUNT and not district:
                continue
            excluded = bool(spells == 1 and first > 0 and stop < len(flow))
            doubtful = True
        detail = "every signal is exactly 0 at once: a lost link, unless the supply was cut"
        yield CheckResult(None, start, end, "link_down", detail, excluded, doubtful)


def _is_sudden(inlet: SignalReadings, start: int, end: int) -> bool:
    """Returns whether the readings next to this interval still have most of the day's head."""
    before = inlet.before(int(inlet.end.searchsorted(start, "right")), MS_PER_DAY)
    after = inlet.after(int(inlet.start.searchsorted(end)), MS_PER_DAY)
    sides = [side.value[side.value != 0] for side in (before[::-1], after) if side.value.any()]
    return all(h[0] > max(NO_PRESSURE_M, _UNDRAINED_HEAD_SHARE * np.median(h)) for h in sides)


def frozen(site: SiteReadings) -> Iterator[CheckResult]:
    """Yields stretches of one exact value, far longer than the signals rest on nearby days."""
    still = {signal: np.append(False, r.moves == 0) for signal, r in site.signals.items()}
    stale = {signal: _with_lone_updates(site, signal, mask) for signal, mask in still.items()}
    detail = "every signal repeats one value: a lost link, with the last readings held"
    together = [
        CheckResult(None, *_frozen_span(readings, first, stop), "stuck_sensor", detail)
        for readings, first, stop in _still_together(site, stale)
    ]
    yield from together
    for signal in site.signals:
        # A coarse pressure may well go from one rest to the next, so only the flow is `stale`.
        for result in _frozen_alone(site, signal, (stale if signal == "flow" else still)[signal]):
            yield from _parts_outside(result, together)


def _with_lone_updates(site: SiteReadings, signal: Signal, still: Mask) -> Mask:
    """Adds to `still` each lone new value between two long rests: a link back for one poll."""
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
    is_gauge = signal in GAUGES
    min_hours = min(quality.stuck_hours, quality.stuck_zero_hours if is_gauge else np.inf)
    firsts, stops = _long_runs(readings, still, min_hours)
    if not len(firsts):
        return
    flowing = site.flowing(readings.start)
    hours = readings.run_hours(firsts - 1, stops, flowing)
    zero = readings.value[firsts] == 0
    long = hours >= np.where(zero, quality.stuck_zero_hours, quality.stuck_hours)
    long &= ~zero | is_gauge
    firsts, stops = firsts[long], stops[long]
    timed = recurrence(readings.start[firsts], readings, readings.value[firsts]).by_the_clock
    suspect = ~timed & (_surprise(readings, still, flowing, firsts, stops) > _FAULT_SURPRISE)
    for first, stop in zip(firsts[suspect], stops[suspect], strict=True):
        sides = (readings.before(first - 1), readings.after(stop))
        beside = np.concatenate([side.value[site.flowing(side.start)] for side in sides])
        if not len(beside):
            continue
        low, middle, high = quantiles(beside, *LOW_MIDDLE_HIGH_QUANTILES)
        if signal == "flow" and abs(readings.value[first]) < _OFFSET_TO_LOW_FLOW_RATIO * low:
            continue  # it is not a flow that the valve ran at, but the meter's offset
        at_zero = readings.value[first] == 0
        set_point = signal == "downstream" and not at_zero
        if (at_zero and middle < SERVICE_HEAD_M) or (set_point and high - low < NO_PRESSURE_M):
            continue
        span = _frozen_span(readings, first, stop)
        proven = bool(at_zero) or _is_proven_alone(site, signal, *span)
        if proven or signal != "flow" or not _is_whole_run(flowing, first, stop):
            detail = "one exact value for hours, in a signal that otherwise moves"
            yield CheckResult(signal, *span, "stuck_sensor", detail, proven, doubtful=not proven)


def _is_proven_alone(site: SiteReadings, signal: Signal, start: int, end: int) -> bool:
    """Returns whether one signal that is flat or straight, while the others live on, is faulty.

    A pump's run may explain a flow or an inlet, and the valve's control may explain an outlet.
    """
    if signal == "flow":
        return flow_is_disproved(site, start, end)
    return signal != "downstream" and not flow_is_steady(site, start, end)


def _is_whole_run(flowing: Mask, first: int, stop: int) -> bool:
    """Returns whether these rows reach from a start of the flow to its stop, as a pump's do."""
    before = flowing[max(first - 1 - _PUMP_RAMP_READINGS, 0) : first]
    return not before.all() and not flowing[stop : stop + _PUMP_RAMP_READINGS].all()


def straight(site: SiteReadings) -> Iterator[CheckResult]:
    """Yields straight lines drawn across an outage, in signals that are otherwise rough."""
    rounding = {signal: _rounding(readings) for signal, readings in site.signals.items()}
    on_line = {signal: _on_line(r, rounding[signal]) for signal, r in site.signals.items()}

    def is_sloping_line(signal: Signal, start: int, end: int) -> bool:
        line = site.signals[signal].between(start - 1, end + 1)
        if len(line) < _MIN_LINE_READINGS:
            return False
        chord = np.interp(line.start, line.start[[0, -1]], line.value[[0, -1]])
        one_way = (line.moves >= 0).all() or (line.moves <= 0).all()
        creeps = one_way and np.count_nonzero(line.moves) > 1 and signal != "downstream"
        tolerance = _LINE_TOLERANCE_ROUNDINGS * rounding[signal]
        close = np.abs(line.value - chord).max() <= tolerance
        return bool(close and (creeps or np.ptp(chord) > tolerance))

    together = []
    for readings, first, stop in _still_together(site, on_line):
        span = readings.span(first, stop)
        if any(is_sloping_line(signal, *span) for signal in site.signals):
            detail = "every signal runs straight: the export has filled an outage"
            together.append(CheckResult(None, *span, "interpolated", detail))
    yield from together
    for signal, readings in site.signals.items():
        firsts, stops = _long_runs(readings, on_line[signal], site.quality.stuck_hours)
        if not len(firsts):
            continue
        flowing = site.flowing(readings.start)
        suspect = _surprise(readings, on_line[signal], flowing, firsts, stops) > _FAULT_SURPRISE
        for first, stop in zip(firsts[suspect], stops[suspect], strict=True):
            span = readings.span(first, stop)
            if flowing[first:stop].any() and is_sloping_line(signal, *span):
                detail = "a straight line for hours, in a signal that is otherwise rough"
                proven = _is_proven_alone(site, signal, *span)
                result = CheckResult(signal, *span, "interpolated", detail, proven, not proven)
                yield from _parts_outside(result, together)


def _rounding(readings: SignalReadings) -> float:
    """Returns how far from a line the rounding of an export may put a reading."""
    moves = np.abs(sample(readings.moves))
    spacings = np.diff(np.unique(sample(readings.value)))
    if not len(spacings) or not len(moves):
        return 0.0
    floor = _ROUNDING_TO_LARGE_MOVE_RATIO * quantiles(moves, _LARGE_MOVE_QUANTILE)[0]
    return float(max(_ROUNDING_TO_RESOLUTION_RATIO * spacings.min(), floor))


def _on_line(readings: SignalReadings, rounding: float) -> Mask:
    """Returns which readings lie on the line between their neighbours."""
    on_line = np.zeros(len(readings), bool)
    if len(readings) >= _MIN_LINE_READINGS:
        moves, gaps = readings.moves, np.diff(readings.start)
        if gaps.min() == gaps.max():
            bend = np.diff(moves)
        else:
            bend = (moves[1:] * gaps[:-1] - moves[:-1] * gaps[1:]) / np.maximum(gaps[1:], gaps[:-1])
        on_line[1:-1] = np.abs(bend, out=bend) <= rounding
    return on_line


def _long_runs(readings: SignalReadings, still: Mask, hours: float) -> tuple[Index, Index]:
    """Returns the runs of two or more still readings that, with the one before, last so long."""
    firsts, stops = runs(still[1:] & still[:-1])
    long = readings.end[stops] - readings.start[firsts - 1] >= hours * MS_PER_HOUR
    return firsts[long], stops[long] + 1


def _still_together(
    site: SiteReadings, still: dict[Signal, Mask]
) -> Iterator[tuple[SignalReadings, int, int]]:
    """Yields each run in which all signals are still, as one signal's readings and rows of them."""
    if len(site.signals) < 2:
        return
    lead_signal: Signal = "flow" if site.flow else next(iter(site.signals))
    lead, quality = site.signals[lead_signal], site.quality
    min_hours = min(quality.stuck_zero_hours, quality.stuck_hours)
    if not len(_long_runs(lead, still[lead_signal], min_hours)[0]):
        return

    def still_at_lead(signal: Signal) -> Mask:
        other = site.signals[signal]
        if np.array_equal(other.start, lead.start):
            return still[signal]
        rows = np.maximum(other.start.searchsorted(lead.start, "right") - 1, 0)
        return still[signal][rows] | (other.on_change & (other.start[rows] < lead.start))

    firsts, stops = _long_runs(lead, reduce(np.logical_and, map(still_at_lead, still)), min_hours)
    start, end = lead.start[firsts], lead.end[stops - 1]
    shut = run_sums(site.flowing(lead.start), firsts, stops) == 0
    surprise = np.zeros(len(firsts))
    for signal, readings in site.signals.items():
        flowing = site.flowing(readings.start)
        rows = readings.start.searchsorted([start, end])
        # Pressures may well rest while the valve is shut, so like is compared with like.
        for alike, these in ((flowing, ~shut), (~flowing, shut)):
            surprise[these] += _surprise(readings, still[signal], alike, *rows[:, these])
    timed = recurrence(start, lead, lead.value[firsts]).by_the_clock
    faulty = (surprise > _FAULT_SURPRISE) & ~timed
    faulty &= ~shut | (end - start >= quality.stuck_hours * MS_PER_HOUR)
    for first, stop in zip(firsts[faulty], stops[faulty], strict=True):
        yield lead, first, stop


def _surprise(
    readings: SignalReadings, still: Mask, alike: Mask, firsts: Index, stops: Index
) -> Values:
    """Returns each run's surprise, going by the livelier of the days before and after it.

    Only the readings marked `alike` are compared. A run is no surprise if that day has one of
    about its length, or if it is the heartbeat of a logger that has nothing new to say.
    """
    highest = np.zeros(len(firsts))
    if not len(firsts) or not alike.any():
        return highest
    compared, counts = still[alike], stops - firsts
    usual_ms = max(quantiles(sample(readings.end - readings.start), 0.5)[0], 1)
    width = max(NEARBY_READINGS, int(MS_PER_DAY // usual_ms))
    rank = np.append(0, np.cumsum(alike))
    before, after = rank[np.maximum(firsts - 1, 0)], rank[stops]
    for low, high in ((before - width, before), (after, after + width)):
        low, high = np.maximum(low, 0), np.minimum(high, len(compared))
        rests = run_sums(compared, low, high) + _PRIOR_REST_COUNT
        seen = high - low + 1
        # A few moves say little about how often the signal moves, so each adds only so much.
        ceiling = (seen - rests) * np.log1p(counts / rests)
        surprise = np.minimum(-counts * np.log(rests / seen), ceiling)
        notable = surprise > np.maximum(highest, _NOTABLE_SURPRISE)
        for run in np.flatnonzero(notable & (seen > _MIN_COMPARED_READINGS)):
            begins, ends = runs(compared[low[run] : high[run]])
            run_ms = readings[firsts[run] : stops[run]].hours * MS_PER_HOUR
            polled = not readings.on_change or run_ms < _MAX_POLL_INTERVALS * usual_ms * counts[run]
            if polled and counts[run] > _LONGER_THAN_USUAL_RATIO * (ends - begins).max(initial=0):
                highest[run] = surprise[run]
    return highest


def _frozen_span(readings: SignalReadings, first: int, stop: int) -> tuple[int, int]:
    """Returns the span of the repeats, with the reading that they repeat if a jump led to it."""
    arrival = first - 2  # the move that led to the repeated value
    moves = np.abs(readings.moves[max(arrival - NEARBY_READINGS, 0) : max(arrival, 0)])
    usual_move = len(moves) > 0 and abs(readings.moves[arrival]) <= moves.max()
    return readings.span(first if usual_move and readings.value[first] != 0 else first - 1, stop)


def _parts_outside(result: CheckResult, others: list[CheckResult]) -> Iterator[CheckResult]:
    """Yields the parts of a result that none of the others, given by rising time, covers."""
    start = result.start
    for other in others:
        if other.start < result.end and other.end > start:
            if other.start > start:
                yield result._replace(start=start, end=other.start)
            start = other.end
    if start < result.end:
        yield result._replace(start=start)
