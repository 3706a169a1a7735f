"""A stream's raw readings in base units, such as L/s and m, with one for each distinct time."""

from collections.abc import Sequence

import numpy as np

from pipeline.ingest.streams import Link, Stream
from pipeline.quality import hold_times
from pipeline.quality.tracks import FLOW_AND_HEADS, FlaggedReadings, Flags, Mask, Values, map_masks
from pipeline.readers.logs.channels import BLANK, GOOD, PLACEHOLDER
from pipeline.readers.logs.clock import Millis
from schemas.log_settings import Kind
from schemas.quality_settings import Quality
from schemas.signals import GAUGES, SIGNAL_SPECS, Signal
from schemas.units import ATMOSPHERE_M, UNITS


def _converted(
    signal: Signal, stream: Stream, links: Sequence[Link], quality: Quality, kind: Kind
) -> tuple[Values, Flags]:
    """Returns the readings in base units (litres for a meter), with NaN for the bad ones."""
    units = [UNITS[link.feed.unit] for link in links]
    scale = np.array([(unit.factor, unit.offset if signal in GAUGES else 0.0) for unit in units])
    factor, offset = scale[0] if len(set(units)) == 1 else scale[stream.feed].T
    value = stream.value * factor + offset
    bad = stream.status != GOOD
    sentinel = ~bad & np.isin(stream.value, quality.sentinels)
    if kind == "total":  # a register passes through 9999 like any other number
        sentinel &= (stream.value < 0) | ~_lies_between_neighbours(value, sentinel | bad)
    value[bad | sentinel] = np.nan
    flags = [
        (bad, "bad_status", "excluded", "status text, a bad quality flag or a stop marker"),
        (sentinel, "sentinel", "excluded", "a value that stands for no reading, such as -9999"),
    ]
    if kind == "rate":
        flags.append(take_out_impossible(signal, value, quality))
    detail = "a later drop gave a different value, which is used"
    flags.append((stream.replaced, "replaced", "replaced", detail))
    return value, [FlaggedReadings(*flag) for flag in flags]


def _lies_between_neighbours(value: Values, skipped: Mask) -> Mask:
    others = np.flatnonzero(~skipped)
    padded = np.concatenate([[np.nan], value[others], [np.nan]])
    following = np.searchsorted(others, np.arange(len(value))) + 1
    return (padded[following - 1] <= value) & (value <= padded[following])


def limit_of(signal: Signal, quality: Quality) -> tuple[float, str]:
    """Returns the largest possible size of a reading, and the words that give its unit."""
    setting = SIGNAL_SPECS[signal].limit_setting
    return getattr(quality, setting), "L/s or m" if signal in FLOW_AND_HEADS else setting


def take_out_impossible(signal: Signal, value: Values, quality: Quality) -> FlaggedReadings:
    """Sets the values (in base units) that no site can have to NaN, and returns their flag."""
    top, unit = limit_of(signal, quality)
    bottom = -ATMOSPHERE_M if signal in GAUGES else -top
    outside = (value > top) | (value < bottom)
    value[outside] = np.nan
    detail = f"outside {bottom:g} to {top:g} ({unit})"
    return FlaggedReadings(outside, "impossible_value", "excluded", detail)


def without_blanks(stream: Stream, step_ms: int) -> Stream:
    """Returns the stream without its empty cells, and without placeholders that only pad a row."""
    if (stream.status == BLANK).any():
        stream = stream.rows(stream.status != BLANK)
    if (placeholders := stream.status == PLACEHOLDER).any():
        stream = stream.rows(~hold_times.padding_rows(stream.time_ms, placeholders, step_ms))
    return stream


def distinct_readings(
    signal: Signal,
    stream: Stream,
    links: Sequence[Link],
    quality: Quality,
    step_ms: int,
    kind: Kind,
) -> tuple[Millis, Values, Flags]:
    """Returns the distinct times, one value in base units for each, and the flags on them.

    A time is the start of its reading's interval. For a total, it is the instant of the reading.
    """
    value, flags = _converted(signal, stream, links, quality, kind)
    times = hold_times.even_out_skips(hold_times.remove_jitter(stream.time_ms, step_ms))
    labels_end = np.array([link.feed.time_label == "end" for link in links])
    if labels_end.any() and kind != "total":
        distinct, first, inverse = np.unique(times, return_index=True, return_inverse=True)
        interval, _ = hold_times.logging_intervals(distinct, step_ms)
        starts = hold_times.interval_starts(distinct, interval, labels_end[stream.feed[first]])
        times = starts[inverse]
    if (np.diff(times) <= 0).any():
        return _merge_repeats(times, value, flags)
    return times, value, flags


def _merge_repeats(times: Millis, value: Values, flags: Flags) -> tuple[Millis, Values, Flags]:
    """Averages the readings that share a time, and flags them if they differ."""
    order = np.argsort(times, kind="stable")
    times, value = times[order], value[order]
    firsts = np.flatnonzero(np.diff(times, prepend=-1))
    low, high = np.fmin.reduceat(value, firsts), np.fmax.reduceat(value, firsts)
    counts = np.maximum(np.add.reduceat(~np.isnan(value), firsts, dtype=int), 1)
    conflict = high > low
    mean = np.where(conflict, np.add.reduceat(np.nan_to_num(value), firsts) / counts, low)
    flags = map_masks(flags, lambda mask: np.logical_or.reduceat(mask[order], firsts))
    detail = "different values at one time; if it is the autumn clock change, set timezone"
    flags.append(FlaggedReadings(conflict, "conflicting_repeat", "averaged", detail))
    return times[firsts], mean, flags
