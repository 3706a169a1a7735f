"""Runs options over a site's steps: as sums per month, under draws of error, or step by step."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from pipeline.physics import kernel, sums
from pipeline.physics.best_point import METHODS
from pipeline.physics.kernel import Output
from pipeline.physics.options import Options
from pipeline.physics.rules import RULES
from pipeline.physics.step_blocks import StepBlocks, aligned, blocks
from pipeline.physics.sums import Array
from schemas.constants import KW_PER_L_S_M

Rows = NDArray[np.int64]

_NEARLY_NOTHING = 1e-9
_EVALUATIONS_PER_THREAD = 2_000_000
_STEPS_IN_CACHE = 4096
_LEAST_DRAWS_TO_SORT = 64
"""For fewer options times draws, sorting the steps takes longer than it saves."""
_NO_FACTORS = np.empty((2, 0, 0))


def step_matrix(flow_l_s: Array, head_drop_m: Array, hours: Array) -> Array:
    """Returns the kernel's input, as [row, step]; `kernel.FLOW` and the rest name the rows.

    Reverse flow and a negative head drop give no energy.
    """
    steps = np.empty((6, len(hours)))
    flow = np.maximum(flow_l_s, _NEARLY_NOTHING, out=steps[kernel.FLOW])
    head = np.maximum(head_drop_m, _NEARLY_NOTHING, out=steps[kernel.HEAD])
    steps[kernel.K] = head / (flow * flow)
    steps[kernel.ROOT_HEAD] = np.sqrt(head)
    steps[kernel.STEP_HOURS] = hours
    steps[kernel.ENERGY] = available_kwh(flow_l_s, head_drop_m, hours)
    if not np.isfinite(steps[kernel.ENERGY].sum()):
        raise ValueError("flow, head and hours must be finite")
    return steps


def available_kwh(flow_l_s: Array, head_drop_m: Array, hours: Array) -> Array:
    """Returns the hydraulic energy ρgQH·t that the valve dissipates at each step, in kWh."""
    return KW_PER_L_S_M * np.maximum(flow_l_s, 0) * np.maximum(head_drop_m, 0) * hours


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, thread_name_prefix="kernel")


def _share_out(work: Callable[[int, int], None], threads: int, evaluations: int) -> None:
    """Calls `work(share, shares)` for each share, with more threads only if the work is large."""
    shares = max(min(threads, 1 + evaluations // _EVALUATIONS_PER_THREAD), 1)
    if shares > 1:
        list(_pool(shares, os.getpid()).map(work, range(shares), [shares] * shares))
    else:
        work(0, 1)


def _by_method(options: Options, share: int = 0, shares: int = 1) -> dict[int, Rows]:
    """Returns one share of the options that can run, grouped by their index in `METHODS`."""
    rows = options.can_run.nonzero()[0][share::shares]
    methods = options.method[rows]
    return {index: rows[methods == index] for index in np.bincount(methods).nonzero()[0].tolist()}


def _arrays(options: Options) -> tuple[np.ndarray, ...]:
    """Returns the options' arrays in C order, since another layout would compile a new kernel."""
    arrays = (options.pats, options.in_parallel, options.peak_count, options.peaks)
    return tuple(map(np.ascontiguousarray, arrays))


def _run(
    output: Output,
    options: Options,
    groups: dict[int, Rows],
    steps: Array,
    sort: bool,
    leakage_exponent: float,
    out: Array,
    factors: Array = _NO_FACTORS,
) -> None:
    if not steps.shape[1]:
        return
    ordered: dict[bool, StepBlocks] = {}
    draws, arrays = 1 if output is Output.SUMS else factors.shape[2], _arrays(options)
    for method, rows in groups.items():
        by_flow = RULES[METHODS[method].hardware].by_flow
        if by_flow not in ordered:
            ordered[by_flow] = blocks(steps, by_flow, sort)
        arguments = (*arrays, factors, *ordered[by_flow], float(leakage_exponent), out)
        kernel.kernel(method, output, bool(leakage_exponent > 0))(rows, draws, arguments)


def simulate(
    options: Options,
    steps: Array,
    bounds: NDArray[np.int64] | None = None,
    leakage_exponent: float = 0.0,
    threads: int = 1,
    sort: bool = True,
) -> Array:
    """Returns sums as [month, option, `sums.NAMES`], each in the unit that its name ends in.

    Month i is the steps from bounds[i] to bounds[i + 1]. With a `leakage_exponent`, the machines'
    head in m to that power is summed too. Sorting a month changes no result beyond rounding; it
    pays from a few dozen options up.
    """
    edges = [0, steps.shape[1]] if bounds is None else bounds
    months = len(edges) - 1
    out = np.zeros((months, len(options), 1, len(sums.NAMES)))

    def work(share: int, shares: int) -> None:
        # Threads share out the months, so each is sorted once. With few, they share the options.
        by_month = months >= 2 * shares
        groups = _by_method(options) if by_month else _by_method(options, share, shares)
        for month in range(share, months, shares) if by_month else range(months):
            month_steps = steps[:, edges[month] : edges[month + 1]]
            _run(Output.SUMS, options, groups, month_steps, sort, leakage_exponent, out[month])

    _share_out(work, threads, len(options) * steps.shape[1])
    out[..., 0, sums.UNIT_PEAK] /= options.in_series
    return out[:, :, 0]


def drawn_yields(
    options: Options,
    steps: Array,
    flow: Array | float,
    head: Array | float,
    leakage_exponent: float = 0.0,
    threads: int = 1,
) -> tuple[Array, Array]:
    """Returns shaft energy in kWh and `leakage_head_hours`, each as [option, draw].

    `flow` and `head` broadcast to [option, draw] and multiply each option's BEP flow and head;
    their product multiplies its BEP power. The result is that of `simulate` on options so resized.
    """
    factors = _factors(options, flow, head)
    out, sort = np.zeros(factors.shape), factors[0].size >= _LEAST_DRAWS_TO_SORT

    def work(share: int, shares: int) -> None:
        groups = _by_method(options, share, shares)
        _run(Output.YIELDS, options, groups, steps, sort, leakage_exponent, out, factors)

    _share_out(work, threads, out[0].size * steps.shape[1])
    return out[0], out[1]


def drawn_priced_yields(
    options: Options,
    steps: Array,
    flow: Array | float,
    head: Array | float,
    prices: Array,
    limit_kw: Array | float,
    leakage_exponent: float = 0.0,
) -> Array:
    """Returns the two `drawn_yields` and two sums for a tariff, as [4, option, draw].

    The third is the shaft kWh up to `limit_kw`. The fourth is the other kWh times their prices.
    """
    factors, priced = _factors(options, flow, head, limit_kw), steps[: kernel.ENERGY + 1].copy()
    priced[kernel.ENERGY] = steps[kernel.STEP_HOURS] * prices
    out = np.zeros((4, *factors.shape[1:]))
    _run(Output.PRICED, options, _by_method(options), priced, True, leakage_exponent, out, factors)
    return out


def _factors(options: Options, *given: Array | float) -> Array:
    """Returns the factors as [factor, option, draw]. The first two multiply flow and head."""
    shape = np.broadcast_shapes((len(options), 1), *map(np.shape, given))
    if len(shape) != 2 or shape[0] != len(options):
        raise ValueError("the factors on flow and head must broadcast to [option, draw]")
    factors = np.empty((len(given), *shape))
    for row, values in zip(factors, given, strict=True):
        row[:] = values
    if factors.size and not 0 < factors[:2].min() <= factors.max() < np.inf:
        raise ValueError("the factors on flow and head must be positive and finite")
    return factors


@dataclass(frozen=True)
class Operation:
    """One option, step by step. Flow, head and power are those of all its machines together."""

    operating_class: NDArray[np.int64]
    """Index into `sums.class_names`."""
    machines: NDArray[np.int64]
    """How many run."""
    flow_l_s: Array
    head_m: Array
    speed_ratio: Array
    shaft_kw: Array


def _points(options: Options, i: int, steps: Array, fields: slice) -> Array:
    """Returns fields of an `Operation` as [field, step]. Machines in series count as one."""
    out = aligned(len(Operation.__annotations__), _STEPS_IN_CACHE)
    values = np.empty((len(out[fields]), steps.shape[1]))
    if not options.can_run[i]:
        values[:] = np.array([[sums.IDLE]] + [[0]] * (len(out) - 1))[fields]
        return values
    loop, arrays = kernel.kernel(int(options.method[i]), Output.POINTS, False), _arrays(options)
    rows = np.array([range(len(options))[i]], np.int64)
    for begin in range(0, steps.shape[1], _STEPS_IN_CACHE):
        part = slice(begin, begin + _STEPS_IN_CACHE)
        step_blocks = blocks(steps[:, part], by_flow=True, sort=False)
        loop(rows, 1, (*arrays, _NO_FACTORS, *step_blocks, 0.0, out[None]))
        values[:, part] = out[fields, : values[:, part].shape[1]]
    return values


def shaft_power_kw(options: Options, i: int, steps: Array) -> Array:
    """Returns the shaft power of option i at each step, in kW, of all its machines together."""
    return _points(options, i, steps, slice(-1, None))[0]


def operate(options: Options, i: int, steps: Array) -> Operation:
    """Returns what option i does at each step. If it does not run, all but the class is zero."""
    kind, units, flow, head, speed, power = _points(options, i, steps, slice(None))
    machines = units.astype(np.int64) * options.in_series[i]
    return Operation(kind.astype(np.int64), machines, flow, head, speed, power)
