"""Takes short excerpts of a flow, by which a copy is known in any unit and any time zone.

An excerpt is the readings around the largest change within eight hours either way. That place
depends neither on the unit, nor on the clock, nor on how the log is divided into files.
"""

from base64 import b64decode, b64encode

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pipeline.readers.logs.channels import GOOD, Readings
from schemas.constants import MS_PER_HOUR
from schemas.units import Unit

_REACH_HOURS = 8
_OFFSETS = np.arange(-4, 5)
_FEWEST_VALUES = 6
"""Two valves may share an excerpt with fewer different values by chance, as when they are shut."""
_DECIMAL_STEPS = 10.0 ** -np.arange(7)
_BLOCK_READINGS = 1 << 18
EXCERPT = np.dtype([("time_ms", "<i8"), ("step", "<f4"), ("values", "<f4", len(_OFFSETS))])
"""The values are in base units, and `step` is what they were rounded to."""


def flow_excerpts(readings: Readings, unit: Unit) -> str:
    """Returns, as text, about three excerpts for every two days on which the flow varies."""
    starts = range(0, len(readings), _BLOCK_READINGS)
    blocks = (_excerpts(readings[start : start + _BLOCK_READINGS], unit) for start in starts)
    return b64encode(b"".join(block.tobytes() for block in blocks)).decode()


def parse_excerpts(text: str) -> np.ndarray:
    """Returns the excerpts in a text from `flow_excerpts`."""
    return np.frombuffer(b64decode(text), EXCERPT)


def _excerpts(readings: Readings, unit: Unit) -> np.ndarray:
    is_good = readings["status"] == GOOD
    time_ms, value = readings["time_ms"][is_good], readings["value"][is_good]
    if len(value) < len(_OFFSETS):
        return np.zeros(0, EXCERPT)
    with np.errstate(all="ignore"):  # A meter may write any number, however large.
        rows = _largest_changes(time_ms, value)
        rows = rows[(rows + _OFFSETS[0] >= 0) & (rows + _OFFSETS[-1] < len(value))]
        values = value[rows[:, None] + _OFFSETS]
        excerpts = np.empty(len(rows), EXCERPT)
        excerpts["time_ms"], excerpts["values"] = time_ms[rows], values * unit.factor
        excerpts["step"] = _rounding_steps(values) * unit.factor
        is_varied = 1 + np.count_nonzero(np.diff(np.sort(values)), axis=1) >= _FEWEST_VALUES
    return excerpts[is_varied & np.isfinite(excerpts["values"]).all(axis=1)]


def _largest_changes(time_ms: np.ndarray, value: np.ndarray) -> np.ndarray:
    """Returns the first row of each hour whose change is the largest in the hours around it."""
    change, hours = np.abs(np.diff(value, prepend=value[0])), time_ms // MS_PER_HOUR
    starts = np.flatnonzero(np.append(True, hours[1:] != hours[:-1]))
    by_hour = np.pad(np.maximum.reduceat(change, starts), _REACH_HOURS)
    around = sliding_window_view(by_hour, len(starts)).max(axis=0)
    rows = np.flatnonzero(change == np.repeat(around, np.diff(starts, append=len(value))))
    return rows[np.unique(hours[rows], return_index=True)[1]]


def _rounding_steps(values: np.ndarray) -> np.ndarray:
    """Returns for each row the last decimal place that its values use, or 0 if there are many."""
    multiples = values / _DECIMAL_STEPS[:, None, None]
    is_whole = (np.abs(multiples - multiples.round()) < 1e-4).all(axis=2)
    steps: np.ndarray = (is_whole * _DECIMAL_STEPS[:, None]).max(axis=0)
    return steps
