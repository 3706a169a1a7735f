"""What a plant would yield under other flows, heads or prices, with its hardware kept."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa

from pipeline.economics.investment import Investment
from pipeline.economics.tariff import Tariff, tariff_of
from pipeline.economics.undated_tariff import undated
from pipeline.physics import sums
from pipeline.physics.sums import Array
from pipeline.ranking.options.case import Case
from pipeline.ranking.options.conditions import Conditions
from pipeline.ranking.options.option_totals import monthly_sums, totals
from pipeline.ranking.options.ranks import Ranking, rank
from pipeline.ranking.verdict.draws import draw, percentiles, uncertainty
from pipeline.ranking.verdict.evidence import lacking_evidence
from pipeline.ranking.verdict.recommendation import Recommendation, verdict
from schemas.arrow_tables import from_rows
from schemas.model_settings import Economics
from schemas.scenario_settings import BASE, Scenario
from schemas.settings import Settings
from schemas.tables import SCENARIOS

_ONLY = np.zeros(1, np.int64)
_NOTABLE_OVERLOAD = 0.01


@dataclass(frozen=True)
class KeptCase(Case):
    """One option under new conditions. Its hardware and works stay sized as they were `planned`."""

    planned: Recommendation = field(kw_only=True)

    @property
    def site_kw(self) -> float:
        """Returns the electric power for which the works were costed."""
        return self.planned.ranking.case.site_kw

    def investment(self, totals: Array, economics: Economics | None = None) -> Investment:
        """Returns what the planned hardware costs under these economics, whatever the `totals`."""
        ranking, option = self.planned.ranking, np.array([self.planned.option])
        planned = ranking.case.only(option)
        return planned.investment(ranking.totals[option], economics or self.economics)


def alone(case: Case, least_bins: int) -> Recommendation | None:
    """Ranks and draws the one option of a case, or returns None if it yields nothing."""
    return _drawn(_ranked(case), least_bins)


def _ranked(case: Case) -> Ranking:
    return rank(case, totals(case, monthly_sums(case)))


def _drawn(ranking: Ranking, least_bins: int) -> Recommendation | None:
    if ranking.figures["annual_electric_kwh"][0] <= 0:
        return None
    return Recommendation(0, ranking, draw(ranking, _ONLY, least_bins=least_bins), _ONLY)


def scenario_table(
    decision: Mapping[str, Any], chosen: Recommendation | None, scenarios: Mapping[str, Scenario]
) -> pa.Table:
    """Returns a site's rows of `scenarios`: its row of `decisions` as the base, and the others."""
    rows = [{**decision, "scenario": BASE}]
    for name, scenario in scenarios.items():
        rows.append({**(scenario_row(chosen, scenario) if chosen else decision), "scenario": name})
    return from_rows(SCENARIOS, rows)


def under(scenario: Scenario, planned: Recommendation) -> Ranking:
    """Returns the central figures of the planned option under a scenario, as a ranking of one."""
    case = planned.ranking.case.only(np.array([planned.option]))
    site = case.settings.site(case.site_id)
    site = site.model_copy(update={"economics": scenario.over(case.economics)})
    settings = case.settings.model_copy(update={"sites": {case.site_id: site}})
    series = case.conditions.series
    series = replace(
        series,
        flow_l_s=series.flow_l_s * scenario.flow_factor,
        head_drop_m=series.head_drop_m + scenario.head_change_m,
    )
    conditions = Conditions(series, _tariff(case, settings), case.conditions.year.pattern_hours)
    kept = KeptCase(**vars(case), planned=planned)
    return _ranked(replace(kept, conditions=conditions, settings=settings))


def _tariff(case: Case, settings: Settings) -> Tariff | None:
    """Returns the site's tariff under these settings, which name no new price file."""
    name, tariff = case.economics.price_file_in_force, case.conditions.tariff
    files = {name: tariff.table} if name and tariff and tariff.table else {}
    tariff = tariff_of(settings, case.site_id, files)
    return undated(tariff) if case.conditions.is_simulated else tariff


def scenario_row(planned: Recommendation, scenario: Scenario) -> dict[str, Any]:
    """Returns the planned option's row of `scenarios`, less the scenario's name.

    It meets the same draws, on as fine a histogram, so that only the scenario makes a difference.
    """
    ranking = under(scenario, planned)
    case = ranking.case
    row = ranking.row(0) | {"site_id": case.site_id, "notes": _overload(ranking, planned)}
    row |= case.economics.model_dump(include={"currency", "lifetime_years"})
    kept = _drawn(ranking, int(planned.own_draws.histogram_bins[0]))
    is_provisional = bool(lacking_evidence(case, kept or planned))
    if kept is None:
        dearer = ranking.figures["capex"][0] - planned.ranking.figures["capex"][planned.option]
        npv = case.life.npv(planned.own_draws.capex + dearer, 0.0)
        drawn = {name: values[0] for name, values in percentiles("npv", npv).items()}
        row |= drawn | {"expected_npv": npv.mean(), "pays_probability": 0.0, "verdict": "no"}
        return row | {"provisional": is_provisional, "notes": "The machine could no longer run."}
    row |= uncertainty(case, kept.draws).to_pylist()[0]
    return row | {"verdict": verdict(kept.draws.npv, is_provisional), "provisional": is_provisional}


def _overload(ranking: Ranking, planned: Recommendation) -> str | None:
    """Returns a note if the machine would give more than its generator is rated for."""
    before = planned.ranking.totals[planned.option, sums.UNIT_PEAK]
    excess = ranking.totals[0, sums.UNIT_PEAK] / max(ranking.figures["generator_kw"][0], before) - 1
    if excess < _NOTABLE_OVERLOAD:
        return None
    return (
        f"At its peak the machine would exceed its generator's rating by {excess:.0%}. The "
        "figures count that power, so a larger generator would be needed."
    )
