"""The charts of the enquiry sheet."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from markupsafe import Markup

from pipeline.outputs.enquiry.bep_window import Window
from pipeline.outputs.enquiry.duty_figures import duration_curve
from pipeline.outputs.enquiry.standards import BEP_OVER_NOMINAL_FLOW, M3_H_PER_L_S, StandardSize
from pipeline.outputs.report import svg
from pipeline.outputs.report.svg import Axis, Plot, tick_label
from pipeline.quality.series import Series


def duration_chart(series: Series, notes: Mapping[str, str]) -> Markup:
    """Draws the flow duration curve and, beside it, the head drop at each of those flows.

    `notes` are the `assumption_notes`, which go into the titles of the axes.
    """
    shares = np.linspace(0, 1, 201)
    flows, drops = duration_curve(series, shares)
    time = Axis.from_zero(0, 100, "Time that the flow is exceeded, %")
    curves = (
        (flows, f"Flow{notes['Flow']}, L/s", svg.BLUE),
        (drops, f"Head drop{notes['Head drop'] or ' at that flow'}, m", svg.ORANGE),
    )
    figures = []
    for values, title, colour in curves:
        plot = Plot(
            time, Axis.from_zero(values.min(), 1.1 * values.max(), title), 250, svg.WIDTH // 2
        )
        plot.line(100 * shares, values, colour)
        figures.append(plot.figure(f"{title}, by the time that the flow is exceeded"))
    return Markup('<div class="halves">{}</div>').format(Markup("").join(figures))


def window_chart(wanted: Window, sizes: Sequence[StandardSize]) -> Markup:
    """Draws the window, the BEP to aim for, and the likely BEPs of the standard sizes."""
    spans = [np.multiply(BEP_OVER_NOMINAL_FLOW, size.nominal.flow_l_s) for size in sizes]
    flows = np.concatenate([wanted.flow_l_s, [wanted.aim.flow_l_s], *spans])
    heads = np.array([*wanted.head_m, wanted.aim.head_m, *(size.nominal.head_m for size in sizes)])
    flow_axis = _axis_around(flows, "BEP flow as a pump, L/s (m³/h)", 10)
    ticks = [
        (flow, f"{text}\n({tick_label(flow * M3_H_PER_L_S)})") for flow, text in flow_axis.ticks
    ]
    plot = Plot(
        replace(flow_axis, ticks=ticks), _axis_around(heads, "BEP head as a pump, m", 7), 300
    )
    plot.boxes(wanted.flow_l_s, wanted.head_m, svg.GREEN, "The window", 0.25)
    for size, span in zip(sizes, spans, strict=True):
        head = size.nominal.head_m
        label = "Standard size: likely BEP flows, at its nominal head"
        plot.line(span, [head, head], svg.MUTED, label)
        plot.caption(span.mean(), head, size.name)
    plot.point(wanted.aim.flow_l_s, wanted.aim.head_m, svg.INK, "Aim")
    return plot.figure("The window of pump BEPs, with the nearest standard sizes")


def _axis_around(values: np.ndarray, title: str, most_ticks: int) -> Axis:
    margin = max(0.15 * np.ptp(values), 0.02 * values.max())
    return Axis.between(max(values.min() - margin, 0), values.max() + margin, title, most_ticks)
