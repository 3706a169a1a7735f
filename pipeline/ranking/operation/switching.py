"""When the machines start and stop, and what fewer starts would cost, as columns of `operation`.

Machines in parallel start in a fixed order. Machines in series start together, and count as one.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.physics.options import build_options
from pipeline.physics.simulation import Operation, operate, shaft_power_kw, step_matrix
from pipeline.physics.sums import Array
from pipeline.ranking.options.case import Case
from pipeline.ranking.verdict.verdict_text import rounded
from schemas.constants import MS_PER_MINUTE

Mask = NDArray[np.bool_]
_FLOWS_OVER_PEAK = np.geomspace(1e-3, 1, 4096)


def control_columns(case: Case, run: Operation) -> dict[str, Any]:
    """Returns the starts as the case's one option is ranked, and with the `[control]` settings."""
    conditions, control, options = case.conditions, case.settings.control, case.lineup.options
    series, in_series = conditions.series, int(options.in_series[0])
    hours, days = series.valid_hours, conditions.hours / 24
    follows = np.append(
        False, np.diff(series.time_utc) <= case.settings.step_minutes * MS_PER_MINUTE
    )
    less_flow = step_matrix(series.flow_l_s / (1 + control.dead_band), series.head_drop_m, hours)
    with_less_flow = operate(options, 0, less_flow).machines
    starts, fewer_starts, allowed = [], [], np.zeros(len(series), np.int64)
    for count in range(in_series, int(run.machines.max()) + 1, in_series):
        can_run = run.machines >= count
        runs = with_dead_band(can_run, with_less_flow >= count, follows)
        runs = without_short_runs(runs, hours, follows, control.min_running_minutes / 60)
        starts.append(count_starts(can_run, follows, conditions.is_simulated) / days)
        fewer_starts.append(count_starts(runs, follows, conditions.is_simulated) / days)
        allowed += runs
    electric_kw = case.electric_kw(run.shaft_kw)
    lost_kw = np.maximum(electric_kw - case.electric_kw(_shaft_kw_of(case, run, allowed)), 0)
    lost, whole = (
        conditions.annual(conditions.by_day(kw * hours)) for kw in (lost_kw, electric_kw)
    )
    return _switching_flows(case, run) | {
        "starts_per_day": sum(starts),
        "busiest_starts_per_day": max(starts),
        "controlled_starts_per_day": sum(fewer_starts),
        "min_electric_kw": float(electric_kw[run.machines > 0].min()),
        "annual_control_loss_kwh": lost * case.economics.availability,
        "control_loss_ratio": lost / whole if whole else 0.0,
    }


def count_starts(runs: Mask, follows: Mask, repeats: bool = False) -> int:
    """Counts the steps in which a machine runs, and stood just before.

    `follows` is false for the first step and after a gap, where no start can be seen. If the series
    `repeats`, as a simulation does, its first step follows its last.
    """
    return int((runs & ~np.roll(runs, 1) & (follows | repeats)).sum())


def with_dead_band(can_run: Mask, may_start: Mask, follows: Mask) -> Mask:
    """Returns when a machine runs if it waits until it may start, and then runs while it can.

    After a gap, it is taken to be running if it can.
    """
    decides = ~can_run | may_start | ~follows
    last_decision = np.maximum.accumulate(np.arange(len(can_run)) * decides)
    return can_run[last_decision]


def without_short_runs(runs: Mask, hours: Array, follows: Mask, least_hours: float) -> Mask:
    """Returns `runs` without the shorter ones. A run at a gap has no known length, and is kept."""
    stretch = np.cumsum((runs != np.roll(runs, 1)) | ~follows)
    is_kept = np.bincount(stretch, hours) >= least_hours - 1e-9
    is_kept[stretch[~follows | ~np.roll(follows, -1)]] = True
    return runs & is_kept[stretch]


def _shaft_kw_of(case: Case, run: Operation, allowed: NDArray[np.int64]) -> Array:
    """Returns the shaft power at each step if only `allowed` machines in parallel may run."""
    options, shaft_kw = case.lineup.options, run.shaft_kw * (allowed > 0)
    is_held_back = allowed * options.in_series[0] < run.machines
    for count in range(1, int(options.in_parallel[0])):
        if len(steps := np.flatnonzero(is_held_back & (allowed == count))):
            arrangement = f"parallel_{count}" if count > 1 else "single"
            fewer = build_options([case.lineup.machine(0)], [options.regulation[0]], [arrangement])
            shaft_kw[steps] = shaft_power_kw(fewer, 0, case.conditions.steps.take(steps, axis=1))
    return shaft_kw


def _switching_flows(case: Case, run: Operation) -> dict[str, Any]:
    """Returns the site's flows at which each machine starts and stops, at the usual head drop."""
    series, options = case.conditions.series, case.lineup.options
    running = np.flatnonzero(run.machines)
    middle = len(running) // 2
    usual = running[np.argpartition(series.head_drop_m[running], middle)[middle]]
    flows = np.sort(np.append(_FLOWS_OVER_PEAK * series.flow_l_s.max(), series.flow_l_s[usual]))
    head, ones = float(series.head_drop_m[usual]), np.ones(len(flows))
    counts = operate(options, 0, step_matrix(flows, head * ones, ones)).machines
    counts //= options.in_series[0]
    stops = [float(flows[(counts > n).argmax()]) for n in range(max(counts.max(), 1))]
    band, sentences = 1 + case.settings.control.dead_band, []
    for number, stop in enumerate(stops, 1):
        name = f"machine {number}" if options.in_parallel[0] > 1 else "it"
        sentences.append(
            f"{name} starts at {rounded(stop * band)} L/s and stops below {rounded(stop)} L/s"
        )
    if counts.any() and not counts[-1]:
        sentences.append(f"the plant also stops above {rounded(flows[counts > 0][-1])} L/s")
    return {
        "start_flow_l_s": stops[0] * band,
        "stop_flow_l_s": stops[0],
        "switching": f"At the usual head drop of {rounded(head)} m, {'; '.join(sentences)}.",
    }
