"""The compiled loops: options outside, steps inside, sums in vector registers.

A kernel is one `best_point.Method` and one `Output`, and is compiled when it is first needed. If
the steps are sorted, a bisection finds those at which a machine cannot run. They add nothing to the
sums and are skipped. The other steps fall into zones, and each zone has separate loops.

No loop builds an options × steps array. Inputs must be finite.
"""

from collections.abc import Callable
from enum import Enum, auto
from functools import cache, partial
from itertools import product
from typing import Any

from pipeline.physics import sums, tally
from pipeline.physics.best_point import METHODS, Option, best_point
from pipeline.physics.compiler import compiled
from pipeline.physics.lanes import Lanes, lanes, where
from pipeline.physics.loops import Cursor, Index, KernelArray, traced
from pipeline.physics.rules import (
    CLEAR,
    RULES,
    Available,
    Edges,
    Pat,
    Point,
    Zone,
    in_site_units,
    shared,
)
from pipeline.physics.shortcuts import SHORTCUTS
from pipeline.physics.tally import StepVector, Tally, Terms

FLOW, HEAD, K, ROOT_HEAD, STEP_HOURS, ENERGY = range(6)
"""Rows of the step matrix: L/s, m, m/(L/s)², √m, h and available kWh."""
HIGHEST_SO_FAR, LOWEST_TO_COME = range(2)
"""Rows of the envelope, which bounds the flow or k of each block. Both rows rise."""
_FULL_RULE_VECTORS = 8
"""The full rule takes this many vectors before the shortcuts get another try, which costs time."""


class Output(Enum):
    """What a kernel writes."""

    SUMS = auto()
    """[option, draw, `sums.NAMES`]."""
    YIELDS = auto()
    """[shaft kWh or leakage head-hours, option, draw]."""
    PRICED = auto()
    """As `YIELDS`, and then `tally.USED` and `tally.SOLD`. A third factor is the limit in kW."""
    POINTS = auto()
    """[draw, the fields of `simulation.Operation`, step], for one option."""


def _stretches(option: Option, envelope: KernelArray) -> list[tuple[Zone, Index, Index]]:
    """Returns each zone's range of blocks. A block close to an edge counts as `ANYWHERE`."""
    hardware, regular, parallel = option.method
    units = lanes(option.in_parallel if parallel else 1)
    edges = RULES[hardware].edges(option.m, units) if regular else Edges()

    def under(edge: Lanes | None, otherwise: Index) -> Index:
        return otherwise if edge is None else envelope.bisect(HIGHEST_SO_FAR, edge * (1 - CLEAR))

    def over(edge: Lanes | None, otherwise: Index) -> Index:
        return otherwise if edge is None else envelope.bisect(LOWEST_TO_COME, edge * (1 + CLEAR))

    start, stop = under(edges.start, 0), over(edges.stop, envelope.shape[1])
    below, above = under(edges.below, start), over(edges.above, stop)
    zones = [(Zone.BELOW, start, below), (Zone.ANYWHERE, below, above), (Zone.ABOVE, above, stop)]
    return [(zone, begin, end) for zone, begin, end in zones if begin is not end]


def _available(steps: KernelArray, at: Index) -> Available:
    return Available(*(steps.vector(row, at) for row in (FLOW, HEAD, K, ROOT_HEAD)))


def _add_up(
    option: Option,
    output: Output,
    steps: KernelArray,
    envelope: KernelArray,
    terms: Callable[[StepVector], Terms],
) -> list[Lanes]:
    """Returns the totals. In each zone, shortcuts run while they hold, then the full rule runs."""
    hardware, regular, parallel = option.method
    # At fixed speed, shortcuts mostly spare the sums by class. For yields alone they do not pay.
    has_shortcuts = regular and (output is Output.SUMS or hardware.has_inverter)
    totals = Tally()

    def terms_at(at: Index, point: Point, units: Lanes) -> Terms:
        hours, available_kwh = steps.vector(STEP_HOURS, at), steps.vector(ENERGY, at)
        return terms(StepVector(_available(steps, at), hours, available_kwh, point, units))

    for zone, begin, end in _stretches(option, envelope):
        shortcuts = SHORTCUTS.get((hardware, zone), ()) if has_shortcuts else ()
        shortcuts = tuple(each for each in shortcuts if not (parallel and each.single_only))
        cursor = Cursor(begin, end)
        with cursor.until_done():
            for shortcut in shortcuts:
                units = lanes(option.in_parallel if parallel and shortcut.all_run else 1)
                with totals.subtotal() as run, cursor.vectors() as at:
                    holds, point = shortcut.outcome(option.m, shared(_available(steps, at), units))
                    cursor.stop_unless(holds)
                    if point is not None:
                        run.add(terms_at(at, point, units))
            with cursor.vectors(_FULL_RULE_VECTORS if shortcuts else None) as at:
                totals.add(terms_at(at, *best_point(option, _available(steps, at), zone)))
    return totals.reduced()


def _operation(option: Option, available: Available) -> list[Lanes]:
    point, units = best_point(option, available, Zone.ANYWHERE)
    kind = where(point.throttle, 1.0) + where(point.bypass, 2.0)
    flow = where(point.bypass, point.flow * units, available.q)
    head = where(point.throttle, point.head, available.h)
    return [
        where(point.runs, kind, where(point.stalled, sums.STALLED, sums.IDLE)),
        *(where(point.runs, value) for value in (units, flow, head, point.s, point.power * units)),
    ]


_VARIANTS = tuple(product(METHODS, Output, (False, True)))


@traced
def _evaluate(
    variant: int,
    row: Index,
    draw: Index,
    pats: KernelArray,
    in_parallel: KernelArray,
    peak_count: KernelArray,
    peaks: KernelArray,
    factors: KernelArray,
    steps: KernelArray,
    envelope: KernelArray,
    leakage_exponent: Index,
    out: KernelArray,
) -> None:
    """Writes one option's results to `out`, for one draw of the factors on BEP flow and head."""
    method, output, leaks = _VARIANTS[variant]
    m = Pat(*(lanes(pats.item(row, column)) for column in range(len(Pat._fields))))
    if output in (Output.YIELDS, Output.PRICED):
        flow, head = (lanes(factors.item(which, row, draw)) for which in range(2))
        m = m._replace(
            flow_l_s=m.flow_l_s * flow, head_m=m.head_m * head, power_kw=m.power_kw * flow * head
        )
    option = Option(
        method, in_site_units(m), in_parallel.item(row), row, peak_count.item(row), peaks
    )
    if output is Output.POINTS:
        with Cursor(0, envelope.shape[1]).vectors() as at:
            for field, value in enumerate(_operation(option, _available(steps, at))):
                out.set_vector(value, draw, field, at)
        return
    exponent = lanes(leakage_exponent) if leaks else None
    if output is Output.SUMS:
        terms = partial(tally.all_terms, method, exponent)
        totals = _add_up(option, output, steps, envelope, terms)
        for column, value in enumerate(tally.finished(method, totals)):
            out.set_item(value, row, draw, column)
    else:
        terms, columns = partial(tally.yield_terms, exponent), [sums.SHAFT, sums.LEAKAGE]
        if output is Output.PRICED:
            terms = partial(tally.priced_terms, exponent, lanes(factors.item(2, row, draw)))
            columns += [tally.USED, tally.SOLD]
        totals = _add_up(option, output, steps, envelope, terms)
        for which, column in enumerate(columns):
            out.set_item(totals[column], which, row, draw)


@cache
def kernel(method: int, output: Output, leaks: bool) -> Callable[..., None]:
    """Returns the loop over some rows of the options and their draws, for one of `METHODS`.

    Its arguments after the rows and the number of draws are those of `_evaluate`, as a tuple.
    """
    variant = _VARIANTS.index((METHODS[method], output, leaks))

    def loop(rows: Any, draws: int, arguments: tuple[Any, ...]) -> None:
        for row in rows:
            for draw in range(draws):
                _evaluate(variant, (row, draw, *arguments))

    return compiled(loop, f"{output.name.lower()}_{variant}")
