"""Steps in a signal's level: where they are, how large, and whether the inlet answers them."""

from typing import Literal, NamedTuple

import numpy as np

from pipeline.quality.site_patterns import echo, friction
from pipeline.quality.site_readings import SignalReadings, runs
from schemas.constants import MS_PER_HOUR


class LevelStep(NamedTuple):
    row: int
    size: float
    """The log of the level after over the level before."""
    sudden: bool


def may_step(readings: SignalReadings, ratio: float) -> bool:
    """Whether the days' means come near a step by this ratio: a cheap screen."""
    days, value = readings.days, readings.value
    counts = np.diff(days, append=len(value))
    if not value.all():
        counts = np.add.reduceat(value != 0, days, dtype=int)
    sums = np.abs(np.add.reduceat(value, days))
    levels = np.log(sums[sums > 0] / counts[sums > 0])
    steps = np.append(np.diff(levels), levels[2:] - levels[:-2])
    return bool((np.abs(steps) > 0.6 * np.log(ratio)).any())


def level_steps(readings: SignalReadings, ratio: float) -> list[LevelStep]:
    """Where the 24 hours after differ from the 24 before. Time without readings is not counted."""
    logs, spans = np.log(np.abs(readings.value)), (readings.end - readings.start) / MS_PER_HOUR
    clock, total = np.append(0, np.cumsum(spans)), np.append(0, np.cumsum(logs * spans))
    hours = np.arange(12, clock[-1] - 11)
    back, ahead = np.maximum(hours - 24, 0), np.minimum(hours + 24, clock[-1])
    early, now, late = (np.interp(at, clock, total) for at in (back, hours, ahead))
    sizes = (late - now) / (ahead - hours) - (now - early) / (hours - back)
    found = {}
    for sign in (1, -1):
        for first, stop in zip(*runs(sign * sizes > 0.7 * np.log(ratio)), strict=True):
            at = first + int(np.argmax(sign * sizes[first:stop]))
            low, high = clock.searchsorted([hours[at] - 12, hours[at] + 12])
            middle = (late[at] - early[at]) / (ahead[at] - back[at])
            level = sign * (logs[low : high + 1] - middle)
            if len(level) < 2:
                continue
            jumps, fit = np.diff(level), -np.cumsum(level)[:-1]
            large = jumps > max(abs(sizes[at]) / 2, 0.7 * jumps.max())
            row = int(low + 1 + np.argmax(np.where(large, fit, -np.inf) if large.any() else fit))
            found[row] = LevelStep(row, float(sizes[at]), bool(large.any()))
    return [found[row] for row in sorted(found)]


def jump_between(before: SignalReadings, after: SignalReadings) -> tuple[float, float]:
    """The standard error, and the size, of the step in the log as the hours beside it show it."""
    width = max(len(before.before(len(before), MS_PER_HOUR)), len(after.after(0, MS_PER_HOUR)))
    if after.start[0] - before.end[-1] > MS_PER_HOUR or min(len(before), len(after)) < 8 * width:
        return np.inf, 0.0
    outwards = [
        np.log(np.abs(side[: len(side) // width * width])).reshape(-1, width).mean(axis=1)
        for side in (before.value[::-1], after.value)
    ]
    moves = np.concatenate([np.diff(side) for side in outwards])
    trend = (outwards[0][0] - outwards[0][1] + outwards[1][1] - outwards[1][0]) / 2
    bends = np.concatenate([np.diff(side, 3) / 2 for side in outwards])
    size = outwards[1][0] - outwards[0][0]
    return min((float(moves.std()), float(size)), (float(bends.std()), float(size - trend)))


def inlet_answer(
    inlet: SignalReadings | None, low: SignalReadings, high: SignalReadings
) -> Literal["yes", "perhaps", "no"] | None:
    """Whether the inlet sags, and swings more, at the high flow, as friction has it; or unknown."""
    sides = [inlet.between(*flow.span(0, len(flow))) for flow in (low, high)] if inlet else []
    if not inlet or not all(sides):
        return None
    sag, spread = sides[0].mean - sides[1].mean, min(float(side.value.std()) for side in sides)
    error = standard_error([daily_means(s, s.value) for s in sides], unknown=spread / 2)
    in_order = sides if low.start[0] < high.start[0] else sides[::-1]
    noise, jump = (
        jump_between(*in_order) if all(side.value.all() for side in sides) else (np.inf, 0)
    )
    drops_at_once = (jump if in_order is sides else -jump) < -3 * noise
    sags = sag > max(3 * error, 0.1) or (sag > error and drops_at_once)
    (faint, _), (loud, chance) = (echo(flow, inlet) for flow in (low, high))
    if not (loss := friction(high, inlet)):
        return "perhaps" if sags or loud - max(faint, 0) > chance else "no"
    squares = low.value**2, high.value**2
    enough = sag > loss * (squares[1].mean() - squares[0].mean()) / 2
    swings = loss * squares[1].std() > 2 * friction(low, inlet) * squares[0].std()
    if enough and (sags or swings) and (loud > chance or drops_at_once):
        return "yes"
    return "perhaps" if enough or sags or (swings and sag > error) else "no"


def daily_means(readings: SignalReadings, values: np.ndarray) -> np.ndarray:
    """Of each 24 hours from the first reading that are about as full as the others."""
    day = (readings.start - readings.start[0]) // (24 * MS_PER_HOUR)
    counts = np.bincount(day)
    full = counts >= 0.7 * counts.max()
    return np.bincount(day, values)[full] / counts[full]


def standard_error(samples: list[np.ndarray], unknown: float) -> float:
    """Of the difference of two samples' means; `unknown` if they are too few to tell."""
    one, other = samples
    if (freedom := len(one) + len(other) - 2) < 2:
        return unknown
    pooled = (len(one) * one.var() + len(other) * other.var()) / freedom
    return float(np.sqrt(pooled * (1 / len(one) + 1 / len(other))))
