"""Lays one set of settings over another."""

from collections.abc import Mapping
from typing import Any

from schemas.signals import SIGNALS


def merged(under: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    """Both, key by key at every depth; where both give a value or a list, `over` wins."""
    both = dict(under)
    for key, value in over.items():
        old = both.get(key)
        if key in SIGNALS and isinstance(old, Mapping):
            value = {"tag": value} if isinstance(value, str) else value
            old = _unless_replaced(old, value)
        is_table = isinstance(old, Mapping) and isinstance(value, Mapping)
        both[key] = merged(old or {}, value) if is_table else value
    return both


def _unless_replaced(old: Mapping[str, Any], new: Any) -> Mapping[str, Any]:
    """A tag in place of a constant, or the reverse, does not inherit that one's unit."""
    if isinstance(new, Mapping) and any(
        one in old and other in new for one, other in (("tag", "value"), ("value", "tag"))
    ):
        return {key: value for key, value in old.items() if key not in ("tag", "value", "unit")}
    return old
