"""Reads a chart as a person does: marks by their key in the legend, values by the tick labels."""

import re
from itertools import pairwise
from xml.etree import ElementTree

import numpy as np


def number(label):
    """Returns the number with which a label starts."""
    return float(label.split()[0].replace(",", "").replace("−", "-"))


def read_charts(html, x_value=number):
    """Returns the charts in the HTML. They share their legends, as stacked charts do."""
    figures = [ElementTree.fromstring(text) for text in re.findall("<figure>.*?</figure>", html)]
    legend = {key[0].tail: key[0][0] for figure in figures for key in figure.iter("span")}
    return [DrawnChart(figure.find("div/svg"), legend, x_value) for figure in figures]


def _numbers(text):
    return [float(value) for value in re.findall(r"-?[\d.]+", text)]


class DrawnChart:
    """The marks of one SVG. `x_value` turns the label of a tick on the x axis into a number."""

    def __init__(self, svg, legend, x_value):
        self.elements, self.legend = list(svg), legend
        x_ticks, y_ticks = [], []
        for element, following in pairwise(self.elements):
            path = element.get("d", "")
            if path.endswith("v4"):
                x_ticks.append((_numbers(path)[0], " ".join(self._texts_at(following.get("x")))))
            elif "H" in path and following.tag == "text":
                y_ticks.append((_numbers(path)[1], number(following.text)))
        self.x_labels = [label for _, label in x_ticks]
        x_ticks = [(pixel, x_value(label)) for pixel, label in x_ticks]
        fits = [np.polyfit(*np.transpose(ticks), 1) for ticks in (x_ticks, y_ticks)]
        self.per_pixel, self.origin = np.transpose(fits)

    def _texts_at(self, x):
        """Returns the lines of the tick label at `x`."""
        first = next(i for i, element in enumerate(self.elements) if element.get("x") == x)
        for element in self.elements[first : first + 3]:
            if element.get("x") != x:
                break
            yield element.text

    def _values(self, pixels):
        return self.origin + self.per_pixel * np.reshape(pixels, (-1, 2))

    def _like_key(self, label, tag, *attributes):
        key = self.legend[label]
        return [
            element
            for element in self.elements
            if element.tag == tag and all(element.get(name) == key.get(name) for name in attributes)
        ]

    def lines(self, label=None):
        """Returns each unbroken line as rows of x and y; without a label, all lines."""
        paths = [element for element in self.elements if element.get("fill") == "none"]
        if label:
            paths = self._like_key(label, "path", "stroke", "stroke-dasharray")
        return [self._values(_numbers(part)) for p in paths for part in p.get("d").split("M")[1:]]

    def boxes(self, label):
        """Returns a row for each box: x and y of its first corner, then of the opposite one."""
        paths = "".join(path.get("d") for path in self._like_key(label, "path", "fill"))
        x, y, width, height, _ = np.reshape(_numbers(paths), (-1, 5)).T
        return self._values(np.column_stack([x, y, x + width, y + height])).reshape(-1, 4)

    def dots(self, label=None):
        """Returns the dots as rows of x and y, from left to right; without a label, all dots."""
        paths = [element for element in self.elements if element.get("stroke-linecap")]
        if label:
            paths = [path for path in paths if path.get("stroke") == self.legend[label].get("fill")]
        moves = [np.reshape(_numbers(path.get("d")), (-1, 3))[:, :2] for path in paths]
        return self._values(sorted(np.concatenate([m.cumsum(axis=0) for m in moves]).tolist()))

    def points(self, label):
        """Returns the large points as rows of x and y."""
        circles = self._like_key(label, "circle", "fill")
        return self._values([(float(c.get("cx")), float(c.get("cy"))) for c in circles])

    def caption(self, text):
        """Returns the x and y of the point above which the text stands."""
        (element,) = (element for element in self.elements if element.text == text)
        return self._values([float(element.get("x")), float(element.get("y")) + 6])

    def assert_at(self, marks, expected, pixels=1.1):
        """Asserts that the marks lie within some pixels of the expected values."""
        assert np.shape(marks) == np.shape(expected), f"{marks} is not {expected}"
        errors = np.reshape(np.subtract(marks, expected), (-1, 2)) / self.per_pixel
        assert np.abs(errors).max() <= pixels, f"{marks} is not {expected}"


def read_bars(html, low, high):
    """Returns the bars in each cell of a table whose bars span the values `low` to `high`.

    A cell's keys are its bars' colours, "rule" and "mark". The axis has a margin of 1% at each end.
    """

    def value(percent):
        return round(low + (high - low) * (percent - 1) / 98)

    cells = []
    for svg in re.findall('<svg class="track".*?</svg>', html):
        cell = {}
        for element in ElementTree.fromstring(svg):
            (x,) = _numbers(element.get("x") or element.get("x1") or element.get("cx"))
            if element.tag == "rect":
                cell[element.get("fill")] = value(x), value(x + _numbers(element.get("width"))[0])
            else:
                cell["rule" if element.tag == "line" else "mark"] = value(x)
        cells.append(cell)
    return cells
