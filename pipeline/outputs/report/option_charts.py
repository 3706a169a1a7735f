"""Charts of options: their worth, their cost and their energy."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from pipeline.economics.cashflow import discount_factors
from pipeline.outputs.report import svg
from pipeline.outputs.report.lookups import Row
from pipeline.outputs.report.svg import Axis, Plot, Tick
from schemas.model_settings import Economics

VERDICT_COLOURS = {"pays": svg.GREEN, "marginal": svg.ORANGE, "no": svg.RED}
DESTINATIONS = {
    "electric_kwh": ("Electricity", svg.BLUE),
    "loss_electrical_kwh": ("Lost in generator and inverter", svg.MUTED),
    "loss_machine_kwh": ("Lost in the machine", svg.MUTED),
    "loss_throttle_kwh": ("Throttled in the series valve", svg.ORANGE),
    "loss_bypass_kwh": ("Bypassed", svg.SKY),
    "loss_idle_kwh": ("Passed while the machine stands", svg.PALE),
}
_HALF_BAR = 0.36
_MOST_MONTH_LABELS = 18
_MOST_MARKED_BUDGETS = 40


class CashFlow(NamedTuple):
    """Sums from the start to each year's end; the first entry is the investment less any grant."""

    plain: np.ndarray
    discounted: np.ndarray


def cash_flow(decision: Row, economics: Economics) -> CashFlow:
    """Returns a decision's cumulative cash flow. The last discounted sum is its NPV."""
    spent = decision["capex"] - (decision["granted_capex"] or 0)
    net = decision["annual_revenue"] + decision["annual_water_savings"] - decision["annual_om_cost"]
    cash = np.append(-spent, np.full(economics.lifetime_years, net))
    factors = discount_factors(economics.discount_rate, economics.lifetime_years)
    return CashFlow(cash.cumsum(), (cash * factors).cumsum())


def cash_flow_chart(cash: CashFlow, currency: str) -> Markup:
    """Draws the cumulative cash flow as a bar for each year, and the discounted one as a line."""
    years, sums = np.arange(len(cash.plain)), np.concatenate(cash)
    ticks = [(year, str(year)) for year in years[:: 1 + len(years) // 27].tolist()]
    plot = Plot(
        Axis(-0.6, years[-1] + 0.6, ticks, "Years after it is built"),
        Axis.from_zero(1.08 * sums.min(), 1.08 * sums.max(), currency),
        280,
    )
    for selected, colour, label in (
        (cash.plain < 0, svg.RED, "still to be earned back"),
        (cash.plain >= 0, svg.GREEN, "earned beyond the investment"),
    ):
        sides = years[selected] - _HALF_BAR, years[selected] + _HALF_BAR
        plot.boxes(sides, (0, cash.plain[selected]), colour, label, 0.75)
    plot.line(years, cash.discounted, svg.INK, "the same, discounted")
    plot.point(years[-1], cash.discounted[-1], "#fff", "net present value")
    return plot.figure("Cumulative cash flow by year")


def budget_chart(curve: Sequence[tuple[float, float]], currency: str) -> Markup:
    """Draws rising pairs of a budget and its expected NPV, as stairs."""
    budget, worth = np.array(curve).T
    budget_axis = Axis.from_zero(0, 1.08 * budget[-1], f"Budget, {currency}")
    plot = Plot(budget_axis, Axis.from_zero(0, 1.1 * worth[-1], f"Expected NPV, {currency}"), 270)
    stairs = np.append(np.repeat(budget, 2)[1:], budget_axis.high), np.repeat(worth, 2)
    plot.line(*stairs, svg.BLUE, "a budget is worth at least this")
    if len(curve) <= _MOST_MARKED_BUDGETS:
        for point in zip(budget[worth > 0], worth[worth > 0], strict=True):
            plot.point(*point, "#fff", "the best programme at that cost")
    return plot.figure("Expected net present value against the budget")


def options_chart(rankings: Mapping[str, np.ndarray], decision: Row) -> Markup:
    """Draws yearly energy against investment. The rows must be in order of rising investment."""
    capex, energy = np.maximum(rankings["capex"], 1), rankings["annual_electric_kwh"]
    plot = Plot(
        Axis.logarithmic(capex[0] / 1.1, capex[-1] * 1.1, f"Investment, {decision['currency']}"),
        Axis.from_zero(0, 1.1 * energy.max(), "kWh a year"),
        310,
    )
    pays, front = rankings["pays"], rankings["on_pareto_front"]
    plot.dots(capex[~pays], energy[~pays], svg.MUTED, "NPV below zero", 5)
    plot.dots(capex[pays], energy[pays], svg.GREEN, "NPV above zero", 5)
    stairs = np.repeat(capex[front], 2)[1:], np.repeat(energy[front], 2)[:-1]
    plot.line(*stairs, svg.BLUE, "none yields more for less", 1.4)
    plot.point(
        max(decision["capex"], 1), decision["annual_electric_kwh"], svg.ORANGE, "recommended"
    )
    return plot.figure("Investment against yearly energy, for every option that yields any")


def monthly_chart(months: Sequence[Row]) -> Markup:
    """Draws the energy per valid day, from an option's rows of `monthly_energy` by rising month."""
    positions = np.array([12 * row["month"].year + row["month"].month for row in months])
    per_day = {
        name: np.array([24 * row[name] / row["valid_hours"] for row in months])
        for name in ("available_kwh", "electric_kwh")
    }
    label_step = 1 + (positions[-1] - positions[0]) // _MOST_MONTH_LABELS
    ticks: list[Tick] = []
    for position, row in zip(positions.tolist(), months, strict=True):
        if not ticks or position - ticks[-1][0] >= label_step:
            month = row["month"]
            ticks.append((position, f"{month:%b}\n{month:%Y}\n{row['valid_hours'] / 24:.0f} d"))
    plot = Plot(
        Axis(positions[0] - 0.6, max(positions[-1], positions[0] + 5) + 0.6, ticks),
        Axis.from_zero(0, 1.08 * per_day["available_kwh"].max(), "kWh per valid day", 5),
        230,
    )
    sides = positions - _HALF_BAR, positions + _HALF_BAR
    plot.boxes(sides, (0, per_day["available_kwh"]), svg.PALE, "burnt off by the valve")
    plot.boxes(sides, (0, per_day["electric_kwh"]), svg.BLUE, "electricity")
    return plot.figure("Energy per valid day, by month")
