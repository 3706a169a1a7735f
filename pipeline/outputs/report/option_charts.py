"""Charts of options: their worth, their cost and their energy."""

from collections.abc import Mapping, Sequence

import numpy as np
from markupsafe import Markup

from pipeline.outputs.report import svg
from pipeline.outputs.report.lookups import Row
from pipeline.outputs.report.svg import Axis, Plot, Tick
from pipeline.ranking.programme.budget_curve import BudgetCurve

TONE_COLOURS = {"pays": svg.GREEN, "marginal": svg.ORANGE, "no": svg.RED, "partial": svg.PALE}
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


def _year_ticks(years: np.ndarray) -> list[Tick]:
    return [(year, str(year)) for year in years[:: 1 + len(years) // 27].tolist()]


def cash_flow_chart(cash_flows: Sequence[Row], currency: str) -> Markup:
    """Draws the running total of a site's `cash_flows` as bars, and discounted as a line."""
    years = np.array([row["year"] for row in cash_flows])
    plain, discounted = sums = np.cumsum(
        [[row[name] for row in cash_flows] for name in ("net_cash", "discounted_cash")], axis=1
    )
    plot = Plot(
        Axis(-0.6, years[-1] + 0.6, _year_ticks(years), "Years after it is built"),
        Axis.from_zero(1.08 * sums.min(), 1.08 * sums.max(), currency),
        280,
    )
    for selected, colour, label in (
        (plain < 0, svg.RED, "not earned back"),
        (plain >= 0, svg.GREEN, "earned beyond the investment"),
    ):
        sides = years[selected] - _HALF_BAR, years[selected] + _HALF_BAR
        plot.boxes(sides, (0, plain[selected]), colour, label, 0.75)
    plot.line(years, discounted, svg.INK, "the same, discounted")
    plot.point(years[-1], discounted[-1], "#fff", "net present value")
    return plot.figure("Cumulative cash flow by year")


def yearly_energy_chart(cash_flows: Sequence[Row]) -> Markup | None:
    """Draws each year's electricity with its range. Returns None if all years are alike."""
    names = ("year", "p10_electric_kwh", "electric_kwh", "p90_electric_kwh")
    years, low, central, high = (np.array([row[name] for row in cash_flows[1:]]) for name in names)
    if all(np.allclose(kwh, kwh[:1]) for kwh in (low, central, high)):
        return None
    plot = Plot(
        Axis(0.4, years[-1] + 0.6, _year_ticks(years), "Year of its life"),
        Axis.from_zero(0, 1.08 * max(high.max(), central.max()), "kWh a year", 5),
        210,
    )
    plot.boxes((years - _HALF_BAR, years + _HALF_BAR), (low, high), svg.SKY, "P10 to P90", 0.55)
    plot.line(years, central, svg.BLUE, "central estimate")
    return plot.figure("Electricity by year, with its range")


def budget_chart(curve: BudgetCurve, currency: str) -> Markup:
    """Draws the expected NPV that each budget buys as stairs, and marks the table's rows."""
    marked = [(row.budget, row.expected_npv) for row in curve.rows]
    budget, worth = np.array(sorted({*curve.steps, *marked})).T
    worth = np.maximum.accumulate(worth)
    budget_axis = Axis.from_zero(0, 1.08 * budget[-1], f"Budget, {currency}")
    plot = Plot(budget_axis, Axis.from_zero(0, 1.1 * worth[-1], f"Expected NPV, {currency}"), 270)
    stairs = np.append(np.repeat(budget, 2)[1:], budget_axis.high), np.repeat(worth, 2)
    plot.line(*stairs, svg.BLUE, "the best programme within the budget")
    for point in marked:
        plot.point(*point, "#fff", "a row of the table")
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
