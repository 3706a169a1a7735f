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
_RARE_SHARE = 0.002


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


class Histograms:
    """The histograms and the extremes of the steps that have energy, each made on first use."""

    def __init__(self, steps: Array) -> None:
        self._steps = _with_energy(steps)
        self._grid = FlowHeadGrid(self._steps)
        self._cells: dict[int, Array] = {}

    def cells(self, bins: int) -> Array:
        """Returns the steps merged on a grid of bins × bins."""
        if bins not in self._cells:
            self._cells[bins] = self._grid.histogram(bins)
        return self._cells[bins]

    @cached_property
    def extremes(self) -> Array:
        """Returns a few steps of zero hours, at which machines reach their top power and flow."""
        steps = extremes(self._steps)
        return priced(steps, np.zeros(steps.shape[1])) if len(self._steps) > PRICE else steps


def without_rare_values(steps: Array) -> Array:
    """Returns the steps with energy, with the rarest flows and heads held to the others' range."""
    steps = _with_energy(steps)
    flow, head = (
        np.clip(row, *np.quantile(row, [_RARE_SHARE, 1 - _RARE_SHARE], method="nearest"))
        for row in steps[[kernel.FLOW, kernel.HEAD]]
    )
    return np.vstack([step_matrix(flow, head, steps[kernel.STEP_HOURS]), steps[PRICE:]])


def _with_energy(steps: Array) -> Array:
    has_energy = steps[kernel.ENERGY] > 0
    return steps if has_energy.all() else steps[:, has_energy]


def _normalised(values: Array) -> Array:
    """Scales values to run from 0 to just under 1."""
    low, high = values.min(), values.max()
    return (values - low) * ((1 - 1e-9) / max(high - low, 1e-9))
