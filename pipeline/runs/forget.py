"""Withdraws a wrong drop, or takes that back."""

from pathlib import Path

from pipeline.config.settings_loader import load_settings
from pipeline.ingest.channel_mapping import Mapper
from pipeline.ingest.read_queue import repeated_drops
from pipeline.storage.lake.archive import Drop, Receipts
from pipeline.storage.lake.folders import Lake
from pipeline.storage.lake.ledger import load_ledger
from schemas.errors import UsageError, listing, nearest


def existing_lake(workspace: Path) -> Lake:
    """Returns the workspace's lake, or raises UsageError if it has none."""
    if not (lake := Lake.of(workspace)).root.is_dir():
        raise UsageError(f"{workspace} has no lake. Name the workspace with -w.")
    return lake


def possible_paths(name: str, folder: Path) -> list[str]:
    """Returns the drop paths that a name may mean, relative to the drop folder or to this one."""
    given, root = Path(name).absolute(), folder.resolve()
    inside = [p.relative_to(root) for p in (given.resolve(), given) if p.is_relative_to(root)]
    return [path.as_posix() for path in (Path(name), *inside)]


def forget(
    workspace: Path, name: str, all_versions: bool = False, undo: bool = False
) -> tuple[list[Drop], int]:
    """Withdraws a drop or restores it, and returns those drops and how many versions remain."""
    settings = load_settings(workspace)
    lake = existing_lake(workspace)
    with lake.locked():
        receipts = Receipts(lake)
        versions = _versions(receipts.drops, name, workspace / settings.drops)
        versions = [drop for drop in versions if not drop.is_copy] or versions
        pending = [drop for drop in versions if (drop.id in receipts.forgotten) == undo]
        if not pending:
            raise UsageError(f"'{name}' is {'not' if undo else 'already'} forgotten.")
        chosen = pending if all_versions else pending[:1] if undo else pending[-1:]
        if undo:
            withdrawn = {(drop.sha256, receipts.forgotten[drop.id]) for drop in chosen}
            chosen = [
                d for d in receipts.drops if (d.sha256, receipts.forgotten.get(d.id)) in withdrawn
            ]
        else:
            outcomes = load_ledger(lake).outcomes
            repeated = repeated_drops(
                receipts.drops, receipts.forgotten, outcomes, Mapper(settings)
            )
            originals = {repeated.get(drop.id, drop).id for drop in chosen}
            chosen = [d for d in receipts.drops if repeated.get(d.id, d).id in originals]
        ids = [drop.id for drop in chosen]
        receipts.add(forget=() if undo else ids, restore=ids if undo else ())
    return chosen, sum(d.id not in receipts.forgotten and d not in chosen for d in versions)


def _versions(drops: list[Drop], name: str, folder: Path) -> list[Drop]:
    """Finds a file's versions by its present or former path, its name, or its hash's start."""
    names = possible_paths(name, folder)
    for matching in (
        [drop for drop in drops if drop.location in names],
        [drop for drop in drops if drop.path in names],
        [drop for drop in drops if drop.location.endswith("/" + name)],
        [drop for drop in drops if len(name) >= 8 and drop.sha256.startswith(name.lower())],
        [drop for drop in drops if drop.came_from in names],
    ):
        paths = sorted({drop.location for drop in matching})
        if len(paths) > 1:
            raise UsageError(f"'{name}' may be {listing(paths)}. Give its path in the drop folder.")
        if matching:
            return matching
    raise UsageError(
        f"No drop is called '{name}'.{nearest(name, {drop.location for drop in drops})} "
        '`patrank sql "from files"` lists them.'
    )
