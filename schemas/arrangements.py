"""How several equal machines are connected: `single`, `parallel_N` or `series_N`."""

import math


def machine_counts(arrangement: str) -> tuple[int, int]:
    """Returns how many machines stand in parallel, and how many in series."""
    kind, _, count = arrangement.partition("_")
    return int(count) if kind == "parallel" else 1, int(count) if kind == "series" else 1


def machine_count(arrangement: str) -> int:
    """Returns how many machines there are in all."""
    return math.prod(machine_counts(arrangement))
