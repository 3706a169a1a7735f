"""What the sheet's charts plot. The expected values are worked out by hand, in the comments."""

import numpy as np

from pipeline.outputs.enquiry import enquiry_charts
from pipeline.outputs.enquiry.bep_window import Window
from pipeline.outputs.enquiry.duty_figures import assumption_notes
from pipeline.outputs.enquiry.standards import StandardSize
from pipeline.physics.machines.bep import Duty
from pipeline.quality.series import Series
from tests.pipeline.outputs.svg_reader import read_charts


def test_the_duration_curves():
    """The flow is 30 L/s for 10% of the time, 20 L/s for 30% and 10 L/s for 60%."""
    hours, flows, drops = np.array([[1.0, 6, 3], [30, 10, 20], [5, 15, 9]])
    series = Series(np.arange(3), np.arange(3), hours, flows, 40 + drops, np.full(3, 40), drops)
    flow, head = read_charts(enquiry_charts.duration_chart(series, assumption_notes([])))
    (flow_curve,), (head_curve,) = flow.lines(), head.lines()  # with a point at each 0.5%
    at = [0, 18, 22, 78, 82, 200]
    flow.assert_at(flow_curve[at], [(0, 30), (9, 30), (11, 20), (39, 20), (41, 10), (100, 10)])
    # The head drop is a mean over 5% of the time, so at 10% it is halfway between 5 and 9 m.
    head.assert_at(head_curve[[0, 20, 50, 200]], [(0, 5), (10, 7), (25, 9), (100, 15)])


def test_the_window_the_aim_and_a_standard_size():
    window = Window(flow_l_s=(20, 30), head_m=(12, 18), efficiency=0.75, aim=Duty(24, 16, 1450))
    size = StandardSize("100-80-200", Duty(25, 14, 1450), confirmed=True)
    (chart,) = read_charts(enquiry_charts.window_chart(window, [size]))
    chart.assert_at(chart.boxes("The window"), [(20, 12, 30, 18)])
    chart.assert_at(chart.points("Aim"), [(24, 16)])
    likely = chart.lines("Standard size: likely BEP flows, at its nominal head")
    chart.assert_at(likely, [[(26, 14), (36, 14)]])  # 1.04 to 1.44 times 25 L/s
    chart.assert_at(chart.caption("100-80-200"), [(31, 14)])
    assert "25 (90)" in chart.x_labels  # in L/s and in m³/h
