"""Gives a site's flow for each hour of the day, where there is no log."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pipeline.physics.sums import Array
from pipeline.quality.series import Series
from pipeline.readers.tables.containers import load, parts
from pipeline.readers.tables.delimited import read_delimited
from pipeline.readers.tables.grid import LINE, Grid
from pipeline.readers.tables.headings import clean
from schemas.constants import MS_PER_HOUR
from schemas.errors import UnreadableError, UsageError
from schemas.log_settings import FileForm, Limits

DAY_HOURS = range(6, 17)
"""Balacco's day-time setting of the valve, 06:00 to 17:00."""

RESIDENTIAL = np.array(
    [0.55, 0.45, 0.40, 0.40, 0.45, 0.60, 1.00, 1.45, 1.50, 1.35, 1.25, 1.20,
     1.25, 1.25, 1.10, 1.00, 1.05, 1.15, 1.30, 1.40, 1.30, 1.05, 0.85, 0.70]
)  # fmt: skip
"""Our assumption, not a measurement: a night low, a morning and an evening peak, a mean of one."""


def demand_per_head_l_d(population: float) -> float:
    """Returns the water that one inhabitant of a town of this size uses, in L a day.

    Table 2 of Balacco et al., doi:10.1016/j.energy.2023.128366, for Apulia. A population on a
    boundary takes the lower row, as the paper's Town 1 does.
    """
    return 260.0 + 20 * sum(population > limit for limit in (5000, 10_000, 50_000, 100_000))


def mean_flow_l_s(population: float, per_head_l_d: float | None = None) -> float:
    """Returns a town's mean demand in L/s (Balacco's eq. 17), by default from its size alone."""
    return population * (per_head_l_d or demand_per_head_l_d(population)) / 86_400


def logistic_flows(coefficients: Array, mean_l_s: float) -> Array:
    """Returns each hour's flow in L/s by Balacco's eq. 18, from a row of a, b and c per hour."""
    a, b, c = coefficients.T
    return a / (1 + b * np.exp(-c * mean_l_s))


def hourly_pattern(series: Series) -> Array:
    """Returns a logged site's mean flow in each local hour, as 24 factors with a mean of one."""
    hour = series.time_local // MS_PER_HOUR % 24
    time = np.bincount(hour, series.valid_hours, 24)
    volume = np.bincount(hour, series.valid_hours * np.maximum(series.flow_l_s, 0), 24)
    if not time.all() or not volume.any():
        raise UsageError("That site's log does not cover every hour of the day with flow.")
    return volume / time / (volume / time).mean()


def read_hours(source: str, width: int, limits: Limits) -> Array:
    """Reads 24 hours of `width` numbers from a file or, for one column, from a typed list.

    A header and a first column of hours are allowed. Raises UsageError for anything else.
    """
    is_file = len(source) < 250 and Path(source).is_file()
    row_counts = []
    try:
        data = load(Path(source), limits) if is_file else source.encode()
        # A column of numbers with decimal commas would otherwise pass for two columns.
        for form in ({}, {"separator": ";"}):
            for grid in _grids(data, FileForm.model_validate(form), limits):
                rows = _rows_of_numbers(grid)
                row_counts.append(len(rows))
                if (values := _hours(rows, width)) is not None:
                    return values
    except UnreadableError as error:
        raise UsageError(f"{source[:60] or 'The pattern'}: {error}.") from None
    row_count = row_counts[0] if row_counts else 0
    expected = "one number" if width == 1 else "a, b and c"
    raise UsageError(
        f"{source[:60]} must give {expected} for each of the 24 hours, in order from midnight, "
        f"with at most a column of hours before; {row_count} rows were found."
    )


def _grids(data: bytes, form: FileForm, limits: Limits) -> Iterator[Grid]:
    for part in parts(data, limits):
        if part.kind == "text":
            yield read_delimited(part.data, form, limits)
        elif part.kind == "workbook":
            from pipeline.readers.tables.workbook import read_workbook

            yield from read_workbook(part.data, form, limits)


def _rows_of_numbers(grid: Grid) -> list[list[str]]:
    """Returns the filled cells of rows that start with a number. A single row becomes a column."""
    filled = ([*filter(None, map(clean, row))] for row in grid.cells.drop(LINE).iter_rows())
    rows = [row for row in filled if row and re.match(r"[-+.\d]", row[0])]
    return [[cell] for cell in " ".join(rows[0]).split()] if len(rows) == 1 else rows


def _hours(rows: list[list[str]], width: int) -> Array | None:
    try:
        values = np.array([[float(c.replace(",", ".")) for c in row[-width:]] for row in rows])
        hours = [int(row[0].split(":")[0]) for row in rows if len(row) == width + 1]
    except ValueError:
        return None
    has_no_hours = all(len(row) == width for row in rows)
    in_order = has_no_hours or hours in (list(range(24)), list(range(1, 25)))
    is_complete = values.shape == (24, width) and np.isfinite(values).all()
    return values if in_order and is_complete else None
