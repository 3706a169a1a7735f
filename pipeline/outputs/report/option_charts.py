"""Charts of options: their worth, their cost and their energy."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from pipeline.economics.cashflow import annuity
from pipeline.outputs.report.lookups import Row
from pipeline.outputs.report.svg import (
    BLUE,
    GREEN,
    INK,
    MUTED,
    ORANGE,
    PALE,
    RED,
    SKY,
    Axis,
    Plot,
    Tick,
)
from schemas.model_settings import Economics

VERDICT_COLOURS = {"pays": GREEN, "marginal": ORANGE, "no": RED}
DESTINATIONS = {
    "electric_kwh": ("Electricity", BLUE),
    "loss_electrical_kwh": ("Lost in generator and inverter", MUTED),
    "loss_machine_kwh": ("Lost in the machine", MUTED),
    "loss_throttle_kwh": ("Throttled in the series valve", ORANGE),
    "loss_bypass_kwh": ("Bypassed", SKY),
    "loss_idle_kwh": ("Passed while the machine stands", PALE),
}
_MOST_MONTH_LABELS = 18
_MOST_MARKED_BUDGETS = 40


class CashFlow(NamedTuple):
    """Sums from the start to each year's end; the first entry is the investment less any grant."""

    plain: np.ndarray
    discounted: np.ndarray


def cash_flow(decision: Row, economics: Economics) -> CashFlow:
    """A decision's yearly figures, laid out over its life. The last discounted sum is its NPV."""
    spent = decision["capex"] - (decision["granted_capex"] or 0)
    net = decision["annual_revenue"] + decision["annual_water_savings"] - decision["annual_om_cost"]
    years = range(economics.lifetime_years + 1)
    factors = [annuity(economics.discount_rate, year) for year in years]
    return CashFlow(net * np.array(years) - spent, net * np.array(factors) - spent)


def cash_over_time(flow: CashFlow, currency: str) -> Markup:
    years, ends = np.arange(len(flow.plain)), np.concatenate(flow)
    ticks = [(year, str(year)) for year in years[:: 1 + len(years) // 27].tolist()]
    plot = Plot(
        Axis(-0.6, years[-1] + 0.6, ticks, "Years after it is built"),
        Axis.over(1.08 * ends.min(), 1.08 * ends.max(), currency),
        280,
    )
    for mine, colour, label in (
        (flow.plain < 0, RED, "still to be earned back"),
        (flow.plain >= 0, GREEN, "earned beyond the investment"),
    ):
        plot.boxes(
            (years[mine] - 0.36, years[mine] + 0.36), (0, flow.plain[mine]), colour, label, 0.75
        )
    plot.line(years, flow.discounted, INK, "the same, discounted")
    plot.point(years[-1], flow.discounted[-1], "#fff", "net present value")
    return plot.figure("Cumulative cash flow by year")


def worth_by_budget(curve: Sequence[tuple[float, float]], currency: str) -> Markup:
    """From rising pairs of a budget and its expected NPV. Between two, it is at least the lower."""
    budget, worth = np.array(curve).T
    across = Axis.over(0, 1.08 * budget[-1], f"Budget, {currency}")
    plot = Plot(across, Axis.over(0, 1.1 * worth[-1], f"Expected NPV, {currency}"), 270)
    stairs = np.append(np.repeat(budget, 2)[1:], across.high), np.repeat(worth, 2)
    plot.line(*stairs, BLUE, "a budget is worth at least this")
    if len(curve) <= _MOST_MARKED_BUDGETS:
        for point in zip(budget[worth > 0], worth[worth > 0], strict=True):
            plot.point(*point, "#fff", "the best programme at that cost")
    return plot.figure("Expected net present value against the budget")


def options(rankings: Mapping[str, np.ndarray], decision: Row) -> Markup:
    """Investment against yearly energy, of options that yield something, by rising investment."""
    capex, energy = np.maximum(rankings["capex"], 1), rankings["annual_electric_kwh"]
    plot = Plot(
        Axis.logarithmic(capex[0] / 1.1, capex[-1] * 1.1, f"Investment, {decision['currency']}"),
        Axis.over(0, 1.1 * energy.max(), "kWh a year"),
        310,
    )
    pays, front = rankings["pays"], rankings["on_pareto_front"]
    plot.dots(capex[~pays], energy[~pays], MUTED, "NPV below zero", 5)
    plot.dots(capex[pays], energy[pays], GREEN, "NPV above zero", 5)
    stairs = np.repeat(capex[front], 2)[1:], np.repeat(energy[front], 2)[:-1]
    plot.line(*stairs, BLUE, "none yields more for less", 1.4)
    plot.point(max(decision["capex"], 1), decision["annual_electric_kwh"], ORANGE, "recommended")
    return plot.figure("Investment against yearly energy, for every option that yields any")


def monthly(months: Sequence[Row]) -> Markup:
    """From an option's rows of `monthly_energy`, by rising month."""
    at = np.array([12 * row["month"].year + row["month"].month for row in months])
    per_day = {
        name: np.array([24 * row[name] / row["valid_hours"] for row in months])
        for name in ("available_kwh", "electric_kwh")
    }
    every = 1 + (at[-1] - at[0]) // _MOST_MONTH_LABELS
    ticks: list[Tick] = []
    for place, row in zip(at.tolist(), months, strict=True):
        if not ticks or place - ticks[-1][0] >= every:
            month = row["month"]
            ticks.append((place, f"{month:%b}\n{month:%Y}\n{row['valid_hours'] / 24:.0f} d"))
    plot = Plot(
        Axis(at[0] - 0.6, max(at[-1], at[0] + 5) + 0.6, ticks),
        Axis.over(0, 1.08 * per_day["available_kwh"].max(), "kWh per valid day", 5),
        230,
    )
    sides = at - 0.36, at + 0.36
    plot.boxes(sides, (0, per_day["available_kwh"]), PALE, "burnt off by the valve")
    plot.boxes(sides, (0, per_day["electric_kwh"]), BLUE, "electricity")
    return plot.figure("Energy per valid day, by month")
