"""A weighted flow-head histogram that stands in for the series where it is evaluated many times."""

import numpy as np

from pipeline.physics import kernel, sums
from pipeline.physics.options import Options
from pipeline.physics.simulate import simulate, step_matrix
from pipeline.physics.sums import Array

TOLERANCE = 0.003
_FIRST_BINS, _MOST_BINS = 24, 800


def histogram(steps: Array, bins: int) -> Array:
    """Steps merged on a bins × bins grid. Each cell keeps its hours, its volume and its energy."""
    offering = steps[kernel.ENERGY] > 0
    flow, head, hours = (
        steps[row][offering] for row in (kernel.FLOW, kernel.HEAD, kernel.STEP_HOURS)
    )

    def binned(values: Array) -> np.ndarray:
        low, high = values.min(), values.max()
        return ((values - low) * (bins * (1 - 1e-9) / max(high - low, 1e-9))).astype(np.int64)

    cell = binned(np.sqrt(flow)) * bins + binned(steps[kernel.ROOT_HEAD][offering])
    time, volume, energy = (
        np.bincount(cell, w).astype(float) for w in (hours, hours * flow, hours * flow * head)
    )
    used = time > 0
    return step_matrix(volume[used] / time[used], energy[used] / volume[used], time[used])


def stand_in(steps: Array, options: Options, exact_kwh: Array) -> tuple[Array, Array]:
    """The coarsest histogram on which every option yields within `TOLERANCE`, and their errors.

    Where none does, it is the series itself.
    """
    bins = _FIRST_BINS
    while bins <= _MOST_BINS:
        cells = histogram(steps, bins)
        if 2 * cells.shape[1] > steps.shape[1]:
            break
        errors = sums.shaft_kwh(simulate(options, cells, sort=False)[0]) / exact_kwh - 1
        if np.abs(errors).max() <= TOLERANCE:
            return cells, errors
        bins = bins * 3 // 2
    return steps, np.zeros(len(options))
