"""Tells morning from afternoon on a 12-hour clock, by a word or by the order of the rows."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from pipeline.readers.logs.clock import Millis
from pipeline.readers.logs.row_times import Place, Stamps, Timeline
from pipeline.readers.tables.scratch import Scratch
from schemas.constants import MS_PER_DAY, MS_PER_HOUR
from schemas.errors import UnreadableError

HALF_DAY_WORDS = {
    **dict.fromkeys(("am", "오전", "上午", "午前", "πμ", "ص", "vorm"), "am"),
    **dict.fromkeys(("pm", "오후", "下午", "午後", "μμ", "م", "nachm"), "pm"),
}
"""The words for AM and PM, in lower case and without full stops."""
_HALF_MS = 12 * MS_PER_HOUR
_UNKNOWN = -1


def looks_like_12_hours(timeline: Timeline) -> bool:
    """Returns whether all hours are from 1 to 12, and a row at 12 is next to one at 6 or less."""
    wraps, last = False, np.zeros(0, np.int64)
    for stamps in timeline:
        hours = np.append(last, stamps.written_ms[stamps.valid] % MS_PER_DAY // MS_PER_HOUR)
        if ((hours == 0) | (hours > 12)).any():
            return False
        low, high = np.minimum(hours[1:], hours[:-1]), np.maximum(hours[1:], hours[:-1])
        wraps, last = wraps or bool(((high == 12) & (low <= 6)).any()), hours[-1:]
    return wraps


def settle_half_days(timeline: Timeline, place: Place, scratch: Scratch) -> Timeline:
    """Returns the times of a 12-hour clock that has no AM or PM, on the 24-hour clock.

    Each date's first round of the clock is the morning, and its second the afternoon. A row that
    this does not settle becomes invalid. Raises UnreadableError if that is true of most rows.
    """
    stamps = timeline.whole()
    rows = np.flatnonzero(stamps.valid)
    written = np.concatenate([block.written_ms for block in timeline])[rows]
    as_morning = written // MS_PER_DAY * MS_PER_DAY + written % _HALF_MS
    order = slice(None, None, -1 if np.sign(np.diff(as_morning)).sum() < 0 else 1)
    halves = _halves(as_morning[order])[order]
    settled, is_known = as_morning + halves * _HALF_MS, halves != _UNKNOWN
    # Rows that were sorted by the text of their times run from 1 to 12, and prove nothing.
    if 2 * is_known.sum() < len(rows) or (settled == written)[is_known].mean() > 0.9:
        raise UnreadableError(
            f"{place(rows[0])}: its hours run from 1 to 12 with no AM or PM, and the order of the "
            "rows does not tell morning from afternoon. Export it again with a 24-hour clock. If "
            "it has one, set time_format under [[sources]] for this file, with %H for the hour"
        )
    ms, valid = stamps.ms.copy(), stamps.valid.copy()
    ms[rows], valid[rows] = ms[rows] + settled - written, is_known

    def blocks() -> Iterator[Stamps]:
        end = 0
        for block in timeline:
            start, end = end, end + len(block.ms)
            yield replace(block, ms=ms[start:end], valid=valid[start:end])

    form = "a 12-hour clock, with AM and PM from the order of the rows"
    return Timeline.of(blocks(), scratch, form, timeline.order)


def _halves(as_morning: Millis) -> Millis:
    """Returns 0 for each row of a morning, 1 for an afternoon, or `_UNKNOWN`."""
    steps = np.diff(as_morning)
    days = as_morning // MS_PER_DAY
    longest_step = max(MS_PER_HOUR, 1.5 * np.median(np.abs(steps))) if len(steps) else 0
    # Whether each row follows the one before it without a break, if midnight lies between them.
    runs_on = np.r_[False, (np.diff(days) == 1) & (steps <= _HALF_MS + longest_step), False]
    halves = np.full(len(days), _UNKNOWN)
    for start, end in pairwise([0, *(np.flatnonzero(np.diff(days)) + 1), len(days)]):
        # A step back of up to an hour is the end of summer time, or rows that came out of turn.
        noons = start + 1 + np.flatnonzero(steps[start : end - 1] < -MS_PER_HOUR)
        if len(noons) == 1:
            halves[start:end] = np.arange(start, end) >= noons[0]
        elif not len(noons) and runs_on[start] != runs_on[end]:
            halves[start:end] = runs_on[end]
    return halves
