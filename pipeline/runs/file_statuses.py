"""What became of every file and every run, as rows and as messages."""

import os
import shlex
import subprocess
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from pipeline.ingest.drop_kinds import kind_of
from pipeline.ranking.same_readings import same_readings
from pipeline.ranking.site_logs import SiteLog
from pipeline.readers.catalogues.catalogue_files import FileReport
from pipeline.storage.lake.archive import Drop, Receipts, extends
from pipeline.storage.lake.folders import Lake
from pipeline.storage.lake.ledger import Ledger
from pipeline.storage.lake.outcomes import ReadOutcome
from pipeline.storage.lake.run_records import RunRecord
from schemas.arrow_tables import from_rows
from schemas.errors import listing
from schemas.tables import RUNS

_PROBLEMS_SHOWN = 40
_UNKNOWN_SITE = (
    "it first appeared among files that were moved there from elsewhere, so its valve is unknown. "
    "Move it to its valve's folder"
)


def command(workspace: Path, verb: str, name: str, *flags: str) -> str:
    """Returns a command about a file, in backticks, that this system's shell runs anywhere."""
    name = f"./{name}" if name.startswith("-") else name
    words = ["patrank", verb, name, *flags, "-w", str(workspace.absolute())]
    return f"`{subprocess.list2cmdline(words) if os.name == 'nt' else shlex.join(words)}`"


def _move_notes(drop: Drop) -> list[str]:
    if drop.moved_to:
        until = ", until its move is settled" if drop.move_status == "unclear" else ""
        return [f"counts as {drop.path}{until}"]
    return [f"moved from {drop.came_from}"] if drop.came_from else []


def log_rows(
    receipts: Receipts,
    ledger: Ledger,
    duplicates: Mapping[int, Drop],
    replaced: Mapping[int, Drop],
    unknown_site: Collection[int],
    not_copied: Mapping[str, str],
) -> list[dict[str, Any]]:
    """Returns the `files` rows of the drops. A drop that is not read has no counts or sites."""
    latest = receipts.latest()
    rows = []
    for drop in receipts.drops:
        outcome = ledger.outcomes.get(drop.id) or ReadOutcome()
        status, reason = "read", "; ".join(_move_notes(drop) + outcome.row_warnings) or None
        if drop.id in receipts.forgotten:
            status, reason = "forgotten", "withdrawn with `patrank forget`"
        elif later := replaced.get(drop.id):
            status, outcome = "replaced", ReadOutcome()
            reason = f"{later.location} ({later.sha256[:12]}) is a later version of the model"
        elif drop.id not in ledger.outcomes and not drop.is_copy:
            status, reason = "replaced", "the next version starts with it, and is read in its place"
        elif outcome.refusal:
            status, reason = "refused", outcome.refusal
        elif drop.id in duplicates:
            status, reason = "duplicate", f"the same content as {duplicates[drop.id].path}"
        elif drop.id in unknown_site:
            status, reason, outcome = "refused", _UNKNOWN_SITE, ReadOutcome()
        row = {
            "path": drop.location,
            "is_lost": outcome.is_lost,
            "kind": kind_of(drop.path).name,
            "received_utc": drop.received_ms,
            "status": status,
            "reason": reason,
            "rows_read": outcome.rows_read,
            "rows_refused": outcome.rows_refused,
            "site_ids": ", ".join(dict.fromkeys(feed.site for feed in outcome.feeds)) or None,
            "in_drop_folder": latest[drop.location] == drop and drop.location in ledger.seen,
        }
        rows.append(vars(drop) | row)
    refused = {"status": "refused", "in_drop_folder": True}
    return rows + [
        refused | {"path": path, "kind": kind_of(path).name, "reason": cause}
        for path, cause in sorted(not_copied.items())
    ]


def log_refusals(rows: Iterable[dict[str, Any]], workspace: Path) -> list[tuple[str, str]]:
    """Returns the path and the cause of each refused drop that still needs attention."""
    refused = []
    for row in rows:
        if row["status"] == "refused" and (row["in_drop_folder"] or row["is_lost"]):
            path, cause = row["path"], row["reason"]
            if cause == _UNKNOWN_SITE:
                cause += ", or let it count where it lies: "
                cause += command(workspace, "moved", path, "--follow")
            refused.append((path, cause))
    return list(dict.fromkeys(refused))


def old_versions(
    lake: Lake,
    counted: Sequence[Drop],
    repeated: Mapping[int, Drop],
    drops: Sequence[Drop],
    in_folder: Collection[int],
) -> Iterator[str]:
    """Yields a warning for each file that has gone back to a version which a later one changed."""
    for drop in (drop for drop in drops if drop.id in repeated and drop.id in in_folder):
        original = repeated[drop.id]
        later = [d for d in counted if d.path == drop.path == original.path and d.id > original.id]
        is_own = not (drop.is_copy or original.came_from)
        if is_own and (changed := [d for d in later if not extends(lake, d, original)]):
            cures = (command(lake.root.parent, "forget", d.sha256[:12]) for d in changed[-3:])
            yield (
                f"{drop.location}: it is an earlier version again. Its rows are not new, so the "
                f"changes in later versions still count. If they were wrong: {', '.join(cures)}"
            )


def _by_folder(drops: Iterable[Drop]) -> dict[str, list[Drop]]:
    """Groups drops by folder. A folder with only one file goes under that file's path."""
    folders = defaultdict(list)
    for drop in drops:
        folders[drop.location.rpartition("/")[0] or drop.location].append(drop)
    return {
        group[0].location if len({drop.location for drop in group}) == 1 else name: group
        for name, group in folders.items()
    }


def _sites(drops: Iterable[Drop], outcomes: Mapping[int, ReadOutcome]) -> str:
    fed = (outcomes[drop.id].feeds for drop in drops if drop.id in outcomes)
    return listing(dict.fromkeys(feed.site for feeds in fed for feed in feeds)) or "no site"


def unclear_moves(
    drops: Sequence[Drop], outcomes: Mapping[int, ReadOutcome], workspace: Path
) -> list[tuple[str, str]]:
    """Returns a path and a question for each unclear move, with the commands that answer it."""
    questions = []
    for name, group in _by_folder(drop for drop in drops if drop.move_status == "unclear").items():
        origins = list(dict.fromkeys(drop.path for drop in group))
        flags = "--follow", "--keep", "--both"
        follow, keep, both = (command(workspace, "moved", name, flag) for flag in flags)
        versions = ""
        if len(group) > len(origins):
            versions = " (--follow-latest leaves earlier versions behind)"
        question = (
            f"it seems to have moved from {listing(origins, 3)}. What was meant is unclear, so it "
            f"still counts for {_sites(group, outcomes)}. If it belongs where it lies now: "
            f"{follow}{versions}. If it was only put away: {keep}. If it counts at both: {both}"
        )
        questions.append((name, question))
    return questions


def followed_moves(
    drops: Iterable[Drop],
    latest: Mapping[str, Drop],
    outcomes: Mapping[int, ReadOutcome],
    workspace: Path,
) -> list[str]:
    """Returns warnings about the files that have just changed their site."""
    return [
        f"{name}: it was moved from {listing(dict.fromkeys(d.came_from for d in group), 3)}, "
        f"and counts for {_sites((latest[d.location] for d in group), outcomes)} instead. "
        f"If that was not meant: {command(workspace, 'moved', name, '--keep')}"
        for name, group in _by_folder(drops).items()
    ]


def shut_valves(drops: Iterable[Drop], workspace: Path) -> list[str]:
    """Returns warnings about shut valves' files that came with the bytes of one that had left."""
    return [
        f"{drop.location}: it has the bytes of {drop.path}, which has left. They show only a shut "
        "valve, so both count. If it was moved: "
        f"{command(workspace, 'forget', drop.path)}"
        for drop in drops
    ]


def reached_by_clock(drops: Iterable[Drop]) -> list[str]:
    """Returns warnings about the files whose readings that were dated ahead now count."""
    return [
        f"{drop.location}: its readings that were dated ahead count now that the clock has reached "
        "them. If their dates are wrong, withdraw the file with `patrank forget`"
        for drop in drops
    ]


def counted_twice(logs: Sequence[SiteLog], workspace: Path) -> Iterator[str]:
    """Yields a warning for each set of sites that have the same flow readings."""
    for same in same_readings(logs):
        if len(set(same.files)) == 1:
            yield f"{same.warning}. If they share a meter, do not add up their energy"
        else:
            cures = (command(workspace, "forget", f, "--all-versions") for f in same.files[:3])
            yield f"{same.warning}. Withdraw what is at the wrong site: {' or '.join(cures)}"


def catalogue_rows(reports: Iterable[FileReport]) -> list[dict[str, Any]]:
    """Returns the `files` rows of the catalogues."""
    return [
        vars(report)
        | {
            "kind": "catalogue",
            "status": "refused" if report.refusal else "partial" if report.refused_rows else "read",
            "reason": "\n".join(report.problems) or None,
            "rows_refused": len(report.refused_rows),
        }
        for report in reports
    ]


def catalogue_messages(reports: Iterable[FileReport]) -> tuple[list[tuple[str, str]], list[str]]:
    """Returns the catalogues' refusals, as path and cause, and their warnings."""
    refused, warnings = [], []
    for report in reports:
        refused += [(report.path, problem) for problem in report.problems[:_PROBLEMS_SHOWN]]
        if more := len(report.problems[_PROBLEMS_SHOWN:]):
            refused.append((report.path, f"and {more:,} more rows, which the files table lists"))
        warnings += [f"{report.path}: {warning}" for warning in report.warnings]
    return refused, warnings


def runs_frame(runs: Iterable[RunRecord]) -> pa.Table:
    """Returns the records of the runs as the `runs` table."""
    return from_rows(RUNS, (vars(run) | {"start_utc": run.start_ms} for run in runs))
