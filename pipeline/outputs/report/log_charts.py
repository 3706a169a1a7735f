"""Charts of a site's log."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
from markupsafe import Markup

from pipeline.outputs.report import svg
from pipeline.outputs.report.lookups import Row
from pipeline.outputs.report.svg import Axis, Plot, Tick
from pipeline.outputs.report.verdict_marks import assumed_mark
from pipeline.physics.machines.machine import Machine
from pipeline.quality.series import Series
from schemas.arrangements import machine_counts
from schemas.constants import MS_PER_DAY, MS_PER_HOUR
from schemas.regulations import REGULATION_SPECS

_CLASSES = {
    "idle": ("standing", "#9aa5b0"),
    "idle_flow_range": ("standing: flow range", "#9aa5b0"),
    "idle_speed_range": ("standing: speed range", svg.MUTED),
    "throttle": ("throttling", svg.ORANGE),
    "bypass": ("bypassing", svg.SKY),
    "throttle_bypass": ("throttling and bypassing", svg.PINK),
    "speed": ("matched by speed", svg.GREEN),
}
_MOST_BINS = 380
_MOST_TIME_TICKS = 10
_TIME_STEPS = (
    *(("h", count, "%d %b\n%H:%M") for count in (1, 3, 6, 12)),
    *(("D", count, "%d %b\n%Y") for count in (1, 2, 7, 14)),
    *(("M", count, "%b\n%Y") for count in (1, 2, 3, 6)),
    *(("Y", count, "%Y") for count in (1, 2, 5, 20, 1000)),
)


class RunningOption(NamedTuple):
    """An option in operation: its row of `rankings`, its machine and its traced steps."""

    option: Row
    machine: Machine
    steps: pl.DataFrame


def _titles(assumed: str | None) -> tuple[str, str]:
    """Returns the axis titles of flow and head drop, which say if the values are typed in."""
    flow, head = (assumed_mark(assumed, column) for column in ("flow_l_s", "head_drop_m"))
    return f"Flow, L/s{flow}", f"Head drop, m{head}"


def duty_chart(series: Series, running: RunningOption | None, assumed: str | None = None) -> Markup:
    """Draws each step's head drop against its flow, with the option's classes and curves if any."""
    flow, head = series.flow_l_s, series.head_drop_m
    top = np.array([max(float(np.quantile(values, 0.9995)), 1.0) for values in (flow, head)])
    if running:
        in_series = machine_counts(running.option["arrangement"])[1]
        top = np.maximum(top, np.multiply(running.machine.turbine[:2], (1, in_series)))
    flow_title, head_title = _titles(assumed)
    flow_axis = Axis.from_zero(0, 1.1 * top[0], flow_title, 10)
    plot = Plot(flow_axis, Axis.from_zero(0, 1.12 * top[1], head_title), 340)
    size = 3 if len(series) > 3000 else 5
    if not running:
        plot.dots(flow, head, svg.BLUE, size=size)
        return plot.figure("Head drop against flow")
    for name, (label, colour) in _CLASSES.items():
        in_class = (running.steps["operating_class"] == name).to_numpy()
        share = series.valid_hours[in_class].sum() / series.valid_hours.sum()
        time = f"{share:.0%}" if share >= 0.005 else "<1%"
        plot.dots(flow[in_class], head[in_class], colour, f"{label}, {time} of the time", size)
    _draw_curves(plot, running)
    return plot.figure("Head drop against flow, with the machine's curve")


def _draw_curves(plot: Plot, running: RunningOption) -> None:
    """Draws the head curves at nominal speed and, with an inverter, at the extreme speeds used."""
    option, machine, steps = running
    parallel, in_series = machine_counts(option["arrangement"])
    flow_l_s, head_m, rpm = machine.turbine
    noun = "machines" if parallel * in_series > 1 else "machine"
    speeds = [(1.0, "none", f"{noun} at {rpm:,.0f} rpm")]
    used_rpm = steps["speed_rpm"].filter(steps["speed_rpm"] > 0).to_numpy()
    if REGULATION_SPECS[option["regulation"]].has_inverter and len(used_rpm):
        ends = (used_rpm.min(), "2 3"), (used_rpm.max(), "7 4")
        speeds += [(end / rpm, dashes, f"at {end:,.0f} rpm") for end, dashes in ends]
    least, most = machine.flow_range or (1, 1)
    x = np.linspace(least, most, 60)
    for speed, dashes, label in speeds:
        for units in range(1, parallel + 1):
            flow = flow_l_s * speed * x * units
            head = head_m * speed**2 * machine.curves.h(x) * in_series
            shown = np.where((flow <= plot.x.high) & (head <= plot.y.high), head, np.nan)
            plot.line(flow, shown, svg.INK, label, 2 if dashes == "none" else 1.2, dashes)
    for units in range(1, parallel + 1):
        if flow_l_s * units <= plot.x.high:
            plot.point(flow_l_s * units, head_m * in_series, "#fff", "best efficiency")


def log_chart(
    series: Series,
    findings: pl.DataFrame,
    step_minutes: int,
    assumed: str | None = None,
    beyond_ms: tuple[int, int] = (0, 0),
) -> Markup:
    """Draws flow and head drop through time, as the range and the mean of each short interval.

    The log reaches `beyond_ms` before its first valid step and after its last.
    """
    step_ms = step_minutes * 60_000
    first, last = int(series.time_local.min()), int(series.time_local.max()) + step_ms
    span = first - beyond_ms[0], last + beyond_ms[1]
    time = Axis(*span, _time_ticks(*span))
    bin_ms = step_ms * math.ceil((span[1] - span[0]) / (step_ms * _MOST_BINS))
    if bin_ms > MS_PER_DAY / 2:  # whole days, or the daily cycle would show as stripes
        bin_ms = MS_PER_DAY * math.ceil(bin_ms / MS_PER_DAY)
    bins = (series.time_local - first) // bin_ms
    counts = np.bincount(bins)
    starts, has_steps = first + bin_ms * np.arange(len(counts)), counts > 0
    figures: list[Markup] = []
    for values, title in zip((series.flow_l_s, series.head_drop_m), _titles(assumed), strict=True):
        least, most = np.full(len(counts), np.inf), np.full(len(counts), -np.inf)
        np.minimum.at(least, bins, values)
        np.maximum.at(most, bins, values)
        plot = Plot(time, Axis.from_zero(values.min(), 1.15 * max(values.max(), 1), title, 5), 175)
        _shade_findings(plot, findings)
        sides = starts[has_steps], starts[has_steps] + bin_ms
        plot.boxes(sides, (least[has_steps], most[has_steps]), svg.SKY, "lowest to highest", 0.55)
        mean = np.where(has_steps, np.bincount(bins, values) / np.maximum(counts, 1), np.nan)
        plot.line(np.minimum(starts + bin_ms / 2, last), mean, svg.BLUE, "mean", 1.1)
        figures.append(plot.figure(f"{title}, through time", legend=bool(figures)))
    return Markup("").join(figures)


def _shade_findings(plot: Plot, findings: pl.DataFrame) -> None:
    """Shades the findings. Very short ones are ticks at the top, so as not to hide the log."""
    action, is_gap = pl.col("action"), pl.col("reason") == "gap"
    first, last = plot.x.low, plot.x.high
    pixel = (last - first) / (2 * _MOST_BINS)
    for condition, colour, label in (
        (~action.is_in(["excluded", "held"]), svg.ORANGE, "noted, and used"),
        (is_gap, svg.PALE, "no readings"),
        (~is_gap & (action == "excluded"), "#b3001b", "left out"),
    ):
        of_kind = findings.filter(condition)
        start = of_kind["start_local"].dt.epoch("ms").to_numpy()
        end = start + of_kind["hours"].to_numpy() * MS_PER_HOUR
        inside, long = (end > first) & (start < last), end - start >= pixel
        whole = (plot.y.low, plot.y.high)
        plot.boxes((start[inside & long], end[inside & long]), whole, colour, label, 0.45)
        ticks = first + np.unique((start[inside & ~long] - first) // pixel) * pixel
        plot.boxes((ticks, ticks + pixel), (0.94 * plot.y.high, plot.y.high), colour, label, 0.8)


def _time_ticks(first_ms: int, last_ms: int) -> Sequence[Tick]:
    """Returns ticks at round hours, days, months or years, as fine as there is room for."""
    ends = np.array([first_ms, last_ms], "datetime64[ms]")
    for unit, count, form in _TIME_STEPS:
        start, end = ends.astype(f"datetime64[{unit}]").astype(int)
        if (end - start) / count <= _MOST_TIME_TICKS:
            multiples = np.arange(start - start % count, end + 1, count)
            times = multiples.astype(f"datetime64[{unit}]").astype("datetime64[ms]")
            return [(int(t.astype(int)), t.item().strftime(form)) for t in times[times >= ends[0]]]
    return []
