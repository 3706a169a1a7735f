"""What whole energy-recovery plants in water pipes have cost, at 2025 prices.

The fits are power laws through press and owners' reports; `benchmarks/plant_costs.py` derives them,
and docs/validation.md gives their limits. Few of the plants are known to be pumps as turbines.
"""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from pipeline.economics import costs
from pipeline.physics.sums import Array
from schemas.constants import KW_PER_L_S_M
from schemas.currency import same_currency
from schemas.model_settings import Economics

USD_PER_EUR = 1.1
"""Our assumption. It only brings the fit in dollars to euros, for `cost_index` to act on."""


@dataclass(frozen=True)
class PlantFit:
    """cost = `scale` × kW^`exponent`, with a log-normal error of `log_sd`."""

    currency: str
    scale: float
    exponent: float
    log_sd: float
    smallest_kw: float
    largest_kw: float


FITS = {
    "europe": PlantFit("EUR", 19_100, 0.74, 0.50, 4.3, 282),
    "north_america": PlantFit("USD", 17_900, 0.88, 0.64, 13, 200),
}
FULL_LOAD_HOURS = 6614
"""The median of the built plants that state both power and energy."""
USUAL_RECOVERY = 0.55
"""The share of a site's available energy that a plant turns into electricity. It is our own
figure; docs/validation.md derives it."""


def site_kw(annual_available_kwh: float) -> float:
    """Returns the electric power of the plant that others would build at a site.

    The works are costed for this, whatever machine is chosen: a smaller one needs the same chamber.
    """
    return USUAL_RECOVERY * annual_available_kwh / FULL_LOAD_HOURS


def built_plant_capex(rated_kw: ArrayLike, economics: Economics) -> Array:
    """Returns the median cost of a built plant of this electric power, in the site's currency.

    A plant smaller than any in the fit costs as much as the smallest one.
    """
    fit = FITS[economics.cost_region]
    index = economics.cost_index
    if fit.currency == "USD":
        index = 1.0 if same_currency(economics.currency, "USD") else index / USD_PER_EUR
    return index * fit.scale * np.maximum(rated_kw, fit.smallest_kw) ** fit.exponent


def built_plant_percentile(rated_kw: float, economics: Economics, percent: int) -> float:
    """Returns the cost that this percentage of the built plants of this power stay under."""
    error = NormalDist(sigma=FITS[economics.cost_region].log_sd).inv_cdf(percent / 100)
    return float(built_plant_capex(rated_kw, economics) * np.exp(error))


def site_works(rated_kw: ArrayLike, economics: Economics, error: Array | float = 1.0) -> Array:
    """Returns the cost of chamber, pipework, controls, grid connection and engineering.

    It is the cost of a built plant of this electric power, times `error`, less its equipment, in
    the site's currency.
    """
    size_kw = np.maximum(rated_kw, FITS[economics.cost_region].smallest_kw)
    equipment = economics.cost_index * _usual_equipment(size_kw)
    return np.maximum(built_plant_capex(size_kw, economics) * error - equipment, 0)


def _usual_equipment(rated_kw: Array) -> Array:
    """Returns the cost of a typical plant's equipment in euros, by Manservigi's equations.

    The machine has four poles and a fixed speed, and runs at its BEP of 40 m and 75%.
    """
    shaft_kw = rated_kw / 0.85
    flow_m3_s = shaft_kw / (0.75 * KW_PER_L_S_M * 40) / 1000
    valve_mm = 1000 * np.sqrt(flow_m3_s / 3 * 4 / np.pi)
    machine = costs.manservigi_machine(shaft_kw, shaft_kw / 0.8, 2)
    return 1.3 * machine + costs.manservigi_valve(valve_mm)
