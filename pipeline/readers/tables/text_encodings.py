"""Any text encoding to UTF-8 with plain line feeds."""

import codecs
import re
from collections.abc import Iterable, Iterator

from pipeline.readers.tables.scratch import Content
from schemas.errors import UnreadableError

_BOMS = (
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
"""NUL, and the end-of-file mark of DOS."""


def decode_text(data: bytes, encoding: str | None = None) -> tuple[str, str]:
    """Returns the text, and the name of the encoding that it was read in."""
    name = _encoding_of(Content.of(data), encoding)
    return data.decode(name, errors="replace").replace("\ufeff", ""), name


class DecodedText:
    """A file as UTF-8 with plain line feeds. Iterating gives it in blocks of whole lines."""

    def __init__(self, content: Content, encoding: str | None) -> None:
        self.content = content
        self.encoding = _encoding_of(content, encoding)
        self.head = b""
        """The start of the text, from which its format is recognised."""
        for block in self:
            self.head += block[: HEAD_BYTES - len(self.head)]
            if len(self.head) == HEAD_BYTES:
                break
        if len(re.findall(rb"[\x01-\x08\x0e-\x1a]", self.head[:4096])) > 40:
            raise UnreadableError(
                "it is not text. Export CSV, xlsx or Parquet, or list it in `ignore`"
            )

    def __iter__(self) -> Iterator[bytes]:
        chunks = _as_utf8(self.content, self.encoding)
        is_small = self.content.size <= self.content.scratch.block_bytes
        for number, block in enumerate([b"".join(chunks)] if is_small else _by_line(chunks)):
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
    if name in ("utf-16", "utf-32") and _encoding_by_bom(content) is None:
        name += "-le"
    for text in codecs.iterdecode(content.chunks(), name, "replace"):
        yield text.replace("\ufeff", "").encode()


def _by_line(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Cuts the chunks anew so that each ends after a line end, and never inside CR LF."""
    waiting: list[bytes] = []
    for chunk in chunks:
        if cut := chunk.rfind(b"\n") + 1 or chunk.rstrip(b"\r\0").rfind(b"\r") + 1:
            yield b"".join([*waiting, chunk[:cut]])
            waiting.clear()
        waiting.append(chunk[cut:])
    yield b"".join(waiting)


def _encoding_by_bom(content: Content) -> str | None:
    head = content.read(0, 4)
    return next((name for mark, name in _BOMS if head.startswith(mark)), None)


def _encoding_of(content: Content, stated: str | None) -> str:
    if name := _encoding_by_bom(content) or stated:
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
    broken = beyond_ascii = 0
    for text in codecs.iterdecode(content.chunks(), "utf-8", "replace"):
        if not text.isascii():
            broken += text.count("\ufffd")
            beyond_ascii += len(text) - len(text.encode("ascii", "ignore"))
    return broken == 0 or beyond_ascii > 2 * broken


def _refuse_other_scripts(content: Content) -> None:
    line = 1
    step = content.scratch.block_bytes
    for start in range(0, content.size, step):
        chunk = content.read(start, step + 3)
        if not chunk.isascii() and (foreign := re.search(rb"[\x80-\xff]{4}", chunk)):
            line += chunk.count(b"\n", 0, foreign.start())
            raise UnreadableError(
                f"line {line} is neither Unicode nor a Western code page. Save it as UTF-8, or set "
                'its encoding, such as encoding = "cp1251"'
            )
        line += chunk.count(b"\n", 0, step)
