"""Tests whether the ranges in `cash_flows` hold later years: python -m benchmarks.later_years

yearly_flows.csv has each year's mean flow over the first year's, for eleven Korean series. Ten are
service reservoirs (housekjh1/mindone-data on GitHub, commit e4f01b2; that its last column is the
outflow is our inference). One is from Gumi (supernova0102/kimcheon_waterDemand_LSTM, 1fcda4c).
"""

import warnings
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.valves import FIELD, answer_for, districts
from pipeline.physics import kernel
from pipeline.physics.simulation import step_matrix
from pipeline.ranking.verdict.decision_rows import cash_flows
from schemas.model_settings import Uncertainty

HEAD_M = 40
_OFF = {name: 0 for name in Uncertainty.model_fields if name.endswith("_sd")}
ERRORS = {
    "Drift alone": {name: 0 for name in _OFF if name != "flow_drift_sd"},
    "The defaults": {},
}


def flow_changes():
    """Returns each pair of years of one series: the years between them, and their flows' ratio."""
    flows = pl.read_csv(Path(__file__).with_name("yearly_flows.csv"))
    pairs = flows.join(flows, "series", suffix="_later", maintain_order="left_right")
    return pairs.select(
        years=pl.col("year_later") - pl.col("year"),
        ratio=pl.col("mean_flow_ratio_later") / pl.col("mean_flow_ratio"),
        from_first=pl.col("year") == pl.col("year").min().over("series"),
    ).filter(pl.col("years") > 0)


def yearly_kwh(answer, conditions, flow_ratio=1.0):
    """Returns the recommended option's energy before wear, on every step with its flow scaled."""
    case = answer.ranking.case.only(np.array([answer.recommendation.option]))
    flow, head, hours = conditions.year_steps[[kernel.FLOW, kernel.HEAD, kernel.STEP_HOURS]]
    steps = step_matrix(flow * flow_ratio, head, hours)
    kwh = case.yearly(case.yields(steps)[..., 0]).kwh[0]
    return kwh * case.conditions.year.hours / conditions.year.hours


def outcomes(answer, years, kwh):
    """Returns -1, 0 or 1 for each energy that is below, within or above the range of its year."""
    table, years = cash_flows(answer.recommendation), np.asarray(years)
    low, high = (table[f"{p}_electric_kwh"].to_numpy()[years] for p in ("p10", "p90"))
    worn_kwh = np.asarray(kwh) * answer.ranking.case.life.changes.kwh[years - 1]
    return (worn_kwh > high).astype(int) - (worn_kwh < low)


def scaled_outcomes(answer):
    """Returns `flow_changes` with the `outcome` of the valve's own log, scaled by each ratio."""
    changes, conditions = flow_changes(), answer.ranking.case.conditions
    kwh = [yearly_kwh(answer, conditions, ratio) for ratio in changes["ratio"]]
    return changes.with_columns(outcome=outcomes(answer, changes["years"], kwh))


def _shares(outcome):
    below, held, above = (np.mean(np.asarray(outcome) == value) for value in (-1, 0, 1))
    return f"{held:.0%} ({below:.0%}, {above:.0%})"


def _column(uncertainty, next_years):
    """Returns the table's cells under some errors, by the name of the test and its pairs."""
    settings = FIELD | {"uncertainty": uncertainty}
    answers = [answer_for(log, settings) for log in districts(2021, HEAD_M).values()]
    scaled = pl.concat(map(scaled_outcomes, answers))
    groups = {"Every pair": scaled, "From a series' first year": scaled.filter("from_first")}
    groups |= {f"Year {years}": scaled.filter(years=years) for years in range(1, 5)}
    cells = {
        (name, rows.height // len(answers)): _shares(rows["outcome"])
        for name, rows in groups.items()
    }
    pairs = zip(answers, next_years, strict=True)
    measured = [outcomes(answer, [1], [yearly_kwh(answer, year)]) for answer, year in pairs]
    return cells | {("The districts' own 2022", len(measured)): _shares(measured)}


def table():
    """Returns the share of later years that were held, then those below and above, as Markdown."""
    logs = districts(2022, HEAD_M).values()
    next_years = [answer_for(log, FIELD).data.conditions for log in logs]
    columns = [_column(uncertainty, next_years) for uncertainty in ERRORS.values()]
    lines = [f"| Test | Pairs of years | {' | '.join(ERRORS)} |", "|---|--:|--:|--:|"]
    lines += [
        f"| {name} | {count} | {' | '.join(column[name, count] for column in columns)} |"
        for name, count in columns[0]
    ]
    return "\n".join(lines)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(table())
