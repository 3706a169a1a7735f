"""Tables and columns of any length, of which one block of rows at a time is in memory.

Where the blocks are cut must never show. So whatever is decided about a column is decided from
all its blocks first, and only then applied to each.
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
Test = Callable[[pl.Series], pl.Series]
"""Gives a boolean for each cell, where null counts as false."""
_CELL_BYTES = 16


def _size_bytes(cells: pl.Series) -> int:
    return int(cells.estimated_size()) + _CELL_BYTES * len(cells) * (cells.dtype == pl.String)


def _applied(function: Callable[..., pl.Series], *pieces: Piece) -> pl.Series:
    return function(*(piece() for piece in pieces))


def _sliced(piece: Piece, first: int, stop: int) -> pl.Series:
    return piece().slice(first, stop - first)


@dataclass(frozen=True)
class BlockColumn:
    """Iterating gives its cells, block by block. Only a column of no rows has an empty block."""

    pieces: Sequence[Piece]
    heights: Sequence[int]
    scratch: Scratch

    @classmethod
    def of(cls, blocks: Iterable[pl.Series], scratch: Scratch | None = None) -> "BlockColumn":
        scratch = scratch or Scratch(held_bytes=float("inf"))
        kept = [(scratch.keep(cells, _size_bytes(cells)), len(cells)) for cells in blocks]
        return cls([piece for piece, _ in kept], [height for _, height in kept], scratch)

    def __iter__(self) -> Iterator[pl.Series]:
        return (piece() for piece in self.pieces)

    def __len__(self) -> int:
        return sum(self.heights)

    @property
    def starts(self) -> list[int]:
        """The first row of each block."""
        return list(accumulate(self.heights[:-1], initial=0))

    @property
    def dtype(self) -> pl.DataType:
        return self.pieces[0]().dtype

    def map(self, function: Callable[..., pl.Series], *others: "BlockColumn") -> "BlockColumn":
        """What a function makes of each row of this and other columns, whenever it is looked at."""
        rows = zip(self.pieces, *(other.pieces for other in others), strict=True)
        return replace(self, pieces=[partial(_applied, function, *each) for each in rows])

    def kept(self) -> "BlockColumn":
        """The same cells, worked out once."""
        return BlockColumn.of(self, self.scratch)

    def as_text(self) -> "BlockColumn":
        return self if self.dtype == pl.String else self.map(lambda cells: cells.cast(pl.String))

    def whole(self) -> pl.Series:
        return self.pieces[0]() if len(self.pieces) == 1 else pl.concat(list(self))

    def null_count(self) -> int:
        return sum(cells.null_count() for cells in self)

    def any(self, test: Test) -> bool:
        return any(test(cells).any() for cells in self)

    def first_row(self, test: Test) -> int:
        """The first that passes. There must be one."""
        passing = (test(cells).arg_true() for cells in self)
        return next(at + int(r[0]) for at, r in zip(self.starts, passing, strict=True) if len(r))

    def cell(self, row: int) -> Any:
        return self.rows(row, row + 1).whole()[0]

    def rows(self, first: int, stop: int) -> "BlockColumn":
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
        return self.rows(0, count).whole()

    def tail(self, count: int) -> pl.Series:
        return self.rows(len(self) - count, len(self)).whole()

    def filled(self, count: int) -> pl.Series:
        """The first cells that are not null."""
        found = []
        for cells in self:
            found.append((cells.drop_nulls() if cells.null_count() else cells).head(count))
            if not (count := count - len(found[-1])):
                break
        return found[0] if len(found) == 1 else pl.concat(found)

    def distinct(self, most: int | None = None) -> list[Any]:
        """The first of its values, without null, in the order in which they appear."""
        found: dict[object, None] = {}
        for cells in self:
            found |= dict.fromkeys(cells.drop_nulls().unique(maintain_order=True)[:most].to_list())
            if most is not None and len(found) >= most:
                break
        return list(found)[:most]

    def gather(self, rows: NDArray[np.int64]) -> Iterator[pl.Series]:
        """The cells of some rising rows, block by block."""
        shares = np.split(rows, np.searchsorted(rows, self.starts[1:]))
        for piece, start, own in zip(self.pieces, self.starts, shares, strict=True):
            if len(own):
                yield piece().gather(own - start)


@dataclass(frozen=True)
class Blocks:
    """Named columns that are cut at the same rows. Iterating gives a frame for each block."""

    columns: dict[str, BlockColumn]

    @classmethod
    def of(cls, frames: Iterable[pl.DataFrame], scratch: Scratch | None = None) -> "Blocks":
        """Of one frame or more. Without a scratch, they stay in memory."""
        scratch = scratch or Scratch(held_bytes=float("inf"))
        pieces: dict[str, list[Piece]] = {}
        heights: list[int] = []
        for frame in frames:
            if heights and not frame.height:
                continue
            if heights == [0]:
                pieces, heights = {}, []
            heights.append(frame.height)
            for cells in frame.get_columns():
                pieces.setdefault(cells.name, []).append(scratch.keep(cells, _size_bytes(cells)))
        return cls({name: BlockColumn(own, heights, scratch) for name, own in pieces.items()})

    @classmethod
    def joined(cls, parts: Sequence["Blocks"]) -> "Blocks":
        """The rows of each in turn. Small blocks are put together."""
        scratch = parts[0].scratch

        def frames() -> Iterator[pl.DataFrame]:
            waiting, size = [], 0
            for frame in (frame for part in parts for frame in part):
                waiting.append(frame)
                if (size := size + frame.height * frame.width * _CELL_BYTES) > scratch.block_bytes:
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
    def _any(self) -> BlockColumn:
        return next(iter(self.columns.values()))

    @property
    def height(self) -> int:
        return len(self._any)

    @property
    def width(self) -> int:
        return len(self.columns)

    @property
    def scratch(self) -> Scratch:
        return self._any.scratch

    @cached_property
    def whole(self) -> pl.DataFrame:
        """All of it at once, for tables that are known to be small."""
        return pl.DataFrame({name: column.whole() for name, column in self.columns.items()})

    def rows(self, first: int, stop: int | None = None) -> "Blocks":
        stop = self.height if stop is None else stop
        return Blocks({name: column.rows(first, stop) for name, column in self.columns.items()})

    def with_column(self, name: str, column: BlockColumn) -> "Blocks":
        return Blocks(self.columns | {name: column})

    def without(self, *names: str) -> "Blocks":
        return Blocks({name: each for name, each in self.columns.items() if name not in names})
