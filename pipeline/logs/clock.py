"""Wall clocks and UTC, through both clock changes."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

Millis = NDArray[np.int64]
NEVER = np.iinfo(np.int64).min


def _times(ms: Millis) -> pl.Series:
    return pl.Series(ms).cast(pl.Datetime("ms"))


def to_local(utc_ms: Millis, zone: str | None) -> Millis:
    if zone is None or not len(utc_ms):
        return utc_ms
    zoned = _times(utc_ms).dt.replace_time_zone("UTC").dt.convert_time_zone(zone)
    return zoned.dt.replace_time_zone(None).to_physical().to_numpy()


def instants(wall_ms: Millis, zone: str) -> tuple[Millis, Millis]:
    """The earlier and the later instant of each wall time; `NEVER` in spring's lost hour."""
    earlier, later = (
        _times(wall_ms)
        .dt.replace_time_zone(zone, ambiguous=which, non_existent="null")
        .to_physical()
        .fill_null(NEVER)
        .to_numpy()
        for which in ("earliest", "latest")
    )
    return earlier, later


def settle(earlier: Millis, later: Millis) -> Millis:
    """One channel's instants, with the repeated autumn hour settled by the order of its rows."""
    doubtful = np.flatnonzero(earlier != later)
    if not len(doubtful):
        return earlier
    settled = earlier.copy()
    if np.sign(np.diff(earlier)).sum() < 0:  # newest first
        doubtful = doubtful[::-1]
    nights = earlier[doubtful].astype("datetime64[ms]").astype("datetime64[Y]")
    for night in np.unique(nights):
        rows = doubtful[nights == night]
        times = earlier[rows]
        steps_back = np.flatnonzero(np.diff(times) < 0)
        if len(steps_back) == 1:  # in sequence: the clock jumps back once
            second = np.arange(len(rows)) > steps_back[0]
        else:  # sorted into pairs, or in no order: the second of two equal times is the later
            second = np.ones(len(rows), bool)
            second[np.unique(times, return_index=True)[1]] = False
        settled[rows[second]] = later[rows[second]]
    return settled
