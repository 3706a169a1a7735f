"""Readings far outside what the site does, to which no other signal answers."""

import re
from collections.abc import Iterator, Mapping

import numpy as np

from pipeline.quality.site_patterns import follows_demand, friction, recurrence, shift
from pipeline.quality.site_readings import (
    SERVICE_FLOW_L_S,
    CheckResult,
    SignalReadings,
    SiteReadings,
    quantiles,
    run_sums,
    runs,
    sample,
)
from schemas.constants import MS_PER_HOUR
from schemas.signals import Signal
from schemas.units import Unit

_FEWEST = 12
_FULL_REGISTER = re.compile(r"16383|3276[78]|6553[56]|27648|214748\d*|429496\d*|9{4,}")
"""The digits of the largest number of 14 to 32 bits, of an S7 analogue input, or of a display."""
_FULL = "a full register, or the top of the sensor's range"


def flow_excursions(site: SiteReadings, units: Mapping[Signal, Unit]) -> Iterator[CheckResult]:
    """Flows that the valve does not otherwise reach, that do not recur and that leave the inlet be.

    A flow that falls is a valve that shuts, and a draw that lasts may be a fire.
    """
    flow, factor = site.flow, site.quality.spike_factor
    if flow is None:
        return
    sizes = np.abs(_changing(flow))
    if np.count_nonzero(sizes) >= _FEWEST:
        usual = quantiles(sizes[sizes > 0], 0.95)[0]
    else:  # too few to tell what is usual, so only a full register stands out
        usual = max((size for size in sizes if not _is_full(size, units["flow"])), default=np.inf)
    if max(flow.value.max(), -flow.value.min()) <= factor * usual:
        return

    def around(first: int, stop: int) -> SignalReadings:
        return max(flow.before(first), flow.after(stop), key=len)

    def shows(first: int, stop: int) -> bool:
        """Whether the inlet sags with the usual flow. A trickle's sag is other users' doing."""
        return usual >= SERVICE_FLOW_L_S and friction(around(first, stop), site.inlet) > 0

    size = np.abs(flow.value)
    firsts, stops = runs(size > factor * usual)
    peaks = np.maximum.reduceat(size, firsts)
    timed, often, pinned = recurrence(flow.start[firsts], flow, peaks)
    full = {peak: _is_full(peak, units["flow"]) for peak in np.unique(peaks)}
    events = zip(firsts, stops, peaks, timed | often, pinned, strict=True)
    for first, stop, peak, recurs, is_pinned in events:
        if recurs and not full[peak]:
            continue
        span, level = flow.span(first, stop), stop - first > 1 and _is_level(flow, first, stop)
        if full[peak] and _is_level(flow, first, stop):
            yield CheckResult("flow", *span, "overrange", _FULL)
            continue
        beside = size[[row for row in (first - 1, stop) if 0 <= row < len(flow)]]
        if beside.max() > peak / 2 or shift(site.inlet, *span) < 0:
            continue
        new = peak > 1.5 * flow.reach
        if is_pinned and not shows(first, stop):
            detail = "one high value on most days: a pump's steady flow, or the meter's top"
            yield CheckResult("flow", *span, "overrange", detail, excluded=False, doubtful=True)
        elif _is_brief(flow, first, stop):
            if new:
                detail = "a lone jump far above any flow that the valve keeps up"
                yield CheckResult("flow", *span, "spike", detail, doubtful=site.inlet is None)
        elif (level or (new and peak > factor**2 * usual)) and (
            usual >= SERVICE_FLOW_L_S or follows_demand(around(first, stop))
        ):
            proven = bool(shows(first, stop) or (level and beside.min() > 0))
            detail = _FULL if level else "many times the usual flow, and no sag at the inlet"
            yield CheckResult("flow", *span, "overrange", detail, proven, not proven)


def head_excursions(site: SiteReadings, units: Mapping[Signal, Unit]) -> Iterator[CheckResult]:
    """Heads far from their usual range while the flow goes on: brief, or held at a limit."""
    quality = site.quality
    for signal, head in site.heads():
        if len(head) < _FEWEST or np.ptp(head.value) <= quality.spike_min_head_m:
            continue
        values = _changing(head)
        low, middle, high = quantiles(
            values if len(values) >= _FEWEST else sample(head.value), 0.05, 0.5, 0.95
        )
        limit = max(quality.spike_factor * (high - low), quality.spike_min_head_m)
        firsts, stops = runs(np.abs(head.value - middle) > limit)
        if not len(firsts):
            continue
        timed, often, _ = recurrence(head.start[firsts], head, head.value[firsts])
        repeats = run_sums(head.steps == 0, firsts, stops - 1)
        simple = (stops - firsts <= 2) | (repeats == stops - firsts - 1)
        for first, stop, recurs in np.column_stack([firsts, stops, timed | often])[simple]:
            span, value = head.span(first, stop), head.value[first]
            if value > middle and _is_level(head, first, stop) and _is_full(value, units[signal]):
                yield CheckResult(signal, *span, "overrange", _FULL)
                continue
            beside = head.value[[row for row in (first - 1, stop) if 0 <= row < len(head)]]
            if recurs or (np.abs(beside - value) < limit / 2).any() or _flow_moves(site, span):
                continue
            if _is_brief(head, first, stop):
                yield CheckResult(signal, *span, "spike", "a lone jump far outside the usual range")
                continue
            held_high = value > middle and stop - first > 2 and signal != "downstream"
            if held_high and len(values) >= _FEWEST and site.flowing(head.start[first:stop]).any():
                yield CheckResult(signal, *span, "overrange", _FULL)


def _changing(readings: SignalReadings) -> np.ndarray:
    """A sample of the values in which a plateau, however long, counts once."""
    moves = readings.steps != 0
    return sample(readings.value[1:] if moves.all() else readings.value[np.append(True, moves)])


def _is_level(readings: SignalReadings, first: int, stop: int) -> bool:
    return not readings.steps[first : stop - 1].any()


def _is_brief(readings: SignalReadings, first: int, stop: int) -> bool:
    start, end = readings.span(first, stop)
    return stop - first <= 2 and (not readings.on_change or end - start <= MS_PER_HOUR)


def _is_full(value: float, unit: Unit) -> bool:
    digits = f"{abs(value - unit.offset) / unit.factor:.9e}".split("e")[0].replace(".", "")
    return bool(_FULL_REGISTER.fullmatch(digits.rstrip("0")))


def _flow_moves(site: SiteReadings, span: tuple[int, int]) -> bool:
    """Whether the flow changes by a good part of itself, and not merely by its noise."""
    moved = abs(shift(site.flow, *span))
    return bool(site.flow and moved and moved > 0.3 * abs(site.flow.between(*span).mean))
