"""The heights that turn a site's heads into pressures."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from pipeline.ingest.streams import Links
from schemas.settings import Site
from schemas.signals import GAUGES, Signal
from schemas.units import is_above_datum, parse_unit


class GaugeHeights(NamedTuple):
    """What to take off the series' heads to get pressures. Each is None if it is not known."""

    inlet_elevation_m: float | None
    outlet_elevation_m: float | None

    @classmethod
    def of_row(cls, row: Mapping[str, Any]) -> "GaugeHeights":
        """Returns the heights that a row of `operation` holds. An empty row has none."""
        return cls(*map(row.get, cls._fields))


OF_A_MODEL = GaugeHeights(0.0, 0.0)
"""A simulated valve's heads are already measured from the valve."""


def gauge_heights(site: Site, links: Links) -> GaugeHeights:
    """Returns the heights of a logged site's sensors. A level above datum needs the main's."""

    def height(gauge: Signal) -> float | None:
        sensor = site.sensor(gauge)
        stated = parse_unit(sensor.unit or "")
        units = [link.feed.unit for link in links.get(gauge, ())]
        added_m = sensor.elevation_m or 0.0  # the series has this on top of every reading
        if not any(map(is_above_datum, [*units, stated.name] if stated else units)):
            return added_m
        main_m = site.main.elevation_m if site.main else None
        return None if main_m is None else added_m + main_m

    return GaugeHeights(*map(height, GAUGES))
