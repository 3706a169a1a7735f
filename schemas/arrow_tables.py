"""Builds Arrow tables with the column types that `schemas.tables` defines.

A site's many small tables are built and stored with Arrow, which works in the calling thread.
Polars hands every call to its thread pool, and at this size that costs more than the work itself.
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
    """Returns the Arrow schema of a table."""
    return pa.schema([(column.name, ARROW_TYPES[column.kind]) for column in table.columns])


def from_rows(table: Table, rows: Iterable[Mapping[str, Any]]) -> pa.Table:
    """Builds an Arrow table from rows. A key that is missing from a row becomes null."""
    return pa.Table.from_pylist(list(rows), schema_of(table))


def from_columns(table: Table, columns: Mapping[str, Any]) -> pa.Table:
    """Builds a table from columns. NaN becomes null. Times are epoch ms, and dates epoch days."""
    schema, arrays = schema_of(table), []
    for field in schema:
        values = columns[field.name]
        if isinstance(values, np.ndarray) and values.dtype == np.float64:
            is_nan = np.isnan(values)
            values = pa.array(values, mask=is_nan if is_nan.any() else None)
        elif not isinstance(values, pa.Array):
            values = pa.array(values, field.type)
        arrays.append(values if values.type == field.type else values.cast(field.type))
    return pa.Table.from_arrays(arrays, schema=schema)
