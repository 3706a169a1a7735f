"""Draws the sites on a map, as inline SVG. It has no background, because nothing is fetched."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from markupsafe import Markup, escape
from numpy.typing import NDArray

from pipeline.outputs.report import svg
from pipeline.outputs.report.lookups import Row
from pipeline.outputs.report.option_charts import TONE_COLOURS
from pipeline.outputs.report.phrases import SHORT_VERDICTS
from pipeline.outputs.report.verdict_marks import is_hopeful, tone

_KM_PER_DEGREE = 111.2
_WIDTH, _MARGIN, _MOST_HEIGHT, _FOOT = 560, 30, 340, 24
_LEAST_SPAN_KM = 1.0
_SHAPES = {
    "no": "M-3 -3h6v6h-6z",
    "marginal": "M0 -6.5l6 10.5h-12z",
    "pays": "M-6 0a6 6 0 1 0 12 0a6 6 0 1 0 -12 0",
    "built": "M0 -7.5l7.5 7.5l-7.5 7.5l-7.5 -7.5z",
}
"""The shapes in the order of drawing, so that plants and the sites that pay lie on top."""
_KEYS = {"pays": "pays", "marginal": "marginal", "no": "does not pay, or never pays back"}
_BUILT = "has a plant"
_COLOURS = TONE_COLOURS | {"built": svg.BLUE}
_GOLDEN_ANGLE = 2.4
_MOST_LABELS, _LETTER_WIDTH, _LINE_HEIGHT = 6, 6.5, 15


def kilometres(latitudes: Sequence[float], longitudes: Sequence[float]) -> NDArray[np.float64]:
    """Returns each place's distance to the east and to the south of the map's centre.

    The projection is equirectangular, and true at the middle latitude. The globe is cut at the
    widest gap between the longitudes, so that neighbours across the date line stay neighbours.
    """
    around = np.sort(np.mod(longitudes, 360))
    west = around[np.argmax(np.diff(around, prepend=around[-1] - 360))]
    middle = math.radians((min(latitudes) + max(latitudes)) / 2)
    east = np.mod(np.mod(longitudes, 360) - west, 360) * math.cos(middle)
    places = _KM_PER_DEGREE * np.column_stack([east, np.negative(latitudes)])
    return places - (places.min(axis=0) + places.max(axis=0)) / 2


def fleet_map(sites: Sequence[Row], links: Mapping[str, str]) -> Markup:
    """Draws decisions that have a `latitude`, a `longitude`, a `name` and a `group`.

    The first few that are hopeful or built are labelled, as far as there is room.
    """
    places = kilometres([row["latitude"] for row in sites], [row["longitude"] for row in sites])
    span = np.maximum(np.ptp(places, axis=0), _LEAST_SPAN_KM)
    pixels_per_km = min((_WIDTH - 2 * _MARGIN) / span[0], _MOST_HEIGHT / span[1])
    height = round(span[1] * pixels_per_km) + 2 * _MARGIN
    points = list(_apart(places * pixels_per_km + (_WIDTH / 2, height / 2)))
    marks = [
        f'<a href="{escape(links[row["site_id"]])}" data-name="{escape(row["search_text"])}" '
        f'data-group="{escape(row["group"] or "")}">'
        f"<title>{escape(row['name'])}: "
        f"{_BUILT if shape == 'built' else SHORT_VERDICTS[row['verdict']]}</title>"
        f"{_mark(shape, _COLOURS['built' if shape == 'built' else tone(row)], *point)}</a>"
        for shape in _SHAPES
        for row, point in zip(sites, points, strict=True)
        if shape == _shape(row)
    ]
    labels = _KEYS | ({"built": _BUILT} if "built" in map(_shape, sites) else {})
    keys = "".join(
        f'<span><svg class="key" viewBox="0 0 22 14">{_mark(shape, _COLOURS[shape], 11, 7)}'
        f"</svg>{label}</span>"
        for shape, label in labels.items()
    )
    return Markup(
        f'<figure><svg class="map" viewBox="0 0 {_WIDTH} {height + _FOOT}" '
        f'aria-label="Map of the valves">{"".join(marks)}{"".join(_labels(sites, points))}'
        f"{_scale_bar(pixels_per_km, height + _FOOT - 12)}</svg>"
        f"<figcaption>{keys}</figcaption></figure>"
    )


def _shape(site: Row) -> str:
    return "built" if site.get("built") else site["verdict"] if is_hopeful(site) else "no"


def _apart(points: NDArray[np.float64]) -> Iterator[tuple[float, float]]:
    """Yields the points. Those that share a pixel are set around it, so that each can be seen."""
    seen: Counter[tuple[int, int]] = Counter()
    for x, y in points.tolist():
        count = seen[round(x), round(y)]
        seen[round(x), round(y)] += 1
        radius, angle = min(10 * math.sqrt(count), _MARGIN - 7), _GOLDEN_ANGLE * count
        yield x + radius * math.cos(angle), y + radius * math.sin(angle)


def _mark(shape: str, colour: str, x: float, y: float) -> str:
    return (
        f'<path d="{_SHAPES[shape]}" transform="translate({x:.1f} {y:.1f})" fill="{colour}" '
        f'stroke="{svg.INK}" stroke-width="0.7"/>'
    )


def _labels(sites: Sequence[Row], points: Sequence[tuple[float, float]]) -> Iterator[str]:
    """Yields names on the side of their marks that faces the centre, unless they would overlap."""
    taken: list[tuple[float, float, float]] = []
    hopeful = [pair for pair in zip(sites, points, strict=True) if _shape(pair[0]) != "no"]
    for row, (x, y) in hopeful[:_MOST_LABELS]:
        width = _LETTER_WIDTH * len(row["name"])
        start, anchor = (x + 9, "start") if x <= _WIDTH / 2 else (x - 9, "end")
        left = start if anchor == "start" else start - width
        overlaps = any(
            left < right and other_left < left + width and abs(y - other_y) < _LINE_HEIGHT
            for other_left, right, other_y in taken
        )
        if not overlaps and 0 <= left <= _WIDTH - width:
            taken.append((left, left + width, y))
            yield (
                f'<text class="label" x="{start:.1f}" y="{y + 4:.1f}" text-anchor="{anchor}">'
                f"{escape(row['name'])}</text>"
            )


def _scale_bar(pixels_per_km: float, y: float) -> str:
    longest = _WIDTH / 4 / pixels_per_km
    decade = 10.0 ** math.floor(math.log10(longest))
    km = next(decade * digit for digit in (5, 2, 1) if decade * digit <= longest or digit == 1)
    label = f"{km:,.0f} km" if km >= 1 else f"{1000 * km:.0f} m"
    length = km * pixels_per_km
    return (
        f'<path class="scale" d="M14 {y - 5}v5h{length:.1f}v-5" fill="none" stroke="{svg.INK}"/>'
        f'<text x="{length + 20:.1f}" y="{y}">{label}</text>'
        f'<text x="{_WIDTH - 14}" y="{y}" text-anchor="end">North is up</text>'
    )
