"""Archives what is new in the drop folder."""

import stat
import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

from pipeline.ingest.drop_folder import list_files
from pipeline.ingest.last_line import AT_REST_MS, HEAD_BYTES, TAIL_BYTES, last_line
from pipeline.readers.tables.containers import check_size
from pipeline.storage.lake import archive
from pipeline.storage.lake.archive import Drop, Receipts
from pipeline.storage.lake.folders import Lake
from pipeline.storage.lake.ledger import FileState
from schemas.errors import UnreadableError
from schemas.settings import Settings

_MOST_COPIED_AT_ONCE = 8


@dataclass(frozen=True)
class DropFolderScan:
    """What one scan found in the drop folder."""

    seen: dict[str, FileState]
    refused: dict[str, str]
    """The files that could not even be copied, the folders that could not be listed, and why."""
    ignored: list[str]
    arrivals: list[Drop]
    """The files whose content is new at their path, oldest first and not yet numbered."""
    present: set[str]
    """The paths that hold a file, or that may do so in a folder that could not be listed."""
    time_ms: int


def _state(path: Path) -> FileState:
    try:
        status = path.stat()
    except OSError as error:
        if isinstance(error, PermissionError) or not path.is_symlink():
            raise archive.cannot_open(error) from None
    else:
        if stat.S_ISREG(status.st_mode):
            return status.st_size, status.st_mtime_ns, status.st_ctime_ns
    raise UnreadableError("it is not an ordinary file, or a link to one. Remove it")


def _is_at_rest(state: FileState, now_ms: int) -> bool:
    return state[1] // 1_000_000 + AT_REST_MS <= now_ms


def _copy(lake: Lake, name: str, path: Path, state: FileState, now_ms: int) -> Drop:
    try:
        file = path.open("rb")
    except OSError as error:
        raise archive.cannot_open(error) from None
    with file:
        sha256, size = archive.store(lake, file, state[0])
        drop = Drop(0, name, sha256, size, now_ms)
        if _is_at_rest(state, now_ms):
            return drop
        try:
            file.seek(0)
            head = file.read(min(size, HEAD_BYTES))
            file.seek(max(0, size - TAIL_BYTES))
            tail = file.read(min(size, TAIL_BYTES))
        except OSError as error:
            raise archive.cannot_open(error) from None
    return replace(drop, may_grow=last_line(head, tail, size).verdict == "doubtful")


def archive_new_files(
    receipts: Receipts,
    drop_folder: Path,
    settings: Settings,
    hashed: Mapping[str, FileState],
    skip: frozenset[Path],
    threads: int,
) -> DropFolderScan:
    """Archives new versions, oldest first. A file whose state is as in `hashed` is not opened."""
    lake = receipts.lake
    latest = receipts.latest()
    listed = list_files(drop_folder, skip, settings)
    seen, refused, changed = {}, dict(listed.refused), []
    for name, path in listed.files.items():
        try:
            state = _state(path)
            known = name in latest and archive.archived_file(lake, latest[name].sha256)
            if not known or state != hashed.get(name):
                check_size(state[0], settings.limits)
                changed.append((state[1], name, path))
            seen[name] = state
        except UnreadableError as error:
            refused[name] = str(error)
    now = time.time_ns() // 1_000_000
    arrivals = []
    with ThreadPoolExecutor(min(2 * threads, _MOST_COPIED_AT_ONCE)) as pool:
        copies = {
            name: pool.submit(_copy, lake, name, path, seen[name], now)
            for _, name, path in sorted(changed)
        }
        try:
            for name, copy in copies.items():
                if isinstance(fault := copy.exception(), UnreadableError):
                    refused[name] = str(fault)
                    del seen[name]
                elif name not in latest or latest[name].sha256 != copy.result().sha256:
                    arrivals.append(copy.result())
        finally:
            pool.shutdown(cancel_futures=True)
    unlisted = tuple(f"{folder}/" for folder in listed.refused)
    present = {
        *listed.files,
        *listed.ignored,
        *(name for name in latest if name.startswith(unlisted)),
    }
    return DropFolderScan(seen, refused, listed.ignored, arrivals, present, now)


def record_rested_files(receipts: Receipts, scan: DropFolderScan) -> None:
    """Records which files have stopped changing, so that their last line counts."""
    receipts.add(
        replace(drop, may_grow=False)
        for name, drop in receipts.latest().items()
        if drop.may_grow and name in scan.seen and _is_at_rest(scan.seen[name], scan.time_ms)
    )
