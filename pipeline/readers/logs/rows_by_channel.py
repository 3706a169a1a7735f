"""Sorts a table's rows by channel as its blocks go by, so that one channel at a time is whole."""

from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Mapping

import numpy as np
from numpy.typing import NDArray

from pipeline.readers.logs.channels import STOPS, Rows
from pipeline.readers.tables.scratch import Scratch

ROW = "row"
"""The field that numbers the rows of the table."""


class SortedRows:
    """Some fields of each wanted group's rows. A stop marker's row belongs to every group."""

    def __init__(self, scratch: Scratch, groups: Collection[int]) -> None:
        self._scratch, self._groups = scratch, np.array(sorted({*groups, STOPS}))
        self._edges: list[Rows] = []
        self._fields: dict[Hashable, list[Callable[[int, int], np.ndarray]]] = defaultdict(list)
        self._has_stops = False

    def add(
        self,
        groups: NDArray[np.int32],
        usable: NDArray[np.bool_],
        fields: Mapping[Hashable, np.ndarray],
    ) -> None:
        """Takes the next block's usable rows."""
        rows: slice | Rows = slice(None)
        if not (usable.all() and groups.min() == groups.max() and groups[0] in self._groups):
            rows = np.flatnonzero(usable & np.isin(groups, self._groups))
            rows = rows[np.argsort(groups[rows], kind="stable")]
        edges = np.append(groups[rows].searchsorted(self._groups), len(groups[rows]))
        self._edges.append(edges)
        self._has_stops |= bool(edges[1])
        for name, values in fields.items():
            self._fields[name].append(self._scratch.keep_array(values[rows]))

    def of(self, group: int, field: Hashable) -> np.ndarray:
        """One field of a group's rows, in the order of the table."""
        own = self._own(group, field)
        if not self._has_stops:
            return own
        places = self._own(group, ROW).searchsorted(self._own(STOPS, ROW))
        return np.insert(own, places, self._own(STOPS, field))

    def _own(self, group: int, field: Hashable) -> np.ndarray:
        at, blocks = int(self._groups.searchsorted(group)), self._fields[field]
        bounds = [(int(edges[at]), int(edges[at + 1])) for edges in self._edges]
        if len(blocks) == 1:
            return blocks[0](*bounds[0])
        found, end = np.empty(sum(b - a for a, b in bounds), blocks[0](0, 0).dtype), 0
        for block, (first, stop) in zip(blocks, bounds, strict=True):
            if stop > first:
                found[end : end + stop - first] = block(first, stop)
                end += stop - first
        return found
