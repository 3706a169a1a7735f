"""Finds rows that a file holds twice, so that they are not taken for an afternoon."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pipeline.readers.logs.clock import Millis
from pipeline.readers.tables.blocks import BlockColumn
from schemas.constants import MS_PER_DAY


def row_hashes(columns: Sequence[BlockColumn]) -> NDArray[np.uint64]:
    """Returns a number for each row, which is the same for rows with the same cells."""
    blocks = (
        pl.DataFrame({str(number): cells for number, cells in enumerate(block)}).hash_rows()
        for block in zip(*columns, strict=True)
    )
    return pl.concat(blocks).to_numpy()


def original_rows(
    written: Millis, series: NDArray[np.int32], hashes: NDArray[np.uint64]
) -> NDArray[np.int64]:
    """Returns the index of the row that each row repeats, or its own index if it repeats none.

    A date's rows are repeats if every time that comes again has the same readings as before, and
    those readings vary. Constant readings prove nothing, as an afternoon may have them too.
    """
    rows = pl.DataFrame({"ms": written, "series": series, "hash": hashes}).with_row_index("row")
    rows = rows.with_columns(
        day=pl.col("ms") // MS_PER_DAY,
        first_row=pl.col("row").first().over("series", "ms"),
        is_same=pl.col("hash") == pl.col("hash").first().over("series", "ms"),
    )
    later = rows.filter(pl.col("row") != pl.col("first_row"))
    later = later.with_columns(varies=pl.col("hash").n_unique().over("series", "day") > 1)
    repeats = later.filter((pl.col("is_same").all() & pl.col("varies").any()).over("day"))
    originals = np.arange(len(written))
    originals[repeats["row"].to_numpy()] = repeats["first_row"].to_numpy()
    return originals
