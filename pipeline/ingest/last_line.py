"""Checks the last line of a text file without a final newline, which may be cut in a number.

The line is compared with those before it. A doubtful one counts once the file has stopped changing.
"""

import codecs
import re
from typing import Literal, NamedTuple

from pipeline.readers.logs.day_rows import has_flags, times_of_day
from pipeline.readers.tables.scratch import Content
from pipeline.readers.tables.table_finder import looks_numeric

AT_REST_MS = 12 * 3_600_000
"""A file that nothing has written to for this long is taken to be finished."""
HEAD_BYTES, TAIL_BYTES = 512, 1 << 18
_LINES_COMPARED = 200
_HEADER_BYTES, _HEADER_LINES = 1 << 16, 30
_BINARY_SIGNATURES = (
    b"\x1f\x8b",
    b"PK\x03\x04",
    b"PK\x05\x06",
    b"\xd0\xcf\x11\xe0",
    b"PAR1",
    b"BZh",
    b"\xfd7z",
)
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_SEPARATORS = "\t;|, "
_QUOTED = re.compile(r'"[^"]*"')
_WHOLE_PART = re.compile(r"^[-+]?\d+")
_EPOCH_DIGITS = 10

Verdict = Literal["whole", "cut", "doubtful"]


class LastLine(NamedTuple):
    """Whether a file's last line is complete, and the size of that line."""

    verdict: Verdict
    size_bytes: int = 0


def text_codec(head: bytes) -> str | None:
    """Returns a codec that finds lines and digits, from a file's first bytes; None if not text."""
    if head.startswith(_BINARY_SIGNATURES) or head[257:262] == b"ustar":
        return None
    for mark, codec in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return codec
    for codec, wide in (("utf-16-le", 1), ("utf-16-be", 0)):
        if head[wide::2].count(0) > len(head) / 4 > 4 * head[1 - wide :: 2].count(0):
            return codec
    return None if len(re.findall(rb"[\x01-\x08\x0e-\x19]", head)) > 5 else "latin-1"


def last_line(head: bytes, tail: bytes, size: int) -> LastLine:
    """Checks a file of `size` bytes, given its first `HEAD_BYTES` and its last `TAIL_BYTES`."""
    codec = text_codec(head)
    if codec is None or head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \r\n")[:1] == b"<":
        return LastLine("whole")
    char_bytes = len("\n".encode(codec))
    tail = tail[(len(tail) - size) % char_bytes :]
    spare_bytes = len(tail) % char_bytes
    text = tail[: len(tail) - spare_bytes].decode(codec, errors="replace")
    start = max(text.rfind("\n"), text.rfind("\r")) + 1
    line = text[start:].rstrip("\0")
    if not start or not re.search(r"\d", line) or line.rstrip().endswith(("\x1a", "}", "]")):
        return LastLine("whole")
    # The first of these lines is the header, or else it is cut by the start of the tail.
    earlier = [row for row in re.split(r"[\r\n]+", text[:start]) if row]
    verdict = _line_verdict(line, earlier[-1:], earlier[1:][-_LINES_COMPARED:])
    return LastLine(verdict, len(text[start:].encode(codec, errors="replace")) + spare_bytes)


def _line_verdict(line: str, previous: list[str], earlier: list[str]) -> Verdict:
    sample = _QUOTED.sub("", "".join(previous))
    separator = next((mark for mark in _SEPARATORS if mark in sample), ",")

    def fields(text: str) -> list[str]:
        plain = _QUOTED.sub('""', text)
        return plain.split() if separator == " " else plain.split(separator)

    last_row = fields(line)
    rows = [fields(text) for text in earlier or previous]
    peers = [row[-1].strip() for row in rows if len(row) == len(last_row)] if earlier else []
    if line.count('"') % 2 or (not peers and rows and len(last_row) < len(rows[-1])):
        return "cut"
    if not peers:
        return "doubtful"
    verdict = _field_verdict(last_row[-1].strip(), peers)
    return "doubtful" if verdict == "whole" and len(last_row) < len(rows[-1]) else verdict


def _shape(field: str) -> str:
    """Returns a field's pattern: `-24.95` and `3.10` share one, and `24.9` has the start of it."""
    return re.sub(r"\d", "9", _WHOLE_PART.sub("\0", field))


def _field_verdict(field: str, peers: list[str]) -> Verdict:
    shape, shapes = _shape(field), {_shape(peer) for peer in peers}
    if field.isdigit() and len(field) < min(len(re.split(r"[.,]", peer)[0]) for peer in peers):
        return "cut"
    if any(other.startswith(shape) and other != shape for other in shapes):
        return "doubtful" if shape in shapes else "cut"
    if shape == "\0":  # a whole number, to which digits can always be added
        is_epoch = len(field) >= _EPOCH_DIGITS and {len(peer) for peer in peers} == {len(field)}
        return "whole" if is_epoch or set(peers) == {field} else "doubtful"
    return "whole" if shape in shapes else "doubtful"


def _cells(line: str, separator: str) -> list[str]:
    """Splits a line into its cells, and keeps their quotes."""
    return re.findall(rf'(?:^|[{separator}])((?:"[^"]*"?|[^"{separator}])*)', line)


def _last_reading_bytes(data: Content, line_bytes: int) -> int | None:
    """Returns the size of the last reading, if the last line is a day that is usable without it."""
    codec = text_codec(data.read(0, HEAD_BYTES)) or "latin-1"
    char_bytes = len("\n".encode(codec))
    start = data.size - line_bytes
    size = min(start, _HEADER_BYTES) // char_bytes * char_bytes
    above = data.read(start - size, size).decode(codec, "replace").rstrip("\r\n")
    previous = above[max(above.rfind("\n"), above.rfind("\r")) + 1 :]
    if not (separator := next((mark for mark in "\t;|," if mark in previous), None)):
        return None
    for header in re.split(r"[\r\n]+", data.read(0, size).decode(codec, "replace"))[:_HEADER_LINES]:
        names = [name.strip(' "') for name in _cells(header, separator)]
        if minutes := times_of_day(names):
            break
    else:
        return None
    flagged = has_flags(minutes, len(names))
    after = [cell.strip(' "') for cell in _cells(previous, separator)[max(minutes) + 1 + flagged :]]
    line = data.read(start, line_bytes // char_bytes * char_bytes).decode(codec, "replace")
    cells = _cells(line, separator)
    # All the readings need a tag or a unit that follows them, and each one needs its own status.
    whole_cells = len(cells) - 1 - (flagged and len(cells) - 2 in minutes)
    if whole_cells <= min(minutes) or not all(map(looks_numeric, filter(None, after))):
        return None
    return line_bytes - len(separator.join([*cells[:whole_cells], ""]).encode(codec, "replace"))


def without_cut_line(data: Content, may_grow: bool) -> tuple[Content, list[str]]:
    """Returns the bytes that are safe to read, and a warning if that is not all of them.

    A file with a day per row loses only its last reading.
    """
    verdict, size = last_line(data.read(0, HEAD_BYTES), data.tail(TAIL_BYTES), data.size)
    if verdict == "whole" or (verdict == "doubtful" and not may_grow):
        return data, []
    what = "line"
    if (reading := _last_reading_bytes(data, size)) is not None:
        what, size = "cell", reading
    warning = f"its last {what} is cut short, and is left out"
    if verdict == "doubtful":
        warning = (
            f"its last {what} has no line end and may be cut short, so it is left out until the "
            f"file has rested for {AT_REST_MS // 3_600_000} hours"
        )
    return data.first(data.size - size), [warning] if size else []
