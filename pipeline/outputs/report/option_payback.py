"""The payback of the options beside the recommended one, which `rankings` holds without O&M."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pipeline.economics import cashflow
from pipeline.economics.plant_life import Yearly, life_of
from pipeline.outputs.report.lookups import is_same_option
from pipeline.ranking.verdict.verdict_text import payback
from schemas.model_settings import Economics

Row = Mapping[str, Any]
_FIRST_YEAR = ("annual_electric_kwh", "annual_revenue", "annual_water_savings")


def net_payback(option: Row, decision: Row, economics: Economics) -> str:
    """Returns the payback of a row of `rankings` as text, counted as in the site's `decision`.

    The row has only its first year and its NPV. Under a `flow_change`, its gains are taken to
    follow the flow as far as gives that NPV, and the result is marked as approximate.
    """
    if is_same_option(option, decision):
        return payback(decision["net_payback_years"], economics.lifetime_years)
    life, capex = life_of(economics), np.array([option["capex"]])
    first = np.array([[[option[name]]] for name in _FIRST_YEAR])
    gains = Yearly(*first)
    if economics.flow_change:
        steady, following = (
            life.npv(capex, life.levelised(Yearly(*first * flow)).income) for flow in (1, life.flow)
        )
        share = (option["npv"] - steady) / (following - steady) if following != steady else 0
        gains = Yearly(*first * (1 + share * (life.flow - 1)))
    net_cash = life.cash_flows(capex, gains).net_cash
    years = float(cashflow.payback(net_cash, net_cash[:, -1] + life.renewals[-1])[0])
    text = payback(None if np.isnan(years) else years, economics.lifetime_years)
    return f"~{years:.0f}" if economics.flow_change and text != "never" else text
