"""A site's series in parts, so that what is worked out for a closed part can be remembered."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pipeline.physics.simulation import simulate, step_matrix
from pipeline.physics.sums import Array
from pipeline.quality.outline import calendar_month
from pipeline.quality.series import Series
from pipeline.ranking.options.lineup import Lineup

_OPEN_DAYS = np.timedelta64(20, "D")
Arrays = dict[str, np.ndarray]


class Memory:
    """One that remembers nothing. Another may remember, but must return the same values."""

    threads = 1

    def recall(self, name: str, key: str, compute: Callable[[], Arrays]) -> Arrays:
        """What `compute` gives. The `key` stands for all that this depends on."""
        return compute()

    def monthly_sums(self, series: Series, lineup: Lineup, leakage_exponent: float) -> Array:
        """The kernel's sums, as [local month, option, `sums.NAMES`]."""
        steps = step_matrix(series.flow_l_s, series.head_drop_m, series.valid_hours)
        return simulate(lineup.options, steps, series.split("M")[1], leakage_exponent, self.threads)


@dataclass(frozen=True)
class Part:
    """Some local months of the series. Its steps are loaded only if something needs them."""

    load: Callable[[], Series]
    memory: Memory = field(default_factory=Memory)
    name: str = ""
    key: str = ""
    """Of its steps; empty for a part that changes every night, of which nothing is remembered."""

    @cached_property
    def series(self) -> Series:
        return self.load()

    def recall(self, what: str, key: str, compute: Callable[[Series], Arrays]) -> Arrays:
        """What `compute` gives for its series. The `key` stands for all else that it depends on."""
        if not self.key:
            return compute(self.series)
        name = f"{self.name}-{what}"
        return self.memory.recall(name, f"{self.key} {key}", lambda: compute(self.series))


def first_open_month(last_day: np.datetime64) -> np.datetime64:
    """The months before it ended long enough before a series' last day to be taken as closed."""
    return (last_day - _OPEN_DAYS).astype("datetime64[M]")


def by_calendar_month(series: Series) -> dict[int, Series]:
    """Its Januaries together under 0, and so on for the months that it has."""
    found = defaultdict(list)
    for month, own in series.by_month().items():
        found[int(calendar_month(np.array(month)))].append(own)
    return {month: Series.joined(own) for month, own in found.items()}
