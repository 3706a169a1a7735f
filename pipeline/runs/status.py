"""The last run, and all that needs attention."""

import time
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import groupby
from pathlib import Path

from pipeline.config.settings_loader import load_settings
from pipeline.ingest.path_names import matches
from pipeline.runs.file_statuses import command
from pipeline.storage.lake.archive import Receipts
from pipeline.storage.lake.folders import Lake
from pipeline.storage.lake.ledger import load_ledger
from pipeline.storage.lake.run_records import load_runs
from schemas.constants import MS_PER_DAY

OK, FAILED, ATTENTION = 0, 1, 3
_IGNORED_SHOWN = 20


@dataclass(frozen=True)
class StatusCheck:
    """One line of `patrank status`."""

    subject: str
    name: str
    state: str
    detail: str
    exit_code: int


def _when(ms: int) -> str:
    return f"{datetime.fromtimestamp(ms / 1000, UTC):%Y-%m-%d %H:%M} UTC"


def _days_since(ms: int) -> float:
    return (time.time() * 1000 - ms) / MS_PER_DAY


def _ignored_that_count(workspace: Path, globs: tuple[str, ...]) -> list[StatusCheck]:
    """Lists the files that `ignore` matches and that still count, being in the archive."""
    lake = Lake.of(workspace)
    receipts = Receipts(lake)
    drops = [
        drop
        for drop in receipts.drops
        if drop.id not in receipts.forgotten and not drop.is_copy and matches(drop.location, globs)
    ]
    outcomes = load_ledger(lake).outcomes if drops else {}
    names = list(
        dict.fromkeys(d.location for d in drops if d.id not in outcomes or outcomes[d.id].feeds)
    )
    details = {
        name: "it was archived before, and still counts. To withdraw it: "
        + command(workspace, "forget", name, "--all-versions")
        for name in names[:_IGNORED_SHOWN]
    }
    if more := names[_IGNORED_SHOWN:]:
        details[more[0]] = f"it and {len(more) - 1:,} more still count likewise"
    return [StatusCheck("file", name, "ignored", detail, OK) for name, detail in details.items()]


def status(workspace: Path) -> list[StatusCheck]:
    """Returns the last run, and then all that needs attention."""
    lake, settings = Lake.of(workspace), load_settings(workspace)
    quiet_days = settings.quiet_after_days
    lake.check_format()
    runs, checks = load_runs(lake), []

    def add(subject: str, name: object, state: str, detail: str, exit_code: int) -> None:
        checks.append(StatusCheck(subject, str(name), state, detail, exit_code))

    if runs and runs[-1].status == "interrupted" and lake.is_locked():
        running = runs.pop()
        add("run", running.run_id, "running", f"since {_when(running.start_ms)}", OK)
    elif not runs:
        add("run", "", "never", "no run yet; start one with `patrank run`", FAILED)
    if not runs:
        return checks
    last = runs[-1]
    detail = last.reason or f"{last.files_read} files read, {last.sites_updated} sites updated"
    code = {"done": OK, "partial": ATTENTION}.get(last.status, FAILED)
    add("run", last.run_id, last.status, f"{_when(last.start_ms)}: {detail}", code)
    if 0 < quiet_days < _days_since(last.start_ms):
        add("run", last.run_id, "overdue", "no run since; is the schedule alive?", FAILED)
    if code != FAILED and not lake.warehouse.exists():
        add("warehouse", lake.warehouse.name, "missing", "`patrank run` builds it again", FAILED)
    last_complete = next((run for run in reversed(runs) if run.evaluate_s is not None), last)
    for path, refusals in groupby(last_complete.refused, key=lambda refusal: refusal[0]):
        first, *more = (cause for _, cause in refusals)
        detail = f"{first} (and more rows, which the files table lists)" if more else first
        add("file", path, "refused", detail, ATTENTION)
    checks += _ignored_that_count(workspace, settings.ignore) if settings.ignore else []
    for site, cause in last_complete.failed:
        add("site", site, "not ranked", cause, ATTENTION)
    for site, state, text, hours in last_complete.alerts:
        is_urgent = state != "meter_silent" or 0 < quiet_days < hours / 24
        add("plant", site, state.replace("_", " "), text, ATTENTION if is_urgent else OK)
    for site, ms in last_complete.last_reading_ms.items():
        if 0 < quiet_days < _days_since(ms):
            detail = f"last valid reading {_when(ms)}, {_days_since(ms):,.0f} days ago"
            add("site", site, "quiet", detail, ATTENTION)
    return checks
