"""A plant's cash flows over its life. The ranks, the draws, the plan and the table all use them.

All money is in real terms: at today's prices, with a discount rate that leaves inflation out.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pipeline.economics.cashflow import discount_factors
from pipeline.physics.sums import Array
from schemas.model_settings import Economics


class Yearly(NamedTuple):
    """What options yield in a year: electric kWh, and revenue and water savings as money."""

    kwh: Array
    revenue: Array
    water: Array

    @property
    def income(self) -> Array:
        """Returns the revenue plus the water savings."""
        return self.revenue + self.water


class CashFlows(NamedTuple):
    """The columns of `cash_flows`, each as [option, year from 0]."""

    electric_kwh: Array
    revenue: Array
    water_savings: Array
    om_cost: Array
    investment: Array
    net_cash: Array
    discounted_cash: Array


class PlantLife:
    """How the settings weigh and change each year. Every array has an entry for each year from 1.

    Year 1 is the typical year of the log. Wear and the changes of price and flow act from year 2.
    """

    def __init__(self, economics: Economics) -> None:
        self.economics = economics
        self.years = np.arange(1, economics.lifetime_years + 1)
        self.discount = discount_factors(economics.discount_rate, economics.lifetime_years)[1:]
        self.annuity = float(self.discount.sum())
        """The present value of 1 a year."""
        self.flow = (1 + economics.flow_change) ** (self.years - 1.0)
        output = (1 - economics.wear) ** (self.years - 1.0)
        price = (1 + economics.price_change) ** (self.years - 1.0)
        self.changes = Yearly(output, output * price, np.ones(len(self.years)))
        """The factors on each year's gains, other than that of the flow."""
        self.renewals = np.zeros(len(self.years))
        for renewal in economics.renewals:
            self.renewals += renewal.cost * (self.years == renewal.year)
        is_prepaid = economics.cost_model == "pugliese"  # by Pugliese and Giugni's eq. 15
        self.om_share = 0.0 if is_prepaid or economics.om_cost is not None else economics.om_share

    def own_funds(self, capex: Array) -> Array:
        """Returns the investment less the grant, or zero if the grant is larger."""
        return np.maximum(capex - self.economics.grant, 0)

    def om_cost(self, capex: Array) -> Array:
        """Returns the yearly cost of operation and maintenance."""
        return self.om_share * capex + (self.economics.om_cost or 0.0)

    def cash_flows(self, capex: Array, gains: Yearly) -> CashFlows:
        """Returns each year's cash. `gains` are at that year's flow, as [option, year or 1]."""
        kwh, revenue, water = (a * b for a, b in zip(gains, self.changes, strict=True))
        om = np.broadcast_to(self.om_cost(capex)[:, None], kwh.shape)
        kwh, revenue, water, om = (np.pad(a, ((0, 0), (1, 0))) for a in (kwh, revenue, water, om))
        investment = np.tile(np.append(0.0, self.renewals), (len(capex), 1))
        investment[:, 0] = self.own_funds(capex)
        net = revenue + water - om - investment
        discounted = net * np.append(1.0, self.discount)
        return CashFlows(kwh, revenue, water, om, investment, net, discounted)

    def levelised(self, gains: Yearly, years: ArrayLike | None = None) -> Yearly:
        """Returns the constant yearly gains that have the same present value as these.

        Their last axis is the year, or has one entry for all. It may also hold only some `years`,
        between which the gains lie on straight lines.
        """
        count = gains.kwh.shape[-1]
        known = self.years[:count] if years is None else np.asarray(years)
        shares = np.array([np.interp(self.years, known, row) for row in np.eye(count)])
        weights = ((shares * self.discount * change).sum(axis=1) for change in self.changes)
        pairs = zip(gains, weights, strict=True)
        return Yearly(*(np.einsum("...y,y", a, w / self.annuity) for a, w in pairs))

    def npv(self, capex: Array, income: Array | float) -> Array:
        """Returns the sum of `discounted_cash`, from the `levelised` income.

        It is Pugliese and Giugni's eq. 18, doi:10.3390/w14111785, with renewals and a grant.
        """
        renewals = float(self.discount @ self.renewals)
        return self.annuity * (income - self.om_cost(capex)) - self.own_funds(capex) - renewals

    def affordable_capex(self, income: float) -> float:
        """Returns the investment at which the NPV is zero, from the `levelised` income."""
        surplus = float(self.npv(np.zeros(()), income))
        upkeep = self.annuity * self.om_share
        with_grant = (surplus + self.economics.grant) / (1 + upkeep)
        if upkeep:
            return min(with_grant, surplus / upkeep)
        return with_grant if surplus >= 0 else surplus


@lru_cache(maxsize=64)
def life_of(economics: Economics) -> PlantLife:
    """Returns the plant's life under these settings."""
    return PlantLife(economics)
