"""Tells a pump's steady run from a sensor that has stuck, where only one signal is still."""

import numpy as np

from pipeline.quality.site_patterns import follows_demand, friction
from pipeline.quality.site_readings import SignalReadings, SiteReadings, quantiles
from pipeline.quality.tracks import Values, runs

_STEADY_SHARE = 0.05  # a steady flow stays so close to its median
_STEADY_QUANTILES = (0.1, 0.5, 0.9)
_MIN_HELD_SHARE = 0.5
_MISFIT_TO_NOISE_RATIO = 2
_MISFIT_TO_SWING_RATIO = 0.5
_LIVE_TURN_SHARE = 0.1


def flow_is_disproved(site: SiteReadings, start: int, end: int) -> bool:
    """Returns whether the flow cannot have been as it is logged in this interval.

    The inlet decides, if it shows the flow clearly. Otherwise, the flow is disproved only if it
    follows a district's demand, and never holds about this value for half as long.
    """
    flow = site.signals["flow"]
    first, stop = flow.end.searchsorted(start, "right"), flow.start.searchsorted(end)
    stretch, sides = flow[first:stop], (flow.before(int(first)), flow.after(int(stop)))
    agrees = _inlet_agrees(stretch, max(sides, key=len), site.inlet)
    if agrees is not None:
        return not agrees
    level = np.median(stretch.value)
    for side in sides:
        near = np.abs(side.value - level) <= _STEADY_SHARE * abs(level)
        if side.run_hours(*runs(near)).max(initial=0) >= _MIN_HELD_SHARE * stretch.hours:
            return False
    return any(follows_demand(side[site.flowing(side.start)]) for side in sides)


def flow_is_steady(site: SiteReadings, start: int, end: int) -> bool:
    """Returns whether the flow keeps to one rate in this interval, so that a head may rest too."""
    if not site.flow or not (stretch := site.flow.between(start, end)):
        return False
    low, middle, high = quantiles(stretch.value, *_STEADY_QUANTILES)
    steady = max(high - middle, middle - low) <= _STEADY_SHARE * abs(middle)
    return bool(steady) and not flow_is_disproved(site, start, end)


def _inlet_agrees(
    stretch: SignalReadings, usual: SignalReadings, inlet: SignalReadings | None
) -> bool | None:
    """Returns whether the inlet fits the flow as it does at other times, or None if unknown."""
    if inlet is None or not (loss := friction(usual, inlet)):
        return None

    def static_heads(flow: SignalReadings) -> Values:
        heads = inlet.at(flow.start) + loss * flow.value**2
        return heads[~np.isnan(heads)]

    then, now = static_heads(usual), static_heads(stretch)
    if not len(now):
        return None
    misfit = np.sqrt(np.mean((now - then.mean()) ** 2))
    noise, swing = _MISFIT_TO_NOISE_RATIO * then.std(), loss * np.std(usual.value**2)
    if misfit > max(noise, _MISFIT_TO_SWING_RATIO * swing):
        return False
    moves = inlet.during(stretch).moves
    turns = np.count_nonzero(np.diff(np.sign(moves[moves != 0])))
    return True if swing > noise and turns > _LIVE_TURN_SHARE * len(moves) else None
