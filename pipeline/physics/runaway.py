"""The speed and flow of a machine that has lost its load, as it does when the grid trips.

Both are ratios to the turbine's best efficiency point (BEP), under the BEP's head. Under another
head, both go with the root of that head. We know of no measured trip to check them against.
"""

import math
from functools import cache, lru_cache
from typing import Literal, NamedTuple

import numpy as np

from pipeline.physics.machines.bep import REDAWN_SPECIFIC_SPEED_RANGE
from pipeline.physics.machines.curves import FAMILIES, FONTANELLA, Curves, roots_within
from pipeline.physics.machines.machine import Machine
from pipeline.physics.sums import Array

Source = Literal["vendor", "curves", "default_curves", "specific_speed"]


class Ratios(NamedTuple):
    """The runaway speed and flow, divided by those of the BEP."""

    speed: float
    flow: float


class Runaway(NamedTuple):
    """A machine's runaway, with the range that the published curves span for its kind."""

    ratios: Ratios
    low: Ratios
    high: Ratios
    source: Source
    """Where the speed comes from. A vendor gives no flow, so that is always predicted."""


_WYLIE = {25.0: Ratios(1.525, 0.556), 147.0: Ratios(1.685, 1.235), 261.0: Ratios(2.243, 1.568)}
"""A radial, a mixed-flow and an axial pump, by their specific speeds as pumps."""
_LOBANOFF_LEAST_SPEED = 1.20
"""Lobanoff and Ross, Centrifugal Pumps, 2nd edition, p. 281, give 1.20 to 1.55."""
_FIT_SLACK = 0.1
"""How far beyond the published range a fitted curve is still believed. It is our assumption."""


@lru_cache(maxsize=4096)
def at_zero_power(curves: Curves) -> Ratios | None:
    """Returns the runaway by the affinity laws, from the flow below the BEP that gives no power.

    Returns None if the curves have no such flow, or no head there.
    """
    roots = roots_within(curves.p, 0.0, 1.0)
    if not roots or (head := float(curves.h(roots[-1]))) <= 0:
        return None
    return Ratios(1 / math.sqrt(head), roots[-1] / math.sqrt(head))


def wylie(pump_specific_speed: float) -> Ratios:
    """Returns the runaway by the four-quadrant curves of Wylie and Streeter's Fluid Transients.

    They are of three pumps, with specific speeds of 25, 147 and 261 (rpm, m³/s, m). We interpolate
    between them, and hold the figures beyond them. The flow rises from a specific speed of 105.
    """
    columns = zip(*_WYLIE.values(), strict=True)
    return Ratios(*(float(np.interp(pump_specific_speed, list(_WYLIE), c)) for c in columns))


def _span(points: list[Ratios]) -> tuple[Ratios, Ratios]:
    return Ratios(*np.min(points, axis=0).tolist()), Ratios(*np.max(points, axis=0).tolist())


@cache
def _radial_span() -> tuple[Ratios, Ratios]:
    low, high = _span([*filter(None, map(at_zero_power, FAMILIES.values())), wylie(0)])
    return low._replace(speed=_LOBANOFF_LEAST_SPEED), high


def runaway_of(machine: Machine) -> Runaway:
    """Returns a machine's runaway: by the vendor's speed, or else by its own curves.

    The curve families hold for radial machines, so Wylie's pumps stand in for the others. A curve
    that was fitted to points is used only if its runaway lies near the published range.
    """
    source: Source
    by_curves = at_zero_power(machine.curves)
    if machine.turbine.per_stage(machine.stages).specific_speed <= REDAWN_SPECIFIC_SPEED_RANGE[1]:
        (low, high), ratios, source = _radial_span(), at_zero_power(FONTANELLA), "default_curves"
    else:
        specific_speed = machine.pump.per_stage(machine.stages).specific_speed
        radial, mixed, axial = _WYLIE
        low, high = _span([wylie(mixed), wylie(radial if specific_speed < mixed else axial)])
        ratios, source = wylie(specific_speed), "specific_speed"
        by_curves = None if machine.curves.name in FAMILIES else by_curves
    if by_curves and all(
        least * (1 - _FIT_SLACK) <= value <= most * (1 + _FIT_SLACK)
        for least, value, most in zip(low, by_curves, high, strict=True)
    ):
        ratios, source = by_curves, "curves"
    assert ratios is not None
    if machine.runaway_speed_ratio:
        ratios, source = ratios._replace(speed=machine.runaway_speed_ratio), "vendor"
    return Runaway(ratios, *_span([low, high, ratios]), source)


def trip_flow_change_l_s(
    flow_l_s: Array, machine_head_m: Array, head_drop_m: Array, runaway_flow_l_s: Array
) -> Array:
    """Returns by how much a trip changes the flow of running machines. A fall is negative.

    `runaway_flow_l_s` is their flow under the whole head drop. It holds once the series valve has
    opened. Until that valve moves, it is a fixed resistance in series, and less water passes. So a
    fall is worst with the valve as it stands, and a rise with the valve open.
    """
    valve_share = np.maximum(1 - machine_head_m / head_drop_m, 0)
    valve_fixed = 1 / np.sqrt(valve_share / flow_l_s**2 + 1 / runaway_flow_l_s**2)
    return np.where(valve_fixed < flow_l_s, valve_fixed, runaway_flow_l_s) - flow_l_s
