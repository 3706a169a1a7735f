"""The times of a table's rows, block by block, and how a date column and a clock column join."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pipeline.readers.logs.clock import Millis
from pipeline.readers.tables.blocks import BlockColumn
from pipeline.readers.tables.scratch import Scratch
from schemas.constants import MS_PER_DAY, MS_PER_HOUR

EARLIEST_MS, _LATEST_MS = 3653 * MS_PER_DAY, 47_482 * MS_PER_DAY  # 1980 and 2100
Place = Callable[[int], str]
"""Gives the place of a row in its file, for messages."""


@dataclass(frozen=True)
class Stamps:
    """The times of some rows."""

    ms: Millis
    valid: NDArray[np.bool_]
    absolute: NDArray[np.bool_]
    """True where `ms` is UTC; elsewhere it is a wall clock."""
    offset_ms: NDArray[np.int32] | int = 0
    """The offset that was written beside the time, and has been subtracted from `ms`."""
    repeated_after: NDArray[np.int32] | int = 0
    """Where a row's own zone repeats its time in autumn, how much later the second instant is."""
    is_reset: NDArray[np.bool_] | None = None
    """True where the logger's clock had been reset, so that `ms` is wrong."""
    is_unsettled: NDArray[np.bool_] | None = None
    """True where a time is invalid because it may be in the morning or in the afternoon."""

    @classmethod
    def of(cls, ms: pl.Series, absolute: bool = False) -> "Stamps":
        """Builds the times from milliseconds, where null is a time that could not be read."""
        valid = ms.is_not_null().to_numpy()
        return cls(ms.fill_null(0).cast(pl.Int64).to_numpy(), valid, np.full(len(ms), absolute))

    @property
    def written_ms(self) -> Millis:
        """Returns the times as their cells show them, before any offset is subtracted."""
        return self.ms + self.offset_ms

    def plausible(self, earliest_ms: int = EARLIEST_MS) -> "Stamps":
        """Returns the same times, with those before `earliest_ms` or after 2099 marked invalid."""
        return replace(self, valid=self.valid & (self.ms >= earliest_ms) & (self.ms < _LATEST_MS))


@dataclass(frozen=True)
class Timeline:
    """The times of a whole table. Iterating gives the `Stamps` of each block."""

    blocks: list[Callable[[], Stamps]]
    form: str
    order: str | None = None
    """The order of day and month that the column proves."""
    span_ms: tuple[int, int] | None = None
    """The first and the last time, as written; None if no row has one."""
    is_absolute: bool = True
    """Whether every time is in UTC."""
    clock_hours: int | None = None
    """12 or 24, if the form of the times says how many hours their clock has."""
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, blocks: Iterable[Stamps], scratch: Scratch, form: str = "", order: str | None = None
    ) -> "Timeline":
        """Stores the blocks in `scratch` and notes their span. `form` describes their format."""
        kept, ends, is_absolute = [], [], True
        for stamps in blocks:
            kept.append(scratch.keep(stamps, stamps.ms.nbytes + 2 * stamps.valid.nbytes))
            counts = stamps.valid if stamps.is_reset is None else stamps.valid & ~stamps.is_reset
            if len(times := stamps.ms if counts.all() else stamps.ms[counts]):
                ends += [int(times.min()), int(times.max())]
                is_absolute = is_absolute and not (stamps.valid & ~stamps.absolute).any()
        return cls(kept, form, order, (min(ends), max(ends)) if ends else None, is_absolute)

    def __iter__(self) -> Iterator[Stamps]:
        return (block() for block in self.blocks)

    def whole(self) -> Stamps:
        """Returns the times of all rows at once, with only `ms`, `valid` and `absolute`."""
        parts = zip(*((block.ms, block.valid, block.absolute) for block in self), strict=True)
        return Stamps(*map(np.concatenate, parts))


def filled_down(column: BlockColumn) -> Iterator[pl.Series]:
    """Yields the column's blocks, with each empty cell filled from the last cell above it."""
    last = column.head(0)
    for cells in column:
        filled = pl.concat([last, cells]).forward_fill()
        yield filled[len(last) :]
        last = filled.tail(1)


def with_clock(dates: Timeline, clocks: Timeline) -> Iterator[Stamps]:
    """Yields each row's date joined with its time of day from another column."""

    def blocks() -> Iterator[tuple[Millis, Stamps, Stamps]]:
        for date, clock in zip(dates, clocks, strict=True):
            yield np.stack([date.ms // MS_PER_DAY * MS_PER_DAY, clock.ms]), date, clock

    # The nearest rows at other times decide which day a midnight is. They may be in other blocks.
    firsts = [_not_midnight(rows)[:, :1].copy() for rows, _, _ in blocks()]
    before = np.zeros((2, 0), np.int64)
    for number, (rows, date, clock) in enumerate(blocks(), 1):
        after = next((first for first in firsts[number:] if first.size), before[:, :0])
        ends = _ends_its_day(*np.hstack([before, rows, after]))[before.shape[1] :][: len(date.ms)]
        ms = rows.sum(axis=0) + MS_PER_DAY * ends
        yield Stamps(ms, date.valid & clock.valid, clock.absolute, clock.offset_ms)
        before = np.hstack([before, _not_midnight(rows)])[:, -1:]


def _not_midnight(rows: Millis) -> Millis:
    return rows[:, rows[1] != 0]


def _ends_its_day(day: Millis, clock: Millis) -> NDArray[np.bool_]:
    """Returns True where 00:00 follows the same date's late evening: a spreadsheet's 24:00."""
    rows = np.arange(len(clock))
    last = np.maximum.accumulate(np.where(clock != 0, rows, 0))
    following = np.minimum.accumulate(np.where(clock != 0, rows, len(rows))[::-1])[::-1]
    goes_on = np.append(day, -1)[following] == day  # another signal's day starts at its 00:00
    return (clock == 0) & (day == day[last]) & (clock[last] >= 22 * MS_PER_HOUR) & ~goes_on
