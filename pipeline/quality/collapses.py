"""One signal falls to nothing, or turns round, while the others go on as before."""

from collections.abc import Iterator

import numpy as np

from pipeline.quality.site_patterns import follows_demand, friction, recurrence
from pipeline.quality.site_readings import (
    NOTHING_M,
    SERVICE_FLOW_L_S,
    SERVICE_HEAD_M,
    CheckResult,
    Index,
    SignalReadings,
    SiteReadings,
    quantiles,
    run_sums,
    runs,
    sample,
)
from pipeline.quality.tracks import Mask
from schemas.constants import MS_PER_DAY, MS_PER_HOUR
from schemas.signals import Signal

_SUDDEN_MS = MS_PER_HOUR // 4
_DEAD = 0.12
"""Below this share of its head in service, a sensor reads nothing."""
_MOST_TIMED_A_DAY = 4


def dead_sensors(site: SiteReadings) -> Iterator[CheckResult]:
    """A head that is gone while water flows as it did with it. Without head, flow would change.

    An outlet to air never had a head to lose, and a head drop may vanish because the valve opened.
    """
    for signal, head in site.heads():
        if head.value.min() >= SERVICE_HEAD_M or head.value.max() < SERVICE_HEAD_M:
            continue
        service = np.median(sample(head.value[head.value >= SERVICE_HEAD_M]))
        low = head.value < np.clip(_DEAD * service, NOTHING_M, SERVICE_HEAD_M)
        flowing = site.flowing(head.start)
        live = _sustained(head, ~low & flowing)
        firsts, stops = runs(low)
        loose, gauge = _flickers(site, head, firsts, stops, service), signal != "head_drop"
        detail = "it falls to nothing many times a day, while the flow goes on: a loose wire?"
        for first, stop in zip(firsts[loose], stops[loose], strict=True):
            yield CheckResult(signal, *head.span(first, stop), "dead_sensor", detail, gauge, True)
        firsts, stops = firsts[~loose], stops[~loose]
        hours = run_sums((head.end - head.start) * flowing, firsts, stops) / MS_PER_HOUR
        lasting = (hours >= site.quality.stuck_zero_hours) | (run_sums(flowing, firsts, stops) > 2)
        empty = ~flowing & ((site.inlet or head).at(head.start) < SERVICE_HEAD_M)
        lasting &= (hours >= 24) | (run_sums(empty, firsts, stops) < 0.6 * (stops - firsts))
        firsts, stops, long = firsts[lasting], stops[lasting], hours[lasting] >= 24
        timed, often, _ = recurrence(head.start[firsts], head)
        # An open end that was under pressure for one spell looks the same as two failures.
        one_spell = len(firsts) == 2 and low[0] and low[-1]
        if live.hours < (site.quality.stuck_hours if one_spell else 1):
            continue
        stretches = np.column_stack([firsts, stops, long, often])[long | ~timed]
        for first, stop, is_long, is_habit in stretches:
            if verdict := _dead(site, signal, live, first, stop, is_long):
                yield verdict._replace(
                    excluded=verdict.excluded and not one_spell,
                    doubtful=bool(verdict.doubtful or one_spell or is_habit),
                )


def _flickers(
    site: SiteReadings, head: SignalReadings, firsts: Index, stops: Index, service: float
) -> Mask:
    """Which falls to nothing are a loose wire's.

    It falls at once, with the flow unmoved, and so often that chance would put it by the clock.
    """
    if site.flow is None:
        return np.zeros(len(firsts), bool)
    outer = np.array([np.maximum(firsts - 1, 0), np.minimum(stops, len(head) - 1)])
    inner, flow = np.array([firsts, stops - 1]), site.flow.at(head.start)
    falls = head.value[outer] - head.value[inner] > max(SERVICE_HEAD_M, 0.4 * service)
    unmoved = np.abs(flow[outer] - flow[inner]) < 0.5 * np.maximum(flow[outer], flow[inner])
    times = head.start[firsts]
    clear = times[(falls & unmoved & (flow[inner] > site.trickle)).all(axis=0)]
    in_a_day = clear.searchsorted(clear + MS_PER_DAY) - np.arange(len(clear))
    days = clear[in_a_day > _MOST_TIMED_A_DAY]
    # Within a day of those, any sudden and short fall is one of them.
    near = days.searchsorted(times + MS_PER_DAY) > days.searchsorted(times - 2 * MS_PER_DAY)
    return near & falls.any(axis=0) & (head.end[stops - 1] - times < MS_PER_DAY)


def _sustained(head: SignalReadings, chosen: Mask) -> SignalReadings:
    """The chosen readings, but for those that are only the passage from one state to another."""
    firsts, stops = runs(chosen)
    brief = run_sums(head.end - head.start, firsts, stops) < MS_PER_HOUR
    if not head.on_change:
        brief |= stops - firsts < 3
    return head[np.flatnonzero(chosen)[np.repeat(~brief, stops - firsts)]]


def _falls_at_once(outwards: SignalReadings, level: float) -> bool:
    """Whether readings, in order away from a stretch at `level`, are at once where they stay."""
    if not len(outwards):
        return True
    away = np.abs(outwards.start - outwards.start[0])
    rank = np.arange(len(away))
    edge = outwards.value[(away <= _SUDDEN_MS) | (rank < 2)].max() - level
    usual = np.median(outwards.value[(away <= 8 * _SUDDEN_MS) | (rank < 3)]) - level
    return bool(edge > 0.7 * usual and usual > NOTHING_M)


def _dead(
    site: SiteReadings, signal: Signal, live: SignalReadings, first: int, stop: int, long: bool
) -> CheckResult | None:
    head = site.signals[signal]
    (start, end), gone = head.span(first, stop), head[first:stop]
    lowest, level, highest = quantiles(gone.value, 0.1, 0.5, 0.9)
    edges = (head.before(first, MS_PER_DAY)[::-1], head.after(stop, MS_PER_DAY))
    sudden = highest - lowest < NOTHING_M and all(_falls_at_once(e, level) for e in edges)
    if not (sudden or long):
        return None
    row = int(live.start.searchsorted(start))
    sides = [
        (usual, inside)
        for usual, inside in (
            (live.before(row), gone.after(0, MS_PER_DAY)),
            (live.after(row), gone.before(len(gone), MS_PER_DAY)),
        )
        if usual.hours >= 1 and usual.mean >= SERVICE_HEAD_M
    ]
    if not sides:
        return None
    proven = any(
        usual.hours >= site.quality.stuck_hours and _same_flow(site, usual, inside)
        for usual, inside in sides
    )
    if signal == "head_drop":
        detail = "the drop is gone while water flows: a dead sensor, or an open valve"
        return CheckResult(signal, start, end, "dead_sensor", detail, excluded=False, doubtful=True)
    detail = "the pressure is gone while the flow " + (
        "goes on as before" if proven else "goes on: a dead sensor, a burst or a failing supply"
    )
    reason = "dead_sensor" if len(gone) == 1 or gone.steps.any() else "stuck_sensor"
    return CheckResult(signal, start, end, reason, detail, proven, not proven)


def _same_flow(site: SiteReadings, usual: SignalReadings, now: SignalReadings) -> bool:
    """Whether the flow during `now` is one that the valve also passed during `usual`."""
    if site.flow is None:
        return False
    then, flows = (site.flow.between(*each.span(0, len(each))) for each in (usual, now))
    known, seen = (np.abs(f.value[np.abs(f.value) > site.trickle]) for f in (then, flows))
    if not len(known) or not len(seen):
        return True
    low, high = quantiles(known, 0.02, 0.995)
    return bool(0.7 * low <= np.median(seen) <= 1.2 * high)


def dead_meter(site: SiteReadings) -> Iterator[CheckResult]:
    """No flow for longer than it ever stops, and the inlet does not recover. It may be either."""
    flow, inlet, quality = site.flow, site.inlet, site.quality
    if flow is None or flow.value.min() > site.trickle:
        return
    firsts, stops = runs(np.abs(flow.value) <= site.trickle)
    lasts = run_sums(flow.end - flow.start, firsts, stops) / MS_PER_HOUR
    long = lasts >= quality.stuck_hours
    firsts, stops, lasts = firsts[long], stops[long], lasts[long]
    timed, often, _ = recurrence(flow.start[firsts], flow)
    unusual = np.flatnonzero(~(timed | often) | (lasts >= 24))
    for first, stop in zip(firsts[unusual], stops[unusual], strict=True):
        gone, sides = flow[first:stop], (flow.before(first), flow.after(stop))
        zero = np.median(gone.value) == 0
        nothing = max(site.trickle, 10 * np.median(np.abs(gone.value)))
        lows = [np.abs(side.value) <= nothing for side in sides]
        if inlet is None and any(low.sum() > 0.1 * len(low) for low in lows):
            continue
        nears = (gone.after(0), gone.before(len(gone)))
        for side, low, near in zip(sides, lows, nears, strict=True):
            if side.hours < 12:
                continue
            pauses = run_sums(side.end - side.start, *runs(low)) / MS_PER_HOUR
            never_stops = low.mean() <= 0.1
            if not never_stops and gone.hours < 2 * pauses.max():
                continue
            loss = friction(side, inlet)
            expected = loss or (zero and never_stops and (bool(inlet) or follows_demand(side)))
            if expected and not _answered(site, side, near, loss):
                detail = "no flow for longer than it ever stops: a dead meter, or a shut valve"
                yield CheckResult(
                    "flow", *flow.span(first, stop), "dead_meter", detail, False, True
                )
                break


def reversed_meter(site: SiteReadings) -> Iterator[CheckResult]:
    """A flow that runs backwards for hours, up a head that would drive it forwards."""
    flow, inlet, outlet = site.flow, site.inlet, site.signals.get("downstream")
    if flow is None or inlet is None or flow.value.min() >= -max(site.trickle, SERVICE_FLOW_L_S):
        return
    if (drop := site.signals.get("head_drop")) is not None:
        drops = drop.at(flow.start)
    elif outlet is not None:
        drops = inlet.at(flow.start) - outlet.at(flow.start) + site.fall_m
    else:
        return
    firsts, stops = runs(flow.value < 0)
    uphill = site.flowing(flow.start) & (drops > site.quality.reverse_head_m)
    hours = run_sums((flow.end - flow.start) * uphill, firsts, stops) / MS_PER_HOUR
    long = hours >= site.quality.stuck_hours
    detail = "the flow is negative, yet the inlet is far above the outlet: is the meter reversed?"
    for first, stop in zip(firsts[long], stops[long], strict=True):
        yield CheckResult("flow", *flow.span(first, stop), "reversed_meter", detail, False, True)


def _answered(
    site: SiteReadings, running: SignalReadings, shut: SignalReadings, loss: float
) -> bool:
    """Whether the heads show a shut valve: the inlet recovers, or the outlet leaves its range."""
    for signal, head in site.heads():
        then, now = head.at(running.start), head.at(shut.start)
        then, now = then[~np.isnan(then)], now[~np.isnan(now)]
        if not len(then) or not len(now):
            continue
        (low, middle, high), level = quantiles(then, 0.02, 0.5, 0.98), np.median(now)
        floor = max(middle / 2, low if signal == "downstream" else -np.inf)
        if not floor - NOTHING_M < level <= 2 * high - low:
            return True
        if loss and signal != "downstream":
            # A shut valve's inlet stays up, also at the hours at which it would sag.
            hours = np.unique(shut.start // MS_PER_HOUR % 24)
            same = head.at(running.start[np.isin(running.start // MS_PER_HOUR % 24, hours)])
            usual = np.nanmean(same) if np.isfinite(same).any() else middle
            if now.mean() - usual > 0.6 * loss * np.mean(running.value**2):
                return True
    return False
