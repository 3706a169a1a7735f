"""The regulations, for one machine at one step, in closed form and without branches.

Everything is relative to the machine's BEP: the site offers flow `q` and head `h`, and a machine
at flow ratio `x` and speed ratio `s` passes s·x and takes s²·head(x). `k` is h/q², which speed
does not change, and `root_h` is √h; both come precomputed, to spare a division and a root.

The four named rules hold for the curves that `plan.py` finds regular. `candidate` holds for all.
"""

from math import sqrt
from typing import NamedTuple

from numpy import float64
from numpy.typing import NDArray

from pipeline.physics.compiler import greater, lesser, scalar

MATCH = 1e-7
"""Flow or head within this share of the site's counts as all of it."""
EDGE = 1e-12
"""A limit is met despite this much rounding."""

HYDRAULIC, ELECTRICAL, SPEED_THROTTLE, HYBRID = 0, 1, 2, 3
BELOW, ANYWHERE, ABOVE = -1, 0, 1
FIXED, CROSSING, FLOW_LIMIT, HEAD_LIMIT = 0, 1, 2, 3


class Pat(NamedTuple):
    """One row of the kernel's machine matrix."""

    flow_l_s: float
    head_m: float
    power_kw: float
    h0: float
    h1: float
    h2: float
    p0: float
    p1: float
    p2: float
    p3: float
    p4: float
    x_min: float
    x_max: float
    s_min: float
    s_max: float
    x_flow_best: float
    """Most power from a given flow."""
    x_head_best: float
    """Most power from a given head."""


class Candidate(NamedTuple):
    regulation: int
    kind: int
    value: float
    """The x of a `FIXED` point, or the speed of a `FLOW_LIMIT` or `HEAD_LIMIT`."""
    sign: float
    """Which root of a `CROSSING` or `HEAD_LIMIT`."""


class Point(NamedTuple):
    x: float
    s: float
    runs: bool
    bypass: bool
    throttle: bool
    stalled: bool
    """Flow and head would fit, but only at a speed outside the range."""


@scalar
def unpack(r: NDArray[float64]) -> Pat:
    return Pat(
        r[0], r[1], r[2], r[3], r[4], r[5], r[6], r[7], r[8],
        r[9], r[10], r[11], r[12], r[13], r[14], r[15], r[16],
    )  # fmt: skip


@scalar
def head(m: Pat, x: float) -> float:
    return m.h0 + x * (m.h1 + x * m.h2)


@scalar
def power(m: Pat, x: float) -> float:
    square = x * x  # three independent terms make a shorter chain than Horner's rule
    return (m.p0 + x * m.p1) + square * ((m.p2 + x * m.p3) + square * m.p4)


@scalar
def _k_at(m: Pat, x: float) -> float:
    return head(m, x) / (x * x)


@scalar
def _x_at_head(m: Pat, h: float, sign: float) -> float:
    """Solves head(x) = h; sign +1 gives the rising branch. Without a root, the vertex."""
    return (sign * sqrt(greater(m.h1 * m.h1 + 4 * m.h2 * (h - m.h0), 0.0)) - m.h1) * (0.5 / m.h2)


@scalar
def _speed_per_flow(m: Pat, k: float, sign: float) -> float:
    """The s/q = 1/x at which the machine takes all of the flow and all of the head."""
    return (sign * sqrt(greater(m.h1 * m.h1 + 4 * m.h0 * (k - m.h2), 0.0)) - m.h1) * (0.5 / m.h0)


@scalar
def _matching(m: Pat, k: float, k_min: float, k_max: float) -> float:
    """`_speed_per_flow` for regular curves, with k held to a range in which a root exists."""
    held = lesser(greater(k, k_min), k_max)
    return (sqrt(m.h1 * m.h1 - 4 * m.h0 * m.h2 + 4 * m.h0 * held) - m.h1) * (0.5 / m.h0)


@scalar
def _in_speed_range(m: Pat, s: float) -> bool:
    return (s >= m.s_min * (1 - EDGE)) & (s <= m.s_max * (1 + EDGE))


@scalar
def hydraulic(m: Pat, q: float, h: float, k: float, root_h: float, zone: int) -> Point:
    """Nominal speed, and the largest x within flow, head and range.

    A `zone` says that q is at least x_min, and on which side of x_max it lies.
    """
    beyond = q >= m.x_max * (1 + EDGE) if zone == ANYWHERE else zone == ABOVE
    by_flow = m.x_max if beyond else q
    throttle = head(m, by_flow) <= h
    x = by_flow if throttle else _x_at_head(m, h, 1.0)
    enough_flow = (zone != ANYWHERE) | (q >= m.x_min * (1 - EDGE))
    runs = enough_flow & (h >= head(m, m.x_min) * (1 - EDGE))
    return Point(x, 1.0, runs, (not throttle) | beyond, throttle, False)


@scalar
def electrical(m: Pat, q: float, h: float, k: float, root_h: float, _: int) -> Point:
    """All of the flow and all of the head, or nothing."""
    k_min, k_max = matching_zone(m)
    fits = (k >= k_min * (1 - EDGE)) & (k <= k_max * (1 + EDGE))
    y = _matching(m, k, k_min, k_max)
    allowed = _in_speed_range(m, q * y)
    return Point(1 / y, q * y, fits & allowed, False, False, fits & (not allowed))


@scalar
def speed_throttle(m: Pat, q: float, h: float, k: float, root_h: float, _: int) -> Point:
    """All of the flow, at the speed of most power that needs no more than the head."""
    k_min, k_max = matching_zone(m)
    matching = q * _matching(m, k, k_min, k_max)
    fastest, slowest = lesser(matching, m.s_max), greater(q * (1 / m.x_max), m.s_min)
    s = greater(lesser(q * (1 / m.x_flow_best), fastest), slowest)
    runs = (k >= k_min * (1 - EDGE)) & (slowest <= fastest * (1 + EDGE))
    return Point(q / s, s, runs, False, (s < matching) | (k > k_max), False)


@scalar
def hybrid(m: Pat, q: float, h: float, k: float, root_h: float, zone: int) -> Point:
    """The most power within flow, head and both ranges.

    With free speed the optimum matches flow and head, as long as x stays between the two best
    points; beyond them it throttles or bypasses. Power falls on either side of that speed, so the
    nearest allowed speed is best, and at a given speed the hydraulic rule is. A caller that knows
    in which `zone` k lies spares the first square root.
    """
    k_min, k_max = hybrid_zone(m)
    by_head = root_h * (1 / sqrt(head(m, m.x_head_best)))
    if zone == BELOW:
        free = by_head
    elif zone == ABOVE:
        free = q * (1 / m.x_flow_best)
    else:
        free = by_head if k < k_min else q * _matching(m, k, k_min, k_max)
    s = lesser(greater(free, m.s_min), m.s_max)
    slow = 1 / s
    flow, drop = q * slow, h * slow * slow
    x_head = _x_at_head(m, drop, 1.0)
    x = lesser(lesser(x_head, flow), m.x_max)
    runs = x >= m.x_min * (1 - MATCH)
    return Point(x, s, runs, x < flow * (1 - MATCH), x < x_head * (1 - MATCH), False)


@scalar
def hybrid_zone(m: Pat) -> tuple[float, float]:
    """The k between which speed alone is the best regulation."""
    return _k_at(m, m.x_head_best), _k_at(m, m.x_flow_best)


@scalar
def matching_zone(m: Pat) -> tuple[float, float]:
    """The k between which some x in the range takes all of the flow and all of the head."""
    return _k_at(m, m.x_max), _k_at(m, m.x_min)


@scalar
def candidate(m: Pat, q: float, h: float, k: float, root_h: float, which: Candidate) -> Point:
    """One of the points at which an optimum can lie: a peak, a crossing or a bound."""
    regulation, kind, value, sign = which
    if regulation == HYDRAULIC:
        x = lesser(q, _x_at_head(m, h, 1.0))
    elif kind == CROSSING:
        x = 1 / greater(_speed_per_flow(m, k, sign), EDGE)
    elif kind == FLOW_LIMIT:
        x = q / value
    elif kind == HEAD_LIMIT:
        x = _x_at_head(m, h / (value * value), sign)
    else:
        x = value
    x = lesser(greater(x, m.x_min), m.x_max)
    by_flow, by_head = q / x, sqrt(h / head(m, x))
    s = lesser(lesser(by_flow, by_head), m.s_max) if regulation == HYBRID else by_flow
    s = 1.0 if regulation == HYDRAULIC else s
    throttle = s < by_head * (1 - MATCH)
    within = s <= lesser(by_flow, by_head) * (1 + MATCH)
    fits = within & ((regulation != ELECTRICAL) | (not throttle))
    allowed = (s >= m.s_min * (1 - MATCH)) & (s <= m.s_max * (1 + MATCH))
    stalled = fits & (not allowed) & (regulation == ELECTRICAL)
    return Point(x, s, fits & allowed, s < by_flow * (1 - MATCH), throttle, stalled)
