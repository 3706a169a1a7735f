"""How several equal machines are connected: `single`, `parallel_N` or `series_N`."""

import math
import re
from typing import Annotated

from pydantic import AfterValidator

from schemas.constants import MAX_MACHINES_PER_SITE


def _check_arrangement(name: str) -> str:
    if not re.fullmatch(f"single|(parallel|series)_[2-{MAX_MACHINES_PER_SITE}]", name):
        raise ValueError(
            f"'{name}' is not an arrangement. Use 'single', 'parallel_N' or 'series_N', "
            f"with N from 2 to {MAX_MACHINES_PER_SITE}"
        )
    return name


Arrangement = Annotated[str, AfterValidator(_check_arrangement)]


def machine_counts(arrangement: str) -> tuple[int, int]:
    """Returns how many machines stand in parallel, and how many in series."""
    kind, _, count = arrangement.partition("_")
    return int(count) if kind == "parallel" else 1, int(count) if kind == "series" else 1


def machine_count(arrangement: str) -> int:
    """Returns how many machines there are in all."""
    return math.prod(machine_counts(arrangement))
