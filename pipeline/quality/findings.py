"""A finding is a signal, an interval, a reason and what was done."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from pipeline.quality.rulings import entries
from pipeline.readers.logs.clock import Millis, to_local
from schemas.arrow_tables import from_columns, schema_of
from schemas.constants import MS_PER_HOUR
from schemas.tables import DATA_FINDINGS


class FindingGroup(NamedTuple):
    signal: str
    reason: str
    action: str
    detail: str
    start: Millis
    end: Millis
    readings: NDArray[np.float64]
    overrule: str | None
    doubtful: bool


@dataclass
class Findings:
    batches: list[FindingGroup] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def add(
        self,
        signal: str,
        reason: str,
        action: str,
        detail: str,
        start: Millis,
        end: Millis,
        of_readings: bool | NDArray[np.int64] = True,
        overrule: str | None = None,
        doubtful: bool = False,
    ) -> None:
        """Records intervals that are sorted by start; those that touch become one.

        `of_readings` says whether each is a reading, or else how many readings each holds.
        `overrule` is what a ruling must say, besides its times, to judge one the other way.
        """
        if len(start):
            firsts = np.flatnonzero(np.append(True, start[1:] > np.maximum.accumulate(end)[:-1]))
            if isinstance(of_readings, bool):
                counts = np.diff(np.append(firsts, len(start))) * (1.0 if of_readings else np.nan)
            else:
                counts = np.add.reduceat(of_readings, firsts, dtype=float)
            ends = np.maximum.reduceat(end, firsts)
            self.batches.append(
                FindingGroup(
                    signal, reason, action, detail, start[firsts], ends, counts, overrule, doubtful
                )
            )

    def hours(self, reason: str, signal: str | None = None) -> float:
        mine = [b for b in self.batches if b.reason == reason and signal in (None, b.signal)]
        return sum(float((b.end - b.start).sum()) for b in mine) / MS_PER_HOUR

    def hours_of(self, chosen: Callable[[FindingGroup], bool]) -> float:
        """The time that the chosen findings cover; an hour counts once, on however many signals."""
        if not (mine := list(filter(chosen, self.batches))):
            return 0.0
        start = np.sort(np.concatenate([b.start for b in mine]))
        end = np.sort(np.concatenate([b.end for b in mine]))
        return float((end - np.maximum(start, np.append(start[0], end[:-1]))).sum()) / MS_PER_HOUR

    def frame(self, site: str, zone: str | None) -> pa.Table:
        """The site's rows of `data_findings`, by rising start."""
        if not self.batches:
            return schema_of(DATA_FINDINGS).empty_table()
        signal, reason, action, detail, starts, ends, counts, overrule, _ = zip(
            *self.batches, strict=True
        )
        start, end = np.concatenate(starts), np.concatenate(ends)
        order = np.argsort(start, kind="stable")
        batch = np.repeat(np.arange(len(starts)), [len(each) for each in starts])[order]
        start, end = start[order], end[order]
        texts = {"signal": signal, "reason": reason, "action": action, "detail": detail}
        columns = {name: pa.array(values).take(batch) for name, values in texts.items()}
        to_paste = np.array(overrule, object)[batch]
        if len(rows := np.flatnonzero(to_paste)):
            to_paste[rows] = entries(site, start[rows], end[rows], zone, to_paste[rows].tolist())
        return from_columns(
            DATA_FINDINGS,
            {
                **columns,
                "site_id": pa.repeat(site, len(start)),
                "start_utc": start,
                "end_utc": end,
                "start_local": to_local(start, zone),
                "end_local": to_local(end, zone),
                "to_paste": to_paste.tolist(),
                "hours": (end - start) / MS_PER_HOUR,
                "reading_count": np.concatenate(counts)[order],
            },
        )
