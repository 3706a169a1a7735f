"""Faults, and unusual but real operation, to plant in a log. All that is planted is synthetic.

A log is a dictionary of arrays: `hours` since 1970, and those of FLOW, INLET, OUTLET and DROP that
it has. Each function changes it in `rows`. A fault that spoils only some of them returns those.
"""

import numpy as np

FLOW, INLET, OUTLET, DROP = "flow_l_s", "upstream_head_m", "downstream_head_m", "head_drop_m"
M_PER_BAR = 10.194


def signals(log):
    """Returns the names of the log's columns other than its time."""
    return [name for name in log if name != "hours"]


def _any_moving_signal(log, random):
    """Returns any signal but the outlet, which may be flat by design."""
    return random.choice([name for name in signals(log) if name != OUTLET])


def _lone_rows(log, rows, random, count):
    """Returns so many of the rows at which water flows, with none beside another."""
    flowing = rows[log[FLOW][rows] > 0][1:-1:3]
    return np.sort(random.choice(flowing, min(count, len(flowing)), replace=False))


def dead(*names):
    """Returns a fault that makes these sensors read only noise around zero."""

    def plant(log, rows, random):
        for name in names:
            log[name][rows] = random.uniform(-0.5, 1) + random.normal(0, 0.03, len(rows))

    return plant


def dead_meter(log, rows, random):
    """Sets the flow to zero, and leaves the heads as they are."""
    spoilt = rows[log[FLOW][rows] > 0]
    log[FLOW][rows] = 0
    return spoilt


def link_down(log, rows, random):
    """Sets every signal to exactly zero."""
    for name in signals(log):
        log[name][rows] = 0


def frozen(log, rows, random, names=None):
    """Holds the named signals, or all, at their first value."""
    for name in names or signals(log):
        log[name][rows] = log[name][rows[0]]
    return rows[1:]


def frozen_alone(log, rows, random):
    """Freezes one signal while water flows, since a meter frozen at zero is a dead meter."""
    rows = rows[np.argmax(log[FLOW][rows] > 0) :]
    return frozen(log, rows, random, [_any_moving_signal(log, random)])


def stale(log, rows, random):
    """Freezes all signals, but for one poll every 8 to 48 hours."""
    hours = log["hours"][rows] - log["hours"][rows[0]]
    period = hours // random.uniform(8, 48)
    polled = rows[period.searchsorted(period)]
    for name in signals(log):
        log[name][rows] = log[name][polled]
    return rows[polled != rows]


def flickering(log, rows, random):
    """Makes the outlet read nothing in some share of the rows, as a loose wire does."""
    spoilt = rows[random.random(len(rows)) < random.uniform(0.3, 0.8)]
    dead(OUTLET)(log, spoilt, random)
    return spoilt


def interpolated(log, rows, random):
    """Replaces every signal with a straight line."""
    ends = rows[[0, -1]]
    for name in signals(log):
        log[name][rows] = np.interp(log["hours"][rows], log["hours"][ends], log[name][ends])
    return rows[1:-1]


def overrange(log, rows, random):
    """Holds one signal at a full register, or at ten times its peak."""
    name = random.choice(signals(log))
    top = 6553.5 if name == FLOW else 655.35
    log[name][rows] = random.choice([top, 10 * np.ceil(log[name].max())])


def spikes(log, rows, random):
    """Sets four lone readings of one signal to five to nine times its peak."""
    name, spoilt = random.choice(signals(log)), _lone_rows(log, rows, random, 4)
    log[name][spoilt] = log[name].max() * random.uniform(5, 9, len(spoilt))
    return spoilt


def other_unit(names, factors):
    """Returns a fault that multiplies these signals by one of the factors."""

    def plant(log, rows, random):
        factor = random.choice(factors)
        for name in names:
            log[name][rows] *= factor
        return rows[log[FLOW][rows] > 0]

    return plant


def swapped(log, rows, random):
    """Swaps inlet and outlet, which spoils the rows with a flow and a drop of over 5 m."""
    spoilt = rows[(log[FLOW][rows] > 0) & (log[INLET][rows] - log[OUTLET][rows] > 5)]
    log[INLET][rows], log[OUTLET][rows] = log[OUTLET][rows], log[INLET][rows]
    return spoilt


def _set_flow(log, rows, flow):
    """Sets the flow, at whose peak the inlet loses 0.4 of the valve's drop, and at least 4 m."""
    squares = flow**2 - log[FLOW][rows] ** 2
    loss = 0.4 * squares / max(np.abs(squares).max(), 1e-9)
    if DROP in log:
        log[DROP][rows] = np.maximum(log[DROP][rows] - loss * max(np.median(log[DROP]), 10), 0)
    elif INLET in log:
        log[INLET][rows] -= loss * max(np.median(log[INLET] - log[OUTLET]), 10)
        log[OUTLET][rows] = np.minimum(log[OUTLET][rows], log[INLET][rows] + 1)
    log[FLOW][rows] = flow


def _set_static_head(log, rows, random):
    for name in {INLET, DROP} & set(log):
        log[name][rows] = log[name].max() + random.normal(0, 0.1, len(rows))


def rezoned(log, rows, random):
    """Makes the flow two to six times larger."""
    _set_flow(log, rows, log[FLOW][rows] * random.uniform(2, 6))


def holiday(log, rows, random):
    """Makes the flow two to six times smaller."""
    _set_flow(log, rows, log[FLOW][rows] / random.uniform(2, 6))


def fire(log, rows, random):
    """Adds two to five times the peak flow for a few hours."""
    rows = rows[log["hours"][rows] < log["hours"][rows[0]] + random.uniform(2.5, 6)]
    _set_flow(log, rows, log[FLOW][rows] + log[FLOW].max() * random.uniform(2, 5))


def shut(log, rows, random):
    """Shuts the valve, so that the meter reads its offset and the inlet its static head."""
    log[FLOW][rows] = random.choice([0, 0.04, -0.02])
    _set_static_head(log, rows, random)


def idle_season(log, rows, random):
    """Reduces the flow to a trickle, with the inlet at its static head."""
    log[FLOW][rows] = log[FLOW].max() / random.uniform(50, 200) * random.normal(1, 0.03, len(rows))
    _set_static_head(log, rows, random)


def tank_fills(log, rows, random):
    """Adds five times the peak flow for half an hour, twice a day, throughout the log."""
    filling = np.flatnonzero(log["hours"] % 12 < 0.5)
    _set_flow(log, filling, log[FLOW][filling] + 5 * log[FLOW].max())


def empty_main(log, rows, random):
    """Drains and refills the main, each within an hour; in between the sensors read noise."""
    hours = log["hours"][rows]
    left = np.clip(1 - np.minimum(hours - hours[0], hours[-1] - hours), 0, 1)
    for name in signals(log):
        noise = np.abs(random.normal(0, 0.1, len(rows))) * (name != FLOW)
        log[name][rows] = log[name][rows] * left + noise


def set_point(log, rows, random):
    """Lowers the outlet to between 0.3 and 0.7 of its head, and no less than 5 m."""
    log[OUTLET][rows] = np.maximum(log[OUTLET][rows] * random.uniform(0.3, 0.7), 5)


def two_stage(log, rows, random):
    """Holds the outlet at 35 m by day and 10 m by night, throughout the log."""
    by_day = np.abs(log["hours"] % 24 - 14) < 8
    log[OUTLET][:] = np.minimum(np.where(by_day, 35, 10), log[INLET])


def to_air(log, rows, random):
    """Gives the outlet only the pipe's own loss, of up to 2.5 m, throughout the log."""
    noise = random.normal(0, 0.1, len(log[FLOW]))
    log[OUTLET][:] = 2.5 * (log[FLOW] / log[FLOW].max()) ** 2 + noise


def reversed_flow(log, rows, random):
    """Sends half the flow backwards, with the inlet below the outlet."""
    log[FLOW][rows] *= -0.5
    log[INLET][rows] = log[OUTLET][rows] - 8 * (log[FLOW][rows] / np.abs(log[FLOW]).max()) ** 2


FAULTS = {
    "Dead outlet sensor": (dead(OUTLET), {OUTLET}),
    "Dead inlet sensor": (dead(INLET), {INLET}),
    "Flickering outlet sensor": (flickering, {OUTLET}),
    "Both dead": (dead(INLET, OUTLET), {INLET}),
    "Dead sensor of the drop": (dead(DROP), {DROP}),
    "Meter at zero": (dead_meter, set()),
    "All signals at zero": (link_down, {INLET}),
    "All signals frozen": (frozen, set()),
    "One signal frozen": (frozen_alone, set()),
    "A link that is seldom back": (stale, {INLET}),
    "Interpolated outage": (interpolated, set()),
    "Overrange": (overrange, set()),
    "Spikes": (spikes, set()),
    "Flow in another unit": (other_unit([FLOW], [3.6, 15.85, 60, 0.001]), set()),
    "Inlet in another unit": (other_unit([INLET], [1 / M_PER_BAR, 9.81, 3.281]), {INLET}),
    "Both pressures in bar": (other_unit([INLET, OUTLET], [1 / M_PER_BAR]), {INLET}),
    "Inlet and outlet swapped": (swapped, {INLET}),
}
"""Each fault, with the signals that a log must have for it."""
OPERATIONS = {
    "Nothing planted": (lambda log, rows, random: None, set()),
    "A district 2 to 6 times larger": (rezoned, set()),
    "A holiday, at a half to a sixth": (holiday, set()),
    "A fire": (fire, set()),
    "A shut valve, with the meter's offset": (shut, set()),
    "An idle season at a trickle": (idle_season, set()),
    "A tank that fills twice a day": (tank_fills, set()),
    "An empty main": (empty_main, set()),
    "A new set point": (set_point, {OUTLET}),
    "A two-stage outlet": (two_stage, {OUTLET}),
    "An outlet to air": (to_air, {OUTLET}),
    "Reverse flow": (reversed_flow, {INLET}),
}
