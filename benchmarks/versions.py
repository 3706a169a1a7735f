"""What 720 nightly versions of one synthetic log cost: python -m benchmarks.versions

Times are processor times of a whole rebuild, with its workers. Needs Linux or macOS.
"""

import os
import resource
import tempfile
from datetime import datetime
from pathlib import Path

from benchmarks.fleet import measured
from benchmarks.inputs import hardware, verdict
from pipeline.ingest.moves import record_arrivals
from pipeline.ingest.new_files import archive_new_files
from pipeline.onboarding.demo.synthetic_logs import STEPS_PER_DAY, VALVES, synthetic_log
from pipeline.storage.lake.archive import Receipts
from pipeline.storage.lake.folders import Lake
from schemas.settings import Settings

NIGHTS, ROLLING_DAYS, REPEATS = 720, 30, 3


def archive_versions(workspace, header, days, spans):
    """Drops and archives one version of log.csv for each span of days, and returns their bytes."""
    lake = Lake.of(workspace)
    path, receipts, total = lake.root / "drops" / "log.csv", Receipts(lake), 0
    path.parent.mkdir(parents=True)
    for first, stop in spans:
        total += path.write_bytes(header + b"".join(days[first:stop]))
        os.utime(path, (0, 0))
        scan = archive_new_files(receipts, path.parent, Settings(), {}, frozenset(), 1)
        record_arrivals(receipts, scan.arrivals, scan.present, Settings(), lambda moves: [])
    return total


def rebuild_s(workspace):
    def used():
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    before = used()
    measured("-m", "flows.cli", "run", "--direct", "--rebuild", "-w", workspace)
    return used() - before


def main():
    log = synthetic_log(VALVES["synthetic_tank"], 0, NIGHTS, datetime(2023, 1, 1))
    header, *rows = log.write_csv(datetime_format="%Y-%m-%d %H:%M:%S").encode().splitlines(True)
    days = [b"".join(rows[n * STEPS_PER_DAY :][:STEPS_PER_DAY]) for n in range(NIGHTS)]
    nights = range(1, NIGHTS + 1)
    histories = {
        "alone": [(0, NIGHTS)],
        "growing": [(0, night) for night in nights],
        "rolling": [(max(night - ROLLING_DAYS, 0), night) for night in nights],
    }
    print(hardware())
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder)
        dropped = {
            name: archive_versions(root / name, header, days, histories[name]) for name in histories
        }
        rounds = [{name: rebuild_s(root / name) for name in histories} for _ in range(REPEATS)]
        seconds = {name: min(each[name] for each in rounds) for name in histories}
        for name in histories:
            kept = sum(p.stat().st_size for p in root.glob(f"{name}/data_lake/archive/files/*/*"))
            sizes = f"{dropped[name] / 1e6:7.1f} MB dropped, {kept / 1e6:5.1f} MB archived"
            print(f"{name:<10}{sizes}, rebuilt in {seconds[name]:5.1f} s")
    verdict("growing / alone", seconds["growing"] / seconds["alone"], "<=", 1.5)


if __name__ == "__main__":
    main()
