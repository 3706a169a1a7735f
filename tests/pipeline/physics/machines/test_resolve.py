import numpy as np
import pytest

from pipeline.physics.machines.completion import resolve
from pipeline.physics.machines.curve_fits import Points
from pipeline.physics.machines.curves import FONTANELLA
from pipeline.physics.machines.generic_duties import generic_machines
from pipeline.physics.machines.machine import Mode, Spec
from pipeline.physics.options import build_options
from schemas.model_settings import Machines

X = np.linspace(0.6, 1.5, 10)


def pump(rpm=1450, flow=30.0, head=20.0, efficiency=0.75, **more):
    return Spec("p", Mode(rpm, flow, head, efficiency=efficiency), **more)


def measured(head, power):
    efficiency = 0.75 * power / (X * head)
    return Spec(
        "t", turbine=Mode(1500, points=Points(tuple(40 * X), tuple(25 * head), tuple(efficiency)))
    )


@pytest.mark.parametrize(
    ("rpm", "hz", "pairs", "speed"),
    [(1450, 50, 2, 1520), (2900, 50, 1, 3040), (1750, 60, 2, 1824), (3500, 60, 1, 3648)],
)
def test_turbine_speed_follows_the_grid(rpm, hz, pairs, speed):
    machine = resolve(pump(rpm), Machines(grid_frequency_hz=hz))
    assert (machine.pole_pairs, machine.turbine.speed_rpm) == pytest.approx((pairs, speed))
    assert not machine.warnings


def test_doubtful_uses_of_a_model_are_flagged():
    assert "60 Hz" in resolve(pump(3500), Machines()).warnings[0]
    assert "costed as three" in resolve(pump(730), Machines()).notes[0]
    assert resolve(pump(flow=700, head=5), Machines()).outside_validity
    assert not resolve(pump(), Machines()).outside_validity
    poor = resolve(
        pump(efficiency=0.5), Machines(efficiency_model="fontanella")
    )  # it would be 105%
    assert (poor.turbine_efficiency, poor.outside_validity) == (0.5, True)


def test_limits_of_one_machine():
    spec = Spec(
        "t",
        turbine=Mode(1500, 40, 25, efficiency=0.8),
        min_flow_l_s=30,
        max_flow_l_s=48,
        min_speed_rpm=750,
        max_speed_rpm=1800,
    )
    machine = resolve(spec, Machines())
    assert (*machine.flow_range, *machine.speed_range) == pytest.approx((0.75, 1.2, 0.5, 1.2))
    spec.max_speed_rpm = 1400
    assert build_options([resolve(spec, Machines())], ["hydraulic", "hybrid"]).can_run.tolist() == [
        False,
        True,
    ]


def test_a_least_efficiency_only_narrows_the_range():
    machine = resolve(pump(), Machines(min_efficiency=0.6))
    low, high = machine.flow_range
    assert machine.turbine_efficiency * FONTANELLA.p(low) / (
        low * FONTANELLA.h(low)
    ) == pytest.approx(0.6)
    assert (low > 0.5, high) == (True, 1.4)
    assert resolve(pump(), Machines(min_efficiency=0.95)).flow_range is None


def test_a_fit_gives_back_the_curves_that_made_the_points():
    machine = resolve(measured(FONTANELLA.h(X), FONTANELLA.p(X)), Machines())
    x = 40 * X / machine.turbine.flow_l_s
    np.testing.assert_allclose(machine.turbine.head_m * machine.curves.h(x), 25 * FONTANELLA.h(X))
    np.testing.assert_allclose(
        machine.turbine_power_kw * machine.curves.p(x), 7.3575 * FONTANELLA.p(X)
    )
    assert machine.flow_range == pytest.approx((x[0], x[-1]))
    assert machine.power_fit_rmse < 1e-9
    assert (machine.bep_source, machine.warnings) == ("measured", ())


def test_a_poor_fit_draws_a_warning():
    machine = resolve(
        measured(FONTANELLA.h(X) * (1 + 0.15 * (-1) ** np.arange(10)), FONTANELLA.p(X)), Machines()
    )
    assert machine.head_fit_rmse == pytest.approx(0.15, abs=0.03)
    assert "poor fit of the head curve" in machine.warnings[0]


def test_a_pumps_bep_is_found_between_its_points():
    flow = np.arange(10.0, 60, 8)
    points = Points(tuple(flow), tuple(40 - flow / 2), tuple(0.8 - 0.0005 * (flow - 37) ** 2))
    machine = resolve(Spec("p", Mode(1450, points=points)), Machines())
    assert (*machine.pump[:2], machine.pump_efficiency) == pytest.approx((37, 21.5, 0.8))


@pytest.mark.parametrize("model", ["yang", "fontanella", "stefanizzi"])
def test_a_pump_with_a_generic_machines_duty_is_predicted_to_be_that_machine(model):
    models = Machines(bep_model=model)
    grid = generic_machines(models)
    flows, heads = ([m.turbine[i] for m in grid] for i in (0, 1))
    assert 200 < len({m.pat_id for m in grid}) == len(grid) < 500
    assert (min(flows), max(flows), min(heads), max(heads)) == (2, 1500, 3, 200)
    for machine in grid:
        assert 10 <= machine.turbine.specific_speed <= 80
        assert machine.pat_id.startswith(machine.bep_source)
        bought = resolve(
            pump(machine.pump.speed_rpm, *machine.pump[:2], machine.pump_efficiency), models
        )
        assert bought.turbine == pytest.approx(machine.turbine)
