"""InfluxDB's exports: annotated CSV, and line protocol."""

import re
from collections.abc import Iterator

from pipeline.readers.tables.grid import Grid, cell_text, grid_of_records
from schemas.errors import UnreadableError
from schemas.log_settings import Limits

_ANNOTATION = re.compile(rb'(?m)^"?#(?:group|datatype|default|constant)\b.*$')
_NAME = r"(?:[^\s,=\\]|\\.)+"
_FIELD = re.compile(rf'({_NAME})=("(?:[^"\\]|\\.)*"|[^\s,"]+)')
_TAG = re.compile(rf",({_NAME})=({_NAME})")
_POINT = re.compile(
    rf"(?P<measurement>{_NAME})(?P<tags>(?:,{_NAME}={_NAME})*) "
    rf"(?P<fields>{_FIELD.pattern}(?:,{_FIELD.pattern})*) (?P<time>\d{{9,19}})\s*"
)
_PREAMBLE = ("#", "CREATE DATABASE ")
_SAMPLE_BYTES = 1 << 13


def is_annotated(head: bytes) -> bool:
    """Returns whether a text starts with an annotation line, such as `#datatype`."""
    return bool(_ANNOTATION.match(head[:200].lstrip()))


def without_annotations(data: bytes) -> bytes:
    """Blanks the annotation lines, so that the other lines keep their numbers."""
    return _ANNOTATION.sub(b"", data)


def _lines(text: str) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(text.split("\n"), 1):
        if line.strip() and not line.startswith(_PREAMBLE):
            yield number, line


def is_line_protocol(data: bytes) -> bool:
    """Returns whether the first line of data is a point with a timestamp."""
    _, first = next(_lines(data[:_SAMPLE_BYTES].decode(errors="replace")), (0, ""))
    return bool(_POINT.fullmatch(first))


def read_line_protocol(data: bytes, limits: Limits) -> Grid:
    """Returns a row for each field of each point, with the column names of annotated CSV."""
    text = data.decode()
    records, lines = [], []
    unfinished_line = text.count("\n") + 1
    for number, line in _lines(text):
        if not (point := _POINT.fullmatch(line)):
            if number == unfinished_line:
                break
            raise UnreadableError(
                f"line {number}: '{line[:60]}' is not InfluxDB's line protocol with a timestamp. "
                "Correct or remove that line"
            )
        shared = {"_time": point["time"], "_measurement": _unescaped(point["measurement"])}
        shared |= {_unescaped(k): _unescaped(v) for k, v in _TAG.findall(point["tags"])}
        for name, value in _FIELD.findall(point["fields"]):
            records.append(shared | {"_field": _unescaped(name), "_value": _value(value)})
            lines.append(number)
    return grid_of_records(records, "InfluxDB line protocol", limits, lines)


def _unescaped(text: str) -> str:
    return re.sub(r"\\(.)", r"\1", text) if "\\" in text else text


def _value(text: str) -> str:
    if text.startswith('"'):
        return _unescaped(text[1:-1])
    try:
        return cell_text(float(text.rstrip("iu")))
    except ValueError:
        return text
