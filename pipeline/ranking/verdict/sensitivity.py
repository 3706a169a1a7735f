"""One input changed at a time, on the full series, with the hardware kept."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from pipeline.economics.appraisal import present_value
from pipeline.economics.investment import investment
from pipeline.physics.sums import Array
from pipeline.ranking.options.lineup import Index
from pipeline.ranking.options.ranks import Ranking
from schemas.arrow_tables import from_columns
from schemas.tables import SENSITIVITY


def sensitivity(ranking: Ranking) -> pa.Table:
    """Returns the `sensitivity` table: the shortlist's yearly kWh and NPV under each change."""
    chosen = np.sort(ranking.shortlist)  # in an order that no change of price disturbs
    parameters, changes, energies, values = zip(*_changes(ranking, chosen), strict=True)
    kwh, npv = np.transpose(energies), np.transpose(values)
    columns = {
        "parameter": parameters * len(chosen),
        "change": changes * len(chosen),
        "annual_electric_kwh": kwh.ravel(),
        "annual_electric_change_kwh": (kwh - ranking.gains(chosen).kwh[:, None]).ravel(),
        "npv": npv.ravel(),
        "npv_change": (npv - ranking.figures["npv"][chosen, None]).ravel(),
    }
    return from_columns(SENSITIVITY, ranking.case.keys(np.repeat(chosen, len(changes))) | columns)


def _changes(ranking: Ranking, chosen: Index) -> Iterator[tuple[str, str, Array, Array]]:
    """Yields each parameter and its change, with the shortlist's yearly kWh and NPV."""
    case = ranking.case.only(chosen)
    gains = ranking.gains(chosen)
    capex = ranking.figures["capex"][chosen]
    economics = case.economics
    valve_mm = case.settings.site(case.site_id).valve_diameter_mm
    flow_factors = np.array([[0.9, 1.1]])
    by_head = [case.yields(case.conditions.year_steps_with(more_head_m)) for more_head_m in (-1, 1)]
    by_flow = case.yields(case.conditions.year_steps, 1 / flow_factors, 1, flow_factors)
    changed = case.yearly(np.concatenate([*by_head, by_flow], -1))
    npv = present_value(capex[:, None], changed.income, economics)
    for column, sign in enumerate((-1, 1)):
        yield "head", f"{sign:+} m", changed.kwh[:, column], npv[:, column]
        yield "flow", f"{sign * 10:+}%", changed.kwh[:, column + 2], npv[:, column + 2]
        income = gains._replace(revenue=gains.revenue * (1 + sign / 5)).income
        yield "price", f"{sign * 20:+}%", gains.kwh, present_value(capex, income, economics)
        shares = ("om_share", "maintenance_share")
        upkeep = {name: getattr(economics, name) * (1 + sign / 2) for name in shares}
        terms = economics.model_copy(update=upkeep)
        new_capex = investment(case.lineup.hardware, ranking.totals[chosen], terms, valve_mm).capex
        yield "om", f"{sign * 50:+}%", gains.kwh, present_value(new_capex, gains.income, terms)
        terms = economics.model_copy(update={"discount_rate": economics.discount_rate + sign / 50})
        discounted = present_value(capex, gains.income, terms)
        yield "discount_rate", f"{sign * 2:+} points", gains.kwh, discounted
