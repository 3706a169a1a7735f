"""Finds dates that can be read but are wrong: a reset clock, or a swapped day and month."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date, timedelta
from itertools import pairwise

import numpy as np

from pipeline.readers.logs.row_times import EARLIEST_MS, Place, Stamps, Timeline
from pipeline.readers.tables.scratch import Scratch
from schemas.constants import MS_PER_DAY
from schemas.errors import UnreadableError

_EPOCH = date(1970, 1, 1)
_FACTORY_DATES = {date(1980, 1, 6), *(date(y, 1, 1) for y in (1970, 1980, 1990, 2000, 2001, 2010))}
"""Where clocks start again after a reset. The first is the epoch of GPS."""
APART_DAYS = 30
"""A gap of more than this divides a file's days into periods."""
_FACTORY_GAP_DAYS = 5 * 365


@dataclass
class _Run:
    """Rows that follow one another, and whose days all lie in one period."""

    period: int
    first_row: int
    last_row: int
    first_ms: int
    last_ms: int


def distinct_days(timeline: Timeline) -> list[int]:
    """Returns the days of the valid times, counted from 1970, in the order of the rows."""
    seen: dict[int, None] = {}
    for stamps in timeline:
        days = stamps.written_ms[stamps.valid] // MS_PER_DAY
        seen |= dict.fromkeys(days[np.diff(days, prepend=-1) != 0].tolist())
    return list(seen)


def refuse_swapped_days(timeline: Timeline, days: list[int], place: Place) -> None:
    """Raises UnreadableError if the days run on better with day and month swapped up to the 12th.

    A spreadsheet in another locale swaps them where it can, and leaves the other dates alone.
    """
    written = [_EPOCH + timedelta(day) for day in days]
    swapped = [d if d.day > 12 else date(d.year, d.day, d.month) for d in written]
    as_written, as_swapped = (
        [(a, b) for a, b in pairwise(dates) if abs((b - a).days) == 1]
        for dates in (written, swapped)
    )
    reaches_past_12 = any(a.day > 12 or b.day > 12 for a, b in as_swapped)
    if (
        reaches_past_12
        and len(as_swapped) > len(as_written)
        and 2 * len(as_swapped) >= len(days) - 1
    ):
        at = next(i for i, day in enumerate(written) if day != swapped[i])
        raise UnreadableError(
            f"{place(_first_row_on(timeline, days[at]))}: its date reads as {written[at]}, but "
            f"the other rows point to {swapped[at]}, as when a spreadsheet has swapped day and "
            "month up to the 12th. Drop the original export. Only if the dates are right as they "
            "are, state their form with time_format under [[sources]] for this file"
        )


def _first_row_on(timeline: Timeline, day: int) -> int:
    first_row = 0
    for stamps in timeline:
        if len(rows := np.flatnonzero(stamps.valid & (stamps.written_ms // MS_PER_DAY == day))):
            return first_row + int(rows[0])
        first_row += len(stamps.ms)
    return 0


def mark_resets(timeline: Timeline, days: list[int], scratch: Scratch) -> Timeline:
    """Returns the timeline with the rows of a reset clock marked, and no other time before 1980.

    Such rows lie in an earlier period than the rest. They either fill a hole between the rows
    around them, or begin on a clock's factory date, years before the next period.
    """
    ordered = np.sort(np.array(days, np.int64))
    starts = ordered[np.diff(ordered, prepend=-2 * APART_DAYS) > APART_DAYS]
    if len(starts) < 2 and not (ordered * MS_PER_DAY < EARLIEST_MS).any():
        return timeline
    gaps = starts[1:] - ordered[ordered.searchsorted(starts[1:]) - 1]
    early = np.flatnonzero(gaps > _FACTORY_GAP_DAYS)
    factory = [i for i in early if _is_factory_period(ordered, starts[i], starts[i + 1])]
    in_holes = _runs_in_holes(timeline, starts)
    edges = np.array([(run.first_row, run.last_row + 1) for run in in_holes], np.int64).ravel()

    def blocks() -> Iterator[Stamps]:
        first_row = 0
        for stamps in timeline:
            rows = first_row + np.arange(len(stamps.ms))
            is_reset = edges.searchsorted(rows, "right") % 2 == 1
            is_reset |= np.isin(_periods(stamps, starts), factory)
            is_reset &= stamps.valid
            yield replace(stamps, valid=stamps.plausible().valid | is_reset, is_reset=is_reset)
            first_row += len(rows)

    return Timeline.of(blocks(), scratch, timeline.form, timeline.order)


def _periods(stamps: Stamps, starts: np.ndarray) -> np.ndarray:
    """Returns the number of each row's period. `starts` holds the first day of each period."""
    return starts.searchsorted(stamps.written_ms // MS_PER_DAY, "right") - 1


def _is_factory_period(days: np.ndarray, start: int, next_start: int) -> bool:
    """Returns whether a period begins on a factory date, and has no more days than follow it."""
    is_minor = ((days >= start) & (days < next_start)).sum() <= (days >= next_start).sum()
    return bool(is_minor) and _EPOCH + timedelta(int(start)) in _FACTORY_DATES


def _runs_in_holes(timeline: Timeline, starts: np.ndarray) -> list[_Run]:
    """Returns the runs that last as long as the hole between the later rows on both sides.

    If a period also has rows elsewhere, it is the right one, and the later dates are the slips.
    """
    runs: list[_Run] = []
    chosen: list[_Run] = []
    run_counts: Counter[int] = Counter()
    for run in _runs(timeline, starts):
        run_counts[run.period] += 1
        runs = [*runs[-2:], run]
        if len(runs) == 3 and runs[0].period == runs[2].period > runs[1].period:
            before, stray, after = runs
            hole_ms, length_ms = after.first_ms - before.last_ms, stray.last_ms - stray.first_ms
            fills = hole_ms * length_ms >= 0 and 0 <= abs(hole_ms) - abs(length_ms) <= MS_PER_DAY
            if fills and (before.last_row > before.first_row or after.last_row > after.first_row):
                chosen.append(stray)
    in_holes = Counter(run.period for run in chosen)
    return [run for run in chosen if in_holes[run.period] == run_counts[run.period]]


def _runs(timeline: Timeline, starts: np.ndarray) -> Iterator[_Run]:
    """Yields the runs of valid rows. `starts` holds the first day of each period."""
    run, first_row = None, 0
    for stamps in timeline:
        rows, times = first_row + np.flatnonzero(stamps.valid), stamps.ms[stamps.valid]
        periods = _periods(stamps, starts)[stamps.valid]
        for start, end in pairwise(np.flatnonzero(np.diff(periods, prepend=-1, append=-1))):
            if run and run.period != periods[start]:
                yield run
                run = None
            run = run or _Run(int(periods[start]), int(rows[start]), 0, int(times[start]), 0)
            run.last_row, run.last_ms = int(rows[end - 1]), int(times[end - 1])
        first_row += len(stamps.ms)
    if run:
        yield run
