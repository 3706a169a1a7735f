"""Works out, once per machine, its row for the kernel and which rules its curves allow."""

from dataclasses import dataclass
from functools import lru_cache

from numpy.polynomial import Polynomial

from pipeline.physics.machines.curves import Curves, X, positive_stretches
from pipeline.physics.machines.machine import Machine
from pipeline.physics.rules import ELECTRICAL, HYBRID, HYDRAULIC, SPEED_THROTTLE
from schemas.regulations import RegulationSpec

_TINY = 1e-7
"""The rules divide by the head curve's outer coefficients, so a zero is moved this far."""
_FAR = 1e4
"""Beyond any machine's range of x."""
MOST_PEAKS = 9
"""Both ends of the range, and the maxima that slopes of degree 4, 5 and 3 can have."""

Stretches = list[tuple[float, float]]


@dataclass(frozen=True)
class Shape:
    """Where power peaks along a machine's curves."""

    head: tuple[float, ...]
    x_flow_best: float
    x_head_best: float
    flow_peaks: tuple[float, ...]
    """Local maxima of power at a given flow, and both ends of the range."""
    all_peaks: tuple[float, ...]
    """Local maxima of power at a given flow, head or speed, and both ends of the range."""
    regular: frozenset[RegulationSpec]
    """The regulations whose closed-form rule in `rules.py` is exact for these curves."""

    def peaks(self, hardware: RegulationSpec) -> tuple[float, ...]:
        """Returns the flow ratios at which a regulation's power can peak, at any site."""
        return {SPEED_THROTTLE: self.flow_peaks, HYBRID: self.all_peaks}.get(hardware, ())


@lru_cache(maxsize=4096)
def _rising(curves: Curves) -> tuple[tuple[float, ...], list[Stretches]]:
    """Returns the rules' head curve, and where power rises at a given flow, head and speed."""
    h0, h1, h2 = curves.head
    head = (h0 if abs(h0) > _TINY else _TINY, h1, h2 if abs(h2) > _TINY else _TINY)
    h, p = Polynomial(head), curves.p
    slope = p.deriv()
    slopes = (slope * X - 3 * p, slope * h - 1.5 * p * h.deriv(), slope)
    return head, [positive_stretches(each, 0.0, _FAR) for each in slopes]


def _peaks(rising: Stretches, low: float, high: float) -> list[float]:
    within = [(a, min(b, high)) for a, b in rising if a < high and b > low]
    return [*([] if within and within[0][0] <= low else [low]), *(end for _, end in within)]


@lru_cache(maxsize=4096)
def shape_of(curves: Curves, low: float, high: float) -> Shape:
    """Returns where power peaks between two flow ratios, and which closed-form rules hold."""
    head, rising = _rising(curves)
    h0, h1, h2 = head
    by_flow, by_head, by_speed = (_peaks(each, low, high) for each in rising)

    def k_falls(a: float, b: float) -> bool:
        """Returns whether head(x)/x² falls, so that only one x matches a site's flow and head."""
        return min(2 * h0 + h1 * a, 2 * h0 + h1 * b) > 1e-4

    head_rises = min(h1 + 2 * h2 * low, h1 + 2 * h2 * high) > 0
    regular = {
        HYDRAULIC: head_rises,
        ELECTRICAL: k_falls(low, high),
        SPEED_THROTTLE: k_falls(low, high) and len(by_flow) == 1,
        HYBRID: len(by_flow) == len(by_head) == 1
        and by_speed == [high]
        and by_flow[0] <= by_head[0]
        and k_falls(by_flow[0], by_head[0])
        and head_rises,
    }
    return Shape(
        head,
        by_flow[0],
        by_head[0],
        tuple(sorted({low, high, *by_flow})),
        tuple(sorted({low, high, *by_flow, *by_head, *by_speed})),
        frozenset(hardware for hardware, holds in regular.items() if holds),
    )


def plan(machine: Machine) -> tuple[tuple[float, ...], Shape]:
    """Returns the machine's row, in the order and units of `rules.Pat`, and its shape."""
    flow_range = machine.flow_range or (1.0, 1.0)
    shape = shape_of(machine.curves, *flow_range)
    power = machine.curves.power
    row = (
        machine.turbine.flow_l_s,
        machine.turbine.head_m,
        machine.turbine_power_kw,
        *shape.head,
        *power,
        *(0.0,) * (5 - len(power)),
        *flow_range,
        *machine.speed_range,
        shape.x_flow_best,
        shape.x_head_best,
    )
    return row, shape
