"""What became of every file and every run, as rows and as messages."""

from collections.abc import Iterable, Mapping
from typing import Any

import pyarrow as pa

from pipeline.catalogue.loading import FileReport
from pipeline.lake.archive import Drop, Receipts
from pipeline.lake.history import RunRecord
from pipeline.lake.ledger import Ledger
from schemas.frames import from_rows
from schemas.tables import RUNS

_PROBLEMS_SHOWN = 40


def log_rows(
    receipts: Receipts,
    ledger: Ledger,
    duplicates: Mapping[int, Drop],
    not_copied: Mapping[str, str],
) -> list[dict[str, Any]]:
    latest, rows = {drop.path: drop.id for drop in receipts.drops}, []
    for drop in receipts.drops:
        outcome = ledger.outcomes[drop.id]
        status, reason = "read", "; ".join(outcome.row_warnings) or None
        if drop.id in receipts.forgotten:
            status, reason = "forgotten", "withdrawn with `patrank forget`"
        elif outcome.refusal:
            status, reason = "refused", outcome.refusal
        elif drop.id in duplicates:
            status, reason = "duplicate", f"the same content as {duplicates[drop.id].path}"
        row = {
            "is_lost": outcome.is_lost,
            "kind": "log",
            "received_utc": drop.received_ms,
            "status": status,
            "reason": reason,
            "rows_read": outcome.rows_read,
            "rows_refused": outcome.rows_refused,
            "site_ids": ", ".join(dict.fromkeys(feed.site for feed in outcome.feeds)) or None,
            "in_drop_folder": latest[drop.path] == drop.id and drop.path in ledger.seen,
        }
        rows.append(vars(drop) | row)
    refused = {"kind": "log", "status": "refused", "in_drop_folder": True}
    return rows + [
        refused | {"path": path, "reason": cause} for path, cause in sorted(not_copied.items())
    ]


def catalogue_rows(reports: Iterable[FileReport]) -> list[dict[str, Any]]:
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
    """The refusals, as path and cause, and the warnings."""
    refused, warnings = [], []
    for report in reports:
        refused += [(report.path, problem) for problem in report.problems[:_PROBLEMS_SHOWN]]
        if more := report.problems[_PROBLEMS_SHOWN:]:
            refused.append(
                (report.path, f"and {len(more):,} more rows, which the files table lists")
            )
        warnings += [f"{report.path}: {warning}" for warning in report.warnings]
    return refused, warnings


def runs_frame(runs: Iterable[RunRecord]) -> pa.Table:
    return from_rows(RUNS, (vars(run) | {"start_utc": run.start_ms} for run in runs))
