"""A weighted flow-head histogram that stands in for the series where it is evaluated many times."""

from functools import cached_property

import numpy as np

from pipeline.physics import kernel
from pipeline.physics.simulation import step_matrix
from pipeline.physics.sums import Array
from schemas.constants import KW_PER_L_S_M

PRICE = kernel.ENERGY + 1
USUAL_BINS = 24
_BANDS = 48


def priced(steps: Array, price_per_mwh: Array) -> Array:
    """A step matrix with one more row, `PRICE`, which the kernel passes over."""
    return np.vstack([steps, price_per_mwh])


class FlowHeadGrid:
    """Steps that offer energy, ready to be merged on grids of several sizes."""

    def __init__(self, steps: Array) -> None:
        flow, hours, energy = (
            steps[row] for row in (kernel.FLOW, kernel.STEP_HOURS, kernel.ENERGY)
        )
        self._places = _spread(np.sqrt(flow)), _spread(steps[kernel.ROOT_HEAD])
        self._weights = [hours, hours * flow, energy, *(energy * price for price in steps[PRICE:])]

    def _summed(self, bins: int) -> Array:
        """As [weight, flow bin, head bin]."""
        flow, head = ((place * bins).astype(np.int32) for place in self._places)
        cell = (flow * bins + head).astype(np.intp)
        sums = [np.bincount(cell, weights, bins * bins) for weights in self._weights]
        return np.reshape(sums, (-1, bins, bins))

    @cached_property
    def _usual(self) -> Array:
        return self._summed(USUAL_BINS)

    def histogram(self, bins: int) -> Array:
        """On bins × bins. Each cell keeps its hours, its volume, its energy, and what that would
        fetch."""
        merged, rest = divmod(USUAL_BINS, bins)
        if rest:
            sums = self._summed(bins)
        else:  # it needs no new look at the steps
            sums = self._usual.reshape(-1, bins, merged, bins, merged).sum(axis=(2, 4))
        time, volume, kwh, *worth = sums[:, sums[0] > 0]
        cells = step_matrix(volume / time, kwh / volume / KW_PER_L_S_M, time)
        return priced(cells, worth[0] / kwh) if worth else cells


def extremes(steps: Array) -> Array:
    """In each of a few bands of flow, the most flow and the most head, as a step of zero hours.

    Beside a histogram they give nearly the maxima of the full series, and a little more.
    """
    flow, head = steps[kernel.FLOW], steps[kernel.HEAD]
    band = (_spread(flow) * _BANDS).astype(np.intp)
    top_flow, top_head = np.zeros((2, _BANDS))
    np.maximum.at(top_flow, band, flow)
    np.maximum.at(top_head, band, head)
    used = top_flow > 0
    return step_matrix(top_flow[used], top_head[used], np.zeros(used.sum()))


def _spread(values: Array) -> Array:
    """From 0 to just under 1."""
    low, high = values.min(), values.max()
    return (values - low) * ((1 - 1e-9) / max(high - low, 1e-9))
