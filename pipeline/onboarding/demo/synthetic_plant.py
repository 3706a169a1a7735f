"""The demo's built plant. Its power is synthetic: the model's own, with a few planted faults."""

from datetime import datetime

import numpy as np
import polars as pl

from pipeline.onboarding.demo.synthetic_logs import STEPS_PER_DAY, SyntheticValve, synthetic_log
from pipeline.physics.machines.generic_duties import generic_named
from pipeline.quality.series import Series
from pipeline.ranking.options.case import Case
from pipeline.ranking.options.conditions import Conditions
from pipeline.ranking.options.lineup import Lineup
from pipeline.ranking.options.timeline import electric_power_kw
from schemas.settings import Settings

SITE_ID = "synthetic_built"
_PAT_ID, _REGULATION, _ARRANGEMENT = "generic_54ls_36m", "hydraulic", "parallel_2"
_VALVE, _SEED = SyntheticValve(110, 55, 6, 38), 8
_FIRST, _STARTED, _END = datetime(2024, 5, 1), datetime(2025, 5, 1), datetime(2026, 1, 1)
_OUTAGE = datetime(2025, 7, 8, 9), datetime(2025, 7, 20, 14)
_SILENCE = datetime(2025, 10, 13), datetime(2025, 10, 17)
_FLOW_SHARE, _EFFICIENCY_SHARE, _NOISE_SD = 0.95, 0.96, 0.015

SETTINGS = f"""
[sites.{SITE_ID}]    # it has a plant, whose metered power is synthetic too
power = {{ tag = "turbine_output", unit = "kW" }}

[sites.{SITE_ID}.plant]
pat_id = "{_PAT_ID}"
regulation = "{_REGULATION}"
arrangement = "{_ARRANGEMENT}"
started = {_STARTED.date()}
cost = 240000
"""


def plant_log() -> pl.DataFrame:
    """Returns the valve's log for a year before its plant starts, and for eight months after.

    The later flow is 5% lower, and the plant gives 4% less than expected. It stands for twelve
    days in July, and its meter is silent for four days in October.
    """
    time, flow = pl.col("timestamp"), pl.col("flow_l_s")
    log = synthetic_log(_VALVE, _SEED, (_END - _FIRST).days, _FIRST).with_columns(
        pl.when(time < _STARTED).then(flow).otherwise(flow * _FLOW_SHARE).round(2)
    )
    noise = np.random.default_rng(_SEED).normal(1, _NOISE_SD, log.height)
    kw = pl.Series(_expected_kw(log) * _EFFICIENCY_SHARE * noise).round(2)
    is_metered = (time >= _STARTED) & ~time.is_between(*_SILENCE, closed="left")
    power = pl.when(time.is_between(*_OUTAGE, closed="left")).then(0.0).when(is_metered).then(kw)
    return log.with_columns(turbine_output=power)


def _expected_kw(log: pl.DataFrame) -> np.ndarray:
    settings = Settings.model_validate({"preset": "field"})
    machine = generic_named(_PAT_ID, settings.machines)
    assert machine is not None
    times = log["timestamp"].dt.epoch("ms").to_numpy()
    flow, inlet, outlet = (column.to_numpy() for column in log.drop("timestamp"))
    hours = np.full(log.height, 24 / STEPS_PER_DAY)
    series = Series(times, times, hours, flow, inlet, outlet, inlet - outlet)
    lineup = Lineup.of([machine], [_REGULATION], [_ARRANGEMENT])
    return electric_power_kw(Case(SITE_ID, Conditions(series), lineup, settings), 0)
