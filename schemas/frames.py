"""Polars frames with the registry's types."""

from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any

import numpy as np
import polars as pl

from schemas.tables import Table

POLARS_TYPES: dict[str, pl.DataType] = {
    "text": pl.String(),
    "integer": pl.Int64(),
    "number": pl.Float64(),
    "flag": pl.Boolean(),
    "date": pl.Date(),
    "time": pl.Datetime("ms"),
}


@cache
def schema_of(table: Table) -> dict[str, pl.DataType]:
    return {column.name: POLARS_TYPES[column.kind] for column in table.columns}


def from_rows(table: Table, rows: Iterable[Mapping[str, Any]]) -> pl.DataFrame:
    """A frame from rows; a key that a row lacks is null."""
    schema = schema_of(table)
    return pl.DataFrame([[row.get(name) for name in schema] for row in rows], schema, orient="row")


def from_columns(table: Table, columns: Mapping[str, Any]) -> pl.DataFrame:
    """A frame from arrays and series. NaN becomes null; times are epoch milliseconds."""
    series = []
    for name, dtype in schema_of(table).items():
        values = columns[name]
        if isinstance(values, pl.Series):
            column = values.alias(name)
        else:
            holes = getattr(values, "dtype", None) == np.float64 and bool(np.isnan(values).any())
            column = pl.Series(name, values, nan_to_null=holes)
        series.append(column if column.dtype == dtype else column.cast(dtype))
    return pl.DataFrame(series)
