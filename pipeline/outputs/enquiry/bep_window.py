"""The best efficiency points (BEP) that a pump may have, and still yield nearly as planned.

Each pump is predicted as a catalogue's would be, and run over the site's own steps.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pipeline.outputs.enquiry.standards import expected_efficiency
from pipeline.physics import sums
from pipeline.physics.machines import bep
from pipeline.physics.machines.bep import Duty
from pipeline.physics.machines.completion import resolve
from pipeline.physics.machines.machine import Machine, Mode, Spec
from pipeline.physics.machines.speeds import pump_speed_rpm, turbine_speed_rpm
from pipeline.physics.options import build_options
from pipeline.physics.simulation import simulate
from pipeline.physics.sums import Array
from schemas.model_settings import Machines

KEPT_SHARE = 0.90
_LEAST_SURPLUS = 0.02
"""If the best pump beats the required share by less than this, the window is too small to use."""
_OTHER_EFFICIENCIES = (-0.05, 0.05)
_MARGIN = 0.04
"""How far the aim is kept from each edge, where it can be."""
_POINTS = 25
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
class Windows:
    """The windows in which the BEP may lie, for pumps of three efficiencies."""

    expected: Window
    """For a pump of the efficiency to expect."""
    others: dict[float, Window | None]
    """For pumps five points less and more efficient; None where no such pump yields enough."""
    kept: float
    """The least share of the recommended energy that a pump in one of them yields.

    It is `KEPT_SHARE`, unless no ordinary pump comes near the recommended machine. Then it is
    `KEPT_SHARE` of what the best of them yields.
    """


class Trial:
    """Tries pumps in the place of one option's machine, on one site's steps."""

    def __init__(
        self, machine: Machine, regulation: str, arrangement: str, steps: Array, models: Machines
    ) -> None:
        self.machine, self.steps, self.models = machine, steps, models
        self.regulation, self.arrangement = regulation, arrangement
        synchronous = 60 * models.grid_frequency_hz
        self.pole_pairs = max(1, round(synchronous / machine.turbine.speed_rpm))
        self.planned_kwh = float(self._shaft_kwh([machine])[0])

    def equivalent_pump(self, efficiency: float) -> Duty:
        """Returns the BEP of the pump of this efficiency that would be the option's turbine."""
        stages, grid_rpm = self.machine.stages, turbine_speed_rpm(self.pole_pairs, self.models)
        stage = self.machine.turbine.per_stage(stages)._replace(speed_rpm=grid_rpm)
        pump = bep.yang_inverse(stage, efficiency)
        with suppress(ValueError):
            pump = bep.TO_PUMP[self.models.bep_model](stage, efficiency)
        return pump.scaled(1, stages).at_speed(pump_speed_rpm(self.pole_pairs, self.models))

    def energy_shares(self, flows: Array, heads: Array, efficiency: float) -> Array:
        """Returns each pump's energy over the option's, as [flow, head]; 0 if it has no model."""
        rpm = pump_speed_rpm(self.pole_pairs, self.models)
        pumps = {}
        for i, flow in enumerate(flows.tolist()):
            for j, head in enumerate(heads.tolist()):
                mode = Mode(rpm, flow, head, efficiency=efficiency)
                with suppress(ValueError):
                    pumps[i, j] = resolve(Spec("", mode, stages=self.machine.stages), self.models)
        shares = np.zeros((len(flows), len(heads)))
        if pumps:
            shares[tuple(np.transpose(list(pumps)))] = self._shaft_kwh(list(pumps.values()))
        return shares / self.planned_kwh

    def _shaft_kwh(self, machines: list[Machine]) -> Array:
        options = build_options(machines, [self.regulation], [self.arrangement])
        return sums.shaft_kwh(simulate(options, self.steps)[0])


def find_windows(trial: Trial) -> Windows | None:
    """Returns the widest windows that keep enough energy, or None if no pump yields any."""
    efficiency = trial.machine.turbine_efficiency
    for _ in range(4):  # the pump's duty depends on its efficiency, and that on its duty
        stage = trial.equivalent_pump(efficiency).per_stage(trial.machine.stages)
        efficiency = round(max(expected_efficiency(stage), 0.25), 2)
    flows, heads = _wide_axes(trial.equivalent_pump(efficiency))
    best = float(trial.energy_shares(flows, heads, efficiency).max())
    has_surplus = best >= KEPT_SHARE + _LEAST_SURPLUS
    kept = KEPT_SHARE if has_surplus else np.floor(100 * KEPT_SHARE * best) / 100
    expected = _window(trial, efficiency, kept) if kept > 0 else None
    if expected is None:
        return None
    others = (round(efficiency + step, 2) for step in _OTHER_EFFICIENCIES)
    return Windows(expected, {other: _window(trial, other, kept) for other in others}, float(kept))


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


def _window(trial: Trial, efficiency: float, kept: float) -> Window | None:
    """Finds the window on a wide grid, and then its edges on a fine one."""
    pump = trial.equivalent_pump(efficiency)
    flows, heads = _wide_axes(pump)
    shares = trial.energy_shares(flows, heads, efficiency)
    if shares.max() < kept:
        return None
    aim = Duty(_as_printed(pump.flow_l_s), _as_printed(pump.head_m), pump.speed_rpm)
    if shares[_grid_index(aim, flows, heads)] < min(kept + _LEAST_SURPLUS, shares.max()):
        i, j = np.unravel_index(shares.argmax(), shares.shape)
        aim = Duty(float(flows[i]), float(heads[j]), pump.speed_rpm)
    left, right, low, high = _widest_block(shares >= kept, flows, heads, aim)
    flows = _axis(flows[max(left - 1, 0)], flows[min(right + 1, len(flows) - 1)], aim.flow_l_s)
    heads = _axis(heads[max(low - 1, 0)], heads[min(high + 1, len(heads) - 1)], aim.head_m)
    enough = trial.energy_shares(flows, heads, efficiency) >= kept
    left, right, low, high = _widest_block(enough, flows, heads, aim)
    flow_range = float(flows[left]), float(flows[right])
    head_range = float(heads[low]), float(heads[high])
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
