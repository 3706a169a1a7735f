"""The time that a log loses before its first valid step and after its last."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from pipeline.quality.findings import Findings
from pipeline.quality.series import Series, first_of_last_months
from pipeline.readers.logs.clock import to_local
from schemas.constants import MS_PER_DAY, MS_PER_HOUR
from schemas.settings import Period

_MISDATED = ("future_date", "clock_reset")
_SENSORS = {
    "flow": "flow meter",
    "upstream": "inlet pressure sensor",
    "downstream": "outlet pressure sensor",
    "head_drop": "head drop sensor",
}


class Loss(NamedTuple):
    """A finding that leaves time out, from `start` until before `end`, in UTC milliseconds."""

    signal: str
    reason: str
    start: int
    end: int


class LogEnds(NamedTuple):
    """How far a log reaches beyond its valid steps, within the ranked period."""

    before_ms: int
    after_ms: int
    lost_ms: int
    """The part of that time which counts against the coverage."""
    warnings: list[str]


def outer_losses(findings: Findings, series: Series, step_ms: int) -> list[Loss]:
    """Returns the findings that leave out time before or after the series."""
    first, last = series.time_utc[0], series.time_utc[-1] + step_ms
    losses = []
    for group in findings.groups:
        if group.action == "excluded":
            outside = (group.start < first) | (group.end > last)
            spans = zip(group.start[outside].tolist(), group.end[outside].tolist(), strict=True)
            losses += [Loss(group.signal, group.reason, *span) for span in spans]
    return losses


def log_ends(
    losses: Sequence[Loss], series: Series, step_ms: int, period: Period, zone: str | None
) -> LogEnds:
    """Returns what the log loses at its two ends.

    For the coverage, a log begins when its last sensor does, and ends when its last sensor does.
    A silence of up to a day is no loss, because exports end at different hours.
    """
    losses = [loss for loss in losses if loss.reason not in _MISDATED]
    first, last = int(series.time_utc[0]), int(series.time_utc[-1]) + step_ms
    earliest, latest = _limits(series, period)
    # Both ends are measured outwards from the valid steps, so that one rule serves them.
    before = _within(
        [loss._replace(start=first - loss.end, end=first - loss.start) for loss in losses],
        first - earliest,
    )
    after = _within(
        [loss._replace(start=loss.start - last, end=loss.end - last) for loss in losses],
        latest - last,
    )
    before_ms, after_ms = (max((loss.end for loss in end), default=0) for end in (before, after))
    lost_before = _until_silence(before)
    lost_after = after_ms if after_ms > MS_PER_DAY else _until_silence(after)

    def local(time_ms: int) -> str:
        time = to_local(np.array([time_ms]), zone).astype("datetime64[ms]")[0].item()
        return f"{time:%Y-%m-%d %H:%M}"

    warnings = []
    if before_ms > MS_PER_DAY or lost_before >= MS_PER_HOUR:
        warnings += [
            f"its {sensor} gave no good reading from {local(first - end)} to {local(first - start)}"
            for sensor, start, end in _dead_sensors(before, step_ms)
        ]
    if lost_after >= MS_PER_HOUR:
        for sensor, start, end in _dead_sensors(after, step_ms):
            since, has = local(last + start), "have" if " and " in sensor else "has"
            warnings.append(
                f"its {sensor} {has} given no good reading since {since}"
                if after_ms - end <= MS_PER_DAY and last + after_ms < latest
                else f"its {sensor} gave no good reading from {since} to {local(last + end)}"
            )
    return LogEnds(before_ms, after_ms, lost_before + lost_after, warnings)


def _limits(series: Series, period: Period) -> tuple[float, float]:
    """Returns the start and the end of the ranked period in UTC milliseconds, or infinities."""
    offsets = series.time_local[[0, -1]] - series.time_utc[[0, -1]]
    starts: list[np.datetime64] = [np.datetime64(period.start)] if period.start else []
    if period.last_months:
        last_day = series.time_local[-1:].astype("datetime64[ms]").astype("datetime64[D]")
        starts.append(first_of_last_months(last_day, period.last_months))

    def utc(day: np.datetime64, offset_ms: int) -> int:
        return int(day.astype("datetime64[ms]").astype(np.int64) - offset_ms)

    return (
        utc(max(starts), offsets[0]) if starts else -np.inf,
        utc(np.datetime64(period.end), offsets[1] - MS_PER_DAY) if period.end else np.inf,
    )


def _within(losses: Sequence[Loss], limit: float) -> list[Loss]:
    """Cuts the losses to the time from 0 to the limit, or to a ruling that ends the log sooner."""
    outer = [loss for loss in losses if loss.end > 0]
    limit = min([limit, *(loss.start for loss in outer if loss.reason == "ruling")])
    cut = (loss._replace(start=max(loss.start, 0), end=int(min(loss.end, limit))) for loss in outer)
    return [loss for loss in cut if loss.start < loss.end]


def _until_silence(losses: Sequence[Loss]) -> int:
    """Returns the time until the first sensor falls silent for good, or else until the end."""
    end = max((loss.end for loss in losses), default=0)
    return min([end, *(loss.start for loss in losses if (loss.reason, loss.end) == ("gap", end))])


def _dead_sensors(losses: Sequence[Loss], step_ms: int) -> Iterable[tuple[str, int, int]]:
    """Yields each sensor's longest loss, if that is at least half of the longest of all.

    Sensors that lose the same time are named together.
    """
    runs: dict[str, list[list[int]]] = {}
    for loss in sorted(losses, key=lambda loss: (loss.start, loss.signal)):
        of_signal = runs.setdefault(loss.signal, [])
        if of_signal and loss.start <= of_signal[-1][1] + step_ms:
            of_signal[-1][1] = max(of_signal[-1][1], loss.end)
        else:
            of_signal.append([loss.start, loss.end])
    longest = {signal: max(spans, key=lambda s: s[1] - s[0]) for signal, spans in runs.items()}
    most = max(end - start for start, end in longest.values())
    sensors: dict[tuple[int, int], list[str]] = {}
    for signal, name in _SENSORS.items():
        start, end = longest.get(signal, (0, 0))
        if 2 * (end - start) >= most:
            sensors.setdefault((start, end), []).append(name)
    for span, names in sensors.items():
        yield " and ".join(names), *span
