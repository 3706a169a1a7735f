"""The archive: every drop's bytes by hash, and receipts that say what came when.

It is the only part of the lake that cannot be rebuilt. Nothing in it is ever lost: a version that a
later one merely extends is kept as a pointer to that one. Files are compressed with Zstandard.
Those of lake formats 1 and 2 stay as they are.
"""

import hashlib
import json
import os
import re
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, Literal

from pipeline.storage.lake.folders import Lake, rename
from schemas.errors import PatrankError, UnreadableError

_CHUNK_BYTES = 8 << 20
_PACKED = ".zst"

MoveStatus = Literal["", "kept", "unclear", "stray", "own"]
"""Whether a drop counts where its file lies. The status is empty for an ordinary drop.

- `kept`: it was only moved to storage, and counts under its old path.
- `unclear`: it counts under its old path until the user says what the move meant.
- `stray`: it first appeared in a storage folder.
- `own`: it counts where it lies, although the same content has left another path.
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
    move_status: MoveStatus = ""
    is_copy: bool = False
    """Whether it only repeats an earlier drop of the same file, as a backup does."""
    may_grow: bool = False
    """Whether its last line may be cut, because the file may still be changing."""
    checked_ms: int = 0
    """When its readings that were dated ahead were last compared with the clock again."""

    @property
    def clock_ms(self) -> int:
        """Returns the time that its readings must not be far ahead of."""
        return self.checked_ms or self.received_ms

    @property
    def location(self) -> str:
        """Returns where in the drop folder its file was last seen."""
        return self.moved_to or self.path


_FORMAT_1_FIELDS = ("id", "path", "sha256", "size_bytes", "received_ms")
_STORED_KEYS = {"move_status": "standing"}
"""The fields of a drop that receipts store under another name."""


def blob_path(lake: Lake, sha256: str) -> Path:
    """Returns where the archive keeps the bytes with this hash."""
    plain = lake.root / "archive" / "files" / sha256[:2] / sha256
    return plain if plain.exists() else plain.with_suffix(_PACKED)


def _archived_chunks(path: Path, size: int) -> Iterator[bytes]:
    """Yields the first `size` bytes of an archived file. They end early where it is damaged."""
    import pyarrow as pa

    with path.open("rb") as file:
        stream = pa.CompressedInputStream(file, "zstd") if path.suffix == _PACKED else file
        try:
            yield from _chunks(stream, size)
        except OSError as error:
            if error.errno:  # The disk's errors have a number, and those of Zstandard have none.
                raise


def _has_hash(chunks: Iterable[bytes], sha256: str) -> bool:
    state = hashlib.sha256()
    for chunk in chunks:
        state.update(chunk)
    return state.hexdigest() == sha256


def _chunks(file: IO[bytes], size: int) -> Iterator[bytes]:
    while size > 0 and (chunk := file.read(min(size, _CHUNK_BYTES))):
        size -= len(chunk)
        yield chunk


def _dropped_chunks(file: IO[bytes], size: int) -> Iterator[bytes]:
    """Yields a dropped file's chunks. A read error refuses the file, and is not the lake's."""
    try:
        yield from _chunks(file, size)
    except OSError as error:
        raise cannot_open(error) from None


def cannot_open(error: OSError) -> UnreadableError:
    """Returns the refusal of a dropped file that the system cannot open or read."""
    return UnreadableError(f"it cannot be opened ({error.strerror}). It is tried again next run")


def store(lake: Lake, file: IO[bytes], size: int) -> tuple[str, int]:
    """Archives up to `size` bytes of a file in chunks, and returns their hash and count."""
    import pyarrow as pa

    state, count = hashlib.sha256(), 0
    temporary = lake.temporary()
    with temporary.open("wb") as copy:
        for chunk in _dropped_chunks(file, size):
            state.update(chunk)
            count += len(chunk)
            copy.write(pa.compress(chunk, "zstd"))  # Zstandard reads such frames as one file.
        path = blob_path(lake, sha256 := state.hexdigest())
        if is_new := not (path.is_file() and _has_hash(_archived_chunks(path, count + 1), sha256)):
            copy.flush()
            os.fsync(copy.fileno())
    if is_new:
        lake.raise_format()
        path.parent.mkdir(parents=True, exist_ok=True)
        rename(temporary, path.with_suffix(_PACKED))
        path.with_suffix("").unlink(missing_ok=True)  # a damaged copy of an earlier format
    temporary.unlink(missing_ok=True)
    return sha256, count


def prefix_hashes(lake: Lake, drop: Drop, sizes: Iterable[int]) -> Iterator[str]:
    """Yields the hash of a drop's first bytes for each of the rising `sizes` below its size."""
    wanted = [size for size in sizes if size < drop.size_bytes]
    if wanted and (path := archived_file(lake, drop.sha256)):
        state, start = hashlib.sha256(), 0
        for chunk in _archived_chunks(path, wanted[-1]):
            done = 0
            while wanted and wanted[0] <= start + len(chunk):
                end = wanted.pop(0) - start
                state.update(chunk[done:end])
                done = end
                yield state.hexdigest()
            state.update(chunk[done:])
            start += len(chunk)


def extends(lake: Lake, newer: Drop, older: Drop) -> bool:
    """Returns whether the newer drop is the older one with more bytes at its end."""
    if not older.size_bytes:
        return newer.size_bytes > 0
    return older.sha256 in prefix_hashes(lake, newer, [older.size_bytes])


def excerpt(lake: Lake, drop: Drop, start: int, size: int) -> bytes:
    """Returns some of a drop's bytes without checking them, or none if its copy is lost."""
    if not (path := archived_file(lake, drop.sha256)):
        return b""
    kept, position = [], 0
    for chunk in _archived_chunks(path, min(start + size, drop.size_bytes)):
        kept.append(chunk[max(start - position, 0) :])
        position += len(chunk)
    return b"".join(kept)


def _pointer(lake: Lake, sha256: str) -> Path:
    return blob_path(lake, sha256).with_suffix(".start-of")


def extended_by(lake: Lake, sha256: str) -> str | None:
    """Returns the hash of the longer version that the archive keeps in place of this one."""
    with suppress(FileNotFoundError):
        longer = _pointer(lake, sha256).read_bytes().decode(errors="replace")
        return longer if re.fullmatch("[0-9a-f]{64}", longer) else None
    return None


def replace_with_pointer(lake: Lake, older: Drop, newer: Drop) -> None:
    """Replaces an older version by a pointer, if the newer version starts with its bytes.

    This keeps a growing export from costing a whole copy every night.
    """
    if blob_path(lake, older.sha256).exists() and extends(lake, newer, older):
        lake.write(_pointer(lake, older.sha256), newer.sha256.encode(), durable=True)
        blob_path(lake, older.sha256).unlink()


def archived_file(lake: Lake, sha256: str) -> Path | None:
    """Returns the archived file that starts with the bytes of this hash, following pointers."""
    followed = set()
    while not (path := blob_path(lake, sha256)).is_file():
        followed.add(sha256)
        if (longer := extended_by(lake, sha256)) is None or longer in followed:
            return None
        sha256 = longer
    return path


@contextmanager
def checked_copy(lake: Lake, drop: Drop, drop_folder: Path) -> Iterator[IO[bytes]]:
    """Yields a drop's bytes as an open file, after checking their hash.

    A damaged copy in the archive is mended from the drop folder if it can be.
    """
    lake.scratch.mkdir(exist_ok=True)
    with tempfile.SpooledTemporaryFile(_CHUNK_BYTES, dir=str(lake.scratch)) as copy:
        if not _unpack(lake, drop, copy) and not (
            _store_again(lake, drop, drop_folder / drop.location) and _unpack(lake, drop, copy)
        ):
            raise _lost(lake, drop)
        yield copy


def _unpack(lake: Lake, drop: Drop, copy: IO[bytes]) -> bool:
    """Writes a drop's archived bytes to a file, and returns whether they are whole."""
    state = hashlib.sha256()
    if not (path := archived_file(lake, drop.sha256)):
        return False
    for chunk in _archived_chunks(path, drop.size_bytes):
        state.update(chunk)
        copy.write(chunk)
    copy.seek(0)
    return state.hexdigest() == drop.sha256


def _store_again(lake: Lake, drop: Drop, path: Path) -> bool:
    """Archives a drop from the file at `path`, and returns whether that still starts with it."""
    if not (path.is_file() and os.access(path, os.R_OK)):
        return False
    with path.open("rb") as file:
        if not _has_hash(_chunks(file, drop.size_bytes), drop.sha256):
            return False
        file.seek(0)
        return store(lake, file, drop.size_bytes)[0] == drop.sha256


def _lost(lake: Lake, drop: Drop) -> UnreadableError:
    return UnreadableError(
        f"its copy in the archive, {blob_path(lake, drop.sha256)}, is lost or damaged. Drop the "
        f"file again, or withdraw it with `patrank forget {drop.sha256[:12]}`"
    )


class Receipts:
    """The drops in their order, each as last amended, and the ids of the forgotten ones."""

    def __init__(self, lake: Lake) -> None:
        self.lake = lake
        self.folder = lake.root / "archive" / "receipts"
        self.drops: list[Drop] = []
        self.forgotten: dict[int, int] = {}
        """For each forgotten drop, the number of the receipt that withdrew it."""
        self.count = 0
        while (path := self._path(self.count + 1)).exists():
            try:
                self._apply(json.loads(path.read_bytes()))
            except (ValueError, TypeError, AttributeError, IndexError):
                raise self._broken(path) from None
        if len(list(self.folder.glob("[0-9]*.json"))) > self.count:
            raise self._broken(path)

    def latest(self) -> dict[str, Drop]:
        """Returns the latest drop at each location in the drop folder."""
        return {drop.location: drop for drop in self.drops}

    def _path(self, number: int) -> Path:
        return self.folder / f"{number:06}.json"

    def _broken(self, path: Path) -> PatrankError:
        return PatrankError(
            f"{path} is lost or damaged, so the order of the drops is unknown. Restore it from a "
            "backup, or start a new lake and drop the files again."
        )

    def _apply(self, receipt: dict[str, Any]) -> None:
        self.drops += map(_from_entry, receipt.get("drops", ()))
        for drop in map(_from_entry, receipt.get("amend", ())):
            self.drops[drop.id - 1] = drop
        self.count += 1
        self.forgotten |= dict.fromkeys(receipt.get("forget", ()), self.count)
        for number in receipt.get("restore", ()):
            self.forgotten.pop(number, None)

    def add(
        self, drops: Iterable[Drop] = (), forget: Iterable[int] = (), restore: Iterable[int] = ()
    ) -> None:
        """Writes one receipt, which adds the new drops and amends the known ones that differ."""
        given = sorted(drops, key=lambda drop: drop.id)
        count = len(self.drops)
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
    values = vars(drop).items()
    return {_STORED_KEYS.get(name, name): v for name, v in values if v or name in _FORMAT_1_FIELDS}


def _from_entry(entry: dict[str, Any]) -> Drop:
    names = {key: name for name, key in _STORED_KEYS.items()}
    if entry.get("standing") == "new":  # Format 2 recorded a move before it decided on it.
        entry = entry | {"standing": "unclear" if entry.get("moved_to") else "stray"}
    return Drop(**{names.get(key, key): value for key, value in entry.items()})
