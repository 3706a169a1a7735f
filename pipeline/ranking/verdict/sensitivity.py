"""One input changed at a time, on the full series, with the hardware kept."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from pipeline.economics.investment import cost_basis
from pipeline.economics.plant_life import Yearly, life_of
from pipeline.physics.sums import Array
from pipeline.ranking.options.ranks import Ranking
from pipeline.ranking.verdict.draws import Draws, percentiles
from schemas.arrow_tables import from_columns
from schemas.tables import SENSITIVITY


def sensitivity(ranking: Ranking, draws: Draws) -> pa.Table:
    """Returns the `sensitivity` table: the shortlist's yearly kWh and NPV under each change."""
    chosen = np.sort(ranking.shortlist)  # in an order that no change of price disturbs
    parameters, changes, energies, values = zip(*_changes(ranking, draws.of(chosen)), strict=True)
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


def _changes(ranking: Ranking, draws: Draws) -> Iterator[tuple[str, str, Array, Array]]:
    """Yields each parameter and its change, with the drawn options' yearly kWh and NPV."""
    chosen = draws.options
    case = ranking.case.only(chosen)
    economics, life, conditions = case.economics, case.life, case.conditions
    by_year, capex = ranking.gains_by_year(chosen), ranking.figures["capex"][chosen]
    kwh, level = by_year.kwh[:, 0], life.levelised(by_year)
    capex_range = percentiles("capex", draws.capex)

    def on_steps(steps: Array, flow: float = 1.0) -> tuple[Array, Array]:
        first: Yearly = case.yearly(case.yields(steps, 1 / flow, 1, flow)[..., 0])
        return first.kwh, life.npv(capex, life.levelised(case.over_life(first, flow)).income)

    def npv_under(**changes: float | None) -> Array:
        terms = economics.model_copy(update=changes)
        cost = case.investment(ranking.totals[chosen], terms)
        return life_of(terms).npv(cost.capex, life_of(terms).levelised(by_year).income)

    for sign, percentile in ((-1, 10), (1, 90)):
        yield "head", f"{sign:+} m", *on_steps(conditions.year_steps_with(sign))
        yield "flow", f"{sign * 10:+}%", *on_steps(conditions.year_steps, 1 + sign / 10)
        income = level.revenue * (1 + sign / 5) + level.water
        yield "price", f"{sign * 20:+}%", kwh, life.npv(capex, income)
        upkeep = economics.model_dump(include={"om_share", "maintenance_share", "om_cost"})
        upkeep = {name: value and value * (1 + sign / 2) for name, value in upkeep.items()}
        yield "om", f"{sign * 50:+}%", kwh, npv_under(**upkeep)
        rate = economics.discount_rate + sign / 50
        yield "discount_rate", f"{sign * 2:+} points", kwh, npv_under(discount_rate=rate)
        if cost_basis(economics) != "equipment":  # The range of the equipment alone would mislead.
            drawn_capex = capex_range[f"p{percentile}_capex"]
            yield "investment", f"P{percentile}", kwh, life.npv(drawn_capex, level.income)
