"""How a programme's cost and worth may turn out, from seeded draws."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from pipeline.economics.appraisal import own_funds, present_value
from pipeline.economics.built_plants import FITS, site_works
from pipeline.economics.investment import cost_basis
from pipeline.physics.sums import Array
from schemas.settings import Settings

DRAWS = 4000
_P90 = NormalDist().inv_cdf(0.9)


@dataclass(frozen=True)
class Outcomes:
    """For each draw, over all sites, in their currency."""

    npv: Array
    own_funds: Array
    """The investment less grants."""


def outcomes(rows: Sequence[Mapping[str, Any]], settings: Settings) -> Outcomes:
    """Of a programme of these rows of `alternatives`.

    All sites share the errors of the price, of the equipment's cost and of the fit to built plants.
    Each site's income at the prices as set varies alone.
    """
    given = settings.uncertainty
    quantiles = np.array([NormalDist().inv_cdf((i + 0.5) / DRAWS) for i in range(DRAWS)])

    def normal(name: str) -> Array:
        return np.random.default_rng([given.seed, zlib.crc32(name.encode())]).permutation(quantiles)

    price = np.exp(given.price_sd * normal("price"))
    equipment, plants = np.exp(given.cost_sd * normal("equipment")), normal("built plants")
    npv, funds = np.zeros(DRAWS), np.zeros(DRAWS)
    for row in rows:
        economics = settings.economics_of(row["site_id"])
        if cost_basis(economics) == "built_plants":
            error = np.exp(FITS[economics.cost_region].log_sd * plants)
            works = site_works(np.array(row["rated_kw"]), economics, error)
        else:
            works = row["capex"] - row["equipment_capex"]
        capex = row["equipment_capex"] * equipment + works
        income = _income(row, normal(f"income {row['site_id']}"))
        water = np.minimum(row["annual_water_savings"], income)
        own = present_value(capex, (income - water) * price + water, economics)
        # Three percentiles miss the tails, and over many sites the error in the mean would add up.
        npv += own + (row["expected_npv"] - own.mean())
        funds += own_funds(capex, economics)
    return Outcomes(npv, funds)


def _income(row: Mapping[str, Any], normal: Array) -> Array:
    """A year's: two halves of normal distributions, through the row's three percentiles."""
    low, middle, high = (row[f"p{p}_annual_income"] for p in (10, 50, 90))
    return np.maximum(middle + normal / _P90 * np.where(normal < 0, middle - low, high - middle), 0)
