"""Dimensionless turbine curves: head h(x) and power p(x) over the flow ratio x."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.polynomial import Polynomial


@dataclass(frozen=True)
class Curves:
    """A quadratic `head` and an at most quartic `power`, as coefficients of rising powers."""

    name: str
    head: tuple[float, ...]
    power: tuple[float, ...]
    valid_range: tuple[float, float] = (0.0, np.inf)

    @property
    def h(self) -> Polynomial:
        """Returns head / BEP head as a polynomial in x, which is flow / BEP flow."""
        return Polynomial(self.head)

    @property
    def p(self) -> Polynomial:
        """Returns shaft power / BEP power as a polynomial in x."""
        return Polynomial(self.power)


X = Polynomial([0.0, 1.0])


def _about_bep(*coefficients: float) -> tuple[float, ...]:
    """Returns the coefficients in x of a polynomial that its paper prints in x - 1."""
    return tuple(np.array(Polynomial(coefficients)(X - 1).coef, float).tolist())


FONTANELLA = Curves(
    "fontanella",
    _about_bep(1, 1.4965, 0.9633),
    _about_bep(1, 2.7071, 1.4326, -0.2405, 0.03499),
    (0.33, 6.25),
)
"""End-suction and multistage pumps. Fontanella et al., eq. 7-8, doi:10.3390/w12041175."""

FONTANELLA_SUBMERSIBLE = Curves(
    "fontanella_submersible",
    _about_bep(1, 1.8665, 1.2696),
    _about_bep(1, 2.7169, 1.9992, 0.1926, -0.08964),
    (0.47, 2.91),
)
"""The same paper, eq. 9-10."""

PEREZ_SANCHEZ = Curves("perez_sanchez", (0.0, 0.621, 0.406), (0.0, -0.863, 2.19, -0.333))
"""Eq. 13-14 of Balacco et al., doi:10.1016/j.energy.2023.128366."""

DERAKHSHAN = Curves(
    "derakhshan", (0.5314, -0.5468, 1.0283), (0.0452, -0.8865, 2.1472, -0.3092), (0.0, 2.0)
)
"""Eq. 13-14 of Fontanella et al., who find it departs from measurements above x = 2."""

PUGLIESE = Curves("pugliese", DERAKHSHAN.head, (0.0, -0.390, 1.386, 0.004))
"""Pugliese and Giugni, eq. 10-11, doi:10.3390/w14111785."""

FAMILIES = {
    family.name: family
    for family in (FONTANELLA, FONTANELLA_SUBMERSIBLE, PEREZ_SANCHEZ, DERAKHSHAN, PUGLIESE)
}


def roots_within(polynomial: Polynomial, low: float, high: float) -> list[float]:
    """Returns the real roots strictly between `low` and `high`, in rising order."""
    roots = np.array(polynomial.trim(1e-13).roots(), complex)
    return sorted(float(r.real) for r in roots if abs(r.imag) < 1e-9 and low < r.real < high)


def positive_stretches(
    polynomial: Polynomial, low: float, high: float
) -> list[tuple[float, float]]:
    """Returns the intervals from `low` to `high` where the polynomial is positive, in order."""
    edges = [low, *roots_within(polynomial, low, high), high]
    return [(a, b) for a, b in pairwise(edges) if polynomial((a + b) / 2) > 0]


@lru_cache(maxsize=4096)
def best_point(curves: Curves, low: float, high: float) -> tuple[float, float]:
    """Returns the x of highest efficiency in a range, and that efficiency divided by the BEP's."""
    hydraulic = X * curves.h
    slope = curves.p.deriv() * hydraulic - curves.p * hydraulic.deriv()
    points = [low, *roots_within(slope, low, high), high]
    ratio, x = max((float(curves.p(x) / hydraulic(x)), x) for x in points)
    return x, ratio


@lru_cache(maxsize=4096)
def usable_range(
    curves: Curves, low: float, high: float, least_efficiency_ratio: float
) -> tuple[float, float] | None:
    """Returns the lowest and highest x, within `low` and `high`, at which a machine may run.

    That is the stretch around the best point where it gives power, at no less than
    `least_efficiency_ratio` times the BEP's efficiency. Returns None if there is no such stretch.
    """
    if curves.head[2] < 0:  # past the top of a concave fit, more flow would need less head
        high = min(high, -curves.head[1] / (2 * curves.head[2]))
    if low >= high:
        return None
    best, _ = best_point(curves, low, high)
    margin = curves.p - least_efficiency_ratio * X * curves.h - 1e-9  # power even at the ends
    return next((s for s in positive_stretches(margin, low, high) if s[0] <= best <= s[1]), None)
