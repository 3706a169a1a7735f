"""Times `discover` on synthetic fleets, against reading the same files as a run does.

python -m benchmarks.discovery [VALVES] [DAYS]
"""

import os
import sys
from collections.abc import Callable, Iterator
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from pipeline.config.settings_loader import SETTINGS_FILE, workspace_configuration
from pipeline.ingest.workers import dismiss
from pipeline.onboarding.demo.synthetic_logs import VALVES, synthetic_log
from pipeline.onboarding.discover.discovery import discover
from pipeline.onboarding.discover.file_scan import Units
from pipeline.onboarding.discover.proposal_text import to_append
from pipeline.ranking.loose_files import read_files
from schemas.units import UNITS

Files = Iterator[tuple[str, pl.DataFrame]]
SIGNALS = {"flow_l_s": "Flow", "upstream_head_m": "P1", "downstream_head_m": "P2"}


def one_long_file(logs: list[pl.DataFrame]) -> Files:
    """Yields one long table with the instrument tags of all the valves."""
    parts = []
    for n, log in enumerate(logs, 10):
        tags = dict(zip(SIGNALS, (f"FT-{n}1", f"PT-{n}1A", f"PT-{n}2"), strict=True))
        parts.append(log.rename(tags).unpivot(index="timestamp", variable_name="tag"))
    yield "historian.csv", pl.concat(parts)


def a_file_a_valve(logs: list[pl.DataFrame]) -> Files:
    """Yields a wide table for each valve."""
    return ((f"prv{n}.csv", log.rename(SIGNALS)) for n, log in enumerate(logs))


def a_file_a_tag(logs: list[pl.DataFrame]) -> Files:
    """Yields a file for each signal of each valve."""
    for n, log in enumerate(logs):
        for column, word in SIGNALS.items():
            yield f"prv{n}_{word}.csv", log.select("timestamp", value=column)


def cpu_s() -> float:
    """Returns the CPU seconds that this process and its workers have used."""
    dismiss()  # a worker's time is counted once it has ended
    return sum(os.times()[:4])


def measure(form: Callable[[list[pl.DataFrame]], Files], logs: list[pl.DataFrame]) -> str:
    """Returns a line with the time that discovery takes on one form of export."""
    with TemporaryDirectory() as folder:
        workspace = Path(folder)
        (drops := workspace / "data_lake" / "drops").mkdir(parents=True)
        for name, frame in form(logs):
            frame.write_csv(drops / name, datetime_format="%Y-%m-%d %H:%M")
        start = cpu_s()
        result = discover(workspace_configuration(workspace), Units(UNITS["L/s"], UNITS["m"]))
        (workspace / SETTINGS_FILE).write_text(to_append(result, workspace), encoding="utf-8")
        middle = cpu_s()
        site_logs = read_files([drops], workspace_configuration(workspace).settings, workspace).logs
        discover_s, read_s = middle - start, cpu_s() - middle
    return (
        f"{form.__name__}: {len(site_logs)} of {len(logs)} valves in {discover_s:.1f} CPU s, "
        f"{discover_s / read_s:.1f} times as long as reading the files"
    )


def main(count: int = 300, days: int = 30) -> None:
    """Prints the timings for `count` valves with `days` of readings each."""
    valve = next(iter(VALVES.values()))
    logs = [synthetic_log(valve, seed, days, datetime(2025, 5, 1)) for seed in range(count)]
    for form in (one_long_file, a_file_a_valve, a_file_a_tag):
        print(measure(form, logs), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
