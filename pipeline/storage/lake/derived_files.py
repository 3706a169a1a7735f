"""Derived files. Each has a stamp in the ledger; one that does not match it is rebuilt.

That one rule also covers a crash: files written after the last ledger look damaged.
"""

import hashlib
import os
import zlib
from collections.abc import Mapping, Set
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from pipeline.storage.lake.folders import DERIVED_FOLDERS, Lake

Stamp = tuple[int, int, int]
"""Size, modification time in ns, and CRC-32."""


def digest(*parts: Any) -> str:
    """Returns a short hash of arrays, and of values with a stable `repr`."""
    state = hashlib.sha1(usedforsecurity=False)
    for part in parts:
        is_array = isinstance(part, np.ndarray)
        state.update(
            np.ascontiguousarray(part).view(np.uint8).data if is_array else repr(part).encode()
        )
    return state.hexdigest()[:20]


def stamp_of(path: Path) -> Stamp:
    """Reads a file, and returns its size, modification time and checksum."""
    checksum = 0
    with path.open("rb") as file:
        while chunk := file.read(1 << 22):
            checksum = zlib.crc32(chunk, checksum)
        status = os.fstat(file.fileno())
    return status.st_size, status.st_mtime_ns, checksum


def is_intact(path: Path | str, stamp: Stamp | None, thorough: bool = False) -> bool:
    """Returns whether a file still matches its stamp.

    It reads the file only if its time has changed, as after a copy, or if asked to be `thorough`.
    """
    try:
        status = os.stat(path)  # noqa: PTH116 (making a Path takes longer than the call)
        if stamp is None or status.st_size != stamp[0]:
            return False
        if status.st_mtime_ns == stamp[1] and not thorough:
            return True
        return stamp_of(Path(path))[2] == stamp[2]
    except (FileNotFoundError, NotADirectoryError):
        return False


class DerivedFile(NamedTuple):
    """What the ledger records of one derived file."""

    key: str
    """A hash of what the file was made from."""
    stamp: Stamp


class SiteFiles:
    """One site's files during a run: `in_use` ends up with those that are kept or written."""

    def __init__(self, lake: Lake, known: Mapping[str, DerivedFile]) -> None:
        self.lake, self.known = lake, dict(known)
        self.touched: list[str] = []
        """The files kept or written, in that order."""
        self.damaged: list[str] = []

    @property
    def in_use(self) -> dict[str, DerivedFile]:
        """Returns the files that this run has kept or written."""
        return {name: self.known[name] for name in self.touched}

    def key(self, name: str) -> str:
        """Returns the key of what a stored file was made from, or "" if there is no such file."""
        return self.known[name].key if name in self.known else ""

    def _mark_damaged(self, name: str) -> None:
        self.damaged.append(name)
        self.known[name] = self.known[name]._replace(stamp=(-1, 0, 0))

    def read(self, name: str, columns: list[str]) -> pa.Table | None:
        """Returns some columns of a stored Parquet file, or None if it is damaged."""
        try:
            data = (self.lake.root / name).read_bytes()
        except FileNotFoundError:
            data = b""
        if (len(data), zlib.crc32(data)) != self.known[name].stamp[::2]:
            self._mark_damaged(name)
            return None
        return pq.ParquetFile(pa.BufferReader(data)).read(columns, use_threads=False)

    def keep(self, name: str, key: str) -> bool:
        """Keeps a stored file that was made from `key` and is whole. Returns whether it did."""
        if self.key(name) != key:
            return False
        if not is_intact(self.lake.root / name, self.known[name].stamp):
            self._mark_damaged(name)
            return False
        self.touched.append(name)
        return True

    def relabel(self, name: str, key: str) -> None:
        """Keeps a file that was just found whole, as one that `key` would give too."""
        self.known[name] = DerivedFile(key, self.known[name].stamp)
        self.touched.append(name)

    def write(self, name: str, key: str, frame: pa.Table) -> None:
        """Writes a table as Parquet, and records that it was made from `key`."""
        buffer = pa.BufferOutputStream()
        texts = [f.name for f in frame.schema if not pa.types.is_primitive(f.type)]
        times = {n: "DELTA_BINARY_PACKED" for n in frame.column_names if n.startswith("time_")}
        pq.write_table(
            frame,
            buffer,
            compression="lz4",
            use_dictionary=texts,
            column_encoding=times or None,
            write_statistics=False,
            store_schema=False,
        )
        path, data = self.lake.root / name, memoryview(buffer.getvalue())
        self.lake.write(path, data)
        self.known[name] = DerivedFile(key, (len(data), path.stat().st_mtime_ns, zlib.crc32(data)))
        self.touched.append(name)


def sweep(lake: Lake, in_use: Set[str]) -> None:
    """Removes the derived files that are not in use, and the folders that this leaves empty."""
    keep = {os.path.normpath(lake.root / name) for name in in_use}
    for top in DERIVED_FOLDERS:
        for folder, _, names in os.walk(os.path.normpath(lake.root / top), topdown=False):
            stale = [name for name in names if folder + os.sep + name not in keep]
            for name in stale:
                Path(folder, name).unlink()
            if len(stale) == len(names) and not any(Path(folder).iterdir()):
                Path(folder).rmdir()
