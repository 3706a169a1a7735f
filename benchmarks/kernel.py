"""The kernel against per-machine NumPy and a loop of square roots: python -m benchmarks.kernel

A processor with AVX-512 is measured a second time with AVX2 alone, as most laptops have.
"""

import os
import re
import subprocess
import sys
import time
from functools import partial

import numba
import numpy as np

from benchmarks.inputs import catalogue, hardware, verdict
from pipeline.onboarding.demo.synthetic_logs import VALVES, synthetic_log
from pipeline.physics import kernel, sums
from pipeline.physics.loops import vector_width
from pipeline.physics.machines.completion import resolve
from pipeline.physics.machines.machine import Mode, Spec
from pipeline.physics.options import build_options
from pipeline.physics.rules import Pat
from pipeline.physics.simulation import drawn_yields, simulate, step_matrix
from schemas.constants import KW_PER_L_S_M
from schemas.regulations import REGULATIONS
from schemas.settings import Settings

MACHINES, CELLS, SECONDS = 500, 240, 15
SLOW_TURNS = 5
"""For NumPy and for what has no target. The rest take as many as fit in `SECONDS`."""
AVX2 = {
    "NUMBA_CPU_NAME": "znver3",
    "NUMBA_CPU_FEATURES": "+avx2,+fma",
    "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR",
}
"""Without the features numba would still use the host's. NumPy is held to AVX2 as well."""


def numpy_hydraulic(m, steps, starts, out):
    """One machine over the whole year at a time, giving the kernel's monthly sums and no more."""
    q, h = steps[kernel.FLOW] / m.flow_l_s, steps[kernel.HEAD] / m.head_m
    by_head = (np.sqrt(np.maximum(m.h1**2 + 4 * m.h2 * (h - m.h0), 0)) - m.h1) * (0.5 / m.h2)
    by_flow = np.minimum(q, m.x_max)
    x = np.minimum(by_head, by_flow)
    runs, throttle, bypass = x >= m.x_min, by_head >= by_flow, x < q
    p = runs * (m.p0 + x * (m.p1 + x * (m.p2 + x * (m.p3 + x * m.p4)))) * m.power_kw
    hours, size = steps[kernel.STEP_HOURS], KW_PER_L_S_M * m.flow_l_s * m.head_m
    running, work = hours * runs, p * hours
    for kind, mine in ((1, throttle & ~bypass), (2, ~throttle), (3, throttle & bypass)):
        mine = mine & runs
        for first, values in (
            (sums.HOURS, hours),
            (sums.AVAILABLE, steps[kernel.ENERGY]),
            (sums.SHAFT, work),
        ):
            out[:, first + kind] = np.add.reduceat(values * mine, starts)
    out[:, sums.BYPASS] = size * np.add.reduceat((q - x) * h * running, starts)
    out[:, sums.THROTTLE] = size * np.add.reduceat(
        x * (h - m.h0 - x * (m.h1 + x * m.h2)) * running, starts
    )
    out[:, sums.PEAK] = out[:, sums.UNIT_PEAK] = np.maximum.reduceat(p, starts)
    out[:, sums.TOP_SPEED] = out[:, sums.PEAK] > 0
    out[:, sums.TOP_FLOW] = np.maximum.reduceat(x * runs, starts) * m.flow_l_s


def numpy_electrical(m, steps, starts, out):
    k = steps[kernel.K] * (m.flow_l_s**2 / m.head_m)
    square = m.h1**2 + 4 * m.h0 * (k - m.h2)
    y = (np.sqrt(np.maximum(square, 0)) - m.h1) * (0.5 / m.h0)
    x, s = 1 / y, steps[kernel.FLOW] * y * (1 / m.flow_l_s)
    fits = (square >= 0) & (x >= m.x_min) & (x <= m.x_max)
    runs = fits & (s >= m.s_min) & (s <= m.s_max)
    stalled, s = fits & ~runs, s * runs
    p = s * s * s * (m.p0 + x * (m.p1 + x * (m.p2 + x * (m.p3 + x * m.p4)))) * m.power_kw
    hours, energy = steps[kernel.STEP_HOURS], steps[kernel.ENERGY]
    for column, values, weights in (
        (sums.HOURS, hours, runs),
        (sums.AVAILABLE, energy, runs),
        (sums.SHAFT, hours, p),
        (sums.STALLED_HOURS, hours, stalled),
        (sums.STALLED_AVAILABLE, energy, stalled),
    ):
        out[:, column] = np.add.reduceat(values * weights, starts)
    out[:, sums.PEAK] = out[:, sums.UNIT_PEAK] = np.maximum.reduceat(p, starts)
    out[:, sums.TOP_SPEED] = np.maximum.reduceat(s, starts)
    out[:, sums.TOP_FLOW] = np.maximum.reduceat(steps[kernel.FLOW] * runs, starts)


def per_machine(rule, options, steps, bounds):
    out = np.zeros((len(bounds) - 1, len(options), len(sums.NAMES)))
    for i, row in enumerate(options.pats):
        rule(Pat(*row.tolist()), steps, bounds[:-1], out[:, i])
    return out


@numba.njit(fastmath=True, error_model="numpy")
def square_roots(heads, bounds, machines):
    total = 0.0
    for month in range(len(bounds) - 1):
        own = heads[bounds[month] : bounds[month + 1]]
        for i in range(machines):
            for t in range(len(own)):
                total += np.sqrt(own[t] + i)
    return total


def instruction_set():
    """What numba compiles for. AVX2 is confirmed in the assembly of the square roots."""
    assembly = square_roots.inspect_asm(square_roots.signatures[0])
    if vector_width() == 8:
        return "AVX-512"
    wide = re.search(r"vsqrtpd.*ymm", assembly) and "zmm" not in assembly
    return "AVX2" if wide else "Neither AVX2 nor AVX-512"


def fastest(work, clock, turns=0, seconds=0):
    """The least seconds that each job takes. Jobs take turns, so that a busy moment hits all."""
    times, end = {name: [] for name in work}, time.monotonic() + seconds
    while min(map(len, times.values())) < max(turns, 2) or time.monotonic() < end:
        for name, job in work.items():
            start = clock()
            job()
            times[name].append(clock() - start)
    # A virtual machine's thread clock now and then drops most of a turn, so the best is left out.
    return {name: sorted(own)[1] for name, own in times.items()}


def main():
    # Once a large block is freed, glibc keeps freed memory. Else NumPy's time is page faults.
    np.empty(3_000_000)
    log, models = synthetic_log(VALVES["synthetic_tank"], 0), Settings().machines
    drop = log["upstream_head_m"] - log["downstream_head_m"]
    steps = step_matrix(log["flow_l_s"].to_numpy(), drop.to_numpy(), np.full(log.height, 0.25))
    bounds = np.linspace(0, log.height, 13).astype(np.int64)
    rows = catalogue(MACHINES).rows()
    machines = [
        resolve(Spec(name, Mode(n, q, h, efficiency=e)), models) for name, n, q, h, e in rows
    ]
    options = {name: build_options(machines, [name]) for name in REGULATIONS}
    options |= {
        f"{name}, two in parallel": build_options(machines, [name], ["parallel_2"])
        for name in ("hydraulic", "hybrid")
    }
    work = {name: partial(simulate, own, steps, bounds) for name, own in options.items()}
    work["square roots"] = partial(square_roots, steps[kernel.HEAD], bounds, MACHINES)
    work["hybrid, with leakage"] = partial(simulate, options["hybrid"], steps, bounds, 1.18)
    cells = np.ascontiguousarray(steps[:, :: log.height // CELLS][:, :CELLS])
    flow, head = np.random.default_rng(0).lognormal(0, 0.1, (2, MACHINES, log.height // CELLS))
    for name in ("hydraulic", "hybrid"):
        work[f"{name}, drawn on {CELLS} cells"] = partial(
            drawn_yields, options[name], cells, flow, head
        )
    plain = {
        f"{name} in NumPy": partial(per_machine, rule, options[name], steps, bounds)
        for name, rule in (("hydraulic", numpy_hydraulic), ("electrical", numpy_electrical))
    }
    three = build_options(machines, ["hydraulic", "electrical", "hybrid"])
    threaded = {
        "three regulations, one thread": partial(simulate, three, steps, bounds),
        "three regulations, two threads": partial(simulate, three, steps, bounds, threads=2),
    }
    results = {name: job() for name, job in (work | plain).items()}
    for name in ("hydraulic", "electrical"):
        np.testing.assert_allclose(results[name], results[f"{name} in NumPy"], rtol=1e-6, atol=1e-6)
    judged = ("hydraulic", "square roots", "hydraulic, two in parallel", "electrical", "hybrid")
    # A month a turn: a shorter turn is less often disturbed, though each pays for a call.
    months = [bounds[i : i + 2] for i in range(len(bounds) - 1)]
    turns = {
        (name, i): partial(square_roots, steps[kernel.HEAD], month, MACHINES)
        if name == "square roots"
        else partial(simulate, options[name], steps, month)
        for i, month in enumerate(months)
        for name in judged
    }
    monthly = fastest(turns, time.thread_time, seconds=SECONDS)
    best = {name: sum(monthly[name, i] for i in range(len(months))) for name in judged}
    rest = {name: job for name, job in (work | plain).items() if name not in judged}
    best |= fastest(rest, time.thread_time, SLOW_TURNS)
    best |= fastest(threaded, time.perf_counter, 4 * SLOW_TURNS)

    print(f"{instruction_set()}: {hardware()}")
    print(f"{MACHINES} synthetic machines x {log.height:,} steps\n")
    for name, seconds in best.items():
        print(f"{name:<52}{seconds / MACHINES / log.height * 1e9:8.2f} ns a machine and step")
    print()
    for name in ("hydraulic", "electrical"):
        verdict(f"NumPy over the {name} kernel", best[f"{name} in NumPy"] / best[name], ">=", 15)
        verdict(f"The {name} kernel over square roots", best[name] / best["square roots"], "<=", 2)
    pair = best["hydraulic, two in parallel"] / best["hydraulic"]
    verdict("Two in parallel over one, hydraulic", pair, "<=", 3)
    verdict("Hybrid over hydraulic", best["hybrid"] / best["hydraulic"], "<=", 6)
    threads = best["three regulations, one thread"] / best["three regulations, two threads"]
    verdict("One thread over two", threads, ">=", 1.7)
    if instruction_set() == "AVX-512":
        print(flush=True)
        subprocess.run(
            [sys.executable, "-m", "benchmarks.kernel"], env=os.environ | AVX2, check=True
        )


if __name__ == "__main__":
    main()
