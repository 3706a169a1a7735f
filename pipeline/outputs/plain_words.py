"""Machines and regulations in words that a reader does not have to look up."""

from collections.abc import Mapping
from typing import Any

from pipeline.ranking.verdict.verdict_text import rounded
from pipeline.storage.warehouse.connection import Connection, records

Row = Mapping[str, Any]
REGULATION_WORDS = {
    "hydraulic": "fixed speed with a bypass",
    "electrical": "variable speed",
    "speed_throttle": "variable speed with a throttle valve",
    "hybrid": "variable speed with a bypass",
}


class PlantNames:
    """Names the options of one warehouse. A generic duty is named by the pump to ask for."""

    def __init__(self, connection: Connection) -> None:
        query = (
            "SELECT pat_id, pump_flow_l_s, pump_head_m FROM machines WHERE bep_source = 'generic'"
        )
        self._generic = {row["pat_id"]: row for row in records(connection, query)}
        self._built = set(connection.execute("SELECT site_id, pat_id FROM plants").fetchall())

    def machines(self, option: Row) -> str:
        """Returns words such as "a pump of about 14 L/s at 30 m" or "2 × HF 65 in parallel"."""
        kind, _, count = option["arrangement"].partition("_")
        if (pump := self._generic.get(option["pat_id"])) is None:
            return f"{count} × {option['pat_id']} in {kind}" if count else str(option["pat_id"])
        flow, head = (rounded(pump[name], 2) for name in ("pump_flow_l_s", "pump_head_m"))
        size = f"of about {flow} L/s at {head} m"
        return f"{count} pumps {size} in {kind}" if count else f"a pump {size}"

    def plant(self, option: Row) -> str:
        """Returns the machines and their regulation, and says if they are still to be quoted."""
        is_built = (option.get("site_id"), option["pat_id"]) in self._built
        is_open = option["pat_id"] in self._generic and not is_built
        to_quote = ", still to be quoted" if is_open else ""
        return f"{self.machines(option)}{to_quote}; {REGULATION_WORDS[option['regulation']]}"
