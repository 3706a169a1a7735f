"""Scans all the drops, and lets the files of one shape settle things for each other."""

import pickle
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from pipeline.config.settings_loader import Configuration, thread_count
from pipeline.ingest.drop_folder import own_files, walk
from pipeline.ingest.isolation import Task, read_apart, refusal_for, weight_mb
from pipeline.ingest.last_line import HEAD_BYTES
from pipeline.ingest.path_names import folder_of, matches
from pipeline.ingest.workers import WorkerDied
from pipeline.onboarding.discover.file_scan import Company, Scan, Units, scan_file
from schemas.errors import UsageError

Progress = Callable[[str, int, int], None]
_ANY_TIME = (0, 4_102_444_800_000)


def scan_drops(
    configuration: Configuration, units: Units, date_order: str | None, progress: Progress
) -> list[Scan]:
    """Each file that is not ignored, by name. Files are read in worker processes."""
    settings = configuration.settings
    folder = configuration.base / settings.drops
    if not folder.is_dir():
        raise UsageError(
            f"The drop folder {folder} does not exist. Make it with `patrank init`, or correct "
            "`drops`."
        )
    files = {
        name: path.absolute()
        for name, path in walk(folder, own_files(settings, configuration.base))
        if not matches(name, settings.ignore)
    }
    pickled = pickle.dumps(settings)

    def scanned(company: Mapping[str, Company | None]) -> dict[str, Scan]:
        names = [name for name in company if files[name].is_file()]
        found = {n: Scan(n, problem="it is not an ordinary file") for n in company.keys() - names}
        tasks = [Task((files[n], n, pickled, units, company[n]), _weight(files[n])) for n in names]
        for index, result in read_apart(scan_file, tasks, thread_count(settings)) if tasks else ():
            name = names[index]
            if isinstance(result, WorkerDied):
                found[name] = Scan(name, problem=refusal_for(result, name))
            else:
                found[name] = result
            progress("Reading files", len(found), len(company))
        return found

    scans = scanned(dict.fromkeys(files))
    again, orders = _settled_together(list(scans.values()), date_order)
    scans |= scanned(again)
    for name, order in orders.items():
        scans[name].keys["date_order"] = order
    return [scans[name] for name in sorted(scans)]


def _weight(file: Path) -> float:
    try:
        with file.open("rb") as opened:
            return weight_mb(opened.read(HEAD_BYTES), file.stat().st_size)
    except OSError:
        return 0.0


def _settled_together(
    scans: Sequence[Scan], date_order: str | None
) -> tuple[dict[str, Company], dict[str, str]]:
    """The files to read again with what their like say; and those that need `date_order` set.

    As in a run, only files in the same folder prove the order of each other's dates.
    """
    shapes = defaultdict(list)
    for scan in sorted(scans, key=lambda scan: scan.path):
        if scan.shape and scan.kind == "log":
            shapes[scan.shape].append(scan)
    again, orders = {}, {}
    for like in shapes.values():
        counts = Counter(tuple(scan.keys.items()) for scan in like if scan.keys)
        keys = dict(max(counts, key=lambda each: (len(each), counts[each]), default=()))
        proved: dict[str, set[str | None]] = defaultdict(set)
        codes = defaultdict(set)
        for scan in like:
            proved[folder_of(scan.path, _ANY_TIME)] |= {scan.proved_order} - {None}
            for column, held in scan.quality_codes.items():
                codes[column].update(held)
        all_codes = {column: sorted(held) for column, held in codes.items()}
        for scan in like:
            own = proved[folder_of(scan.path, _ANY_TIME)]
            order = next(iter(own)) if len(own) == 1 else date_order
            if scan.open_order and len(own) != 1 and date_order:
                orders[scan.path] = date_order
            if order == "dmy" and scan.open_order:  # as it was read
                scan.open_order = None
            has_learnt = scan.problem and scan.quality_codes != all_codes
            if scan.keys != keys or has_learnt or (scan.open_order and order):
                again[scan.path] = Company(keys, order, all_codes)
    return again, orders
