"""Tells a file that has moved from one that is new.

Content that leaves one path and appears at another is a move, whichever a run sees first, and also
if it has grown on the way. This only records moves; `reassigning` says what they mean.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from pathlib import PurePosixPath

from pipeline.ingest.storage_folders import StorageFolders, folder
from pipeline.storage.lake import archive
from pipeline.storage.lake.archive import Drop, Receipts
from schemas.settings import Settings

_FEWEST_LINES = 3
"""A shorter start may be a header that every export has."""
_START_BYTES = 1 << 16

History = list[Drop]
"""The versions of one file, oldest first."""


def histories(drops: Iterable[Drop]) -> list[History]:
    found: dict[tuple[str, str], History] = {}
    for drop in drops:
        found.setdefault((drop.location, drop.path), []).append(drop)
    return sorted(found.values(), key=lambda history: history[-1].id)


def placed(drop: Drop, path: str, location: str) -> Drop:
    """The drop as counting by `path`, with its file at `location`."""
    return replace(drop, path=path, moved_to=location * (location != path))


def _name(drop: Drop) -> str:
    return PurePosixPath(drop.location).name


class _Changes:
    """One look at the drop folder, worked into the drops."""

    def __init__(self, receipts: Receipts, present: Collection[str]) -> None:
        self.lake, self.forgotten, self.present = receipts.lake, receipts.forgotten, present
        self.drops = {drop.id: drop for drop in receipts.drops}
        self.at = {history[-1].location: history for history in histories(receipts.drops)}
        self.left: dict[str, list[History]] = {}
        """By their last content, the files that are not where they were."""
        self._sizes: set[int] = set()
        for location in [each for each in self.at if each not in present]:
            self.note_left(self.at[location])

    def note_left(self, history: History) -> None:
        if history[-1].size_bytes and not all(drop.is_copy for drop in history):
            self.left.setdefault(history[-1].sha256, []).append(history)
            self._sizes.add(history[-1].size_bytes)

    def _take(self, sha256: str, arrival: Drop, named_alike: bool) -> History | None:
        """The likeliest of the files that left with this content."""
        before = self.at.get(arrival.path, [arrival])[-1]
        options = [
            history
            for history in self.left.get(sha256, ())
            if history[-1].location != arrival.path
            and (not named_alike or _name(history[-1]) == _name(arrival))
            # A file that has held the other's earlier versions is kept in step with it.
            and all(drop.sha256 != before.sha256 for drop in history[:-1] if before is not arrival)
        ]
        if not options:
            return None
        parts = set(arrival.path.split("/"))
        history = max(
            options,
            key=lambda each: (
                each[-1].id not in self.forgotten,
                len(parts & set(each[-1].location.split("/"))),
                each[-1].id,
            ),
        )
        self.left[sha256].remove(history)
        return history

    def sources(self, arrivals: Sequence[Drop]) -> dict[str, History]:
        """By its new path, each file that has moved."""
        found: dict[str, History] = {}
        for named_alike in (True, False):
            for arrival in (each for each in arrivals if each.path not in found):
                if history := self._take(arrival.sha256, arrival, named_alike):
                    found[arrival.path] = history
        sizes = sorted(self._sizes)
        for arrival in (each for each in arrivals if sizes and each.path not in found):
            for start in reversed(list(archive.starts(self.lake, arrival, sizes))):
                if not self.left.get(start):
                    continue
                shared = archive.excerpt(self.lake, self.left[start][0][-1], 0, _START_BYTES)
                has_rows = max(map(shared.count, b"\n\r")) >= _FEWEST_LINES
                if has_rows and (history := self._take(start, arrival, False)):
                    found[arrival.path] = history
                    break
        return found

    def move(self, history: History, location: str) -> History:
        """A stray had no site to keep, so it is as if it had arrived there."""
        moved = [
            replace(
                placed(d, location if d.standing == "stray" else d.path, location), standing="new"
            )
            for d in history
        ]
        self.drops |= {drop.id: drop for drop in moved}
        return moved

    def add(self, arrival: Drop, like: Drop | None) -> None:
        """Numbers a new drop. A new version counts as the one before it does."""
        if like:
            arrival = placed(arrival, like.path, arrival.location)
            arrival = replace(arrival, standing=like.standing)
        self.drops[len(self.drops) + 1] = replace(arrival, id=len(self.drops) + 1)

    def join_earlier_copies(self) -> None:
        """Where a file was copied on one night and removed on a later one."""
        if not (gone := {sha256 for sha256, own in self.left.items() if own}):
            return
        for copy in histories(self.drops.values()):
            if copy[-1].location not in self.present or copy[-1].standing == "own":
                continue
            for twin in (drop for drop in reversed(copy) if drop.sha256 in gone):
                originals = [
                    history
                    for history in self.left[twin.sha256]
                    if history[-1].location not in self.present
                    and {history[-1].id, twin.id}.isdisjoint(self.forgotten)
                    and history[-1].id < twin.id
                    and (twin.is_copy or history[0].received_ms < copy[0].received_ms)
                ]
                if originals:
                    self.left[twin.sha256].remove(history := originals[-1])
                    head = self.move(history, twin.location)[-1]
                    contents = {drop.sha256 for drop in history}
                    for drop in copy:
                        self.drops[drop.id] = replace(
                            placed(drop, head.path, head.location),
                            standing="new",
                            is_copy=drop.is_copy or drop.sha256 in contents,
                        )
                    break


def take_in(
    receipts: Receipts, arrivals: Sequence[Drop], present: Collection[str], settings: Settings
) -> None:
    """Records the new drops and the moves, in one receipt.

    `arrivals` are the files whose content is new at their path, oldest first and not yet numbered.
    `present` are all the paths in the drop folder.
    """
    lake, changes = receipts.lake, _Changes(receipts, present)
    before = {a.path: changes.at[a.path][-1] for a in arrivals if a.path in changes.at}
    grown = {
        a.path for a in arrivals if a.path in before and archive.extends(lake, a, before[a.path])
    }
    for path in (path for path in before if path not in grown):
        changes.note_left(changes.at[path])
    sources = changes.sources([arrival for arrival in arrivals if arrival.path not in grown])
    moved = {path: changes.move(history, path)[-1] for path, history in sources.items()}
    vacated = {history[-1].location for history in sources.values()}
    tidying = StorageFolders(receipts.drops, settings)
    among_moved = {*map(folder, moved), *tidying.origins, *tidying.in_question}
    first: dict[str, Drop] = {}
    for drop in (
        *changes.drops.values(),
        *sorted(arrivals, key=lambda a: tidying.plain(a.path) != a.path),
    ):
        if not drop.is_copy:
            first.setdefault(drop.sha256, drop)
    for arrival in arrivals:
        old = None if arrival.path in vacated else before.get(arrival.path)
        original = first[arrival.sha256]
        if head := moved.get(arrival.path):
            if head.sha256 != arrival.sha256 or (old and old.id > head.id):
                changes.add(arrival, head)
        elif original.location != arrival.path and tidying.is_put_away(arrival.path, original.path):
            copy = placed(arrival, original.path, arrival.path)
            changes.add(replace(copy, standing="kept", is_copy=True), None)
        elif old and (
            arrival.path in grown or not old.moved_to or not tidying.is_store(old.location)
        ):
            changes.add(arrival, changes.drops[old.id])
        else:
            here = folder(arrival.path)
            is_among_moved = here in among_moved or (moved and here not in tidying.homes)
            changes.add(replace(arrival, standing="new") if is_among_moved else arrival, None)
    changes.join_earlier_copies()
    receipts.add(changes.drops.values())
    for arrival in arrivals:
        if older := moved.get(arrival.path) or (arrival.path in grown and before[arrival.path]):
            archive.fold_into(lake, older, arrival)
