"""JSON and JSON Lines as rows: a reading is a row, and takes the fields of what encloses it."""

import json
import re
from collections.abc import Iterator
from typing import Any

from pipeline.readers.tables.grafana import frame_records, is_frame
from pipeline.readers.tables.grid import Grid, cell_text, grid_of_records, grid_of_rows
from schemas.errors import UnreadableError
from schemas.log_settings import Limits

Record = dict[str, Any]
_OPENING = re.compile(rb'\s*(\{\s*["}]|\[\s*[\[{"\]])')
_SPACE = re.compile(r"[\s,\x1e]*")
_COLUMN_NAMES = ("columns", "column_names", "columnNames", "headers", "header", "fields")
_TIME = re.compile(r"\d+[-/.]\d+[-/.]\d+.*|\d{9,19}(\.\d+)?")
_KEYED_BY = "series"
"""The column for the keys of an object that holds a series under each."""
_NAME = re.compile(r"name|tag|target|sensor|series|id$")
_WRAPPERS = {"data", "values", "items", "rows", "records", "result", "results", "points"}
_KEPWARE = {"id": "tag", "v": "value", "q": "quality", "t": "timestamp"}
_IGNORED_KEYS = {"Links", "WebId", "schema", "Errors"}


def is_json(data: bytes) -> bool:
    """Returns whether a text starts like a JSON object or array."""
    return bool(_OPENING.match(data))


def read_json(data: bytes, limits: Limits) -> Grid:
    """Returns the rows of UTF-8 JSON: one document, or several in a row as in JSON Lines."""
    documents = list(_documents(data.decode()))
    top = documents[0][1] if len(documents) == 1 else [document for _, document in documents]
    if _are_rows(top) and not (len(top[0]) == 2 and any(map(_is_time, top[0]))):  # no header
        return grid_of_rows([list(map(cell_text, row)) for row in top], "JSON", limits)
    try:
        rows = [(line, record) for line, document in documents for record in _records(document, {})]
    except RecursionError:
        raise UnreadableError("it is JSON that is nested too deeply. Export it as CSV") from None
    records = [record for _, record in rows]
    if len(documents) == 1:
        return grid_of_records(records, "JSON", limits, None)
    return grid_of_records(records, "JSON Lines", limits, [line for line, _ in rows])


def _documents(text: str) -> Iterator[tuple[int, Any]]:
    """Yields each document and its line. An unfinished last line waits for the next copy."""
    decoder = json.JSONDecoder()
    at, counted, line = 0, 0, 1
    while (at := _SPACE.match(text, at).end()) < len(text):  # type: ignore[union-attr]
        line += text.count("\n", counted, at)
        counted = at
        try:
            document, at = decoder.raw_decode(text, at)
        except (json.JSONDecodeError, RecursionError) as error:
            if line > 1 and "\n" not in text[at:]:
                return
            where = getattr(error, "pos", at)
            shown = " ".join(text[max(where - 30, 0) : where + 30].split())
            raise UnreadableError(
                f"line {getattr(error, 'lineno', line)}: its JSON is broken or cut short at "
                f"'{shown}'. Copy it again, or correct that line"
            ) from None
        yield line, document


def _is_scalar(node: Any) -> bool:
    return not isinstance(node, list | dict)


def _are_rows(node: Any) -> bool:
    if not isinstance(node, list) or not node or not all(isinstance(row, list) for row in node):
        return False
    return bool(node[0]) and all(map(_is_scalar, node[0]))


def _is_time(value: Any) -> bool:
    return bool(_TIME.fullmatch(str(value)))


def _holds_series(node: Any) -> bool:
    if isinstance(node, list):
        return not all(map(_is_scalar, node))
    return isinstance(node, dict) and (_is_by_time(node) or any(map(_holds_series, node.values())))


def _is_by_time(node: Record) -> bool:
    return bool(node) and all(map(_is_time, node))


def _records(node: Any, around: Record) -> Iterator[Record]:
    """Yields the rows below `node`, each with the enclosing fields in `around`."""
    if _are_rows(node):
        yield from _named_rows(node, around, [])
    elif isinstance(node, list):
        for child in node:
            yield from _records(child, around)
    elif _is_scalar(node):
        return
    elif is_frame(node):
        yield from frame_records(node)
    elif _is_by_time(node):
        for time, value in node.items():
            fields = value if isinstance(value, dict) else {"value": value}
            yield from _records(fields, around | {"time": time})
    elif all(map(_is_scalar, node.values())):
        is_kepware = node.keys() == _KEPWARE.keys()
        yield _with_outer_fields(
            around, {_KEPWARE[k]: v for k, v in node.items()} if is_kepware else node
        )
    else:
        yield from _from_object({k: v for k, v in node.items() if k not in _IGNORED_KEYS}, around)


def _with_outer_fields(around: Record, inner: Record) -> Record:
    outer = {f"outer {k}" if k in inner else k: v for k, v in around.items()}
    return inner | outer  # inner fields go first, since the first column that fits a role gets it


def _column_names(node: Record) -> tuple[str, list[str]]:
    """Returns the key under which an object names the columns of its rows, and the names."""
    for key in _COLUMN_NAMES:
        names = node.get(key)
        if isinstance(names, str):
            return key, names.split(",")
        if isinstance(names, list) and names and not _are_rows(names):
            texts = [n.get("name", n.get("text")) if isinstance(n, dict) else n for n in names]
            if all(isinstance(text, str) for text in texts):
                return key, list(map(str, texts))
    return "", []


def _from_object(node: Record, around: Record) -> Iterator[Record]:
    key, names = _column_names(node) if any(map(_are_rows, node.values())) else ("", [])
    node = {name: value for name, value in node.items() if name != key}
    if all(isinstance(column, dict) and "0" in column for column in node.values()):
        node = {name: list(column.values()) for name, column in node.items()}  # pandas' default
    series = {name: value for name, value in node.items() if _holds_series(value)}
    columns = {n: v for n, v in node.items() if isinstance(v, list) and v and n not in series}
    fields = _flat({name: value for name, value in node.items() if name not in series}, "")
    nested = {n: v for n, v in node.items() if isinstance(v, dict) and _has_columns(v)}
    around = _with_outer_fields(around, fields)
    if names:
        for rows in filter(_are_rows, series.values()):
            index = columns.get("index", [])
            for number, row in enumerate(_named_rows(rows, around, names)):
                yield {"index": index[number]} | row if len(index) == len(rows) else row
    elif series := series | nested:
        keyed = _are_named_by_key(series, around)
        for name, child in series.items():
            yield from _records(
                child, _with_outer_fields(around, {_KEYED_BY: name}) if keyed else around
            )
    elif _has_columns(columns):
        for cells in zip(*columns.values(), strict=True):
            yield _with_outer_fields(around, dict(zip(columns, cells, strict=True)))
    else:
        yield around


def _are_named_by_key(series: Record, around: Record) -> bool:
    """Returns whether only their keys identify some series: they are alike, or one has no name."""
    shapes = {tuple(next(_records(child, {}), {})) for child in series.values()}
    if len(series) > 1:
        return len(shapes) < len(series)
    fields = [key.lower() for key in (*around, *shapes.pop())]
    is_nameless = "value" in fields and not any(map(_NAME.search, fields))
    return is_nameless and next(iter(series)).lower() not in _WRAPPERS


def _has_columns(node: Record) -> bool:
    """Returns whether an object holds arrays of equal length, one of them of times."""
    arrays = [value for value in node.values() if isinstance(value, list) and value]
    alike = len(arrays) > 1 and len({len(array) for array in arrays}) == 1
    return alike and any(_is_time(array[0]) for array in arrays)


def _named_rows(rows: list[list[Any]], around: Record, names: list[str]) -> Iterator[Record]:
    if not names:
        at = next((i for i, value in enumerate(rows[0]) if _is_time(value)), None)
        if at is None:
            names, rows = list(map(str, rows[0])), rows[1:]
        else:
            names = ["value", *(f"field {i + 1}" for i in range(2, len(rows[0])))]
            names.insert(at, "time")
    for row in rows:
        yield _with_outer_fields(around, dict(zip(names, row, strict=False)))


def _flat(node: Record, prefix: str) -> Record:
    """Flattens nested objects to keys such as `flow.unit`, and leaves arrays out."""
    flat: Record = {}
    for key, value in node.items():
        if isinstance(value, dict) and value.get("IsSystem") is True:  # PI's digital states
            flat[prefix + key] = value.get("Name")
        elif isinstance(value, dict):
            flat |= _flat(value, "" if key in ("tags", "fields", "metric") else f"{prefix}{key}.")
        elif not isinstance(value, list):
            flat[prefix[:-1] if prefix and key == "value" else prefix + key] = value
    return flat
