"""Peak memory of whole runs on large synthetic files: python -m benchmarks.memory [CASE ...]

Memory is resident size, so libraries count once for each process that has them. Needs Linux, and
4 GB of disk for the largest case. The files are deleted afterwards.
"""

import gzip
import os
import shutil
import subprocess
import sys
import tempfile
import time
from argparse import ArgumentParser
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.inputs import catalogue, hardware, verdict
from pipeline.onboarding.demo.synthetic_logs import VALVES, synthetic_log

TARGET_GB = 1.2
START = datetime(2025, 1, 1)
ISO = {"datetime_format": "%Y-%m-%d %H:%M:%S"}
TAGS = {
    "flow_l_s": ("flow", "FT", "L/s"),
    "upstream_head_m": ("upstream", "PU", "m"),
    "downstream_head_m": ("downstream", "PD", "m"),
}
SITE_YEAR_MB = 4.3


def long_file(path, megabytes, **form):
    """A historian's year, in order of time, of as many valves as fill it. Returns its settings."""
    valves, lines, columns = list(VALVES.values()), [], {}
    for site in range(round(megabytes / SITE_YEAR_MB)):
        log = synthetic_log(valves[site % len(valves)], site, 365, START)
        lines.append(f"[sites.synthetic{site:03}]")
        for column, (signal, letters, unit) in TAGS.items():
            columns[f"SYN.{letters}{site:03}"] = log[column].round(2)
            lines.append(f'{signal} = {{ tag = "SYN.{letters}{site:03}", unit = "{unit}" }}')
    with path.open("wb") as file:
        for number, part in enumerate(log.select("timestamp", **columns).iter_slices(960)):
            rows = part.unpivot(index="timestamp", variable_name="tag").sort("timestamp", "tag")
            rows = rows.with_columns(quality=pl.lit("Good"))
            rows.write_csv(file, include_header=not number, **(ISO | form))
    return "\n".join(lines)


def packed_european_file(path, megabytes):
    """The same with the day first and decimal commas, in gzip."""
    plain = path.with_suffix(".plain")
    form = {"datetime_format": "%d/%m/%Y %H:%M:%S", "separator": ";", "decimal_comma": True}
    settings = long_file(plain, megabytes, **form)
    with plain.open("rb") as source, gzip.open(path, "wb", 1) as target:
        shutil.copyfileobj(source, target)
    plain.unlink()
    return settings


def one_second_file(path, days):
    """One valve, with noise, empty cells, sentinels and a frozen afternoon."""
    log, random = (
        synthetic_log(next(iter(VALVES.values())), 0, days, START),
        np.random.default_rng(0),
    )
    with path.open("wb") as file:
        for day in range(days):
            seconds, columns = np.arange(86_400) + 86_400 * day, {}
            for name in TAGS:
                values = np.interp(seconds / 900, np.arange(log.height), log[name].to_numpy())
                values *= random.normal(1, 0.003, len(values))
                values[random.integers(len(values), size=2)] = np.nan, -9999
                if day == 20:
                    values[40_000:70_000] = values[40_000]
                columns[name] = pl.Series(values.round(3), nan_to_null=True)
            first = START + timedelta(day)
            times = pl.datetime_range(first, first + timedelta(1), "1s", closed="left", eager=True)
            frame = pl.DataFrame({"timestamp": times, **columns})
            frame.write_csv(file, include_header=not day, **ISO)
    return ""


CASES = {
    "small": lambda path: long_file(path, SITE_YEAR_MB),
    "long-300": lambda path: long_file(path, 300),
    "long-1000": lambda path: long_file(path, 1000),
    "gzip-300": lambda path: packed_european_file(path, 300),
    "seconds-90": lambda path: one_second_file(path, 90),
}


def write_workspace(workspace, case):
    """Returns the synthetic file."""
    path = workspace / "data_lake" / "drops" / "synthetic.csv"
    path.parent.mkdir(parents=True)
    catalogue(100).write_csv(workspace / "pumps.csv")
    (workspace / "patrank.toml").write_text(f'catalogues = ["pumps.csv"]\n{CASES[case](path)}\n')
    return path


def _family(pid):
    """Resident gigabytes, now and at their most, of a process and of each of its descendants."""
    with suppress(OSError, KeyError):
        status = dict(x.split(":", 1) for x in Path(f"/proc/{pid}/status").read_text().splitlines())
        yield [int(status[name].split()[0]) * 1024 / 1e9 for name in ("VmRSS", "VmHWM")]
        for children in Path(f"/proc/{pid}/task").glob("*/children"):
            for child in children.read_text().split():
                yield from _family(child)


def measured(*arguments):
    """Peak gigabytes of all processes together and of the largest, and CPU seconds."""
    process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL)
    together = largest = 0.0
    while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
        sizes = list(_family(process.pid))
        together = max(together, sum(now for now, _ in sizes))
        largest = max([largest, *(most for _, most in sizes)])
        time.sleep(0.02)
    if ended[1]:
        raise SystemExit(f"{arguments} failed")
    return together, largest, ended[2].ru_utime + ended[2].ru_stime


def main():
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    print(f"Synthetic files. {hardware()}")
    met = True
    for case in parser.parse_args().cases or CASES:
        with tempfile.TemporaryDirectory() as folder:
            megabytes = write_workspace(Path(folder), case).stat().st_size / 1e6
            together, largest, cpu_s = measured("-m", "flows.cli", "run", "--workspace", folder)
        what = f"{case}: {megabytes:,.0f} MB, {cpu_s:.0f} CPU s, largest {largest:.2f} GB"
        met &= verdict(what, together, "<=", TARGET_GB, "GB")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
