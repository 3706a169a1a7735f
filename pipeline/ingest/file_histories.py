"""The versions of one dropped file, and how a move changes the path that they count under."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from pipeline.storage.lake.archive import Drop

History = list[Drop]
"""The versions of one file, oldest first."""
Rename = tuple[str, str]
"""A folder's old and new path, each with a final slash."""


def histories(drops: Iterable[Drop]) -> list[History]:
    """Groups drops into the versions of each file, in the order of their latest versions."""
    by_file: dict[tuple[str, str], History] = {}
    for drop in drops:
        by_file.setdefault((drop.location, drop.path), []).append(drop)
    return sorted(by_file.values(), key=lambda history: history[-1].id)


def former_path(history: History) -> str:
    """Returns the path that a file has moved from, which is empty if it has not moved."""
    if history[-1].moved_to:
        return history[-1].path
    return next((drop.came_from for drop in reversed(history) if drop.came_from), "")


def placed(drop: Drop, path: str, location: str, **changes: Any) -> Drop:
    """Returns the drop as counting under `path`, with its file at `location` and any `changes`."""
    return replace(drop, path=path, moved_to="" if location == path else location, **changes)


def next_version(new: Drop, old: Drop) -> Drop:
    """Returns a file's new version, which counts as the old one does.

    If the file counts under another path, `came_from` marks the version as later than the move.
    """
    return placed(new, old.path, new.path, move_status=old.move_status, came_from=old.moved_to)


def follow_move(history: History, path: str, location: str) -> History:
    """Returns the versions of a file that lies at `location`, changed to count under `path`."""
    status = "" if path == location else "kept"

    def origin(drop: Drop) -> str:
        return next((old for old in (drop.path, drop.came_from) if old != path), "")

    return [placed(d, path, location, move_status=status, came_from=origin(d)) for d in history]


def split_move(history: History, path: str, next_id: int) -> History:
    """Returns the versions back at `path`, and the file at their location as a separate file."""
    location = history[-1].location
    later = [drop for drop in history if drop.is_copy or drop.came_from == drop.moved_to]
    back = [drop for drop in history if drop not in later]
    if history[-1] in back:
        later.append(replace(history[-1], id=next_id))
    return [placed(d, path, path, move_status="", came_from="") for d in back] + [
        placed(d, location, location, move_status="own", came_from="", is_copy=False) for d in later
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
