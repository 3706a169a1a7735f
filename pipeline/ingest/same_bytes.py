"""Finds the hashes that a dropped file had before it grew or was compressed."""

import bz2
import gzip
import hashlib
import lzma
import zipfile
import zlib
from bisect import bisect_right
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import PurePosixPath
from typing import IO, Any

from pipeline.storage.lake import archive
from pipeline.storage.lake.archive import Drop
from pipeline.storage.lake.folders import Lake
from schemas.errors import UnreadableError

_FEWEST_LINES = 3
"""A common start with fewer lines may only be a header that every export has."""
_CHUNK_BYTES = 1 << 20
_DAMAGE = (
    OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile,
    UnreadableError,
)  # fmt: skip


def _only_member(file: IO[bytes]) -> IO[bytes]:
    packed = zipfile.ZipFile(file)
    [member] = (info for info in packed.infolist() if not info.is_dir())
    return packed.open(member)


_OPENERS: dict[str, Callable[[IO[bytes]], Any]] = {
    ".gz": gzip.open,
    ".bz2": bz2.open,
    ".xz": lzma.open,
    ".zip": _only_member,
}


def contained_hashes(lake: Lake, drop: Drop, sizes: Sequence[int], limit: int) -> dict[str, bool]:
    """Returns the hashes of a drop's content and of its starts, and whether each is of the whole.

    The starts have the rising `sizes`. A compressed file is unpacked up to `limit` bytes.
    """
    hashes = {drop.sha256: True} if drop.size_bytes else {}
    opener = _OPENERS.get(PurePosixPath(drop.path).suffix.lower())
    if opener or (sizes and sizes[0] < drop.size_bytes):
        # A damaged file has no more hashes. It is refused when it is read.
        with suppress(*_DAMAGE), archive.checked_copy(lake, drop, lake.root) as file:
            hashes |= _hashes(opener(file) if opener else file, sizes, limit)
    return hashes


def _hashes(stream: IO[bytes], sizes: Sequence[int], limit: int) -> dict[str, bool]:
    state = hashlib.sha256()
    hashes: dict[str, bool] = {}
    done = feeds = returns = 0
    while done <= limit:
        following = bisect_right(sizes, done)
        wanted = sizes[following] - done if following < len(sizes) else _CHUNK_BYTES
        if not (chunk := stream.read(min(wanted, _CHUNK_BYTES))):
            return hashes | {state.hexdigest(): True} if done else {}
        state.update(chunk)
        done += len(chunk)
        if max(feeds, returns) < _FEWEST_LINES:
            feeds, returns = feeds + chunk.count(b"\n"), returns + chunk.count(b"\r")
        if len(chunk) == wanted and max(feeds, returns) >= _FEWEST_LINES:
            hashes[state.hexdigest()] = False
    return hashes
