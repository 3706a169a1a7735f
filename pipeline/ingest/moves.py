"""Records which files may have moved. `move_decisions` then says what each move means.

A file may have moved if its bytes have left one path and appear at another, where they may have
grown or been compressed.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from pipeline.ingest.same_bytes import contained_hashes
from pipeline.ingest.storage_folders import StorageFolders, parent_folder
from pipeline.storage.lake import archive
from pipeline.storage.lake.archive import Drop, Receipts
from schemas.settings import Settings

History = list[Drop]
"""The versions of one file, oldest first. One that first came to a moved file's new location has
that location as its `came_from`."""


def histories(drops: Iterable[Drop]) -> list[History]:
    """Groups drops into the versions of each file, in the order of their latest versions."""
    by_file: dict[tuple[str, str], History] = {}
    for drop in drops:
        by_file.setdefault((drop.location, drop.path), []).append(drop)
    return sorted(by_file.values(), key=lambda history: history[-1].id)


def placed(drop: Drop, path: str, location: str, **changes: Any) -> Drop:
    """Returns the drop as counting under `path`, with its file at `location` and any `changes`."""
    return replace(drop, path=path, moved_to="" if location == path else location, **changes)


def split_move(history: History, path: str, next_id: int) -> History:
    """Returns the versions back at `path`, and the file at their location as a separate file."""
    location = history[-1].location
    separate = [d for d in history if d.is_copy or d.came_from == d.moved_to]
    back = [d for d in history if d not in separate]
    if history[-1] in back:
        separate.append(replace(history[-1], id=next_id))
    return [placed(d, path, path, move_status="", came_from="") for d in back] + [
        placed(d, location, location, move_status="own", came_from="", is_copy=False)
        for d in separate
    ]


def _undo_moves(
    receipts: Receipts, contents: Mapping[str, Collection[str]], present: Collection[str]
) -> None:
    """Makes a copy of each move whose file is back at its old path, and is still at the new one.

    Files that went the same way and have left since, as in a renamed folder, are asked about.
    """
    undone, absent = set(), []
    for history in histories(receipts.drops):
        last = history[-1]
        origins = (d.came_from for d in reversed(history) if d.came_from and not d.moved_to)
        old = last.path if last.move_status == "unclear" else next(origins, "")
        folders = parent_folder(old), parent_folder(last.location)
        if old and last.location not in present:
            absent += [(folders, old, drop) for drop in history]
        elif last.location not in contents and _hashes(history) & {*contents.get(old, ())}:
            receipts.add(split_move(history, old, len(receipts.drops) + 1))
            undone.add(folders)
    receipts.add(
        placed(drop, old, drop.location, move_status="unclear", came_from="")
        for folders, old, drop in absent
        if folders in undone and folders[0] != folders[1]
    )


def _find_moves(
    contents: Mapping[str, Collection[str]], files: Mapping[str, History], left: Iterable[str]
) -> dict[str, History]:
    """Pairs new paths with the files that have left, by content and then by the likest path."""
    by_hash = defaultdict(list)
    for location in left:
        if not all(drop.is_copy for drop in files[location]):
            by_hash[files[location][-1].sha256].append(files[location][-1])
    pairs = [
        (old.size_bytes, len({*path.split("/")} & {*old.location.split("/")}), old.id, path, old)
        for path, hashes in contents.items()
        for sha256 in hashes
        for old in by_hash.get(sha256, ())
        if old.location != path
        # A file that held one of the other's earlier versions only mirrors it.
        and not (path in files and files[path][-1].sha256 in _hashes(files[old.location][:-1]))
    ]
    moved: dict[str, History] = {}
    taken = set()
    for *_, path, old in sorted(pairs, reverse=True):
        if path not in moved and old not in taken:
            moved[path] = files[old.location]
            taken.add(old)
    return moved


def _hashes(drops: Iterable[Drop]) -> set[str]:
    return {drop.sha256 for drop in drops}


def record_arrivals(
    receipts: Receipts, arrivals: Sequence[Drop], present: Collection[str], settings: Settings
) -> None:
    """Records the new drops and the possible moves.

    `arrivals` are the files whose content is new at their path, oldest first and not yet numbered.
    `present` are all the paths in the drop folder.
    """
    if not arrivals:
        return
    lake, latest = receipts.lake, receipts.latest()
    grown = {
        a.path for a in arrivals if a.path in latest and archive.extends(lake, a, latest[a.path])
    }
    storage = StorageFolders(receipts.drops, settings)
    stored_last = sorted(arrivals, key=lambda a: storage.without_storage(a.path) != a.path)
    originals = {d.sha256: d for d in reversed((*receipts.drops, *stored_last)) if not d.is_copy}
    renewed = {a.path: a for a in arrivals if a.path not in grown}
    sizes = sorted(
        {
            drop.size_bytes
            for path, drop in latest.items()
            if path not in present or path in renewed or drop.came_from or drop.moved_to
        }
    )
    limit = max(drop.size_bytes for drop in (*latest.values(), *arrivals))
    contents = {path: contained_hashes(lake, new, sizes, limit) for path, new in renewed.items()}
    _undo_moves(receipts, contents, present)
    files = {history[-1].location: history for history in histories(receipts.drops)}
    latest = receipts.latest()
    arrivals = [a for a in arrivals if a.path not in latest or latest[a.path].sha256 != a.sha256]
    contents = {a.path: contents[a.path] for a in arrivals if a.path in contents}
    moved = _find_moves(contents, files, (p for p in files if p not in present or p in contents))
    vacated = {history[-1].location for history in moved.values()}
    among_moved = {*map(parent_folder, moved), *storage.origins, *storage.unclear_folders}
    amended, added = [], []
    for new in arrivals:
        path, hashes = new.path, contents.get(new.path, {})
        old = None if path in vacated else latest.get(path)
        twins = (originals.get(sha256, new) for sha256, is_whole in hashes.items() if is_whole)
        original = next((twin for twin in twins if twin.location != path), None)
        if path in moved:
            for drop in moved[path]:  # A stray had no site to keep, so its path follows at once.
                counts_as = path if drop.move_status == "stray" else drop.path
                origin = "" if drop.came_from in (path, drop.location) else drop.came_from
                amended.append(placed(drop, counts_as, path, move_status="new", came_from=origin))
            if amended[-1].sha256 != new.sha256 or (old and old.id > amended[-1].id):
                added.append(_next_version(new, amended[-1]))
        elif original and storage.is_storage_move(path, original.path):
            added.append(placed(new, original.path, path, move_status="kept", is_copy=True))
        elif old and (path in grown or not old.moved_to or not storage.is_in_storage(path)):
            added.append(_next_version(new, old))
        else:
            folder = parent_folder(path)
            is_doubtful = folder in among_moved or (moved and folder not in storage.site_folders)
            added.append(replace(new, move_status="new") if is_doubtful else new)
    first_id = len(receipts.drops) + 1
    receipts.add(amended + [replace(drop, id=first_id + n) for n, drop in enumerate(added)])
    for new in arrivals:
        if older := moved.get(new.path) or (new.path in grown and files[new.path]):
            archive.replace_with_pointer(lake, older[-1], new)


def _next_version(new: Drop, old: Drop) -> Drop:
    """Returns a file's new version, which counts as the old one does."""
    return placed(new, old.path, new.path, move_status=old.move_status, came_from=old.moved_to)
