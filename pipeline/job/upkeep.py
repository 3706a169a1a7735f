"""`status` and `forget`."""

import time
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import groupby
from pathlib import Path

from pipeline.ingest.streams import duplicates
from pipeline.job.configuration import load_settings
from pipeline.lake.archive import Drop, Receipts
from pipeline.lake.history import load_runs
from pipeline.lake.layout import Lake
from pipeline.lake.ledger import load_ledger
from schemas.constants import MS_PER_DAY
from schemas.errors import UsageError, listing, nearest

OK, FAILED, ATTENTION = 0, 1, 3


@dataclass(frozen=True)
class Check:
    subject: str
    name: str
    state: str
    detail: str
    exit_code: int


def _when(ms: int) -> str:
    return f"{datetime.fromtimestamp(ms / 1000, UTC):%Y-%m-%d %H:%M} UTC"


def status(workspace: Path) -> list[Check]:
    """The last run first, then all that needs attention."""
    lake, quiet_days = Lake.of(workspace), load_settings(workspace).quiet_after_days
    lake.check_format()
    runs, checks = load_runs(lake), []
    if runs and runs[-1].status == "interrupted" and lake.is_locked():
        running = runs.pop()
        checks.append(
            Check("run", str(running.run_id), "running", f"since {_when(running.start_ms)}", OK)
        )
    if not runs:
        return checks or [
            Check("run", "", "never", "no run yet; start one with `patrank run`", FAILED)
        ]

    def days_since(ms: int) -> float:
        return (time.time() * 1000 - ms) / MS_PER_DAY

    last = runs[-1]
    detail = last.reason or f"{last.files_read} files read, {last.sites_updated} sites updated"
    code = {"done": OK, "partial": ATTENTION}.get(last.status, FAILED)
    checks.append(
        Check("run", str(last.run_id), last.status, f"{_when(last.start_ms)}: {detail}", code)
    )
    if 0 < quiet_days < days_since(last.start_ms):
        checks.append(
            Check(
                "run", str(last.run_id), "overdue", "no run since; is the schedule alive?", FAILED
            )
        )
    if code != FAILED and not lake.warehouse.exists():
        checks.append(
            Check(
                "warehouse", lake.warehouse.name, "missing", "`patrank run` builds it again", FAILED
            )
        )
    whole = next((run for run in reversed(runs) if run.evaluate_s is not None), last)
    for path, own in groupby(whole.refused, key=lambda refusal: refusal[0]):
        first, *more = (cause for _, cause in own)
        detail = f"{first} (and more rows, which the files table lists)" if more else first
        checks.append(Check("file", path, "refused", detail, ATTENTION))
    checks += [Check("site", site, "not ranked", cause, ATTENTION) for site, cause in whole.failed]
    for site, ms in whole.last_reading_ms.items():
        if 0 < quiet_days < days_since(ms):
            detail = f"last valid reading {_when(ms)}, {days_since(ms):,.0f} days ago"
            checks.append(Check("site", site, "quiet", detail, ATTENTION))
    return checks


def forget(
    workspace: Path, name: str, all_versions: bool = False, undo: bool = False
) -> tuple[list[Drop], int]:
    """Withdraws a drop, or takes that back. Returns the drops, and how many versions remain."""
    lake, folder = Lake.of(workspace), workspace / load_settings(workspace).drops
    if not lake.root.is_dir():
        raise UsageError(f"{workspace} has no lake. Name the workspace with -w.")
    with lake.locked():
        receipts = Receipts(lake)
        versions = _versions(receipts.drops, name, folder)
        pending = [drop for drop in versions if (drop.id in receipts.forgotten) == undo]
        if not pending:
            raise UsageError(f"'{name}' is {'not' if undo else 'already'} forgotten.")
        chosen = pending if all_versions else pending[:1] if undo else pending[-1:]
        outcomes = load_ledger(lake).outcomes
        repeated = duplicates([drop for drop in receipts.drops if drop.id in outcomes], outcomes)
        originals = {repeated.get(drop.id, drop).id for drop in chosen}
        chosen = [drop for drop in receipts.drops if repeated.get(drop.id, drop).id in originals]
        ids = [drop.id for drop in chosen]
        receipts.add(forget=() if undo else ids, restore=ids if undo else ())
    return chosen, sum(
        drop.id not in receipts.forgotten and drop not in chosen for drop in versions
    )


def _versions(drops: list[Drop], name: str, folder: Path) -> list[Drop]:
    """By path in the drop folder, by path from here, by file name, or by the start of the hash."""
    given, root = Path(name).absolute(), folder.resolve()
    inside = [
        p.relative_to(root).as_posix() for p in (given.resolve(), given) if p.is_relative_to(root)
    ]
    for found in (
        [drop for drop in drops if drop.path in (Path(name).as_posix(), *inside)],
        [drop for drop in drops if drop.path.endswith("/" + name)],
        [drop for drop in drops if len(name) >= 8 and drop.sha256.startswith(name.lower())],
    ):
        paths = sorted({drop.path for drop in found})
        if len(paths) > 1:
            raise UsageError(f"'{name}' may be {listing(paths)}. Give its path in the drop folder.")
        if found:
            return found
    raise UsageError(
        f"No drop is called '{name}'.{nearest(name, {drop.path for drop in drops})} "
        '`patrank sql "from files"` lists them.'
    )
