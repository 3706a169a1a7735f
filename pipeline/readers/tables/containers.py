"""Unpacks a file into its parts, within the limits. Content decides the kind, not the name."""

import bz2
import gzip
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fnmatch import translate
from itertools import islice
from pathlib import Path
from typing import IO, Any, Literal

from pipeline.readers.tables.scratch import Content
from schemas.errors import UnreadableError
from schemas.log_settings import Limits

MB = 1 << 20
_FREE_EXPANSION = 16 * MB
_MAX_NESTING = 3
_CLUTTER_GLOBS = (
    ".*", "~$*", "thumbs.db", "desktop.ini", "__macosx", "patrank.toml",
    "*.tmp", "*.part", "*.partial", "*.filepart", "*.crdownload",
)  # fmt: skip
_CLUTTER = re.compile("|".join(map(translate, _CLUTTER_GLOBS)))
_OTHER_FORMATS = {
    b"%PDF": "a PDF",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"Rar!": "a RAR archive",
    b"\x28\xb5\x2f\xfd": "a Zstandard archive",
    b"SQLite format": "a SQLite database",
}
_COMPRESSED: tuple[tuple[re.Pattern[bytes], Callable[[IO[bytes]], Any]], ...] = (
    (re.compile(rb"\x1f\x8b"), gzip.open),
    (re.compile(rb"BZh[1-9]1AY"), bz2.open),
    (re.compile(rb"\xfd7zXZ"), lzma.open),
)
_DAMAGE = (
    zipfile.BadZipFile, tarfile.TarError, lzma.LZMAError, zlib.error, EOFError, OSError,
    NotImplementedError,
)  # fmt: skip


@dataclass(frozen=True)
class FilePart:
    """A file, or a member of an archive, that needs no more unpacking."""

    name: str
    """Its path inside an archive; empty for the file itself."""
    kind: Literal["text", "workbook", "parquet"]
    content: Content

    @property
    def data(self) -> bytes:
        """Loads all its bytes into memory."""
        return self.content.read()


def is_clutter(path: str) -> bool:
    """Returns whether a path is a hidden file, a lock file, a partial download or the like."""
    return any(map(_CLUTTER.match, path.lower().split("/")))


def over_limit(what: str, setting: str, limits: Limits) -> UnreadableError:
    """Returns the error for a file that exceeds a setting of `[limits]`."""
    return UnreadableError(
        f"{what}, past the limit of {getattr(limits, setting):,.10g}. Split the file, or raise "
        f"{setting} under [limits]"
    )


def check_size(size: int, limits: Limits) -> None:
    """Raises an error if a size in bytes exceeds `max_file_mb`."""
    if size > limits.max_file_mb * MB:
        raise over_limit(f"it has {size / MB:,.0f} MB", "max_file_mb", limits)


def load(path: Path, limits: Limits) -> bytes:
    """Reads a whole file, unless it exceeds `max_file_mb`."""
    check_size(path.stat().st_size, limits)
    return path.read_bytes()


class _Allowance:
    """The number of bytes that one file may unpack to, over all its members and levels."""

    def __init__(self, packed: int, limits: Limits) -> None:
        self.packed, self.limits = packed, limits
        self.used = 0

    def spend(self, size: int) -> None:
        self.used += size
        if self.used > max(_FREE_EXPANSION, self.packed * self.limits.max_expansion):
            times = f"it unpacks to {self.used / self.packed:,.0f} times its size or more"
            raise over_limit(times, "max_expansion", self.limits)
        if self.used > self.limits.max_file_mb * MB:
            what = f"it unpacks to {self.used / MB:,.0f} MB or more"
            raise over_limit(what, "max_file_mb", self.limits)

    def decompress(self, content: Content, opener: Callable[[IO[bytes]], Any]) -> Content:
        """Decompresses twice: first only to measure, so that a refusal costs no memory or disk."""
        before = self.used
        with opener(content.open()) as stream:
            while chunk := stream.read(MB):
                self.spend(len(chunk))
        with opener(content.open()) as stream:
            return content.scratch.keep_stream(stream, self.used - before)


def parts(data: bytes | Content, limits: Limits) -> Iterator[FilePart]:
    """Yields the parts of a file, unpacking any archives and compression within the limits."""
    content = Content.of(data)
    try:
        yield from _parts("", content, _Allowance(content.size, limits), 0)
    except _DAMAGE as e:
        raise UnreadableError(
            f"the archive is damaged, half-copied or packed in a rare way ({e}). Copy it again"
        ) from None


def _parts(name: str, content: Content, allowance: _Allowance, depth: int) -> Iterator[FilePart]:
    if not (head := content.read(0, tarfile.BLOCKSIZE)):
        raise UnreadableError(f"{name or 'it'} is empty. Export it again")
    if depth > _MAX_NESTING:
        raise UnreadableError("it holds archives inside archives. Unpack it first")
    if opener := next((opener for magic, opener in _COMPRESSED if magic.match(head)), None):
        yield from _parts(name, allowance.decompress(content, opener), allowance, depth + 1)
    elif head[257:263] in (b"ustar\0", b"ustar "):
        yield from _tar_parts(name, content, allowance, depth)
    elif head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        yield from _zip_parts(name, content, allowance, depth)
    elif head.startswith(b"\xd0\xcf\x11\xe0"):
        yield FilePart(name, "workbook", content)
    elif head.startswith(b"PAR1"):
        yield FilePart(name, "parquet", content)
    else:
        for magic, what in _OTHER_FORMATS.items():
            if head.startswith(magic):
                raise UnreadableError(
                    f"{name or 'it'} is {what}. Export CSV, xlsx or Parquet, or list it in `ignore`"
                )
        yield FilePart(name, "text", content)


def _zip_parts(name: str, packed: Content, allowance: _Allowance, depth: int) -> Iterator[FilePart]:
    with zipfile.ZipFile(packed.open()) as archive:
        members = sorted(archive.infolist(), key=lambda member: member.filename)
        if len(members) > allowance.limits.max_members:
            raise over_limit(f"it holds {len(members):,} files", "max_members", allowance.limits)
        if any(member.flag_bits & 1 for member in members):
            raise UnreadableError("it is protected by a password. Unpack it first")
        # zipfile stops at a member's declared size, so the declared sizes can be trusted.
        allowance.spend(sum(member.file_size for member in members))
        if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
            yield FilePart(name, "workbook", packed)
            return
        for member in members:
            inner = member.filename.replace("\\", "/").removeprefix("./")
            if not member.is_dir() and _may_hold_data(inner):
                with archive.open(member) as stream:
                    content = packed.scratch.keep_stream(stream, member.file_size)
                yield from _parts(f"{name}/{inner}".lstrip("/"), content, allowance, depth + 1)


def _tar_parts(name: str, packed: Content, allowance: _Allowance, depth: int) -> Iterator[FilePart]:
    """Yields a tar's plain files. Nothing is written under their names, and no link is followed."""
    with tarfile.open(fileobj=packed.open(), mode="r:") as archive:
        members = list(islice(archive, allowance.limits.max_members + 1))
        if len(members) > allowance.limits.max_members:
            raise over_limit("it holds more files", "max_members", allowance.limits)
        if packed.tail(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
            raise EOFError("it has no end mark")
        allowance.spend(sum(member.size for member in members if member.issparse()))
        for member in sorted(members, key=lambda member: member.name):
            inner = member.name.removeprefix("./").lstrip("/")
            if member.isfile() and _may_hold_data(inner) and (file := archive.extractfile(member)):
                content = packed.scratch.keep_stream(file, member.size)
                yield from _parts(f"{name}/{inner}".lstrip("/"), content, allowance, depth + 1)


def _may_hold_data(member: str) -> bool:
    name = member.lower().rpartition("/")[2]
    is_document = name.endswith((".pdf", ".md", ".png", ".jpg", ".docx"))
    return not (is_document or name.startswith("readme") or is_clutter(member))
