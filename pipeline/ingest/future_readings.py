"""Readings that are dated days ahead of the clock. They are left out until the clock reaches them.

It may be the logger's clock that is wrong, or this computer's.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from pipeline.ingest.streams import Stream
from pipeline.readers.logs.channels import BLANK, Readings
from pipeline.storage.lake.archive import Drop
from pipeline.storage.lake.outcomes import ReadOutcome
from schemas.constants import MS_PER_DAY

FUTURE = 9
"""A reading's status, beside those of `logs.channels`."""
_ALLOWED_DAYS = 2
"""This is more than any time zone can explain, or a daily total that is dated by its end."""
DETAIL = f"dated over {_ALLOWED_DAYS} days after its file arrived: a wrong clock, or a slip"
ONLY_AHEAD = (
    f"all the readings of one of its signals are dated over {_ALLOWED_DAYS} days after their file "
    "arrived. Check the logger's clock and this computer's; to rank a forecast, give it alone to "
    "`patrank evaluate`"
)


def _latest_allowed_ms(clock_ms: int) -> int:
    return clock_ms + _ALLOWED_DAYS * MS_PER_DAY


def is_ahead(time_ms: int, clock_ms: int) -> bool:
    """Returns whether a reading is dated too far ahead of the clock to count."""
    return time_ms > _latest_allowed_ms(clock_ms)


def no_longer_ahead(
    drops: Sequence[Drop], outcomes: Mapping[int, ReadOutcome], now_ms: int
) -> list[Drop]:
    """Returns the drops with future readings that the clock has now reached, to be read again."""
    firsts = {drop: outcomes[drop.id].first_ahead_ms for drop in drops if drop.id in outcomes}
    return [replace(d, checked_ms=now_ms) for d, ms in firsts.items() if ms and ms <= now_ms]


class FutureMarker:
    """Marks and counts the future readings of one drop."""

    def __init__(self, clock_ms: int) -> None:
        self.clock_ms = clock_ms
        self.count = 0
        self.first_ms: int | None = None

    def mark(self, readings: Readings) -> None:
        """Gives the status `FUTURE` to the future readings that are not blank, in place."""
        times = readings["time_ms"]
        late = times > _latest_allowed_ms(self.clock_ms)
        late &= readings["status"] != BLANK
        if late.any():
            readings["status"][late] = FUTURE
            self.count += int(late.sum())
            first_ms = int(times[late].min())
            self.first_ms = min(first_ms, self.first_ms or first_ms)

    def warnings(self) -> list[str]:
        """Returns one warning if any reading was marked."""
        if self.first_ms is None:
            return []
        first = datetime.fromtimestamp(self.first_ms / 1000, UTC).date()
        today = datetime.fromtimestamp(self.clock_ms / 1000, UTC).date()
        return [
            f"{self.count:,} readings are dated {first} or later, although the file was read on "
            f"{today}, and are left out until then. Check the logger's clock, this computer's, and "
            "date_order"
        ]


def split_future(stream: Stream) -> tuple[Stream, np.ndarray]:
    """Returns the stream without its future readings, and their times in milliseconds."""
    future = stream.status == FUTURE
    return stream.rows(~future) if future.any() else stream, stream.time_ms[future]
