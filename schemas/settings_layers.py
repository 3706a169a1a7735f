"""Lays one set of settings over another."""

from collections.abc import Mapping
from typing import Any

from schemas.signals import SIGNALS


def merged(under: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    """Merges two sets of settings key by key at every depth. Values and lists in `over` win."""
    result = dict(under)
    for key, new in over.items():
        old = result.get(key)
        if key in SIGNALS and isinstance(old, Mapping) and isinstance(new, str):
            new = {"tag": new}
        if isinstance(old, Mapping) and isinstance(new, Mapping):
            swaps_source = ("tag" in old and "value" in new) or ("value" in old and "tag" in new)
            if key in SIGNALS and swaps_source:
                # A tag that replaces a constant, or the reverse, does not inherit the old unit.
                old = {name: old[name] for name in old if name not in ("tag", "value", "unit")}
            new = merged(old, new)
        result[key] = new
    return result
