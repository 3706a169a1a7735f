"""Any text encoding to UTF-8 with plain line feeds."""

import codecs
import re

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


def decode_text(data: bytes, encoding: str | None = None) -> tuple[str, str]:
    """The text, and the encoding that it was read in."""
    name = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    name = name or encoding or _detect(data)
    return data.decode(name, errors="replace").replace("\ufeff", ""), name


def to_utf8(data: bytes, encoding: str | None) -> tuple[bytes, str]:
    name = "utf-8"
    if encoding or not data.isascii() or b"\0" in data[:_SAMPLE]:
        text, name = decode_text(data, encoding)
        data = text.encode()
    if b"\0" in data or data.endswith(b"\x1a"):  # padding, and DOS's end mark
        data = re.sub(rb"\0+(?=[\r\n\t,;|\"])", b"", data.strip(b"\0\x1a"))
        data = data.replace(b"\0", "\ufffd".encode())  # within a field, digits must not join up
    if len(re.findall(rb"[\x01-\x08\x0e-\x1a]", data[:4096])) > 40:
        raise UnreadableError("it is not text. Export CSV, xlsx or Parquet, or list it in `ignore`")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data, name


def _detect(data: bytes) -> str:
    head = data[:2048]
    for name, wide, narrow in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if head[wide::2].count(0) > len(head) / 4 > 4 * head[narrow::2].count(0):
            return name
    text = data.decode("utf-8", errors="replace")
    broken = text.count("\ufffd")
    if broken == 0 or len(text) - len(text.encode("ascii", "ignore")) > 2 * broken:
        return "utf-8"
    if foreign := re.search(rb"[\x80-\xff]{4,}", data):
        line = data.count(b"\n", 0, foreign.start()) + 1
        raise UnreadableError(
            f"line {line} is neither Unicode nor a Western code page. Save it as UTF-8, or set "
            'its encoding, such as encoding = "cp1251"'
        )
    sample = data[:_SAMPLE]
    return max(
        _WESTERN_PAGES, key=lambda page: len(_LIKELY.findall(sample.decode(page, "replace")))
    )
