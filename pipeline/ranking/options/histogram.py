"""A weighted flow-head histogram that stands in for the series where it is evaluated many times."""

import numpy as np

from pipeline.physics import kernel
from pipeline.physics.simulation import step_matrix
from pipeline.physics.sums import Array
from schemas.constants import KW_PER_L_S_M

PRICE = kernel.ENERGY + 1
USUAL_BINS = 24
_BANDS = 48


def priced(steps: Array, price_per_mwh: Array) -> Array:
    """Returns a step matrix with one more row, `PRICE`, which the kernel ignores."""
    return np.vstack([steps, price_per_mwh])


class FlowHeadGrid:
    """Steps that have energy, ready to be merged on grids of several sizes."""

    def __init__(self, steps: Array) -> None:
        flow, hours, energy = steps[kernel.FLOW], steps[kernel.STEP_HOURS], steps[kernel.ENERGY]
        self._positions = _normalised(np.sqrt(flow)), _normalised(steps[kernel.ROOT_HEAD])
        self._weights = [hours, hours * flow, energy, *(energy * price for price in steps[PRICE:])]

    def histogram(self, bins: int) -> Array:
        """Merges the steps on bins × bins cells, keeping their hours, volume, energy and value."""
        flow_bin, head_bin = ((position * bins).astype(np.intp) for position in self._positions)
        cell = flow_bin * bins + head_bin
        sums = np.array([np.bincount(cell, weights) for weights in self._weights])
        hours, volume, kwh, *value = sums[:, sums[0] > 0]
        cells = step_matrix(volume / hours, kwh / volume / KW_PER_L_S_M, hours)
        return priced(cells, value[0] / kwh) if value else cells


def extremes(steps: Array) -> Array:
    """Returns the highest flow and head in each band of flow, as steps of zero hours.

    When added to a histogram, they give the maxima of the full series, or a little more.
    """
    flow, head = steps[kernel.FLOW], steps[kernel.HEAD]
    band = (_normalised(flow) * _BANDS).astype(np.intp)
    top_flow, top_head = np.zeros((2, _BANDS))
    np.maximum.at(top_flow, band, flow)
    np.maximum.at(top_head, band, head)
    used = top_flow > 0
    return step_matrix(top_flow[used], top_head[used], np.zeros(used.sum()))


def _normalised(values: Array) -> Array:
    """Scales values to run from 0 to just under 1."""
    low, high = values.min(), values.max()
    return (values - low) * ((1 - 1e-9) / max(high - low, 1e-9))
