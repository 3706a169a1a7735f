"""Scans all the drops, and uses what one file shows to read the others of its shape."""

import pickle
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

from pipeline.config.settings_loader import Configuration, thread_count
from pipeline.ingest.drop_folder import list_files, own_files
from pipeline.ingest.intake import Progress
from pipeline.ingest.isolation import Task, read_apart, refusal_for, weight_mb
from pipeline.ingest.last_line import HEAD_BYTES
from pipeline.ingest.path_names import folder_of
from pipeline.ingest.workers import WorkerDied
from pipeline.onboarding.discover.file_scan import FileHints, Scan, Units, scan_file
from pipeline.onboarding.discover.sensors import grouped
from schemas.errors import UsageError


def scan_drops(
    configuration: Configuration, units: Units, date_order: str | None, progress: Progress
) -> list[Scan]:
    """Scans, in worker processes, each file that is not ignored. Returns them sorted by name."""
    settings = configuration.settings
    folder = configuration.base / settings.drops
    if not folder.is_dir():
        raise UsageError(
            f"The drop folder {folder} does not exist. Make it with `patrank init`, or correct "
            "`drops`."
        )
    listed = list_files(folder, own_files(settings, configuration.base), settings)
    files = {name: path.absolute() for name, path in listed.files.items()}
    pickled = pickle.dumps(settings)

    def scanned(hints: Mapping[str, FileHints | None]) -> dict[str, Scan]:
        names = [name for name in hints if files[name].is_file()]
        results = {n: Scan(n, problem="it is not an ordinary file") for n in hints.keys() - names}
        tasks = [Task((files[n], n, pickled, units, hints[n]), _weight(files[n])) for n in names]
        for index, result in read_apart(scan_file, tasks, thread_count(settings)) if tasks else ():
            name = names[index]
            if isinstance(result, WorkerDied):
                result = Scan(name, problem=refusal_for(result, name))
            results[name] = result
            progress("Reading files", len(results), len(hints))
        return results

    scans = scanned(dict.fromkeys(files))
    again, orders = _share_hints(list(scans.values()), date_order)
    scans |= scanned(again)
    for name, order in orders.items():
        scans[name].keys["date_order"] = order
    scans |= {name: Scan(name, problem=cause) for name, cause in listed.refused.items()}
    return [scans[name] for name in sorted(scans)]


def _weight(file: Path) -> float:
    try:
        with file.open("rb") as opened:
            return weight_mb(opened.read(HEAD_BYTES), file.stat().st_size)
    except OSError:
        return 0.0


def _share_hints(
    scans: Sequence[Scan], date_order: str | None
) -> tuple[dict[str, FileHints], dict[str, str]]:
    """Returns hints for the files to read again, and the `date_order` that each file needs.

    As in a run, only files in the same folder prove the order of each other's dates.
    """
    logs = sorted((scan for scan in scans if scan.kind == "log"), key=lambda scan: scan.path)
    again, orders = {}, {}
    for siblings in grouped(logs, lambda scan: scan.shape or None):
        counts = Counter(tuple(scan.keys.items()) for scan in siblings if scan.keys)
        keys = dict(max(counts, key=lambda items: (len(items), counts[items]), default=()))
        proved: dict[str, set[str | None]] = defaultdict(set)
        codes = defaultdict(set)
        for scan in siblings:
            proved[folder_of(scan.path)] |= {scan.proved_order} - {None}
            for column, column_codes in scan.quality_codes.items():
                codes[column].update(column_codes)
        all_codes = {column: sorted(column_codes) for column, column_codes in codes.items()}
        for scan in siblings:
            folder_orders = proved[folder_of(scan.path)]
            order = next(iter(folder_orders)) if len(folder_orders) == 1 else date_order
            if scan.open_order and len(folder_orders) != 1 and date_order:
                orders[scan.path] = date_order
            if order == "dmy" and scan.open_order:  # it was read in that order
                scan.open_order = None
            has_new_codes = scan.problem and scan.quality_codes != all_codes
            if scan.keys != keys or has_new_codes or (scan.open_order and order):
                again[scan.path] = FileHints(keys, order, all_codes)
    return again, orders
