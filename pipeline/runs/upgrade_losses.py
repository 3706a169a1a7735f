"""Finds archived drops that an earlier release counted, and that this one refuses.

An ordinary refused file needs no more attention once it has left the drop folder. These drops still
do, or an upgrade would remove readings unnoticed. Their mark is carried from the `files` table of
one warehouse to the next.
"""

from collections.abc import Sequence
from typing import Any

import duckdb

from pipeline.storage.lake.folders import Lake
from pipeline.storage.warehouse.connection import reading
from schemas.errors import PatrankError
from schemas.version import VERSION

_MARK = (
    ". An earlier release counted this version, and the archive still holds it. To withdraw it "
    "instead, give `patrank forget` its path, or for an older version its sha256 from `files`"
)
_COUNTED = """SELECT sha256 FROM files WHERE ends_with(reason, $mark)
    UNION SELECT sha256 FROM files WHERE
        (SELECT arg_max(version, run_id) FROM runs) != $version OR NOT EXISTS (
            FROM duckdb_tables() WHERE database_name = 'warehouse' AND table_name = 'decisions')
    GROUP BY sha256 HAVING bool_or(status = 'read') AND NOT bool_or(status = 'refused')"""


def _counted(lake: Lake) -> set[str]:
    try:
        with reading(lake) as warehouse:
            rows = warehouse.execute(_COUNTED, {"mark": _MARK, "version": VERSION}).fetchall()
    except (PatrankError, duckdb.Error):
        return set()
    return {sha256 for (sha256,) in rows}


def with_losses_marked(rows: Sequence[dict[str, Any]], lake: Lake) -> list[dict[str, Any]]:
    """Returns the rows of `files`, with those of such drops explained and marked as lost."""

    def is_refused(row: dict[str, Any]) -> bool:
        return row["status"] == "refused" and "sha256" in row and not row["is_lost"]

    counted = _counted(lake) if any(map(is_refused, rows)) else set()
    return [
        row | {"is_lost": True, "reason": row["reason"] + _MARK}
        if is_refused(row) and row["sha256"] in counted
        else row
        for row in rows
    ]
