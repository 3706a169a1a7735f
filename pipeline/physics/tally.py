"""What a step adds to each column of `sums`, and the running totals of a kernel."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from pipeline.physics import sums
from pipeline.physics.best_point import Method
from pipeline.physics.lanes import Lanes, greater, highest, lanes, lesser, raised, total, where
from pipeline.physics.loops import Variable
from pipeline.physics.rules import RULES, Available, Point
from schemas.constants import KW_PER_L_S_M

Terms = Iterator[tuple[int, Lanes, Lanes]]
"""A column of the sums, the lanes that count in it, and their values."""
USED, SOLD = sums.SHAFT + 1, sums.SHAFT + 2
"""Columns that the yields leave free: kWh up to a limit of power, and the rest times its price."""


class StepVector(NamedTuple):
    """One vector of steps, at which `units` machines in parallel each work at `point`."""

    available: Available
    hours: Lanes
    available_kwh: Lanes
    point: Point
    units: Lanes


def _leakage_terms(exponent: Lanes | None, step: StepVector) -> Terms:
    """Yields head (m) to the exponent, times hours. See Pugliese and Giugni, eq. 16-17."""
    if exponent is not None:
        runs = step.point.runs
        yield sums.LEAKAGE, runs, raised(where(runs, step.point.head, 1.0), exponent) * step.hours


def yield_terms(exponent: Lanes | None, step: StepVector) -> Terms:
    """Yields the shaft energy of all classes in kWh, as `sums.SHAFT`, and the leakage's term."""
    yield sums.SHAFT, step.point.runs, step.point.power * (step.units * step.hours)
    yield from _leakage_terms(exponent, step)


def priced_terms(exponent: Lanes | None, limit_kw: Lanes, step: StepVector) -> Terms:
    """Yields the `yield_terms`, `USED` and `SOLD`; `available_kwh` holds hours times price."""
    yield from yield_terms(exponent, step)
    power = step.point.power * step.units
    used = lesser(power, limit_kw)
    yield USED, step.point.runs, used * step.hours
    yield SOLD, step.point.runs, (power - used) * step.available_kwh


def all_terms(method: Method, exponent: Lanes | None, step: StepVector) -> Terms:
    """Yields every column's term. The two losses are in L/s · m · h until they are `finished`."""
    available, hours, available_kwh, point, units = step
    flow, power = point.flow * units, point.power * units
    for name in RULES[method.hardware].classes:
        kind, in_class = sums.RUNNING_CLASSES.index(name), point.runs
        in_class &= point.throttle if "throttle" in name else ~point.throttle
        in_class &= point.bypass if "bypass" in name else ~point.bypass
        yield sums.HOURS + kind, in_class, hours
        yield sums.AVAILABLE + kind, in_class, available_kwh
        yield sums.SHAFT + kind, in_class, power * hours
    yield sums.STALLED_HOURS, point.stalled, hours
    yield sums.STALLED_AVAILABLE, point.stalled, available_kwh
    yield sums.BYPASS, point.runs & point.bypass, (available.q - flow) * (available.h * hours)
    yield sums.THROTTLE, point.runs & point.throttle, (available.h - point.head) * (flow * hours)
    yield from _leakage_terms(exponent, step)
    yield sums.PEAK, point.runs, power
    yield sums.UNIT_PEAK, point.runs, point.power
    yield sums.TOP_SPEED, point.runs, point.s
    yield sums.TOP_FLOW, point.runs, flow


def finished(method: Method, totals: list[Lanes]) -> list[Lanes]:
    """Returns the totals of `all_terms` in the units of `sums.NAMES`."""
    columns = list(totals)
    for column in (sums.BYPASS, sums.THROTTLE):
        columns[column] = greater(columns[column], 0.0) * KW_PER_L_S_M
    # A maximum that follows from another is not read, and so drops out of the loops.
    if not method.parallel:
        columns[sums.UNIT_PEAK] = columns[sums.PEAK]
    if not method.hardware.has_inverter:
        columns[sums.TOP_SPEED] = where(columns[sums.PEAK] > 0, 1.0)
    return columns


class Tally:
    """A running sum or maximum for each column, lane by lane."""

    def __init__(self) -> None:
        self._columns = [Variable(0.0) for _ in sums.NAMES]

    def add(self, terms: Terms) -> None:
        """Adds the terms to the totals."""
        for column, counts, value in terms:
            old = self._columns[column].get()
            new = old + value if column < sums.PEAK else greater(old, value)
            self._columns[column].set(where(counts, new, old))

    @contextmanager
    def subtotal(self) -> Iterator["Tally"]:
        """Yields a separate tally for one loop, and adds it to this one afterwards.

        Its few short-lived totals stay in registers, of which AVX2 has too few for all columns.
        """
        part = Tally()
        yield part
        self.add((column, lanes(True), each.get()) for column, each in enumerate(part._columns))

    def reduced(self) -> list[Lanes]:
        """Returns each column's total over the lanes."""
        return [
            (total if column < sums.PEAK else highest)(each.get())
            for column, each in enumerate(self._columns)
        ]
