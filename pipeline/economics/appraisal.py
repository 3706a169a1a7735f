"""Turns the kernel's sums into energy and financial figures, for many options."""

import numpy as np

from pipeline.economics import cashflow
from pipeline.economics.plant_life import Yearly, life_of
from pipeline.physics import sums
from pipeline.physics.sums import Array
from schemas.constants import HOURS_PER_YEAR
from schemas.model_settings import Economics


def energy_balance(totals: Array, available_kwh: float, electric_kwh: Array) -> dict[str, Array]:
    """Returns where the available energy goes, in kWh, with the hours run and the peak in kW."""
    shaft, running = sums.shaft_kwh(totals), sums.by_class(totals, sums.AVAILABLE).sum(axis=-1)
    bypass, throttle = totals[:, sums.BYPASS], totals[:, sums.THROTTLE]
    idle = available_kwh - running
    return {
        "running_hours": sums.by_class(totals, sums.HOURS).sum(axis=-1),
        "available_kwh": np.full(len(totals), available_kwh),
        "shaft_kwh": shaft,
        "electric_kwh": electric_kwh,
        "loss_idle_kwh": np.where(idle > 1e-12 * available_kwh, idle, 0.0),
        "loss_bypass_kwh": bypass,
        "loss_throttle_kwh": throttle,
        "loss_machine_kwh": running - bypass - throttle - shaft,
        "loss_electrical_kwh": shaft - electric_kwh,
        "recovery_ratio": shaft / available_kwh if available_kwh > 0 else np.zeros(len(totals)),
        "peak_shaft_kw": totals[:, sums.PEAK],
    }


def leakage_exponent(economics: Economics) -> float:
    """Returns the leakage exponent for the kernel, which is zero unless leakage savings count."""
    return economics.leakage_exponent if economics.leakage_savings else 0.0


def yearly(
    electric_kwh: Array,
    head_hours: Array,
    hours: float,
    economics: Economics,
    revenue: Array | None = None,
) -> Yearly:
    """Scales the yield of `hours` to a year, less downtime. With no `revenue`, the price is flat.

    `head_hours` is the kernel's `LEAKAGE` sum, which gives the water saved after Pugliese and
    Giugni, eq. 16-17, doi:10.3390/w14111785.
    """
    per_year = economics.availability * HOURS_PER_YEAR / hours
    leak_l_s = economics.leakage_coefficient * 0.5 * economics.pipe_length_m
    kwh, water_m3 = electric_kwh * per_year, leak_l_s * head_hours * 3.6 * per_year
    revenue = kwh / 1000 * economics.price_per_mwh if revenue is None else revenue * per_year
    return Yearly(kwh, revenue, water_m3 * economics.water_price_per_m3)


def financial_figures(capex: Array, gains: Yearly, economics: Economics) -> dict[str, Array]:
    """Returns the financial columns of `rankings`, from gains as [option, year or 1].

    `payback_years` and the LCOE are Manservigi et al., eq. 10 and 9, doi:10.1017/wat.2025.10004.
    That payback ignores O&M. The LCOE is that of the whole investment; all else counts the grant.
    NaN stands for "never" or "none".
    """
    life = life_of(economics)
    flows, level = life.cash_flows(capex, gains), life.levelised(gains)
    kwh, revenue, water = (values[:, 0] for values in gains)
    funds, co2_factor = life.own_funds(capex), economics.co2_kg_per_mwh
    cash_after_life = flows.net_cash[:, -1] + life.renewals[-1]
    yearly_cost = -life.npv(capex, 0.0) / life.annuity
    # The levelised revenue at a price of 1 per MWh in the first year.
    revenue_per_price = life.levelised(gains._replace(revenue=gains.kwh / 1000)).revenue
    break_even = cashflow.ratio(yearly_cost - level.water, revenue_per_price)
    granted = (capex - funds) / life.annuity
    return {
        "capex": capex,
        "annual_om_cost": flows.om_cost[:, 1],
        "annual_electric_kwh": kwh,
        "annual_revenue": revenue,
        "annual_water_savings": water,
        "lcoe_per_mwh": cashflow.ratio(yearly_cost + granted, level.kwh / 1000),
        "break_even_price_per_mwh": np.maximum(break_even, 0),
        "payback_years": cashflow.ratio(funds, revenue + water),
        "net_payback_years": cashflow.payback(flows.net_cash, cash_after_life),
        "discounted_payback_years": cashflow.payback(
            flows.net_cash, cash_after_life, economics.discount_rate
        ),
        "irr": cashflow.irr(flows.net_cash),
        "npv": life.npv(capex, level.income),
        "annual_co2_avoided_kg": kwh / 1000 * (np.nan if co2_factor is None else co2_factor),
    }
