"""Starts a run: takes the lock, opens the run's record, and loads settings and machines."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from pipeline.config.settings_loader import Configuration, thread_count, workspace_configuration
from pipeline.ingest.intake import Intake, Progress
from pipeline.physics.machines.machine import table_rows
from pipeline.readers.catalogues.catalogue_files import Catalogues, load_catalogues
from pipeline.storage.lake.derived_files import digest
from pipeline.storage.lake.folders import Lake
from pipeline.storage.lake.ledger import Ledger, load_ledger
from pipeline.storage.lake.run_records import RunRecord, recorded_run, recording_failure, save_run
from schemas.arrow_tables import from_rows
from schemas.errors import PatrankError
from schemas.frame_schemas import require_valid
from schemas.tables import MACHINES


@dataclass(frozen=True)
class Run:
    """What every step of one run needs: its lake, settings, machines and record."""

    lake: Lake
    record: RunRecord
    configuration: Configuration
    catalogues: Catalogues
    machines_key: str
    ledger: Ledger
    """The ledger as the previous run left it."""
    progress: Progress
    started_s: float

    @property
    def threads(self) -> int:
        """Returns the number of threads that the run may use."""
        return thread_count(self.configuration.settings)

    @property
    def intake(self) -> Intake:
        """Returns the lake, the drop folder and the settings that reading the drops needs."""
        settings = self.configuration.settings
        return Intake(self.lake, self.configuration.base / settings.drops, settings)

    def elapsed_s(self) -> float:
        """Returns the seconds since the run started."""
        return time.perf_counter() - self.started_s


def silent(stage: str, done: int, total: int) -> None:
    """Ignores a progress report. This is the default progress callback."""


@contextmanager
def started(
    workspace: str | Path, rebuild: bool = False, progress: Progress = silent
) -> Iterator[Run]:
    """Yields a new run. It holds the lake's lock, and records the run however it ends."""
    folder, lake = Path(workspace).absolute(), Lake.of(workspace)
    if not lake.root.is_dir():
        workspace_configuration(folder)  # a wrong call must not leave a lake behind
    try:
        with recording_failure(lake), lake.locked(), recorded_run(lake) as record:
            start_s, configuration = time.perf_counter(), workspace_configuration(folder)
            settings_json = configuration.settings.model_dump_json(exclude_none=True)
            record = replace(record, settings_json=settings_json)
            save_run(lake, record)
            catalogues = load_catalogues(configuration.settings, folder)
            require_valid(MACHINES, from_rows(MACHINES, table_rows(catalogues.machines)))
            ledger = load_ledger(lake)
            if rebuild:
                ledger = Ledger(exports=ledger.exports)
            key = digest(catalogues.machines)
            yield Run(lake, record, configuration, catalogues, key, ledger, progress, start_s)
    except OSError as error:
        where = f" ({error.filename})" if error.filename else ""
        raise PatrankError(
            f"A file could not be read or written: {error.strerror or error}{where}. The warehouse "
            "is whole. Mend the cause, such as a full disk, and run again."
        ) from error
