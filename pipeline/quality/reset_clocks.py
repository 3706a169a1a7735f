"""Leaves out the readings of a logger whose clock was reset, unless a ruling keeps them."""

from collections.abc import Sequence

import numpy as np

from pipeline.ingest.streams import Stream
from pipeline.quality.findings import Findings
from pipeline.quality.rulings import PlacedRuling, ruling_lines
from pipeline.readers.logs.channels import BAD, BAD_AT_RESET, CLOCK_RESET, GOOD
from pipeline.readers.logs.clock import to_local
from pipeline.readers.logs.row_times import EARLIEST_MS
from pipeline.readers.logs.wrong_dates import APART_DAYS
from schemas.constants import MS_PER_DAY
from schemas.signals import Signal

_REASON = "clock_reset"
_DETAIL = "dated long before the rows around it, as when a logger's clock is reset"


def without_resets(
    signal: Signal,
    stream: Stream,
    rulings: Sequence[PlacedRuling],
    step_ms: int,
    findings: Findings,
) -> Stream:
    """Returns the stream without the readings of a reset clock, and adds a finding for each span.

    Readings that a ruling keeps stay in at the times that they show, if those are from 1980 on.
    """
    is_reset = (stream.status == CLOCK_RESET) | (stream.status == BAD_AT_RESET)
    if not is_reset.any():
        return stream
    times, is_kept = stream.time_ms, np.zeros(len(is_reset), bool)
    for ruling, start, end, signals in rulings:
        if signal in signals and ruling.action != "scale":
            is_kept[(times >= max(start, EARLIEST_MS)) & (times < end)] = ruling.action == "keep"
    is_out = is_reset & ~is_kept
    rows = np.flatnonzero(is_out)
    breaks = (np.diff(rows) > 1) | (np.diff(times[rows]) > APART_DAYS * MS_PER_DAY)
    for span in np.split(times[rows], np.flatnonzero(breaks) + 1) if len(rows) else ():
        steps = np.diff(np.unique(span))
        ends = np.append(span[1:], span[-1] + (int(np.median(steps)) if len(steps) else step_ms))
        overrule = ruling_lines(None, "keep") if span[0] >= EARLIEST_MS else None
        findings.add(signal, _REASON, "excluded", _DETAIL, span, ends, overrule=overrule)
    status = stream.status.copy()
    status[is_reset] = np.where(status[is_reset] == CLOCK_RESET, GOOD, BAD)
    return stream._replace(status=status).rows(~is_out)


def reset_warnings(findings: Findings, zone: str | None) -> list[str]:
    """Returns one warning if readings of a reset clock are left out."""
    groups = [group for group in findings.groups if group.reason == _REASON]
    if not groups:
        return []
    first = to_local(min(groups, key=lambda group: group.start[0]).start, zone)[0]
    count = sum(group.readings.sum() for group in groups)
    warning = (
        f"{count:,.0f} readings, the first dated {first.astype('M8[ms]').astype('M8[D]')}, are "
        "left out because the logger's clock seems to have been reset. Correct their dates in "
        "the file"
    )
    if any(group.overrule for group in groups):
        warning += (
            f". If the dates are right, append to_paste of its {_REASON} finding in data_findings "
            "to patrank.toml"
        )
    return [warning]
