"""Ranks pumps in the place of the recommended machine, as it would a catalogue's pumps."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pipeline.physics.machines import bep
from pipeline.physics.machines.bep import Duty
from pipeline.physics.machines.completion import resolve
from pipeline.physics.machines.machine import Machine, Mode, Spec
from pipeline.physics.machines.speeds import pump_speed_rpm, turbine_speed_rpm
from pipeline.physics.sums import Array
from pipeline.ranking.options.case import Case
from pipeline.ranking.options.lineup import Lineup
from pipeline.ranking.options.option_totals import monthly_sums, totals
from pipeline.ranking.options.ranks import Figures, rank


class Shortfalls(NamedTuple):
    """How some pumps compare with the recommended machine, each as [flow, head]."""

    energy_share: Array
    """The pump's yearly electricity over the planned; zero if the pump has no model."""
    npv_loss: Array
    """The planned NPV less the pump's; infinite if the pump has no model."""


class Trial:
    """Tries pumps in the place of the machine in a case that has one option."""

    def __init__(self, case: Case) -> None:
        self.case, self.models = case, case.settings.machines
        self.machine = case.lineup.machine(0)
        synchronous = 60 * self.models.grid_frequency_hz
        self.pole_pairs = max(1, round(synchronous / self.machine.turbine.speed_rpm))
        planned = self._figures([self.machine])
        self.planned_kwh = float(planned["annual_electric_kwh"][0])
        self.planned_npv, self.planned_capex = float(planned["npv"][0]), float(planned["capex"][0])

    def equivalent_pump(self, efficiency: float) -> Duty:
        """Returns the BEP of the pump of this efficiency that would be the option's turbine."""
        stages, grid_rpm = self.machine.stages, turbine_speed_rpm(self.pole_pairs, self.models)
        stage = self.machine.turbine.per_stage(stages)._replace(speed_rpm=grid_rpm)
        pump = bep.yang_inverse(stage, efficiency)
        with suppress(ValueError):
            pump = bep.TO_PUMP[self.models.bep_model](stage, efficiency)
        return pump.scaled(1, stages).at_speed(pump_speed_rpm(self.pole_pairs, self.models))

    def shortfalls(self, flows: Array, heads: Array, efficiency: float) -> Shortfalls:
        """Compares the pump of each BEP flow and head with the recommended machine."""
        rpm = pump_speed_rpm(self.pole_pairs, self.models)
        pumps = {}
        for i, flow in enumerate(flows.tolist()):
            for j, head in enumerate(heads.tolist()):
                mode = Mode(rpm, flow, head, efficiency=efficiency)
                with suppress(ValueError):
                    pumps[i, j] = resolve(Spec("", mode, stages=self.machine.stages), self.models)
        shape = len(flows), len(heads)
        shares, losses = np.zeros(shape), np.full(shape, np.inf)
        if pumps:
            at, figures = tuple(np.transpose(list(pumps))), self._figures(list(pumps.values()))
            shares[at] = figures["annual_electric_kwh"] / self.planned_kwh
            losses[at] = self.planned_npv - figures["npv"]
        return Shortfalls(shares, losses)

    def _figures(self, machines: list[Machine]) -> Figures:
        options = self.case.lineup.options
        lineup = Lineup.of(machines, options.regulation.tolist(), options.arrangement.tolist())
        case = replace(self.case, lineup=lineup)
        return rank(case, totals(case, monthly_sums(case))).figures
