"""Whole runs and nights, against each other and a bare Polars copy:

    python -m benchmarks.fleet [--large] [--beside CHECKOUT]

Every figure is a fresh process, start-up included. Needs Linux or macOS.
"""

import compileall
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from argparse import ArgumentParser
from datetime import datetime, timedelta
from pathlib import Path

from benchmarks.inputs import catalogue, hardware, verdict
from pipeline.onboarding.demo.synthetic_logs import STEPS_PER_DAY, VALVES, synthetic_log

COPY = """
import sys, pathlib, polars
for path in pathlib.Path(sys.argv[1]).glob("*.csv"):
    frame = polars.read_csv(path)
    frame.write_parquet(f"{sys.argv[2]}/{path.stem}.parquet")
"""
ROOT = Path(__file__).parents[1]
REPEATS = 5
NEW_YEAR = datetime(2026, 1, 1)
YEAR, DECADE, THOUSAND = "100 site-years", "100 sites x 10 years", "1,000 sites x 1 year"
BESIDE, AFTER_TEN = "100 site-years, other checkout", "One more day after ten years"


def write_fleet(workspace, sites, years=1, daily=False):
    """A drop folder of synthetic site-years, and beside it the day that comes next.

    A site's history is one file, or a file a day.
    """
    drops, later = workspace / "data_lake" / "drops", workspace / "later"
    drops.mkdir(parents=True)
    later.mkdir()
    catalogue(500).write_csv(workspace / "pumps.csv")
    (workspace / "patrank.toml").write_text('catalogues = ["pumps.csv"]\n')
    valves, form = list(VALVES.values()), {"datetime_format": "%Y-%m-%d %H:%M:%S"}
    start = NEW_YEAR - timedelta(365 * years)
    for site in range(sites):
        log = synthetic_log(valves[site % len(valves)], site, 365 * years + 1, start)
        name, past = f"synthetic{site:04}", log[:-STEPS_PER_DAY]
        for part in past.iter_slices(STEPS_PER_DAY) if daily else [past]:
            date = f"_{part[0, 0]:%Y-%m-%d}" * daily
            part.write_csv(drops / f"{name}{date}.csv", **form)
        log[-STEPS_PER_DAY:].write_csv(later / f"{name}_{NEW_YEAR:%Y-%m-%d}.csv", **form)


def measured(*arguments, checkout=ROOT):
    """Seconds, and the peak gigabytes of its largest process."""
    os.sync()  # or it would wait for the disk to take what came before it
    start = time.perf_counter()
    command = [sys.executable, *map(str, arguments)]
    process = subprocess.Popen(command, cwd=checkout, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{arguments} failed")
    return time.perf_counter() - start, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)


def run(workspace, checkout=ROOT):
    return measured("-m", "flows.cli", "run", "--direct", "-w", workspace, checkout=checkout)


def one_round(fleet, work, beside):
    """Each piece of work on a copy of the fleet, with its seconds and gigabytes."""
    times = {}
    if beside:
        times[BESIDE] = run(shutil.copytree(fleet, work), beside)
        shutil.rmtree(work)
    drops = shutil.copytree(fleet, work) / "data_lake" / "drops"
    times |= {YEAR: run(work), "Polars copy": measured("-c", COPY, drops, work)}
    times["Nothing new"] = run(work)
    shutil.copytree(work / "later", drops, dirs_exist_ok=True)
    times["One more day"] = run(work)
    shutil.rmtree(work)
    settings = shutil.copytree(fleet, work) / "patrank.toml"
    settings.write_text(f'preset = "field"\n{settings.read_text()}')
    times["100 site-years, field"] = run(work)
    shutil.rmtree(work)
    return times


def night(workspace, work):
    """The next day, in a copy of a workspace that has been run."""
    shutil.copytree(workspace, work)
    run(work)  # notices that every file is a copy
    shutil.copytree(work / "later", work / "data_lake" / "drops", dirs_exist_ok=True)
    figures = run(work)
    shutil.rmtree(work)
    return figures


def median(figures):
    return tuple(map(statistics.median, zip(*figures, strict=True)))


def large_fleets(root):
    results, other = {}, root / "other"
    for name, shape, night_name in [
        (DECADE, {"sites": 100, "years": 10}, AFTER_TEN),
        (THOUSAND, {"sites": 1000}, None),
        (None, {"sites": 20}, "A day for 20 sites after one file each"),
        (None, {"sites": 20, "daily": True}, "A day for 20 sites after 365 files each"),
    ]:
        write_fleet(other, **shape)
        figures = run(other)
        if name:
            results[name] = figures
        if night_name:
            results[night_name] = median(night(other, root / "work") for _ in range(REPEATS))
        shutil.rmtree(other)
    return results


def main():
    parser = ArgumentParser(description=__doc__)
    parser.add_argument(
        "--large", action="store_true", help="also 1,000 site-years, and other nights"
    )
    parser.add_argument("--beside", type=Path, metavar="CHECKOUT", help="also its full run")
    call = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder)
        for number, checkout in enumerate(filter(None, [ROOT, call.beside])):
            for package in ("schemas", "pipeline", "flows"):  # as an install does
                compileall.compile_dir(checkout / package, quiet=1)
            write_fleet(root / f"warm{number}", 2)
            run(root / f"warm{number}", checkout)  # only the first run compiles the kernels
        write_fleet(root / "fleet", 100)
        rounds = [one_round(root / "fleet", root / "work", call.beside) for _ in range(REPEATS)]
        results = {name: median(each[name] for each in rounds) for name in rounds[0]}
        results |= large_fleets(root) if call.large else {}
    print(f"{hardware()}\nSynthetic logs, 500 machines x 3 regulations, median of {REPEATS}\n")
    for name, (seconds, gigabytes) in results.items():
        print(f"{name:<52}{seconds:8.2f} s {gigabytes:6.2f} GB")
    print()
    targets = [
        (YEAR, "Polars copy", 12),
        (YEAR, BESIDE, 1.25),
        ("One more day", YEAR, 0.75),
        ("Nothing new", YEAR, 0.1),
        ("100 site-years, field", YEAR, 2),
        (AFTER_TEN, DECADE, 0.5),
        (DECADE, YEAR, 11),
        (THOUSAND, YEAR, 11),
    ]
    for name, other, most in targets:
        if name in results and other in results:
            verdict(f"{name} / {other}", results[name][0] / results[other][0], "<=", most)


if __name__ == "__main__":
    main()
