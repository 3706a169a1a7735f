"""A stream's raw readings in base units, one for each distinct time."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pipeline.ingest.streams import Link, Stream
from pipeline.quality import hold_times
from pipeline.readers.logs.channels import BLANK, GOOD, PLACEHOLDER
from pipeline.readers.logs.clock import Millis
from schemas.log_settings import Kind
from schemas.quality_settings import Quality
from schemas.signals import Signal
from schemas.units import ATMOSPHERE_M, UNITS

Values = NDArray[np.float64]
Mask = NDArray[np.bool_]
Pending = list[tuple[Mask, str, str, str]]


def _converted(
    signal: Signal, stream: Stream, links: Sequence[Link], quality: Quality, kind: Kind
) -> tuple[Values, Pending]:
    """The readings in L/s or m, or in L if they are no rates."""
    units = [UNITS[link.feed.unit] for link in links]
    scale = np.array([(u.factor, 0.0 if signal == "head_drop" else u.offset) for u in units])
    factor, offset = scale[0] if len(set(units)) == 1 else scale[stream.feed].T
    value = stream.value * factor + offset
    bad = stream.status != GOOD
    sentinel = ~bad & np.isin(stream.value, quality.sentinels)
    if kind == "total":  # a register passes through 9999 like any other number
        sentinel &= (stream.value < 0) | ~_lies_between_neighbours(value, sentinel | bad)
    value[bad | sentinel] = np.nan
    return value, [
        (bad, "bad_status", "excluded", "status text, a bad quality flag or a stop marker"),
        (sentinel, "sentinel", "excluded", "a value that stands for no reading, such as -9999"),
        *([take_out_impossible(signal, value, quality)] if kind == "rate" else []),
        (
            stream.replaced,
            "replaced",
            "replaced",
            "a later drop gave a different value, which is used",
        ),
    ]


def _lies_between_neighbours(value: Values, skipped: Mask) -> Mask:
    others = np.flatnonzero(~skipped)
    padded = np.concatenate([[np.nan], value[others], [np.nan]])
    following = np.searchsorted(others, np.arange(len(value))) + 1
    return (padded[following - 1] <= value) & (value <= padded[following])


def take_out_impossible(
    signal: Signal, value: Values, quality: Quality
) -> tuple[Mask, str, str, str]:
    """Sets the values (L/s or m) that no valve can have to NaN, and returns their finding."""
    top = quality.max_flow_l_s if signal == "flow" else quality.max_head_m
    bottom = -ATMOSPHERE_M if signal in ("upstream", "downstream") else -top
    outside = (value > top) | (value < bottom)
    value[outside] = np.nan
    return outside, "impossible_value", "excluded", f"outside {bottom:g} to {top:g} (L/s or m)"


def filled(stream: Stream, step_ms: int) -> Stream:
    """Less the cells that are empty, or hold a placeholder that says no more than that."""
    if (stream.status == BLANK).any():
        stream = stream.rows(stream.status != BLANK)
    if (placeholders := stream.status == PLACEHOLDER).any():
        stream = stream.rows(~hold_times.only_pads(stream.time_ms, placeholders, step_ms))
    return stream


def timed(
    signal: Signal,
    stream: Stream,
    links: Sequence[Link],
    quality: Quality,
    step_ms: int,
    kind: Kind,
) -> tuple[Millis, Values, Pending]:
    """One value for each distinct time, which is the start of its interval or, of a total, its
    instant."""
    value, pending = _converted(signal, stream, links, quality, kind)
    times = hold_times.snap(stream.time_ms, step_ms)
    labels_end = np.array([link.feed.time_label == "end" for link in links])
    if labels_end.any() and kind != "total":
        distinct, first, back = np.unique(times, return_index=True, return_inverse=True)
        interval, _ = hold_times.cadence(distinct, step_ms)
        times = hold_times.interval_starts(distinct, interval, labels_end[stream.feed[first]])[back]
    if (np.diff(times) <= 0).any():
        return _merge_repeats(times, value, pending)
    return times, value, pending


def _merge_repeats(
    times: Millis, value: Values, pending: Pending
) -> tuple[Millis, Values, Pending]:
    order = np.argsort(times, kind="stable")
    times, value = times[order], value[order]
    firsts = np.flatnonzero(np.diff(times, prepend=-1))
    low, high = np.fmin.reduceat(value, firsts), np.fmax.reduceat(value, firsts)
    counts = np.maximum(np.add.reduceat(~np.isnan(value), firsts, dtype=int), 1)
    conflict = high > low
    mean = np.where(conflict, np.add.reduceat(np.nan_to_num(value), firsts) / counts, low)
    merged = [(np.logical_or.reduceat(mask[order], firsts), *rest) for mask, *rest in pending]
    detail = "different values at one time; if it is the autumn clock change, set timezone"
    return times[firsts], mean, [*merged, (conflict, "conflicting_repeat", "averaged", detail)]  # type: ignore[list-item]
