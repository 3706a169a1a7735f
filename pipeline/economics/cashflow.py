"""Measures of cash flows that fall at each year's end. NaN stands for "never" or "none".

The last axis of `net_cash` is the year, from year 0, in which the investment is paid.
"""

import numpy as np

from pipeline.physics.sums import Array

_RATES_TRIED = 161
_MOST_ITERATIONS = 60
_MOST_GROWTH, _MOST_EXPONENT = 40, 600
"""The limits of log(1 + rate), and of that times the years, within which nothing overflows."""
_GRID_SCALE = 50
"""The rates tried are evenly spaced up to about 1 / this, and further apart beyond it."""


def ratio(numerator: Array | float, denominator: Array) -> Array:
    """Returns the quotient where the denominator is positive, and NaN elsewhere."""
    undefined = np.full(np.broadcast(numerator, denominator).shape, np.nan)
    return np.divide(numerator, denominator, out=undefined, where=denominator > 0)


def discount_factors(rate: float, years: int) -> Array:
    """Returns the present value of 1 that is paid in each year from 0. `rate` is a fraction."""
    return (1 + rate) ** -np.arange(years + 1.0)


def payback(net_cash: Array, cash_after_life: Array, rate: float = 0.0) -> Array:
    """Returns the time in years, with its fraction, from which the NPV so far stays above zero.

    Both arrays have a row for each option. `cash_after_life` comes in each later year.
    """
    factors = discount_factors(rate, net_cash.shape[1] - 1)
    owed = -np.cumsum(net_cash * factors, axis=1)
    last = np.where(owed > 0, np.arange(owed.shape[1]), 0).max(axis=1)
    rows = np.arange(len(owed))
    following = np.column_stack([net_cash[:, 1:], cash_after_life])[rows, last]
    years = ratio(owed[rows, last] / factors[last], following)
    if rate:
        years = -np.log1p(np.where(years * rate < 1, -years * rate, np.nan)) / np.log1p(rate)
    return last + years


def irr(net_cash: Array) -> Array:
    """Returns, for each row, the highest rate at which the NPV is zero, as a fraction.

    A grid of g = log(1 + rate) brackets it, and Newton's method refines it within the bracket.
    """
    years = np.arange(net_cash.shape[1])
    ends = np.array([-min(_MOST_GROWTH, _MOST_EXPONENT / years[-1]), _MOST_GROWTH])
    first, last = np.arcsinh(_GRID_SCALE * ends)
    grid = np.sinh(np.linspace(first, last, _RATES_TRIED)) / _GRID_SCALE
    gains = np.einsum("oy,gy->og", net_cash, np.exp(-np.outer(grid, years))) > 0
    has_root = gains.any(axis=1) & ~gains[:, -1]
    below = len(grid) - 1 - gains[has_root, ::-1].argmax(axis=1)
    low, high, cash = grid[below], grid[below + 1], net_cash[has_root]
    growth = (low + high) / 2
    for _ in range(_MOST_ITERATIONS):
        values = cash * np.exp(-np.outer(growth, years))
        npv = values.sum(axis=1)
        low, high = np.where(npv > 0, growth, low), np.where(npv > 0, high, growth)
        newton = growth + ratio(npv, (values * years).sum(axis=1))
        previous = growth
        growth = np.where((low <= newton) & (newton <= high), newton, (low + high) / 2)
        if not (np.abs(growth - previous) > 1e-10).any():
            break
    rates = np.full(len(net_cash), np.nan)
    rates[has_root] = np.expm1(growth)
    return rates
