"""A flow that falls for good, as when a new turbine takes the water past the valve's meter."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipeline.quality.level_steps import inlet_response
from pipeline.quality.site_readings import (
    SERVICE_FLOW_L_S,
    WEEK_MS,
    CheckResult,
    SignalReadings,
    SiteReadings,
)
from pipeline.quality.tracks import Index, Values
from schemas.constants import MS_PER_DAY

REASON = "flow_fall"
ADVICE = (
    "If a turbine started then and the meter sees only its bypass, add the turbine's meter to "
    '`flow`, as in flow = [{ tag = "FT1" }, { tag = "FT2" }], or exclude the later flow'
)
_WEEK_DAYS = 7
_FALLEN_RATIO = 0.5
_FALLEN_AT_START_RATIO = 0.7
_NEAR_START_MS = 60 * MS_PER_DAY
_STAYS_LOW_SHARE = 0.75  # of the later days; on the others the plant may stand
_WAS_LOW_SHARE = 0.1
_EMPTIED_RATIO = 0.25  # an inlet that falls this far with the flow shows an empty main


class Fall(NamedTuple):
    """When the flow fell, in UTC milliseconds, and to which share of what it was."""

    start: int
    end: int
    ratio: float
    is_at_start: bool
    """Whether it fell about when the site's plant started."""


def is_no_level(result: CheckResult) -> bool:
    """Returns whether a result shows that its readings are no level that a flow falls from or to.

    Other faults do not, since a bypass's trickle may look stuck, or as if in another unit.
    """
    return result.reason in ("link_down", "overrange")


def lasting_fall(site: SiteReadings, started_ms: int | None) -> Fall | None:
    """Returns the sudden fall after which the flow stays low, unless the inlet shows it is real.

    It must halve the flow for a week, to a level that was rare before. About the start of a plant,
    where such a fall is to be feared, a smaller and shorter one is enough.
    """
    flow = site.flow
    if flow is None:
        return None
    rows = flow.day_rows
    spans = np.maximum(flow.end - flow.start, 1)
    means = np.add.reduceat(np.abs(flow.value) * spans, rows) / np.add.reduceat(spans, rows)
    if started_ms is not None:
        since_ms = flow.start[rows] - started_ms
        is_first = np.diff(since_ms >= 0, prepend=False)  # however long a gap comes before it
        near = np.flatnonzero((np.abs(since_ms) <= _NEAR_START_MS) | is_first)
        for day, ratio in _falls(means, near[near > 0], _FALLEN_AT_START_RATIO):
            if fall := _unless_real(site, flow, int(rows[day]), ratio, is_at_start=True):
                return fall
    days = np.arange(_WEEK_DAYS, len(means) - _WEEK_DAYS + 1)
    for day, ratio in _falls(means, days, _FALLEN_RATIO) if site.inlet else ():
        level = np.median(means[day - _WEEK_DAYS : day])
        is_new = (means[:day] < _FALLEN_RATIO * level).mean() <= _WAS_LOW_SHARE
        stays = (means[day:] < _FALLEN_AT_START_RATIO * level).mean() >= _STAYS_LOW_SHARE
        if is_new and stays and level > SERVICE_FLOW_L_S:
            return _unless_real(site, flow, int(rows[day]), ratio, is_at_start=False)
    return None


def _falls(means: Values, days: Index, below: float) -> list[tuple[int, float]]:
    """Returns each of the days on which the flow falls, with the share that is left.

    It falls if that day and most of the next week are below this share of the week before.
    """
    padded = np.pad(means, _WEEK_DAYS, constant_values=np.nan)
    weeks = np.lib.stride_tricks.sliding_window_view(padded, _WEEK_DAYS)
    days = days[means[days] < below * np.nanmax(weeks[days], axis=1, initial=0)]
    falls = []
    for day in days.tolist():
        before, after = np.nanmedian(weeks[day]), np.nanmedian(weeks[day + _WEEK_DAYS])
        if max(means[day], after) < below * before <= means[day - 1]:
            falls.append((day, float(after / before)))
    return falls


def _unless_real(
    site: SiteReadings, flow: SignalReadings, row: int, ratio: float, is_at_start: bool
) -> Fall | None:
    before, after = flow.before(row), flow.after(row)
    if inlet_response(site.inlet, after, before) == "yes":
        return None
    was, now = (site.inlet and site.inlet.during(side) for side in (before, after))
    if was and now and np.median(now.value) < _EMPTIED_RATIO * np.median(was.value):
        return None
    return Fall(int(flow.start[row]), int(flow.end[-1]), ratio, is_at_start)


def with_fall(results: Sequence[CheckResult], fall: Fall) -> list[CheckResult]:
    """Returns the results with the fall among them, and its cause named in those that it explains.

    At a plant's start, the fall replaces those that would take it for a change of unit.
    """
    named = []
    for result in results:
        is_scale = result.reason == "scale_change"
        is_near = min(abs(result.start - fall.start), abs(result.end - fall.start)) <= WEEK_MS
        if (
            result.signal != "flow"
            or not is_near
            or not (is_scale or result.reason == "dead_meter")
        ):
            named.append(result)
        elif not (is_scale and fall.is_at_start):
            stop = "" if result.detail.endswith("?") else "."
            named.append(result._replace(detail=f"{result.detail}{stop} {ADVICE}"))
    if any(result.reason == "scale_change" and ADVICE in result.detail for result in named):
        return named
    detail = f"the flow falls to {fall.ratio:.0%} of what it was, and stays low. {ADVICE}"
    return [*named, CheckResult("flow", fall.start, fall.end, REASON, detail, False, True)]


def fall_warning(fall: Fall, day: np.datetime64) -> str:
    """Returns the site's warning, which names the day of the fall on the site's clock."""
    when = ", about when its plant started" if fall.is_at_start else ""
    return (
        f"its flow falls to {fall.ratio:.0%} on {day}{when}, and the inlet does not show that it "
        f"is real. {ADVICE}. If it is real, keep the later flow by a ruling with a `note`"
    )
