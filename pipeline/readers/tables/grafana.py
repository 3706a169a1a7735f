"""Reads Grafana's data frames, which hold a list of fields and an array of values for each."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from schemas.errors import UnreadableError

Node = dict[str, Any]
_UNITS = {
    "flowgpm": "gpm", "flowcms": "m3/s", "flowcfs": "cfs", "flowcfm": "cfm", "flowlpm": "L/min",
    "litreh": "L/h", "litre": "L", "m3": "m3", "lengthm": "m", "lengthft": "ft",
    "pressurebar": "bar", "pressurembar": "mbar", "pressurehpa": "hPa", "pressurekpa": "kPa",
    "pressurepsi": "psi",
}  # fmt: skip
_METRIC = "__name__"


def _fields(node: Node) -> list[Node]:
    """Returns a frame's fields, each with its `values`. Any other object has none."""
    schema, data = node.get("schema", node), node.get("data")
    fields = schema.get("fields") if isinstance(schema, dict) else None
    if not isinstance(fields, list) or not all(isinstance(f, dict) and "name" in f for f in fields):
        return []
    if isinstance(data, dict) and len(data.get("values") or ()) == len(fields):
        fields = [f | {"values": v} for f, v in zip(fields, data.get("values", ()), strict=True)]
    return fields if all(isinstance(field.get("values"), list) for field in fields) else []


def is_frame(node: Node) -> bool:
    """Returns whether a JSON object is a data frame. The frame of a query with no result is too."""
    return bool(_fields(node)) or ("schema" in node and node.get("data") == {"values": []})


def frame_records(node: Node) -> Iterator[Node]:
    """Yields a frame's rows. Fields with labels get rows of their own, with a column per label."""
    fields = _fields(node)
    if len({len(field["values"]) for field in fields}) > 1:
        raise UnreadableError("the fields of a data frame differ in length. Export it again")
    is_one_series = len(fields) == 2
    frame_name = node.get("schema", node).get("name") if is_one_series else None
    by_labels: dict[tuple[tuple[str, str], ...], Node] = defaultdict(dict)
    for field in fields:
        labels = tuple(pair for pair in (field.get("labels") or {}).items() if pair[0] != _METRIC)
        name = _column_name(field, frame_name)
        if name in by_labels[labels]:
            raise UnreadableError(
                f"a data frame has two fields called '{name}'. Rename one, and export it again"
            )
        by_labels[labels][name] = field["values"]
    shared = by_labels.pop((), {})
    for labels, labelled in (by_labels or {(): {}}).items():
        columns = shared | labelled
        for cells in zip(*columns.values(), strict=True):
            yield dict(labels) | dict(zip(columns, cells, strict=True))


def _column_name(field: Node, frame_name: str | None) -> str:
    """Returns the name that Grafana shows for a field, with its unit if it has one."""
    if field.get("type") == "time" and field["name"].lower() in ("time", "_time"):
        return "time"
    config, name = field.get("config") or {}, field["name"]
    if name.lower() in ("value", "_value"):
        metric = (field.get("labels") or {}).get(_METRIC)
        name = config.get("displayNameFromDS") or metric or frame_name or name
    name = config.get("displayName") or name
    unit = config.get("unit") or ""
    unit = unit.removeprefix("suffix:").strip() if "suffix:" in unit else _UNITS.get(unit, unit)
    return f"{name} [{unit}]" if unit not in ("", "none", "short") else str(name)
