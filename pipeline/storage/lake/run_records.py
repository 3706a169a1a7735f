"""The record of runs, one small file each. `patrank status` reads it without a warehouse."""

import json
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import NamedTuple

from pipeline.storage.lake.folders import Lake, rename
from pipeline.storage.lake.last_run import write_last_run
from schemas.errors import PatrankError
from schemas.version import VERSION

RUNS_KEPT = 400
_RECORDED = "patrank_has_recorded"
"""Set on an error once a run's record holds it."""


class PlantAlert(NamedTuple):
    """Something that needs attention at a built plant."""

    state: str
    """One of the choices of the column `plant_state`."""
    text: str
    hours: float = 0.0
    """How long a stop or a silence has lasted."""


@dataclass(frozen=True)
class RunRecord:
    """What one run did. Its fields are stored in the lake as JSON."""

    run_id: int
    start_ms: int
    status: str = "interrupted"
    """It stays `interrupted` unless the run survives to change it."""
    reason: str | None = None
    version: str = VERSION
    files_read: int = 0
    files_refused: int = 0
    sites_updated: int = 0
    sites_failed: int = 0
    months_computed: int = 0
    ingest_s: float | None = None
    evaluate_s: float | None = None
    duration_s: float | None = None
    settings_json: str | None = None
    refused: list[tuple[str, str]] = field(default_factory=list)
    """The path and the cause of each refused file."""
    failed: list[tuple[str, str]] = field(default_factory=list)
    """The name and the cause of each site that failed or that waits for a signal."""
    last_reading_ms: dict[str, int] = field(default_factory=dict)
    alerts: list[tuple[str, str, str, float]] = field(default_factory=list)
    """The site, and then the fields, of each `PlantAlert`."""


def _path(lake: Lake, run_id: int) -> Path:
    return lake.root / "runs" / f"{run_id:08}.json"


def _paths(lake: Lake) -> list[Path]:
    return sorted((lake.root / "runs").glob("[0-9]" * 8 + ".json"))


def _next_run_id(lake: Lake) -> int:
    paths = _paths(lake)
    return 1 + (int(paths[-1].stem) if paths else _last_run_in_history(lake))


def _last_run_in_history(lake: Lake) -> int:
    """Returns the last run in the decision history, for a restored lake without run records."""
    if not lake.decision_history.exists():
        return 0
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        rows = pq.ParquetFile(pa.BufferReader(lake.decision_history.read_bytes())).read(["run_id"])
        return int(max(rows["run_id"].to_pylist(), default=0))
    except (pa.ArrowException, OSError, KeyError):
        return 0


def save_run(lake: Lake, run: RunRecord) -> None:
    """Writes a run's record, and deletes those before the last `RUNS_KEPT`."""
    lake.write(_path(lake, run.run_id), json.dumps(asdict(run)).encode())
    for path in _paths(lake)[:-RUNS_KEPT]:
        with suppress(PermissionError):  # A virus scanner holds it; the next run removes it.
            path.unlink()


def _load(path: Path, run_id: int) -> RunRecord:
    try:
        stored = json.loads(path.read_bytes())
        known = {f.name for f in fields(RunRecord)}
        return RunRecord(**{name: stored[name] for name in known & set(stored)})
    except (ValueError, TypeError):
        return RunRecord(run_id, int(path.stat().st_mtime * 1000))


def load_runs(lake: Lake, last: int = RUNS_KEPT) -> list[RunRecord]:
    """Returns the records of the last runs, oldest first."""
    return [_load(path, int(path.stem)) for path in _paths(lake)[-last:]]


def publish_last_run(lake: Lake) -> None:
    """Copies the newest record to the database that a dashboard reads, or raises OSError."""
    rows = ((run.run_id, run.start_ms, run.status, run.reason) for run in load_runs(lake, last=1))
    write_last_run(lake, next(rows, None))


def _update_dashboard(lake: Lake) -> None:
    """Keeps that database current if there is one. A fault here must not change a run's outcome."""
    with suppress(OSError):
        if lake.last_run.exists():
            publish_last_run(lake)


def _number_waiting(lake: Lake) -> None:
    """Numbers the runs that failed without the lock. The caller must hold the lock."""
    for path in sorted((lake.root / "runs").glob("waiting-*.json")):
        save_run(lake, replace(_load(path, 0), run_id=_next_run_id(lake)))
        path.unlink()


def _reason(error: Exception) -> str:
    return str(error) or type(error).__name__


def _is_recorded(error: BaseException | None) -> bool:
    return error is not None and (hasattr(error, _RECORDED) or _is_recorded(error.__cause__))


@contextmanager
def recorded_run(lake: Lake) -> Iterator[RunRecord]:
    """Yields a new run's saved record, and marks it as failed on an error. Needs the lock."""
    _number_waiting(lake)
    record = RunRecord(_next_run_id(lake), time.time_ns() // 1_000_000)
    save_run(lake, record)
    _update_dashboard(lake)  # in case the run is killed
    try:
        yield record
    except Exception as error:
        setattr(error, _RECORDED, True)
        with suppress(OSError):
            latest = _load(_path(lake, record.run_id), record.run_id)
            save_run(lake, replace(latest, status="failed", reason=_reason(error)))
        raise
    finally:
        _update_dashboard(lake)


@contextmanager
def recording_failure(lake: Lake) -> Iterator[None]:
    """Records an error outside `recorded_run` as a failed run. Needs no lock.

    While another run holds the lock, the record waits for the run after that one to number it.
    A lake that is not there, or of a newer format, is left alone.
    """
    start_ms = time.time_ns() // 1_000_000
    try:
        yield
    except Exception as error:
        if not _is_recorded(error):
            setattr(error, _RECORDED, True)
            with suppress(OSError, PatrankError):
                _save_unnumbered(lake, RunRecord(0, start_ms, "failed", _reason(error)))
        raise


def _save_unnumbered(lake: Lake, run: RunRecord) -> None:
    lake.check_format()
    path = lake.root / "runs" / f"waiting-{run.start_ms:015}-{uuid.uuid4().hex[:8]}.tmp"
    path.parent.mkdir(exist_ok=True)
    try:  # The scratch folder is no place for this, since the holder of the lock empties it.
        path.write_text(json.dumps(asdict(run)))
        rename(path, path.with_suffix(".json"))
    finally:
        path.unlink(missing_ok=True)
    with lake.locked():
        _number_waiting(lake)
        _update_dashboard(lake)
