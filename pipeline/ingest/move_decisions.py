"""Decides what a move means: the file changes its site, keeps it, or the user must say."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise, product
from pathlib import Path

import numpy as np

from pipeline.ingest.channel_mapping import Mapper
from pipeline.ingest.drop_kinds import reads_alike
from pipeline.ingest.moves import History, histories, placed
from pipeline.ingest.path_names import folder_of
from pipeline.ingest.storage_folders import StorageFolders, parent_folder
from pipeline.ingest.streams import Loader, links_of
from pipeline.readers.logs.channels import Readings
from pipeline.readers.tables.headings import tag_key
from pipeline.storage.lake import archive
from pipeline.storage.lake.archive import Drop, Receipts
from pipeline.storage.lake.outcomes import ReadOutcome
from schemas.errors import SiteError
from schemas.settings import Settings

OutcomeReader = Callable[[Sequence[Drop]], Mapping[int, ReadOutcome]]
"""Returns the outcomes of drops, leaving out copies and forgotten drops."""
Rename = tuple[str, str]
"""A folder's old and new path, each with a final slash."""
_SETTLED = ("", "kept", "own")


def sites_of(outcome: ReadOutcome | None) -> frozenset[str]:
    """Returns the keys of the sites that an outcome feeds."""
    return frozenset(tag_key(feed.site) for feed in outcome.feeds) if outcome else frozenset()


def has_unknown_site(drop: Drop, outcome: ReadOutcome, settings: Settings) -> bool:
    """Returns whether the drop first appeared in a storage folder, which alone names its site."""
    if drop.move_status != "stray":
        return False
    implied = tag_key(folder_of(drop.path, outcome.span_ms))
    return implied in sites_of(outcome) - set(map(tag_key, settings.sites))


def follow_move(history: Iterable[Drop], path: str) -> History:
    """Returns the versions of a file, changed to count under `path`."""
    return [
        replace(
            placed(drop, path, drop.location),
            came_from=drop.path if drop.path != path else drop.came_from,
            move_status="" if path == drop.location else "kept",
        )
        for drop in history
    ]


def split_move(history: History, path: str, next_id: int) -> History:
    """Returns the versions back at `path`, and the file at their location as a separate file."""
    location = history[-1].location
    first_copy = next((drop.id for drop in history if drop.is_copy), next_id)
    separate = [drop for drop in history if drop.id >= first_copy]
    stayed = [
        placed(d, path, path, move_status="", came_from="") for d in history if d not in separate
    ]
    return stayed + [
        placed(drop, location, location, move_status="own", came_from="", is_copy=False)
        for drop in separate or [replace(history[-1], id=next_id)]
    ]


def renamed_folders(
    moves: Iterable[tuple[str, str]], drops: Sequence[Drop], drop_folder: Path
) -> set[Rename]:
    """Returns the folders that are gone, each with the one new folder that got its files."""
    pairs = set()
    for path, target in moves:
        old, new = path.split("/")[:-1], target.split("/")[:-1]
        differing = [n for n, (a, b) in enumerate(zip(old, new, strict=False)) if a != b]
        if len(old) == len(new) and len(differing) == 1:
            end = differing[0] + 1
            pairs.add(("/".join(old[:end]) + "/", "/".join(new[:end]) + "/"))
    uses = Counter(name for pair in pairs for name in pair)
    settled = {f"{parent_folder(drop.path)}/" for drop in drops if drop.move_status in _SETTLED}
    return {
        (old, new)
        for old, new in pairs
        if uses[old] == uses[new] == 1
        and not (drop_folder / old).is_dir()
        and not any(path.startswith(new) for path in settled)
    }


def rename_folder(drops: Iterable[Drop], old: str, new: str) -> History:
    """Returns the drops that still count under a renamed folder's old name, with the new name."""

    def renamed(path: str) -> str:
        return new + path.removeprefix(old) if path.startswith(old) else path

    return [
        placed(drop, renamed(drop.path), renamed(drop.location), came_from=drop.path)
        for drop in drops
        if drop.path.startswith(old) and drop.move_status in _SETTLED
    ]


def _readings_agree(first: Readings, second: Readings) -> bool:
    """Returns whether most common times have equal, varying values, as two valves never do."""
    _, i, j = np.intersect1d(first["time_ms"], second["time_ms"], return_indices=True)
    same = first["value"][i][first["value"][i] == second["value"][j]]
    return 2 * len(same) > len(i) and len(np.unique(same)) > 2


class MoveResolver:
    """Decides the move status of every drop for which that is still `new`."""

    def __init__(
        self,
        receipts: Receipts,
        settings: Settings,
        drop_folder: Path,
        read: OutcomeReader,
        load: Loader,
    ) -> None:
        self.receipts, self.settings, self.drop_folder = receipts, settings, drop_folder
        self.read, self.load = read, load
        self.mapper = Mapper(settings)
        self.configured_sites = frozenset(map(tag_key, settings.sites))

    def _pending(self) -> list[History]:
        return histories(drop for drop in self.receipts.drops if drop.move_status == "new")

    def resolve(self) -> list[Drop]:
        """Records the decisions, and returns the last version of each file that changed site."""
        if not (pending := self._pending()):
            return []
        storage = StorageFolders(self.receipts.drops, self.settings)
        moved = [history for history in pending if history[-1].moved_to]
        self.receipts.add(
            replace(drop, move_status="kept")
            for history in moved
            if storage.is_storage_move(history[-1].location, history[-1].path)
            for drop in history
        )
        moved = [history for history in self._pending() if history[-1].moved_to]
        reassigned = self._resolve_moves(moved, storage) if moved else []
        storage = StorageFolders(self.receipts.drops, self.settings)
        self.receipts.add(
            _decide_new_file(d, storage) for history in self._pending() for d in history
        )
        return reassigned

    def _resolve_moves(self, moved: list[History], storage: StorageFolders) -> list[Drop]:
        drops, forgotten = self.receipts.drops, self.receipts.forgotten
        targets = [storage.without_storage(h[-1].location, h[-1].path) for h in moved]
        proposed = list(map(follow_move, moved, targets))
        changed = {drop.id: drop for history in proposed for drop in history}
        before = self.read(drops)
        after = self.read([changed.get(drop.id, drop) for drop in drops])
        lasts = [next((d for d in reversed(h) if not d.is_copy), h[-1]) for h in moved]
        paths = [(last.path, target) for last, target in zip(lasts, targets, strict=True)]
        renamed = renamed_folders(paths, drops, self.drop_folder)
        file_counts = Counter(
            site
            for history in histories(drops)
            if history[-1].move_status != "stray"
            and (history[-1].moved_to or history[-1].move_status != "new")
            for site in {site for drop in history for site in sites_of(before.get(drop.id))}
        )
        known = self.configured_sites | set(file_counts)
        merged = defaultdict(set)
        for last in lasts:
            if (old := sites_of(before.get(last.id))) != (new := sites_of(after.get(last.id))):
                merged[new].add(old)
        decided: History = []
        reassigned = []
        unclear_renames = set()
        next_id = len(drops) + 1
        for history, last, target, proposal in zip(moved, lasts, targets, proposed, strict=True):
            old, new = sites_of(before.get(last.id)), sites_of(after.get(last.id))
            rename = next(
                (r for r in renamed if last.path.startswith(r[0]) and target.startswith(r[1])), None
            )
            if last.id in forgotten and not rename:
                decided += split_move(history, last.path, next_id)
                next_id += not any(drop.is_copy for drop in history)
                continue
            is_renamed_file = (
                not parent_folder(last.path) + parent_folder(target)
                and not (self.drop_folder / last.path).exists()
                and all(file_counts[site] == 1 for site in old)
            )
            if old == new:
                is_clear = not old or self._is_read_as_intended(last.path, target, storage)
            elif not new or len(merged[new] - {frozenset()}) > 1:
                is_clear = False
            elif (rename or is_renamed_file) and not new & set(file_counts):
                is_clear = new <= self.configured_sites or not old & self.configured_sites
            else:
                is_clear = (not old or new <= known) and self._is_one_log(history, before)
            if is_clear:
                decided += proposal
                if old and old != new:
                    reassigned.append(changed[last.id])
            else:
                decided += [replace(drop, move_status="unclear") for drop in history]
                unclear_renames.add(rename)
        for pair in renamed - unclear_renames:
            decided += rename_folder(drops, *pair)
        self.receipts.add({drop.id: drop for drop in decided}.values())
        return reassigned

    def _is_read_as_intended(self, path: str, target: str, storage: StorageFolders) -> bool:
        """Returns whether the file is read as before, or a glob asks for it at its new path.

        A user who moves a file out of the folder whose settings give its time zone may not mean to
        change that zone.
        """
        return reads_alike(self.mapper, path, target) or storage.has_own_glob(target, path)

    def _is_one_log(self, history: History, outcomes: Mapping[int, ReadOutcome]) -> bool:
        """Returns whether each version continues the one before, and is not another valve's."""
        lake = self.receipts.lake
        versions = [drop for drop in history if sites_of(outcomes.get(drop.id))]
        for older, newer in pairwise(versions):
            links = [links_of(drop, outcomes[drop.id]) for drop in (older, newer)]
            try:
                if not archive.extends(lake, newer, older) and not any(
                    _readings_agree(self.load(first), self.load(second))
                    for first, second in product(*links)
                    if (first.feed.site, first.feed.signal)
                    == (second.feed.site, second.feed.signal)
                ):
                    return False
            except SiteError:
                return False
        return True


def _decide_new_file(drop: Drop, storage: StorageFolders) -> Drop:
    """Returns a drop that first appeared among moved files, with its move status decided.

    It may have been moved to storage before any run saw it.
    """
    folder = parent_folder(drop.path)
    origin = storage.without_storage(drop.path)
    if storage.is_in_storage(drop.path):
        if parent_folder(origin) in storage.origins[folder]:
            return placed(drop, origin, drop.path, move_status="kept")
        return replace(drop, move_status="stray")
    is_doubtful = folder and folder in storage.unclear_folders - storage.site_folders
    return replace(drop, move_status="stray" if is_doubtful else "")
