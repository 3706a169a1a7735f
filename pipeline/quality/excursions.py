"""Readings far outside a site's usual range, to which no other signal responds."""

import re
from collections.abc import Iterator, Mapping

import numpy as np

from pipeline.quality.site_patterns import follows_demand, friction, recurrence, shift
from pipeline.quality.site_readings import (
    BRIEF_READINGS,
    MIN_PATTERN_READINGS,
    SERVICE_FLOW_L_S,
    CheckResult,
    SignalReadings,
    SiteReadings,
    quantiles,
    run_sums,
    sample,
)
from pipeline.quality.tracks import runs
from schemas.constants import MS_PER_HOUR
from schemas.signals import Signal
from schemas.units import Unit

_USUAL_FLOW_QUANTILE = 0.95
_USUAL_HEAD_QUANTILES = (0.05, 0.5, 0.95)
_GRADUAL_SHARE = 0.5  # an excursion is no jump if a reading beside it is this far on the way
_BEYOND_REACH_RATIO = 1.5
_REAL_FLOW_MOVE_SHARE = 0.3
_FULL_REGISTER = re.compile(r"16383|3276[78]|6553[56]|27648|214748\d*|429496\d*|9{4,}")
"""The digits of the largest number of 14 to 32 bits, of an S7 analogue input, or of a display."""
_FULL_DETAIL = "a full register, or the top of the sensor's range"


def flow_excursions(site: SiteReadings, units: Mapping[Signal, Unit]) -> Iterator[CheckResult]:
    """Yields flows far above the usual that do not recur, and at which the inlet does not sag.

    A flow that falls is a valve that shuts, and a high flow that lasts may be a fire.
    """
    flow, factor = site.flow, site.quality.spike_factor
    if flow is None:
        return
    sizes = np.abs(_changing_values(flow))
    if np.count_nonzero(sizes) >= MIN_PATTERN_READINGS:
        usual = quantiles(sizes[sizes > 0], _USUAL_FLOW_QUANTILE)[0]
    else:  # too few to tell what is usual, so only a full register stands out
        usual = max((size for size in sizes if not _is_full(size, units["flow"])), default=np.inf)
    if max(flow.value.max(), -flow.value.min()) <= factor * usual:
        return

    def longer_side(first: int, stop: int) -> SignalReadings:
        return max(flow.before(first), flow.after(stop), key=len)

    def shows_friction(first: int, stop: int) -> bool:
        # At a trickle, a sag of the inlet is caused by other users.
        return usual >= SERVICE_FLOW_L_S and friction(longer_side(first, stop), site.inlet) > 0

    size = np.abs(flow.value)
    firsts, stops = runs(size > factor * usual)
    peaks = np.maximum.reduceat(size, firsts)
    timed, often, at_one_size = recurrence(flow.start[firsts], flow, peaks)
    full = {peak: _is_full(peak, units["flow"]) for peak in np.unique(peaks)}
    events = zip(firsts, stops, peaks, timed | often, at_one_size, strict=True)
    for first, stop, peak, recurs, has_one_size in events:
        if recurs and not full[peak]:
            continue
        span = flow.span(first, stop)
        if full[peak] and _is_flat(flow, first, stop):
            yield CheckResult("flow", *span, "overrange", _FULL_DETAIL)
            continue
        beside = size[[row for row in (first - 1, stop) if 0 <= row < len(flow)]]
        if beside.max() > _GRADUAL_SHARE * peak or shift(site.inlet, *span) < 0:
            continue
        plateau = stop - first > 1 and _is_flat(flow, first, stop)
        beyond_reach = peak > _BEYOND_REACH_RATIO * flow.reach
        if has_one_size and not shows_friction(first, stop):
            detail = "one high value on most days: a pump's steady flow, or the meter's top"
            yield CheckResult("flow", *span, "overrange", detail, excluded=False, doubtful=True)
        elif _is_brief(flow, first, stop):
            if beyond_reach:
                detail = "a lone jump far above any flow that the valve keeps up"
                yield CheckResult("flow", *span, "spike", detail, doubtful=site.inlet is None)
        elif (plateau or (beyond_reach and peak > factor**2 * usual)) and (
            usual >= SERVICE_FLOW_L_S or follows_demand(longer_side(first, stop))
        ):
            proven = bool(shows_friction(first, stop) or (plateau and beside.min() > 0))
            no_sag = "many times the usual flow, and no sag at the inlet"
            detail = _FULL_DETAIL if plateau else no_sag
            yield CheckResult("flow", *span, "overrange", detail, proven, doubtful=not proven)


def head_excursions(site: SiteReadings, units: Mapping[Signal, Unit]) -> Iterator[CheckResult]:
    """Yields heads far from their usual range, brief or held at a limit, while the flow goes on."""
    quality = site.quality
    for signal, head in site.heads():
        if len(head) < MIN_PATTERN_READINGS or np.ptp(head.value) <= quality.spike_min_head_m:
            continue
        changing = _changing_values(head)
        varies = len(changing) >= MIN_PATTERN_READINGS
        usual = changing if varies else sample(head.value)
        low, middle, high = quantiles(usual, *_USUAL_HEAD_QUANTILES)
        limit = max(quality.spike_factor * (high - low), quality.spike_min_head_m)
        firsts, stops = runs(np.abs(head.value - middle) > limit)
        if not len(firsts):
            continue
        timed, often, _ = recurrence(head.start[firsts], head, head.value[firsts])
        repeats = run_sums(head.moves == 0, firsts, stops - 1)
        brief_or_flat = (stops - firsts <= BRIEF_READINGS) | (repeats == stops - firsts - 1)
        for first, stop, recurs in np.column_stack([firsts, stops, timed | often])[brief_or_flat]:
            span, value = head.span(first, stop), head.value[first]
            if value > middle and _is_flat(head, first, stop) and _is_full(value, units[signal]):
                yield CheckResult(signal, *span, "overrange", _FULL_DETAIL)
                continue
            beside = head.value[[row for row in (first - 1, stop) if 0 <= row < len(head)]]
            gradual = (np.abs(beside - value) < _GRADUAL_SHARE * limit).any()
            if recurs or gradual or _flow_moves(site, span):
                continue
            if _is_brief(head, first, stop):
                yield CheckResult(signal, *span, "spike", "a lone jump far outside the usual range")
                continue
            held_high = value > middle and stop - first > BRIEF_READINGS and signal != "downstream"
            if held_high and varies and site.flowing(head.start[first:stop]).any():
                yield CheckResult(signal, *span, "overrange", _FULL_DETAIL)


def _changing_values(readings: SignalReadings) -> np.ndarray:
    """Returns a sample of the values in which a plateau, however long, counts once."""
    moved = readings.moves != 0
    return sample(readings.value[1:] if moved.all() else readings.value[np.append(True, moved)])


def _is_flat(readings: SignalReadings, first: int, stop: int) -> bool:
    return not readings.moves[first : stop - 1].any()


def _is_brief(readings: SignalReadings, first: int, stop: int) -> bool:
    start, end = readings.span(first, stop)
    return stop - first <= BRIEF_READINGS and (not readings.on_change or end - start <= MS_PER_HOUR)


def _is_full(value: float, unit: Unit) -> bool:
    """Returns whether the value, in the file's unit, has the digits of a full register."""
    digits = f"{abs(value - unit.offset) / unit.factor:.9e}".split("e")[0].replace(".", "")
    return bool(_FULL_REGISTER.fullmatch(digits.rstrip("0")))


def _flow_moves(site: SiteReadings, span: tuple[int, int]) -> bool:
    """Returns whether the flow changes by a good part of itself, and not merely by its noise."""
    if not site.flow or not (moved := abs(shift(site.flow, *span))):
        return False
    return moved > _REAL_FLOW_MOVE_SHARE * abs(site.flow.between(*span).mean)
