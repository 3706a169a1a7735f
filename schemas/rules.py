"""The pandera models: types from the registry, and the ranges that the kernel relies on."""

from functools import cache

import pandera.polars as pa
import polars as pl

from schemas.frames import schema_of
from schemas.tables import SERIES


@cache
def series_model(
    step_hours: float, max_flow_l_s: float, max_head_drop_m: float
) -> pa.DataFrameSchema:
    """What every step must satisfy before the fast-math kernel, which cannot meet a NaN, sees it.

    Validate collected frames only: on a LazyFrame pandera checks types and no values.
    """
    types = pl.DataFrame(schema_of(SERIES).empty_table()).schema
    ranges = {
        "valid_hours": pa.Check.in_range(0, step_hours * (1 + 1e-9), include_min=False),
        "flow_l_s": pa.Check.in_range(-max_flow_l_s, max_flow_l_s),
        "head_drop_m": pa.Check.in_range(-max_head_drop_m, max_head_drop_m),
    }
    return pa.DataFrameSchema(
        {name: pa.Column(types[name], check) for name, check in ranges.items()}, name="series"
    )
