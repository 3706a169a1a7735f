"""A finding is a signal, an interval, a reason and what was done."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from pipeline.ingest.ruling_times import toml_entries
from pipeline.readers.logs.clock import Millis, to_local
from schemas.arrow_tables import from_columns, schema_of
from schemas.constants import MS_PER_HOUR
from schemas.tables import DATA_FINDINGS


class FindingGroup(NamedTuple):
    """Findings that differ only in their intervals and their counts of readings."""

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
    """All that the checks have found in one site's log, and their warnings."""

    groups: list[FindingGroup] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    power_groups: list[FindingGroup] = field(default_factory=list)
    power_warnings: list[str] = field(default_factory=list)
    """What concerns the power is kept apart, because it must not count against the log."""

    def add(
        self,
        signal: str,
        reason: str,
        action: str,
        detail: str,
        start: Millis,
        end: Millis,
        reading_counts: bool | NDArray[np.int64] = True,
        overrule: str | None = None,
        doubtful: bool = False,
    ) -> None:
        """Records intervals that are sorted by start; those that touch become one.

        `reading_counts` is True if each interval is one reading, False if they are no readings,
        or else the number in each. `overrule` is the TOML of the ruling that would reverse the
        finding, without its times.
        """
        if not len(start):
            return
        firsts = np.flatnonzero(np.append(True, start[1:] > np.maximum.accumulate(end)[:-1]))
        each = np.nan if reading_counts is False else reading_counts
        counts = np.add.reduceat(np.broadcast_to(each, len(start)), firsts, dtype=float)
        intervals = start[firsts], np.maximum.reduceat(end, firsts), counts
        kind = signal, reason, action, detail
        groups = self.power_groups if signal == "power" else self.groups
        groups.append(FindingGroup(*kind, *intervals, overrule, doubtful))

    def hours(self, reason: str, signal: str | None = None) -> float:
        """Returns the summed length of the findings with this reason, on one signal or on all."""
        groups = [g for g in self.groups if g.reason == reason and signal in (None, g.signal)]
        return sum(float((group.end - group.start).sum()) for group in groups) / MS_PER_HOUR

    def hours_covered(self, chosen: Callable[[FindingGroup], bool]) -> float:
        """Returns the time that the chosen findings cover, counting an overlap only once."""
        if not (groups := list(filter(chosen, self.groups))):
            return 0.0
        start = np.sort(np.concatenate([group.start for group in groups]))
        end = np.sort(np.concatenate([group.end for group in groups]))
        return float((end - np.maximum(start, np.append(start[0], end[:-1]))).sum()) / MS_PER_HOUR

    def frame(self, site: str, zone: str | None) -> pa.Table:
        """Returns the site's rows of `data_findings`, by rising start."""
        if not (groups := self.groups + self.power_groups):
            return schema_of(DATA_FINDINGS).empty_table()
        signal, reason, action, detail, starts, ends, counts, overrule, _ = zip(
            *groups, strict=True
        )
        start, end = np.concatenate(starts), np.concatenate(ends)
        order = np.argsort(start, kind="stable")
        group = np.repeat(np.arange(len(starts)), list(map(len, starts)))[order]
        start, end = start[order], end[order]
        texts = {"signal": signal, "reason": reason, "action": action, "detail": detail}
        columns = {name: pa.array(values).take(group) for name, values in texts.items()}
        to_paste = np.array(overrule, object)[group]
        if len(rows := np.flatnonzero(to_paste)):
            lines = to_paste[rows].tolist()
            to_paste[rows] = toml_entries(site, start[rows], end[rows], zone, lines)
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
