"""Writes the demo: eight synthetic sites, in three export styles, with a few planted faults."""

from pathlib import Path

import polars as pl

from pipeline.config.settings_loader import SETTINGS_FILE
from pipeline.onboarding.demo.synthetic_logs import (
    LARGE_VALVES,
    STEPS_PER_DAY,
    VALVES,
    synthetic_log,
)
from schemas.errors import UsageError
from schemas.units import UNITS

_MARK = "# patrank demo. Every log here is synthetic: made up, with a fixed seed."
_SETTINGS = f"""{_MARK}
preset = "field"
report_note = "Demo: these logs are synthetic. No figure here describes a real valve."
quiet_after_days = 0

[economics]
price_per_mwh = 163.9

[sites.synthetic_works.economics]    # a treatment works, which uses much of the power itself
own_use_kw = 50
own_use_price_per_mwh = 250

[sites.synthetic_d]
flow = {{ tag = "FT401", unit = "L/s" }}
upstream = {{ tag = "PT401", unit = "m" }}
downstream = {{ tag = "PT402", unit = "m" }}
"""
_TITLE = "Synthetic data from patrank demo\n"
_ISO = "%Y-%m-%d %H:%M"


def write_demo(workspace: Path) -> None:
    """An earlier demo in the same place keeps its settings; any other content is left alone."""
    settings = workspace / SETTINGS_FILE
    is_demo = settings.is_file() and settings.read_bytes().startswith(_MARK.encode())
    if not is_demo and workspace.exists() and (workspace.is_file() or any(workspace.iterdir())):
        raise UsageError(f"{workspace} is not empty, and not an earlier demo. Name a new folder.")
    drops = workspace / "data_lake" / "drops"
    drops.mkdir(parents=True, exist_ok=True)
    if not is_demo:
        settings.write_text(_SETTINGS, encoding="utf-8")
    valves = VALVES | LARGE_VALVES
    logs = {name: synthetic_log(valve, seed) for seed, (name, valve) in enumerate(valves.items())}
    logs["synthetic_tank"] = _with_faults(logs["synthetic_tank"])
    texts = {f"{name}_2025.csv": log.write_csv(datetime_format=_ISO) for name, log in logs.items()}
    texts["synthetic_b_2025.csv"] = _italian(logs["synthetic_b"])
    tagged = logs["synthetic_d"].rename(
        dict(zip(logs["synthetic_d"].columns[1:], ("FT401", "PT401", "PT402"), strict=True))
    )
    long = tagged.unpivot(index="timestamp", variable_name="tag", value_name="value")
    texts["synthetic_d_2025.csv"] = long.write_csv(datetime_format=_ISO)
    for name, text in texts.items():
        (drops / name).write_bytes((_TITLE + text).encode())


def _with_faults(log: pl.DataFrame) -> pl.DataFrame:
    """A frozen meter for two days, a sentinel for half a day, and a gap of five days."""
    day, flow, inlet = (
        pl.int_range(pl.len()) / STEPS_PER_DAY,
        pl.col("flow_l_s"),
        pl.col("upstream_head_m"),
    )
    return log.with_columns(
        pl.when(day.is_between(70, 72)).then(41.37).otherwise(flow).alias("flow_l_s"),
        pl.when(day.is_between(150, 150.5)).then(-9999).otherwise(inlet).alias("upstream_head_m"),
    ).filter(~day.is_between(250, 255))


def _italian(log: pl.DataFrame) -> str:
    bar = UNITS["bar"].factor
    return log.select(
        pl.col("timestamp").dt.strftime("%d/%m/%Y").alias("Data"),
        pl.col("timestamp").dt.strftime("%H:%M").alias("Ora"),
        (pl.col("flow_l_s") * 3.6).round(2).alias("Portata [m³/h]"),
        (pl.col("upstream_head_m") / bar).round(4).alias("Pressione monte [bar]"),
        (pl.col("downstream_head_m") / bar).round(4).alias("Pressione valle [bar]"),
    ).write_csv(separator=";", decimal_comma=True)
