"""The report's charts."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.dates import date2num
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, NullFormatter

from pipeline.align.series import Series
from pipeline.machines.machine import Machine
from pipeline.report.canvas import (
    BLUE,
    GREEN,
    INK,
    MUTED,
    ORANGE,
    PALE,
    PINK,
    RED,
    SKY,
    THOUSANDS,
    chart,
)
from schemas.constants import HOURS_PER_YEAR, WITH_INVERTER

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
_DESTINATIONS = {
    "electric_kwh": ("Electricity", BLUE),
    "loss_electrical_kwh": ("Lost in generator and inverter", MUTED),
    "loss_machine_kwh": ("Lost in the machine", MUTED),
    "loss_throttle_kwh": ("Throttled", ORANGE),
    "loss_bypass_kwh": ("Bypassed", SKY),
    "loss_idle_kwh": ("Machine standing", PALE),
}
_PARAMETERS = {
    "head": "Head ±1 m",
    "flow": "Flow ±10%",
    "price": "Price ±20%",
    "om": "O&M ±50%",
    "discount_rate": "Discount rate ±2 points",
}
_MOST_POINTS = 40_000


def _short(text: str, most: int = 26) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def _rows(axes: Axes, labels: Sequence[str]) -> None:
    axes.set_yticks(range(len(labels)), labels)
    axes.set_ylim(len(labels) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.xaxis.set_major_formatter(THOUSANDS)
    axes.grid(axis="x")


def _legend(figure: Figure, columns: int = 4, **options: Any) -> None:
    figure.legend(loc="outside lower center", ncols=columns, **options)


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
        kind, _, count = option["arrangement"].partition("_")
        parallel, stages = (int(count) if kind == k else 1 for k in ("parallel", "series"))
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
    _legend(figure, 3, handles=handles)


@chart(2.1)
def destinations(figure: Figure, option: Row) -> None:
    axes, per_year = figure.subplots(), HOURS_PER_YEAR / option["valid_hours"]
    values = [option[name] * per_year for name in _DESTINATIONS]
    labels, colours = zip(*_DESTINATIONS.values(), strict=True)
    bars = axes.barh(range(len(values)), values, 0.65, color=colours)
    axes.bar_label(bars, [f"{v:,.0f} ({v / sum(values):.0%})" for v in values], padding=4)
    axes.set(xlabel="kWh a year", xlim=(0, max(values) * 1.25))
    _rows(axes, labels)


@chart(1.7)
def regulations(figure: Figure, options: Sequence[Row], currency: str) -> None:
    left, right = figure.subplots(1, 2, sharey=True)
    for axes, name, title in (
        (left, "annual_electric_kwh", "kWh a year"),
        (right, "npv", f"NPV ({currency})"),
    ):
        values = [option[name] for option in options]
        axes.barh(range(len(values)), values, 0.6, color=[BLUE if v > 0 else RED for v in values])
        axes.axvline(0, color=INK, linewidth=0.8)
        axes.set_xlabel(title)
        axes.locator_params(axis="x", nbins=5)
        _rows(axes, [option["regulation"] for option in options])


@chart(3.9)
def pareto(
    figure: Figure, options: pl.DataFrame, best: Row, kwh_per_capex: float | None, currency: str
) -> None:
    axes, generic = figure.subplots(), pl.col("bep_source") == "generic"
    for part, colour, label in (
        (options.filter(generic), PALE, "generic"),
        (options.filter(~generic), BLUE, "real machine"),
    ):
        if part.height:
            axes.plot(
                part["capex"],
                part["annual_electric_kwh"],
                "o",
                color=colour,
                markersize=3.5,
                markeredgewidth=0,
                label=label,
                rasterized=True,
            )
    front = options.filter("on_pareto_front").sort("capex")
    axes.step(
        front["capex"],
        front["annual_electric_kwh"],
        color=ORANGE,
        where="post",
        label="Pareto front",
    )
    axes.plot(
        best["capex"], best["annual_electric_kwh"], "*", color=RED, markersize=13, label="best NPV"
    )
    capex, energy = options["capex"].to_numpy(), options["annual_electric_kwh"].to_numpy()
    if kwh_per_capex:
        span = np.geomspace(capex.min() * 0.9, capex.max() * 1.1, 200)
        axes.plot(
            span, span * kwh_per_capex, "--", color=INK, linewidth=0.9, label="pays above this line"
        )
    axes.set(
        xscale="log",
        xlabel=f"Investment ({currency})",
        ylabel="kWh a year",
        ylim=(-0.02 * energy.max(), 1.12 * energy.max()),
    )
    axes.xaxis.set_major_locator(
        LogLocator(subs=(1, 2, 5) if capex.max() > 5 * capex.min() else "all")
    )
    axes.xaxis.set_minor_formatter(NullFormatter())
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(THOUSANDS)
    axes.grid()
    _legend(figure, 5)


@chart(2.7)
def monthly(figure: Figure, months: Sequence[Row]) -> None:
    axes, at = figure.subplots(), np.arange(len(months))
    for name, colour, label in (
        ("available_kwh", PALE, "available"),
        ("electric_kwh", BLUE, "electric"),
    ):
        axes.bar(
            at,
            [24 * month[name] / month["valid_hours"] for month in months],
            0.7,
            color=colour,
            label=label,
        )
    every = 1 + len(months) // 19
    labels = [f"{m['month']:%b}\n{m['month']:%Y}\n{m['valid_hours'] / 24:.0f} d" for m in months]
    axes.set_xticks(at[::every], labels[::every], fontsize=8)
    axes.set(ylabel="kWh per valid day", xlim=(-0.7, max(len(months), 6) - 0.3))
    axes.yaxis.set_major_formatter(THOUSANDS)
    axes.grid(axis="y")
    _legend(figure)


@chart(2.8)
def ranges(figure: Figure, options: Sequence[Row], currency: str) -> None:
    axes = figure.subplots()
    for at, option in enumerate(options):
        colour = MUTED if option["bep_source"] == "generic" else BLUE
        axes.plot(
            [option["p10_npv"], option["p90_npv"]],
            [at, at],
            color=colour,
            linewidth=7,
            alpha=0.55,
            solid_capstyle="butt",
        )
    axes.plot(
        [o["p50_npv"] for o in options],
        range(len(options)),
        "|",
        color=INK,
        markersize=11,
        markeredgewidth=2,
        label="P50, in a bar from P10 to P90",
    )
    axes.plot(
        [o["npv"] for o in options],
        range(len(options)),
        "o",
        color="white",
        markeredgecolor=INK,
        markersize=5,
        label="with no errors",
    )
    axes.axvline(0, color=RED, linewidth=1)
    axes.set_xlabel(f"NPV ({currency})")
    _rows(axes, [f"#{o['rank']} {_short(o['pat_id'])}, {o['regulation']}" for o in options])
    _legend(figure)


@chart(2.2)
def tornado(figure: Figure, changes: Sequence[Row], currency: str) -> None:
    axes = figure.subplots()
    swing = {
        p: max(abs(c["npv_change"]) for c in changes if c["parameter"] == p) for p in _PARAMETERS
    }
    order = sorted(swing, key=lambda parameter: -swing[parameter])
    for sign, colour, label, offset in (
        ("-", ORANGE, "input lower", -0.17),
        ("+", BLUE, "input higher", 0.17),
    ):
        mine = [c for c in changes if c["change"].startswith(sign)]
        axes.barh(
            [order.index(c["parameter"]) + offset for c in mine],
            [c["npv_change"] for c in mine],
            0.34,
            color=colour,
            label=label,
        )
    axes.axvline(0, color=INK, linewidth=0.8)
    axes.set_xlabel(f"Change of NPV ({currency})")
    _rows(axes, [_PARAMETERS[parameter] for parameter in order])
    _legend(figure)


@chart(3.8)
def log(figure: Figure, series: Series, findings: Sequence[Row], step_minutes: int) -> None:
    times = date2num(series.time_local.astype("datetime64[ms]"))
    breaks = np.flatnonzero(np.diff(series.time_utc) > step_minutes * 60_000) + 1
    first, last = times.min(), times.max() + step_minutes / 1440
    kinds = {
        "gap": (PALE, "no readings"),
        "excluded": (RED, "faulty, left out"),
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
        _legend(figure, handles=handles)


def fleet(sites: Sequence[Row], currency: str) -> str:
    @chart(1.0 + 0.26 * len(sites))
    def draw(figure: Figure) -> None:
        axes, values = figure.subplots(), [site["npv"] for site in sites]
        axes.barh(
            range(len(sites)),
            values,
            0.65,
            color=[BLUE if v > 0 else RED for v in values],
            alpha=0.85,
        )
        for at, site in enumerate(sites):
            if site["p10_npv"] is not None:
                axes.plot(
                    [site["p10_npv"], site["p90_npv"]], [at, at], "|-", color=INK, linewidth=1
                )
        axes.axvline(0, color=INK, linewidth=0.8)
        axes.set_xlabel(f"NPV of the best option ({currency}), with its range from P10 to P90")
        _rows(axes, [_short(site["site_id"]) for site in sites])

    return draw()
