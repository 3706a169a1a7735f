import re

import numpy as np
import pytest

from pipeline.outputs.report.svg import Axis, BarAxis, Plot


@pytest.mark.parametrize(
    ("low", "high", "labels"),
    [(3, 31, "0 5 10 15 20 25 30"), (-0.25, 0.35, "−0.2 −0.1 0 0.1 0.2 0.3"), (-9e3, -1, "−8,000")],
)
def test_an_axis_takes_in_zero_and_has_round_ticks(low, high, labels):
    axis = Axis.from_zero(low, high)
    assert " ".join(label for _, label in axis.ticks).startswith(labels)
    assert 0 in [value for value, _ in axis.ticks]


def test_marks_lie_where_their_values_say():
    """The plot's area runs from 74 to 834 across, and from 200 up to 26."""
    plot = Plot(Axis.logarithmic(10, 1000), Axis.from_zero(0, 10), 225)
    plot.line([10, 100, 500, 1000], [0, 5, np.nan, 10], "red")
    plot.dots([100, 1000, 2000], [0, 10, 5], "blue")
    figure = plot.figure("x")
    assert 'd="M74.0 200.0L454.0 113.0M834.0 26.0"' in figure
    assert 'd="m454 200h0m380 -174h0"' in figure


def test_a_long_log_draws_no_more_than_the_plot_has_room_for():
    plot, random = Plot(Axis.from_zero(0, 1), Axis.from_zero(0, 1), 100), np.random.default_rng(0)
    plot.dots(*random.random((2, 500_000)), "blue")
    assert len(plot.figure("x")) < 100_000


def test_the_bars_of_a_column_share_one_axis():
    """From -100 to 300 over 98% of the cell, after a margin of 1%."""
    cell = BarAxis([-100, None, 300]).cell((0, -100, "red"), (100, 300, "blue"), (None, 5, "red"))
    assert re.findall(r'rect x="([\d.]+)%.*?width="([\d.]+)%', cell) == [
        ("1.00", "24.50"),
        ("50.00", "49.00"),
    ]
