"""Regulates a machine with any curves, by trying every point at which the optimum can lie.

At a given x the best speed is the least that flow, head and the speed range allow, so power is the
least of three curves in x. Its maximum lies at a peak of one, a crossing of two, or a bound.
"""

from pipeline.physics.lanes import Lanes, greater, lanes, lesser, sqrt
from pipeline.physics.rules import (
    EDGE,
    MATCH,
    Available,
    Pat,
    Point,
    head,
    power,
    speed_per_flow,
    x_at_head,
)
from schemas.regulations import RegulationSpec

_SIGNS = (1.0, -1.0)


def crossings(hardware: RegulationSpec, m: Pat, available: Available) -> list[Lanes]:
    """Returns each x, in L/s, at which two of the limits on flow, head and speed meet."""
    q, h, k, _ = available
    if not hardware.has_inverter:
        return [lesser(q, x_at_head(m, h))]
    flows = [1 / greater(speed_per_flow(m, k, sign), EDGE) for sign in _SIGNS]
    if hardware.has_series_valve:
        flows += [q * (1 / s) for s in (m.s_min, m.s_max)]
    if hardware.has_bypass:
        drops = [h * (1 / (s * s)) for s in (m.s_min, m.s_max)]
        flows += [x_at_head(m, drop, sign) for drop in drops for sign in _SIGNS]
    return flows


def point_at(hardware: RegulationSpec, m: Pat, available: Available, x: Lanes) -> Point:
    """Returns the regulation's best point at the x in range that is nearest to this one."""
    x = lesser(greater(x, m.x_min), m.x_max)
    by_flow, by_head = available.q / x, sqrt(available.h / head(m, x))
    if hardware.has_inverter:
        s = lesser(lesser(by_flow, by_head), m.s_max) if hardware.has_bypass else by_flow
    else:
        s = lanes(1)
    bypass, throttle = s < by_flow * (1 - MATCH), s < by_head * (1 - MATCH)
    fits = s <= lesser(by_flow, by_head) * (1 + MATCH)
    allowed = (s >= m.s_min * (1 - MATCH)) & (s <= m.s_max * (1 + MATCH))
    stalled = lanes(False)
    if not hardware.has_series_valve:
        fits &= ~throttle
        stalled = fits & ~allowed
    head_m, shaft_kw = s * s * head(m, x), s * s * s * power(m, x)
    return Point(s * x, head_m, shaft_kw, s, fits & allowed, bypass, throttle, stalled)
