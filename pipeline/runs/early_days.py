"""The tables by day and by month grow with history, so a night stages only their changed rows."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from pipeline.ranking.options.parts import first_open_month
from pipeline.ranking.options.timeline import Calendar


@dataclass
class EarlyDays:
    """One site's. Dates are in days from 1970."""

    published: tuple[int, str] | None
    """Its `SiteRecord.early_days`, if the warehouse still has those rows."""
    now: tuple[int, str] | None = None
    """The same from this run on."""
    kept: int | None = None
    """The date before which the published rows still hold, if they do."""

    def unpublished(self, calendar: Calendar) -> dict[str, pa.Table]:
        """The rows to stage. It sets `now` and `kept`."""

        def early(date: int) -> tuple[int, str]:
            return date, calendar.key(np.datetime64(date, "D"))

        month = first_open_month(calendar.days[-1])
        self.now, old = early(int(month.astype("datetime64[D]").astype(int))), self.published
        if not old or old != (self.now if old[0] == self.now[0] else early(old[0])):
            return calendar.tables()
        self.kept = old[0]
        return calendar.tables(np.datetime64(self.kept, "D"))
