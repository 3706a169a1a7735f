"""Small charts as inline SVG: no script and no font, so a page mails and prints as it is.

A `Plot` has two axes and takes data in their units. A `BarAxis` gives the cells of a table's column
one shared axis, so that the browser lays out the labels, however long they are.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from markupsafe import Markup, escape
from numpy.typing import ArrayLike, NDArray

INK, MUTED, PALE, GRID = "#1c2733", "#66727f", "#c5ccd3", "#e6eaee"
BLUE, SKY, GREEN = "#0072b2", "#56b4e9", "#009e73"
ORANGE, RED, PINK = "#e69f00", "#d55e00", "#cc79a7"
"""Okabe and Ito's colours, which stay apart for colour-blind readers."""

WIDTH = 860
_LEAST_LEFT, _RIGHT, _TOP = 74, 26, 26
_OPACITY_BY_LEAST_COUNT = {1: 0.4, 3: 0.7, 8: 1.0}
Tick = tuple[float, str]


def tick_label(value: float) -> str:
    """Returns a tick's value as text, with thousands separators and a true minus sign."""
    text = f"{value:,.0f}" if abs(value) >= 1000 else f"{round(value, 9) + 0:g}"
    return text.replace("-", "−")


@dataclass(frozen=True)
class Axis:
    """The range, the labelled ticks and the title of one axis, in the data's units."""

    low: float
    high: float
    ticks: Sequence[Tick]
    title: str = ""
    log: bool = False

    @classmethod
    def from_zero(cls, low: float, high: float, title: str = "", most_ticks: int = 7) -> Self:
        """Returns an axis with round ticks that covers both values and zero."""
        low, high = min(low, 0), max(high, 0)
        return cls.between(low, high if high > low else 1.0, title, most_ticks)

    @classmethod
    def between(cls, low: float, high: float, title: str = "", most_ticks: int = 7) -> Self:
        """Returns an axis with round ticks from one value to a higher one."""
        rough = (high - low) / most_ticks
        decade = 10.0 ** math.floor(math.log10(rough))
        step = next(decade * n for n in (1, 2, 5, 10) if decade * n >= rough)
        counts = range(math.ceil(low / step), math.floor(high / step) + 1)
        return cls(low, high, [(n * step, tick_label(n * step)) for n in counts], title)

    @classmethod
    def logarithmic(cls, low: float, high: float, title: str = "") -> Self:
        """Returns a logarithmic axis between two positive values."""
        digits = (1,) if high > 500 * low else (1, 2, 5) if high > 4 * low else range(1, 10)
        decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        values = [digit * 10.0**decade for decade in decades for digit in digits]
        ticks = [(value, tick_label(value)) for value in values if low <= value <= high]
        return cls(low, high, ticks, title, log=True)

    def fraction(self, values: ArrayLike) -> NDArray[np.float64]:
        """Returns where the values lie on the axis: 0 at its low end and 1 at its high end."""
        given = np.asarray(values, float)
        if self.log:
            return np.log(given / self.low) / math.log(self.high / self.low)
        return (given - self.low) / (self.high - self.low)


class Plot:
    """A chart. Marks are drawn in the order of the calls, and labelled ones enter the legend."""

    def __init__(self, x: Axis, y: Axis, height: int, width: int = WIDTH) -> None:
        self.x, self.y, self.height, self.width = x, y, height, width
        lines = max((label.count("\n") + 1 for _, label in x.ticks), default=1)
        self._left = max([_LEAST_LEFT, *(8 * len(label) + 2 for _, label in y.ticks)])
        self._bottom = height - 10 - 15 * lines - (18 if x.title else 0)
        self._marks: list[str] = []
        self._keys: dict[str, str] = {}

    def _x_pixels(self, values: ArrayLike) -> NDArray[np.float64]:
        return self._left + self.x.fraction(values) * (self.width - self._left - _RIGHT)

    def _y_pixels(self, values: ArrayLike) -> NDArray[np.float64]:
        return self._bottom - self.y.fraction(values) * (self._bottom - _TOP)

    def _add(self, path: str, style: str, label: str | None, sample: str) -> None:
        if path:
            self._marks.append(f'<path d="{path}" {style}/>')
            if label:
                self._keys[label] = f'<path d="{sample}" {style}/>'

    def line(
        self,
        x: ArrayLike,
        y: ArrayLike,
        colour: str,
        label: str | None = None,
        width: float = 2,
        dashes: str = "none",
    ) -> None:
        """Draws a line through the points, with a break wherever `y` is NaN."""
        parts, move = [], "M"
        for x_pixel, y_pixel in np.column_stack([self._x_pixels(x), self._y_pixels(y)]).tolist():
            if not math.isnan(y_pixel):
                parts.append(f"{move}{x_pixel:.1f} {y_pixel:.1f}")
            move = "M" if math.isnan(y_pixel) else "L"
        style = f'fill="none" stroke="{colour}" stroke-width="{width}" stroke-dasharray="{dashes}"'
        self._add("".join(parts), f'{style} stroke-linejoin="round"', label, "M0 7h22")

    def boxes(
        self,
        x: tuple[ArrayLike, ArrayLike],
        y: tuple[ArrayLike, ArrayLike],
        colour: str,
        label: str | None = None,
        opacity: float = 1,
    ) -> None:
        """Draws rectangles between two `x` and two `y`, cut to the axes but never invisible."""
        left, right = (self._x_pixels(np.clip(end, self.x.low, self.x.high)) for end in x)
        start, end = (self._y_pixels(np.clip(end, self.y.low, self.y.high)) for end in y)
        sides = np.broadcast_arrays(left, start, np.maximum(right - left, 1), end - start)
        path = "".join(
            dict.fromkeys(
                f"M{a:.1f} {b:.0f}h{wide:.1f}v{round(high) or -1}h-{wide:.1f}z"
                for a, b, wide, high in np.column_stack(sides).tolist()
            )
        )
        self._add(path, f'fill="{colour}" opacity="{opacity}"', label, "M3 2h16v10h-16z")

    def dots(
        self, x: ArrayLike, y: ArrayLike, colour: str, label: str | None = None, size: float = 3
    ) -> None:
        """Draws dots. Overlapping ones merge into a darker dot, which keeps a long log small."""
        x, y = np.asarray(x), np.asarray(y)
        pitch = max(round(size * 0.7), 2)
        inside = (x >= self.x.low) & (x <= self.x.high) & (y >= self.y.low) & (y <= self.y.high)
        columns = np.rint(self._x_pixels(x[inside]) / pitch).astype(int) * pitch
        rows = np.rint(self._y_pixels(y[inside]) / pitch).astype(int) * pitch
        places, counts = np.unique(columns * self.height + rows, return_counts=True)
        shade = np.searchsorted(list(_OPACITY_BY_LEAST_COUNT), counts, "right") - 1
        style = f'stroke="{colour}" stroke-width="{size:.1f}" stroke-linecap="round"'
        for level, opacity in enumerate(_OPACITY_BY_LEAST_COUNT.values()):
            steps = np.diff(np.divmod(places[shade == level], self.height), prepend=0)
            path = "".join(f"m{right} {lower}h0" for right, lower in steps.T.tolist())
            self._add(path, f'{style} opacity="{opacity}"', None, "")
        if label and len(places):
            self._keys[label] = f'<circle cx="11" cy="7" r="5" fill="{colour}"/>'

    def point(self, x: float, y: float, colour: str, label: str) -> None:
        """Draws one large point with an outline."""
        style = f'r="5.5" fill="{colour}" stroke="{INK}" stroke-width="1.5"'
        centre = f'cx="{self._x_pixels(x):.1f}" cy="{self._y_pixels(y):.1f}"'
        self._marks.append(f"<circle {centre} {style}/>")
        self._keys[label] = f'<circle cx="11" cy="7" {style}/>'

    def caption(self, x: float, y: float, text: str) -> None:
        """Writes text just above a point."""
        self._marks.append(_text(self._x_pixels(x), self._y_pixels(y) - 6, text, "middle"))

    def figure(self, description: str, legend: bool = True) -> Markup:
        """Returns the chart and its legend as HTML. The description is for screen readers."""
        keys = "".join(
            f'<span><svg class="key" viewBox="0 0 22 14">{sample}</svg>{escape(label)}</span>'
            for label, sample in self._keys.items()
        )
        return Markup(
            f'<figure><div class="wide"><svg class="plot" role="img" '
            f'viewBox="0 0 {self.width} {self.height}" '
            f'aria-label="{escape(description)}">{"".join(self._frame())}{"".join(self._marks)}'
            f"</svg></div>{f'<figcaption>{keys}</figcaption>' if keys and legend else ''}</figure>"
        )

    def _frame(self) -> Iterable[str]:
        right = self.width - _RIGHT
        yield f'<path d="M{self._left} {self._bottom}H{right}" stroke="{PALE}"/>'
        for value, label in self.y.ticks:
            y, colour = self._y_pixels(value), GRID if value else MUTED
            yield f'<path d="M{self._left} {y:.1f}H{right}" stroke="{colour}"/>'
            yield _text(self._left - 8, y + 4, label, "end")
        for value, label in self.x.ticks:
            x = self._x_pixels(value)
            yield f'<path d="M{x:.1f} {self._bottom}v4" stroke="{MUTED}"/>'
            for number, line in enumerate(label.split("\n")):
                yield _text(x, self._bottom + 18 + 15 * number, line, "middle")
        yield _text(0, 12, self.y.title, "start")
        yield _text((self._left + right) / 2, self.height - 6, self.x.title, "middle")


def _text(x: float | NDArray, y: float | NDArray, text: str, anchor: str) -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{escape(text)}</text>'


class BarAxis:
    """An axis that spans zero and all the `values`, with an upright line at `rule`."""

    def __init__(self, values: Iterable[float | None], rule: float | None = 0.0) -> None:
        known = [value for value in values if value is not None]
        self.axis = Axis.from_zero(min(known, default=0), max(known, default=0))
        self.rule = rule

    def _percent(self, value: float) -> float:
        return float(1 + 98 * self.axis.fraction(value))

    def cell(
        self, *bars: tuple[float | None, float | None, str], mark: float | None = None
    ) -> Markup:
        """Draws bars, each given as its start, end and colour, and a dot at `mark`."""
        parts = []
        for start, end, colour in bars:
            if start is not None and end is not None:
                left, right = sorted((self._percent(start), self._percent(end)))
                parts.append(
                    f'<rect x="{left:.2f}%" y="22%" height="56%" rx="2" '
                    f'width="{max(right - left, 0.2):.2f}%" fill="{colour}"/>'
                )
        if self.rule is not None:
            at = f"{self._percent(self.rule):.2f}%"
            parts.append(f'<line x1="{at}" x2="{at}" y2="100%" stroke="{INK}"/>')
        if mark is not None:
            at = f"{self._percent(mark):.2f}%"
            parts.append(f'<circle cx="{at}" cy="50%" r="4" fill="#fff" stroke="{INK}"/>')
        return Markup(f'<svg class="track" aria-hidden="true">{"".join(parts)}</svg>')
