"""Cost equations, in euros of their papers' years."""

import numpy as np
from numpy.typing import ArrayLike

from pipeline.physics.sums import Array

VALVE_SIZES_MM = np.array(
    [50, 65, 80, 100, 125, 150, *range(200, 501, 50), *range(600, 1001, 100), 1200], float
)
_MANSERVIGI = np.array([(192, 64, 3110), (240, 65, 3329), (306, 89, 5309)], float)
_NOVARA = np.array([(11_913.91, 1289.92), (12_717.29, 1038.44), (15_797.72, 1147.92)])


def _coefficients(table: Array, pole_pairs: ArrayLike) -> Array:
    """Returns a table's row for the pole pairs. The papers stop at three, so more count as 3."""
    return table[np.minimum(pole_pairs, len(table)) - 1].T


def manservigi_machine(pump_kw: ArrayLike, generator_kw: ArrayLike, pole_pairs: ArrayLike) -> Array:
    """Returns the cost of machine and generator, in euros.

    See Manservigi et al., eq. 5, doi:10.1017/wat.2025.10004. It is fitted to pumps of up to 225 L/s
    and 173 kW, and to motors of up to 400 kW.
    """
    per_pump_kw, per_generator_kw, fixed = _coefficients(_MANSERVIGI, pole_pairs)
    return per_pump_kw * pump_kw + per_generator_kw * generator_kw + fixed


def manservigi_valve(diameter_mm: ArrayLike) -> Array:
    """Returns series valve cost in euros (Manservigi et al., eq. 7, doi:10.1017/wat.2025.10004)."""
    return 6.7 * np.power(diameter_mm, 1.3)


def manservigi_inverter(rating_kw: ArrayLike) -> Array:
    """Returns inverter cost in euros (Manservigi et al., eq. 8, doi:10.1017/wat.2025.10004)."""
    return 165.7 * np.asarray(rating_kw) + 1239.9


def novara_machine(flow_l_s: ArrayLike, head_m: ArrayLike, pole_pairs: ArrayLike) -> Array:
    """Returns the cost of machine and generator in euros, from the turbine BEP.

    Pugliese and Giugni, eq. 14, doi:10.3390/w14111785.
    """
    slope, fixed = _coefficients(_NOVARA, pole_pairs)
    return slope * np.asarray(flow_l_s) / 1000 * np.sqrt(head_m) + fixed


def valve_size_mm(flow_l_s: ArrayLike, max_velocity_m_s: float) -> Array:
    """Returns the smallest standard size, in mm, that carries the flow, or else the largest."""
    carried = 1000 * max_velocity_m_s * np.pi * (VALVE_SIZES_MM / 2000) ** 2
    return VALVE_SIZES_MM[np.minimum(np.searchsorted(carried, flow_l_s), len(carried) - 1)]
