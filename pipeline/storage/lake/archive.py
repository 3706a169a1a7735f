"""The archive: every drop's bytes by hash, and receipts that say what came when.

It is the only part of the lake that cannot be rebuilt. Nothing in it is ever lost: a version that a
later one merely extends is kept as a pointer to that one.
"""

import hashlib
import json
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, Literal

from pipeline.storage.lake.folders import Lake, rename
from schemas.errors import PatrankError, UnreadableError

_CHUNK_BYTES = 8 << 20

Standing = Literal["", "new", "kept", "unclear", "stray", "own"]
"""Whether a drop counts where its file lies.

`new`: it has moved, or has come among moved files, and no run has judged that yet. `kept`: it was
only put away, and counts by its old path. `unclear`: the same, until the user says what was meant.
`stray`: it first appeared among files that were put away. `own`: it counts where it lies, although
the same content has left another path.
"""


@dataclass(frozen=True)
class Drop:
    """One version of one file. A higher id is a later drop."""

    id: int
    path: str
    """The path by which it is read and given its site."""
    sha256: str
    size_bytes: int
    received_ms: int
    moved_to: str = ""
    """Where its file went, if the path did not follow."""
    came_from: str = ""
    """The path that it had before it last followed its file."""
    standing: Standing = ""
    is_copy: bool = False
    """Whether it only repeats an earlier drop of the same file, as a backup does."""
    may_grow: bool = False
    """Whether its last line may be cut, and the file has not yet been seen at rest."""

    @property
    def location(self) -> str:
        """Where in the drop folder its file was last seen."""
        return self.moved_to or self.path


_FORMAT_1_FIELDS = ("id", "path", "sha256", "size_bytes", "received_ms")


def _blob_name(lake: Lake, sha256: str) -> str:
    return f"{lake.root}/archive/files/{sha256[:2]}/{sha256}"


def blob_path(lake: Lake, sha256: str) -> Path:
    return Path(_blob_name(lake, sha256))


def _chunks(file: IO[bytes], size: int) -> Iterator[bytes]:
    while size > 0 and (chunk := file.read(min(size, _CHUNK_BYTES))):
        size -= len(chunk)
        yield chunk


def _incoming(file: IO[bytes], size: int) -> Iterator[bytes]:
    """A fault in reading is that file's, where one in writing is the lake's."""
    try:
        yield from _chunks(file, size)
    except OSError as error:
        raise cannot_open(error) from None


def cannot_open(error: OSError) -> UnreadableError:
    return UnreadableError(f"it cannot be opened ({error.strerror}). It is tried again next run")


def _is_whole(path: Path, sha256: str) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest() == sha256


def store(lake: Lake, file: IO[bytes], size: int) -> tuple[str, int]:
    """Archives up to `size` bytes of a file, a chunk at a time. Returns their hash and count."""
    if size <= _CHUNK_BYTES:
        data = b"".join(_incoming(file, size))
        sha256 = hashlib.sha256(data).hexdigest()
        if not _is_whole(blob_path(lake, sha256), sha256):
            lake.write(blob_path(lake, sha256), data, durable=True)
        return sha256, len(data)
    state, temporary = hashlib.sha256(), lake.temporary()
    with temporary.open("wb") as copy:
        for chunk in _incoming(file, size):
            state.update(chunk)
            copy.write(chunk)
        sha256, size = state.hexdigest(), copy.tell()
        if is_new := not _is_whole(path := blob_path(lake, sha256), sha256):
            copy.flush()
            os.fsync(copy.fileno())
    if is_new:
        path.parent.mkdir(parents=True, exist_ok=True)
        rename(temporary, path)
    temporary.unlink(missing_ok=True)
    return sha256, size


def starts(lake: Lake, drop: Drop, sizes: Iterable[int]) -> Iterator[str]:
    """The hashes of a drop's first bytes, for each of the rising `sizes` that is below its own."""
    if path := holder(lake, drop.sha256):
        state = hashlib.sha256()
        with path.open("rb") as file:
            for size in sizes:
                if size >= drop.size_bytes:
                    return
                for chunk in _chunks(file, size - file.tell()):
                    state.update(chunk)
                yield state.hexdigest()


def extends(lake: Lake, newer: Drop, older: Drop) -> bool:
    """Whether one drop is the other with more at its end."""
    return older.sha256 in starts(lake, newer, [older.size_bytes])


def excerpt(lake: Lake, drop: Drop, start: int, size: int) -> bytes:
    """Some of a drop's bytes, unchecked; none if it is lost."""
    if not (path := holder(lake, drop.sha256)):
        return b""
    with path.open("rb") as file:
        file.seek(start)
        return file.read(min(size, drop.size_bytes - start))


def _pointer(lake: Lake, sha256: str) -> Path:
    return blob_path(lake, sha256).with_suffix(".start-of")


def fold_into(lake: Lake, older: Drop, newer: Drop) -> None:
    """Spares a growing export a whole copy a night."""
    if blob_path(lake, older.sha256).exists() and extends(lake, newer, older):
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


def holds(lake: Lake, sha256: str) -> bool:
    """Whether there is a `holder`. A night asks for every file, and making a Path takes longer."""
    return os.path.isfile(_blob_name(lake, sha256)) or holder(lake, sha256) is not None  # noqa: PTH113


def _starts_as(path: Path, drop: Drop) -> bool:
    state = hashlib.sha256()
    with path.open("rb") as file:
        for chunk in _chunks(file, drop.size_bytes):
            state.update(chunk)
    return state.hexdigest() == drop.sha256


def checked_copy(lake: Lake, drop: Drop, drop_folder: Path) -> Path:
    """The archived file that starts with a drop's bytes, once it is seen to.

    A damaged copy is mended from the drop folder if it can be.
    """
    if (archived := holder(lake, drop.sha256)) and _starts_as(archived, drop):
        return archived
    path = drop_folder / drop.location
    if path.is_file() and os.access(path, os.R_OK) and _starts_as(path, drop):
        with path.open("rb") as file:
            if store(lake, file, drop.size_bytes)[0] == drop.sha256:
                return blob_path(lake, drop.sha256)
    raise UnreadableError(
        f"its copy in the archive, {blob_path(lake, drop.sha256)}, is lost or damaged. Drop the "
        f"file again, or withdraw it with `patrank forget {drop.sha256[:12]}`"
    )


class Receipts:
    """The drops in their order, each as last amended, and which are forgotten."""

    def __init__(self, lake: Lake) -> None:
        self.lake, self.folder = lake, lake.root / "archive" / "receipts"
        self.drops: list[Drop] = []
        self.forgotten: dict[int, int] = {}
        """The number of the receipt that withdrew each."""
        self.count = 0
        while (path := self._path(self.count + 1)).exists():
            try:
                self._apply(json.loads(path.read_bytes()))
            except (ValueError, TypeError, AttributeError, IndexError):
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
        for entry in receipt.get("amend", ()):
            drop = Drop(**entry)
            self.drops[drop.id - 1] = drop
        self.count += 1
        self.forgotten |= dict.fromkeys(receipt.get("forget", ()), self.count)
        for number in receipt.get("restore", ()):
            self.forgotten.pop(number, None)

    def add(
        self, drops: Iterable[Drop] = (), forget: Iterable[int] = (), restore: Iterable[int] = ()
    ) -> None:
        """Writes one receipt. Drops that are known are amended, where they differ."""
        given, count = sorted(drops, key=lambda drop: drop.id), len(self.drops)
        new = [_entry(drop) for drop in given if drop.id > count]
        amended = [_entry(d) for d in given if d.id <= count and d != self.drops[d.id - 1]]
        entries = {"drops": new, "amend": amended, "forget": [*forget], "restore": [*restore]}
        if amended or any(len(entry) > len(_FORMAT_1_FIELDS) for entry in new):
            self.lake.raise_format()
        if receipt := {kind: items for kind, items in entries.items() if items}:
            text = json.dumps(receipt, indent=1) + "\n"
            self.lake.write(self._path(self.count + 1), text.encode(), durable=True)
            self._apply(receipt)


def _entry(drop: Drop) -> dict[str, Any]:
    return {name: v for name, v in vars(drop).items() if v or name in _FORMAT_1_FIELDS}
