"""The regulations in plain Python, by search along x. It shares no algebra with the kernel."""

from itertools import pairwise
from math import sqrt

GRID = 300


def _value(coefficients, x):
    return sum(c * x**n for n, c in enumerate(coefficients))


def _edge(holds, inside, outside):
    for _ in range(55):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if holds(middle) else (inside, middle)
    return inside


def _one_machine(machine, regulation, q, h):
    """Power in BEP powers, for flow and head in BEP units."""
    (low, high), (slowest, fastest) = machine.flow_range, machine.speed_range
    xs = [low + (high - low) * i / GRID for i in range(GRID + 1)]

    def head(x):
        return _value(machine.curves.head, x)

    def speed(x):
        if regulation == "hybrid":
            return min(q / x, sqrt(h / head(x)), fastest)
        return 1 if regulation == "hydraulic" else q / x

    def power(x):
        return speed(x) ** 3 * _value(machine.curves.power, x)

    def within_head(x):
        return speed(x) ** 2 * head(x) <= h * (1 + 1e-13)

    def feasible(x):
        return slowest <= speed(x) <= fastest and speed(x) * x <= q * (1 + 1e-13) and within_head(x)

    def edges(holds):
        pairs = [(a, b) if holds(a) else (b, a) for a, b in pairwise(xs) if holds(a) != holds(b)]
        return [_edge(holds, *pair) for pair in pairs]

    if regulation == "electrical":
        return max((power(x) for x in edges(within_head) if feasible(x)), default=0)
    # Each limit on its own, so that a feasible stretch narrower than the grid is found too.
    limits = (
        within_head,
        lambda x: speed(x) >= slowest,
        lambda x: speed(x) <= fastest,
        lambda x: x <= q,
    )
    points = sorted([*xs, *(x for limit in limits for x in edges(limit))])
    allowed = [x for x in points if feasible(x)]
    if not allowed or regulation == "hydraulic":
        return power(allowed[-1]) if allowed else 0

    def refined(best):
        width = (high - low) / GRID
        for _ in range(14):
            near = (min(max(best + width * i / 4, low), high) for i in range(-4, 5))
            best, width = max(filter(feasible, near), key=power), width / 4
        return power(best)

    powers = [0, *map(power, allowed), 0]
    return max(
        refined(x) for i, x in enumerate(allowed) if powers[i] <= powers[i + 1] >= powers[i + 2]
    )


def shaft_kw(machine, regulation, flow, head, parallel=1, series=1):
    if flow <= 0 or head <= 0 or machine.flow_range is None:
        return 0.0
    q, h = flow / machine.turbine.flow_l_s, head / machine.turbine.head_m / series
    best = max(n * _one_machine(machine, regulation, q / n, h) for n in range(1, parallel + 1))
    return best * series * machine.turbine_power_kw
