"""What is worked out once per machine: its kernel row, and which rule its curves allow."""

from dataclasses import dataclass
from functools import lru_cache

from numpy.polynomial import Polynomial

from pipeline.machines.curves import Curves, X, positive_stretches
from pipeline.machines.machine import Machine

_TINY = 1e-7
"""The rules divide by the head curve's outer coefficients, so a zero is moved this far."""


@dataclass(frozen=True)
class Shape:
    """Where power peaks along a machine's curves."""

    head: tuple[float, ...]
    x_flow_best: float
    x_head_best: float
    flow_peaks: tuple[float, ...]
    """Local maxima of power at a given flow, and both ends of the range."""
    all_peaks: tuple[float, ...]
    """The same at a given flow, head or speed."""
    regular: frozenset[str]
    """The regulations whose short rule is exact for these curves."""


def _peaks(slope: Polynomial, low: float, high: float) -> list[float]:
    rising = positive_stretches(slope, low, high)
    return [*([] if rising and rising[0][0] == low else [low]), *(end for _, end in rising)]


@lru_cache(maxsize=4096)
def shape_of(curves: Curves, low: float, high: float) -> Shape:
    h0, h1, h2 = curves.head
    head = (h0 if abs(h0) > _TINY else _TINY, h1, h2 if abs(h2) > _TINY else _TINY)
    h, p = Polynomial(head), curves.p
    by_flow = _peaks(p.deriv() * X - 3 * p, low, high)
    by_head = _peaks(p.deriv() * h - 1.5 * p * h.deriv(), low, high)
    by_speed = _peaks(p.deriv(), low, high)

    def k_falls(a: float, b: float) -> bool:
        """Whether head(x)/x² falls, so that one x matches the site's flow and head."""
        return min(2 * head[0] + h1 * a, 2 * head[0] + h1 * b) > 1e-4

    head_rises = min(h.deriv()(low), h.deriv()(high)) > 0
    regular = {
        "hydraulic": head_rises,
        "electrical": k_falls(low, high),
        "speed_throttle": k_falls(low, high) and len(by_flow) == 1,
        "hybrid": len(by_flow) == len(by_head) == 1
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
        frozenset(name for name, holds in regular.items() if holds),
    )


def plan(machine: Machine) -> tuple[tuple[float, ...], Shape]:
    """The machine's row, in the order of `rules.Pat`, and its shape."""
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
