"""Plants faults and unusual operation in public logs: python -m benchmarks.faults

The logs are in PATRANK_REAL_DATA, or ../shared/real; docs/validation.md names their sources.
"""

import argparse
import os
import sys
import tempfile
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.planting import DROP, FAULTS, FLOW, INLET, OPERATIONS, OUTLET, signals
from pipeline.ranking.loose_files import read_files
from schemas.constants import MS_PER_HOUR
from schemas.settings_validation import validate_settings

REAL = Path(os.environ.get("PATRANK_REAL_DATA", Path(__file__).parents[2] / "shared" / "real"))
MIN_FOUND_SHARE, MAX_LOST_SHARE = 0.95, 0.005
WINDOW_DAYS, SHORTEST_HOURS, LONGEST_HOURS = 42, 12, 28 * 24
IGNORED_REASONS = ("gap", "negative_pressure", "on_change_logging")


def _log(frame, time, **columns):
    frame = frame.select(hours=(time.dt.epoch("ms") / MS_PER_HOUR).round(8), **columns).drop_nulls()
    frame = frame.group_by("hours").mean().sort("hours")
    return {name: frame[name].to_numpy() for name in frame.columns}


def public_logs():
    """Returns the logs by name; Panorama and the districts end before their own faults begin."""

    def read(name):
        return pl.read_csv(REAL / name, infer_schema_length=None)

    def time(column, form):
        return pl.col(column).str.to_datetime(form)

    both = pl.concat(
        read(f"stoke_lane/{name}.csv").select("datetime", "bwfl_id", "mean")
        for name in ("flow", "pressure")
    ).pivot("bwfl_id", index="datetime", aggregate_function="mean")
    tags = {FLOW: "", INLET: " (inlet)", OUTLET: " (outlet)"}
    stoke = _log(
        both,
        time("datetime", "%Y-%m-%d %H:%M:%S"),
        **{name: f"Stoke Lane PRV{tag}" for name, tag in tags.items()},
    )
    panorama = _log(
        read("panorama/erp_panorama_2020.csv"),
        time("timestamp", "%m/%d/%Y %H:%M"),
        **{FLOW: "flow", INLET: "p1", OUTLET: "p2"},
    )
    districts = read("dma_inflows/InflowData_4.csv")[: 560 * 24]
    return {
        "Stoke Lane": stoke,
        "Stoke Lane, hourly": _rows(stoke, stoke["hours"] % 1 == 0),
        "Stoke Lane, drop": {
            "hours": stoke["hours"],
            FLOW: stoke[FLOW],
            DROP: stoke[INLET] - stoke[OUTLET],
        },
        "Panorama": _rows(panorama, panorama["hours"] < panorama["hours"][0] + 100 * 24),
        "BATADAL": _log(
            read("batadal/BATADAL_dataset04.csv").rename(str.strip),
            (pl.col("DATETIME") + ":00").str.to_datetime("%d/%m/%y %H:%M"),
            **{
                name: pl.col(tag).cast(pl.String).str.strip_chars().cast(float) + elevation_m
                for name, tag, elevation_m in (
                    (FLOW, "F_V2", 0),
                    (INLET, "P_J14", 0),
                    (OUTLET, "P_J422", 0.9),
                )
            },
        ),
        **{
            name: _log(districts, time(districts.columns[0], "%d/%m/%Y %H:%M"), **{FLOW: name})
            for name in districts.columns[1:]
        },
        "Irrigation": _log(
            read("irrigation/K37-3110.csv")[140 * 96 : 260 * 96],
            pl.concat_str("Date", "Time", separator=" ").str.to_datetime("%d/%m/%Y %H:%M:%S"),
            **{FLOW: "Flow_Scaled"},
        ),
    }


def _rows(log, rows):
    return {name: values[rows].astype(float) for name, values in log.items()}


def check_log(log, folder):
    """Returns for each reading whether it is left out, and whether it is kept in doubt."""
    times = np.rint(log["hours"] * MS_PER_HOUR).astype(np.int64)
    frame = pl.DataFrame({name: log[name].round(4) for name in signals(log)})
    path = Path(folder, "valve.csv")
    frame.insert_column(0, pl.Series("timestamp", times).cast(pl.Datetime("ms"))).write_csv(path)
    site = {} if len(signals(log)) > 1 else {"head_drop": {"value": 20, "unit": "m"}}
    settings = validate_settings({"sites": {"valve": site}, "step_minutes": 5})
    (checked_site,) = read_files([path], settings, Path()).surveys()
    marks = defaultdict(lambda: np.zeros(len(times), bool))
    for group in checked_site.findings.groups:
        if group.reason not in IGNORED_REASONS:
            for first, stop in times.searchsorted(np.column_stack([group.start, group.end])):
                marks[group.action][first:stop] = True
    return marks["excluded"], marks["kept"] & ~marks["excluded"]


def trial(public_log, plant, is_fault, random, folder):
    """Plants one thing in one window, and returns its hours by what they are and were taken for."""
    step = np.median(np.diff(public_log["hours"]))
    count = min(int(WINDOW_DAYS * 24 / step), len(public_log["hours"]))
    log = _rows(
        public_log, np.arange(count) + random.integers(len(public_log["hours"]) - count + 1)
    )
    length = int(
        min(random.uniform(SHORTEST_HOURS**0.5, LONGEST_HOURS**0.5) ** 2 / step, count * 2 / 3)
    )
    first = random.choice([0, count - length, *random.integers(count - length, size=3)])
    rows = np.arange(first, first + length)
    spoilt = plant(log, rows, random)
    faulty = np.zeros(count, bool)
    faulty[rows if spoilt is None else spoilt] = is_fault
    real = ~faulty
    if is_fault and spoilt is not None and len(spoilt) > len(rows) / 10:
        real[rows] = False
    excluded, doubted = check_log(log, folder)
    masks = {
        "faulty": faulty,
        "left out": faulty & excluded,
        "found": faulty & (excluded | doubted),
        "real": real,
        "lost": real & excluded,
        "doubted": real & doubted,
    }
    return Counter({name: mask.sum() * step for name, mask in masks.items()})


def measure(logs, turns, seed):
    """Returns each kind's hours over `turns` windows of each log that it can be planted in.

    The ten districts share their turns. The irrigation meter, which has no other signal and is
    idle at will, takes no fault that only another signal or a daily pattern could show.
    """
    districts = [name for name in logs if name.startswith("dma_")]
    groups = [[name] for name in logs if name not in districts]
    if districts:
        groups += [districts, districts]
    results = defaultdict(Counter)
    with tempfile.TemporaryDirectory() as folder:
        for number, (kind, (plant, needs)) in enumerate((FAULTS | OPERATIONS).items()):
            for place, group in enumerate(groups * turns):
                random = np.random.default_rng([seed, number, place])
                name = random.choice(group)
                cannot_show = (
                    name == "Irrigation" and kind in FAULTS and kind not in ("Overrange", "Spikes")
                )
                if needs <= set(logs[name]) and not cannot_show:
                    results[kind] += trial(logs[name], plant, kind in FAULTS, random, folder)
    return results


def table(results):
    """Returns the results as the Markdown table of docs/quality.md."""

    def line(kind, hours):
        def share(part, whole, digits):
            return f"{hours[part] / hours[whole]:.{digits}%}" if hours[whole] else ""

        cells = [
            kind,
            f"{hours['faulty']:,.0f}" if hours["faulty"] else "",
            share("found", "faulty", 1),
            share("left out", "faulty", 1),
            f"{hours['real']:,.0f}",
            share("lost", "real", 2),
            share("doubted", "real", 2),
        ]
        return f"| {' | '.join(cells)} |"

    return "\n".join(
        [
            "| Planted | Faulty hours | Found | Left out | Real hours | Lost | Kept in doubt |",
            "|---|--:|--:|--:|--:|--:|--:|",
            *(line(kind, hours) for kind, hours in results.items()),
            line("**All**", sum(results.values(), Counter())),
        ]
    )


def meets_targets(results):
    """Returns whether enough faulty hours are found, and few enough real ones are lost."""
    total = sum(results.values(), Counter())
    return (
        total["found"] >= MIN_FOUND_SHARE * total["faulty"]
        and total["lost"] < MAX_LOST_SHARE * total["real"]
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--turns", type=int, default=10, help="windows of each log, for each kind")
    arguments = parser.parse_args()
    if not REAL.is_dir():
        sys.exit(f"The public logs are not in {REAL}. Set PATRANK_REAL_DATA to their folder.")
    measured = measure(public_logs(), arguments.turns, arguments.seed)
    print(table(measured))
    sys.exit(0 if meets_targets(measured) else "The targets are missed.")
