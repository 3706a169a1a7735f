"""Charts of a site's log."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from matplotlib.dates import date2num
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from pipeline.align.series import Series
from pipeline.machines.machine import Machine
from pipeline.physics.options import machine_counts
from pipeline.report.canvas import (
    BLUE,
    GREEN,
    INK,
    MUTED,
    ORANGE,
    PALE,
    PINK,
    SKY,
    chart,
    legend,
)
from schemas.constants import WITH_INVERTER

Row = dict[str, Any]
_CLASSES = {
    "idle": ("standing", PALE),
    "idle_flow_range": ("standing: flow range", PALE),
    "idle_speed_range": ("standing: speed range", MUTED),
    "throttle": ("throttling", ORANGE),
    "bypass": ("bypassing", SKY),
    "throttle_bypass": ("throttling and bypassing", PINK),
    "speed": ("matched by speed", GREEN),
}
_MOST_POINTS = 40_000


@chart(4.3)
def cloud(
    figure: Figure, series: Series, steps: pl.DataFrame | None, machine: Machine | None, option: Row
) -> None:
    axes, every = figure.subplots(), 1 + 2 * (len(series) // (2 * _MOST_POINTS))
    classes = np.full(len(series), "idle") if steps is None else steps["operating_class"].to_numpy()
    size = float(np.clip(6000 / len(series), 1.2, 9))
    handles: list[Any] = []
    for name, (label, colour) in _CLASSES.items():
        mine = classes == name
        if mine.any():
            share = series.valid_hours[mine].sum() / series.valid_hours.sum()
            flow, head = series.flow_l_s[mine][::every], series.head_drop_m[mine][::every]
            axes.plot(
                flow,
                head,
                "o",
                color=colour,
                markersize=size**0.5 * 1.3,
                markeredgewidth=0,
                alpha=0.6,
                rasterized=True,
            )
            handles.append(
                Patch(
                    color=colour,
                    label=f"{label}, {f'{share:.0%}' if share >= 0.005 else '<1%'} of the time",
                )
            )
    top = [
        max(float(np.quantile(v, 0.9995)), 1.0) * 1.12
        for v in (series.flow_l_s, series.head_drop_m)
    ]
    if steps is not None and machine and machine.flow_range:
        parallel, stages = machine_counts(option["arrangement"])
        x, (flow_l_s, head_m, rpm) = np.linspace(*machine.flow_range, 40), machine.turbine
        used = steps["speed_rpm"].filter(steps["speed_rpm"] > 0).to_numpy() / rpm
        speeds = [(1.0, "-", f"machine at {rpm:,.0f} rpm")]
        if option["regulation"] in WITH_INVERTER:
            speeds += [
                (used.min(), ":", f"at {used.min() * rpm:,.0f} rpm"),
                (used.max(), "--", f"at {used.max() * rpm:,.0f} rpm"),
            ]
        for s, style, label in speeds:
            for units in range(1, parallel + 1):
                curve = flow_l_s * s * x * units, head_m * s**2 * machine.curves.h(x) * stages
                (line,) = axes.plot(
                    *curve, style, color=INK, linewidth=1.8 if s == 1 else 1, label=label
                )
            handles.append(line)
        handles += axes.plot(
            flow_l_s,
            head_m * stages,
            "o",
            color="white",
            markeredgecolor=INK,
            label="best efficiency",
        )
        top = [max(top[0], flow_l_s * 1.1), max(top[1], head_m * stages * 1.1)]
    axes.set(xlabel="Flow (L/s)", ylabel="Head drop (m)", xlim=(0, top[0]), ylim=(0, top[1]))
    axes.grid()
    legend(figure, 3, handles=handles)


@chart(3.8)
def log(figure: Figure, series: Series, findings: Sequence[Row], step_minutes: int) -> None:
    times = date2num(series.time_local.astype("datetime64[ms]"))
    breaks = np.flatnonzero(np.diff(series.time_utc) > step_minutes * 60_000) + 1
    first, last = times.min(), times.max() + step_minutes / 1440
    kinds = {
        "gap": (PALE, "no readings"),
        "excluded": ("#b3001b", "faulty, left out"),
        "other": (ORANGE, "noted, and used"),
    }
    spans: dict[str, list[tuple[float, float]]] = {kind: [] for kind in kinds}
    for finding in findings:
        if finding["action"] != "held":
            kind = (
                "gap"
                if finding["reason"] == "gap"
                else "excluded"
                if finding["action"] == "excluded"
                else "other"
            )
            spans[kind].append((float(date2num(finding["start_local"])), finding["hours"] / 24))
    panels = zip(
        figure.subplots(2, sharex=True),
        (series.flow_l_s, series.head_drop_m),
        ("Flow (L/s)", "Head drop (m)"),
        strict=True,
    )
    for axes, values, label in panels:
        # The line breaks at a gap.
        axes.plot(
            np.insert(times, breaks, np.nan),
            np.insert(values, breaks, np.nan),
            color=BLUE,
            linewidth=0.35 if len(series) > 3000 else 0.9,
            rasterized=True,
        )
        for kind in ("other", "gap", "excluded"):
            # Findings too short to see are ticks along the top; widened, they would hide the log.
            visible = (last - first) / 600
            shades = [span for span in spans[kind] if span[1] >= visible]
            ticks = [(start, visible / 2) for start, days in spans[kind] if days < visible]
            for bars, band in ((shades, (0, 1)), (ticks, (0.95, 0.05))):
                axes.broken_barh(
                    bars,
                    band,
                    color=kinds[kind][0],
                    alpha=0.55,
                    linewidth=0,
                    transform=axes.get_xaxis_transform(),
                    rasterized=True,
                )
        axes.set(
            ylabel=label,
            xlim=(first, last),
            ylim=(min(values.min(), 0), max(values.max(), 1) * 1.15),
        )
        axes.xaxis_date()
    handles = [
        Patch(color=colour, alpha=0.55, label=text)
        for kind, (colour, text) in kinds.items()
        if spans[kind]
    ]
    if handles:
        legend(figure, handles=handles)
