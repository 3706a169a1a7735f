"""An investment now and equal cash flows at each year's end. NaN stands for "never" or "none"."""

from functools import cache

import numpy as np

from pipeline.economics.costs import Array


def annuity(rate: float, years: int) -> float:
    """What one a year is worth now."""
    return (1 - (1 + rate) ** -years) / rate if rate else float(years)


def ratio(top: Array, bottom: Array) -> Array:
    """`top / bottom` where `bottom` is positive."""
    return np.divide(
        top, bottom, out=np.full(np.broadcast(top, bottom).shape, np.nan), where=bottom > 0
    )


def npv(capex: Array, yearly_net: Array, rate: float, years: int) -> Array:
    return annuity(rate, years) * yearly_net - capex


def lcoe(capex: Array, yearly_cost: Array, yearly_mwh: Array, rate: float, years: int) -> Array:
    """Manservigi et al., eq. 9, doi:10.1017/wat.2025.10004."""
    return ratio(capex / annuity(rate, years) + yearly_cost, yearly_mwh)


def discounted_payback(capex: Array, yearly_net: Array, rate: float) -> Array:
    """The years, not only whole ones, after which the NPV is zero."""
    simple = ratio(capex, yearly_net)
    if not rate:
        return simple
    return -np.log1p(np.where(simple * rate < 1, -simple * rate, np.nan)) / np.log1p(rate)


@cache
def _annuity_table(years: int) -> tuple[Array, Array]:
    growth = np.linspace(12, -min(12, 600 / years), 48_000)  # log(1 + rate)
    return np.log(-np.expm1(-years * growth) / np.expm1(growth)), growth


def irr(capex: Array, yearly_net: Array, years: int) -> Array:
    """The rate at which the NPV is zero, to about 1e-7, by inverting a table of annuities."""
    return np.expm1(np.interp(np.log(ratio(capex, yearly_net)), *_annuity_table(years)))
