"""Measures how far an answer moves without a reason: python -m benchmarks.stability

It gives the sampling error of the chance of paying, and counts how often the recommended option
changes while a short log grows day by day. Both are under `field`.
"""

import warnings
from datetime import timedelta
from itertools import pairwise

import numpy as np
import polars as pl

import pipeline
from benchmarks.valves import FIELD, demo_valves, districts

SEEDS = range(1, 21)
DAYS = range(7, 29)
OPTION = ["pat_id", "regulation", "arrangement"]


def first_days(log, days):
    """Returns the first days of a log."""
    return log.filter(pl.col("timestamp") < pl.col("timestamp").min() + timedelta(days))


def over_seeds(log):
    """Returns the decision with each of the `SEEDS`."""
    settings = (FIELD | {"uncertainty": {"seed": seed}} for seed in SEEDS)
    return pl.concat(pipeline.decide(log, None, each) for each in settings)


def changes(log):
    """Returns for each further day of the log whether it changes the recommended option."""
    sites = pl.concat(
        first_days(log, days).with_columns(site_id=pl.lit(f"d{days:02}")) for days in DAYS
    )
    options = pipeline.decide(sites, None, FIELD).sort("site_id").select(OPTION).rows()
    return [before != after for before, after in pairwise(options)]


def main():
    """Prints both measurements."""
    logs, demo = districts(2022, 40), demo_valves()
    valves = {name: logs[name] for name in ("dma_h", "dma_e")}
    valves |= {name: demo[name] for name in ("synthetic_works", "synthetic_trunk")}
    for name, log in valves.items():
        decisions = over_seeds(first_days(log, 28))
        chance = 100 * decisions["pays_probability"]
        print(
            f"{name}: chance {chance.mean():.1f}%, SD over {len(SEEDS)} seeds {chance.std():.2f} "
            f"points, {decisions.n_unique(OPTION)} different options"
        )
    changed = np.array([changes(log) for log in logs.values()])
    print(
        f"The option changed on {changed.sum()} of {changed.size} days; "
        f"by district {changed.sum(axis=1).tolist()}"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
