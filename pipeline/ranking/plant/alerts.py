"""What needs attention at a running plant. It is judged at the end of its log, not by the clock."""

from typing import NamedTuple

import numpy as np

from pipeline.quality.series import Series
from pipeline.ranking.plant.metering import Metering, PlantLog
from pipeline.ranking.verdict.verdict_text import rounded
from pipeline.storage.lake.run_records import PlantAlert
from schemas.constants import IMPLAUSIBLE_RATIO, MS_PER_DAY
from schemas.plant_settings import Monitoring

_LEAST_LOSS = 0.5
"""A stop must cost this share of the usual energy of `stopped_after_hours`. A plant that waits for
enough flow to start is then not taken for a broken one."""


class Health(NamedTuple):
    """The latest state of a plant."""

    alerts: list[PlantAlert]
    """The most urgent comes first."""
    recent_ratio: float | None
    """Metered over expected energy, in the last `recent_days` of its readings."""


def metered_ratio(
    metering: Metering, limits: Monitoring, since_ms: float = -np.inf, until_ms: float = np.inf
) -> float | None:
    """Returns metered over expected energy, or None if the plant has had too little time to run."""
    times_ms = metering.conditions.series.time_utc
    steps = (times_ms > since_ms) & (times_ms <= until_ms)
    if metering.hours[steps & (metering.expected_kw > 0)].sum() <= limits.stopped_after_hours:
        return None
    expected_kwh, metered_kwh = metering.kwh(steps)
    return metered_kwh / expected_kwh


def health(log: PlantLog, metering: Metering | None, limits: Monitoring) -> Health:
    """Returns the plant's alerts, and how near it has lately come to expectation."""
    silent = _silent(log, limits)
    if metering is None:
        return Health([silent] if silent else [], None)
    since_ms = metering.conditions.series.time_utc[-1] - limits.recent_days * MS_PER_DAY
    ratio = metered_ratio(metering, limits, since_ms)
    alerts = (
        _stopped(log, metering, limits),
        _implausible(metering, limits, since_ms),
        _short(ratio, metered_ratio(metering, limits, until_ms=since_ms), limits),
        silent,
    )
    return Health([alert for alert in alerts if alert], ratio)


def _when(series: Series, step: int | np.integer) -> str:
    return str(series.time_local[step].astype("datetime64[ms]").astype("datetime64[m]")).replace(
        "T", " "
    )


def _stopped(log: PlantLog, metering: Metering, limits: Monitoring) -> PlantAlert | None:
    """Reports the stop that lasts to the last reading. Time with no reading does not count."""
    assert log.power is not None
    series = metering.conditions.series
    last_ran_ms = log.power.time_utc[log.power.kw > metering.stopped_kw].max(initial=-(2**62))
    down = np.flatnonzero(metering.is_down & (series.time_utc > last_ran_ms))
    if not len(down):
        return None
    stop = slice(down[0], down[-1] + 1)
    hours, lost_kwh = float(metering.hours[stop].sum()), metering.kwh(stop)[0]
    usual_kwh = metering.kwh()[0] / metering.hours.sum() * limits.stopped_after_hours
    if hours <= limits.stopped_after_hours or lost_kwh < _LEAST_LOSS * usual_kwh:
        return None
    text = (
        f"The plant has stood for {hours:,.0f} hours while it could run, since "
        f"{_when(series, down[0])}. That has cost about {rounded(lost_kwh, 2)} kWh."
    )
    return PlantAlert("stopped", text, hours)


def _short(ratio: float | None, earlier: float | None, limits: Monitoring) -> PlantAlert | None:
    """Reports a shortfall. The `earlier` ratio tells a new fault from an error of the model."""
    if ratio is None or ratio >= 1 - limits.max_shortfall:
        return None
    text = (
        f"In its last {limits.recent_days:g} days of readings, the plant gave {1 - ratio:.0%} less "
        "than expected from the flow and head that came."
    )
    if earlier is not None:
        text += f" Before that, it gave {earlier:.0%} of the expected energy."
    return PlantAlert("below_expectation", text)


def _implausible(metering: Metering, limits: Monitoring, since_ms: float) -> PlantAlert | None:
    steps = metering.conditions.series.time_utc > since_ms
    expected_kwh, metered_kwh = metering.kwh(steps)
    running_hours = metering.hours[steps & (metering.metered_kw > metering.stopped_kw)].sum()
    if (
        running_hours <= limits.stopped_after_hours
        or metered_kwh <= IMPLAUSIBLE_RATIO * expected_kwh
    ):
        return None
    text = (
        f"In its last {limits.recent_days:g} days of readings, the meter shows "
        f"{rounded(metered_kwh)} kWh, but the logged flow and head explain only "
        f"{rounded(expected_kwh)} kWh. Check the unit and factor of `power`. If the flow meter "
        "sees only the bypass, add the turbine's meter to `flow`."
    )
    return PlantAlert("implausible", text)


def _silent(log: PlantLog, limits: Monitoring) -> PlantAlert | None:
    """Reports a power meter whose readings end while those of the flow and head go on."""
    if log.power is None and not log.has_meter:
        return None
    last_ms = log.power.time_utc[-1] if log.power else -(2**62)
    unmetered = np.flatnonzero(log.later.time_utc > last_ms)
    if (hours := float(log.later.valid_hours[unmetered].sum())) <= limits.stopped_after_hours:
        return None
    text = (
        f"The power meter has given no good reading since {_when(log.later, unmetered[0])}, so "
        f"nothing is known of the plant's last {hours:,.0f} logged hours."
    )
    if log.power is None:
        text += " See the site's warnings, and check that a file has the tag that `power` names."
    elif log.power.kw[-1] == 0:
        text += " Its last reading was zero, so the plant may have stood since."
    return PlantAlert("meter_silent", text, hours)
