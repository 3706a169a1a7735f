"""The pandera models: types from the registry, and the ranges that the kernel relies on."""

from collections.abc import Iterator, Mapping
from functools import cache
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from schemas.arrow_tables import schema_of
from schemas.tables import SERIES

if TYPE_CHECKING:
    from pandera.polars import DataFrameSchema


def _ranges(
    step_hours: float, max_flow_l_s: float, max_head_drop_m: float
) -> dict[str, tuple[float, float]]:
    return {
        "valid_hours": (1e-12, step_hours * (1 + 1e-9)),
        "flow_l_s": (-max_flow_l_s, max_flow_l_s),
        "head_drop_m": (-max_head_drop_m, max_head_drop_m),
    }


@cache
def series_model(
    step_hours: float, max_flow_l_s: float, max_head_drop_m: float
) -> "DataFrameSchema":
    """What every step must satisfy before the fast-math kernel, which cannot meet a NaN, sees it.

    Validate collected frames only: on a LazyFrame pandera checks types and no values.
    """
    import pandera.polars as pa

    types = pl.DataFrame(schema_of(SERIES).empty_table()).schema
    ranges = _ranges(step_hours, max_flow_l_s, max_head_drop_m)
    return pa.DataFrameSchema(
        {name: pa.Column(types[name], pa.Check.in_range(*ends)) for name, ends in ranges.items()},
        name="series",
    )


def series_failures(
    columns: Mapping[str, np.ndarray],
    step_hours: float,
    max_flow_l_s: float,
    max_head_drop_m: float,
) -> Iterator[tuple[str, str, np.ndarray]]:
    """Each column and rule of `series_model` that fails, with the rows that fail it.

    Pandera costs milliseconds a call, so it is asked only if a column's extremes, which a NaN
    spoils, are not within the range.
    """
    ranges = _ranges(step_hours, max_flow_l_s, max_head_drop_m)
    if all(
        low <= columns[name].min(initial=high) and columns[name].max(initial=low) <= high
        for name, (low, high) in ranges.items()
    ):
        return
    import pandera.errors

    model = series_model(step_hours, max_flow_l_s, max_head_drop_m)
    try:
        model.validate(pl.DataFrame({name: columns[name] for name in ranges}), lazy=True)
    except pandera.errors.SchemaErrors as errors:
        groups = errors.failure_cases.group_by("column", "check", maintain_order=True)
        for (column, check), cases in groups:
            yield column, check, cases["index"].to_numpy()
