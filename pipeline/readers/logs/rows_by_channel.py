"""Sorts a table's rows by channel, block by block, so that one channel can be loaded at a time."""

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
        self._scratch = scratch
        self._groups = np.array(sorted({*groups, STOPS}))
        self._edges: list[Rows] = []
        self._fields: dict[Hashable, list[Callable[[int, int], np.ndarray]]] = defaultdict(list)
        self._has_stops = False

    def add(
        self, groups: np.ndarray, usable: NDArray[np.bool_], fields: Mapping[Hashable, np.ndarray]
    ) -> None:
        """Stores the usable rows of the next block."""
        rows = np.flatnonzero(usable & np.isin(groups, self._groups))
        rows = rows[np.argsort(groups[rows], kind="stable")]
        edges = np.append(groups[rows].searchsorted(self._groups), len(groups[rows]))
        self._edges.append(edges)
        self._has_stops |= bool(edges[1])
        for name, values in fields.items():
            self._fields[name].append(self._scratch.keep_array(values[rows]))

    def of(self, group: int, field: Hashable) -> np.ndarray:
        """Returns one field of a group's rows, in the order of the table."""
        values = self._load(group, field)
        if not self._has_stops:
            return values
        places = self._load(group, ROW).searchsorted(self._load(STOPS, ROW))
        return np.insert(values, places, self._load(STOPS, field))

    def _load(self, group: int, field: Hashable) -> np.ndarray:
        """Returns a group's field without the stop markers. No second copy is held in memory."""
        at, blocks = int(self._groups.searchsorted(group)), self._fields[field]
        bounds = [(int(edges[at]), int(edges[at + 1])) for edges in self._edges]
        values = np.empty(sum(stop - first for first, stop in bounds), blocks[0](0, 0).dtype)
        end = 0
        for block, (first, stop) in zip(blocks, bounds, strict=True):
            if stop > first:
                values[end : end + stop - first] = block(first, stop)
                end += stop - first
        return values
