"""The last step of a run: build the next warehouse and swap it in."""

import shutil
from dataclasses import dataclass, replace
from pathlib import Path

import pyarrow as pa

from pipeline.physics.machines.generic_duties import generic_named
from pipeline.physics.machines.machine import table_rows
from pipeline.runs import file_statuses
from pipeline.runs.evaluate_step import Evaluated
from pipeline.runs.start_step import Run
from pipeline.storage.lake.derived_files import stamp_of, sweep
from pipeline.storage.lake.ledger import save_ledger
from pipeline.storage.lake.run_records import RunRecord, load_runs, save_run
from pipeline.storage.warehouse import builder, decision_history, exports
from pipeline.storage.warehouse.connection import Connection
from schemas.arrow_tables import from_rows
from schemas.tables import MACHINES, SITE_TABLES


@dataclass(frozen=True)
class RunSummary:
    """What a run did."""

    warehouse: Path
    record: RunRecord
    sites_ranked: int
    warnings: list[str]
    changes: list[str]
    """Sentences that say which verdicts and recommended options have changed."""

    @property
    def exit_code(self) -> int:
        """Returns 0 for done, 3 if some input was refused or a site failed, and otherwise 1."""
        return {"done": 0, "partial": 3}.get(self.record.status, 1)


@dataclass(frozen=True)
class _Built:
    exports: dict[str, Path | None]
    """As `prepare_exports` gives them."""
    history: pa.Table | None
    """`decision_history`, if this run adds to it."""
    changes: list[str]


def publish(evaluated: Evaluated) -> RunSummary:
    """Builds the next warehouse, swaps it in and writes the exports.

    It is safe to repeat after a fault at any point, as it starts from its own copy of the old rows.
    """
    run, ledger = evaluated.schedule.ingested.run, evaluated.ledger
    lake, warnings = run.lake, list(evaluated.warnings)
    run.progress("Publishing", 0, 1)
    record = evaluated.record
    status = "partial" if record.refused or record.sites_failed else "done"
    record, path = replace(record, status=status), lake.temporary(".duckdb")
    built = _build(evaluated, record, path, warnings)
    stamp = stamp_of(path)
    if not builder.swap_in(lake, path):
        reason = (
            f"Another program holds {lake.warehouse} open, so it could not be replaced. The new "
            f"result is kept as {lake.kept_warehouse.name}, which patrank's commands read; close "
            "that program and run again."
        )
        record = replace(record, status="failed", reason=reason)
    if built.history is not None:
        decision_history.save_history(lake, built.history)
    ledger = replace(
        ledger,
        exports=exports.publish_exports(lake, built.exports, ledger.exports, warnings),
        warehouse=stamp,
        published_machines=run.machines_key,
        published={site_id: site.key for site_id, site in ledger.sites.items()},
    )
    sweep(lake, {name for site in ledger.sites.values() for name in site.files})
    save_ledger(lake, ledger)
    record = replace(record, duration_s=run.elapsed_s())
    save_run(lake, record)
    run.progress("Publishing", 1, 1)
    ranked = sum(site.status == "ranked" for site in ledger.sites.values())
    return RunSummary(lake.warehouse, record, ranked, warnings, built.changes)


def _build(evaluated: Evaluated, record: RunRecord, path: Path, warnings: list[str]) -> _Built:
    """Writes the warehouse at `path`."""
    plan, ledger, run = evaluated.schedule, evaluated.ledger, evaluated.schedule.ingested.run
    reused = bool(plan.kept)
    if plan.base and reused:
        shutil.copyfile(plan.base, path)
    gone = set(ledger.published) - plan.kept if reused else set()
    changed = {"files", "runs", "decision_history"}
    if evaluated.staged or gone or not reused:
        changed |= {table.name for table in SITE_TABLES}
    with builder.building(run.lake, path, run.threads) as connection:
        builder.replace_sites(connection, gone, evaluated.staged)
        if "rankings" in changed or ledger.published_machines != run.machines_key:
            changed.add("machines")
            builder.replace_table(connection, "machines", _machines(run, connection))
        builder.replace_table(connection, "files", plan.ingested.files)
        runs = [*load_runs(run.lake)[:-1], replace(record, duration_s=run.elapsed_s())]
        builder.replace_table(connection, "runs", file_statuses.runs_frame(runs))
        history, has_grown = decision_history.history_after(run.lake, connection, record, warnings)
        builder.replace_table(connection, "decision_history", history)
        formats = run.configuration.settings.exports
        prepared = exports.prepare_exports(connection, run.lake, formats, changed, ledger.exports)
        return _Built(
            prepared, history if has_grown else None, decision_history.what_changed(connection)
        )


def _machines(run: Run, connection: Connection) -> pa.Table:
    """Returns the catalogues' machines, and the generic duties that were fitted to a site."""
    machines = list(run.catalogues.machines)
    listed = {machine.pat_id for machine in machines}
    query = "SELECT DISTINCT pat_id FROM rankings WHERE bep_source = 'generic'"
    for (pat_id,) in connection.execute(query).fetchall():
        if pat_id not in listed and (
            fitted := generic_named(pat_id, run.configuration.settings.machines)
        ):
            machines.append(fitted)
    return from_rows(MACHINES, table_rows(sorted(machines, key=lambda machine: machine.pat_id)))
