"""Finds leaps of the flow that may be false even if they recur, as an unsigned reverse flow is."""

from collections.abc import Iterator, Mapping

import numpy as np

from pipeline.ingest.registers import resolution
from pipeline.quality.site_patterns import friction, shift
from pipeline.quality.site_readings import (
    MIN_PATTERN_READINGS,
    SERVICE_FLOW_L_S,
    WEEK_MS,
    CheckResult,
    SignalReadings,
    SiteReadings,
    quantiles,
)
from pipeline.quality.tracks import Mask, Values, runs
from schemas.signals import Signal
from schemas.units import Unit

_REGISTER_COUNTS = 2**16
_NEAR_TOP_SHARE = 0.95
_DEEP_SAG_QUANTILE = 0.1
_LEAP_RATIO = 2
_BOOSTER_HEAD_M = 10.0
_NOISE_SIGMAS = 2
_INLET_QUANTILES = (0.1, 0.9)
_DOUBT_DETAIL = (
    "many times the usual flow, with the inlet at rest: a booster, or a reverse flow "
    "without its sign?"
)
_IMPOSSIBLE_DETAIL = (
    "more than the main can carry, with the inlet at rest: a reverse flow without its sign?"
)


def leaps_at_rest(site: SiteReadings, units: Mapping[Signal, Unit]) -> Iterator[CheckResult]:
    """Yields leaps to several times the flow at which the inlet sags most, with the inlet at rest.

    They are kept in doubt, since a booster can hold the inlet up while a tank fills. They are left
    out only if the main could not carry them: it would lose more than `max_head_m`, or more than
    `max_head_drop_m` at readings that are just under a full register.
    Each week is judged with the weeks beside it, since a main's friction changes over the years.
    """
    flow, inlet, quality = site.flow, site.inlet, site.quality
    if flow is None or inlet is None:
        return
    lower = np.maximum(np.minimum(flow.value[:-1], flow.value[1:]), SERVICE_FLOW_L_S)
    rows = np.flatnonzero(np.abs(flow.moves) > (_LEAP_RATIO - 1) * lower)
    for week in np.unique(flow.start[np.append(rows, rows + 1)] // WEEK_MS).tolist():
        near = flow.between((week - 1) * WEEK_MS, (week + 2) * WEEK_MS)
        for start, end, loss_m in _leaps_at_rest(near, inlet, quality.spike_factor):
            if start // WEEK_MS <= week <= end // WEEK_MS:
                values = near.between(start, end).value / units["flow"].factor
                is_full = _near_top(values, _size_of_count(values.max())).all()
                proven = loss_m > (quality.max_head_drop_m if is_full else quality.max_head_m)
                detail = _IMPOSSIBLE_DETAIL if proven else _DOUBT_DETAIL
                yield CheckResult("flow", start, end, "overrange", detail, proven, doubtful=True)


def _leaps_at_rest(
    flow: SignalReadings, inlet: SignalReadings, factor: float
) -> Iterator[tuple[int, int, float]]:
    """Yields each leap's start and end, and the head in m that the main would lose at its flow."""
    if flow.value.max() <= factor * max(flow.value.min(), SERVICE_FLOW_L_S):
        return
    heads = inlet.at(flow.start)
    known = ~np.isnan(heads)
    if np.count_nonzero(known) < MIN_PATTERN_READINGS:
        return
    deep = heads <= quantiles(heads[known], _DEEP_SAG_QUANTILE)[0]
    busy = np.median(flow.value[deep])
    high = flow.value > factor * busy
    if busy < SERVICE_FLOW_L_S or not high.any() or not (loss := friction(flow[~high], inlet)):
        return
    static = (heads + loss * flow.value**2)[known & ~high]
    # Even the busy flow makes the inlet sag by twice this.
    margin = loss * busy**2 / 2
    if margin < _NOISE_SIGMAS * static.std():
        return
    leaps, rises = [], []
    for first, stop in zip(*runs(high), strict=True):
        during = heads[first:stop][known[first:stop]]
        if not len(during) or not _is_leap(flow, first, stop):
            continue
        rows = [row for row in (first - 1, stop) if 0 <= row < len(flow) and known[row]]
        rises.append(during.mean() - heads[rows].mean() if rows else 0.0)
        if (np.abs(quantiles(during, *_INLET_QUANTILES) - static.mean()) < margin).all():
            loss_m = loss * float(np.median(flow.value[first:stop])) ** 2
            leaps.append((*flow.span(first, stop), loss_m))
    # If the inlet answers most of the leaps, if only a little, all of them are real.
    if 2 * len(leaps) <= len(rises) or np.median(rises) < -static.std():
        return
    if len(leaps) > 1 or flow.value.max() > factor**2 * busy:  # a lone, lower one may be a fire
        yield from leaps


def below_full_register(site: SiteReadings, units: Mapping[Signal, Unit]) -> Iterator[CheckResult]:
    """Yields leaps from a low flow to just under 65,536 counts, which no move of the inlet answers.

    That is how 16 bits without a sign show a slight reverse flow. They are left out, but in doubt.
    """
    flow = site.flow
    if flow is None:
        return
    values = flow.value / units["flow"].factor
    if (peak := values.max()) <= 0:
        return
    count = _size_of_count(peak)
    high = _near_top(values, count)
    if not high.any() or np.count_nonzero(others := flow.value[~high] > 0) < MIN_PATTERN_READINGS:
        return
    usual, busy = quantiles(flow.value[~high][others], 0.5, 0.95)
    is_far = SERVICE_FLOW_L_S <= busy < flow.value.max() / site.quality.spike_factor
    if not is_far or not np.isclose(resolution(values), count):
        return
    detail = "just under a full register: a slight reverse flow, logged without its sign?"
    rows = list(zip(*runs(high), strict=True))
    spans = [flow.span(first, stop) for first, stop in rows]
    lowest_beside = [flow.value[max(first - 1, 0) : stop + 1].min() for first, stop in rows]
    if np.median(lowest_beside) <= usual and not _inlet_answers(site.inlet, spans):
        for span in spans:
            yield CheckResult("flow", *span, "overrange", detail, doubtful=True)


def _size_of_count(peak: float) -> float:
    """Returns the smallest power of ten per count with which a register can hold this value."""
    return float(10.0 ** np.ceil(np.log10(peak / _REGISTER_COUNTS)))


def _near_top(values: Values, count: float) -> Mask:
    return values > _NEAR_TOP_SHARE * _REGISTER_COUNTS * count


def _inlet_answers(inlet: SignalReadings | None, spans: list[tuple[int, int]]) -> bool:
    """Returns whether the inlet sags in most of these intervals, or rises as a booster makes it."""
    if inlet is None:
        return False
    moved = np.median([shift(inlet, *span) for span in spans])
    return bool(moved < 0 or moved > _BOOSTER_HEAD_M)


def _is_leap(flow: SignalReadings, first: int, stop: int) -> bool:
    """Returns whether the flow at least doubles into these rows, or halves out of them."""
    edges = [(first, first - 1), (stop - 1, stop)]
    value = flow.value
    return any(value[a] > _LEAP_RATIO * value[b] for a, b in edges if 0 <= b < len(flow))
