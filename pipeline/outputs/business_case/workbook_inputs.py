"""The inputs that a reader of the workbook may change, and the quantities that they act on."""

from dataclasses import dataclass

import numpy as np

from pipeline.outputs.business_case.planned_sites import PlannedSite
from pipeline.outputs.business_case.sheet_writer import RATE, TWO_DECIMALS, WHOLE
from pipeline.physics.sums import Array
from pipeline.ranking.scenarios import under
from schemas.scenario_settings import Scenario

BY_TIME = "by time"
"""Stands for the planned price of a site that has bands or a price file."""
MOST_MONEY = 1e12
_TRIAL_PRICE = 100.0


@dataclass(frozen=True)
class Input:
    """A cell that may be changed."""

    label: str
    number_format: str
    limits: tuple[float, float]
    name: str | None = None
    """The defined name of its cell for the whole programme, if it has one."""


INPUTS = {
    "price": Input("Sale price per MWh", TWO_DECIMALS, (0, MOST_MONEY), "Price_per_MWh"),
    "discount_rate": Input("Discount rate, above inflation", RATE, (0, 1), "Discount_rate"),
    "price_change": Input("Yearly change of power prices", RATE, (-0.5, 0.5), "Price_change"),
    "availability": Input("Availability", RATE, (0, 1), "Availability"),
    "wear": Input("Yearly loss to wear", RATE, (0, 0.99), "Wear"),
    "capex_change": Input("Change of the investment", RATE, (-1, 10), "Investment_change"),
    "om_change": Input("Change of the O&M cost", RATE, (-1, 10), "OM_change"),
    "capex": Input("Investment, before that change", WHOLE, (0, MOST_MONEY)),
    "grant": Input("Grant, up to the investment", WHOLE, (0, MOST_MONEY)),
    "om_share": Input("Yearly O&M, share of investment", RATE, (0, 1)),
    "om_cost": Input("Yearly O&M, fixed sum", WHOLE, (0, MOST_MONEY)),
    "own_use_price": Input("Price per MWh of own use", TWO_DECIMALS, (0, MOST_MONEY)),
}


def planned_inputs(site: PlannedSite) -> dict[str, float | str]:
    """Returns the value that each of the `INPUTS` has at a site, as planned."""
    case = site.planned.ranking.case
    economics = case.economics
    is_by_time = economics.price_bands or economics.price_file_in_force
    return {
        "price": BY_TIME if is_by_time else economics.price_per_mwh,
        "discount_rate": economics.discount_rate,
        "price_change": economics.price_change,
        "availability": economics.availability,
        "wear": economics.wear,
        "capex_change": 0.0,
        "om_change": 0.0,
        "capex": site.row["capex"],
        "grant": economics.grant,
        "om_share": case.life.om_share,
        "om_cost": economics.om_cost or 0.0,
        "own_use_price": economics.own_use_price_per_mwh or 0.0,
    }


@dataclass(frozen=True)
class Yields:
    """A plant's yield in each year from 1, at that year's flow and before downtime and wear."""

    sold_mwh: Array
    used_mwh: Array
    water_savings: Array
    mean_sale_price: Array
    """What a MWh that is sold fetches as planned, at the prices of year 1."""


def yields(site: PlannedSite) -> Yields:
    """Splits a plant's yield into the parts that each price acts on.

    The revenue rises in a straight line with a flat sale price, and the slope is the energy sold.
    """
    ranking = site.planned.ranking
    economics = ranking.case.economics

    def by_year(values: Array) -> Array:
        return np.broadcast_to(values[0], economics.lifetime_years) / economics.availability

    def revenue_at(price: float) -> Array:
        scenario = Scenario.model_validate({"economics": {"price_per_mwh": price}})
        return by_year(under(scenario, site.planned).by_year.revenue)

    kwh, revenue, water = map(by_year, ranking.by_year)
    sold, saved = kwh / 1000, np.zeros(len(kwh))
    if economics.own_use_kw:
        price, saved = economics.price_per_mwh or _TRIAL_PRICE, revenue_at(0.0)
        sold = (revenue_at(price) - saved) / price
    own_price = economics.own_use_price_per_mwh
    used = saved / own_price if own_price else kwh / 1000 - sold
    mean_price = np.divide(revenue - saved, sold, out=np.zeros(len(sold)), where=abs(sold) > 1e-9)
    return Yields(sold, used, water, mean_price)
