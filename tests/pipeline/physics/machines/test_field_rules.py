"""The speed cap, the grid's speed, the bound on efficiency, and generic machines off the grid."""

import math
from pathlib import Path

import pytest

from pipeline.physics.machines.completion import resolve
from pipeline.physics.machines.generic_duties import (
    generic_machine,
    generic_machines,
    generic_named,
)
from pipeline.physics.machines.machine import Mode, Spec
from pipeline.readers.catalogues.catalogue_files import load_catalogues
from schemas.model_settings import Machines
from schemas.settings_validation import validate_settings
from tests.support import CATALOGUE

GRID = Machines(nominal_speed="grid", max_speed_rpm=3600)


def pump(rpm=1450, efficiency=0.75, **more):
    return Spec("p", Mode(rpm, 30, 20, efficiency=efficiency), **more)


def turbine(rpm, **more):
    return Spec("t", turbine=Mode(rpm, 40, 25, efficiency=0.8), **more)


@pytest.mark.parametrize(
    ("spec", "settings", "top"),
    [
        (pump(2900), {}, 3040 * 1.72),
        (pump(2900), {"max_speed_rpm": 3600}, 3600),
        (pump(1450), {"max_speed_rpm": 3600}, 1520 * 1.72),
        (pump(2900, max_speed_rpm=4000), {"max_speed_rpm": 3600}, 4000),
        (pump(3500), {"max_speed_rpm": 3600, "grid_frequency_hz": 60}, 3648),  # 3600 and its slip
    ],
)
def test_the_top_speed(spec, settings, top):
    machine = resolve(spec, Machines(**settings))
    assert machine.row()["max_speed_rpm"] == pytest.approx(top)
    assert not machine.warnings


def test_a_machine_above_the_cap_needs_an_inverter_and_no_generic_one_is_above_it():
    models = Machines(max_speed_rpm=1800)
    machine = resolve(pump(2900), models)
    assert machine.speed_range[1] == pytest.approx(1800 / 3040)
    assert "max_speed_rpm under [machines]" in machine.warnings[0]
    assert {m.pole_pairs for m in generic_machines(models)} == {2, 3, 4}


def test_tested_figures_and_flow_limits_move_to_the_grids_speed():
    spec = turbine(2400, min_flow_l_s=30, max_flow_l_s=48, max_speed_rpm=3300)
    row, ratio = resolve(spec, GRID).row(), 3040 / 2400  # flow goes with it, head with its square
    names = "turbine_speed_rpm turbine_flow_l_s turbine_head_m min_flow_l_s max_flow_l_s"
    assert [row[name] for name in [*names.split(), "max_speed_rpm", "turbine_efficiency"]] == (
        pytest.approx([3040, 40 * ratio, 25 * ratio**2, 30 * ratio, 48 * ratio, 3300, 0.8])
    )
    assert "from 2400 to 3040 rpm" in row["notes"]
    assert resolve(spec, Machines()).turbine == (40, 25, 2400)


def test_the_generator_is_the_one_nearest_the_test_unless_it_is_given():
    spec = turbine(1570, pump=Mode(2900, 55, 60, efficiency=0.8))
    near = resolve(spec, GRID)
    assert (near.pole_pairs, near.turbine.speed_rpm, near.warnings) == (2, pytest.approx(1520), ())
    spec.pole_pairs = 1
    far = resolve(spec, GRID)
    assert (far.turbine.speed_rpm, far.outside_validity) == (pytest.approx(3040), True)
    assert "far from the 1570 rpm" in far.warnings[0]


def test_a_poor_pump_is_flagged_or_bounded():
    flagged = resolve(pump(efficiency=0.66), Machines())
    assert flagged.turbine_efficiency > 0.75
    assert "max_efficiency_gain" in flagged.warnings[0]
    bounded = Machines(max_efficiency_gain=0.04)
    poor, good = (resolve(pump(efficiency=e), bounded) for e in (0.66, 0.82))
    assert (poor.turbine_efficiency, poor.warnings) == (pytest.approx(0.70), ())
    assert good == resolve(pump(efficiency=0.82), Machines())
    tested = turbine(1520, pump=Mode(1450, 30, 15, efficiency=0.6))
    assert resolve(tested, bounded).turbine_efficiency == 0.8


def test_a_generic_machine_is_found_again_by_its_duty_and_by_its_name():
    for machine in generic_machines(GRID):
        assert generic_machine(*machine.turbine[:2], GRID) == machine
        assert generic_named(machine.pat_id, GRID) == machine
    fitted = generic_machine(12.3456, 31.04, GRID)
    assert (fitted.pat_id, fitted.turbine[:2]) == ("generic_12.3ls_31m", (12.3, 31))
    assert generic_named(fitted.pat_id, GRID) == fitted


@pytest.mark.parametrize("duty", [(1, 300), (5000, 2), (0, 10), (10, -1), (math.nan, 5), (0.1, 1)])
def test_no_generic_machine_where_no_speed_suits(duty):
    assert generic_machine(*duty, GRID) is None


@pytest.mark.parametrize("name", ["A65", "generic_12.34ls_31m", "generic_1ls_300m"])
def test_other_names_are_no_generic_machine(name):
    assert generic_named(name, GRID) is None


def test_the_three_kinds():
    settings = validate_settings({"catalogues": ["builtin", str(CATALOGUE)]})
    loaded = load_catalogues(settings, Path())
    kinds = {machine.pat_id: machine.kind for machine in loaded.machines}
    assert (kinds["generic_10ls_19m"], kinds["manservigi_09"]) == ("generic", "published")
    assert {machine.kind for machine in loaded.user_machines} == {"catalogue"}


def test_equal_flow_ratios_leave_machines_that_never_run():
    models = Machines().model_copy(update={"min_flow_ratio": 1, "max_flow_ratio": 1})
    assert {machine.flow_range for machine in generic_machines(models)} == {None}
