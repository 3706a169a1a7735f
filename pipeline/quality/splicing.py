"""The findings of two overlapping windows as those of one log, and findings as plain arrays."""

import json
from collections.abc import Mapping

import numpy as np

from pipeline.quality.findings import FindingGroup, Findings

_ARRAYS = ("start", "end", "readings")


def spliced(earlier: Findings, later: Findings, time_ms: int) -> Findings | None:
    """The earlier window's findings that start before this time, and the later one's from it on.

    One that goes on across it ends where the later window says. None if only one window has it.
    """
    ends = {
        _kind(batch): int(batch.end[across].max())
        for batch in later.batches
        if (across := (batch.start < time_ms) & (batch.end > time_ms)).any()
    }
    batches, met = [], set()
    for batch in earlier.batches:
        batch = _rows(batch, batch.start < time_ms)
        if (across := batch.end > time_ms).any():
            if (end := ends.get(_kind(batch))) is None:
                return None
            met.add(_kind(batch))
            batch.readings[across & (batch.end != end)] = np.nan
            batch.end[across] = end
        batches.append(batch)
    if met != set(ends):
        return None
    batches += [_rows(batch, batch.start >= time_ms) for batch in later.batches]
    # A warning is of something that a window lacks, and which the other may have.
    warnings = [warning for warning in earlier.warnings if warning in later.warnings]
    return Findings([batch for batch in batches if len(batch.start)], warnings)


def _kind(batch: FindingGroup) -> tuple[object, ...]:
    return batch.signal, batch.reason, batch.action, batch.doubtful


def _rows(batch: FindingGroup, kept: np.ndarray) -> FindingGroup:
    return batch._replace(
        start=batch.start[kept], end=batch.end[kept], readings=batch.readings[kept]
    )


def findings_as_arrays(findings: Findings) -> dict[str, np.ndarray]:
    """What `findings_from` takes."""
    words = [{k: v for k, v in b._asdict().items() if k not in _ARRAYS} for b in findings.batches]
    sizes = [len(batch.start) for batch in findings.batches]
    arrays = {
        f"findings_{name}": np.concatenate([getattr(b, name) for b in findings.batches] or [[]])
        for name in _ARRAYS
    }
    return arrays | {"findings": np.array(json.dumps([words, sizes, findings.warnings]))}


def findings_from(arrays: Mapping[str, np.ndarray]) -> Findings:
    words, sizes, warnings = json.loads(arrays["findings"].item())
    parts = {
        name: np.split(arrays[f"findings_{name}"], np.cumsum(sizes, dtype=int)) for name in _ARRAYS
    }
    batches = [
        FindingGroup(**own | {n: parts[n][at] for n in _ARRAYS}) for at, own in enumerate(words)
    ]
    return Findings(batches, warnings)
