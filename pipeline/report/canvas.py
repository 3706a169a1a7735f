"""Matplotlib figures as inline SVG: no script and no font, so a page mails and prints as it is."""

import io
import re
import warnings
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, Concatenate, ParamSpec

import matplotlib as mpl
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

P = ParamSpec("P")
INK, MUTED, PALE = "#1c2733", "#66727f", "#c5ccd3"
BLUE, SKY, GREEN, ORANGE, RED, PINK = (
    "#0072b2",
    "#56b4e9",
    "#009e73",
    "#e69f00",
    "#d55e00",
    "#cc79a7",
)
"""Okabe and Ito's colours, which stay apart for colour-blind readers."""
THOUSANDS = FuncFormatter(lambda value, _: f"{value:,.0f}" if abs(value) >= 100 else f"{value:g}")

_STYLE: Any = {
    "svg.fonttype": "none",
    "font.size": 9,
    "text.parse_math": False,
    "text.color": INK,
    "axes.edgecolor": MUTED,
    "axes.labelcolor": INK,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "#e6eaee",
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "legend.frameon": False,
    "date.converter": "concise",
}


def chart(height: float) -> Callable[[Callable[Concatenate[Figure, P], None]], Callable[P, Markup]]:
    """Turns a function that draws on a figure into one that returns the figure's SVG."""

    def decorate(draw: Callable[Concatenate[Figure, P], None]) -> Callable[P, Markup]:
        @wraps(draw)
        def svg(*args: P.args, **kwargs: P.kwargs) -> Markup:
            with mpl.rc_context(_STYLE), warnings.catch_warnings():
                warnings.filterwarnings(
                    "ignore", "Glyph|constrained_layout"
                )  # the browser has the glyphs
                figure, text = Figure((8.2, height), layout="constrained"), io.StringIO()
                draw(figure, *args, **kwargs)
                blank = dict.fromkeys(("Creator", "Date", "Format", "Type"))
                figure.savefig(text, format="svg", dpi=130, metadata=blank)
            inline = text.getvalue()[text.getvalue().index("<svg") :]
            return Markup(re.sub(r' xmlns(:\w+)?="[^"]*"', "", inline, count=2))

        return svg

    return decorate


def shortened(text: str, most: int = 26) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def label_rows(axes: Axes, labels: Sequence[str]) -> None:
    axes.set_yticks(range(len(labels)), labels)
    axes.set_ylim(len(labels) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.xaxis.set_major_formatter(THOUSANDS)
    axes.grid(axis="x")


def legend(figure: Figure, columns: int = 4, **options: Any) -> None:
    figure.legend(loc="outside lower center", ncols=columns, **options)
