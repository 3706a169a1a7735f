"""Recognises a table of sensors, which has a row for each sensor, and reads where each one is."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import polars as pl

from pipeline.onboarding.inspect.tag_names import likeliest_parse
from pipeline.readers.logs import log_words
from pipeline.readers.logs.log_words import word_set
from pipeline.readers.logs.timestamps import looks_like_clock, looks_like_date
from pipeline.readers.tables.headings import Heading, clean, heading
from pipeline.readers.tables.numbers import Expect, read_numbers
from pipeline.readers.tables.scratch import Content
from pipeline.readers.tables.table_finder import Dialect, FileTable, Row, looks_numeric, read_tables
from schemas.errors import UnreadableError
from schemas.log_settings import Limits, Source
from schemas.units import ABOVE_DATUM, UNITS

_MOST_BYTES = 5_000_000
"""A larger file is not examined."""
_COLUMN_WORDS = {
    "latitude": word_set("lat latitude latitudine latitud breitengrad"),
    "longitude": word_set("lon lng long longitude longitudine longitud langengrad"),
    "elevation": word_set(
        """elevation elev altitude alt z quota altitudine cota altitud elevacion elevacao altimetrie
        hohe hoehe gelandehohe groundlevel aod maod masl"""
    ),
    "grid": word_set("x y xcoord ycoord coordx coordy easting northing rechtswert hochwert"),
}
_LIMITS = {"latitude": 90.0, "longitude": 180.0}
_ELEVATIONS_M = (-500.0, 6000.0)
_INSTRUMENT = word_set("sensor logger gauge transducer sensore capteur")
_NAME = re.compile(r"\w*id|code|codice|codigo|no|nr|number|ref|node|logger|meter")
_SERVICE_DATE = re.compile(
    r"(instal|commission|calibrat|deploy|creat|updat|surve|remov|einbau|inbetrieb)\w*"
    r"|since|built|service|pos[ae]"
)
_PLAIN_NUMBER = re.compile(r"[-+−]?[\d.,]+\s*°?")


class SensorRow(NamedTuple):
    """One row of a table of sensors. A value that it does not plainly give is None."""

    names: dict[str, str]
    """Its cells that may name the sensor or its site, by header."""
    elevation_m: float | None
    latitude: float | None
    longitude: float | None


@dataclass(frozen=True)
class SensorTable:
    """The rows of a table of sensors, and the columns that they were read from."""

    rows: list[SensorRow]
    elevation_headers: list[str]
    """The columns that may be the elevation. If there are several, none is read."""
    states_unit: bool
    """Whether the elevation's header has a unit. If not, it is read as metres."""
    grid_headers: list[str]
    """The columns of coordinates that are not plainly a latitude and a longitude."""


def place_kind(title: Heading) -> str | None:
    """Returns `latitude`, `longitude`, `elevation` or `grid` if a header gives such a position."""
    if title.unit and title.unit.dimension != "head":
        return None
    names_a_signal = any(len(w) > 1 and log_words.is_quantity_word(w) for w in title.words)
    if names_a_signal and _INSTRUMENT.isdisjoint(title.words):
        return None
    if title.unit and title.unit.name == ABOVE_DATUM:
        return "elevation"
    words = {*title.words, title.key}
    return next((kind for kind, known in _COLUMN_WORDS.items() if words & known), None)


def _is_name_header(title: Heading) -> bool:
    last = title.words[-1] if title.words else ""
    return bool(_NAME.fullmatch(last)) or last in log_words.TAG | log_words.SITE


def _header_score(cell: str) -> int:
    return 0 if re.search(r"\d$", cell) else int(place_kind(heading(cell)) is not None)


def _data_column(row: Row) -> int | None:
    return next((i for i, cell in enumerate(row) if _PLAIN_NUMBER.fullmatch(cell)), None)


def read_sensor_table(data: Content | bytes, source: Source, limits: Limits) -> SensorTable | None:
    """Returns the file as a table of sensors, or None if it is not one or cannot be read."""
    if Content.of(data).size > _MOST_BYTES:
        return None
    try:
        tables = read_tables(data, source, limits, Dialect(_data_column, _header_score))
    except UnreadableError:
        return None
    read = [_sensor_table(table, source.decimal) for table in tables]
    # A workbook that also has a sheet of readings is a log.
    if any(sensors is None and _time_columns(t) for sensors, t in zip(read, tables, strict=True)):
        return None
    parts = [sensors for sensors in read if sensors]
    if not parts:
        return None
    return SensorTable(
        [row for part in parts for row in part.rows],
        max((part.elevation_headers for part in parts), key=len),
        all(part.states_unit for part in parts),
        parts[0].grid_headers,
    )


def _columns(table: FileTable, test: Callable[[str], bool]) -> set[int]:
    return {index for index in range(len(table.headings)) if table.mostly(index, test)}


def _date_columns(table: FileTable) -> set[int]:
    named = {i for i, title in enumerate(table.headings) if log_words.TIME & {*title.words}}
    dated = _columns(table, lambda cell: looks_like_date(cell) or looks_like_clock(cell))
    return {index for index in named | dated if not place_kind(table.headings[index])}


def _time_columns(table: FileTable) -> set[int]:
    """Returns the columns of dates, except those such as an installation date."""
    headings = table.headings
    return {
        i for i in _date_columns(table) if not any(map(_SERVICE_DATE.fullmatch, headings[i].words))
    }


def _sensor_table(table: FileTable, decimal: str | None) -> SensorTable | None:
    headings = table.headings
    places: dict[str, list[int]] = {kind: [] for kind in _COLUMN_WORDS}
    for index, title in enumerate(headings):
        if (kind := place_kind(title)) and table.mostly(index, lambda c: bool(re.search(r"\d", c))):
            places[kind].append(index)
    coordinates = sorted(places["latitude"] + places["longitude"] + places["grid"])
    others = set(range(len(headings))) - {*coordinates, *places["elevation"]} - _date_columns(table)
    numeric = others & _columns(table, looks_numeric)
    names = sorted(i for i in others if i not in numeric or _is_name_header(headings[i]))
    if not (names and (places["elevation"] or len(coordinates) > 1)):
        return None
    if _is_log(table, names, numeric - {*names}):
        return None
    heights = places["elevation"]
    heights = [i for i in heights if _INSTRUMENT & {*headings[i].words}] or heights
    nothing: list[float | None] = [None] * table.body.height
    elevations = _elevations(table, heights[0], decimal) if len(heights) == 1 else nothing
    has_degrees = all(len(places[kind]) == 1 for kind in _LIMITS)
    degrees = [_degrees(table, places[k][0], most) for k, most in _LIMITS.items() if has_degrees]
    cells = {headings[i].text: list(map(clean, table.column(i).cast(pl.String))) for i in names}
    rows = []
    for row, elevation in enumerate(elevations):
        point = [column[row] for column in degrees]
        latitude, longitude = point if any(point) and None not in point else (None, None)
        row_names = {header: column[row] for header, column in cells.items() if column[row]}
        rows.append(SensorRow(row_names, elevation, latitude, longitude))
    has_places = any(row.latitude is not None for row in rows)
    return SensorTable(
        rows,
        [headings[index].text for index in heights],
        all(headings[index].unit for index in heights),
        [] if has_places else [headings[index].text for index in coordinates],
    )


def _is_log(table: FileTable, names: list[int], numbers: set[int]) -> bool:
    """Returns whether a table with positions is a log: its names repeat, or it has timed readings.

    A row's number is no name, so beside it any column of numbers counts as readings.
    """
    if 2 * table.body.select(f"c{index}" for index in names).n_unique() <= table.body.height:
        return True
    if not _time_columns(table):
        return False
    if all(table.mostly(index, looks_numeric) for index in names):
        return bool(numbers)
    titles = [table.headings[index] for index in numbers]
    return any(log_words.VALUE & {*t.words} or likeliest_parse(t.text).quantity for t in titles)


def _elevations(table: FileTable, index: int, decimal: str | None) -> list[float | None]:
    """Returns a column in metres. A value beyond the Earth's towns, such as -9999, is None."""
    unit = table.headings[index].unit or UNITS["m"]
    least, most = _ELEVATIONS_M
    values = read_numbers(table, {index: Expect(unit, high=most / unit.factor)}, decimal)[index]
    metres = values * unit.factor
    return [round(m, 3) if m is not None and least < m < most else None for m in metres]


def _degrees(table: FileTable, index: int, most: float) -> list[float | None]:
    """Returns a column of signed decimal degrees. Any other cell, such as `2.5 W`, is None."""
    cells = (clean(cell).rstrip("° ").replace(",", ".") for cell in table.column(index))
    values = [float(cell) if re.fullmatch(r"[-+]?\d+(\.\d+)?", cell) else None for cell in cells]
    return [value if value is not None and abs(value) <= most else None for value in values]
