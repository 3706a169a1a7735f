"""Groups the feeds of the drops by the site that they feed."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from pipeline.config.settings_warnings import unmatched_settings
from pipeline.ingest.channel_mapping import site_header, toml_text
from pipeline.ingest.drop_kinds import MODEL, kind_of
from pipeline.ingest.model_drops import ModelValve
from pipeline.ingest.model_versions import model_valves
from pipeline.ingest.path_names import unlikely_year
from pipeline.ingest.streams import Links, links_by_site
from pipeline.ranking.same_readings import SameReadings, compare_sites
from pipeline.readers.catalogues.catalogue_files import Catalogues
from pipeline.readers.tables.headings import tag_key
from pipeline.storage.lake.archive import Drop
from pipeline.storage.lake.outcomes import ReadOutcome
from schemas.errors import nearest
from schemas.settings import Settings


@dataclass(frozen=True)
class SiteLog:
    """Where one site's readings are."""

    site_id: str
    links: Links
    warnings: list[str] = field(default_factory=list)
    """The warnings from reading its files."""
    spans: Mapping[int, tuple[int, int]] = field(default_factory=dict)
    """The first and the last time in each of its drops, in UTC milliseconds."""
    model: ModelValve | None = None
    """The same valve in an EPANET model, which no other site has."""
    same_readings: SameReadings | None = None
    """The sites that have some of its flow readings, together with itself."""
    refused_offers: tuple[str, ...] = ()

    @property
    def copy_warning(self) -> str | None:
        """Returns the warning for its row, if another site has the same readings."""
        return self.same_readings.warning_for(self.site_id) if self.same_readings else None

    @property
    def is_fed(self) -> bool:
        """Returns whether any log or model gives the site readings."""
        return bool(self.links or self.model)


def site_logs(
    drops: Sequence[Drop], outcomes: dict[int, ReadOutcome], settings: Settings
) -> list[SiteLog]:
    """Returns every site that the drops feed or the settings name, sorted by name."""
    valves = model_valves(drops, outcomes)
    drops = [drop for drop in drops if kind_of(drop.path).is_mapped]
    links = links_by_site(drops, outcomes)
    warnings = defaultdict(list)
    models = _valves_by_site(valves, links, settings)
    for drop in drops:
        for site_id, warning in outcomes[drop.id].site_warnings:
            warnings[site_id].append(warning)
        if folder := unlikely_year(drop.path, outcomes[drop.id].span_ms):
            for site_id in {f.site for f in outcomes[drop.id].feeds if f.origin}:
                warning = (
                    f"the folder {folder} is taken for a date, but its readings are of other "
                    f"years. If it is a valve, add files = {toml_text(f'{folder}/*')} under "
                    f"{site_header(folder)}"
                )
                if not settings.site(site_id).files and warning not in warnings[site_id]:
                    warnings[site_id].append(warning)
    logs, same = [], compare_sites(links)
    for site_id in sorted({*links, *models, *settings.sites}):
        site_links = dict(sorted(links.get(site_id, {}).items()))
        ids = [link.drop.id for signal_links in site_links.values() for link in signal_links]
        spans = {drop_id: outcomes[drop_id].span_ms for drop_id in ids}
        model, copies = models.get(site_id), same.get(site_id)
        logs.append(SiteLog(site_id, site_links, warnings[site_id], spans, model, copies))
    return logs


def with_refused_offers(logs: Sequence[SiteLog], catalogues: Catalogues) -> list[SiteLog]:
    """Returns the sites with the names of their refused offers, which their verdicts must admit."""
    return [replace(log, refused_offers=catalogues.refused_offers(log.site_id)) for log in logs]


def _valves_by_site(
    valves: Mapping[str, ModelValve], logged: Collection[str], settings: Settings
) -> dict[str, ModelValve]:
    """Gives each valve to the site that names it as `model_valve`, or else to one of its name.

    Case and spacing do not matter, unless they tell two valves apart.
    """
    keys = Counter(map(tag_key, valves))
    spelling = {tag_key(name): name for name in valves if keys[tag_key(name)] == 1}
    explicit = {name: site.model_valve for name, site in settings.sites.items() if site.model_valve}
    others = [name for name in (*settings.sites, *logged, *valves) if name not in explicit]
    sites: dict[str, str] = {}
    for site_id, name in (*explicit.items(), *zip(others, others, strict=True)):
        if valve := name if name in valves else spelling.get(tag_key(name)):
            sites.setdefault(valve, site_id)
    return {site_id: valves[valve] for valve, site_id in sites.items()}


def unused_settings(
    settings: Settings, paths: Collection[str], logs: Sequence[SiteLog]
) -> Iterator[str]:
    """Yields warnings about the globs, sites and model valves that match none of the files."""
    fed = {log.site_id: log.links for log in logs if log.is_fed}
    members = {
        f"{link.drop.path}/{link.feed.channel.part}"
        for links in fed.values()
        for signal_links in links.values()
        for link in signal_links
        if link.feed.channel.part
    }
    yield from unmatched_settings(settings, [*paths, *members], fed)
    valves = [log.model.name for log in logs if log.model]
    for log in logs:
        name = settings.site(log.site_id).model_valve
        if name and not log.model and MODEL in map(kind_of, paths):
            yield (
                f"{log.site_id}: no model has a valve '{name}' for it, so model_valve has no "
                f"effect, and the valve may count twice.{nearest(name, valves)}"
            )
