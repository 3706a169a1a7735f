"""Readings that are dated days after their file arrived, which no logger can have taken."""

from datetime import UTC, datetime

import numpy as np

from pipeline.ingest.streams import Stream
from pipeline.readers.logs.channels import BLANK, Readings
from schemas.constants import MS_PER_DAY

FUTURE = 9
"""A reading's status, beside those of `logs.channels`."""
_ALLOWED_DAYS = 2
"""More than any time zone, or a day's total that is labelled by its end, can explain."""
DETAIL = f"dated over {_ALLOWED_DAYS} days after its file arrived: a wrong clock, or a slip"
ONLY_AHEAD = (
    f"all the readings of one of its signals are dated over {_ALLOWED_DAYS} days after their file "
    "arrived. Check the logger's clock; to rank a forecast, give it alone to `patrank evaluate`"
)


def is_ahead(time_ms: int, received_ms: int) -> bool:
    """Whether a reading of that time cannot be in a file that arrived then."""
    return time_ms > received_ms + _ALLOWED_DAYS * MS_PER_DAY


class FutureMarker:
    """Gives such readings of one drop the status `FUTURE`."""

    def __init__(self, received_ms: int) -> None:
        self.received_ms, self.count = received_ms, 0
        self._firsts_ms: list[int] = []

    def mark(self, readings: Readings) -> None:
        times = readings["time_ms"]
        late = times > self.received_ms + _ALLOWED_DAYS * MS_PER_DAY
        if late.any() and (late := late & (readings["status"] != BLANK)).any():
            readings["status"][late] = FUTURE
            self.count += int(late.sum())
            self._firsts_ms.append(int(times[late].min()))

    def warnings(self) -> list[str]:
        """One, if any reading was marked."""
        if not self.count:
            return []
        first, arrival = (
            datetime.fromtimestamp(ms / 1000, UTC).date()
            for ms in (min(self._firsts_ms), self.received_ms)
        )
        return [
            f"{self.count:,} readings are dated {first} or later, although the file arrived on "
            f"{arrival}, and are left out. Check the logger's clock, and date_order"
        ]


def split_future(stream: Stream) -> tuple[Stream, np.ndarray]:
    """The stream without them, and their times in ms."""
    future = stream.status == FUTURE
    return stream.rows(~future) if future.any() else stream, stream.time_ms[future]
