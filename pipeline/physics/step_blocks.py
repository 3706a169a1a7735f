"""Steps as the kernels read them: in whole blocks, aligned in memory, and with an envelope."""

from typing import NamedTuple

import numpy as np

from pipeline.physics.kernel import ENERGY, FLOW, STEP_HOURS, K
from pipeline.physics.loops import BLOCK
from pipeline.physics.sums import Array


class StepBlocks(NamedTuple):
    """A step matrix of whole blocks, and the bounds of their flow or k."""

    steps: Array
    envelope: Array


def aligned(rows: int, columns: int) -> Array:
    """Returns an empty matrix whose blocks each lie in one cache line."""
    spare = np.empty(rows * columns + BLOCK)
    skip = -(spare.__array_interface__["data"][0] // spare.itemsize) % BLOCK
    return spare[skip : skip + rows * columns].reshape(rows, columns)


def _padded(steps: Array, order: np.ndarray | None) -> Array:
    """Pads the steps to whole blocks. Copies of the last step, with no hours, change no result."""
    count = steps.shape[1]
    out = aligned(len(steps), count + -count % BLOCK)
    if order is None:
        out[:, :count] = steps
    else:
        for row, sorted_row in zip(steps, out, strict=True):
            row.take(order, out=sorted_row[:count], mode="wrap")
    out[:, count:] = out[:, count - 1 : count]
    out[STEP_HOURS, count:] = out[ENERGY, count:] = 0
    return out


def _order(values: Array) -> np.ndarray:
    """Returns what argsort would, several times faster, by putting indices in the last bits.

    Positive floats sort as their bits do. `rules.CLEAR` covers the digits that are lost.
    """
    last_bits = (1 << len(values).bit_length()) - 1
    tagged = np.asarray(values, np.float64).view(np.int64) & ~last_bits | np.arange(len(values))
    tagged.sort()
    return tagged & last_bits


def blocks(steps: Array, by_flow: bool, sort: bool) -> StepBlocks:
    """Returns the steps (at least one) in blocks, sorted by rising flow or k if `sort` is set."""
    key = FLOW if by_flow else K
    padded = _padded(steps, _order(steps[key]) if sort else None)
    if sort:
        return StepBlocks(padded, np.array([padded[key, BLOCK - 1 :: BLOCK], padded[key, ::BLOCK]]))
    envelope = np.empty((2, padded.shape[1] // BLOCK))
    envelope[0], envelope[1] = padded[key].max(), padded[key].min()
    return StepBlocks(padded, envelope)
