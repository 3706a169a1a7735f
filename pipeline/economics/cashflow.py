"""An investment now and equal cash flows at each year's end. NaN stands for "never" or "none"."""

import numpy as np

from pipeline.physics.sums import Array

_MOST_ITERATIONS = 50


def annuity(rate: float, years: int) -> float:
    """Returns the present value of 1 a year for `years` years. The `rate` is a fraction."""
    return (1 - (1 + rate) ** -years) / rate if rate else float(years)


def ratio(numerator: Array, denominator: Array) -> Array:
    """Returns the quotient where the denominator is positive, and NaN elsewhere."""
    undefined = np.full(np.broadcast(numerator, denominator).shape, np.nan)
    return np.divide(numerator, denominator, out=undefined, where=denominator > 0)


def npv(capex: Array, yearly_net: Array, rate: float, years: int) -> Array:
    """Returns the net present value (Pugliese and Giugni, eq. 18, doi:10.3390/w14111785)."""
    return annuity(rate, years) * yearly_net - capex


def lcoe(capex: Array, yearly_cost: Array, yearly_mwh: Array, rate: float, years: int) -> Array:
    """Returns the levelised cost per MWh (Manservigi et al., eq. 9, doi:10.1017/wat.2025.10004)."""
    return ratio(capex / annuity(rate, years) + yearly_cost, yearly_mwh)


def discounted_payback(capex: Array, yearly_net: Array, rate: float) -> Array:
    """Returns the time in years, with its fraction, after which the NPV is zero."""
    simple = ratio(capex, yearly_net)
    if not rate:
        return simple
    return -np.log1p(np.where(simple * rate < 1, -simple * rate, np.nan)) / np.log1p(rate)


def irr(capex: Array, yearly_net: Array, years: int) -> Array:
    """Returns the rate, as a fraction, at which the NPV is zero. Both sums must be positive.

    Otherwise the result is NaN. It uses Newton's method on the log of the annuity, as a function of
    g = log(1 + rate). That is convex with a slope from -1 to -`years`, so any start converges.
    """
    log_payback = np.log(ratio(np.where(capex > 0, capex, np.nan), yearly_net))
    growth = np.full(log_payback.shape, 0.1)
    for _ in range(_MOST_ITERATIONS):
        size = np.maximum(np.abs(growth), 1e-9)  # written in |g|, nothing overflows
        whole, one = -np.expm1(-years * size), -np.expm1(-size)
        log_annuity = np.log(whole / one) + np.where(growth > 0, -size, years * size)
        mean_year = 1 / one - years * (1 - whole) / whole
        step = (log_annuity - log_payback) / np.where(growth > 0, mean_year, years + 1 - mean_year)
        growth += step
        if not (np.abs(step) > 1e-8).any():
            break
    return np.expm1(growth)
