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

_EARLIEST_MS, _LATEST_MS = 3653 * MS_PER_DAY, 47_482 * MS_PER_DAY  # 1980 and 2100


@dataclass(frozen=True)
class Stamps:
    """The times of some rows."""

    ms: Millis
    valid: NDArray[np.bool_]
    absolute: NDArray[np.bool_]
    """True where `ms` is UTC; elsewhere it is a wall clock."""
    form: str = ""
    order: str | None = None
    """The order of day and month that the column proves."""

    @classmethod
    def of(cls, ms: pl.Series, absolute: bool = False) -> "Stamps":
        """Null is a time that could not be read."""
        valid = ms.is_not_null().to_numpy()
        return cls(ms.fill_null(0).cast(pl.Int64).to_numpy(), valid, np.full(len(ms), absolute))

    def plausible(self) -> "Stamps":
        """Valid only from 1980 to 2099."""
        return replace(self, valid=self.valid & (self.ms >= _EARLIEST_MS) & (self.ms < _LATEST_MS))


@dataclass(frozen=True)
class Timeline:
    """Iterating gives the stamps of each block."""

    blocks: list[Callable[[], Stamps]]
    form: str
    order: str | None = None
    """The order of day and month that the column proves."""
    span_ms: tuple[int, int] | None = None
    """The first and the last time, as written; None if no row has one."""
    is_absolute: bool = True
    """Whether every time is in UTC."""

    @classmethod
    def of(
        cls, blocks: Iterable[Stamps], scratch: Scratch, form: str, order: str | None = None
    ) -> "Timeline":
        kept, ends, is_absolute = [], [], True
        for each in blocks:
            kept.append(scratch.keep(each, each.ms.nbytes + 2 * each.valid.nbytes))
            if len(times := each.ms if each.valid.all() else each.ms[each.valid]):
                ends += [int(times.min()), int(times.max())]
                is_absolute = is_absolute and not (each.valid & ~each.absolute).any()
        return cls(kept, form, order, (min(ends), max(ends)) if ends else None, is_absolute)

    def __iter__(self) -> Iterator[Stamps]:
        return (block() for block in self.blocks)

    def whole(self) -> Stamps:
        """The stamps of all rows at once."""
        parts = zip(*((each.ms, each.valid, each.absolute) for each in self), strict=True)
        ms, valid, absolute = map(np.concatenate, parts)
        return Stamps(ms, valid, absolute, self.form, self.order)


def filled_down(column: BlockColumn) -> Iterator[pl.Series]:
    """Each empty cell takes the last filled one's content."""
    last = column.head(0)
    for cells in column:
        filled = pl.concat([last, cells]).forward_fill()
        yield filled[len(last) :]
        last = filled.tail(1)


def with_clock(dates: Timeline, clocks: Timeline) -> Iterator[Stamps]:
    """Each row's day, and its time of day from another column."""

    def blocks() -> Iterator[tuple[Millis, Stamps, Stamps]]:
        for date, clock in zip(dates, clocks, strict=True):
            yield np.stack([date.ms // MS_PER_DAY * MS_PER_DAY, clock.ms]), date, clock

    # A midnight is judged by the nearest rows that are none, which other blocks may hold.
    firsts = [_not_midnight(rows)[:, :1].copy() for rows, _, _ in blocks()]
    before = np.zeros((2, 0), np.int64)
    for number, (rows, date, clock) in enumerate(blocks(), 1):
        after = next((first for first in firsts[number:] if first.size), before[:, :0])
        ends = _ends_its_day(*np.hstack([before, rows, after]))[before.shape[1] :][: len(date.ms)]
        yield Stamps(rows.sum(axis=0) + MS_PER_DAY * ends, date.valid & clock.valid, clock.absolute)
        before = np.hstack([before, _not_midnight(rows)])[:, -1:]


def _not_midnight(rows: Millis) -> Millis:
    return rows[:, rows[1] != 0]


def _ends_its_day(day: Millis, clock: Millis) -> NDArray[np.bool_]:
    """Where 00:00 follows a date's last evening hours: a spreadsheet shows 24:00 so."""
    rows = np.arange(len(clock))
    last = np.maximum.accumulate(np.where(clock != 0, rows, 0))
    following = np.minimum.accumulate(np.where(clock != 0, rows, len(rows))[::-1])[::-1]
    goes_on = np.append(day, -1)[following] == day  # another signal's day starts at its 00:00
    return (clock == 0) & (day == day[last]) & (clock[last] >= 22 * MS_PER_HOUR) & ~goes_on
