"""The shortest line through a corridor, which is also the one whose slope varies least."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

Point = tuple[float, float, int]  # x, height and index


def taut_string(
    x: NDArray[np.int64], middle: NDArray[np.float64], slack: NDArray[np.float64]
) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """Returns the indexes and heights of the corners of a taut string within `middle ± slack`.

    `x` rises. The ends, and any other point without slack, are corners.
    """
    flat = np.diff(middle) == 0
    matters = np.ones(len(x), bool)
    matters[1:-1] = ~(flat[:-1] & flat[1:]) | (slack[1:-1] == 0)
    at = np.flatnonzero(matters)
    gates = zip(at.tolist(), x[at].tolist(), middle[at].tolist(), slack[at].tolist(), strict=True)
    corners: list[Point] = []
    # The shortest paths from the last corner to the top and to the bottom of the latest gate.
    upper: deque[Point] = deque()
    lower: deque[Point] = deque()
    for index, position, level, free in gates:
        if corners:
            _extend(upper, lower, corners, (position, level + free, index), 1)
        if corners and free:
            _extend(lower, upper, corners, (position, level - free, index), -1)
        else:
            corners += upper or [(position, level, index)]
            upper.clear()
            lower.clear()
    _, heights, indexes = zip(*corners, strict=True)
    return np.array(indexes), np.array(heights)


def _extend(
    path: deque[Point], other: deque[Point], corners: list[Point], to: Point, side: int
) -> None:
    """Extends the upper (`side` 1) or lower path to a point, adding corners where paths cross."""
    while path and side * _turn(path[-2] if len(path) > 1 else corners[-1], path[-1], to) <= 0:
        path.pop()
    while not path and other and side * _turn(corners[-1], other[0], to) < 0:
        corners.append(other.popleft())
    path.append(to)


def _turn(a: Point, b: Point, c: Point) -> float:
    """Returns a positive number if `c` lies above the line from `a` through `b`."""
    return (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])
