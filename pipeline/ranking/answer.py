"""From a site's readings, its settings and the machines to its answer.

The nightly run, `evaluate` and the API all call `assess`. The command and the report only show
the tables that it gives.
"""

from dataclasses import dataclass, replace
from typing import Any

from pipeline.economics.tariff import Tariff
from pipeline.physics.sums import Array
from pipeline.ranking.assumed_signals import with_assumed_errors
from pipeline.ranking.operation.gauge_heights import OF_A_MODEL, gauge_heights
from pipeline.ranking.operation.operation_row import operation_row
from pipeline.ranking.options.case import Case
from pipeline.ranking.options.conditions import Conditions
from pipeline.ranking.options.lineup import Lineups, NoMachinesError
from pipeline.ranking.options.option_totals import monthly_sums, totals
from pipeline.ranking.options.ranks import Ranking, rank
from pipeline.ranking.options.search import widened
from pipeline.ranking.plant.plant_record import PlantRecord, plant_record
from pipeline.ranking.simulated_sites import with_model_errors
from pipeline.ranking.site_cache import SiteCache
from pipeline.ranking.site_data import SiteData, UnrankedSite, check_site
from pipeline.ranking.site_logs import SiteLog
from pipeline.ranking.verdict.contenders import Contenders, contenders
from pipeline.ranking.verdict.decision_rows import decision_row
from pipeline.ranking.verdict.doubts import doubt
from pipeline.ranking.verdict.recommendation import Recommendation, recommend
from schemas.errors import SiteError
from schemas.settings import Settings

_TRUST_UP_TO = {"low": 0.20, "medium": 0.05}
"""The most trust that is left where doubtful readings move the energy by more than this."""


@dataclass(frozen=True)
class Answer:
    """All that is worked out for one ranked site."""

    data: SiteData
    contenders: Contenders
    recommendation: Recommendation | None
    """None where no eligible machine can run."""
    decision: dict[str, Any]
    """The site's row in `decisions`."""
    plant: PlantRecord | None
    operation: dict[str, Any] | None
    """The site's row in `operation`, if it has a recommended option."""

    @property
    def site_id(self) -> str:
        """Returns the site's name."""
        return self.data.site_id

    @property
    def ranking(self) -> Ranking:
        """Returns the figures of all the site's options."""
        return self.contenders.ranking


def ranking_settings(settings: Settings, site_id: str, is_simulated: bool) -> Settings:
    """Returns the settings that a site is ranked under, with the errors that its data has."""
    settings = settings.for_site(site_id)
    return with_model_errors(settings) if is_simulated else with_assumed_errors(settings, site_id)


def assess(
    log: SiteLog,
    settings: Settings,
    lineups: Lineups,
    cache: SiteCache,
    tariff: Tariff | None = None,
) -> Answer | UnrankedSite:
    """Returns one site's answer, or why it has none. Equal arguments give equal answers."""
    settings = settings.for_site(log.site_id)
    data = check_site(log, settings, cache, tariff)
    if isinstance(data, UnrankedSite):
        return data
    settings = ranking_settings(settings, log.site_id, data.conditions.is_simulated)
    try:
        lineup = lineups.ranked(settings, log.site_id)
    except SiteError as error:
        return data.unranked(
            "waiting" if isinstance(error, NoMachinesError) else "failed", str(error)
        )
    recommends_generic = settings.search.recommend_unlisted or bool(lineup.generic.any())
    case = Case(
        log.site_id, data.conditions, lineup, settings, recommends_generic, log.refused_offers
    )
    record = plant_record(case, data.plant_log) if case.plant else None
    case = replace(case, metered_ratio=record.metered_ratio) if record else case
    ranking = _ranking(case, lineups, cache.monthly_sums(case))
    chosen = recommend(ranking)
    shown = contenders(ranking, chosen)
    if chosen and shown.draws:
        chosen = replace(chosen, ranking=shown.ranking, draws=shown.draws)

    def recommend_on(conditions: Conditions) -> Recommendation | None:
        other = replace(case, conditions=conditions)
        return recommend(_ranking(other, lineups, monthly_sums(other)))

    doubted = doubt(case, chosen, data.otherwise, recommend_on)
    if trust := next((t for t, most in _TRUST_UP_TO.items() if doubted.energy_ratio > most), None):
        warning = f"doubtful readings could move the yearly energy by {doubted.energy_ratio:.0%}"
        data = data.doubted(trust, warning)
    if log.copy_warning:  # The run prints one warning for all these sites, so only the row changes.
        data = replace(data.doubted("medium", log.copy_warning), warnings=data.warnings)
    alerts = record.alerts if record else []
    if any(alert.state == "implausible" for alert in alerts):
        data = data.doubted("low", "the metered power is more than its flow and head explain")
    operation = _operation(chosen, log) if chosen else None
    urgent = [alert.text for alert in alerts]
    urgent += ((operation or {}).get("serious_cautions") or "").splitlines()
    decision = decision_row(shown, chosen, doubted, data.row, urgent)
    return Answer(data, shown, chosen, decision, record, operation)


def _operation(chosen: Recommendation, log: SiteLog) -> dict[str, Any] | None:
    case = chosen.ranking.case
    site = case.settings.site(case.site_id)
    heights = OF_A_MODEL if case.conditions.is_simulated else gauge_heights(site, log.links)
    return operation_row(case, chosen.option, heights)


def _ranking(case: Case, lineups: Lineups, by_month: Array) -> Ranking:
    """Ranks the case's lineup, together with the options that the search adds to it."""
    yields = totals(case, by_month)
    pool = lineups.searched(case.settings, case.site_id)
    if pool and (added := widened(case, pool)):
        searched = replace(case, lineup=added)
        yields = yields.joined(totals(searched, monthly_sums(searched)))
        case = replace(case, lineup=case.lineup.joined(added))
    return rank(case, yields)
