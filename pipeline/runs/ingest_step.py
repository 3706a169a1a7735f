"""The first step of a run: archive and read the drops."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import pyarrow as pa

from pipeline.ingest.drop_folder import own_files
from pipeline.ingest.intake import ReadSession
from pipeline.ingest.model_versions import replaced_models, version_warnings
from pipeline.ingest.move_decisions import MoveResolver, is_ownerless
from pipeline.ingest.new_files import collect
from pipeline.ingest.read_queue import repeats
from pipeline.ranking.site_logs import SiteLog, idle_settings, site_logs
from pipeline.runs import file_statuses
from pipeline.runs.start_step import Run
from pipeline.runs.upgrade_losses import with_losses_marked
from pipeline.storage.lake.archive import Drop, Receipts
from pipeline.storage.lake.ledger import Ledger, save_ledger
from pipeline.storage.lake.outcomes import ReadOutcome
from pipeline.storage.lake.run_records import RunRecord
from schemas.arrow_tables import from_rows
from schemas.errors import UsageError
from schemas.tables import FILES


@dataclass(frozen=True)
class Ingested:
    run: Run
    ledger: Ledger
    record: RunRecord
    logs: list[SiteLog]
    files: pa.Table
    warnings: list[str]


def ingest(run: Run) -> Ingested:
    """Every site's readings, and what became of every file."""
    lake, intake, settings = run.lake, run.intake, run.configuration.settings
    if intake.drop_folder == lake.root / "drops":
        intake.drop_folder.mkdir(exist_ok=True)
    if not intake.drop_folder.is_dir():
        raise UsageError(
            f"The drop folder {intake.drop_folder} does not exist. Make it, or correct `drops`."
        )
    receipts, skip = Receipts(lake), own_files(settings, run.configuration.base)
    found = collect(receipts, intake.drop_folder, settings, run.ledger.seen, skip, run.threads)
    latest = {drop.location: drop.id for drop in receipts.drops}
    in_folder = {number for location, number in latest.items() if location in found.seen}
    night = ReadSession(intake, run.ledger.outcomes, in_folder, run.threads, run.progress)

    def read(drops: Sequence[Drop]) -> dict[int, ReadOutcome]:
        return night.outcomes(
            [d for d in drops if not d.is_copy and d.id not in receipts.forgotten]
        )

    reassigned = MoveResolver(receipts, settings, intake.drop_folder, read, intake.load).judge()
    outcomes, parsed, workspace = read(receipts.drops), night.parsed, lake.root.parent
    ledger = replace(run.ledger, seen=found.seen, outcomes=outcomes)
    if parsed:
        save_ledger(lake, ledger)
    repeated = repeats(receipts.drops, receipts.forgotten, outcomes, night.mapper)
    distinct = [drop for drop in receipts.drops if drop.id in outcomes and drop.id not in repeated]
    ownerless = {drop.id for drop in distinct if is_ownerless(drop, outcomes[drop.id], settings)}
    live = [drop for drop in distinct if drop.id not in ownerless]
    logs = site_logs(live, outcomes, settings)
    older = replaced_models(live, outcomes)
    rows = file_statuses.log_rows(receipts, ledger, repeated, older, ownerless, found.refused)
    rows = with_losses_marked(rows, lake)

    refused, warnings = file_statuses.catalogue_messages(run.catalogues.reports)
    refused += file_statuses.log_refusals(rows, workspace)
    refused += file_statuses.unclear_moves(distinct, outcomes, workspace)
    warnings += file_statuses.followed_moves(reassigned, outcomes, workspace)
    warnings += run.configuration.warnings
    paths = {*found.ignored, *(row["path"] for row in rows), *(d.path for d in receipts.drops)}
    warnings += idle_settings(settings, paths, logs)
    warnings += version_warnings(live, outcomes, in_folder)
    for drop in (drop for drop in live if drop.id in parsed and drop.id not in older):
        warnings += [f"{drop.location}: {warning}" for warning in outcomes[drop.id].row_warnings]
    if not rows:
        warnings.append(f"there are no logs yet; put them in {intake.drop_folder}")
    record = replace(
        run.record,
        refused=refused,
        files_read=len(parsed),
        files_refused=len({path for path, _ in refused}),
        ingest_s=run.elapsed_s(),
    )
    files = from_rows(FILES, rows + file_statuses.catalogue_rows(run.catalogues.reports))
    return Ingested(run, ledger, record, logs, files, warnings)
