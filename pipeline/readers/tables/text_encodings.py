"""Any text encoding to UTF-8 with plain line feeds."""

import codecs
import re
from collections.abc import Iterable, Iterator
from itertools import chain

from pipeline.readers.tables.scratch import Content
from schemas.errors import UnreadableError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN_PAGES = ("cp1252", "cp850", "mac_roman")
_LIKELY = re.compile("[a-zA-Z][àáâãäçèéêëíìîïñóòôõöùúûüß]|m[³²](?![a-z])|[°µØ€–’\xa0]|[ÄÖÜÉÁ][a-z]")
_SAMPLE = 1 << 16
HEAD_BYTES = 1 << 20
_PADDING = b"\0\x1a"
"""With DOS's end mark."""


def decode_text(data: bytes, encoding: str | None = None) -> tuple[str, str]:
    """The text, and the encoding that it was read in."""
    name = _encoding_of(Content.of(data), encoding)
    return data.decode(name, errors="replace").replace("\ufeff", ""), name


class DecodedText:
    """A file as UTF-8 with plain line feeds. Iterating gives it in blocks of whole lines."""

    def __init__(self, content: Content, encoding: str | None) -> None:
        self.content, self.encoding = content, _encoding_of(content, encoding)
        self._first, size = [], 0
        for block in self._blocks():
            self._first.append(block)
            if (size := size + len(block)) >= HEAD_BYTES and not self._is_small:
                break
        self.head = b"".join(self._first)[:HEAD_BYTES]
        """Its start, from which its form is told."""
        if len(re.findall(rb"[\x01-\x08\x0e-\x1a]", self.head[:4096])) > 40:
            raise UnreadableError(
                "it is not text. Export CSV, xlsx or Parquet, or list it in `ignore`"
            )
        if not self._is_small:
            self._first.clear()

    @property
    def _is_small(self) -> bool:
        return self.content.size <= self.content.scratch.block_bytes

    def __iter__(self) -> Iterator[bytes]:
        return iter(self._first) if self._is_small else self._blocks()

    def whole(self) -> bytes:
        return b"".join(self)

    def _blocks(self) -> Iterator[bytes]:
        chunks = _as_utf8(self.content, self.encoding)
        for number, block in enumerate(
            [b"".join(filter(None, chunks))] if self._is_small else _by_line(chunks)
        ):
            block = (block if number else block.lstrip(_PADDING)).rstrip(_PADDING)
            if b"\0" in block:
                block = re.sub(rb"\0+(?=[\r\n\t,;|\"])", b"", block)
                block = block.replace(b"\0", "\ufffd".encode())  # digits must not join up
            if b"\r" in block:
                block = block.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n")
                block = block.replace(b"\r", b"\n")
            if block or not number:
                yield block


def _as_utf8(content: Content, encoding: str) -> Iterator[bytes]:
    name = codecs.lookup(encoding).name
    if name in ("utf-16", "utf-32") and _marked(content) is None:
        name += "-le"
    decoder = codecs.getincrementaldecoder(name)("replace")
    for chunk in chain(content.chunks(), [b""]):
        if name == "utf-8" and chunk.isascii() and not decoder.getstate()[0]:
            yield chunk
        else:
            yield decoder.decode(chunk, not chunk).replace("\ufeff", "").encode()


def _by_line(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Cut after line ends only, and never within one such as CR LF."""
    waiting: list[bytes] = []
    for chunk in chunks:
        if cut := chunk.rfind(b"\n") + 1 or chunk.rstrip(b"\r\0").rfind(b"\r") + 1:
            yield b"".join([*waiting, chunk[:cut]])
            waiting.clear()
        waiting.append(chunk[cut:])
    yield b"".join(waiting)


def _marked(content: Content) -> str | None:
    head = content.read(0, 4)
    return next((name for mark, name in _MARKS if head.startswith(mark)), None)


def _encoding_of(content: Content, stated: str | None) -> str:
    if name := _marked(content) or stated:
        return name
    head = content.read(0, 2048)
    for name, wide, narrow in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if head[wide::2].count(0) > len(head) / 4 > 4 * head[narrow::2].count(0):
            return name
    if _is_mostly_utf8(content):
        return "utf-8"
    _refuse_other_scripts(content)
    sample = content.read(0, _SAMPLE)
    return max(
        _WESTERN_PAGES, key=lambda page: len(_LIKELY.findall(sample.decode(page, "replace")))
    )


def _is_mostly_utf8(content: Content) -> bool:
    decoder, broken, beyond_ascii = codecs.getincrementaldecoder("utf-8")("replace"), 0, 0
    for chunk in chain(content.chunks(), [b""]):
        if not chunk.isascii() or decoder.getstate()[0]:
            text = decoder.decode(chunk, not chunk)
            broken += text.count("\ufffd")
            beyond_ascii += len(text) - len(text.encode("ascii", "ignore"))
    return broken == 0 or beyond_ascii > 2 * broken


def _refuse_other_scripts(content: Content) -> None:
    line, step = 1, content.scratch.block_bytes
    for start in range(0, content.size, step):
        chunk = content.read(start, step + 3)
        if not chunk.isascii() and (foreign := re.search(rb"[\x80-\xff]{4}", chunk)):
            line += chunk.count(b"\n", 0, foreign.start())
            raise UnreadableError(
                f"line {line} is neither Unicode nor a Western code page. Save it as UTF-8, or set "
                'its encoding, such as encoding = "cp1251"'
            )
        line += chunk.count(b"\n", 0, step)
