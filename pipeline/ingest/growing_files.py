"""Finds the versions of a growing file that need not be read, because the next one holds them."""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence

from pipeline.readers.tables.headings import tag_key
from pipeline.storage.lake import archive
from pipeline.storage.lake.archive import Drop
from pipeline.storage.lake.folders import Lake
from pipeline.storage.lake.outcomes import ReadOutcome


def _next_versions(lake: Lake, drops: Sequence[Drop]) -> dict[int, Drop]:
    """Maps the id of each version that the next one extends to that next one.

    A version whose bytes came twice is left out, since only its outcome shows the repeat.
    """
    repeats = Counter(drop.sha256 for drop in drops)
    latest: dict[str, Drop] = {}
    following = {}
    for drop in drops:
        older = latest.get(drop.path)
        is_single = older and repeats[older.sha256] == repeats[drop.sha256] == 1
        if older and is_single and archive.extended_by(lake, older.sha256) == drop.sha256:
            following[older.id] = drop
        latest[drop.path] = drop
    return following


def needed_versions(
    lake: Lake, drops: Sequence[Drop], read: Callable[[Sequence[Drop]], Mapping[int, ReadOutcome]]
) -> list[Drop]:
    """Returns the drops without the versions that the next version stands for.

    It stands for one that it extends, unless it is refused, or another file of the same signal came
    between the two. That file's readings must then win over the older rows and not the newer.
    """
    if not (following := _next_versions(lake, drops)):
        return list(drops)
    outcomes = read([drop for drop in drops if drop.id not in following])
    signals = {
        i: {(tag_key(f.site), f.signal, f.meter) for f in o.feeds} for i, o in outcomes.items()
    }
    for older_id, newer in reversed(following.items()):
        signals[older_id] = signals[newer.id]
    ids_by_signal = defaultdict(list)
    for drop in drops:
        for signal in signals[drop.id]:
            ids_by_signal[signal].append(drop.id)

    def is_needed(drop: Drop) -> bool:
        if drop.id not in following or not signals[drop.id]:
            return True
        id_lists = (ids_by_signal[signal] for signal in signals[drop.id])
        return any(ids[bisect_right(ids, drop.id)] != following[drop.id].id for ids in id_lists)

    return list(filter(is_needed, drops))
