"""Steps in a signal's level: where they are, how large, and whether the inlet responds to them."""

from typing import Literal, NamedTuple

import numpy as np

from pipeline.quality.site_patterns import SIGNIFICANT_SIGMAS, friction, mirroring
from pipeline.quality.site_readings import HALF_DAY_HOURS, SignalReadings
from pipeline.quality.tracks import DAY_HOURS, runs
from schemas.constants import MS_PER_DAY, MS_PER_HOUR

_SCREEN_SHARE = 0.6  # of the logarithm of the ratio that is looked for
_CANDIDATE_SHARE = 0.7  # of the same
_SUDDEN_SHARE = 0.5  # of the step, between two readings
_NEAR_LARGEST_JUMP_SHARE = 0.7
_MIN_SIDE_HOURS = 8
_BEND_DIFFERENCE_ORDER = 3
_MIN_SAG_M = 0.1
_UNKNOWN_ERROR_TO_SPREAD_RATIO = 0.5
_MIN_EXPECTED_SAG_SHARE = 0.5
_WIDER_SWING_RATIO = 2
_FULL_DAY_SHARE = 0.7
_MIN_DEGREES_OF_FREEDOM = 2


class LevelStep(NamedTuple):
    """A change in a signal's level that starts at `row`."""

    row: int
    size: float
    """The logarithm of the level after it divided by the level before it."""
    sudden: bool


def may_step(readings: SignalReadings, ratio: float) -> bool:
    """Returns whether the daily means come near a step by this ratio, as a cheap first test."""
    days, value = readings.day_rows, readings.value
    counts = np.diff(days, append=len(value))
    if not value.all():
        counts = np.add.reduceat(value != 0, days, dtype=int)
    sums = np.abs(np.add.reduceat(value, days))
    levels = np.log(sums[sums > 0] / counts[sums > 0])
    steps = np.append(np.diff(levels), levels[2:] - levels[:-2])
    return bool((np.abs(steps) > _SCREEN_SHARE * np.log(ratio)).any())


def find_steps(readings: SignalReadings, ratio: float) -> list[LevelStep]:
    """Returns where the 24 logged hours after differ from the 24 before by nearly this ratio."""
    logs = np.log(np.abs(readings.value))
    spans = (readings.end - readings.start) / MS_PER_HOUR
    clock, total = np.append(0, np.cumsum(spans)), np.append(0, np.cumsum(logs * spans))
    hours = np.arange(HALF_DAY_HOURS, clock[-1] - (HALF_DAY_HOURS - 1))
    back, ahead = np.maximum(hours - DAY_HOURS, 0), np.minimum(hours + DAY_HOURS, clock[-1])
    early, now, late = (np.interp(at, clock, total) for at in (back, hours, ahead))
    sizes = (late - now) / (ahead - hours) - (now - early) / (hours - back)
    steps = {}
    for sign in (1, -1):
        for first, stop in zip(*runs(sign * sizes > _CANDIDATE_SHARE * np.log(ratio)), strict=True):
            at = first + int(np.argmax(sign * sizes[first:stop]))
            low, high = clock.searchsorted([hours[at] - HALF_DAY_HOURS, hours[at] + HALF_DAY_HOURS])
            middle = (late[at] - early[at]) / (ahead[at] - back[at])
            level = sign * (logs[low : high + 1] - middle)
            if len(level) < 2:
                continue
            jumps, fit = np.diff(level), -np.cumsum(level)[:-1]
            min_jump = max(_SUDDEN_SHARE * abs(sizes[at]), _NEAR_LARGEST_JUMP_SHARE * jumps.max())
            large = jumps > min_jump
            row = int(low + 1 + np.argmax(np.where(large, fit, -np.inf) if large.any() else fit))
            steps[row] = LevelStep(row, float(sizes[at]), bool(large.any()))
    return sorted(steps.values())


def jump_between(before: SignalReadings, after: SignalReadings) -> tuple[float, float]:
    """Returns the standard error and the size of a step in logarithms, from the hours beside it."""
    width = max(len(before.before(len(before), MS_PER_HOUR)), len(after.after(0, MS_PER_HOUR)))
    too_short = min(len(before), len(after)) < _MIN_SIDE_HOURS * width
    if too_short or after.start[0] - before.end[-1] > MS_PER_HOUR:
        return np.inf, 0.0
    earlier, later = hourly = [  # both in order away from the step
        np.log(np.abs(side[: len(side) // width * width])).reshape(-1, width).mean(axis=1)
        for side in (before.value[::-1], after.value)
    ]
    moves = np.concatenate([np.diff(side) for side in hourly])
    trend = (earlier[0] - earlier[1] + later[1] - later[0]) / 2
    bends = np.concatenate([np.diff(side, _BEND_DIFFERENCE_ORDER) / 2 for side in hourly])
    size = later[0] - earlier[0]
    return min((float(moves.std()), float(size)), (float(bends.std()), float(size - trend)))


def inlet_response(
    inlet: SignalReadings | None, low: SignalReadings, high: SignalReadings
) -> Literal["yes", "perhaps", "no"] | None:
    """Returns whether the inlet sags and swings more at the higher flow, or None if unknown."""
    sides = [inlet.during(flow) for flow in (low, high)] if inlet else []
    if not inlet or not all(sides):
        return None
    sag = sides[0].mean - sides[1].mean
    fallback = _UNKNOWN_ERROR_TO_SPREAD_RATIO * min(float(side.value.std()) for side in sides)
    error = standard_error([daily_means(side, side.value) for side in sides], fallback)
    drops_at_once = False
    if all(side.value.all() for side in sides):
        flow_rises = low.start[0] < high.start[0]
        noise, jump = jump_between(*(sides if flow_rises else sides[::-1]))
        drops_at_once = (jump if flow_rises else -jump) < -SIGNIFICANT_SIGMAS * noise
    sags = sag > max(SIGNIFICANT_SIGMAS * error, _MIN_SAG_M) or (sag > error and drops_at_once)
    mirrors_low, _ = mirroring(low, inlet)
    mirrors_high, by_chance = mirroring(high, inlet)
    if not (loss := friction(high, inlet)):
        return "perhaps" if sags or mirrors_high - max(mirrors_low, 0) > by_chance else "no"
    low_squares, high_squares = low.value**2, high.value**2
    enough = sag > _MIN_EXPECTED_SAG_SHARE * loss * (high_squares.mean() - low_squares.mean())
    low_swing = friction(low, inlet) * low_squares.std()
    swings = loss * high_squares.std() > _WIDER_SWING_RATIO * low_swing
    if enough and (sags or swings) and (mirrors_high > by_chance or drops_at_once):
        return "yes"
    return "perhaps" if enough or sags or (swings and sag > error) else "no"


def daily_means(readings: SignalReadings, values: np.ndarray) -> np.ndarray:
    """Returns the mean of each 24 hours from the first reading, skipping those with many gaps."""
    day = (readings.start - readings.start[0]) // MS_PER_DAY
    counts = np.bincount(day)
    full = counts >= _FULL_DAY_SHARE * counts.max()
    return np.bincount(day, values)[full] / counts[full]


def standard_error(samples: list[np.ndarray], fallback: float) -> float:
    """Returns the error of the difference of two samples' means, or `fallback` if they are tiny."""
    one, other = samples
    if (freedom := len(one) + len(other) - 2) < _MIN_DEGREES_OF_FREEDOM:
        return fallback
    pooled = (len(one) * one.var() + len(other) * other.var()) / freedom
    return float(np.sqrt(pooled * (1 / len(one) + 1 / len(other))))
