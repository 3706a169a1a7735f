"""Arrow tables with the registry's types.

A site's many small tables are built and stored with Arrow, which works in the calling thread.
Polars hands every call to its thread pool, and at this size the hand-over costs more than the work.
"""

from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa

from schemas.tables import Table

ARROW_TYPES = {
    "text": pa.string(),
    "integer": pa.int64(),
    "number": pa.float64(),
    "flag": pa.bool_(),
    "date": pa.date32(),
    "time": pa.timestamp("ms"),
}


@cache
def schema_of(table: Table) -> pa.Schema:
    return pa.schema([(column.name, ARROW_TYPES[column.kind]) for column in table.columns])


def from_rows(table: Table, rows: Iterable[Mapping[str, Any]]) -> pa.Table:
    """A key that a row lacks is null."""
    return pa.Table.from_pylist(list(rows), schema_of(table))


def from_columns(table: Table, columns: Mapping[str, Any]) -> pa.Table:
    """From arrays and lists. NaN becomes null; times are epoch milliseconds, dates epoch days."""
    schema, arrays = schema_of(table), []
    for field in schema:
        values = columns[field.name]
        if isinstance(values, np.ndarray) and values.dtype == np.float64:
            holes = np.isnan(values)
            values = pa.array(values, mask=holes if holes.any() else None)
        elif not isinstance(values, pa.Array):
            values = pa.array(values, field.type)
        arrays.append(values if values.type == field.type else values.cast(field.type))
    return pa.Table.from_arrays(arrays, schema=schema)
