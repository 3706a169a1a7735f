"""One signal falls to nothing, or changes its sign, while the others go on as before."""

from collections.abc import Iterator

import numpy as np

from pipeline.quality.site_patterns import follows_demand, friction, recurrence
from pipeline.quality.site_readings import (
    BRIEF_READINGS,
    HALF_DAY_HOURS,
    LOW_MIDDLE_HIGH_QUANTILES,
    NO_PRESSURE_M,
    SERVICE_FLOW_L_S,
    SERVICE_HEAD_M,
    CheckResult,
    SignalReadings,
    SiteReadings,
    quantiles,
    run_sums,
    sample,
)
from pipeline.quality.tracks import DAY_HOURS, Index, Mask, runs
from schemas.constants import MS_PER_DAY, MS_PER_HOUR, MS_PER_MINUTE
from schemas.signals import GAUGES, Signal

# Dead pressure sensors
_DEAD_HEAD_SHARE = 0.12  # below this share of its head in service, a sensor reads nothing
_MIN_LIVE_HOURS = 1  # a head that lasts for less is only the passage from one state to another
_EMPTY_MAIN_SHARE = 0.6  # a stretch with this share of readings of an empty main is no fault
_FLICKER_FALL_SHARE = 0.4  # of the head in service
_STEADY_FLOW_CHANGE_SHARE = 0.5
_MAX_TIMED_FALLS_PER_DAY = 4
_EDGE_MS = 15 * MS_PER_MINUTE
_EDGE_READINGS = 2
_SETTLING_MS = 2 * MS_PER_HOUR
_SETTLING_READINGS = 3
_SUDDEN_FALL_SHARE = 0.7
_USUAL_FLOW_QUANTILES = (0.02, 0.995)
_BELOW_USUAL_FLOW_RATIO = 0.7
_ABOVE_USUAL_FLOW_RATIO = 1.2
# Dead flow meters
_NO_FLOW_TO_OFFSET_RATIO = 10
_RARELY_STOPPED_SHARE = 0.1
_LONGER_THAN_PAUSES_RATIO = 2
_USUAL_HEAD_QUANTILES = (0.02, 0.5, 0.98)
_MIN_USUAL_HEAD_SHARE = 0.5
_RECOVERED_FRICTION_SHARE = 0.6


def dead_sensors(site: SiteReadings) -> Iterator[CheckResult]:
    """Yields stretches in which a head is gone while water flows as before.

    A real loss of head would change the flow. An outlet to air never had a head to lose, and a
    head drop may vanish because the valve opened.
    """
    for signal, head in site.heads():
        if head.value.min() >= SERVICE_HEAD_M or head.value.max() < SERVICE_HEAD_M:
            continue
        service_m = np.median(sample(head.value[head.value >= SERVICE_HEAD_M]))
        low = head.value < np.clip(_DEAD_HEAD_SHARE * service_m, NO_PRESSURE_M, SERVICE_HEAD_M)
        flowing = site.flowing(head.start)
        live = _sustained(head, ~low & flowing)
        firsts, stops = runs(low)
        loose = _flickers(site, head, firsts, stops, service_m)
        detail = "it falls to nothing many times a day, while the flow goes on: a loose wire?"
        for span in map(head.span, firsts[loose], stops[loose]):
            yield CheckResult(signal, *span, "dead_sensor", detail, signal in GAUGES, doubtful=True)
        firsts, stops = firsts[~loose], stops[~loose]
        hours = head.run_hours(firsts, stops, flowing)
        long = hours >= DAY_HOURS
        lasting = hours >= site.quality.stuck_zero_hours
        lasting |= run_sums(flowing, firsts, stops) > BRIEF_READINGS
        empty = ~flowing & ((site.inlet or head).at(head.start) < SERVICE_HEAD_M)
        lasting &= long | (run_sums(empty, firsts, stops) < _EMPTY_MAIN_SHARE * (stops - firsts))
        firsts, stops, long = firsts[lasting], stops[lasting], long[lasting]
        timed, often, _ = recurrence(head.start[firsts], head)
        # An open end that was under pressure for one spell looks the same as two failures.
        one_spell = len(firsts) == 2 and low[0] and low[-1]
        if live.hours < (site.quality.stuck_hours if one_spell else _MIN_LIVE_HOURS):
            continue
        stretches = np.column_stack([firsts, stops, long, often])[long | ~timed]
        for first, stop, is_long, recurs in stretches:
            if result := _check_lost_head(site, signal, live, first, stop, is_long):
                yield result._replace(
                    excluded=result.excluded and not one_spell,
                    doubtful=bool(result.doubtful or one_spell or recurs),
                )


def _flickers(
    site: SiteReadings, head: SignalReadings, firsts: Index, stops: Index, service_m: float
) -> Mask:
    """Returns which of these falls to nothing come from a loose wire.

    Such a head falls at once while the flow stays, and so often that it would seem timed by chance.
    """
    if site.flow is None:
        return np.zeros(len(firsts), bool)
    outer = np.array([np.maximum(firsts - 1, 0), np.minimum(stops, len(head) - 1)])
    inner = np.array([firsts, stops - 1])
    min_fall_m = max(SERVICE_HEAD_M, _FLICKER_FALL_SHARE * service_m)
    falls = head.value[outer] - head.value[inner] > min_fall_m
    flow = site.flow.at(head.start)
    larger = np.maximum(flow[outer], flow[inner])
    steady = np.abs(flow[outer] - flow[inner]) < _STEADY_FLOW_CHANGE_SHARE * larger
    times = head.start[firsts]
    clear = times[(falls & steady & (flow[inner] > site.trickle_l_s)).all(axis=0)]
    in_a_day = clear.searchsorted(clear + MS_PER_DAY) - np.arange(len(clear))
    days = clear[in_a_day > _MAX_TIMED_FALLS_PER_DAY]
    # Within a day of the 24 hours from one of those, any sudden and short fall is a flicker too.
    near = days.searchsorted(times + MS_PER_DAY) > days.searchsorted(times - 2 * MS_PER_DAY)
    return near & falls.any(axis=0) & (head.end[stops - 1] - times < MS_PER_DAY)


def _sustained(head: SignalReadings, chosen: Mask) -> SignalReadings:
    """Returns the chosen readings, without the runs of them that are brief."""
    firsts, stops = runs(chosen)
    brief = head.run_hours(firsts, stops) < _MIN_LIVE_HOURS
    if not head.on_change:
        brief |= stops - firsts <= BRIEF_READINGS
    return head[np.flatnonzero(chosen)[np.repeat(~brief, stops - firsts)]]


def _falls_at_once(outwards: SignalReadings, level: float) -> bool:
    """Returns whether readings, in order away from a stretch at `level`, recover at once."""
    if not len(outwards):
        return True
    away_ms = np.abs(outwards.start - outwards.start[0])
    rank = np.arange(len(away_ms))
    edge = outwards.value[(away_ms <= _EDGE_MS) | (rank < _EDGE_READINGS)].max() - level
    settled = outwards.value[(away_ms <= _SETTLING_MS) | (rank < _SETTLING_READINGS)]
    usual = np.median(settled) - level
    return bool(edge > _SUDDEN_FALL_SHARE * usual and usual > NO_PRESSURE_M)


def _check_lost_head(
    site: SiteReadings, signal: Signal, live: SignalReadings, first: int, stop: int, long: bool
) -> CheckResult | None:
    """Returns the result for one stretch without head, or None if the stretch looks real."""
    head = site.signals[signal]
    start, end = head.span(first, stop)
    stretch = head[first:stop]
    low, level, high = quantiles(stretch.value, *LOW_MIDDLE_HIGH_QUANTILES)
    edges = (head.before(first, MS_PER_DAY)[::-1], head.after(stop, MS_PER_DAY))
    sudden = high - low < NO_PRESSURE_M and all(_falls_at_once(edge, level) for edge in edges)
    if not (sudden or long):
        return None
    row = int(live.start.searchsorted(start))
    sides = [
        (usual, inside)
        for usual, inside in (
            (live.before(row), stretch.after(0, MS_PER_DAY)),
            (live.after(row), stretch.before(len(stretch), MS_PER_DAY)),
        )
        if usual.hours >= _MIN_LIVE_HOURS and usual.mean >= SERVICE_HEAD_M
    ]
    if not sides:
        return None
    if signal not in GAUGES:
        detail = "the drop is gone while water flows: a dead sensor, or an open valve"
        return CheckResult(signal, start, end, "dead_sensor", detail, excluded=False, doubtful=True)
    proven = any(
        usual.hours >= site.quality.stuck_hours and _same_flow(site, usual, inside)
        for usual, inside in sides
    )
    detail = "the pressure is gone while the flow " + (
        "goes on as before" if proven else "goes on: a dead sensor, a burst or a failing supply"
    )
    reason = "dead_sensor" if len(stretch) == 1 or stretch.moves.any() else "stuck_sensor"
    return CheckResult(signal, start, end, reason, detail, excluded=proven, doubtful=not proven)


def _same_flow(site: SiteReadings, usual: SignalReadings, now: SignalReadings) -> bool:
    """Returns whether the flow during `now` is one that the valve also passed during `usual`."""
    if site.flow is None:
        return False
    sizes = (np.abs(site.flow.during(head).value) for head in (usual, now))
    usual_flows, flows_now = (size[size > site.trickle_l_s] for size in sizes)
    if not len(usual_flows) or not len(flows_now):
        return True
    low, high = quantiles(usual_flows, *_USUAL_FLOW_QUANTILES)
    median = np.median(flows_now)
    return bool(_BELOW_USUAL_FLOW_RATIO * low <= median <= _ABOVE_USUAL_FLOW_RATIO * high)


def dead_meter(site: SiteReadings) -> Iterator[CheckResult]:
    """Yields unusually long stops of the flow in which the inlet does not recover.

    The meter may be dead or the valve may be shut, so they are kept in doubt.
    """
    flow, inlet = site.flow, site.inlet
    if flow is None or flow.value.min() > site.trickle_l_s:
        return
    firsts, stops = runs(np.abs(flow.value) <= site.trickle_l_s)
    hours = flow.run_hours(firsts, stops)
    long = hours >= site.quality.stuck_hours
    firsts, stops, hours = firsts[long], stops[long], hours[long]
    timed, often, _ = recurrence(flow.start[firsts], flow)
    unusual = ~(timed | often) | (hours >= DAY_HOURS)
    for first, stop in zip(firsts[unusual], stops[unusual], strict=True):
        stretch = flow[first:stop]
        sides = (flow.before(first), flow.after(stop))
        zero = np.median(stretch.value) == 0
        no_flow = max(site.trickle_l_s, _NO_FLOW_TO_OFFSET_RATIO * np.median(np.abs(stretch.value)))
        lows = [np.abs(side.value) <= no_flow for side in sides]
        if inlet is None and any(low.sum() > _RARELY_STOPPED_SHARE * len(low) for low in lows):
            continue
        near_parts = (stretch.after(0), stretch.before(len(stretch)))
        for side, low, near_part in zip(sides, lows, near_parts, strict=True):
            if side.hours < HALF_DAY_HOURS:
                continue
            pauses = side.run_hours(*runs(low))
            rarely_stops = low.mean() <= _RARELY_STOPPED_SHARE
            if not rarely_stops and stretch.hours < _LONGER_THAN_PAUSES_RATIO * pauses.max():
                continue
            loss = friction(side, inlet)
            suspect = loss or (zero and rarely_stops and (bool(inlet) or follows_demand(side)))
            if suspect and not _heads_show_shut_valve(site, side, near_part, loss):
                detail = "no flow for longer than it ever stops: a dead meter, or a shut valve"
                span = flow.span(first, stop)
                yield CheckResult("flow", *span, "dead_meter", detail, False, doubtful=True)
                break


def reversed_meter(site: SiteReadings) -> Iterator[CheckResult]:
    """Yields flows that run backwards for hours, against a head that would drive them forwards."""
    flow, inlet, outlet = site.flow, site.inlet, site.signals.get("downstream")
    if not flow or not inlet or flow.value.min() >= -max(site.trickle_l_s, SERVICE_FLOW_L_S):
        return
    if (drop := site.signals.get("head_drop")) is not None:
        drops = drop.at(flow.start)
    elif outlet is not None:
        drops = inlet.at(flow.start) - outlet.at(flow.start) + site.fall_m
    else:
        return
    firsts, stops = runs(flow.value < 0)
    uphill = site.flowing(flow.start) & (drops > site.quality.reverse_head_m)
    long = flow.run_hours(firsts, stops, uphill) >= site.quality.stuck_hours
    detail = "the flow is negative, yet the inlet is far above the outlet: is the meter reversed?"
    for span in map(flow.span, firsts[long], stops[long]):
        yield CheckResult("flow", *span, "reversed_meter", detail, excluded=False, doubtful=True)


def _heads_show_shut_valve(
    site: SiteReadings, running: SignalReadings, shut: SignalReadings, loss: float
) -> bool:
    """Returns whether the inlet recovers, or a head leaves its range, while the flow is `shut`."""
    for signal, head in site.heads():
        then, now = head.at(running.start), head.at(shut.start)
        then, now = then[~np.isnan(then)], now[~np.isnan(now)]
        if not len(then) or not len(now):
            continue
        low, middle, high = quantiles(then, *_USUAL_HEAD_QUANTILES)
        floor = max(_MIN_USUAL_HEAD_SHARE * middle, low if signal == "downstream" else -np.inf)
        if not floor - NO_PRESSURE_M < np.median(now) <= 2 * high - low:
            return True
        if loss and signal != "downstream":
            # A shut valve's inlet stays up, also at the hours at which it would sag.
            hours = np.unique(shut.start // MS_PER_HOUR % DAY_HOURS)
            same = head.at(running.start[np.isin(running.start // MS_PER_HOUR % DAY_HOURS, hours)])
            usual = np.nanmean(same) if np.isfinite(same).any() else middle
            if now.mean() - usual > _RECOVERED_FRICTION_SHARE * loss * np.mean(running.value**2):
                return True
    return False
