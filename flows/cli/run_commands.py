"""The `run` and `serve` commands."""

import os
import signal
from argparse import Namespace
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from flows.cli.output import progress, say, say_problems
from pipeline.config.settings_loader import load_settings
from pipeline.outputs.report.page_files import noting_failure
from pipeline.storage.lake.folders import Lake
from pipeline.storage.lake.run_records import recording_failure
from schemas.errors import PatrankError
from schemas.zones import iana_name

if TYPE_CHECKING:
    from pipeline.runs.publish_step import RunSummary


def _through_prefect(workspace: Path, rebuild: bool, scheduler: str | None) -> "RunSummary":
    from flows import server

    lake = Lake.of(workspace)
    lake.check_format()  # make the quick checks first, as a server takes seconds to start
    load_settings(workspace)
    if lake.is_locked():
        raise lake.busy()
    server.quieten()
    with progress() as bar:
        bar("Starting Prefect", 0, 1)
        with server.prefect_api(lake):
            from flows.handoff import show_progress_on
            from flows.nightly import nightly

            bar("Starting Prefect", 1, 1)
            show_progress_on(bar)
            return nightly(str(workspace.absolute()), rebuild, scheduler)


def run_workspace(
    workspace: Path, direct: bool, rebuild: bool = False, scheduler: str | None = None
) -> int:
    """Runs a workspace, prints what happened, and returns the exit code."""
    if direct:
        from pipeline.outputs.report.report_step import with_report
        from pipeline.runs import nightly_run

        with noting_failure(workspace), progress() as bar:
            summary = with_report(nightly_run.run(workspace, rebuild, bar), bar)
    else:
        with noting_failure(workspace), recording_failure(Lake.of(workspace)):
            summary = _through_prefect(workspace, rebuild, scheduler)
    record = summary.record
    for change in summary.changes:
        say(change, "changed")
    say_problems(record.refused, record.failed, summary.warnings)
    for site_id, _, text, _ in record.alerts:
        say(f"{site_id}: {text}", "alert")
    if record.reason:
        say(record.reason, "error")
    else:
        say(
            f"Sites ranked: {summary.sites_ranked}, updated: {record.sites_updated}. Files read: "
            f"{record.files_read}, refused: {record.files_refused}. Published {summary.warehouse}"
        )
    return summary.exit_code


def run(args: Namespace) -> int:
    """Runs the workspace once, through Prefect unless `--direct` is given."""
    return run_workspace(args.workspace, args.direct, args.rebuild, args.scheduler)


def _give_up(error: PatrankError) -> None:
    """Ends `serve` and its run at once. Prefect's normal shutdown needs the server, which died."""
    try:
        import psutil

        say(str(error), "error")
        for process in psutil.Process().children(recursive=True):
            with suppress(psutil.Error):
                process.kill()
    finally:
        os._exit(error.exit_code)


def _schedule_zone(timezone: str | None) -> str:
    if (zone := iana_name(timezone or "UTC")) is None:
        say(
            f"Prefect schedules in named time zones, and none keeps {timezone} all year. So "
            "--cron is read in UTC: give its hour in UTC.",
            "warning",
        )
    return zone or "UTC"


def serve(args: Namespace) -> int:
    """Runs the workspace on a schedule, until the process is stopped."""
    settings = load_settings(args.workspace)
    lake = Lake.of(args.workspace)
    lake.check_format()
    from flows import deployment, server

    zone = _schedule_zone(settings.timezone)
    nightly = deployment.scheduled(args.workspace, args.name, args.cron, zone, args.scheduler)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with (
        deployment.served_once(args.workspace, nightly.name),
        server.prefect_api(lake, args.port, _give_up) as api,
    ):
        deployment.claim_for_serving(nightly, args.workspace, api)
        address = api.url.removesuffix("/api")
        say(f"Running '{args.cron}' ({zone}) until stopped; Prefect is at {address}")
        deployment.serve_until_stopped(nightly)
    return 0
