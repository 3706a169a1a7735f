"""Charts of a built plant. Where there is no reading, nothing is drawn."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from pipeline.outputs.report import svg
from pipeline.outputs.report.lookups import Row
from pipeline.outputs.report.plant_words import GAPS, signed
from pipeline.outputs.report.svg import Axis, Plot
from pipeline.ranking.verdict.verdict_text import rounded

_BARS = {"promised": svg.PALE, "expected": svg.SKY, "metered": svg.BLUE}
_BAR_WIDTH = 0.26
_MOST_MONTH_LABELS = 18


class WaterfallBar(NamedTuple):
    """One level or one gap on the way from the promise to the meter, in kWh."""

    label: str
    meaning: str
    start: float
    end: float
    colour: str
    figure: str


def waterfall(sums: Row) -> list[WaterfallBar]:
    """Returns the bars from the promise to the meter. With no promise, they start at "expected"."""

    def level(name: str, meaning: str) -> WaterfallBar:
        kwh = sums[f"{name}_kwh"]
        return WaterfallBar(name.capitalize(), meaning, 0, kwh, _BARS[name], rounded(kwh))

    def gap(name: str) -> WaterfallBar:
        start, kwh = bars[-1].end, sums[name]
        colour = svg.RED if round(kwh) < 0 else svg.GREEN
        return WaterfallBar(*GAPS[name], start, start + kwh, colour, signed(kwh))

    bars = []
    if sums["promised_kwh"] is not None:
        bars.append(level("promised", "The share of the promise that falls in these hours"))
        bars.append(gap("water_gap_kwh"))
    bars.append(level("expected", "By our model, on the flow and head that came"))
    bars.append(gap("downtime_gap_kwh"))
    bars.append(gap("efficiency_gap_kwh"))
    return [*bars, level("metered", "What the power meter shows")]


def months_chart(months: Sequence[Row]) -> Markup:
    """Draws the energy per compared day, from the rows of `calendar_months`."""
    places = np.arange(len(months))
    days = np.array([row["compared_hours"] / 24 or np.nan for row in months])
    per_day = {n: np.array([row[f"{n}_kwh"] for row in months], float) / days for n in _BARS}
    ticks = [
        (place, f"{row['month']:%b}\n{row['month']:%Y}\n{_compared_days(row)}")
        for place, row in enumerate(months)
    ][:: 1 + len(months) // _MOST_MONTH_LABELS]
    drawn = np.array(list(per_day.values()))
    plot = Plot(
        Axis(-0.6, max(places[-1], 5) + 0.6, ticks),
        Axis.from_zero(np.nanmin(drawn), 1.08 * np.nanmax(drawn), "kWh per compared day", 5),
        240,
    )
    for number, (name, kwh) in enumerate(per_day.items()):
        is_known = ~np.isnan(kwh)
        left = places[is_known] + (number - 1.5) * _BAR_WIDTH
        plot.boxes((left, left + _BAR_WIDTH), (0, kwh[is_known]), _BARS[name], name)
    return plot.figure("Promised, expected and metered energy per compared day, by month")


def _compared_days(month: Row) -> str:
    days = month["compared_hours"] / 24
    return "no data" if not days else "<1 d" if days < 1 else f"{days:.0f} d"


def power_chart(days: Sequence[Row]) -> Markup:
    """Draws each day's mean metered power against the expected, from rows of `plant_days`."""
    hours, expected_kwh, metered_kwh, stopped_hours = (
        np.array([row[name] for row in days])
        for name in ("compared_hours", "expected_kwh", "metered_kwh", "stopped_hours")
    )
    expected, metered = expected_kwh / hours, metered_kwh / hours
    top = 1.08 * max(expected.max(), metered.max()) or 1.0
    plot = Plot(
        Axis.from_zero(0, top, "Expected, kW"),
        Axis.from_zero(metered.min(), top, "Metered, kW"),
        330,
    )
    plot.line([0, plot.x.high], [0, plot.x.high], svg.INK, "metered equals expected", 1.2, "5 4")
    stood = stopped_hours >= 1
    plot.dots(expected[~stood], metered[~stood], svg.BLUE, "a day", 7)
    plot.dots(expected[stood], metered[stood], svg.RED, "a day with an hour or more of downtime", 9)
    return plot.figure("Metered against expected power, as daily means")
