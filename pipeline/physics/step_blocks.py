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
    """The filling repeats the last step with no hours, which changes no sum and no maximum."""
    count = steps.shape[1]
    out = aligned(len(steps), count + -count % BLOCK)
    if order is None:
        out[:, :count] = steps
    else:
        for row, own in zip(steps, out, strict=True):
            row.take(order, out=own[:count], mode="wrap")
    out[:, count:] = out[:, count - 1 : count]
    out[STEP_HOURS, count:] = out[ENERGY, count:] = 0
    return out


def _order(values: Array) -> np.ndarray:
    """Like argsort, and several times as fast: each index rides in its value's last bits.

    Positive floats sort as their bits do. `rules.CLEAR` covers the digits that are lost.
    """
    last_bits = (1 << len(values).bit_length()) - 1
    tagged = np.asarray(values, np.float64).view(np.int64) & ~last_bits | np.arange(len(values))
    tagged.sort()
    return tagged & last_bits


def blocks(steps: Array, by_flow: bool, sort: bool) -> StepBlocks:
    """Returns the steps, of which there must be one, in blocks; if sorted, by rising flow or k."""
    key = FLOW if by_flow else K
    own = _padded(steps, _order(steps[key]) if sort else None)
    if sort:
        return StepBlocks(own, np.array([own[key, BLOCK - 1 :: BLOCK], own[key, ::BLOCK]]))
    envelope = np.empty((2, own.shape[1] // BLOCK))
    envelope[0], envelope[1] = own[key].max(), own[key].min()
    return StepBlocks(own, envelope)
