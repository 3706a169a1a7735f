"""A site's day, hour by hour, where there is no log."""

import re
from pathlib import Path

import numpy as np

from pipeline.align.series import Series
from pipeline.physics.sums import Array
from pipeline.tabular.decoding import decode_text
from schemas.constants import MS_PER_HOUR
from schemas.errors import UsageError

DAY_HOURS = range(6, 17)
"""Balacco's day-time setting of the valve, 06:00 to 17:00."""

RESIDENTIAL = np.array(
    [0.55, 0.45, 0.40, 0.40, 0.45, 0.60, 1.00, 1.45, 1.50, 1.35, 1.25, 1.20,
     1.25, 1.25, 1.10, 1.00, 1.05, 1.15, 1.30, 1.40, 1.30, 1.05, 0.85, 0.70]
)  # fmt: skip
"""Our assumption, not a measurement: a night low, a morning and an evening peak, a mean of one."""


def demand_per_head_l_d(population: float) -> float:
    """Balacco's Table 2, for Apulia. A boundary takes the lower row, as its Town 1 does."""
    return 260.0 + 20 * sum(population > limit for limit in (5000, 10_000, 50_000, 100_000))


def mean_flow_l_s(population: float, per_head_l_d: float | None = None) -> float:
    """Eq. 17."""
    return population * (per_head_l_d or demand_per_head_l_d(population)) / 86_400


def logistic_flows(coefficients: Array, mean_l_s: float) -> Array:
    """Eq. 18, with one row of a, b and c for each hour, and flows in L/s."""
    a, b, c = coefficients.T
    return a / (1 + b * np.exp(-c * mean_l_s))


def hourly_pattern(series: Series) -> Array:
    """A logged site's mean flow in each local hour, over the mean of those."""
    hour = series.time_local // MS_PER_HOUR % 24
    time = np.bincount(hour, series.valid_hours, 24)
    volume = np.bincount(hour, series.valid_hours * np.maximum(series.flow_l_s, 0), 24)
    if not time.all() or not volume.any():
        raise UsageError("That site's log does not cover every hour of the day with flow.")
    return volume / time / (volume / time).mean()


def read_hours(source: str, width: int) -> Array:
    """24 rows of `width` numbers, from a small table or, for one column, a list typed out.

    A header and a first column of hours are allowed.
    """
    is_file = len(source) < 250 and Path(source).is_file()
    text = decode_text(Path(source).read_bytes())[0] if is_file else source
    lines = [line.strip() for line in text.splitlines() if re.match(r'\s*"?[-+.\d]', line)]
    if len(lines) == 1:
        lines = re.split(r"[;\s]+" if ";" in lines[0] else r"[,\s]+", lines[0])
    rows = [re.split(r"[;\t]" if re.search(r"[;\t]", line) else r"[,\s]+", line) for line in lines]
    try:
        values = np.array(
            [[float(c.strip('" ').replace(",", ".")) for c in row[-width:]] for row in rows]
        )
        hours = [int(row[0].strip('" ').split(":")[0]) for row in rows if len(row) == width + 1]
        in_order = hours in (list(range(24)), list(range(1, 25))) or all(
            len(row) == width for row in rows
        )
        if values.shape == (24, width) and np.isfinite(values).all() and in_order:
            return values
    except ValueError:
        pass
    wanted = "one number" if width == 1 else "a, b and c"
    raise UsageError(
        f"{source[:60]} must give {wanted} for each of the 24 hours, in order from midnight, "
        "with at "
        f"most a column of hours before; {len(rows)} rows were found."
    )
