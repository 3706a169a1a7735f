"""Synthetic inputs for the benchmarks, and how their results are printed."""

import os
import platform
from pathlib import Path

import numpy as np
import polars as pl


def catalogue(count, seed=0):
    """Synthetic pumps around the demo valves' duties, so that most of them run."""
    random = np.random.default_rng(seed)
    return pl.DataFrame(
        {
            "pat_id": [f"synthetic_{i:03}" for i in range(count)],
            "pump_speed_rpm": random.choice([1450, 2900], count),
            "pump_flow_l_s": np.exp(random.uniform(np.log(8), np.log(70), count)).round(2),
            "pump_head_m": np.exp(random.uniform(np.log(6), np.log(30), count)).round(2),
            "pump_efficiency": random.uniform(0.72, 0.85, count).round(2),
        }
    )


def hardware():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    model = next((line.split(":")[1].strip() for line in lines if "model name" in line), None)
    return (
        f"{model or platform.processor()}, {os.cpu_count()} cores, Python "
        f"{platform.python_version()}"
    )


def verdict(what, value, sign, target, unit="x"):
    met = value >= target if sign == ">=" else value <= target
    print(
        f"{what:<52}{value:8.2f}{unit:<3} target {sign} {target:.3g}{unit:<3} "
        f"{'met' if met else 'MISSED'}"
    )
    return met
