"""Tells a file that has moved from one that is new.

Content that leaves one path and appears at another is a move, whichever a run sees first, and also
if it has grown on the way. This module only records moves; `move_decisions` says what they mean.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from pathlib import PurePosixPath
from typing import Any

from pipeline.ingest.storage_folders import StorageFolders, parent_folder
from pipeline.storage.lake import archive
from pipeline.storage.lake.archive import Drop, Receipts
from schemas.settings import Settings

_FEWEST_LINES = 3
"""A common start with fewer lines may only be a header that every export has."""
_START_BYTES = 1 << 16

History = list[Drop]
"""The versions of one file, oldest first."""


def histories(drops: Iterable[Drop]) -> list[History]:
    """Groups drops into the versions of each file, in the order of their latest versions."""
    by_file: dict[tuple[str, str], History] = {}
    for drop in drops:
        by_file.setdefault((drop.location, drop.path), []).append(drop)
    return sorted(by_file.values(), key=lambda history: history[-1].id)


def placed(drop: Drop, path: str, location: str, **changes: Any) -> Drop:
    """Returns the drop as counting under `path`, with its file at `location` and any `changes`."""
    return replace(drop, path=path, moved_to="" if location == path else location, **changes)


def _name(drop: Drop) -> str:
    return PurePosixPath(drop.location).name


class _Changes:
    """The drops, as one scan of the drop folder changes them."""

    def __init__(self, receipts: Receipts, present: Collection[str]) -> None:
        self.lake, self.forgotten, self.present = receipts.lake, receipts.forgotten, present
        self.drops = {drop.id: drop for drop in receipts.drops}
        self.by_location = {history[-1].location: history for history in histories(receipts.drops)}
        self.departed: dict[str, list[History]] = {}
        """The files that are no longer where they were, by the hash of their last content."""
        self._sizes: set[int] = set()
        for location in [path for path in self.by_location if path not in present]:
            self.note_departure(self.by_location[location])

    def note_departure(self, history: History) -> None:
        if history[-1].size_bytes and not all(drop.is_copy for drop in history):
            self.departed.setdefault(history[-1].sha256, []).append(history)
            self._sizes.add(history[-1].size_bytes)

    def _take(self, sha256: str, arrival: Drop, same_name: bool) -> History | None:
        """Removes and returns the likeliest of the departed files that had this content."""
        before = self.by_location.get(arrival.path, [arrival])[-1]
        options = [
            history
            for history in self.departed.get(sha256, ())
            if history[-1].location != arrival.path
            and (not same_name or _name(history[-1]) == _name(arrival))
            # A file that held one of the other's earlier versions only mirrors it.
            and all(drop.sha256 != before.sha256 for drop in history[:-1] if before is not arrival)
        ]
        if not options:
            return None
        parts = set(arrival.path.split("/"))
        history = max(
            options,
            key=lambda option: (
                option[-1].id not in self.forgotten,
                len(parts & set(option[-1].location.split("/"))),
                option[-1].id,
            ),
        )
        self.departed[sha256].remove(history)
        return history

    def find_moves(self, arrivals: Sequence[Drop]) -> dict[str, History]:
        """Returns the history of each file that has moved, by its new path."""
        moved: dict[str, History] = {}
        for same_name in (True, False):
            for arrival in (drop for drop in arrivals if drop.path not in moved):
                if history := self._take(arrival.sha256, arrival, same_name):
                    moved[arrival.path] = history
        sizes = sorted(self._sizes)
        for arrival in (drop for drop in arrivals if sizes and drop.path not in moved):
            for start in reversed(list(archive.prefix_hashes(self.lake, arrival, sizes))):
                if not self.departed.get(start):
                    continue
                shared = archive.excerpt(self.lake, self.departed[start][0][-1], 0, _START_BYTES)
                has_rows = max(map(shared.count, b"\n\r")) >= _FEWEST_LINES
                if has_rows and (history := self._take(start, arrival, False)):
                    moved[arrival.path] = history
                    break
        return moved

    def move(self, history: History, location: str) -> History:
        """Moves a file's versions. A stray had no site to keep, so its path follows at once."""
        moved = [
            placed(d, location if d.move_status == "stray" else d.path, location, move_status="new")
            for d in history
        ]
        self.drops |= {drop.id: drop for drop in moved}
        return moved

    def add(self, arrival: Drop, previous: Drop | None) -> None:
        """Gives a new drop the next id. A new version of a moved file counts as the old one did."""
        if previous:
            arrival = placed(
                arrival, previous.path, arrival.location, move_status=previous.move_status
            )
        self.drops[len(self.drops) + 1] = replace(arrival, id=len(self.drops) + 1)

    def join_earlier_copies(self) -> None:
        """Records a move where a file was copied on one night and removed on a later one."""
        if not (gone := {sha256 for sha256, files in self.departed.items() if files}):
            return
        for copy in histories(self.drops.values()):
            if copy[-1].location not in self.present or copy[-1].move_status == "own":
                continue
            for match in (drop for drop in reversed(copy) if drop.sha256 in gone):
                originals = [
                    history
                    for history in self.departed[match.sha256]
                    if history[-1].location not in self.present
                    and {history[-1].id, match.id}.isdisjoint(self.forgotten)
                    and history[-1].id < match.id
                    and (match.is_copy or history[0].received_ms < copy[0].received_ms)
                ]
                if originals:
                    self.departed[match.sha256].remove(history := originals[-1])
                    latest = self.move(history, match.location)[-1]
                    contents = {drop.sha256 for drop in history}
                    for drop in copy:
                        is_copy = drop.is_copy or drop.sha256 in contents
                        self.drops[drop.id] = placed(
                            drop, latest.path, latest.location, move_status="new", is_copy=is_copy
                        )
                    break


def record_arrivals(
    receipts: Receipts, arrivals: Sequence[Drop], present: Collection[str], settings: Settings
) -> None:
    """Records the new drops and the moves, in one receipt.

    `arrivals` are the files whose content is new at their path, oldest first and not yet numbered.
    `present` are all the paths in the drop folder.
    """
    lake = receipts.lake
    changes = _Changes(receipts, present)
    known = changes.by_location
    before = {a.path: known[a.path][-1] for a in arrivals if a.path in known}
    grown = {
        a.path for a in arrivals if a.path in before and archive.extends(lake, a, before[a.path])
    }
    for path in (path for path in before if path not in grown):
        changes.note_departure(known[path])
    sources = changes.find_moves([arrival for arrival in arrivals if arrival.path not in grown])
    moved = {path: changes.move(history, path)[-1] for path, history in sources.items()}
    vacated = {history[-1].location for history in sources.values()}
    storage = StorageFolders(receipts.drops, settings)
    among_moved = {*map(parent_folder, moved), *storage.origins, *storage.unclear_folders}
    first: dict[str, Drop] = {}
    stored_last = sorted(arrivals, key=lambda a: storage.without_storage(a.path) != a.path)
    for drop in (*changes.drops.values(), *stored_last):
        if not drop.is_copy:
            first.setdefault(drop.sha256, drop)
    for arrival in arrivals:
        path = arrival.path
        old = None if path in vacated else before.get(path)
        original = first[arrival.sha256]
        if latest := moved.get(path):
            if latest.sha256 != arrival.sha256 or (old and old.id > latest.id):
                changes.add(arrival, latest)
        elif original.location != path and storage.is_storage_move(path, original.path):
            copy = placed(arrival, original.path, path, move_status="kept", is_copy=True)
            changes.add(copy, None)
        elif old and (path in grown or not old.moved_to or not storage.is_in_storage(old.location)):
            changes.add(arrival, changes.drops[old.id])
        else:
            folder = parent_folder(path)
            is_among_moved = folder in among_moved or (moved and folder not in storage.site_folders)
            changes.add(replace(arrival, move_status="new") if is_among_moved else arrival, None)
    changes.join_earlier_copies()
    receipts.add(changes.drops.values())
    for arrival in arrivals:
        if older := moved.get(arrival.path) or (arrival.path in grown and before[arrival.path]):
            archive.replace_with_pointer(lake, older, arrival)
