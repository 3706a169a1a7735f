"""What the command and the report say of the valves of EPANET models."""

import math
from collections.abc import Sequence

import numpy as np
from markupsafe import Markup

from pipeline.outputs.report.lookups import Row
from pipeline.outputs.report.phrases import counted, list_names
from pipeline.outputs.report.svg import BLUE, Axis, Plot
from pipeline.outputs.report.verdict_marks import assumed_mark, is_hopeful
from pipeline.quality.series import Series
from pipeline.ranking.verdict.verdict_text import never_pays_back, rounded
from pipeline.storage.warehouse.connection import Connection, records
from schemas.constants import NO_BELOW
from schemas.currency import currency_code

COMPARED = {
    "mean_flow_l_s": "Mean flow, L/s",
    "mean_head_drop_m": "Mean head drop, m",
    "annual_available_kwh": "Burnt off, kWh a year",
}
TO_GAIN = (
    "To gain is the expected NPV if a plant is built only where it turns out to pay. A logger is "
    f"advised from a chance of {NO_BELOW:.0%}, unless the plant never pays back."
)
_MOST_CORNERS = 4000


def where_to_log(connection: Connection) -> list[Row]:
    """Returns the simulated valves at which a machine can run.

    They are ordered by currency, and then by what there is to gain. Where no logger is advised, too
    few draws pay for that figure to be reliable, so the expected NPV sets the order.
    """
    rows = records(
        connection,
        """SELECT d.*, annual_available_kwh FROM decisions d JOIN sites USING (site_id)
        WHERE d.origin = 'model' AND pat_id NOT NULL ORDER BY site_id""",
    )

    def place(row: Row) -> tuple[str, bool, bool, float]:
        worth = row["upside_npv"] if row["is_advised"] else row["expected_npv"]
        return currency_code(row["currency"]), not row["is_advised"], never_pays_back(row), -worth

    return sorted((row | {"is_advised": is_hopeful(row)} for row in rows), key=place)


def logger_advice(rows: Sequence[Row]) -> str:
    """Returns one sentence that says which rows of `where_to_log` deserve a logger."""
    if advised := [row["site_id"] for row in rows if row["is_advised"]]:
        return f"A logger is worth installing at {list_names(advised)}."
    return f"No logger is advised at {counted(len(rows), 'simulated valve')} with head to spare."


def compared_sites(connection: Connection) -> list[Row]:
    """Returns the rows of `sites` that have figures both from logs and from a model."""
    return records(connection, "FROM sites WHERE model_annual_available_kwh NOT NULL ORDER BY 1")


def difference(site: Row, name: str) -> str:
    """Returns how far the model is from the log, as in "+12%"; a dash unless the log is above 0."""
    logged, modelled = site[name], site[f"model_{name}"]
    return f"{round(100 * (modelled / logged - 1)):+,}%" if logged > 0 else "-"


def comparison(site: Row) -> str:
    """Returns one sentence on a row of `compared_sites`."""

    def both(name: str, unit: str) -> str:
        source = assumed_mark(site["assumed"], name).strip(" ()") or "log"
        return f"{rounded(site[f'model_{name}'])} {unit} ({source}: {rounded(site[name])})"

    energy = both("annual_available_kwh", "kWh a year")
    return (
        f"In the model, {site['model_valve']} passes {both('mean_flow_l_s', 'L/s')}, drops "
        f"{both('mean_head_drop_m', 'm')} and burns off {energy}. The verdict rests on the log."
    )


def steps_chart(series: Series) -> Markup:
    """Draws flow and head drop against the hours since the simulation began."""
    ends = np.cumsum(series.valid_hours)
    time = Axis.from_zero(0, ends[-1], "Hours simulated", 10)
    figures = []
    for values, title in ((series.flow_l_s, "Flow, L/s"), (series.head_drop_m, "Head drop, m")):
        plot = Plot(time, Axis.from_zero(values.min(), 1.15 * max(values.max(), 1), title, 5), 175)
        firsts = np.flatnonzero(np.diff(values, prepend=np.nan))
        if len(firsts) > _MOST_CORNERS:  # then each stroke spans the range of some steps
            firsts = firsts[:: math.ceil(len(firsts) / _MOST_CORNERS)]
        edges = np.append((ends - series.valid_hours)[firsts], ends[-1])
        heights = [extreme.reduceat(values, firsts) for extreme in (np.minimum, np.maximum)]
        plot.line(np.repeat(edges, 2)[1:-1], np.ravel(heights, "F"), BLUE, "simulated", 1.3)
        figures.append(plot.figure(f"{title}, as simulated", legend=False))
    return Markup("").join(figures)
