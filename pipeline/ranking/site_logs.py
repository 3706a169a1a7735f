"""Which sites a set of read drops feeds."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from pipeline.config.settings_warnings import unmatched
from pipeline.ingest.drop_kinds import MODEL, kind_of
from pipeline.ingest.model_drops import ModelValve
from pipeline.ingest.model_versions import model_valves
from pipeline.ingest.streams import Links, links_by_site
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
    """What reading its files has put in doubt."""
    spans: Mapping[int, tuple[int, int]] = field(default_factory=dict)
    """The first and the last time in each of its drops, in UTC milliseconds."""
    model: ModelValve | None = None
    """The same valve in an EPANET model, which no other site has."""

    @property
    def is_fed(self) -> bool:
        return bool(self.links or self.model)


def site_logs(
    drops: Sequence[Drop], outcomes: dict[int, ReadOutcome], settings: Settings
) -> list[SiteLog]:
    """By name, every site that the drops feed or the settings name."""
    valves = model_valves(drops, outcomes)
    drops = [drop for drop in drops if kind_of(drop.path).is_mapped]
    links, warnings = links_by_site(drops, outcomes), defaultdict(list)
    models = _tied(valves, links, settings)
    for drop in drops:
        for site_id, warning in outcomes[drop.id].site_warnings:
            warnings[site_id].append(warning)
    logs = []
    for site_id in sorted({*links, *models, *settings.sites}):
        own = dict(sorted(links.get(site_id, {}).items()))
        spans = {k.drop.id: outcomes[k.drop.id].span_ms for each in own.values() for k in each}
        logs.append(SiteLog(site_id, own, warnings[site_id], spans, models.get(site_id)))
    return logs


def _tied(
    valves: Mapping[str, ModelValve], logged: Collection[str], settings: Settings
) -> dict[str, ModelValve]:
    """Each valve under one site: the one that gives it as its `model_valve`, or else its namesake.

    Case and spacing do not matter, unless they tell two valves apart.
    """
    keys = Counter(map(tag_key, valves))
    spelt = {tag_key(name): name for name in valves if keys[tag_key(name)] == 1}
    ties = {name: site.model_valve for name, site in settings.sites.items() if site.model_valve}
    namesakes = [name for name in (*settings.sites, *logged, *valves) if name not in ties]
    sites: dict[str, str] = {}
    for site_id, name in (*ties.items(), *zip(namesakes, namesakes, strict=True)):
        if valve := name if name in valves else spelt.get(tag_key(name)):
            sites.setdefault(valve, site_id)
    return {site_id: valves[valve] for valve, site_id in sites.items()}


def idle_settings(
    settings: Settings, paths: Collection[str], logs: Sequence[SiteLog]
) -> Iterator[str]:
    """Warnings about the globs and sites that match nothing among the files at `paths`."""
    fed = {log.site_id: log.links for log in logs if log.is_fed}
    members = {
        f"{link.drop.path}/{link.feed.channel.part}"
        for links in fed.values()
        for own in links.values()
        for link in own
        if link.feed.channel.part
    }
    yield from unmatched(settings, [*paths, *members], fed)
    valves = [log.model.name for log in logs if log.model]
    for log in logs:
        name = settings.site(log.site_id).model_valve
        if name and not log.model and MODEL in map(kind_of, paths):
            yield (
                f"{log.site_id}: no model has a valve '{name}' for it, so model_valve has no "
                f"effect, and the valve may count twice.{nearest(name, valves)}"
            )
