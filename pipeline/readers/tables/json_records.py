"""JSON and JSON Lines as rows: a reading is a row, and takes the fields of what encloses it."""

import json
import re
from collections.abc import Iterator
from typing import Any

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
_PLUMBING = {"Links", "WebId", "schema", "Errors"}


def is_json(data: bytes) -> bool:
    return bool(_OPENING.match(data))


def read_json(data: bytes, limits: Limits) -> Grid:
    """`data` is UTF-8: one document, or one after another."""
    documents = list(_documents(data.decode()))
    top = documents[0][1] if len(documents) == 1 else [each for _, each in documents]
    if _are_rows(top) and not _are_pairs(top):
        return grid_of_rows([list(map(cell_text, row)) for row in top], "JSON", limits)
    try:
        found = [(line, record) for line, each in documents for record in _records(each, {})]
    except RecursionError:
        raise UnreadableError("it is JSON that is nested too deeply. Export it as CSV") from None
    if len(documents) == 1:
        return grid_of_records([record for _, record in found], "JSON", limits)
    lines = [line for line, _ in found]
    return grid_of_records([record for _, record in found], "JSON Lines", limits, lines)


def _documents(text: str) -> Iterator[tuple[int, Any]]:
    """Each with its line. A last line that is still being written is left for the next copy."""
    decoder, at, line, counted = json.JSONDecoder(), 0, 1, 0
    while (at := _SPACE.match(text, at).end()) < len(text):  # type: ignore[union-attr]
        line, counted = line + text.count("\n", counted, at), at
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


def _are_pairs(rows: list[list[Any]]) -> bool:
    return len(rows[0]) == 2 and any(map(_is_time, rows[0]))


def _holds_series(node: Any) -> bool:
    if isinstance(node, list):
        return not all(map(_is_scalar, node))
    return isinstance(node, dict) and (_is_by_time(node) or any(map(_holds_series, node.values())))


def _is_by_time(node: Record) -> bool:
    return bool(node) and all(map(_is_time, node))


def _records(node: Any, around: Record) -> Iterator[Record]:
    """The rows below `node`, each with the fields in `around`."""
    if _are_rows(node):
        yield from _named_rows(node, around, [])
    elif isinstance(node, list):
        for each in node:
            yield from _records(each, around)
    elif not isinstance(node, dict):
        return
    elif _is_by_time(node):
        for time, held in node.items():
            fields = held if isinstance(held, dict) else {"value": held}
            yield from _records(fields, around | {"time": time})
    elif all(map(_is_scalar, node.values())):
        is_kepware = node.keys() == _KEPWARE.keys()
        yield _within(around, {_KEPWARE[k]: v for k, v in node.items()} if is_kepware else node)
    else:
        yield from _from_object({k: v for k, v in node.items() if k not in _PLUMBING}, around)


def _within(around: Record, own: Record) -> Record:
    if not around:
        return own
    outer = {f"outer {k}" if k in own else k: v for k, v in around.items()}
    return own | outer  # of two columns that could play one part, the first does


def _column_names(node: Record) -> tuple[str, list[str]]:
    """Where an object names the columns of its rows, and the names."""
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
    around = _within(around, fields)
    if names:
        for rows in filter(_are_rows, series.values()):
            index = columns.get("index", [])
            for number, row in enumerate(_named_rows(rows, around, names)):
                yield {"index": index[number]} | row if len(index) == len(rows) else row
    elif series := series | nested:
        keyed = _keys_name_them(series, around)
        for name, each in series.items():
            yield from _records(each, _within(around, {_KEYED_BY: name}) if keyed else around)
    elif _has_columns(columns):
        for cells in zip(*columns.values(), strict=True):
            yield _within(around, dict(zip(columns, cells, strict=True)))
    else:
        yield around


def _keys_name_them(series: Record, around: Record) -> bool:
    """Whether only their keys say what some series are: they are alike, or one is nameless."""
    shapes = {tuple(next(_records(each, {}), {})) for each in series.values()}
    if len(series) > 1:
        return len(shapes) < len(series)
    fields = [key.lower() for key in (*around, *shapes.pop())]
    is_nameless = "value" in fields and not any(map(_NAME.search, fields))
    return is_nameless and next(iter(series)).lower() not in _WRAPPERS


def _has_columns(node: Record) -> bool:
    """Whether it holds arrays of one length, one of them of times."""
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
        yield _within(around, dict(zip(names, row, strict=False)))


def _flat(node: Record, prefix: str) -> Record:
    """Objects within an object, as `flow.unit`. Arrays that are no series say nothing here."""
    flat: Record = {}
    for key, value in node.items():
        if isinstance(value, dict) and value.get("IsSystem") is True:  # PI's digital states
            flat[prefix + key] = value.get("Name")
        elif isinstance(value, dict):
            flat |= _flat(value, "" if key in ("tags", "fields", "metric") else f"{prefix}{key}.")
        elif not isinstance(value, list):
            flat[prefix[:-1] if prefix and key == "value" else prefix + key] = value
    return flat
