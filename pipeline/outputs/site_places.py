"""The sites that have a place, with their decisions, as GeoJSON (RFC 7946)."""

import json
import math
from typing import Any

from pipeline.outputs.plain_words import PlantNames
from pipeline.storage.warehouse.connection import Connection, records

GEOJSON_NAME = "sites.geojson"
_SITES = """SELECT site_id, coalesce(s.name, site_id) AS name, s."group", s.status, s.reason,
        s.origin, s.trust, s.currency, d.* EXCLUDE (site_id, origin, trust, currency),
        s.longitude, s.latitude
    FROM sites s LEFT JOIN decisions d USING (site_id) ORDER BY site_id"""


def sites_geojson(connection: Connection) -> tuple[str, list[str]]:
    """Returns the text of a feature collection, and the ids of the sites that have no place."""
    names, features, unplaced = PlantNames(connection), [], []
    for row in records(connection, _SITES):
        site = {name: _json_value(value) for name, value in row.items()}
        point = [site.pop("longitude"), site.pop("latitude")]
        if None in point:
            unplaced.append(site["site_id"])
            continue
        site["plant"] = names.plant(site) if site["pat_id"] else None
        geometry = {"type": "Point", "coordinates": point}
        features.append(
            {"type": "Feature", "id": site["site_id"], "geometry": geometry, "properties": site}
        )
    collection = {"type": "FeatureCollection", "features": features}
    return json.dumps(collection, ensure_ascii=False, allow_nan=False, indent=1) + "\n", unplaced


def _json_value(value: Any) -> Any:
    """Returns the value, or None for a number that JSON cannot hold."""
    return None if isinstance(value, float) and not math.isfinite(value) else value
