"""Tells morning from afternoon on a 12-hour clock, by a word or by the order of the rows."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from pipeline.readers.logs.clock import Millis
from pipeline.readers.logs.repeated_rows import original_rows, row_hashes
from pipeline.readers.logs.row_times import Place, Stamps, Timeline
from pipeline.readers.tables.blocks import BlockColumn
from pipeline.readers.tables.scratch import Scratch
from schemas.constants import MS_PER_DAY, MS_PER_HOUR
from schemas.errors import UnreadableError

HALF_DAY_WORDS = {
    **dict.fromkeys(("am", "오전", "上午", "午前", "πμ", "ص", "vorm"), "am"),
    **dict.fromkeys(("pm", "오후", "下午", "午後", "μμ", "م", "nachm"), "pm"),
}
"""The words for AM and PM, in lower case and without full stops."""
HALF_DAY_CURE = "Export it again with a 24-hour clock, or with AM or PM beside every time"
AFTERNOONS_INFERRED = (
    "its times go round twice in a day with no AM or PM, so they were read as a 12-hour clock, "
    "with each date's second round as its afternoon"
)
_HALF_MS = 12 * MS_PER_HOUR
_UNKNOWN = -1
_EVEN_RATIO = 1.5
"""Steps are even if the longest is at most this many times the shortest."""
_ROUND_SLACK_MS = 1.5 * MS_PER_HOUR
"""Rows that come this near to filling 12 hours make a whole round of the clock."""


class OpenClock(UnreadableError):
    """The file alone does not say whether its clock has 12 hours or 24."""


def names_half_day(cell: str) -> bool:
    """Returns whether a cell has a word for AM or PM."""
    return any(w in HALF_DAY_WORDS for w in re.findall(r"[^\W\d]+", cell.lower().replace(".", "")))


def goes_round_twice(written: Millis) -> bool:
    """Returns whether these times, in the order of their rows, show a 12-hour clock."""
    dates = _Dates(written, np.zeros(len(written), np.int32))
    return not dates.is_late.any() and dates.prove_12_hours()


def settle_half_days(
    timeline: Timeline,
    place: Place,
    scratch: Scratch,
    series: BlockColumn | None = None,
    readings: Sequence[BlockColumn] = (),
) -> Timeline:
    """Returns the times on the 24-hour clock, which they are on unless their order shows otherwise.

    `series` numbers the series of each row, if there are several. On a 12-hour clock, each date's
    first round is the morning, and its second the afternoon. A row that this does not settle
    becomes invalid. Raises UnreadableError if that is true of most rows, or if the clock is open.
    A round that only repeats the `readings` of another is no afternoon, and shares its times.
    On a 24-hour clock, `timeline` itself is returned.
    """
    if not timeline.span_ms or timeline.clock_hours == 24 or _most_dates_pass_12(timeline):
        return timeline
    stamps = timeline.whole()
    rows = np.flatnonzero(stamps.valid)
    written = np.concatenate([block.written_ms for block in timeline])[rows]
    numbers = np.zeros(len(rows), np.int32) if series is None else series.whole().to_numpy()[rows]
    originals = np.arange(len(rows))
    if readings:
        originals = original_rows(written, numbers, row_hashes(readings)[rows])
    is_repeat = originals != np.arange(len(rows))
    repeats, repeated = rows[is_repeat], rows[originals[is_repeat]]
    rows, dates = rows[~is_repeat], _Dates(written[~is_repeat], numbers[~is_repeat])
    if timeline.clock_hours != 12 and not dates.prove_12_hours():
        if not dates.is_late.any() and dates.suggest_12_hours():
            raise OpenClock(
                f"{place(rows[0])}: its hours never pass 12, with no AM or PM, and the order of "
                f"the rows does not tell whether some are afternoons. {HALF_DAY_CURE}"
            )
        return timeline
    rows, halves = rows[dates.order], dates.halves()
    if 2 * (halves != _UNKNOWN).sum() < len(rows):
        raise UnreadableError(
            f"{place(rows.min())}: it has a 12-hour clock with no AM or PM, and the order of the "
            f"rows does not tell morning from afternoon. {HALF_DAY_CURE}"
        )
    ms, is_unsettled = stamps.ms.copy(), np.zeros(len(stamps.ms), bool)
    ms[rows] += dates.as_morning + halves * _HALF_MS - dates.written
    is_unsettled[rows] = halves == _UNKNOWN
    ms[repeats] += (ms - stamps.ms)[repeated]
    is_unsettled[repeats] = is_unsettled[repeated]

    def blocks() -> Iterator[Stamps]:
        end = 0
        for block in timeline:
            start, end = end, end + len(block.ms)
            lost = is_unsettled[start:end]
            yield replace(block, ms=ms[start:end], valid=block.valid & ~lost, is_unsettled=lost)

    form = "a 12-hour clock, with AM and PM from the order of the rows"
    return Timeline.of(blocks(), scratch, form, timeline.order)


def _most_dates_pass_12(timeline: Timeline) -> bool:
    """Returns whether at least half of the dates have a time from 13:00 on. It reads by blocks."""
    dates: set[int] = set()
    late_dates: set[int] = set()
    for stamps in timeline:
        days, clock = np.divmod(stamps.written_ms[stamps.valid], MS_PER_DAY)
        for seen, some in ((dates, days), (late_dates, days[clock // MS_PER_HOUR > 12])):
            seen.update(some[np.diff(some, prepend=-1) != 0].tolist())
    return 2 * len(late_dates) >= len(dates)


def _are_even(steps: np.ndarray) -> bool:
    return bool(len(steps) and 0 < steps.max() <= _EVEN_RATIO * steps.min())


class _Dates:
    """Rows in the order in which each series was logged, divided into runs of one date."""

    def __init__(self, written: Millis, series: NDArray[np.int32]) -> None:
        as_morning = written // MS_PER_DAY * MS_PER_DAY + written % _HALF_MS
        order = np.argsort(series, kind="stable")
        is_newest_first = np.sign(np.diff([written[order], as_morning[order]])).sum() < 0
        self.order = order[::-1] if is_newest_first else order
        self.written, self.as_morning = written[self.order], as_morning[self.order]
        # The days of two series are far apart in this count, so that they never run on.
        self.days = self.written // MS_PER_DAY + (series[self.order].astype(np.int64) << 20)
        self.is_within = np.diff(self.days) == 0
        self.starts = np.flatnonzero(np.append(True, ~self.is_within))
        self.steps = np.diff(self.as_morning)
        within = np.abs(self.steps[self.is_within])
        self.longest_step = max(MS_PER_HOUR, _EVEN_RATIO * np.median(within) if len(within) else 0)
        self.is_late = np.logical_or.reduceat(
            self.written % MS_PER_DAY // MS_PER_HOUR > 12, self.starts
        )
        # A step back of up to an hour is the end of summer time, or rows that came out of turn.
        self.is_noon = self.is_within & (self.steps < -MS_PER_HOUR)
        self.steps_back = self._count(np.diff(self.written) < -MS_PER_HOUR) > 0

    def _count(self, steps: NDArray[np.bool_]) -> Millis:
        """Returns how many of the marked steps lie within each run."""
        return np.add.reduceat(np.append(steps & self.is_within, False), self.starts, dtype=int)

    def _turns(self) -> NDArray[np.bool_]:
        """Returns which runs step back as a 12-hour clock does. Rows in no order show nothing."""
        is_ordered = len(self.starts) <= 2 * len(np.unique(self.days[self.starts]))
        return self.steps_back & (self._count(self.is_noon) <= 1) & ~self.is_late & is_ordered

    def prove_12_hours(self) -> bool:
        """Returns whether a date goes straight on from 11 to 0, or from 12 to 1."""
        starts_again = np.diff(self.written) <= min(self.longest_step, 4 * MS_PER_HOUR) - _HALF_MS
        return bool((self._turns() & (self._count(starts_again) > 0)).any())

    def suggest_12_hours(self) -> bool:
        """Returns whether the rows may hold afternoons, although their order does not prove it."""
        turns, far_back = self._turns(), np.diff(self.written) < -_HALF_MS // 2
        if 2 * turns.sum() >= len(self.starts) or (turns & (self._count(far_back) > 0)).any():
            return True
        order = np.lexsort((self.written, self.days))
        days, times = self.days[order], self.written[order]
        ends = np.flatnonzero(np.diff(days)) + 1
        gaps = times[ends] - times[ends - 1]
        steps = [np.diff(date) for date in np.split(times, ends)]
        within = np.concatenate(steps)
        slack = max(_ROUND_SLACK_MS, 1.25 * np.quantile(within, 0.75) if len(within) else 0)
        runs_on = (days[ends] - days[ends - 1] == 1) & (gaps <= _HALF_MS + slack)
        runs_on = np.r_[False, runs_on, False]
        # On such a date a 12-hour clock would have begun a second round, which even steps rule out.
        is_long = (runs_on[1:] & runs_on[:-1]) | [date.sum() >= _HALF_MS for date in steps]
        if any(_are_even(steps[date]) for date in np.flatnonzero(is_long)):
            return False
        lacks_halves = 2 * int(runs_on.sum()) >= max(len(ends), 1)
        return lacks_halves or any(map(_are_two_sorted_rounds, steps))

    def halves(self) -> Millis:
        """Returns 0 for each row of a morning, 1 for an afternoon, or `_UNKNOWN`."""
        # Whether each row follows the one before it without a break, if midnight lies between them.
        runs_on = (np.diff(self.days) == 1) & (self.steps <= _HALF_MS + self.longest_step)
        runs_on = np.r_[False, runs_on, False]
        halves = np.full(len(self.days), _UNKNOWN)
        for run, (start, end) in enumerate(pairwise([*self.starts, len(halves)])):
            noons = start + 1 + np.flatnonzero(self.is_noon[start : end - 1])
            if self.is_late[run]:
                if not self.steps_back[run]:
                    halves[start:end] = self.written[start:end] % MS_PER_DAY // _HALF_MS
            elif len(noons) == 1:
                halves[start:end] = np.arange(start, end) >= noons[0]
            elif not len(noons) and runs_on[start] != runs_on[end]:
                halves[start:end] = runs_on[end]
        return halves


def _are_two_sorted_rounds(steps: Millis) -> bool:
    """Returns whether a date's steps fill the clock, and are even only if taken two at a time."""
    if steps.sum() < _HALF_MS - _ROUND_SLACK_MS or len(steps) < 4:
        return False
    singles, pairs = (np.quantile(each, [0.1, 0.9]) for each in (steps, steps[1:] + steps[:-1]))
    return _are_even(pairs) and not _are_even(singles)
