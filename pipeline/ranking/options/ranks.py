"""Ranks one site's options, and picks its leaders and its shortlist."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from pipeline.economics.appraisal import Yearly, appraise
from pipeline.physics.sums import Array
from pipeline.ranking.options.case import Case
from pipeline.ranking.options.lineup import Index
from pipeline.ranking.options.option_totals import Totals
from schemas.arrow_tables import from_columns
from schemas.constants import CRITERIA
from schemas.tables import LEADERS, RANKINGS

Figures = dict[str, Any]
_LISTED_ON_SHORTLIST = 3


@dataclass(frozen=True)
class Ranking:
    case: Case
    totals: Array
    """The kernel's sums over the ranked period, as [option, `sums.NAMES`]."""
    figures: Figures
    """Columns of `rankings`, in the lineup's order."""
    order: Index
    """The options by falling NPV; those that yield nothing come last."""

    @property
    def shortlist(self) -> Index:
        """By falling NPV."""
        return self.order[self.figures["shortlisted"][self.order]]

    def with_shortlisted(self, options: Index) -> "Ranking":
        """The same ranking, with these options on its shortlist too."""
        listed = self.figures["shortlisted"].copy()
        listed[options] = True
        return replace(self, figures=self.figures | {"shortlisted": listed})

    def gains(self, index: Index) -> Yearly:
        """What some options bring in a year."""
        names = ("annual_electric_kwh", "annual_revenue", "annual_water_savings")
        return Yearly(*(self.figures[name][index] for name in names))

    def leader(self, criterion: str, among: str = "all") -> int | None:
        """The first option by one of `CRITERIA`; None if none of that kind yields anything.

        `among` is `all`, `generic`, `listed` or a regulation.
        """
        lineup = self.case.lineup
        kinds = {"all": True, "generic": lineup.generic, "listed": ~lineup.generic}
        mine = kinds.get(among, lineup.options.regulation == among)
        options = self.order[(mine & (self.figures["shaft_kwh"] > 0))[self.order]]
        if not len(options):
            return None
        return int(options[self.figures[CRITERIA[criterion]][options].argmin()])

    def row(self, option: int) -> dict[str, Any]:
        """One option's row of `rankings`, with None for what it lacks."""
        figures = {name: column[option].item() for name, column in self.figures.items()}
        labels = {name: column[option].as_py() for name, column in self.case.lineup.labels.items()}
        return labels | {name: None if value != value else value for name, value in figures.items()}

    def frame(self) -> pa.Table:
        """The `rankings` table, best first."""
        columns = {name: column[self.order] for name, column in self.figures.items()}
        return from_columns(RANKINGS, self.case.keys(self.order) | columns)

    def leaders(self) -> pa.Table:
        """The `leaders` table."""
        asked = [(name, among) for name in CRITERIA for among in ("all", "generic", "listed")]
        asked += [("npv", str(name)) for name in np.unique(self.case.lineup.options.regulation)]
        found = {key: at for key in asked if (at := self.leader(*key)) is not None}
        columns = {"criterion": [key[0] for key in found], "among": [key[1] for key in found]}
        return from_columns(LEADERS, self.case.keys(np.array([*found.values()], int)) | columns)


def rank(case: Case, totals: Totals) -> Ranking:
    """Every option of the case, appraised and ordered by NPV."""
    figures: Figures = appraise(
        case.lineup.hardware,
        totals.period,
        case.conditions.hours,
        case.conditions.available_kwh,
        case.economics,
        case.settings.site(case.site_id).valve_diameter_mm,
        totals.year,
    )
    energy = figures["annual_electric_kwh"]
    order = np.lexsort((-figures["npv"], energy <= 0))
    listed = shortlisted(order, energy, case.lineup.generic, case.settings.uncertainty.shortlist)
    figures |= ranks(order, figures) | {
        "pays": figures["npv"] > 0,
        "on_pareto_front": pareto_front(figures["capex"], energy),
        "shortlisted": listed,
    }
    return Ranking(case, totals.period, figures, order)


def ranks(order: Index, figures: Figures) -> dict[str, Index]:
    """The four rank columns, from 1. A missing figure ranks last; ties keep the `order` by NPV."""
    criteria = {
        "rank": np.zeros(len(order)),
        "rank_energy": -figures["annual_electric_kwh"],
        "rank_lcoe": figures["lcoe_per_mwh"],
        "rank_payback": figures["payback_years"],
    }
    columns = {name: np.empty(len(order), np.int64) for name in criteria}
    for name, cost in criteria.items():
        columns[name][order[np.argsort(cost[order], kind="stable")]] = np.arange(len(order)) + 1
    return columns


def efficient(capex: Array, value: Array) -> Index:
    """By rising cost, the places whose value is above zero and above that of all cheaper ones."""
    cheapest = np.lexsort((-value, capex))
    beaten = np.maximum.accumulate(np.append(0.0, value[cheapest]))[:-1]
    return cheapest[value[cheapest] > beaten]


def pareto_front(capex: Array, energy: Array) -> NDArray[np.bool_]:
    """Whether each option yields more than nothing, and more than all that cost no more."""
    front = np.zeros(len(capex), bool)
    front[efficient(capex, energy)] = True
    return front


def shortlisted(
    order: Index, energy: Array, generic: NDArray[np.bool_], size: int
) -> NDArray[np.bool_]:
    """Whether each option is on the shortlist, which holds none that yields nothing.

    On it are the first `size` by NPV, the first three listed machines' options, the first generic
    one, and the option and the listed option of most energy.
    """
    yielding = order[energy[order] > 0]
    listed = yielding[~generic[yielding]]
    picks = [yielding[:size], listed[: min(size, _LISTED_ON_SHORTLIST)]]
    picks.append(yielding[generic[yielding]][:1])
    picks += [group[np.argsort(-energy[group])[:1]] for group in (yielding, listed)]
    return np.isin(np.arange(len(order)), np.concatenate(picks))
