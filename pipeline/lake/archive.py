"""The archive: every drop's bytes by hash, and receipts that say what came when.

It is the only part of the lake that cannot be rebuilt. Nothing in it is ever rewritten.
"""

import hashlib
import json
from collections.abc import Iterable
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


def fetch(lake: Lake, drop: Drop, drop_folder: Path) -> bytes:
    """A drop's bytes, checked. A damaged copy is mended from the drop folder if it can be."""
    for path in (blob_path(lake, drop.sha256), drop_folder / drop.path):
        if path.is_file() and path.stat().st_size == drop.size_bytes:
            data = path.read_bytes()
            if hashlib.sha256(data).hexdigest() == drop.sha256:
                if path.name != drop.sha256:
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
