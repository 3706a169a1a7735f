"""The report as the last step of a run."""

import json
from dataclasses import replace

from pipeline.ingest.intake import Progress
from pipeline.runs.publish_step import RunSummary
from pipeline.runs.start_step import silent


def with_report(summary: RunSummary, progress: Progress = silent) -> RunSummary:
    """Brings the report up to date if the run had `nightly_report` set.

    The warehouse is already published, so an error in the report is not raised. It is added to the
    warnings of the summary that is returned.
    """
    if not json.loads(summary.record.settings_json or "{}").get("nightly_report"):
        return summary
    from polars.exceptions import PanicException

    warnings = list(summary.warnings)
    try:
        from pipeline.outputs.report.report_files import write_report

        write_report(summary.warehouse.parents[1], progress=progress, warn=warnings.append)
    except (Exception, PanicException) as error:
        warnings.append(
            f"the report was not brought up to date, so it may show an older result "
            f"({type(error).__name__}: {error}). `patrank report` tries again."
        )
    return replace(summary, warnings=warnings)
