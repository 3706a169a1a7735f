"""The first step of a run: archive and read the drops."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import pyarrow as pa

from pipeline.ingest.drop_folder import own_files
from pipeline.ingest.future_readings import no_longer_ahead
from pipeline.ingest.growing_files import needed_versions
from pipeline.ingest.intake import ReadSession
from pipeline.ingest.model_versions import replaced_models, version_warnings
from pipeline.ingest.move_decisions import MoveJudge, has_unknown_site
from pipeline.ingest.moves import record_arrivals
from pipeline.ingest.new_files import archive_new_files, record_rested_files
from pipeline.ingest.read_queue import repeated_drops
from pipeline.ranking.site_logs import SiteLog, site_logs, unused_settings, with_refused_offers
from pipeline.ranking.split_sites import split_sites
from pipeline.readers.catalogues.offer_terms import unused_offers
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
    """The result of the first step: where each site's readings are, and each file's status."""

    run: Run
    ledger: Ledger
    record: RunRecord
    logs: list[SiteLog]
    files: pa.Table
    warnings: list[str]


def ingest(run: Run) -> Ingested:
    """Archives and reads the new files, resolves moves, and groups the feeds by site."""
    lake, intake, settings = run.lake, run.intake, run.configuration.settings
    if intake.drop_folder == lake.root / "drops":
        intake.drop_folder.mkdir(exist_ok=True)
    if not intake.drop_folder.is_dir():
        raise UsageError(
            f"The drop folder {intake.drop_folder} does not exist. Make it, or correct `drops`."
        )
    receipts = Receipts(lake)
    skip = own_files(settings, run.configuration.base)
    scan = archive_new_files(
        receipts, intake.drop_folder, settings, run.ledger.seen, skip, run.threads
    )

    def in_folder_ids() -> set[int]:
        return {drop.id for path, drop in receipts.latest().items() if path in scan.seen}

    session = ReadSession(
        intake, run.ledger.outcomes, lambda d: d.id in in_folder_ids(), run.threads, run.progress
    )

    def read(drops: Sequence[Drop]) -> dict[int, ReadOutcome]:
        readable = [d for d in drops if not d.is_copy and d.id not in receipts.forgotten]
        return session.outcomes(needed_versions(lake, readable, session.outcomes))

    moves = MoveJudge(receipts, intake, read)
    record_arrivals(receipts, scan.arrivals, scan.present, settings, moves.decide)
    record_rested_files(receipts, scan)
    in_folder = in_folder_ids()
    outcomes = read(receipts.drops)
    if due := no_longer_ahead(receipts.drops, outcomes, run.record.start_ms):
        receipts.add(due)
        outcomes = read(receipts.drops)
    parsed = session.parsed
    ledger = replace(run.ledger, seen=scan.seen, outcomes=outcomes)
    if parsed:
        save_ledger(lake, ledger)
    repeated = repeated_drops(receipts.drops, receipts.forgotten, outcomes, session.mapper)
    distinct = [drop for drop in receipts.drops if drop.id in outcomes and drop.id not in repeated]
    unknown_site = {d.id for d in distinct if has_unknown_site(d, outcomes, settings)}
    counted = [drop for drop in distinct if drop.id not in unknown_site]
    logs = with_refused_offers(site_logs(counted, outcomes, settings), run.catalogues)
    replaced = replaced_models(counted, outcomes)
    rows = file_statuses.log_rows(receipts, ledger, repeated, replaced, unknown_site, scan.refused)
    rows = with_losses_marked(rows, lake)

    workspace = lake.root.parent
    refused, warnings = file_statuses.catalogue_messages(run.catalogues.reports)
    refused += file_statuses.log_refusals(rows, workspace)
    refused += file_statuses.unclear_moves(distinct, outcomes, workspace)
    warnings += file_statuses.followed_moves(
        moves.reassigned, receipts.latest(), outcomes, workspace
    )
    warnings += file_statuses.shut_valves(moves.shut, workspace)
    warnings += file_statuses.counted_twice(logs, workspace)
    warnings += file_statuses.reached_by_clock(due)
    warnings += file_statuses.old_versions(lake, counted, repeated, receipts.drops, in_folder)
    warnings += run.configuration.warnings
    paths = {*scan.ignored, *(row["path"] for row in rows), *(d.path for d in receipts.drops)}
    warnings += unused_settings(settings, paths, logs)
    warnings += split_sites(logs)
    warnings += unused_offers(run.catalogues.machines, [log.site_id for log in logs])
    warnings += version_warnings(counted, outcomes, in_folder)
    for drop in (drop for drop in counted if drop.id in parsed and drop.id not in replaced):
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
