"""The options at a site: every machine under every regulation and arrangement."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from pipeline.physics.best_point import method_index
from pipeline.physics.machine_rows import MOST_PEAKS, plan
from pipeline.physics.machines.machine import Machine
from pipeline.physics.rules import Pat, hardware_of
from pipeline.physics.sums import Array
from schemas.arrangements import machine_counts

FLOW_L_S, HEAD_M, POWER_KW = 0, 1, 2
"""Columns of `Options.pats` that say how large a machine is."""


@dataclass(frozen=True)
class Options:
    """Arrays with one entry per option."""

    machine: NDArray[np.int64]
    """Index into the list of machines."""
    regulation: NDArray[np.str_]
    arrangement: NDArray[np.str_]
    in_parallel: NDArray[np.int64]
    in_series: NDArray[np.int64]
    pats: Array
    """Rows of `rules.Pat`. Machines in series count as one, with their head and power added up."""
    regular: NDArray[np.bool_]
    can_run: NDArray[np.bool_]
    key: NDArray[np.uint64]
    """Options with equal keys give equal results in the kernel."""
    method: NDArray[np.int64]
    """Index into `best_point.METHODS`."""
    peak_count: NDArray[np.int64]
    peaks: Array
    """Flow ratios at which power peaks on irregular curves. A row uses its first `peak_count`."""

    def __len__(self) -> int:
        return len(self.machine)

    def take(self, index: Any) -> Self:
        """Returns the options that an array of indices, a mask or a slice selects."""
        rows = np.arange(len(self))[index]
        return type(self)(*(column.take(rows, axis=0) for column in vars(self).values()))

    def joined(self, other: Self, machine_offset: int = 0) -> Self:
        """Returns these options followed by `other`, whose machine indices get the offset."""
        later = replace(other, machine=other.machine + machine_offset)
        pairs = zip(vars(self).values(), vars(later).values(), strict=True)
        return type(self)(*map(np.concatenate, pairs))


def _digest(data: bytes) -> int:
    return int.from_bytes(hashlib.blake2b(data, digest_size=8).digest())


def build_options(
    machines: Sequence[Machine],
    regulations: Sequence[str],
    arrangements: Sequence[str] = ("single",),
) -> Options:
    """Returns every combination: by regulation, within that by arrangement, then by machine."""
    specs = [hardware_of(name) for name in regulations]
    plans = [plan(machine) for machine in machines]
    rows = np.array([row for row, _ in plans], float).reshape(len(plans), len(Pat._fields))
    shapes = [shape for _, shape in plans]
    has_range = np.array([machine.flow_range is not None for machine in machines], bool)
    limits = Pat(*rows.T)
    has_nominal_speed = (limits.s_min <= 1) & (limits.s_max >= 1)
    machine_keys = [_digest(row.tobytes()) for row in np.column_stack([rows, has_range])]

    regular = np.zeros((len(regulations), len(plans)), bool)
    peak_count, peaks = np.zeros(regular.shape, np.int64), np.zeros((*regular.shape, MOST_PEAKS))
    for r, hardware in enumerate(specs):
        regular[r] = [hardware in shape.regular for shape in shapes]
        for i in np.flatnonzero(~regular[r]):
            flow_ratios = shapes[i].peaks(hardware)
            peak_count[r, i], peaks[r, i, : len(flow_ratios)] = len(flow_ratios), flow_ratios

    grid = (len(regulations), len(arrangements), len(plans))
    by_regulation, by_arrangement, machine = np.indices(grid, np.int64).reshape(3, -1)
    counts = np.array([machine_counts(name) for name in arrangements], np.int64).reshape(-1, 2)
    in_parallel, in_series = counts[by_arrangement, 0], counts[by_arrangement, 1]
    pats = rows.take(machine, axis=0)
    pats[:, HEAD_M] *= in_series
    pats[:, POWER_KW] *= in_series
    is_regular = regular[by_regulation, machine]
    has_inverter = np.array([hardware.has_inverter for hardware in specs], bool)
    methods = [
        [method_index(hardware, *kind) for kind in ((False, True), (True, False), (True, True))]
        for hardware in specs
    ]
    setup_keys = [_digest(f"{r} {a}".encode()) for r in regulations for a in arrangements]
    keys = np.array(setup_keys, np.uint64)[:, None] ^ np.array(machine_keys, np.uint64)
    return Options(
        machine=machine,
        regulation=np.array(regulations, str)[by_regulation],
        arrangement=np.array(arrangements, str)[by_arrangement],
        in_parallel=in_parallel,
        in_series=in_series,
        pats=pats,
        regular=is_regular,
        can_run=has_range[machine] & (has_inverter[by_regulation] | has_nominal_speed[machine]),
        key=keys.ravel(),
        method=np.array(methods)[by_regulation, is_regular * (1 + (in_parallel > 1))],
        peak_count=peak_count[by_regulation, machine],
        peaks=peaks[by_regulation, machine],
    )
