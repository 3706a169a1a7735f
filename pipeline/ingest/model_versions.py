"""Which version of each EPANET model counts: the latest one that is not refused."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import combinations

from pipeline.ingest.drop_kinds import MODEL, kind_of
from pipeline.ingest.model_drops import ModelValve, model_name
from pipeline.ingest.streams import Link
from pipeline.storage.lake.archive import Drop
from pipeline.storage.lake.outcomes import ReadOutcome
from schemas.errors import listing
from schemas.units import name_key


def _models(drops: Sequence[Drop]) -> list[tuple[str, Drop]]:
    """Returns the drops that are models, each after the name that all its versions share."""
    return [(name_key(model_name(d.path)), d) for d in drops if kind_of(d.path) is MODEL]


def _current(drops: Sequence[Drop], outcomes: Mapping[int, ReadOutcome]) -> dict[str, Drop]:
    return {name: drop for name, drop in _models(drops) if not outcomes[drop.id].refusal}


def replaced_models(drops: Sequence[Drop], outcomes: Mapping[int, ReadOutcome]) -> dict[int, Drop]:
    """Maps the id of each version that no longer counts to the version that does."""
    current = _current(drops, outcomes)
    return {d.id: current[name] for name, d in _models(drops) if current.get(name, d).id > d.id}


def model_valves(
    drops: Sequence[Drop], outcomes: Mapping[int, ReadOutcome]
) -> dict[str, ModelValve]:
    """Returns the valves of the versions that count, by name."""
    latest = dict(_models(drops))
    valves: dict[str, ModelValve] = {}
    for name, drop in _current(drops, outcomes).items():
        outcome = outcomes[drop.id]
        shared = list(outcome.model_warnings)
        if latest[name] != drop:
            shared.append("a later version of the model is refused, so this is the one before")
        for feed in outcome.feeds:
            warnings = [text for site, text in outcome.site_warnings if site == feed.site]
            valve = ModelValve(feed.site, {}, outcome.pattern_hours, shared, warnings)
            valves.setdefault(feed.site, valve).links[feed.signal] = [Link(drop, feed, None)]
    return valves


def version_warnings(
    drops: Sequence[Drop], outcomes: Mapping[int, ReadOutcome], present: Collection[int]
) -> Iterator[str]:
    """Yields a warning where two models may be taken for one by mistake, or one for two.

    `present` holds the ids of the drops whose files are still there.
    """
    older = replaced_models(drops, outcomes)
    for drop in drops:
        if drop.id in older and drop.id in present and not drop.moved_to:
            yield (
                f"{drop.location}: the later {older[drop.id].location} has its name, and replaces "
                "it. If they are different models, rename one"
            )
    valves_of = {
        drop.location: {(f.channel.site, f.channel.tag) for f in outcomes[drop.id].feeds}
        for drop in _current(drops, outcomes).values()
    }
    for first, second in combinations(valves_of, 2):
        if both := sorted(str(valve) for valve, _ in valves_of[first] & valves_of[second]):
            yield (
                f"{first} and {second} both have {listing(both, 3)} between the same nodes, and "
                "each counts. If they are versions of one model, withdraw one with `patrank forget`"
            )
