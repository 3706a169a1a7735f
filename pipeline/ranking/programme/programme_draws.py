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
_QUANTILES = np.array([NormalDist().inv_cdf((i + 0.5) / DRAWS) for i in range(DRAWS)])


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
    price = np.exp(settings.uncertainty.price_sd * _normal("price", settings))
    errors = cost_errors(settings)
    npv, funds = np.zeros(DRAWS), np.zeros(DRAWS)
    for row in rows:
        life = life_of(settings.economics_of(row["site_id"]))
        capex = _capex(row, settings, errors)
        income = _income(row, _normal(f"income {row['site_id']}", settings))
        water = np.minimum(row["annual_water_savings"], income)
        site_npv = life.npv(capex, (income - water) * price + water)
        # Three percentiles miss the tails, and over many sites the error in the mean would add up.
        npv += site_npv + (row["expected_npv"] - site_npv.mean())
        funds += life.own_funds(capex)
    return Outcomes(npv, funds)


def cost_errors(settings: Settings) -> tuple[Array, Array]:
    """Returns the standard normal draws of the equipment's error and of the works' error."""
    return _normal("equipment", settings), _normal("built plants", settings)


def own_funds(row: Mapping[str, Any], settings: Settings, errors: tuple[Array, Array]) -> Array:
    """Returns an option's investment less its grant, under each pair of such errors."""
    return life_of(settings.economics_of(row["site_id"])).own_funds(_capex(row, settings, errors))


def _capex(row: Mapping[str, Any], settings: Settings, errors: tuple[Array, Array]) -> Array:
    factor = np.exp(settings.uncertainty.cost_sd * errors[0])
    equipment = drawn_equipment(row["equipment_capex"], row["offered_capex"] or 0.0, factor)
    if row["price_scope"] == "turnkey":
        return equipment
    site_cost_sd = settings.uncertainty_of(row["site_id"]).site_cost_sd
    site_kw = row["site_kw"] or row["rated_kw"]  # An earlier release costed the works by that.
    economics = settings.economics_of(row["site_id"])
    return equipment + works(site_kw, economics, errors[1], site_cost_sd)


def _normal(name: str, settings: Settings) -> Array:
    seed = [settings.uncertainty.seed, zlib.crc32(name.encode())]
    return np.random.default_rng(seed).permutation(_QUANTILES)


def _income(row: Mapping[str, Any], normal: Array) -> Array:
    """Returns draws of yearly income from a split normal through the row's P10, P50 and P90."""
    low, middle, high = (row[f"p{p}_annual_income"] for p in (10, 50, 90))
    return np.maximum(middle + normal / _P90 * np.where(normal < 0, middle - low, high - middle), 0)
