"""The best efficiency points (BEP) that a pump may have, and still yield and pay nearly as planned.

The limits on the loss of energy and of NPV are our own choice.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pipeline.outputs.enquiry.pump_trial import Shortfalls, Trial
from pipeline.outputs.enquiry.standards import expected_efficiency
from pipeline.physics.machines.bep import Duty
from pipeline.physics.sums import Array

KEPT_SHARE = 0.90
LOST_SHARE_OF_NPV, LOST_SHARE_OF_INVESTMENT = 0.25, 0.05
"""A pump may lose the larger of these, so a site whose NPV is small or negative has a window."""
_LEAST_ROOM = 0.2
"""If the best pump leaves less than this share of an allowed loss, the window is too small."""
_OTHER_EFFICIENCIES = (-0.05, 0.05)
_MARGIN = 0.04
"""How far the aim is kept from each edge, where it can be."""
_POINTS, _EDGE_POINTS = 25, 200
_FLOW_REACH, _HEAD_REACH = 2.0, 2.5


@dataclass(frozen=True)
class Window:
    """A range of flows in L/s and one of heads in m, for pumps of one efficiency and speed."""

    flow_l_s: tuple[float, float]
    head_m: tuple[float, float]
    efficiency: float
    aim: Duty
    """The BEP to aim for, which lies within both."""


@dataclass(frozen=True)
class LossLimits:
    """What every pump in a window keeps of the recommended option's energy and NPV.

    Where no ordinary pump comes near the recommended machine, a loss is counted from the best one.
    """

    kept: float
    """The least share of the energy, which is usually `KEPT_SHARE`."""
    npv_loss: float
    """The most NPV that is lost, in the site's currency."""
    usual_npv_loss: float
    """What `npv_loss` is where an ordinary pump comes near the recommended machine."""

    def room(self, pumps: Shortfalls) -> Array:
        """Returns the share of the tighter allowance that each pump leaves; negative outside."""
        energy_room = (pumps.energy_share - self.kept) / (1 - KEPT_SHARE)
        return np.minimum(energy_room, (self.npv_loss - pumps.npv_loss) / self.usual_npv_loss)


@dataclass(frozen=True)
class Windows:
    """The windows in which the BEP may lie, for pumps of three efficiencies."""

    expected: Window
    """For a pump of the efficiency to expect."""
    others: dict[float, Window | None]
    """For pumps five points less and more efficient; None where no such pump is within limits."""
    limits: LossLimits


def find_windows(trial: Trial) -> Windows | None:
    """Returns the widest windows that keep enough energy and NPV, or None if no pump yields any."""
    efficiency = trial.machine.turbine_efficiency
    for _ in range(4):  # the pump's duty depends on its efficiency, and that on its duty
        stage = trial.equivalent_pump(efficiency).per_stage(trial.machine.stages)
        efficiency = round(max(expected_efficiency(stage), 0.25), 2)
    flows, heads = _wide_axes(trial.equivalent_pump(efficiency))
    limits = _loss_limits(trial, trial.shortfalls(flows, heads, efficiency))
    expected = _window(trial, efficiency, limits) if limits.kept > 0 else None
    if expected is None:
        return None
    others = (round(efficiency + step, 2) for step in _OTHER_EFFICIENCIES)
    return Windows(expected, {other: _window(trial, other, limits) for other in others}, limits)


def _loss_limits(trial: Trial, ordinary: Shortfalls) -> LossLimits:
    """Returns the usual limits, or wider ones where these ordinary pumps leave too little room."""
    best, surplus = float(ordinary.energy_share.max()), _LEAST_ROOM * (1 - KEPT_SHARE)
    kept = KEPT_SHARE if best >= KEPT_SHARE + surplus else int(100 * KEPT_SHARE * best) / 100
    usual = max(
        LOST_SHARE_OF_NPV * trial.planned_npv, LOST_SHARE_OF_INVESTMENT * trial.planned_capex
    )
    least = float(ordinary.npv_loss[ordinary.energy_share >= min(kept + surplus, best)].min())
    return LossLimits(kept, usual if least <= (1 - _LEAST_ROOM) * usual else least + usual, usual)


def _as_printed(value: float) -> float:
    """Rounds as the sheet does, so that the edges that it states are those that were tried."""
    return float(f"{value:.3g}")


def _axis(low: float, high: float, through: float) -> Array:
    return np.unique([_as_printed(value) for value in (*np.geomspace(low, high, _POINTS), through)])


def _wide_axes(pump: Duty) -> tuple[Array, Array]:
    flow, head, _ = pump
    return (
        _axis(flow / _FLOW_REACH, flow * _FLOW_REACH, flow),
        _axis(head / _HEAD_REACH, head * _HEAD_REACH, head),
    )


def _window(trial: Trial, efficiency: float, limits: LossLimits) -> Window | None:
    """Finds the window on a wide grid, and then its edges on a fine one."""
    pump = trial.equivalent_pump(efficiency)
    flows, heads = _wide_axes(pump)
    room = limits.room(trial.shortfalls(flows, heads, efficiency))
    if room.max() < 0:
        return None
    aim = Duty(_as_printed(pump.flow_l_s), _as_printed(pump.head_m), pump.speed_rpm)
    if room[_grid_index(aim, flows, heads)] < min(_LEAST_ROOM, room.max()):
        i, j = np.unravel_index(room.argmax(), room.shape)
        aim = Duty(float(flows[i]), float(heads[j]), pump.speed_rpm)
    left, right, low, high = _widest_block(room >= 0, flows, heads, aim)
    flows = _axis(flows[max(left - 1, 0)], flows[min(right + 1, len(flows) - 1)], aim.flow_l_s)
    heads = _axis(heads[max(low - 1, 0)], heads[min(high + 1, len(heads) - 1)], aim.head_m)
    enough = limits.room(trial.shortfalls(flows, heads, efficiency)) >= 0
    left, right, low, high = _widest_block(enough, flows, heads, aim)
    flow_range = float(flows[left]), float(flows[right])

    # A larger valve makes the cost jump, so the worst pump may lie between two of those flows.
    edge = np.geomspace(*flow_range, _EDGE_POINTS)

    def first_that_holds(candidates: Array) -> float:
        for head in candidates:
            if limits.room(trial.shortfalls(edge, np.array([head]), efficiency)).min() >= 0:
                return float(head)
        return aim.head_m

    _, at = _grid_index(aim, flows, heads)
    head_range = first_that_holds(heads[low:at]), first_that_holds(heads[high:at:-1])
    return Window(flow_range, head_range, efficiency, aim)


def _grid_index(aim: Duty, flows: Array, heads: Array) -> tuple[int, int]:
    return int(np.searchsorted(flows, aim.flow_l_s)), int(np.searchsorted(heads, aim.head_m))


def _widest_block(
    enough: NDArray[np.bool_], flows: Array, heads: Array, aim: Duty
) -> tuple[int, int, int, int]:
    """Returns the first and last index of flow and of head of a block that is all `enough`.

    It is the largest of those that leave `aim` the most margin, up to `_MARGIN`.
    """
    i, j = _grid_index(aim, flows, heads)
    blocks = [(0.0, 0.0, (i, i, j, j))]
    for left in range(i + 1):
        for right in range(i, len(flows)):
            failing = np.flatnonzero(~enough[left : right + 1].all(axis=0))
            if j in failing:
                break
            low = int(failing[failing < j].max(initial=-1)) + 1
            high = int(failing[failing > j].min(initial=len(heads))) - 1
            sides = np.array([flows[[left, right]] / flows[i], heads[[low, high]] / heads[j]])
            margins = np.abs(np.log(sides))
            area = np.prod(margins.sum(axis=1) + 1e-3)  # so that a line still beats a point
            blocks.append((min(margins.min(), _MARGIN), float(area), (left, right, low, high)))
    return max(blocks)[2]
