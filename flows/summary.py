"""A run's result as Markdown, for Prefect's artifact."""

import re

from flows.refusals import by_cause
from pipeline.outputs.report import lookups, verdict_marks
from pipeline.ranking.verdict.verdict_text import rounded
from pipeline.runs.publish_step import RunSummary
from pipeline.storage.lake.folders import Lake
from pipeline.storage.warehouse.connection import reading
from pipeline.storage.warehouse.decision_history import NO_CHANGE


def _escaped(text: object) -> str:
    return re.sub(r"[^\w .,:%'/-]", lambda match: f"&#{ord(match[0])};", str(text))


def markdown(summary: RunSummary, lake: Lake) -> str:
    """Returns a run's alerts, changes, best 50 decisions and first 50 problems as Markdown."""
    record = summary.record
    with reading(lake) as connection:
        best = lookups.decisions(connection)[:50]
    lines = [
        f"# Run {record.run_id}: {record.status}",
        "",
        *(
            f"- **Alert** at {_escaped(site)}: {_escaped(text)}"
            for site, _, text, _ in record.alerts
        ),
        *(f"- {_escaped(change)}" for change in summary.changes or [NO_CHANGE]),
        "",
        f"{summary.sites_ranked} sites ranked, {record.sites_updated} updated; "
        f"{record.files_read} files read, {record.files_refused} refused.",
        "",
        "| Site | Verdict | Machine | Regulation | kWh a year | Expected NPV | Trust | Note |",
        "|---|---|---|---|--:|--:|---|---|",
    ]
    for row in best:
        cells = [row[name] or "-" for name in ("site_id", "verdict", "pat_id", "regulation")]
        cells.append(rounded(row["annual_electric_kwh"]))
        cells.append(f"{rounded(row['expected_npv'])} {row['currency']}")
        cells += [row["trust"], ", ".join(verdict_marks.qualifiers(row))]
        lines.append(f"| {' | '.join(map(_escaped, cells))} |")
    faults = by_cause(record.refused) + record.failed
    problems = [f"- {_escaped(name)}: {_escaped(cause)}" for name, cause in faults]
    return "\n".join([*lines, "", *problems[:50]])
