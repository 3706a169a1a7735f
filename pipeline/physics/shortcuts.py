"""Common cases of the rules, for a vector whose steps all fall in one operating class.

Sorted steps stay in one class for long runs. Such a run needs no choice per step, adds to the sums
of one class only, and often needs no square root. A shortcut changes no result: where it holds, it
gives what the regulation's rule gives for the best number of machines. That rule takes the rest.
"""

from collections.abc import Callable
from typing import NamedTuple

from pipeline.physics.lanes import Lanes, lanes, sqrt
from pipeline.physics.rules import (
    CLEAR,
    HYBRID,
    HYDRAULIC,
    Available,
    Pat,
    Point,
    Zone,
    head,
    hybrid_zone,
    power,
    speed_per_flow,
    x_at_head,
)


class ShortcutResult(NamedTuple):
    """Where a shortcut holds, and one machine's point there. The point is None if none runs."""

    holds: Lanes
    point: Point | None = None


class Shortcut(NamedTuple):
    """A quick rule for one common operating class, from the flow and head that a machine has."""

    outcome: Callable[[Pat, Available], ShortcutResult]
    all_run: bool = False
    """Whether all machines in parallel run, or one."""
    single_only: bool = False
    """Whether it holds only where there is no second machine to choose."""


def _running(name: str, flow: Lanes, head: Lanes, power: Lanes, s: Lanes | float = 1.0) -> Point:
    bypass, throttle = lanes("bypass" in name), lanes("throttle" in name)
    return Point(flow, head, power, lanes(s), lanes(True), bypass, throttle, lanes(False))


def _short_of_head(m: Pat, available: Available) -> ShortcutResult:
    x = x_at_head(m, available.h)
    in_range = (x > m.x_min * (1 + CLEAR)) & (x < m.x_max * (1 - CLEAR))
    holds = in_range & (available.q - x > m.x_max * CLEAR)
    return ShortcutResult(holds, _running("bypass", x, available.h, power(m, x)))


def _short_of_flow(m: Pat, available: Available) -> ShortcutResult:
    q, needed = available.q, head(m, available.q)
    holds = (q >= m.x_min) & (available.h >= needed)
    return ShortcutResult(holds, _running("throttle", q, needed, power(m, q)))


def _at_top_of_range(m: Pat, available: Available) -> ShortcutResult:
    x, needed = m.x_max, head(m, m.x_max)
    point = _running("throttle_bypass", x, needed, power(m, x))
    return ShortcutResult(available.h >= needed, point)


def _too_little_head(m: Pat, available: Available) -> ShortcutResult:
    return ShortcutResult(available.h < head(m, m.x_min) * (1 - CLEAR))


def _allowed(m: Pat, s: Lanes) -> Lanes:
    return (s >= m.s_min) & (s <= m.s_max)


def _best_for_head(m: Pat, available: Available) -> ShortcutResult:
    """Returns the best point when flow is in surplus, so each further machine adds as much."""
    x, h = m.x_head_best, available.h
    s = available.root_h * (1 / sqrt(head(m, x)))
    shaft_kw = s * h * (power(m, x) / head(m, x))
    return ShortcutResult(_allowed(m, s), _running("bypass", s * x, h, shaft_kw, s))


def _best_for_flow(m: Pat, available: Available) -> ShortcutResult:
    """Returns the best point when head is in surplus. Power goes with q³, so one machine runs."""
    x, q = m.x_flow_best, available.q
    s = q * (1 / x)
    point = _running("throttle", q, s * s * head(m, x), s * s * (s * power(m, x)), s)
    return ShortcutResult(_allowed(m, s), point)


def _matched(m: Pat, available: Available) -> ShortcutResult:
    q, h, k, _ = available
    (k_min, k_max), y = hybrid_zone(m), speed_per_flow(m, k)
    s = q * y
    holds = (k >= k_min) & (k <= k_max) & _allowed(m, s)
    return ShortcutResult(holds, _running("speed", q, h, s * s * s * power(m, 1 / y), s))


def _slowest(m: Pat, available: Available) -> ShortcutResult:
    q, s = available.q, m.s_min
    x = q * (1 / s)
    needed = s * s * head(m, x)
    holds = (x >= m.x_min) & (x <= m.x_flow_best) & (needed < available.h * (1 - CLEAR))
    return ShortcutResult(holds, _running("throttle", q, needed, s * s * s * power(m, x), s))


def _too_little_flow(m: Pat, available: Available) -> ShortcutResult:
    return ShortcutResult(available.q < m.s_min * m.x_min * (1 - CLEAR))


SHORTCUTS = {
    (HYDRAULIC, Zone.BELOW): (
        Shortcut(_short_of_flow),
        Shortcut(_short_of_head),
        Shortcut(_too_little_head),
    ),
    (HYDRAULIC, Zone.ANYWHERE): (
        Shortcut(_short_of_head, all_run=True),
        Shortcut(_too_little_head),
    ),
    (HYDRAULIC, Zone.ABOVE): (
        Shortcut(_at_top_of_range, all_run=True),
        Shortcut(_short_of_head, all_run=True),
        Shortcut(_too_little_head),
    ),
    (HYBRID, Zone.BELOW): (Shortcut(_best_for_head, all_run=True),),
    (HYBRID, Zone.ANYWHERE): (Shortcut(_matched, single_only=True),),
    (HYBRID, Zone.ABOVE): (
        Shortcut(_best_for_flow),
        Shortcut(_slowest),
        Shortcut(_too_little_flow),
    ),
}
"""Each shortcut holds in its zone only. A regulation need not have any."""
