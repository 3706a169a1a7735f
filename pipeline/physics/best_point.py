"""Finds an option's best point at a step: how many machines run, and at what flow and speed."""

from typing import NamedTuple

from pipeline.physics import candidates
from pipeline.physics.lanes import Lanes, lanes, where
from pipeline.physics.loops import Index, KernelArray, Variable, repeat
from pipeline.physics.rules import EDGE, RULES, Available, Pat, Point, Zone, shared
from schemas.regulations import RegulationSpec


class Method(NamedTuple):
    """The way in which an option's best point is found. Each method has separate kernels."""

    hardware: RegulationSpec
    regular: bool
    parallel: bool
    """Whether it can choose between numbers of machines."""


METHODS = tuple(
    Method(hardware, regular, parallel)
    for hardware in RULES
    for regular, parallel in ((True, False), (True, True), (False, True))
)


def method_index(hardware: RegulationSpec, regular: bool, parallel: bool) -> int:
    """Returns an option's place in `METHODS`."""
    return METHODS.index(Method(hardware, regular, parallel or not regular))


class Option(NamedTuple):
    """One option, as a kernel sees it."""

    method: Method
    m: Pat
    in_parallel: Index
    row: Index
    peak_count: Index
    peaks: KernelArray
    """Row `row` holds the flow ratios at which power peaks along irregular curves."""


class _Best:
    """The point of most total power so far, and the number of machines that run there."""

    def __init__(self, first: Point) -> None:
        self._point, self._units = [Variable(value) for value in first], Variable(1.0)
        self._power = Variable(where(first.runs, first.power))

    def get(self) -> tuple[Point, Lanes]:
        point = Point(*(variable.get() for variable in self._point))
        return point._replace(stalled=point.stalled & ~point.runs), self._units.get()

    def consider(self, new: Point, units: Lanes) -> None:
        old = Point(*(variable.get() for variable in self._point))
        better = new.runs & (new.power * units > self._power.get() * (1 + EDGE))
        kept = Point(*(where(better, a, b) for a, b in zip(new, old, strict=True)))
        kept = kept._replace(runs=old.runs | better, stalled=old.stalled | new.stalled)
        for variable, value in zip(self._point, kept, strict=True):
            variable.set(value)
        self._units.set(where(better, units, self._units.get()))
        self._power.set(where(better, new.power * units, self._power.get()))


def best_point(option: Option, available: Available, zone: Zone) -> tuple[Point, Lanes]:
    """Returns one machine's point at the most total power, and how many run in parallel.

    The machines share the flow equally. Of two equal points, the one with fewer machines is kept.
    """
    (hardware, regular, parallel), m = option.method, option.m
    if regular:
        rule = RULES[hardware].rule
        if not parallel:
            return rule(m, available, zone), lanes(1)
        best = _Best(rule(m, available, zone))
        best.consider(rule(m, shared(available, lanes(2)), zone), lanes(2))
        with repeat(2, option.in_parallel) as others:
            units = lanes(others) + 1
            best.consider(rule(m, shared(available, units), zone), units)
        return best.get()

    best = _Best(Point(*[lanes(0)] * 4, *[lanes(False)] * 4))
    with repeat(0, option.in_parallel) as others:
        units = lanes(others) + 1
        share = shared(available, units)
        for x in candidates.crossings(hardware, m, share):
            best.consider(candidates.point_at(hardware, m, share, x), units)
        with repeat(0, option.peak_count) as peak:
            x = lanes(option.peaks.item(option.row, peak)) * m.flow_l_s
            best.consider(candidates.point_at(hardware, m, share, x), units)
    return best.get()
