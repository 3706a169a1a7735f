"""The regulations, for one machine at one step, in closed form and without branches.

The site has flow `q` in L/s and head `h` in m. By the affinity laws, a machine `m` at speed ratio
`s` passes s·x, takes s²·head(x) and gives s³·power(x), where `x` is its flow at nominal speed. The
rules take a machine `in_site_units`, so that no step has to be scaled.

The four named rules hold for the curves that `machine_rows.py` finds regular. `candidates.py`
handles all other curves.
"""

from collections.abc import Callable
from enum import Enum, auto
from typing import Any, NamedTuple

from pipeline.physics.lanes import Lanes, greater, lanes, lesser, sqrt, where
from schemas.errors import PatrankError
from schemas.regulations import REGULATION_SPECS, RegulationSpec

MATCH = 1e-7
"""Flow or head within this share of the site's counts as all of it."""
EDGE = 1e-12
"""A limit still counts as met after a relative rounding error of this size."""
CLEAR = 1e-4
"""A step this far from a limit is surely on that side of it, even with `MATCH` and `EDGE`."""


class Pat(NamedTuple):
    """One row of `Options.pats`: the BEP, the curves' coefficients, and the limits of x and s.

    In that row, the curves and x are relative to the BEP.
    """

    flow_l_s: Any
    head_m: Any
    power_kw: Any
    h0: Any
    h1: Any
    h2: Any
    p0: Any
    p1: Any
    p2: Any
    p3: Any
    p4: Any
    x_min: Any
    x_max: Any
    s_min: Any
    s_max: Any
    x_flow_best: Any
    """The x that gives the most power from a given flow."""
    x_head_best: Any
    """The x that gives the most power from a given head."""


class Available(NamedTuple):
    """The flow `q` in L/s and the head `h` in m that are available at the site."""

    q: Lanes
    h: Lanes
    k: Lanes
    """h/q², which speed does not change. It comes precomputed, to spare a division."""
    root_h: Lanes
    """√h, which is also precomputed."""


class Point(NamedTuple):
    """One machine's operating point. If it does not run, only `stalled` has a meaning."""

    flow: Lanes
    """L/s."""
    head: Lanes
    """m."""
    power: Lanes
    """kW at the shaft."""
    s: Lanes
    runs: Lanes
    bypass: Lanes
    throttle: Lanes
    stalled: Lanes
    """Flow and head would fit, but only at a speed outside the range."""


class Zone(Enum):
    """Where sorted steps lie relative to a rule's `Edges`. Knowing it saves the rule some work."""

    BELOW = auto()
    ANYWHERE = auto()
    ABOVE = auto()


class Edges(NamedTuple):
    """The q or k at which a rule's zones end. None is an edge that the rule does not have."""

    start: Lanes | None = None
    """Below this value the machine cannot run."""
    below: Lanes | None = None
    above: Lanes | None = None
    stop: Lanes | None = None
    """Above this value the machine cannot run."""


def in_site_units(m: Pat) -> Pat:
    """Returns the machine with x in L/s, and with curves that give m and kW."""
    scaled = {
        name: getattr(m, name) * m.flow_l_s
        for name in ("x_min", "x_max", "x_flow_best", "x_head_best")
    }
    per_flow = 1 / m.flow_l_s
    for size, names in ((m.head_m, "h0 h1 h2"), (m.power_kw, "p0 p1 p2 p3 p4")):
        for name in names.split():
            scaled[name], size = getattr(m, name) * size, size * per_flow
    return m._replace(**scaled)


def shared(available: Available, units: Lanes) -> Available:
    """Returns the flow and head that are available to each of `units` machines in parallel."""
    return available._replace(q=available.q * (1 / units), k=available.k * (units * units))


def head(m: Pat, x: Lanes) -> Lanes:
    """Returns the head at nominal speed, in m."""
    return m.h0 + x * (m.h1 + x * m.h2)


def power(m: Pat, x: Lanes) -> Lanes:
    """Returns the shaft power at nominal speed, in kW."""
    return m.p0 + x * (m.p1 + x * (m.p2 + x * (m.p3 + x * m.p4)))


def x_at_head(m: Pat, h: Lanes, sign: float = 1.0) -> Lanes:
    """Returns the x in L/s of head(x) = h, on the rising branch for sign +1; or else the vertex."""
    return _root(m.h2, m.h1, m.h0, h, sign)


def speed_per_flow(m: Pat, k: Lanes, sign: float = 1.0) -> Lanes:
    """Returns the s/q = 1/x, in s/L, at which the machine takes all of the flow and head."""
    return _root(m.h0, m.h1, m.h2, k, sign)


def _root(a: Lanes, b: Lanes, c: Lanes, value: Lanes, sign: float) -> Lanes:
    """Solves a·y² + b·y + c = value. Only one product and one sum depend on the step."""
    half = 0.5 / a
    return sqrt(greater((b * b - 4 * a * c) + 4 * a * value, 0.0)) * (sign * half) - b * half


def _k_at(m: Pat, x: Lanes) -> Lanes:
    return head(m, x) / (x * x)


def _matching_zone(m: Pat) -> tuple[Lanes, Lanes]:
    """Returns the limits of k between which an x in range takes all of the flow and head."""
    return _k_at(m, m.x_max), _k_at(m, m.x_min)


def hybrid_zone(m: Pat) -> tuple[Lanes, Lanes]:
    """Returns the k, in m/(L/s)², between which speed alone is the best regulation."""
    return _k_at(m, m.x_head_best), _k_at(m, m.x_flow_best)


def _clip(value: Lanes, low: Lanes, high: Lanes) -> Lanes:
    return lesser(greater(value, low), high)


def hydraulic(m: Pat, available: Available, zone: Zone) -> Point:
    """Returns the point at nominal speed with the largest x within flow, head and range.

    After Manservigi et al. and Venturini et al. The zones lie on either side of q = x_max.
    """
    q, h, _, _ = available
    beyond = q >= m.x_max * (1 + EDGE) if zone is Zone.ANYWHERE else lanes(zone is Zone.ABOVE)
    by_flow = where(beyond, m.x_max, q)
    needed = head(m, by_flow)
    throttle = needed <= h
    x = where(throttle, by_flow, x_at_head(m, h))
    runs = (beyond | (q >= m.x_min * (1 - EDGE))) & (h >= head(m, m.x_min) * (1 - EDGE))
    bypass = ~throttle | beyond
    return Point(x, lesser(needed, h), power(m, x), lanes(1), runs, bypass, throttle, lanes(False))


def electrical(m: Pat, available: Available, zone: Zone) -> Point:
    """Returns the point that takes all of the flow and all of the head, if there is one.

    After Manservigi et al., eq. 1-3.
    """
    q, h, k, _ = available
    k_min, k_max = _matching_zone(m)
    fits = (k >= k_min * (1 - EDGE)) & (k <= k_max * (1 + EDGE))
    y = speed_per_flow(m, _clip(k, k_min, k_max))
    s, never = q * y, lanes(False)
    allowed = (s >= m.s_min * (1 - EDGE)) & (s <= m.s_max * (1 + EDGE))
    return Point(
        q, h, s * s * s * power(m, 1 / y), s, fits & allowed, never, never, fits & ~allowed
    )


def speed_throttle(m: Pat, available: Available, zone: Zone) -> Point:
    """Returns the point of most power that takes all of the flow and no more than the head.

    After Pugliese and Giugni.
    """
    q, _, k, _ = available
    k_min, k_max = _matching_zone(m)
    matching = q * speed_per_flow(m, _clip(k, k_min, k_max))
    fastest, slowest = lesser(matching, m.s_max), greater(q * (1 / m.x_max), m.s_min)
    s = greater(lesser(q * (1 / m.x_flow_best), fastest), slowest)
    runs = (k >= k_min * (1 - EDGE)) & (slowest <= fastest * (1 + EDGE))
    x, throttle, never = q / s, (s < matching) | (k > k_max), lanes(False)
    return Point(q, s * s * head(m, x), s * s * s * power(m, x), s, runs, never, throttle, never)


def hybrid(m: Pat, available: Available, zone: Zone) -> Point:
    """Returns the point of most power within flow, head and both ranges.

    With free speed the optimum matches flow and head, as long as x stays between the two best
    points; beyond them, in the outer zones, it bypasses or throttles. Power falls on either side of
    that speed, so the nearest allowed speed is best, and at a given speed the hydraulic rule is.
    """
    q, h, k, root_h = available
    k_min, k_max = hybrid_zone(m)
    by_head = root_h * (1 / sqrt(head(m, m.x_head_best)))
    if zone is Zone.BELOW:
        free = by_head
    elif zone is Zone.ABOVE:
        free = q * (1 / m.x_flow_best)
    else:
        free = where(k < k_min, by_head, q * speed_per_flow(m, _clip(k, k_min, k_max)))
    s = _clip(free, m.s_min, m.s_max)
    slow = 1 / s
    x_flow, x_head = q * slow, x_at_head(m, h * slow * slow)
    x = lesser(lesser(x_head, x_flow), m.x_max)
    runs = x >= m.x_min * (1 - MATCH)
    bypass, throttle = x < x_flow * (1 - MATCH), x < x_head * (1 - MATCH)
    return Point(
        s * x, s * s * head(m, x), s * s * s * power(m, x), s, runs, bypass, throttle, lanes(False)
    )


def _hydraulic_edges(m: Pat, n: Lanes) -> Edges:
    """Returns the edges below which only one machine runs, and above which all are at x_max."""
    below = where(n > 1, lesser(2 * m.x_min, m.x_max), m.x_max)
    return Edges(start=m.x_min, below=below, above=n * m.x_max)


class RegulationRule(NamedTuple):
    """What the kernel must know of a regulation."""

    rule: Callable[[Pat, Available, Zone], Point]
    classes: tuple[str, ...]
    """The classes in `sums.RUNNING_CLASSES` that can occur."""
    by_flow: bool
    """Whether the edges are values of q and the steps are sorted by q. Otherwise both use k."""
    edges: Callable[[Pat, Lanes], Edges]
    """Takes a machine and the number in parallel. The edges hold however many of them run."""


HYDRAULIC = RegulationSpec(has_inverter=False, has_series_valve=True, has_bypass=True)
ELECTRICAL = RegulationSpec(has_inverter=True, has_series_valve=False, has_bypass=False)
SPEED_THROTTLE = RegulationSpec(has_inverter=True, has_series_valve=True, has_bypass=False)
HYBRID = RegulationSpec(has_inverter=True, has_series_valve=True, has_bypass=True)

RULES = {
    HYDRAULIC: RegulationRule(
        hydraulic, ("throttle", "bypass", "throttle_bypass"), True, _hydraulic_edges
    ),
    ELECTRICAL: RegulationRule(
        electrical,
        ("speed",),
        False,
        lambda m, n: Edges(start=_k_at(m, m.x_max) / (n * n), stop=_k_at(m, m.x_min)),
    ),
    SPEED_THROTTLE: RegulationRule(
        speed_throttle,
        ("speed", "throttle"),
        False,
        lambda m, n: Edges(start=_k_at(m, m.x_max) / (n * n)),
    ),
    HYBRID: RegulationRule(
        hybrid,
        ("speed", "throttle", "bypass", "throttle_bypass"),
        False,
        lambda m, n: Edges(below=_k_at(m, m.x_head_best) / (n * n), above=_k_at(m, m.x_flow_best)),
    ),
}
"""The rule for each set of hardware. The kernel never sees a regulation's name."""


def hardware_of(regulation: str) -> RegulationSpec:
    """Returns a regulation's key in `RULES`. Raises PatrankError if its hardware has no rule."""
    hardware = REGULATION_SPECS[regulation]
    if hardware not in RULES:
        raise PatrankError(
            f"The regulation '{regulation}' cannot be simulated: pipeline/physics/rules.py has no "
            f"rule for its hardware, {hardware}."
        )
    return hardware
