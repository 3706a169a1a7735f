"""The bounds on surge, against rthym-moc, an open solver by the method of characteristics.

Its turbine changes no flow on a trip, so a valve stands in for the machine. It works in US units.
"""

import math
import platform
import sys
from importlib.util import find_spec

import numpy as np
import pytest

from pipeline.physics import surge
from tests.support import require

FOOT_M, GPM_L_S = 0.3048, 0.0630902
FLOW_L_S, DIAMETER_MM, LENGTH_M, WAVE_SPEED_M_S = 34.2, 200, 300, 1000
INLET_M, OUTLET_M = 231.4, 200.0
VELOCITY_M_S = surge.velocity_m_s(FLOW_L_S, DIAMETER_MM)
STEP_S = 0.005


@pytest.fixture
def moc():
    if sys.version_info < (3, 13) and (sys.platform != "linux" or platform.machine() == "x86_64"):
        require(find_spec("rthym_moc"), "rthym-moc is not installed")
    return pytest.importorskip("rthym_moc", reason="rthym-moc has no wheel for this platform")


def made(kind, **fields):
    item = kind()
    for name, value in fields.items():
        setattr(item, name, value)
    return item


def solver_of(moc, nodes, pipes):
    """Nearly smooth pipes, with the wall that gives the wave speed by Korteweg's formula."""
    solver, inches = moc.MOCSolver(), DIAMETER_MM / 25.4
    for name, (kind, head_m, fields) in nodes.items():
        solver.add_node(made(moc.NodeInput, id=name, type=kind, head=head_m / FOOT_M, **fields))
    rigid_m_s, bulk_psi = 1480, 319_000
    modulus = bulk_psi * inches / 0.25 / ((rigid_m_s / WAVE_SPEED_M_S) ** 2 - 1)
    for start, end, length_m in pipes:
        pipe = {"id": start + end, "from_node": start, "to_node": end, "length": length_m / FOOT_M}
        wall = {"youngs_modulus": modulus, "wall_thickness": 0.25, "poissons_ratio": 0.0}
        duty = {"diameter": inches, "roughness": 1000.0, "flow_gpm": FLOW_L_S / GPM_L_S}
        solver.add_pipe(made(moc.PipeInput, **pipe, **wall, **duty))
    return solver


def heads_m(solver, seconds):
    result = solver.run(total_time=seconds, dt=STEP_S, k_bru=0.0)
    return {name: np.array(head) * FOOT_M for name, head in result["node_head"].items()}


def valve_surges_m(moc, flow_ratio):
    """The first rise before and fall behind a valve that would now pass this share of the flow."""
    loss = 2 * 9.81 * (INLET_M - OUTLET_M) / (VELOCITY_M_S * max(flow_ratio, 1e-6)) ** 2
    valve = {"diameter": DIAMETER_MM / 25.4, "current_setting": 100 / math.sqrt(loss + 1)}
    nodes = {
        "A": ("PressureBoundary", INLET_M, {}),
        "in": ("Junction", INLET_M, {}),
        "V": ("Valve", INLET_M, valve),
        "out": ("Junction", OUTLET_M, {}),
        "B": ("PressureBoundary", OUTLET_M, {}),
    }
    pipes = [("A", "in", LENGTH_M), ("in", "V", 50), ("V", "out", 50), ("out", "B", LENGTH_M)]
    heads = heads_m(solver_of(moc, nodes, pipes), 0.5)
    return heads["in"].max() - INLET_M, OUTLET_M - heads["out"].min()


def test_a_sudden_stop_gives_joukowskys_head_on_both_sides(moc):
    joukowsky = surge.joukowsky_head_m(VELOCITY_M_S, WAVE_SPEED_M_S)
    assert valve_surges_m(moc, 0) == pytest.approx((joukowsky, joukowsky), rel=0.02)


def test_the_surge_of_a_trip_is_an_upper_figure(moc):
    """The surge raises the head across the machine, and that gives back some of the flow."""
    upper = surge.joukowsky_head_m((1 - 0.673) * VELOCITY_M_S, WAVE_SPEED_M_S)
    assert upper == pytest.approx(36.3, abs=0.05)
    assert valve_surges_m(moc, 0.673) == pytest.approx((12, 12), abs=0.5)


@pytest.mark.parametrize("allowed_m", [20, 60])
def test_michauds_closing_time_gives_the_allowed_surge(moc, allowed_m):
    seconds = surge.michaud_closing_time_s(VELOCITY_M_S, LENGTH_M, WAVE_SPEED_M_S, allowed_m)
    drawn = FLOW_L_S / GPM_L_S
    nodes = {
        "A": ("PressureBoundary", INLET_M, {}),
        "end": ("Junction", INLET_M, {"demand": drawn}),
    }
    solver = solver_of(moc, nodes, [("A", "end", LENGTH_M)])
    solver.set_demand_schedule("end", [(0.0, drawn), (seconds, 0.0)])
    assert heads_m(solver, seconds + 2)["end"].max() - INLET_M == pytest.approx(allowed_m, rel=0.02)


def test_no_closing_time_is_shorter_than_the_reflection_time():
    assert surge.michaud_closing_time_s(0.1, 1500, 1000, 100) == 3
