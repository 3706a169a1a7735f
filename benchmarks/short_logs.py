"""Tests whether a short log's range holds its year: python -m benchmarks.short_logs [PRESET]

On the measured inflows of ten districts (see docs/validation.md), with a head of 30 m and every
other error off. Each district is tested with the `season_sd` that the other nine call for.
"""

import os
import sys
import warnings
from pathlib import Path

import numpy as np
import polars as pl

import pipeline
from schemas.model_settings import Uncertainty

REAL = Path(os.environ.get("PATRANK_REAL_DATA", Path(__file__).parents[2] / "shared" / "real"))
WINDOW_DAYS = {"week": 7, "fortnight": 14, "quarter": 91}
SPREADS = [0.08, 0.10, 0.12, 0.14]
OPTION = ["pat_id", "regulation"]


def years():
    """Yields each district's 2021 and 2022, hour by hour, as a frame for `pipeline`."""
    raw = pl.read_csv(REAL / "dma_inflows" / "InflowData_4.csv", infer_schema_length=None)
    for year in (2021, 2022):
        rows = raw.filter(pl.col("date_time").str.contains(f"/{year}")).drop("date_time")
        hours = pl.datetime(year, 1, 1) + pl.duration(hours=pl.int_range(pl.len()))
        for name in rows.columns:
            log = rows.select(timestamp=hours, flow_l_s=name, head_drop_m=30.0)
            yield name, log.drop_nulls()


def windows(log, days, count):
    """Returns windows spread evenly over the year, as sites. Those with long gaps are left out."""
    day = pl.col("timestamp").dt.ordinal_day() - 1
    starts = np.linspace(0, 365 - days, count).astype(int)
    parts = (
        log.filter(day.is_between(s, s + days - 1)).with_columns(site_id=pl.lit(f"w{s}"))
        for s in starts
    )
    return [part for part in parts if part.height >= 0.7 * 24 * days]


def hits(log, days, count, spreads, preset="papers"):
    """Returns whether P10 to P90 holds the option's energy in the year, as [spread, window]."""
    off = {name: 0 for name in Uncertainty.model_fields if name.endswith("_sd")}
    settings = {
        "preset": preset,
        "step_minutes": 60,
        "search": {"fit_duty": False, "try_arrangements": False},
    }
    year = pipeline.evaluate(log, None, settings).select(*OPTION, year_kwh="annual_electric_kwh")
    sites = pl.concat(windows(log, days, count))
    by_spread = []
    for spread in spreads:
        errors = off | {"season_sd": spread, "shortlist": 1}
        decided = pipeline.decide(sites, None, settings | {"uncertainty": errors}).join(
            year, OPTION
        )
        held = pl.col("year_kwh").is_between("p10_annual_electric_kwh", "p90_annual_electric_kwh")
        by_spread.append(decided.select(held).to_series().to_numpy())
    return np.array(by_spread)


def main(presets):
    """Prints the table for these presets."""
    warnings.simplefilter("ignore")
    logs = list(years())
    districts = sorted({name for name, _ in logs})
    print(
        "| Preset | Window | Windows | Held, left out | Worst and best district |\n"
        "|---|---|--:|--:|---|"
    )
    for preset in presets:
        results = {
            (district, window): np.hstack(
                [hits(log, days, 6, SPREADS, preset) for name, log in logs if name == district]
            )
            for district in districts
            for window, days in WINDOW_DAYS.items()
        }
        chosen = {}
        for district in [*districts, None]:
            others = np.hstack([held for (name, _), held in results.items() if name != district])
            chosen[district] = np.abs(others.mean(axis=1) - 0.8).argmin()
        for window in WINDOW_DAYS:
            held = [results[district, window][chosen[district]] for district in districts]
            shares = [each.mean() for each in held]
            print(
                f"| `{preset}` | {window} | {sum(map(len, held))} | {np.hstack(held).mean():.0%} "
                f"| {min(shares):.0%}, {max(shares):.0%} |"
            )
        print(f"All ten call for season_sd = {SPREADS[chosen[None]]}")


if __name__ == "__main__":
    main(sys.argv[1:] or ["papers", "field"])
