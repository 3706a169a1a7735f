"""Converts the times of a site's rulings between its settings and UTC milliseconds."""

from collections.abc import Sequence
from datetime import datetime, timedelta, timezone

import numpy as np

from pipeline.ingest.channel_mapping import site_header
from pipeline.readers.logs.clock import NEVER, Millis, instants, to_local
from schemas.constants import MS_PER_HOUR
from schemas.quality_settings import Ruling, as_datetime

_EPOCH = datetime(1970, 1, 1)
_MS = timedelta(milliseconds=1)
_LOGGED_YEARS = (datetime(1971, 1, 1), datetime(2200, 1, 1))


def utc_ms_of(moment: datetime, zone: str | None) -> int:
    """Returns a time in UTC milliseconds. Without an offset, it is on the zone's clock."""
    wall = min(max(moment.replace(tzinfo=None), _LOGGED_YEARS[0]), _LOGGED_YEARS[1])
    wall_ms = (wall - _EPOCH) // _MS
    offset = moment.utcoffset()
    if offset is not None or zone is None:
        return wall_ms - (offset or timedelta()) // _MS
    exact, after_lost_hour = instants(np.array([wall_ms, wall_ms + MS_PER_HOUR]), zone)[0]
    return int(after_lost_hour if exact == NEVER else exact)


def span_of(ruling: Ruling, zone: str | None) -> tuple[int, int]:
    """Returns the ruling's start and end in UTC milliseconds."""
    return utc_ms_of(as_datetime(ruling.start), zone), utc_ms_of(as_datetime(ruling.end), zone)


def _toml_times(utc_ms: Millis, zone: str | None) -> list[str]:
    """Returns the times on the site's clock, with an offset where it shows a time twice."""
    local = to_local(utc_ms, zone)
    texts = [t.removesuffix(".000") for t in np.datetime_as_string(local.astype("M8[ms]")).tolist()]
    for row in np.flatnonzero(instants(local, zone)[0] != utc_ms) if zone else ():
        offset = timezone(int(local[row] - utc_ms[row]) * _MS)
        texts[row] = (_EPOCH + int(local[row]) * _MS).replace(tzinfo=offset).isoformat()
    return texts


def toml_entries(
    site: str, start: Millis, end: Millis, zone: str | None, lines: Sequence[str]
) -> list[str]:
    """Returns for each interval a table to append to patrank.toml that ends with its `lines`."""
    header = f"[{site_header(site)[:-1]}.periods]]"
    times = _toml_times(np.append(start, end), zone)
    return [
        f"\n{header}\nstart = {first}\nend = {last}\n{rest}\n"
        for first, last, rest in zip(times, times[len(start) :], lines, strict=False)
    ]
