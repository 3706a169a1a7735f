"""Parquet files, whose columns keep their types."""

from collections.abc import Iterator

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from pipeline.readers.tables.blocks import Blocks
from pipeline.readers.tables.grid import LINE, Grid, check_shape
from pipeline.readers.tables.scratch import Content
from schemas.errors import UnreadableError
from schemas.log_settings import Limits

_VALUE_BYTES = 8
_READ_AHEAD_BYTES = 1 << 16


def read_parquet(content: Content, limits: Limits) -> Grid:
    """Returns the plain columns. Zoned times come in UTC, so no zone's name need be known."""
    try:
        file = pq.ParquetFile(
            content.open(),
            buffer_size=_READ_AHEAD_BYTES,
            pre_buffer=False,
            page_checksum_verification=True,
        )
        schema = file.schema_arrow
        check_shape(file.metadata.num_rows, len(schema), limits)
        kept = [i for i, field in enumerate(schema) if _is_plain(field.type)]
        rows = content.scratch.block_bytes // (_VALUE_BYTES * max(len(schema), 1)) + 1
        cells = Blocks.of(_frames(file, kept, rows), content.scratch)
    except MemoryError:  # Arrow's own is an ArrowException too
        raise
    except (pa.ArrowException, pl.exceptions.PolarsError, OSError) as error:
        raise UnreadableError(f"it is damaged or half-copied ({error}). Copy it again") from None
    return Grid(cells, form="Parquet", names=tuple(schema.names[i] for i in kept))


def _frames(file: pq.ParquetFile, kept: list[int], rows: int) -> Iterator[pl.DataFrame]:
    batches = file.iter_batches(rows, use_threads=False)
    tables = (pa.Table.from_batches([batch]) for batch in batches)
    line = 1
    for table in tables if file.metadata.num_rows else [file.schema_arrow.empty_table()]:
        columns = [pl.Series(f"c{n}", _in_utc(table.column(i))) for n, i in enumerate(kept)]
        yield pl.DataFrame(columns).with_row_index(LINE, line)
        line += len(table)


def _is_plain(kind: pa.DataType) -> bool:
    binary = (pa.types.is_binary, pa.types.is_large_binary, pa.types.is_fixed_size_binary)
    is_special = isinstance(kind, pa.BaseExtensionType) or pa.types.is_nested(kind)
    return not is_special and not any(test(kind) for test in binary)


def _in_utc(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_timestamp(column.type) and column.type.tz:
        kind = pa.timestamp(column.type.unit, "UTC")
        return pa.chunked_array([chunk.view(kind) for chunk in column.chunks], kind)
    return column
