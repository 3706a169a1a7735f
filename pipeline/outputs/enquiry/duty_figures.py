"""A site's duty as a vendor needs it: how long each flow lasts, and under what pressures."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from pipeline.physics.sums import Array
from pipeline.quality.series import Series
from schemas.settings import Site
from schemas.signals import GAUGES, Signal

SHARES_OF_TIME = (0.05, 0.25, 0.50, 0.75, 0.95)
NAMES: dict[Signal, str] = {
    "flow": "Flow",
    "upstream": "Inlet pressure",
    "downstream": "Outlet pressure",
    "head_drop": "Head drop",
}
_BAND = 0.025


class Spread(NamedTuple):
    """A signal's least, median and greatest step."""

    least: float
    median: float
    most: float


def duration_curve(series: Series, shares: Array) -> tuple[Array, Array]:
    """Returns the flow in L/s that is exceeded for each share of the time, and its head drop.

    The head drop, in m, is the mean over the twentieth of the time whose flows lie nearest.
    """
    order = np.argsort(-series.flow_l_s, kind="stable")
    weights = series.valid_hours[order] / series.valid_hours.sum()
    time = np.append(0, np.cumsum(weights))
    head = np.append(0, np.cumsum(weights * series.head_drop_m[order]))
    at = np.minimum(np.searchsorted(time[1:], shares), len(order) - 1)
    start, end = np.clip(shares - _BAND, 0, 1), np.clip(shares + _BAND, 0, 1)
    drop = (np.interp(end, time, head) - np.interp(start, time, head)) / (end - start)
    return series.flow_l_s[order][at], drop


def spread(values: Array, hours: Array) -> Spread | None:
    """Returns a signal's least, median and greatest value, or None if it was not logged."""
    known = np.isfinite(values)
    if not known.any():
        return None
    order = np.argsort(values[known])
    rising, time = values[known][order], np.cumsum(hours[known][order])
    median = rising[np.searchsorted(time, time[-1] / 2)]
    return Spread(float(rising[0]), float(median), float(rising[-1]))


def pressures(series: Series, site: Site) -> dict[str, Spread | None]:
    """Returns the inlet and outlet pressure at their sensors and the head drop, in m of water."""
    hours = series.valid_hours
    inlet, outlet = (site.sensor(side).elevation_m or 0.0 for side in GAUGES)
    return {
        NAMES["upstream"]: spread(series.upstream_head_m - inlet, hours),
        NAMES["downstream"]: spread(series.downstream_head_m - outlet, hours),
        NAMES["head_drop"]: spread(series.head_drop_m, hours),
    }


def assumption_notes(assumed: Collection[Signal]) -> dict[str, str]:
    """Returns the words to put after each of `NAMES`, such as " (assumed)"; empty if measured."""
    notes = {name: " (assumed)" if signal in assumed else "" for signal, name in NAMES.items()}
    if gauges := [gauge for gauge in GAUGES if gauge in assumed]:
        notes[NAMES["head_drop"]] = " (assumed)" if len(gauges) == 2 else " (partly assumed)"
    return notes
