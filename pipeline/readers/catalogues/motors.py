"""Tells a column of motor sizes from one of shaft powers, by its figures."""

import numpy as np

from pipeline.physics.sums import Array
from schemas.units import UNITS, Unit

_KW = np.array(
    [0.12, 0.18, 0.25, 0.37, 0.55, 0.75, 1.1, 1.5, 1.85, 2.2, 3, 3.7, 4, 5.5, 7.5, 9.2, 9.3, 11, 13,
     15, 18.5, 22, 26, 30, 37, 45, 55, 63, 75, 90, 110, 132, 150, 160, 185, 200, 220, 225, 250, 280,
     315, 355, 400, 450, 500, 560, 630]
)  # fmt: skip
_HP = np.array(
    [0.25, 0.33, 0.5, 0.75, 1, 1.5, 2, 3, 4, 5, 5.5, 7.5, 10, 12.5, 15, 20, 25, 30, 40, 50, 60, 75,
     100, 125, 150, 175, 200, 250, 300, 350, 400, 450, 500]
)  # fmt: skip
"""The sizes in which motors are commonly sold."""


def count_motor_sizes(power_kw: Array, unit: Unit) -> tuple[int, int]:
    """Returns how many distinct powers are standard motor sizes in `unit`, and how many in all.

    A shaft power falls on one by chance about one time in ten, if it is printed to two digits.
    """
    horsepower = unit if unit.name in ("hp", "cv") else UNITS["hp"]
    sizes = _HP * horsepower.factor
    if unit is not horsepower:
        sizes = np.concatenate([_KW, sizes.round(1), sizes.round(2)])
    powers = np.unique(power_kw)
    return int(np.isclose(powers[:, None], sizes, rtol=1e-3).any(axis=1).sum()), len(powers)
