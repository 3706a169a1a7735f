"""Says on each page that the last run failed. The notice is set into pages that are already drawn.

That needs neither the settings nor the warehouse, either of which may be why the run failed.
"""

import re
from datetime import UTC, datetime
from html import escape
from textwrap import shorten

from pipeline.storage.lake.folders import Lake
from pipeline.storage.lake.run_records import load_runs

_PLACE = re.compile(rb'(<article\b[^>]*>)(?:<p role="alert"[^>]*>.*?</p>)?', re.DOTALL)
_STYLE = "padding:8px 14px;border:2px solid #a04000;background:#fcf1e9;overflow-wrap:anywhere"
"""The style is inline, because pages of an earlier release get the notice too."""
_LONGEST_CAUSE = 400


def failure_notice(lake: Lake) -> str:
    """Returns the notice as HTML, or an empty text if the last run that has ended did not fail."""
    runs = load_runs(lake, 2)
    if runs and runs[-1].status == "interrupted" and lake.is_locked():
        runs.pop()  # It is still under way.
    if not runs or (run := runs[-1]).status not in ("failed", "interrupted"):
        return ""
    start = datetime.fromtimestamp(run.start_ms / 1000, UTC)
    cause = shorten(run.reason or "It was interrupted.", _LONGEST_CAUSE, placeholder=" …")
    return (
        f'<p role="alert" style="{_STYLE}"><b>The last run, of {start:%Y-%m-%d %H:%M} UTC, failed, '
        f"so this page may be out of date.</b> <code>patrank status</code> says more.<br>"
        f"{escape(cause)}</p>"
    )


def with_notice(page: bytes, notice: str) -> bytes:
    """Returns the page with this notice, and no other, at the top of each article."""
    return _PLACE.sub(lambda match: match[1] + notice.encode(errors="replace"), page)
