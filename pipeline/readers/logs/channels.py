"""The types that reading a log yields: channels, and their raw readings."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pipeline.readers.logs.log_layout import LogLayout
from pipeline.readers.logs.row_times import Stamps, Timeline
from pipeline.readers.tables.blocks import BlockColumn
from pipeline.readers.tables.grid import LINE
from pipeline.readers.tables.table_finder import FileTable
from schemas.signals import Signal

GOOD, BLANK, BAD, PLACEHOLDER = 0, 1, 2, 3
"""A placeholder, such as NaN or #N/A, may mark a failure or only fill another signal's row."""
CLOCK_RESET, BAD_AT_RESET = 10, 11
"""The statuses of a good and of a bad reading that was dated by a clock that had been reset."""
READING = np.dtype([("time_ms", "i8"), ("value", "f8"), ("status", "i1")])
"""A raw reading in UTC. The value is NaN where the cell held no number."""
Readings = NDArray[np.void]
Rows = NDArray[np.int64]
NO_GROUP, STOPS = -1, -2
"""The group numbers of rows that belong to no channel, and of rows that say logging stopped."""


class Channel(NamedTuple):
    """One series that a file holds."""

    table: int
    part: str
    """The name of its file inside an archive."""
    site: str | None
    """The site that a site column or a sheet's name gives."""
    tag: str
    unit: str | None
    signal: Signal | None
    """The signal that its tag names."""
    column: int
    unit_per_reading: bool = False
    """Whether each reading has its own unit beside it, and is converted from that."""


class RowBlock(NamedTuple):
    """One block of a section's rows."""

    number: int
    first_row: int
    stamps: Stamps
    groups: NDArray[np.int32]

    def of(self, column: BlockColumn) -> pl.Series:
        """Returns the block's cells in one of the section's columns."""
        return column.pieces[self.number]()

    def text_of(self, column: BlockColumn) -> pl.Series:
        """Returns the block's cells in one of the section's columns, as text."""
        return self.of(column).cast(pl.String)


@dataclass
class LogSection:
    """One table of a log."""

    table: FileTable
    layout: LogLayout
    stamps: Timeline | None = None
    channels: dict[Channel, int] = field(default_factory=dict)
    """The group of rows that each channel lies in."""
    groups: BlockColumn | None = None
    """Each row's group, by its site and tag. Without such columns, all are in group 0."""

    def blocks(self) -> Iterator[RowBlock]:
        """Yields the section's rows block by block. Its times must be read first."""
        assert self.stamps is not None
        starts = self.table.blocks[LINE].starts
        for number, (first_row, stamps) in enumerate(zip(starts, self.stamps, strict=True)):
            block = RowBlock(number, first_row, stamps, np.zeros(len(stamps.ms), np.int32))
            if self.groups is not None:
                block = block._replace(groups=block.of(self.groups).to_numpy())
            yield block
