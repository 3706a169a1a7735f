"""Writes the demo: nine synthetic sites, in three export styles, with a plant and a few faults."""

from pathlib import Path

import polars as pl

from pipeline.config.settings_loader import SETTINGS_FILE
from pipeline.onboarding.demo import synthetic_logs, synthetic_plant
from schemas.errors import UsageError
from schemas.units import UNITS

_MARK = "# patrank demo. Every log here is synthetic: made up, with a fixed seed."
_SETTINGS = f"""{_MARK}
preset = "field"
report_note = "Demo: these logs are synthetic. No figure here describes a real valve."
quiet_after_days = 0
timezone = "UTC"    # these logs have no summer time

[economics]
price_per_mwh = 163.9
currency = "EUR"
cost_region = "europe"

[sites.synthetic_works.economics]    # a treatment works, which uses much of the power itself
own_use_kw = 50
own_use_price_per_mwh = 250

[sites.synthetic_d]
flow = {{ tag = "FT401", unit = "L/s" }}
upstream = {{ tag = "PT401", unit = "m" }}
downstream = {{ tag = "PT402", unit = "m" }}
{synthetic_plant.SETTINGS}"""
_TITLE = "Synthetic data from patrank demo\n"
_ISO = "%Y-%m-%d %H:%M"


def write_demo(workspace: Path) -> int:
    """Writes the demo into an empty folder or over an earlier demo, and counts its valves.

    An earlier demo keeps its settings, and gets the plant's log only if they name that site.
    """
    settings = workspace / SETTINGS_FILE
    is_demo = settings.is_file() and settings.read_bytes().startswith(_MARK.encode())
    if not is_demo and workspace.exists() and (workspace.is_file() or any(workspace.iterdir())):
        raise UsageError(f"{workspace} is not empty, and not an earlier demo. Name a new folder.")
    drops = workspace / "data_lake" / "drops"
    drops.mkdir(parents=True, exist_ok=True)
    if not is_demo:
        settings.write_text(_SETTINGS, encoding="utf-8")
    valves = enumerate((synthetic_logs.VALVES | synthetic_logs.LARGE_VALVES).items())
    logs = {name: synthetic_logs.synthetic_log(valve, seed) for seed, (name, valve) in valves}
    logs["synthetic_tank"] = _with_faults(logs["synthetic_tank"])
    texts = {f"{name}_2025.csv": log.write_csv(datetime_format=_ISO) for name, log in logs.items()}
    texts["synthetic_b_2025.csv"] = _italian_csv(logs["synthetic_b"])
    if synthetic_plant.SITE_ID.encode() in settings.read_bytes():
        built = synthetic_plant.plant_log()
        texts[f"{synthetic_plant.SITE_ID}_2025.csv"] = built.write_csv(datetime_format=_ISO)
    tags = {"flow_l_s": "FT401", "upstream_head_m": "PT401", "downstream_head_m": "PT402"}
    long = logs["synthetic_d"].rename(tags).unpivot(index="timestamp", variable_name="tag")
    texts["synthetic_d_2025.csv"] = long.write_csv(datetime_format=_ISO)
    for name, text in texts.items():
        (drops / name).write_bytes((_TITLE + text).encode())
    return len(texts)


def _with_faults(log: pl.DataFrame) -> pl.DataFrame:
    """Adds a frozen meter for two days, a sentinel for half a day, and a gap of five days."""
    day = pl.int_range(pl.len()) / synthetic_logs.STEPS_PER_DAY
    flow, inlet = pl.col("flow_l_s"), pl.col("upstream_head_m")
    return log.with_columns(
        pl.when(day.is_between(70, 72)).then(41.37).otherwise(flow).alias("flow_l_s"),
        pl.when(day.is_between(150, 150.5)).then(-9999).otherwise(inlet).alias("upstream_head_m"),
    ).filter(~day.is_between(250, 255))


def _italian_csv(log: pl.DataFrame) -> str:
    bar = UNITS["bar"].factor
    return log.select(
        pl.col("timestamp").dt.strftime("%d/%m/%Y").alias("Data"),
        pl.col("timestamp").dt.strftime("%H:%M").alias("Ora"),
        (pl.col("flow_l_s") * 3.6).round(2).alias("Portata [m³/h]"),
        (pl.col("upstream_head_m") / bar).round(4).alias("Pressione monte [bar]"),
        (pl.col("downstream_head_m") / bar).round(4).alias("Pressione valle [bar]"),
    ).write_csv(separator=";", decimal_comma=True)
