"""Synthetic valve logs, seeded. No value here was measured.

The means and ranges of `VALVES` follow the descriptions in Manservigi et al.,
doi:10.1017/wat.2025.10004, and Venturini et al., doi:10.3390/en10101666, whose logs are not
published. Nothing is tuned to their energy figures.
"""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
import polars as pl

from pipeline.ranking.sizing.demand import RESIDENTIAL

STEPS_PER_DAY = 96


@dataclass(frozen=True)
class SyntheticValve:
    """The typical flows and heads from which a valve's log is made up."""

    demand_l_s: float
    static_drop_m: float
    """The head drop with no flow. At the mean flow, friction upstream takes `friction_m` of it."""
    friction_m: float
    outlet_m: float
    tank_l_s: float = 0.0
    """An intermittent flow that fills a tank downstream."""


VALVES = {
    "synthetic_tank": SyntheticValve(36, 25.5, 5.5, 32, tank_l_s=32),
    "synthetic_a": SyntheticValve(10, 62, 9, 35),
    "synthetic_b": SyntheticValve(28, 58, 9, 35),
    "synthetic_c": SyntheticValve(116, 15.5, 3, 35),
    "synthetic_d": SyntheticValve(49, 19.5, 3, 35),
}
LARGE_VALVES = {
    "synthetic_town": SyntheticValve(75, 52, 7, 38),
    "synthetic_works": SyntheticValve(270, 42, 4, 12, tank_l_s=120),
    "synthetic_trunk": SyntheticValve(340, 62, 6, 45),
}
"""Valves on mains, where a whole project can pay. They follow no paper."""


def synthetic_log(
    valve: SyntheticValve, seed: int, days: int = 365, start: datetime = datetime(2025, 1, 1)
) -> pl.DataFrame:
    """Returns a valve's flow, inlet and outlet every 15 minutes, with daily and yearly cycles."""
    random = np.random.default_rng(seed)
    count = days * STEPS_PER_DAY
    day = np.arange(count) / STEPS_PER_DAY

    def drift(hours: float) -> np.ndarray:
        knots = np.arange(0, days + 1, hours / 24)
        return np.interp(day, knots, random.standard_normal(len(knots)))

    hour = (day % 1 * 24 - 1.5 * (day % 7 >= 5)) % 24  # people rise later on two days a week
    season = 1 - 0.13 * np.cos(2 * np.pi * (day + start.timetuple().tm_yday - 20) / 365.25)
    shape = np.interp(hour, np.arange(24), RESIDENTIAL, period=24) * season
    noise = np.exp(0.05 * drift(24) + 0.04 * random.standard_normal(count))
    flow = valve.demand_l_s * shape * noise
    flow += valve.tank_l_s * np.clip(0.5 + 4 * drift(5), 0, 1)
    load = flow / (valve.demand_l_s + valve.tank_l_s / 2)
    drop = valve.static_drop_m * (1 + 0.05 * drift(8)) - valve.friction_m * load**2
    outlet = valve.outlet_m + 0.15 * random.standard_normal(count)
    inlet = outlet + np.maximum(drop + 0.3 * random.standard_normal(count), 1)
    times = pl.datetime_range(start, start + timedelta(days), "15m", closed="left", eager=True)
    columns = {"flow_l_s": flow, "upstream_head_m": inlet, "downstream_head_m": outlet}
    rounded = {name: values.round(2) for name, values in columns.items()}
    return pl.DataFrame({"timestamp": times, **rounded})
