"""Tables and columns of any length, of which one block of rows at a time is in memory.

No result may depend on where the blocks are cut. So whatever is decided about a column is decided
from all its blocks first, and only then applied to each.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import accumulate
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pipeline.readers.tables.scratch import Scratch

Piece = Callable[[], pl.Series]
"""A function that loads one block of a column."""
Test = Callable[[pl.Series], pl.Series]
"""A function that gives a boolean for each cell. Null counts as false."""
CELL_BYTES = 16


def _keep(cells: pl.Series, scratch: Scratch) -> Piece:
    overhead = CELL_BYTES * len(cells) if cells.dtype == pl.String else 0
    return scratch.keep(cells, int(cells.estimated_size()) + overhead)


def _applied(function: Callable[..., pl.Series], *pieces: Piece) -> pl.Series:
    return function(*(piece() for piece in pieces))


def _sliced(piece: Piece, first: int, stop: int) -> pl.Series:
    return piece().slice(first, stop - first)


@dataclass(frozen=True)
class BlockColumn:
    """A column whose cells are iterated block by block. No block is empty unless the column is."""

    pieces: Sequence[Piece]
    heights: Sequence[int]
    scratch: Scratch

    @classmethod
    def of(cls, blocks: Iterable[pl.Series], scratch: Scratch | None = None) -> "BlockColumn":
        """Keeps some blocks as a column: in the scratch, or in memory if none is given."""
        scratch = scratch or Scratch(held_bytes=float("inf"))
        kept = [(_keep(cells, scratch), len(cells)) for cells in blocks]
        return cls([piece for piece, _ in kept], [height for _, height in kept], scratch)

    def __iter__(self) -> Iterator[pl.Series]:
        return (piece() for piece in self.pieces)

    def __len__(self) -> int:
        return sum(self.heights)

    @property
    def starts(self) -> list[int]:
        """Returns the index of each block's first row."""
        return list(accumulate(self.heights[:-1], initial=0))

    @property
    def dtype(self) -> pl.DataType:
        """Returns the type of the cells, for which it loads the first block."""
        return self.pieces[0]().dtype

    def map(self, function: Callable[..., pl.Series], *others: "BlockColumn") -> "BlockColumn":
        """Returns a lazy column: `function` of this and the other columns, run at each read."""
        blocks = zip(self.pieces, *(other.pieces for other in others), strict=True)
        return replace(self, pieces=[partial(_applied, function, *block) for block in blocks])

    def kept(self) -> "BlockColumn":
        """Computes a lazy column once, and keeps the result in the scratch."""
        return BlockColumn.of(self, self.scratch)

    def parsed(self, parse: Callable[[pl.Series], pl.Series]) -> "BlockColumn | None":
        """Parses and keeps the column, or returns None if `parse` turns any cell into null."""
        pieces = []
        for cells in self:
            values = parse(cells)
            if values.null_count() > cells.null_count():
                return None
            pieces.append(_keep(values, self.scratch))
        return replace(self, pieces=pieces)

    def as_text(self) -> "BlockColumn":
        """Returns the column with its cells cast to strings."""
        return self if self.dtype == pl.String else self.map(lambda cells: cells.cast(pl.String))

    def whole(self) -> pl.Series:
        """Loads all blocks into one series."""
        return pl.concat(list(self))

    def null_count(self) -> int:
        """Counts the null cells of all blocks."""
        return sum(cells.null_count() for cells in self)

    def any(self, test: Test) -> bool:
        """Returns whether any cell passes the test."""
        return any(test(cells).any() for cells in self)

    def first_row(self, test: Test) -> int:
        """Returns the index of the first cell that passes the test. There must be one."""
        passing = zip(self.starts, (test(cells).arg_true() for cells in self), strict=True)
        return next(start + int(rows[0]) for start, rows in passing if len(rows))

    def cell(self, row: int) -> Any:
        """Returns the Python value in one row."""
        return self.rows(row, row + 1).whole()[0]

    def rows(self, first: int, stop: int) -> "BlockColumn":
        """Returns the rows from `first` up to but not including `stop`, without loading them."""
        pieces: list[Piece] = []
        heights = []
        for piece, start, height in zip(self.pieces, self.starts, self.heights, strict=True):
            low, high = max(first - start, 0), min(stop - start, height)
            if low < high:
                pieces.append(piece if high - low == height else partial(_sliced, piece, low, high))
                heights.append(high - low)
        empty = [partial(_sliced, self.pieces[0], 0, 0)]
        return BlockColumn(pieces or empty, heights or [0], self.scratch)

    def head(self, count: int) -> pl.Series:
        """Loads the first `count` cells."""
        return self.rows(0, count).whole()

    def tail(self, count: int) -> pl.Series:
        """Loads the last `count` cells."""
        return self.rows(len(self) - count, len(self)).whole()

    def filled(self, count: int) -> pl.Series:
        """Loads the first `count` cells that are not null."""
        parts = []
        for cells in self:
            parts.append(cells.drop_nulls().head(count))
            if not (count := count - len(parts[-1])):
                break
        return pl.concat(parts)

    def distinct(self, most: int | None = None) -> list[Any]:
        """Returns up to `most` distinct values other than null, in order of appearance."""
        seen: dict[object, None] = {}
        for cells in self:
            seen |= dict.fromkeys(cells.drop_nulls().unique(maintain_order=True)[:most].to_list())
            if most is not None and len(seen) >= most:
                break
        return list(seen)[:most]

    def gather(self, rows: NDArray[np.int64]) -> Iterator[pl.Series]:
        """Yields the cells of some rows, block by block. The rows must be in rising order."""
        by_block = np.split(rows, np.searchsorted(rows, self.starts[1:]))
        for piece, start, block_rows in zip(self.pieces, self.starts, by_block, strict=True):
            if len(block_rows):
                yield piece().gather(block_rows - start)


@dataclass(frozen=True)
class Blocks:
    """Named columns that are cut at the same rows. Iterating gives a frame for each block."""

    columns: dict[str, BlockColumn]

    @classmethod
    def of(cls, frames: Iterable[pl.DataFrame], scratch: Scratch | None = None) -> "Blocks":
        """Keeps one frame or more as blocks: in the scratch, or in memory if none is given."""
        scratch = scratch or Scratch(held_bytes=float("inf"))
        pieces: dict[str, list[Piece]] = {}
        heights: list[int] = []
        for frame in frames:
            if heights and not frame.height:
                continue
            if heights == [0]:  # an empty block is kept only if there is no other
                pieces, heights = {}, []
            heights.append(frame.height)
            for cells in frame.get_columns():
                pieces.setdefault(cells.name, []).append(_keep(cells, scratch))
        return cls({name: BlockColumn(pieces[name], heights, scratch) for name in pieces})

    @classmethod
    def joined(cls, parts: Sequence["Blocks"]) -> "Blocks":
        """Concatenates the rows of several tables, and merges their small blocks."""
        scratch = parts[0].scratch

        def frames() -> Iterator[pl.DataFrame]:
            waiting, size = [], 0
            for frame in (frame for part in parts for frame in part):
                waiting.append(frame)
                if (size := size + frame.height * frame.width * CELL_BYTES) > scratch.block_bytes:
                    yield pl.concat(waiting)
                    waiting, size = [], 0
            if waiting:
                yield pl.concat(waiting)

        return cls.of(frames(), scratch)

    def __iter__(self) -> Iterator[pl.DataFrame]:
        for block in zip(*self.columns.values(), strict=True):
            yield pl.DataFrame(dict(zip(self.columns, block, strict=True)))

    def __getitem__(self, name: str) -> BlockColumn:
        return self.columns[name]

    @property
    def height(self) -> int:
        """Returns the number of rows in all blocks."""
        return len(next(iter(self.columns.values())))

    @property
    def width(self) -> int:
        """Returns the number of columns."""
        return len(self.columns)

    @property
    def scratch(self) -> Scratch:
        """Returns the scratch in which the blocks are kept."""
        return next(iter(self.columns.values())).scratch

    @cached_property
    def whole(self) -> pl.DataFrame:
        """Loads all blocks into one frame. Use it only for tables that are known to be small."""
        return pl.DataFrame({name: column.whole() for name, column in self.columns.items()})

    def rows(self, first: int, stop: int | None = None) -> "Blocks":
        """Returns the rows from `first` up to `stop` or the end, without loading them."""
        stop = self.height if stop is None else stop
        return Blocks({name: column.rows(first, stop) for name, column in self.columns.items()})

    def without(self, *names: str) -> "Blocks":
        """Returns the table without the named columns."""
        return Blocks({name: self[name] for name in self.columns if name not in names})
