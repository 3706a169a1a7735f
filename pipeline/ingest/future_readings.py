"""Readings that are dated days after their file arrived, which no logger can have taken."""

from datetime import UTC, datetime

import numpy as np

from pipeline.ingest.streams import Stream
from pipeline.readers.logs.channels import BLANK, Readings
from schemas.constants import MS_PER_DAY

FUTURE = 9
"""A reading's status, beside those of `logs.channels`."""
_ALLOWED_DAYS = 2
"""This is more than any time zone can explain, or a daily total that is dated by its end."""
DETAIL = f"dated over {_ALLOWED_DAYS} days after its file arrived: a wrong clock, or a slip"
ONLY_AHEAD = (
    f"all the readings of one of its signals are dated over {_ALLOWED_DAYS} days after their file "
    "arrived. Check the logger's clock; to rank a forecast, give it alone to `patrank evaluate`"
)


def is_ahead(time_ms: int, received_ms: int) -> bool:
    """Returns whether a reading's time is too late for a file that arrived at `received_ms`."""
    return time_ms > received_ms + _ALLOWED_DAYS * MS_PER_DAY


class FutureMarker:
    """Marks and counts the future readings of one drop."""

    def __init__(self, received_ms: int) -> None:
        self.received_ms = received_ms
        self.count = 0
        self._firsts_ms: list[int] = []

    def mark(self, readings: Readings) -> None:
        """Gives the status `FUTURE` to the future readings that are not blank, in place."""
        times = readings["time_ms"]
        late = times > self.received_ms + _ALLOWED_DAYS * MS_PER_DAY
        late &= readings["status"] != BLANK
        if late.any():
            readings["status"][late] = FUTURE
            self.count += int(late.sum())
            self._firsts_ms.append(int(times[late].min()))

    def warnings(self) -> list[str]:
        """Returns one warning if any reading was marked."""
        if not self.count:
            return []
        first = datetime.fromtimestamp(min(self._firsts_ms) / 1000, UTC).date()
        arrival = datetime.fromtimestamp(self.received_ms / 1000, UTC).date()
        return [
            f"{self.count:,} readings are dated {first} or later, although the file arrived on "
            f"{arrival}, and are left out. Check the logger's clock, and date_order"
        ]


def split_future(stream: Stream) -> tuple[Stream, np.ndarray]:
    """Returns the stream without its future readings, and their times in milliseconds."""
    future = stream.status == FUTURE
    return stream.rows(~future) if future.any() else stream, stream.time_ms[future]
