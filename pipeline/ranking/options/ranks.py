"""Ranks one site's options, and picks its leaders and its shortlist."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from pipeline.economics.appraisal import energy_balance, financial_figures
from pipeline.economics.investment import Investment
from pipeline.economics.plant_life import Yearly
from pipeline.physics import sums
from pipeline.physics.sums import Array
from pipeline.ranking.options.case import Case
from pipeline.ranking.options.lineup import Index
from pipeline.ranking.options.option_totals import Totals
from pipeline.ranking.pareto import pareto_set
from schemas.arrow_tables import from_columns
from schemas.constants import CRITERIA
from schemas.tables import LEADERS, RANKINGS

Figures = dict[str, Any]
_LISTED_ON_SHORTLIST = 3


@dataclass(frozen=True)
class Ranking:
    """The figures of all of a site's options, and their order."""

    case: Case
    totals: Array
    """The kernel's sums over the ranked period, as [option, `sums.NAMES`]."""
    by_year: Yearly
    """The gains at each year's flow, before wear and changes of price, as [option, year or 1]."""
    figures: Figures
    """The columns of `rankings`, in the lineup's order."""
    order: Index
    """The options by falling NPV; those that yield nothing come last."""

    @property
    def shortlist(self) -> Index:
        """Returns the shortlisted options, by falling NPV."""
        return self.order[self.figures["shortlisted"][self.order]]

    def with_shortlisted(self, options: Index) -> "Ranking":
        """Returns the same ranking with these options added to its shortlist."""
        is_shortlisted = self.figures["shortlisted"].copy()
        is_shortlisted[options] = True
        return replace(self, figures=self.figures | {"shortlisted": is_shortlisted})

    def gains(self, index: Index) -> Yearly:
        """Returns the first year's energy, revenue and water savings of some options."""
        return Yearly(*(values[index, 0] for values in self.by_year))

    def gains_by_year(self, index: Index) -> Yearly:
        """Returns `by_year` for some options."""
        return Yearly(*(values[index] for values in self.by_year))

    def investment(self, index: Index) -> Investment:
        """Returns what some options cost, item by item."""
        return self.case.only(index).investment(self.totals[index])

    def leader(self, criterion: str, among: str = "all") -> int | None:
        """Returns the best option by one of `CRITERIA`, or None if none yields anything.

        `among` is `all`, `generic`, `listed` or a regulation.
        """
        lineup = self.case.lineup
        kinds = {"all": True, "generic": lineup.generic, "listed": ~lineup.generic}
        is_among = kinds.get(among, lineup.options.regulation == among)
        options = self.order[(is_among & (self.figures["shaft_kwh"] > 0))[self.order]]
        if not len(options):
            return None
        return int(options[self.figures[CRITERIA[criterion]][options].argmin()])

    def row(self, option: int) -> dict[str, Any]:
        """Returns one option's row of `rankings`, with None in place of NaN."""
        figures = {name: column[option].item() for name, column in self.figures.items()}
        labels = {name: column[option].as_py() for name, column in self.case.lineup.labels.items()}
        return labels | {name: None if value != value else value for name, value in figures.items()}

    def frame(self) -> pa.Table:
        """Returns the `rankings` table, best option first."""
        columns = {name: column[self.order] for name, column in self.figures.items()}
        return from_columns(RANKINGS, self.case.keys(self.order) | columns)

    def leaders(self) -> pa.Table:
        """Returns the `leaders` table: the best option by each criterion and of each kind."""
        contests = [(name, among) for name in CRITERIA for among in ("all", "generic", "listed")]
        contests += [("npv", str(name)) for name in np.unique(self.case.lineup.options.regulation)]
        best = {key: option for key in contests if (option := self.leader(*key)) is not None}
        columns = {"criterion": [key[0] for key in best], "among": [key[1] for key in best]}
        return from_columns(LEADERS, self.case.keys(np.array([*best.values()], int)) | columns)


def rank(case: Case, totals: Totals) -> Ranking:
    """Appraises every option of the case, and orders them by NPV."""
    period, conditions = totals.period, case.conditions
    cost, by_year = case.investment(period), case.over_life(totals.year)
    figures: Figures = {
        "valid_hours": np.full(len(period), conditions.hours),
        "top_speed_rpm": period[:, sums.TOP_SPEED] * case.lineup.hardware.speed_rpm,
        "generator_kw": cost.generator_kw,
        "valve_diameter_mm": cost.valve_diameter_mm,
        **energy_balance(period, conditions.available_kwh, totals.electric_kwh),
        **financial_figures(cost.capex, by_year, case.economics),
    }
    energy = figures["annual_electric_kwh"]
    order = np.lexsort((-figures["npv"], energy <= 0))
    is_shortlisted = shortlisted(
        order, energy, case.lineup.generic, case.settings.uncertainty.shortlist
    )
    figures |= ranks(order, figures) | {
        "pays": figures["npv"] > 0,
        "on_pareto_front": pareto_front(figures["capex"], energy),
        "shortlisted": is_shortlisted,
    }
    return Ranking(case, period, by_year, figures, order)


def ranks(order: Index, figures: Figures) -> dict[str, Index]:
    """Returns the rank columns, from 1. A missing figure ranks last, and ties keep `order`."""
    criteria = {
        "rank": np.zeros(len(order)),
        "rank_energy": -figures["annual_electric_kwh"],
        "rank_lcoe": figures["lcoe_per_mwh"],
        "rank_payback": figures["payback_years"],
    }
    columns = {name: np.empty(len(order), np.int64) for name in criteria}
    for name, sort_key in criteria.items():
        columns[name][order[np.argsort(sort_key[order], kind="stable")]] = np.arange(len(order)) + 1
    return columns


def pareto_front(capex: Array, energy: Array) -> NDArray[np.bool_]:
    """Returns whether each option yields something, and more than all that cost no more."""
    return np.isin(np.arange(len(capex)), pareto_set(capex, energy))


def shortlisted(
    order: Index, energy: Array, generic: NDArray[np.bool_], size: int
) -> NDArray[np.bool_]:
    """Returns whether each option is on the shortlist, which holds none that yields nothing.

    On it are the first `size` by NPV, the first three listed machines' options, the first generic
    one, and the option and the listed option of most energy.
    """
    yielding = order[energy[order] > 0]
    listed = yielding[~generic[yielding]]
    picks = [yielding[:size], listed[: min(size, _LISTED_ON_SHORTLIST)]]
    picks.append(yielding[generic[yielding]][:1])
    picks += [group[np.argsort(-energy[group])[:1]] for group in (yielding, listed)]
    return np.isin(np.arange(len(order)), np.concatenate(picks))
