"""Decides which drops need reading, under what conventions, and which only repeat another."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace

from pipeline.ingest.channel_mapping import Mapper
from pipeline.ingest.drop_kinds import kind_of, reads_alike
from pipeline.ingest.drop_reader import family_conventions
from pipeline.storage.lake.archive import Drop
from pipeline.storage.lake.derived_files import digest
from pipeline.storage.lake.outcomes import ReadOutcome

ReadQueue = Mapping[Drop, str | None]
"""Drops to read, each under its family's conventions or under none."""
Reader = Callable[[ReadQueue], Iterable[ReadOutcome]]


def read_outcomes(
    drops: Sequence[Drop], known: Mapping[int, ReadOutcome], mapper: Mapper, read: Reader
) -> tuple[dict[int, ReadOutcome], set[int]]:
    """Returns every drop's outcome, and the ids of the drops that had to be read for that."""
    by_path = {path: kind_of(path).read_key(mapper, path) for path in {d.path for d in drops}}
    keys = {d.id: digest(by_path[d.path], d.path, d.may_grow, d.checked_ms) for d in drops}
    outcomes = {}
    stale = []

    def read_all(queue: ReadQueue) -> None:
        for drop, outcome in zip(queue, read(queue) if queue else (), strict=True):
            outcomes[drop.id] = replace(outcome, read_key=keys[drop.id], mapping_key=mapper.key)

    for drop in drops:
        old = known.get(drop.id)
        if old is None or old.read_key != keys[drop.id]:
            stale.append(drop)
        elif old.mapping_key == mapper.key:
            outcomes[drop.id] = old
        elif kind_of(drop.path).has_same_feeds(old, drop.path, mapper):
            outcomes[drop.id] = replace(old, mapping_key=mapper.key)
        else:
            stale.append(drop)
    read_all(dict.fromkeys(stale))
    by_family = family_conventions(outcomes[drop.id] for drop in drops)
    dependent = {
        drop: by_family.get(outcome.family)
        for drop in drops
        if (outcome := outcomes[drop.id]).leans_on_family
        and outcome.conventions != by_family.get(outcome.family)
    }
    read_all(dependent)
    return outcomes, {drop.id for drop in (*stale, *dependent)}


def duplicate_drops(drops: Iterable[Drop], outcomes: dict[int, ReadOutcome]) -> dict[int, Drop]:
    """Maps each drop that repeats an earlier one's bytes and feeds to that one.

    A model's old bytes count again under its own name, since only its latest version is used.
    """
    first: dict[object, Drop] = {}
    originals = {}
    for drop in drops:
        if feeds := outcomes[drop.id].feeds:
            fed = tuple(
                (f.site, f.signal, f.meter, f.unit, f.kind, f.time_label, f.content) for f in feeds
            )
            original = first.setdefault((drop.sha256, fed), drop)
            if original != drop and (original.path != drop.path or kind_of(drop.path).is_mapped):
                originals[drop.id] = original
    return originals


def repeated_drops(
    drops: Sequence[Drop],
    forgotten: Collection[int],
    outcomes: dict[int, ReadOutcome],
    mapper: Mapper,
) -> dict[int, Drop]:
    """Maps the id of each drop that only repeats an earlier one to that earlier drop.

    Forgotten drops and copies have no outcome. What a forgotten drop would feed is inferred from
    the outcome of a later drop with the same bytes.
    """
    originals = duplicate_drops([drop for drop in drops if drop.id in outcomes], outcomes)
    earlier: dict[str, list[Drop]] = {}
    for drop in drops:
        twins = earlier.setdefault(drop.sha256, [])
        if drop.is_copy:
            originals[drop.id] = next((t for t in twins if t.path == drop.path), [*twins, drop][0])
            continue
        if twins and (outcome := outcomes.get(drop.id)) and outcome.feeds:
            fed = replace(outcome, channels=outcome.channels or [f.channel for f in outcome.feeds])
            for twin in (twin for twin in twins if twin.id in forgotten):
                is_read_alike = reads_alike(mapper, twin.path, drop.path)
                if is_read_alike and kind_of(twin.path).has_same_feeds(fed, twin.path, mapper):
                    if twin.path != drop.path:
                        originals[drop.id] = twin
                    break
        twins.append(drop)
    return originals
