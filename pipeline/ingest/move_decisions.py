"""Decides what a possible move means: the file changes its site, keeps it, or the user must say."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, pairwise
from pathlib import Path

import numpy as np

from pipeline.ingest.channel_mapping import Mapper
from pipeline.ingest.drop_kinds import reads_alike
from pipeline.ingest.moves import History, histories, placed, split_move
from pipeline.ingest.path_names import folder_of
from pipeline.ingest.storage_folders import StorageFolders, parent_folder
from pipeline.ingest.streams import Loader, links_of
from pipeline.readers.logs.channels import GOOD
from pipeline.readers.tables.headings import tag_key
from pipeline.storage.lake import archive
from pipeline.storage.lake.archive import Drop, Receipts
from pipeline.storage.lake.outcomes import ReadOutcome
from schemas.errors import SiteError
from schemas.settings import Settings

Outcomes = Mapping[int, ReadOutcome]
Sites = frozenset[str]
Rename = tuple[str, str]
"""A folder's old and new path, each with a final slash."""
_FEW_FLOWS = 2
"""Two valves may send the same file if it has no more distinct flows, as when they only switch."""


def sites_of(outcome: ReadOutcome | None) -> Sites:
    """Returns the keys of the sites that an outcome feeds."""
    return frozenset(tag_key(feed.site) for feed in outcome.feeds) if outcome else frozenset()


def has_unknown_site(drop: Drop, outcome: ReadOutcome, settings: Settings) -> bool:
    """Returns whether the drop first appeared in a storage folder, which alone names its site."""
    if drop.move_status != "stray":
        return False
    return tag_key(folder_of(drop.path)) in sites_of(outcome) - set(map(tag_key, settings.sites))


def follow_move(history: Iterable[Drop], path: str) -> History:
    """Returns the versions of a file, changed to count under `path`."""
    return [
        replace(
            placed(drop, path, drop.location),
            came_from=next((old for old in (drop.path, drop.came_from) if old != path), ""),
            move_status="" if path == drop.location else "kept",
        )
        for drop in history
    ]


def renamed_folder(path: str, target: str, drop_folder: Path) -> Rename | None:
    """Returns a folder's old and new path, if a move changes only that name and the old is gone."""
    old, new = path.split("/")[:-1], target.split("/")[:-1]
    ends = [n + 1 for n, (a, b) in enumerate(zip(old, new, strict=False)) if a != b]
    if len(old) != len(new) or len(ends) != 1 or drop_folder.joinpath(*old[: ends[0]]).is_dir():
        return None
    return "/".join(old[: ends[0]]) + "/", "/".join(new[: ends[0]]) + "/"


def rename_folder(drops: Iterable[Drop], old: str, new: str) -> History:
    """Returns the drops that still count under a renamed folder's old name, with the new name."""

    def renamed(path: str) -> str:
        return new + path.removeprefix(old) if path.startswith(old) else path

    return [
        placed(drop, renamed(drop.path), renamed(drop.location), came_from=drop.path)
        for drop in drops
        if drop.path.startswith(old) and drop.move_status in ("", "kept", "own")
    ]


def _pending(receipts: Receipts) -> list[History]:
    return histories(drop for drop in receipts.drops if drop.move_status == "new")


def _before_move(drops: Iterable[Drop]) -> History:
    """Returns the drops without the versions that first came to a moved file's new location."""
    return [drop for drop in drops if not drop.is_copy and drop.came_from != drop.location]


class MoveResolver:
    """Decides the move status of every drop for which that is still `new`."""

    def __init__(self, receipts: Receipts, settings: Settings, folder: Path, load: Loader) -> None:
        self.receipts, self.settings, self.folder, self.load = receipts, settings, folder, load
        self.reassigned: list[Drop] = []
        """The last version of each file that has changed its site."""
        self.shut: list[Drop] = []
        """The files that left, and whose bytes another shut valve has sent."""

    def resolve(self, read: Callable[[Sequence[Drop]], Outcomes]) -> None:
        """Records the decisions. `read` returns the outcomes of the drops that count."""
        receipts = self.receipts
        storage = StorageFolders(receipts.drops, self.settings)
        moved = [file for file in _pending(receipts) if file[-1].moved_to]
        put_away = [f for f in moved if storage.is_storage_move(f[-1].location, f[-1].path)]
        receipts.add(replace(drop, move_status="kept") for file in put_away for drop in file)
        if moved := [file for file in _pending(receipts) if file[-1].moved_to]:
            self._resolve_moves(moved, storage, read)
        storage = StorageFolders(receipts.drops, self.settings)
        receipts.add(_decide_new_file(d, storage) for file in _pending(receipts) for d in file)

    def _resolve_moves(
        self, moved: list[History], storage: StorageFolders, read: Callable[[History], Outcomes]
    ) -> None:
        """Judges together the files that go from the same sites to the same sites."""
        receipts, mapper = self.receipts, Mapper(self.settings)
        followed = {
            drop.id: drop
            for f in moved
            for drop in follow_move(f, storage.without_storage(f[-1].location, f[-1].path))
        }
        drops = _before_move(receipts.drops)
        before, after = read(drops), read([followed.get(drop.id, drop) for drop in drops])
        groups: dict[tuple[Sites, Sites, Rename | None], dict[Drop, History]] = defaultdict(dict)
        for file in moved:
            last = (_before_move(file) or file)[-1]
            rename = renamed_folder(last.path, followed[last.id].path, self.folder)
            if last.id in receipts.forgotten and not rename:
                self._split(file)
            else:
                old, new = sites_of(before.get(last.id)), sites_of(after.get(last.id))
                groups[old, new, rename][last] = file
        staying = [drop for drop in receipts.drops if drop.move_status not in ("new", "stray")]
        fed = {site for drop in staying for site in sites_of(before.get(drop.id))}
        configured = frozenset(map(tag_key, self.settings.sites))
        changes = {(old, new) for old, new, _ in groups if old and old != new}
        origins, targets = Counter(old for old, _ in changes), Counter(new for _, new in changes)
        decided = []
        for (old, new, rename), files in groups.items():
            is_lone_file = not old & fed and not any("/" in d.path + d.location for d in files)
            is_rename = (rename or is_lone_file) and not new & fed and origins[old] == 1
            if not old or old == new:
                is_clear = not old or all(reads_alike(mapper, d.path, d.location) for d in files)
            elif (flows := self._flows(files, before)) == {0} and not is_rename:
                self.shut += [d for d in files if not (self.folder / d.path).exists()]
                for file in files.values():
                    self._split(file)
                continue
            elif len(flows) <= _FEW_FLOWS or not new or targets[new] > 1:
                is_clear = False
            elif is_rename:
                is_clear = new <= configured or not old & configured
            else:
                is_known = new <= fed.union(configured, *origins)
                is_clear = is_known and all(map(self._only_grew, files.values()))
            for drop in chain(*files.values()):
                unclear = replace(drop, move_status="unclear")
                decided.append(followed[drop.id] if is_clear else unclear)
            if is_clear and (old, new) in changes:
                self.reassigned += [followed[file[-1].id] for file in files.values()]
            if is_clear and rename and is_rename:
                decided += rename_folder(staying, *rename)
        receipts.add({drop.id: drop for drop in decided}.values())

    def _split(self, file: History) -> None:
        """Records that the file has not moved, and that a new one is at its new location."""
        drops = split_move(file, file[-1].path, len(self.receipts.drops) + 1)
        self.receipts.add(replace(d, move_status="new" if d.move_status else "") for d in drops)

    def _flows(self, drops: Iterable[Drop], outcomes: Outcomes) -> set[float]:
        """Returns the distinct flows in the drops, until there are more than a few."""
        flows: set[float] = set()
        for link in (link for drop in drops for link in links_of(drop, outcomes[drop.id])):
            if link.feed.signal == "flow" and len(flows) <= _FEW_FLOWS:
                with suppress(SiteError):
                    readings = self.load(link)
                    flows.update(np.unique(readings["value"][readings["status"] == GOOD]))
        return flows

    def _only_grew(self, file: History) -> bool:
        """Returns whether each version starts with the one before, so that all are one valve's."""
        pairs = pairwise(_before_move(file))
        return all(archive.extends(self.receipts.lake, newer, older) for older, newer in pairs)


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
