from dataclasses import replace

import numpy as np
import pytest

from pipeline.economics.hardware import Hardware
from pipeline.economics.investment import investment
from pipeline.physics import sums
from pipeline.physics.machines.curves import Curves, X, usable_range
from pipeline.physics.options import build_options
from pipeline.physics.simulation import simulate, step_matrix
from schemas.errors import PatrankError
from schemas.model_settings import Economics
from schemas.regulations import REGULATION_SPECS, REGULATIONS, RegulationSpec
from tests.pipeline.physics.test_kernel import BASE, duties

MACHINES = [BASE, replace(BASE, speed_range=(0.5, 0.9)), replace(BASE, flow_range=(0.6, 1.2))]
ARRANGEMENTS = ["single", "parallel_2", "series_2"]


def test_joined_options_equal_those_built_together():
    whole = build_options(MACHINES, REGULATIONS, ARRANGEMENTS)
    first, second = (
        build_options(m, REGULATIONS, ARRANGEMENTS) for m in (MACHINES[:2], MACHINES[2:])
    )
    expected = whole.take(np.argsort(whole.machine == 2, kind="stable"))
    for name, column in vars(first.joined(second, 2)).items():
        assert np.array_equal(column, getattr(expected, name)), name


def test_keys_are_equal_only_for_equal_physics():
    keys = build_options(MACHINES, REGULATIONS, ARRANGEMENTS).key
    assert len(set(keys)) == len(keys)
    assert build_options([replace(BASE, pat_id="other")], REGULATIONS[:1]).key[0] == keys[0]


def test_a_machine_that_may_not_run_at_nominal_speed_needs_an_inverter():
    assert build_options(MACHINES[1:2], ["hydraulic", "hybrid"]).can_run.tolist() == [False, True]


@pytest.mark.parametrize("original", REGULATIONS)
def test_a_copy_of_a_regulation_has_its_energy_classes_and_cost(original, monkeypatch):
    """The expected figures are the original's. The last machine's curves are irregular."""
    monkeypatch.setitem(REGULATION_SPECS, "copy", replace(REGULATION_SPECS[original]))
    head, power = 1 + 2.5 * (X - 1) + 3 * (X - 1) ** 2, 1 + (X - 1) - 9 * (X - 1) ** 3
    bumpy = Curves("bumpy", tuple(head.coef), tuple(power.coef))
    machines = [*MACHINES, replace(BASE, curves=bumpy, flow_range=usable_range(bumpy, 0.5, 1.4, 0))]
    steps = step_matrix(*duties(1, 200), np.ones(200))

    def figures(regulation):
        options = build_options(machines, [regulation], ARRANGEMENTS)
        assert options.regular.any() and not options.regular.all()
        totals, hardware = simulate(options, steps)[0], Hardware.of(machines, options)
        assert sums.shaft_kwh(totals).any()
        cost, share = (
            investment(hardware, totals, Economics(), 0),
            hardware.electric_share(Economics()),
        )
        return totals, sums.class_names(regulation), vars(cost), share

    np.testing.assert_equal(figures("copy"), figures(original))


def test_hardware_without_a_rule_is_refused(monkeypatch):
    bare = RegulationSpec(has_inverter=False, has_series_valve=False, has_bypass=False)
    monkeypatch.setitem(REGULATION_SPECS, "bare", bare)
    with pytest.raises(PatrankError, match=r"'bare' cannot be simulated.*no rule for its hardware"):
        build_options([BASE], ["bare"])
