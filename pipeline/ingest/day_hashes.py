"""Hashes each day of a flow's readings, so that sites can be compared without reading them."""

import numpy as np
from numpy.typing import NDArray

from pipeline.readers.logs.channels import GOOD, Readings
from schemas.constants import MS_PER_DAY

_FEWEST_READINGS = 6
"""Two valves may have fewer equal readings by chance."""
_ODD_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
_DAY_SHIFT = np.uint64(48)
_BLOCK_READINGS = 1 << 18


def day_hashes(readings: Readings) -> str:
    """Returns, as text, a hash of each UTC day on which water flows. A shut day has none."""
    if not len(readings):
        return ""
    first, last = readings["time_ms"].min() // MS_PER_DAY, readings["time_ms"].max() // MS_PER_DAY
    sums, counts = np.zeros((2, last - first + 1), np.uint64)
    for start in range(0, len(readings), _BLOCK_READINGS):
        block = readings[start : start + _BLOCK_READINGS]
        is_flowing = (block["status"] == GOOD) & (block["value"] > 0)
        time_ms, value = block["time_ms"][is_flowing], block["value"][is_flowing]
        mixed = time_ms.view(np.uint64) * _ODD_MULTIPLIER ^ value.view(np.uint64)
        for _ in range(2):
            mixed = (mixed ^ mixed >> np.uint64(32)) * _ODD_MULTIPLIER
        days = time_ms // MS_PER_DAY - first
        np.add.at(sums, days, mixed)
        counts += np.bincount(days, minlength=len(counts)).astype(np.uint64)
    days = np.flatnonzero(counts >= _FEWEST_READINGS)
    hashes = (days + first).astype(np.uint64) << _DAY_SHIFT | sums[days] >> np.uint64(16)
    return hashes.astype("<u8").tobytes().hex()


def parse_hashes(text: str) -> NDArray[np.uint64]:
    """Returns the hashes in a text from `day_hashes`."""
    return np.frombuffer(bytes.fromhex(text), "<u8")


def days_of(hashes: NDArray[np.uint64]) -> NDArray[np.int64]:
    """Returns the number of the day that each hash belongs to."""
    return hashes.view(np.int64) >> int(_DAY_SHIFT)
