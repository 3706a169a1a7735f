"""Settles a column of zones that states standard time while `timezone` has summer time."""

import re

import numpy as np

from pipeline.readers.logs.clock import changed_hours, to_local
from pipeline.readers.logs.offsets import seasons_of, zone_of_offset
from pipeline.readers.logs.row_times import Place, Timeline
from pipeline.readers.logs.zone_cells import Zones
from pipeline.readers.tables.headings import clean

_UTC = re.compile(r"(?i)(etc/)?utc|z")
"""Unlike GMT, these are not the name of any region's winter time."""
_HOURS_AROUND = 2
_TWICE = 1.5
"""An hour with more than this many times the rows of another holds two hours of readings."""


def settle_summer_time(
    timeline: Timeline, zones: Zones, timezone: str, is_for_file: bool, place: Place
) -> tuple[Zones, list[str]]:
    """Returns the zone of each cell, and a warning if the column and `timezone` disagree.

    They disagree if the column states only the standard offset of `timezone`, and a row lies in
    summer time. Then `timezone` counts if the rows show a clock change, or if it is set for this
    file (`is_for_file`). Otherwise the column counts.
    """
    stated = {cell: zone for cell, zone in zones.items() if zone}
    standard = min(seasons_of(timezone).values())
    offsets = {offset for zone in stated.values() for offset in seasons_of(zone).values()}
    if offsets != {standard} or (row := _first_in_summer(timeline, timezone, standard)) is None:
        return zones, []
    says_utc = all(_UTC.fullmatch(clean(cell)) for cell in stated)
    if (is_for_file and not says_utc) or _shows_clock_change(timeline, timezone):
        return dict.fromkeys(zones, timezone), []
    fixed = zone_of_offset(standard).zfill(len("+01:00"))
    warning = (
        f"{place(row)}: this time lies in the summer time of {timezone}, but the column of zones "
        f"says '{clean(next(iter(stated)))}' throughout. The times were read as UTC{fixed} all "
        f'year. If that is right, set timezone = "{fixed}" under [[sources]] for this file. If '
        f'the clock follows summer time, set timezone = "{timezone}" there'
    )
    return zones, [] if says_utc else [warning]


def _first_in_summer(timeline: Timeline, timezone: str, standard: int) -> int | None:
    """Returns the first row at which the zone's offset is not the standard one, if any."""
    start = 0
    for stamps in timeline:
        rows = np.flatnonzero(stamps.valid & ~stamps.absolute)
        wall = stamps.ms[rows]
        if len(in_summer := rows[to_local(wall - standard, timezone) != wall]):
            return start + int(in_summer[0])
        start += len(stamps.ms)
    return None


def _shows_clock_change(timeline: Timeline, timezone: str) -> bool:
    """Returns whether a skipped hour has no rows, or a repeated hour has twice the usual rows.

    The hours around it must be evenly filled, so that an outage is not taken for a clock change.
    """
    starts, shifts = changed_hours(np.array(timeline.span_ms), timezone)
    edges = starts[:, None] + np.outer(abs(shifts), np.arange(-_HOURS_AROUND, _HOURS_AROUND + 2))
    counts = np.zeros((len(starts), 2 * _HOURS_AROUND + 1), np.int64)
    for stamps in timeline:
        counts += np.diff(np.searchsorted(np.sort(stamps.ms[stamps.valid]), edges))
    within, around = counts[:, _HOURS_AROUND], np.delete(counts, _HOURS_AROUND, axis=1)
    fewest, most = around.min(axis=1), around.max(axis=1)
    is_even = (fewest > 0) & (most <= _TWICE * fewest)
    return bool((is_even & np.where(shifts > 0, within == 0, within > _TWICE * most)).any())
