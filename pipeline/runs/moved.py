"""Says what was meant by a move."""

from dataclasses import replace
from pathlib import Path
from typing import Literal

from pipeline.config.settings_loader import load_settings
from pipeline.ingest.move_decisions import carried, followed, parted, renames
from pipeline.ingest.moves import History, histories, placed
from pipeline.ingest.storage_folders import StorageFolders
from pipeline.runs.forget import existing_lake, spellings
from pipeline.storage.lake.archive import Drop, Receipts
from schemas.errors import UsageError, nearest

Meaning = Literal["follow", "follow-latest", "keep", "both"]


def settle(workspace: Path, name: str, meaning: Meaning) -> list[Drop]:
    """Settles the move of a file, or of the files in a folder. Returns each one's last version."""
    settings = load_settings(workspace)
    lake, drop_folder = existing_lake(workspace), workspace / settings.drops
    with lake.locked():
        receipts = Receipts(lake)
        chosen = _chosen(histories(receipts.drops), name, drop_folder)
        if meaning != "follow":
            chosen = [each for each in chosen if each[-1].standing != "stray"]
        if not chosen:
            raise UsageError(
                f"'{name}' was never anywhere else. Move it to its valve's folder, or let it count "
                "where it lies with --follow."
            )
        tidying, amended = StorageFolders(receipts.drops, settings), dict[int, Drop]()
        moves, next_id = [], len(receipts.drops) + 1
        for history in chosen:
            head = history[-1]
            old = head.path if head.moved_to else head.came_from
            is_asked = head.standing == "unclear"
            target = tidying.plain(head.location, head.path) if is_asked else head.location
            target = head.location if target == head.path else target
            if meaning == "keep":
                new = [
                    replace(placed(drop, old, drop.location), standing="kept", came_from="")
                    for drop in history
                ]
            elif meaning == "both":
                new = parted(history, old, next_id)
                next_id = max(next_id, new[-1].id + 1)
            elif meaning == "follow":
                new = followed(history, target)
                moves.append((head.path, target))
            else:
                new = [
                    *followed([drop for drop in history if drop.sha256 == head.sha256], target),
                    *(
                        replace(placed(drop, old, old), standing="", came_from="")
                        for drop in history
                        if drop.sha256 != head.sha256
                    ),
                ]
            amended |= {drop.id: drop for drop in new}
        others = [drop for drop in receipts.drops if drop.id not in amended]
        for pair in renames(moves, others, drop_folder):
            amended |= {drop.id: drop for drop in carried(others, *pair)}
        receipts.add(amended.values())
    latest = {drop.location: drop for drop in receipts.drops}
    return [latest[location] for location in dict.fromkeys(h[-1].location for h in chosen)]


def _chosen(files: list[History], name: str, drop_folder: Path) -> list[History]:
    """The file at this path; or those in this folder that are in question, else that have moved."""
    names = spellings(name, drop_folder)
    asked = [each for each in files if each[-1].standing in ("unclear", "stray")]
    moved = [each for each in files if each[-1].moved_to or each[-1].came_from]
    for candidates in (asked, moved):
        for is_meant in (
            lambda location: location in names,
            lambda location: location.rpartition("/")[0] in names,
            lambda location: location.startswith(tuple(f"{each}/" for each in names)),
        ):
            if found := [each for each in candidates if is_meant(each[-1].location)]:
                return found
    raise UsageError(
        f"No run has seen a file move to '{name}'."
        f"{nearest(name, {each[-1].location for each in asked + moved})} Give its new path in the "
        "drop folder, after a run."
    )
