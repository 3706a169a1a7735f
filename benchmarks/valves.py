"""The valves on which the verdict is measured, as frames for `pipeline`.

The public logs are in the folder PATRANK_REAL_DATA; docs/validation.md names their sources.
"""

import polars as pl

from benchmarks import short_logs
from benchmarks.faults import REAL, public_logs
from pipeline import api
from pipeline.onboarding.demo import synthetic_logs
from schemas.constants import MS_PER_HOUR

DISTRICT_HEADS_M = (20, 40, 80)
MAIN_HEAD_M, MAIN_FLOW_FACTOR = 40, 10
"""The districts are small, so their flows are also scaled up to those of mains."""
FIELD = {"preset": "field", "economics": {"price_per_mwh": 163.9}}


def districts(year, head_m):
    """Returns each district's measured inflow in 2021 or 2022, with a constant head."""
    return {
        name: log.with_columns(head_drop_m=float(head_m))
        for name, log in short_logs.years()
        if log["timestamp"][0].year == year
    }


def logged_valves():
    """Returns the three public logs that have both flow and pressure."""
    logs = {}
    for name, folder in (("Stoke Lane", "stoke_lane"), ("Panorama", "panorama")):
        files = sorted((REAL / folder).glob("*.csv"))
        series = api.read_logs(files, REAL / folder / "patrank.toml")
        logs[name] = series.select("flow_l_s", "head_drop_m", timestamp="time_utc")
    batadal = pl.DataFrame(public_logs()["BATADAL"])
    times = (pl.col("hours") * MS_PER_HOUR).round().cast(pl.Datetime("ms"))
    return logs | {"BATADAL": batadal.with_columns(timestamp=times).drop("hours")}


def demo_valves():
    """Returns a year of each of the demo's synthetic valves, without its planted faults."""
    valves = (synthetic_logs.VALVES | synthetic_logs.LARGE_VALVES).items()
    return {name: synthetic_logs.synthetic_log(v, seed) for seed, (name, v) in enumerate(valves)}


def all_valves():
    """Returns the districts of 2022 at each head and as mains, the logged valves and the demo's."""
    logs = {
        f"{name} at {head_m} m": log
        for head_m in DISTRICT_HEADS_M
        for name, log in districts(2022, head_m).items()
    }
    for name, log in districts(2022, MAIN_HEAD_M).items():
        logs[f"{name} as a main"] = log.with_columns(pl.col("flow_l_s") * MAIN_FLOW_FACTOR)
    return logs | logged_valves() | demo_valves()


def answer_for(log, settings):
    """Returns the `Answer` for one valve's frame, which holds more than the API's tables."""
    (answer,) = api._answers(log, None, settings)
    return answer
