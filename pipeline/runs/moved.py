"""Records what the user says that a move meant."""

from pathlib import Path
from typing import Literal

from pipeline.config.settings_loader import load_settings
from pipeline.ingest.file_histories import (
    History,
    follow_move,
    former_path,
    histories,
    placed,
    rename_folder,
    renamed_folder,
    split_move,
)
from pipeline.ingest.storage_folders import StorageFolders
from pipeline.runs.forget import existing_lake, possible_paths
from pipeline.storage.lake.archive import Drop, Receipts, extends
from pipeline.storage.lake.folders import Lake
from schemas.errors import UsageError, nearest

Meaning = Literal["follow", "follow-latest", "keep", "both"]


def settle(workspace: Path, name: str, meaning: Meaning) -> list[Drop]:
    """Settles the move of a file or of a folder's files, and returns each one's last version."""
    settings = load_settings(workspace)
    lake = existing_lake(workspace)
    drop_folder = workspace / settings.drops
    with lake.locked():
        receipts = Receipts(lake)
        chosen = _chosen(histories(receipts.drops), name, drop_folder)
        if meaning != "follow":
            chosen = [versions for versions in chosen if versions[-1].move_status != "stray"]
        if not chosen:
            raise UsageError(
                f"'{name}' was never anywhere else. Move it to its valve's folder, or let it count "
                "where it lies with --follow."
            )
        storage = StorageFolders(receipts.drops, settings)
        amended: dict[int, Drop] = {}
        moves = []
        next_id = len(receipts.drops) + 1
        for history in chosen:
            latest = history[-1]
            old = former_path(history)
            target = latest.location
            if latest.move_status == "unclear":
                target = storage.without_storage(latest.location, latest.path)
            target = latest.location if target == latest.path else target
            if meaning == "keep":
                moved = _moved_versions(lake, history)
                new = [placed(d, old, d.location, move_status="kept", came_from="") for d in moved]
            elif meaning == "both":
                new = split_move(history, old, next_id)
                next_id = max(next_id, new[-1].id + 1)
            elif meaning == "follow":
                new = follow_move(history, target, latest.location)
                moves.append((latest.path, target))
            else:
                newest = [d for d in history if d.sha256 == latest.sha256]
                new = follow_move(newest, target, latest.location)
                earlier = [d for d in history if d.sha256 != latest.sha256]
                new += [placed(d, old, old, move_status="", came_from="") for d in earlier]
            amended |= {drop.id: drop for drop in new}
        others = [drop for drop in receipts.drops if drop.id not in amended]
        settled = [drop.path for drop in others if drop.move_status in ("", "kept", "own")]
        for pair in filter(None, {renamed_folder(*move, drop_folder) for move in moves}):
            if not any(path.startswith(pair[1]) for path in settled):
                amended |= {drop.id: drop for drop in rename_folder(others, *pair)}
        receipts.add(amended.values())
    by_location = receipts.latest()
    return [by_location[location] for location in dict.fromkeys(h[-1].location for h in chosen)]


def _moved_versions(lake: Lake, history: History) -> History:
    """Returns the versions that moved or grew from those, without another file's at that path."""
    moved: History = []
    for drop in history:
        follows = moved and (drop.sha256 == moved[-1].sha256 or extends(lake, drop, moved[-1]))
        if drop.moved_to or drop.came_from or follows:
            moved.append(drop)
    return moved


def _chosen(files: list[History], name: str, drop_folder: Path) -> list[History]:
    """Returns the file at this path or those in this folder, preferring undecided moves."""
    names = possible_paths(name, drop_folder)
    undecided = [file for file in files if file[-1].move_status in ("unclear", "stray")]
    moved = [file for file in files if former_path(file)]
    for candidates in (undecided, moved):
        for is_meant in (
            lambda location: location in names,
            lambda location: location.rpartition("/")[0] in names,
            lambda location: location.startswith(tuple(f"{path}/" for path in names)),
        ):
            if chosen := [file for file in candidates if is_meant(file[-1].location)]:
                return chosen
    hint = nearest(name, {file[-1].location for file in undecided + moved})
    raise UsageError(
        f"No run has seen a file move to '{name}'.{hint} Give its new path in the drop folder, "
        "after a run. To withdraw one of two copies, use `patrank forget`."
    )
