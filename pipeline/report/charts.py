"""Charts of options: their energy, worth and uncertainty."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from pipeline.report.canvas import (
    BLUE,
    INK,
    MUTED,
    ORANGE,
    PALE,
    RED,
    SKY,
    THOUSANDS,
    chart,
    label_rows,
    legend,
    shortened,
)
from schemas.constants import HOURS_PER_YEAR

Row = dict[str, Any]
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


@chart(2.1)
def destinations(figure: Figure, option: Row) -> None:
    axes, per_year = figure.subplots(), HOURS_PER_YEAR / option["valid_hours"]
    values = [option[name] * per_year for name in _DESTINATIONS]
    labels, colours = zip(*_DESTINATIONS.values(), strict=True)
    bars = axes.barh(range(len(values)), values, 0.65, color=colours)
    axes.bar_label(bars, [f"{v:,.0f} ({v / sum(values):.0%})" for v in values], padding=4)
    axes.set(xlabel="kWh a year", xlim=(0, max(values) * 1.25))
    label_rows(axes, labels)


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
        label_rows(axes, [option["regulation"] for option in options])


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
    legend(figure, 5)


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
    legend(figure)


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
    label_rows(axes, [f"#{o['rank']} {shortened(o['pat_id'])}, {o['regulation']}" for o in options])
    legend(figure)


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
    label_rows(axes, [_PARAMETERS[parameter] for parameter in order])
    legend(figure)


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
        label_rows(axes, [shortened(site["site_id"]) for site in sites])

    return draw()
