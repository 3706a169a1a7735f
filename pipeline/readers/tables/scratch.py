"""Working storage for reading one file: in memory while it is small, and then on disk."""

import io
import pickle
import tempfile
import weakref
from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import IO, Any, TypeVar

import numpy as np

T = TypeVar("T")

BLOCK_BYTES = 8 << 20
"""Text is parsed in blocks of about this size."""
HELD_BYTES = 48 << 20
_RECENT_BYTES = 32 << 20
"""Values just loaded stay in memory, since a file with repeated headers loads each block often."""


class DiskFault(Exception):
    """A disk has failed or is full, which says nothing about the file that is being read."""

    def __init__(self, error: OSError) -> None:
        super().__init__(error)
        self.error = error


@contextmanager
def _on_disk() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise DiskFault(error) from None


def _read_at(file: IO[bytes], start: int, size: int) -> bytes:
    with _on_disk():
        file.seek(start)
        return file.read(size)


class Scratch:
    """A store that holds up to `held_bytes` in memory, and the rest in a temporary file."""

    def __init__(self, folder: Path | None = None, held_bytes: float | None = None) -> None:
        self.folder = folder  # None stands for the system's temporary folder
        self.block_bytes = BLOCK_BYTES
        self._room = HELD_BYTES if held_bytes is None else held_bytes
        self._file: IO[bytes] | None = None
        self._size = self._recent_bytes = 0
        self._recent: OrderedDict[int, tuple[Any, int]] = OrderedDict()

    def _reserve(self, size_bytes: int) -> bool:
        if fits := size_bytes <= self._room:
            self._room -= size_bytes
        return fits

    def _append(self, chunks: Iterable[bytes | memoryview]) -> int:
        """Writes chunks to the end of the temporary file, and returns the offset of the first."""
        start = self._size
        for chunk in chunks:
            with _on_disk():
                if self._file is None:
                    self._file = tempfile.TemporaryFile(dir=self.folder)  # noqa: SIM115
                    weakref.finalize(self, self._file.close)
                self._file.seek(self._size)
                self._size += self._file.write(chunk)
        return start

    def _read(self, start: int, size: int) -> bytes:
        return _read_at(self._file, start, size) if self._file else b""

    def keep(self, value: T, size_bytes: int) -> Callable[[], T]:
        """Stores a value, and returns a function that loads it. No caller may change the value."""
        if self._reserve(size_bytes):
            return lambda: value
        import pyarrow as pa

        data = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        packed = pa.compress(data, "lz4", asbytes=True)
        return partial(self._load, self._append([packed]), len(packed), len(data))

    def _load(self, start: int, packed: int, size: int) -> Any:
        import pyarrow as pa

        if start not in self._recent:
            data = pa.decompress(self._read(start, packed), size, "lz4", asbytes=True)
            self._recent[start] = pickle.loads(data), size
            self._recent_bytes += size
        self._recent.move_to_end(start)
        value = self._recent[start][0]
        while self._recent_bytes > _RECENT_BYTES:
            self._recent_bytes -= self._recent.popitem(last=False)[1][1]
        return value

    def keep_array(self, array: np.ndarray) -> Callable[[int, int], np.ndarray]:
        """Stores an array, and returns a function that loads only its slice [first:stop]."""
        if self._reserve(array.nbytes):
            return lambda first, stop: array[first:stop]
        start = self._append([np.ascontiguousarray(array).view(np.uint8).data])
        dtype, size = array.dtype, array.itemsize  # so that the function does not hold the array
        return lambda first, stop: np.frombuffer(
            self._read(start + first * size, (stop - first) * size), dtype
        )

    def keep_stream(self, stream: IO[bytes], size: int) -> "Content":
        """Stores the next `size` bytes of a stream, or as many as it has."""
        if size <= self.block_bytes or self._reserve(size):
            return Content.of(stream.read(size), self)
        sizes = (min(self.block_bytes, size - at) for at in range(0, size, self.block_bytes))
        start = self._append(map(stream.read, sizes))
        return Content(lambda at, count: self._read(start + at, count), self._size - start, self)


@dataclass(frozen=True)
class Content:
    """A file's bytes, which are fetched only as they are asked for."""

    fetch: Callable[[int, int], bytes]
    """A function that takes an offset and a count, and returns those bytes."""
    size: int
    scratch: Scratch

    @classmethod
    def of(cls, data: "bytes | Content", scratch: Scratch | None = None) -> "Content":
        """Wraps bytes that are in memory. Without a scratch, all work on them stays there too."""
        if isinstance(data, Content):
            return data
        scratch = scratch or Scratch(held_bytes=float("inf"))
        return cls(lambda at, count: data[at : at + count], len(data), scratch)

    @classmethod
    def of_file(cls, file: IO[bytes], size: int, folder: Path | None = None) -> "Content":
        """Wraps the first `size` bytes of a file that stays open. `folder` is for the scratch."""
        scratch = Scratch(folder)
        if size <= scratch.block_bytes:
            return cls.of(_read_at(file, 0, size), scratch)
        return cls(partial(_read_at, file), size, scratch)

    def read(self, start: int = 0, size: int | None = None) -> bytes:
        """Returns `size` bytes from an offset, or all bytes from there on."""
        left = max(self.size - start, 0)
        return self.fetch(start, left if size is None else min(size, left))

    def tail(self, size: int) -> bytes:
        """Returns the last `size` bytes."""
        return self.read(max(self.size - size, 0))

    def first(self, size: int) -> "Content":
        """Returns the content cut to its first `size` bytes, without reading them."""
        return replace(self, size=size)

    def chunks(self) -> Iterator[bytes]:
        """Reads the content in chunks of the scratch's block size."""
        step = self.scratch.block_bytes
        return (self.read(start, step) for start in range(0, self.size, step))

    def open(self) -> IO[bytes]:
        """Returns the content as a binary file that can seek."""
        return io.BufferedReader(_ContentFile(self))


class _ContentFile(io.RawIOBase):
    def __init__(self, content: Content) -> None:
        self._content = content
        self._at = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self._at = max(offset + (0, self._at, self._content.size)[whence], 0)
        return self._at

    def readinto(self, buffer: Any) -> int:
        data = self._content.read(self._at, len(buffer))
        buffer[: len(data)] = data
        self._at += len(data)
        return len(data)
