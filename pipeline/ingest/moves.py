"""Records the new files, and finds those that may only have moved.

A file may have moved if its bytes have left one path and appear at another, where they may have
grown or been compressed. `move_decisions` says what that means.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace

from pipeline.ingest.file_histories import (
    History,
    former_path,
    histories,
    next_version,
    placed,
    split_move,
)
from pipeline.ingest.same_bytes import contained_hashes
from pipeline.ingest.storage_folders import StorageFolders, parent_folder
from pipeline.storage.lake import archive
from pipeline.storage.lake.archive import Drop, Receipts
from schemas.settings import Settings

Moves = Mapping[str, History]
"""The files that may have moved, by their new location."""
Contents = Mapping[str, Collection[str]]
"""The hashes that each new file has, or had before it grew or was compressed."""


def record_arrivals(
    receipts: Receipts,
    arrivals: Sequence[Drop],
    present: Collection[str],
    settings: Settings,
    decide: Callable[[Moves], History],
) -> None:
    """Records the files whose content is new at their path, which come oldest first.

    `present` are all the paths in the drop folder. `decide` returns the drops that moves change.
    """
    if not arrivals:
        return
    lake, latest = receipts.lake, receipts.latest()
    older = {
        a.path: latest[a.path]
        for a in arrivals
        if a.path in latest and archive.extends(lake, a, latest[a.path])
    }
    rewritten = {a.path: a for a in arrivals if a.path not in older}
    left = {path for path in latest if path not in present or path in rewritten}
    sought = (d for path, d in latest.items() if path in left or d.came_from or d.moved_to)
    sizes = sorted({drop.size_bytes for drop in sought})
    limit = max(drop.size_bytes for drop in (*latest.values(), *arrivals))
    contents = {path: contained_hashes(lake, new, sizes, limit) for path, new in rewritten.items()}

    returned = _undo_moves(receipts, contents, present)
    unexplained = {path: hashes for path, hashes in contents.items() if path not in returned}
    moves = _find_moves(receipts.drops, unexplained, left - returned)
    receipts.add(decide(moves))
    for path, file in moves.items():
        if (last := receipts.drops[file[-1].id - 1]).location == path:
            older[path] = last

    latest, storage = receipts.latest(), StorageFolders(receipts.drops, settings)
    stored_last = sorted(arrivals, key=lambda a: storage.without_storage(a.path) != a.path)
    originals = {d.sha256: d for d in reversed((*receipts.drops, *stored_last)) if not d.is_copy}
    added = []
    for new in (a for a in arrivals if a.path not in latest or latest[a.path].sha256 != a.sha256):
        twins = (originals.get(h) for h, is_whole in contents.get(new.path, {}).items() if is_whole)
        original = next((twin for twin in twins if twin and twin.location != new.path), None)
        if new.path in older:
            added.append(next_version(new, older[new.path]))
        elif original and storage.is_put_away(new.path, original.path):
            added.append(placed(new, original.path, new.path, move_status="kept", is_copy=True))
        else:
            added.append(storage.place_new_file(new))
    receipts.add(replace(drop, id=n) for n, drop in enumerate(added, len(receipts.drops) + 1))
    for new in arrivals:
        if new.path in older:
            archive.replace_with_pointer(lake, older[new.path], new)


def _undo_moves(receipts: Receipts, contents: Contents, present: Collection[str]) -> set[str]:
    """Makes a copy of each moved file that is back and has also stayed, and returns the old paths.

    Files that went the same way and have left since, as in a renamed folder, are asked about.
    """
    returned, ways, absent = set(), set(), []
    for file in histories(receipts.drops):
        last = file[-1]
        old = former_path(file) if last.move_status != "kept" else ""
        way = parent_folder(old), parent_folder(last.location)
        if old and last.location not in present:
            absent += [(way, old, drop) for drop in file]
        elif last.location not in contents and any(d.sha256 in contents.get(old, ()) for d in file):
            receipts.add(split_move(file, old, len(receipts.drops) + 1))
            returned.add(old)
            ways.add(way)
    receipts.add(
        placed(drop, old, drop.location, move_status="unclear", came_from="")
        for way, old, drop in absent
        if way in ways and way[0] != way[1]
    )
    return returned


def _find_moves(drops: Sequence[Drop], contents: Contents, left: Collection[str]) -> Moves:
    """Pairs new paths with the files that have left: by most bytes, then by the likest path."""
    files = {file[-1].location: file for file in histories(drops)}
    by_hash = defaultdict(list)
    for location, file in files.items():
        if location in left and not all(drop.is_copy for drop in file):
            by_hash[file[-1].sha256].append(file[-1])

    def is_mirror(path: str, old: Drop) -> bool:
        """Returns whether the file at `path` has held one of the other file's earlier versions."""
        earlier = {drop.sha256 for drop in files[old.location][:-1]}
        return path in files and files[path][-1].sha256 in earlier

    pairs = [
        (old.size_bytes, len({*path.split("/")} & {*old.location.split("/")}), old.id, path, old)
        for path, hashes in contents.items()
        for sha256 in hashes
        for old in by_hash.get(sha256, ())
        if old.location != path and not is_mirror(path, old)
    ]
    moves: dict[str, History] = {}
    for *_, path, old in sorted(pairs, reverse=True):
        if path not in moves and old.location in files:
            moves[path] = files.pop(old.location)
    return moves
