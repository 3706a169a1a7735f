"""The archive: every drop's bytes by hash, and receipts that say what came when.

It is the only part of the lake that cannot be rebuilt. Nothing in it is ever lost: a version that a
later one merely extends is kept as a pointer to that one.
"""

import hashlib
import json
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from pipeline.lake.layout import Lake
from schemas.errors import PatrankError, UnreadableError


@dataclass(frozen=True)
class Drop:
    """One version of one file. A higher id is a later drop."""

    id: int
    path: str
    sha256: str
    size_bytes: int
    received_ms: int


def blob_path(lake: Lake, sha256: str) -> Path:
    return lake.root / "archive" / "files" / sha256[:2] / sha256


def store(lake: Lake, data: bytes) -> str:
    sha256 = hashlib.sha256(data).hexdigest()
    path = blob_path(lake, sha256)
    if not path.exists() or path.read_bytes() != data:
        lake.write(path, data, durable=True)
    return sha256


def _is_start_of(data: bytes, drop: Drop) -> bool:
    return hashlib.sha256(memoryview(data)[: drop.size_bytes]).hexdigest() == drop.sha256


def _pointer(lake: Lake, sha256: str) -> Path:
    return blob_path(lake, sha256).with_suffix(".start-of")


def fold_into(lake: Lake, older: Drop, newer: Drop) -> None:
    """Spares a growing export a whole copy a night."""
    if older.size_bytes < newer.size_bytes and blob_path(lake, older.sha256).exists():
        with suppress(FileNotFoundError):  # the newer was itself folded, as another file's version
            if _is_start_of(blob_path(lake, newer.sha256).read_bytes(), older):
                lake.write(_pointer(lake, older.sha256), newer.sha256.encode(), durable=True)
                blob_path(lake, older.sha256).unlink()


def holder(lake: Lake, sha256: str) -> Path | None:
    """The archived file that starts with these bytes."""
    followed = set()
    while not (path := blob_path(lake, sha256)).is_file():
        if sha256 in followed or not _pointer(lake, sha256).is_file():
            return None
        followed.add(sha256)
        sha256 = _pointer(lake, sha256).read_bytes().decode(errors="replace")
        if not re.fullmatch("[0-9a-f]{64}", sha256):
            return None
    return path


def fetch(lake: Lake, drop: Drop, drop_folder: Path) -> bytes:
    """A drop's bytes, checked. A damaged copy is mended from the drop folder if it can be."""
    archived = holder(lake, drop.sha256)
    for path in (archived, drop_folder / drop.path):
        if path and path.is_file():
            with path.open("rb") as file:
                data = file.read(drop.size_bytes)
            if _is_start_of(data, drop):
                if path != archived:
                    store(lake, data)
                return data
    raise UnreadableError(
        f"its copy in the archive, {blob_path(lake, drop.sha256)}, is lost or damaged. Drop the "
        f"file again, or withdraw it with `patrank forget {drop.sha256[:12]}`"
    )


class Receipts:
    """The drops in their order, and which are forgotten."""

    def __init__(self, lake: Lake) -> None:
        self.lake, self.folder = lake, lake.root / "archive" / "receipts"
        self.drops: list[Drop] = []
        self.forgotten: set[int] = set()
        self.count = 0
        while (path := self._path(self.count + 1)).exists():
            try:
                self._apply(json.loads(path.read_bytes()))
            except (ValueError, TypeError, AttributeError):
                raise self._broken(path) from None
        if len(list(self.folder.glob("[0-9]*.json"))) > self.count:
            raise self._broken(path)

    def _path(self, number: int) -> Path:
        return self.folder / f"{number:06}.json"

    def _broken(self, path: Path) -> PatrankError:
        return PatrankError(
            f"{path} is lost or damaged, so the order of the drops is unknown. Restore it from a "
            "backup, or start a new lake and drop the files again."
        )

    def _apply(self, receipt: dict[str, Any]) -> None:
        self.drops += [Drop(**drop) for drop in receipt.get("drops", ())]
        self.forgotten |= set(receipt.get("forget", ()))
        self.forgotten -= set(receipt.get("restore", ()))
        self.count += 1

    def add(
        self, drops: Iterable[Drop] = (), forget: Iterable[int] = (), restore: Iterable[int] = ()
    ) -> None:
        entries = {"drops": [asdict(d) for d in drops], "forget": [*forget], "restore": [*restore]}
        if receipt := {kind: items for kind, items in entries.items() if items}:
            text = json.dumps(receipt, indent=1) + "\n"
            self.lake.write(self._path(self.count + 1), text.encode(), durable=True)
            self._apply(receipt)
