"""Turns the kernel's sums into energy, investment and financial figures, for many options."""

from typing import NamedTuple

import numpy as np

from pipeline.economics import cashflow
from pipeline.economics.hardware import Hardware
from pipeline.economics.investment import investment, om_share
from pipeline.physics import sums
from pipeline.physics.sums import Array
from schemas.constants import HOURS_PER_YEAR
from schemas.model_settings import Economics


def energy_balance(totals: Array, available_kwh: float, electric_share: Array) -> dict[str, Array]:
    """Returns where the available energy goes, in kWh, with the hours run and the peak in kW."""
    shaft, running = sums.shaft_kwh(totals), sums.by_class(totals, sums.AVAILABLE).sum(axis=-1)
    bypass, throttle = totals[:, sums.BYPASS], totals[:, sums.THROTTLE]
    idle = available_kwh - running
    return {
        "running_hours": sums.by_class(totals, sums.HOURS).sum(axis=-1),
        "available_kwh": np.full(len(totals), available_kwh),
        "shaft_kwh": shaft,
        "electric_kwh": shaft * electric_share,
        "loss_idle_kwh": np.where(idle > 1e-12 * available_kwh, idle, 0.0),
        "loss_bypass_kwh": bypass,
        "loss_throttle_kwh": throttle,
        "loss_machine_kwh": running - bypass - throttle - shaft,
        "loss_electrical_kwh": shaft * (1 - electric_share),
        "recovery_ratio": shaft / available_kwh if available_kwh > 0 else np.zeros(len(totals)),
        "peak_shaft_kw": totals[:, sums.PEAK],
    }


def leakage_exponent(economics: Economics) -> float:
    """Returns the leakage exponent for the kernel, which is zero unless leakage savings count."""
    return economics.leakage_exponent if economics.leakage_savings else 0.0


class Yearly(NamedTuple):
    """What options yield in a year: electric kWh, and revenue and water savings as money."""

    kwh: Array
    revenue: Array
    water: Array

    @property
    def income(self) -> Array:
        """Returns the revenue plus the water savings."""
        return self.revenue + self.water


def yearly(
    electric_kwh: Array,
    head_hours: Array,
    hours: float,
    economics: Economics,
    revenue: Array | None = None,
) -> Yearly:
    """Scales the yield of `hours` to a year. Without `revenue`, the flat price applies.

    `head_hours` is the kernel's `LEAKAGE` sum, which gives the water saved after Pugliese and
    Giugni, eq. 16-17, doi:10.3390/w14111785.
    """
    per_year = HOURS_PER_YEAR / hours
    leak_l_s = economics.leakage_coefficient * 0.5 * economics.pipe_length_m
    kwh, water_m3 = electric_kwh * per_year, leak_l_s * head_hours * 3.6 * per_year
    revenue = kwh / 1000 * economics.price_per_mwh if revenue is None else revenue * per_year
    return Yearly(kwh, revenue, water_m3 * economics.water_price_per_m3)


def own_funds(capex: Array, economics: Economics) -> Array:
    """Returns the investment less the grant, or zero if the grant is larger."""
    return np.maximum(capex - economics.grant, 0)


def present_value(capex: Array, income: Array, economics: Economics) -> Array:
    """Returns the NPV of an investment that brings a yearly `income`, with O&M and any grant."""
    net = income - om_share(economics) * capex
    return cashflow.npv(
        own_funds(capex, economics), net, economics.discount_rate, economics.lifetime_years
    )


def affordable_capex(income: float, economics: Economics) -> float:
    """Returns the investment at which `present_value` is zero."""
    annuity = cashflow.annuity(economics.discount_rate, economics.lifetime_years)
    share = om_share(economics)
    with_grant = (annuity * income + economics.grant) / (1 + annuity * share)
    return min(with_grant, income / share) if share else with_grant


def financial_figures(capex: Array, gains: Yearly, economics: Economics) -> dict[str, Array]:
    """Returns the financial columns of `rankings`. NaN stands for "never" or "none".

    `payback_years` is Manservigi et al., eq. 10, doi:10.1017/wat.2025.10004, which ignores O&M.
    The LCOE is that of the whole investment; all else counts the grant.
    """
    rate, years, mwh = economics.discount_rate, economics.lifetime_years, gains.kwh / 1000
    om, funds = om_share(economics) * capex, own_funds(capex, economics)
    co2_factor = economics.co2_kg_per_mwh
    net = gains.income - om
    return {
        "capex": capex,
        "annual_om_cost": om,
        "annual_electric_kwh": gains.kwh,
        "annual_revenue": gains.revenue,
        "annual_water_savings": gains.water,
        "lcoe_per_mwh": cashflow.lcoe(capex, om, mwh, rate, years),
        "break_even_price_per_mwh": np.maximum(
            cashflow.lcoe(funds, om - gains.water, mwh, rate, years), 0
        ),
        "payback_years": cashflow.ratio(funds, gains.income),
        "net_payback_years": cashflow.ratio(funds, net),
        "discounted_payback_years": cashflow.discounted_payback(funds, net, rate),
        "irr": cashflow.irr(funds, net, years),
        "npv": present_value(capex, gains.income, economics),
        "annual_co2_avoided_kg": mwh * (np.nan if co2_factor is None else co2_factor),
    }


def appraise(
    hardware: Hardware,
    totals: Array,
    hours: float,
    available_kwh: float,
    economics: Economics,
    valve_mm: float | None = None,
    gains: Yearly | None = None,
) -> dict[str, Array]:
    """Returns every figure of the `rankings` table that does not depend on the other options.

    `totals` are the kernel's sums over `hours`. Unless `gains` are given, they stand for the year.
    """
    cost = investment(hardware, totals, economics, valve_mm)
    share = hardware.electric_share(economics)
    gains = gains or yearly(
        sums.shaft_kwh(totals) * share, totals[:, sums.LEAKAGE], hours, economics
    )
    return {
        "valid_hours": np.full(len(totals), hours),
        "top_speed_rpm": totals[:, sums.TOP_SPEED] * hardware.speed_rpm,
        "generator_kw": cost.generator_kw,
        "valve_diameter_mm": cost.valve_diameter_mm,
        **energy_balance(totals, available_kwh, share),
        **financial_figures(cost.capex, gains, economics),
    }
