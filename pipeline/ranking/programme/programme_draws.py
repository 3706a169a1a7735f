"""Estimates the range of a programme's cost and NPV from seeded draws."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from pipeline.economics.investment import drawn_equipment, works
from pipeline.economics.plant_life import life_of
from pipeline.physics.sums import Array
from schemas.settings import Settings

DRAWS = 4000
_P90 = NormalDist().inv_cdf(0.9)


@dataclass(frozen=True)
class Outcomes:
    """The totals over all sites for each draw, in the sites' currency."""

    npv: Array
    own_funds: Array
    """The investment less grants."""


def outcomes(rows: Sequence[Mapping[str, Any]], settings: Settings) -> Outcomes:
    """Returns the drawn NPV and cost of a programme that builds these rows of `alternatives`.

    All sites share the errors of the price, of the equipment's cost and of the works.
    Each site's levelised income at the configured prices varies independently.
    """
    uncertainty = settings.uncertainty
    quantiles = np.array([NormalDist().inv_cdf((i + 0.5) / DRAWS) for i in range(DRAWS)])

    def normal(name: str) -> Array:
        seed = [uncertainty.seed, zlib.crc32(name.encode())]
        return np.random.default_rng(seed).permutation(quantiles)

    price = np.exp(uncertainty.price_sd * normal("price"))
    equipment, plants = np.exp(uncertainty.cost_sd * normal("equipment")), normal("built plants")
    npv, funds = np.zeros(DRAWS), np.zeros(DRAWS)
    for row in rows:
        economics = settings.economics_of(row["site_id"])
        life = life_of(economics)
        site_cost_sd = settings.uncertainty_of(row["site_id"]).site_cost_sd
        site_kw = row["site_kw"] or row["rated_kw"]  # An earlier release costed the works by that.
        capex = drawn_equipment(row["equipment_capex"], row["offered_capex"] or 0.0, equipment)
        if row["price_scope"] != "turnkey":
            capex = capex + works(site_kw, economics, plants, site_cost_sd)
        income = _income(row, normal(f"income {row['site_id']}"))
        water = np.minimum(row["annual_water_savings"], income)
        site_npv = life.npv(capex, (income - water) * price + water)
        # Three percentiles miss the tails, and over many sites the error in the mean would add up.
        npv += site_npv + (row["expected_npv"] - site_npv.mean())
        funds += life.own_funds(capex)
    return Outcomes(npv, funds)


def _income(row: Mapping[str, Any], normal: Array) -> Array:
    """Returns draws of yearly income from a split normal through the row's P10, P50 and P90."""
    low, middle, high = (row[f"p{p}_annual_income"] for p in (10, 50, 90))
    return np.maximum(middle + normal / _P90 * np.where(normal < 0, middle - low, high - middle), 0)
