"""Tells a meter's running total from a rate, and lets the engineer overrule that."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.ingest.channel_mapping import site_header, toml_text
from pipeline.ingest.ruling_times import span_of, toml_entries
from schemas.constants import MS_PER_HOUR, MS_PER_MINUTE
from schemas.settings import Settings
from schemas.signals import Signal

_FEWEST_RISES = 20
_SHORTEST_MS = 20 * MS_PER_HOUR
"""Demand may rise all morning, but not all day."""
_MOST_DECIMALS = 6


def resolution(values: NDArray[np.float64]) -> float:
    """Returns the largest round step, such as 0.01, 1 or 50, that divides every change."""
    changes = np.round(np.abs(np.diff(values)) * 10**_MOST_DECIMALS)
    common = int(np.gcd.reduce(changes[changes < 2**53].astype(np.int64))) or 1
    power = 10 ** (len(str(common)) - len(str(common).rstrip("0")))
    multiple = max(factor for factor in (1, 2, 5, 25) if common // power % factor == 0)
    return multiple * power / 10**_MOST_DECIMALS


def only_rises(time_ms: NDArray[np.int64], values: NDArray[np.float64]) -> bool:
    """Returns whether good readings rise as only a running total does.

    They must rise for about a day or more, and fall only at a reset or by a rare error. A straight
    line does not count, since an export may have interpolated it.
    """
    changes = np.diff(values)
    rises = int(np.count_nonzero(changes > 0))
    falls = changes < 0
    if rises < max(_FEWEST_RISES, 10 * int(np.count_nonzero(falls))):
        return False
    small_falls = np.count_nonzero(values[1:][falls] > values[:-1][falls] / 2)
    if small_falls > 0.02 * rises or time_ms[-1] - time_ms[0] < _SHORTEST_MS:
        return False
    line = np.interp(time_ms, time_ms[[0, -1]], values[[0, -1]])
    return bool(np.abs(values - line).max() > 1.5 * min(resolution(values), 1.0))


class FlowRulings(NamedTuple):
    """The periods in which a site's rulings keep its flow as it is logged."""

    site: str
    zone: str | None
    kept: list[tuple[int, int]]

    def keeps(
        self, start: NDArray[np.int64] | int, end: NDArray[np.int64] | int
    ) -> NDArray[np.bool_]:
        """Returns for each interval whether a `keep` ruling covers any of it."""
        touched = np.zeros(np.shape(start), bool)
        for first, last in self.kept:
            touched |= (start < last) & (end > first)
        return touched

    def cures_for_rise(self, tag: str, start: int, end: int) -> str:
        """Returns the advice on a flow that only rises, to end a sentence that starts with it."""
        lines = ['signal = "flow"\naction = "keep"']
        (entry,) = toml_entries(self.site, np.array([start]), np.array([end]), self.zone, lines)
        return (
            "only ever rises, so it is taken for a meter's running total. If it is one, give it "
            f'under {site_header(self.site)} as flow = {{ tag = {toml_text(tag)}, unit = "m3", '
            'kind = "total" }, with the unit of its volume. If the flow really rose, add this to '
            f"patrank.toml:{entry}"
        )


def flow_rulings(settings: Settings, site: str, signal: Signal = "flow") -> FlowRulings:
    """Returns the site's `keep` rulings that apply to its flow, or to another signal."""
    zone, rulings = settings.timezone_of(site), settings.site(site).periods
    kept = [span_of(r, zone) for r in rulings if r.action == "keep" and r.signal in (None, signal)]
    return FlowRulings(site, zone, kept)


def span_of_readings(time_ms: NDArray[np.int64]) -> tuple[int, int]:
    """Returns an interval that holds all these times; its end is not included."""
    return int(time_ms.min()), int(time_ms.max()) + MS_PER_MINUTE
