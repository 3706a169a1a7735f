"""The sheet's figures."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from markupsafe import Markup

from pipeline.outputs.enquiry.bep_window import Window
from pipeline.outputs.enquiry.duty_figures import duration_curve
from pipeline.outputs.enquiry.standards import BEP_OVER_NOMINAL_FLOW, M3_H_PER_L_S, StandardSize
from pipeline.outputs.report.svg import (
    BLUE,
    GREEN,
    INK,
    MUTED,
    ORANGE,
    WIDTH,
    Axis,
    Plot,
    tick_label,
)
from pipeline.quality.series import Series


def duration(series: Series) -> Markup:
    """Side by side: flow by the share of time that it is exceeded, and the head drop there."""
    shares, figures = np.linspace(0, 1, 201), []
    time = Axis.over(0, 100, "Time that the flow is exceeded, %")
    titles = ("Flow, L/s", "Head drop at that flow, m")
    for values, title, colour in zip(
        duration_curve(series, shares), titles, (BLUE, ORANGE), strict=True
    ):
        plot = Plot(time, Axis.over(values.min(), 1.1 * values.max(), title), 250, WIDTH // 2)
        plot.line(100 * shares, values, colour)
        figures.append(plot.figure(f"{title}, by the time that the flow is exceeded"))
    return Markup('<div class="halves">{}</div>').format(Markup("").join(figures))


def window(wanted: Window, sizes: Sequence[StandardSize]) -> Markup:
    """The window, the BEP to aim for, and where the standard sizes' BEPs are likely to lie."""
    spans = [np.multiply(BEP_OVER_NOMINAL_FLOW, size.nominal.flow_l_s) for size in sizes]
    flows = np.concatenate([wanted.flow_l_s, [wanted.aim.flow_l_s], *spans])
    heads = np.array([*wanted.head_m, wanted.aim.head_m, *(size.nominal.head_m for size in sizes)])
    across = _around(flows, "BEP flow as a pump, L/s (m³/h)", 10)
    ticks = [
        (flow, f"{label}\n({tick_label(flow * M3_H_PER_L_S)})") for flow, label in across.ticks
    ]
    plot = Plot(replace(across, ticks=ticks), _around(heads, "BEP head as a pump, m", 7), 300)
    plot.boxes(wanted.flow_l_s, wanted.head_m, GREEN, "The window", 0.25)
    for size, span in zip(sizes, spans, strict=True):
        head = size.nominal.head_m
        plot.line(span, [head, head], MUTED, "Standard size: likely BEP flows, at its nominal head")
        plot.caption(span.mean(), head, size.name)
    plot.point(wanted.aim.flow_l_s, wanted.aim.head_m, INK, "Aim")
    return plot.figure("The window of pump BEPs, with the nearest standard sizes")


def _around(values: np.ndarray, title: str, most_ticks: int) -> Axis:
    margin = max(0.15 * np.ptp(values), 0.02 * values.max())
    return Axis.between(max(values.min() - margin, 0), values.max() + margin, title, most_ticks)
