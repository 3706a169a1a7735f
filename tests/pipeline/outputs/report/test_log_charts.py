"""What the charts of a log plot. The expected values are worked out by hand, in the comments."""

from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest

from pipeline.outputs.report import log_charts, model_text
from pipeline.physics.machines.bep import Duty
from pipeline.physics.machines.curves import Curves
from pipeline.physics.machines.machine import Machine
from pipeline.quality.series import Series
from tests.pipeline.outputs.svg_reader import read_charts

START = datetime(2025, 3, 1)
MACHINE = Machine(
    "m",
    "measured",
    pump=Duty(15, 6, 1450),
    pump_efficiency=0.8,
    turbine=Duty(20, 10, 1500),
    turbine_efficiency=0.8,
    pole_pairs=2,
    curves=Curves("simple", head=(0.5, 0, 0.5), power=(0, 0, 1)),
    flow_range=(0.5, 1.5),
    speed_range=(0.5, 1.2),
)
"""At 1,500 rpm its head is 5 + Q²/80, from 6.25 m at 10 L/s to 16.25 m at 30 L/s."""


def series_of(flows, heads, valid_hours=1, at_hours=None):
    at_hours = np.arange(len(flows)) if at_hours is None else at_hours
    local = np.datetime64(START, "ms").astype(np.int64) + 3_600_000 * at_hours
    flows, heads, hours = np.broadcast_arrays(np.array(flows, float), heads, valid_hours)
    return Series(local - 18_000_000, local, hours, flows, heads + 30.0, heads * 0 + 30.0, heads)


def hours_from_start(label):
    text, form = (f"{label} 2025", "%d %b %H:%M %Y") if ":" in label else (label, "%d %b %Y")
    return (datetime.strptime(text, form) - START) / timedelta(hours=1)


def duty_chart(regulation, arrangement):
    series = series_of([5, 12, 30, 70], [8, 15, 30, 40], valid_hours=[1, 2, 3, 4])
    classes = ["idle", "throttle", "throttle", "bypass"]
    steps = pl.DataFrame({"operating_class": classes, "speed_rpm": [0, 750, 1500, 1800]})
    option = {"regulation": regulation, "arrangement": arrangement}
    (chart,) = read_charts(
        log_charts.duty_chart(series, log_charts.RunningOption(option, MACHINE, steps))
    )
    return chart


def test_without_a_machine_each_step_is_a_dot():
    (chart,) = read_charts(log_charts.duty_chart(series_of([5, 12, 30], [8, 25, 15]), None))
    chart.assert_at(chart.dots(), [(5, 8), (12, 25), (30, 15)], pixels=2.1)
    assert not chart.lines()


def test_each_step_has_the_colour_of_its_class_and_the_legend_its_share_of_the_time():
    chart = duty_chart("hydraulic", "single")
    for label, steps in {
        "standing, 10% of the time": [(5, 8)],  # 1 of 10 hours
        "throttling, 50% of the time": [(12, 15), (30, 30)],  # 2 + 3
        "bypassing, 40% of the time": [(70, 40)],
    }.items():
        chart.assert_at(chart.dots(label), steps, pixels=2.1)
    assert len(chart.lines()) == 1  # with no inverter, only the nominal speed


@pytest.mark.parametrize(
    ("label", "ends", "head_at_no_flow"),
    [
        ("machine at 1,500 rpm", [(10, 6.25), (30, 16.25)], 5),
        ("at 750 rpm", [(5, 1.5625), (15, 4.0625)], 1.25),  # flow × 0.5 and head × 0.25
        ("at 1,800 rpm", [(12, 9), (36, 23.4)], 7.2),  # flow × 1.2 and head × 1.44
    ],
)
def test_the_curves_follow_the_affinity_laws(label, ends, head_at_no_flow):
    chart = duty_chart("hybrid", "single")
    (curve,) = chart.lines(label)
    chart.assert_at(curve[[0, -1]], ends)
    chart.assert_at(curve, [(flow, head_at_no_flow + flow**2 / 80) for flow in curve[:, 0]])


@pytest.mark.parametrize(
    ("arrangement", "ends", "best_points"),
    [
        (
            "parallel_2",
            [[(10, 6.25), (30, 16.25)], [(20, 6.25), (60, 16.25)]],
            [(20, 10), (40, 10)],
        ),
        ("series_2", [[(10, 12.5), (30, 32.5)]], [(20, 20)]),
    ],
)
def test_machines_add_flows_in_parallel_and_heads_in_series(arrangement, ends, best_points):
    chart = duty_chart("hydraulic", arrangement)
    chart.assert_at([curve[[0, -1]] for curve in chart.lines("machines at 1,500 rpm")], ends)
    chart.assert_at(chart.points("best efficiency"), best_points)


def findings_of(*rows):
    return pl.DataFrame(
        [
            (reason, action, START + timedelta(hours=at), hours)
            for reason, action, at, hours in rows
        ],
        ["reason", "action", "start_local", "hours"],
        orient="row",
    )


def test_the_log_is_drawn_on_the_local_clock_with_its_gaps_and_findings():
    series = series_of([10, 20, 40, 30], [50, 45, 20, 35], at_hours=np.array([0, 1, 4, 5]))
    findings = findings_of(
        ("gap", "excluded", 2, 1.0),
        ("frozen", "excluded", 3, 1.0),
        ("level_shift", "kept", 4, 2.0),
        ("gap_bridged", "held", 0, 1.0),
        ("spike", "kept", 1, 0.001),
    )
    flow, head = read_charts(log_charts.log_chart(series, findings, 60), hours_from_start)
    flow.assert_at(flow.lines("mean"), [[(0.5, 10), (1.5, 20)], [(4.5, 40), (5.5, 30)]])
    head.assert_at(head.lines("mean"), [[(0.5, 50), (1.5, 45)], [(4.5, 20), (5.5, 35)]])
    # The axis ends at 1.15 × 40 = 46 L/s. The spike is a tick in the top 6% of that.
    flow.assert_at(flow.boxes("no readings"), [(2, 0, 3, 46)])
    flow.assert_at(flow.boxes("left out"), [(3, 0, 4, 46)])
    flow.assert_at(flow.boxes("noted, and used"), [(4, 0, 6, 46), (1, 43.24, 1, 46)], pixels=1.5)


def test_a_long_log_is_drawn_as_the_range_and_mean_of_each_interval():
    """With 380 intervals for 1,140 hours, each has three: 10, 20 and 60 L/s, or 30 on average."""
    series = series_of([10, 20, 60] * 380, 25)
    findings = findings_of(("gap", "excluded", -9, 1.0))
    flow, _ = read_charts(log_charts.log_chart(series, findings, 60), hours_from_start)
    starts = range(0, 1140, 3)
    flow.assert_at(flow.boxes("lowest to highest"), [(at, 10, at + 3, 60) for at in starts])
    flow.assert_at(flow.lines("mean"), [[(at + 1.5, 30) for at in starts]])


def test_a_simulation_is_drawn_as_steps_of_their_own_lengths():
    series = series_of([10, 10, 30], [40, 25, 20], valid_hours=[1, 2, 5])
    flow, head = read_charts(model_text.steps_chart(series))
    flow.assert_at(flow.lines(), [[(0, 10), (3, 10), (3, 30), (8, 30)]])
    head.assert_at(head.lines(), [[(0, 40), (1, 40), (1, 25), (3, 25), (3, 20), (8, 20)]])


def test_a_long_simulation_keeps_its_extremes():
    flows = np.tile([10, 20], 5000)
    flows[[3001, 7001]] = 50, 2
    flow, _ = read_charts(model_text.steps_chart(series_of(flows, 25)))
    (line,) = flow.lines()
    flow.assert_at(line[[line[:, 1].argmax(), line[:, 1].argmin()]], [(3001, 50), (7001, 2)])
