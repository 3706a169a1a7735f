"""Gives sites the elevations and places that tables of sensors state for their sensors."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import PurePosixPath

from pipeline.onboarding.discover.file_scan import Scan, Units
from pipeline.onboarding.discover.proposals import TomlTable
from pipeline.onboarding.discover.sensors import SensorSeries
from pipeline.onboarding.inspect.sensor_tables import SensorRow
from pipeline.readers.tables.headings import tag_key, without_unit
from schemas.log_settings import Sensor
from schemas.settings import Site
from schemas.signals import GAUGES, Signal
from schemas.units import ABOVE_DATUM, parse_unit

_US_UNITS = ("psi", "ft", "inH2O")

SiteSensors = Mapping[Signal, SensorSeries]


@dataclass
class Placement:
    """What the tables of sensors add to one site."""

    name: str
    is_listed: bool
    """Whether a table has a row for any of its sensors."""
    entry: TomlTable = field(default_factory=dict)
    """The keys to add to its table under `[sites]`."""
    question: str | None = None
    """Why the elevations that the tables give cannot be used."""


def _names(site: str, series: SensorSeries) -> set[str]:
    """Returns all that a table may call a sensor or its site."""
    files = (PurePosixPath(piece.location).stem for piece in series.pieces)
    names = (site, series.tag, without_unit(series.tag), series.site, series.place, *files)
    return {tag_key(name) for name in names if name}


class SensorIndex:
    """The rows of all tables of sensors, to be looked up by a sensor's names."""

    def __init__(self, scans: Sequence[Scan], sites: Mapping[str, SiteSensors]) -> None:
        tables = [scan.sensors for scan in scans if scan.sensors]
        known: set[str] = set()
        for site, sensors in sites.items():
            known.update(*(_names(site, series) for series in sensors.values()))
        self.rows: dict[str, list[tuple[SensorRow, set[str]]]] = defaultdict(list)
        self.assumes_metres = any(not table.states_unit for table in tables)
        for table in tables:
            cells = [cell for row in table.rows for cell in row.names.items()]
            headers = {header for header, name in cells if tag_key(name) in known}
            for row in table.rows:
                keys = {tag_key(name) for header, name in row.names.items() if header in headers}
                for key in keys:
                    self.rows[key].append((row, keys))

    def rows_of(self, site: str, series: SensorSeries) -> list[SensorRow]:
        """Returns the rows with a sensor's unique tag, or else those whose names all fit it."""
        if series.has_unique_tag and not series.site:
            for tag in (series.tag, without_unit(series.tag)):
                if rows := self.rows.get(tag_key(tag)):
                    return [row for row, _ in rows]
        names = _names(site, series)
        return [row for n in sorted(names) for row, keys in self.rows.get(n, ()) if keys <= names]


def placement(
    name: str, sensors: SiteSensors, site: Site, index: SensorIndex, units: Units
) -> Placement:
    """Returns the elevations and the place that a site lacks, as far as the tables give them."""
    rows = {signal: index.rows_of(name, series) for signal, series in sensors.items()}
    result = Placement(name, any(rows.values()))
    if all(site.sensor(gauge).elevation_m is None for gauge in GAUGES):
        unit_of = {gauge: _unit(site.sensor(gauge), sensors.get(gauge), units) for gauge in GAUGES}
        heights = {
            gauge: {row.elevation_m for row in rows.get(gauge, ()) if row.elevation_m is not None}
            for gauge in GAUGES
            if unit_of[gauge] != ABOVE_DATUM
        }
        may_be_feet = index.assumes_metres and any(u in _US_UNITS for u in unit_of.values())
        if any(heights.values()):
            result.question = _why_unusable(heights, may_be_feet)
        if any(heights.values()) and not result.question:
            result.entry = {gauge: {"elevation_m": min(one)} for gauge, one in heights.items()}
    if site.latitude is None and site.longitude is None:
        for signal in (*GAUGES, "head_drop", "flow"):  # a meter may stand far from its valve
            points = {(r.latitude, r.longitude) for r in rows.get(signal, ())} - {(None, None)}
            if len(points) == 1:
                result.entry["latitude"], result.entry["longitude"] = points.pop()
                break
    return result


def _unit(sensor: Sensor, series: SensorSeries | None, units: Units) -> str | None:
    """Returns the name of a pressure's unit, from the settings, its files or the flag."""
    if unit := parse_unit(sensor.unit or ""):
        return unit.name
    return (series.unit if series else None) or (units.pressure.name if units.pressure else None)


def _why_unusable(heights: Mapping[Signal, set[float]], may_be_feet: bool) -> str | None:
    """Returns why these elevations would give a wrong head drop, or None if they would not."""
    for gauge, values in heights.items():
        if len(values) > 1:
            listed = " and ".join(f"{value:g}" for value in sorted(values))
            return f"its {gauge} sensor has the elevations {listed}. Keep one row for it"
        if not values:
            return f"its {gauge} sensor has no elevation, and the drop needs both. Add its row"
    if may_be_feet:
        return "its elevations may be in feet. Add (m) or (ft) to the column's header"
    return None


def with_placement(entry: TomlTable, added: TomlTable) -> TomlTable:
    """Returns a site's table with the keys of a placement added, also within its sensors."""
    return entry | {
        key: entry.get(key, {}) | value if isinstance(value, dict) else value
        for key, value in added.items()
    }
