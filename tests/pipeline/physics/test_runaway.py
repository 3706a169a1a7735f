"""A machine's runaway, against the published curves and pumps."""

from dataclasses import replace

import numpy as np
import pytest

from pipeline.physics.machines.completion import resolve
from pipeline.physics.machines.curves import DERAKHSHAN, FAMILIES, Curves
from pipeline.physics.machines.machine import Mode, Spec
from pipeline.physics.runaway import at_zero_power, runaway_of, trip_flow_change_l_s
from schemas.model_settings import Machines


def machine(flow_l_s=27.1, head_m=19.3, stages=1):
    pump = Mode(1450, flow_l_s, head_m, efficiency=0.8)
    return resolve(Spec("m", pump=pump, stages=stages), Machines.model_validate({}))


@pytest.mark.parametrize(
    ("family", "ratios"),
    [
        ("fontanella", (1.452, 0.673)),
        ("derakhshan", (1.456, 0.55)),
        ("perez_sanchez", (1.732, 0.729)),
    ],
)
def test_a_family_runs_away_where_its_power_is_zero(family, ratios):
    assert at_zero_power(FAMILIES[family]) == pytest.approx(ratios, abs=1e-3)


def test_the_range_of_a_radial_machine_spans_every_family_and_lobanoff():
    runaway = runaway_of(machine())
    assert runaway.low.speed == 1.2
    for curves in FAMILIES.values():
        assert (np.diff([runaway.low, at_zero_power(curves), runaway.high], axis=0) >= 0).all()
        assert runaway_of(replace(machine(), curves=curves)).source == "curves"


@pytest.mark.parametrize(
    ("power", "source", "speed"),
    [
        (DERAKHSHAN.power, "curves", 1.456),
        ((0.2, -0.4, 1.2), "default_curves", 1.452),  # It never reaches zero.
        ((-0.05, 1.05), "default_curves", 1.452),  # It does so at almost no flow.
    ],
)
def test_a_fitted_curve_is_believed_only_near_the_published_range(power, source, speed):
    runaway = runaway_of(replace(machine(), curves=Curves("fitted", DERAKHSHAN.head, power)))
    assert (runaway.source, round(runaway.ratios.speed, 3)) == (source, speed)


@pytest.mark.parametrize(
    ("specific_speed", "wylie"), [(147, (1.685, 1.235)), (261, (2.243, 1.568))]
)
def test_the_flow_of_a_mixed_flow_or_axial_machine_rises(specific_speed, wylie):
    runaway = runaway_of(machine(500, (1450 * 0.5**0.5 / specific_speed) ** (4 / 3)))
    assert runaway.source == "specific_speed"
    assert runaway.ratios == pytest.approx(wylie)
    flow, head = np.array([[100.0], [5.0]])
    change = trip_flow_change_l_s(flow, head, head, flow * runaway.ratios.flow)
    assert change == pytest.approx([100 * (wylie[1] - 1)])
