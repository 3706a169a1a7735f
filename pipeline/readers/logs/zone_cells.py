"""Time zones that a table states in a heading, or row by row in a column."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import polars as pl

from pipeline.readers.logs import log_words
from pipeline.readers.logs.clock import NEVER, instants
from pipeline.readers.logs.offsets import AMBIGUOUS_ZONES, offset_text, offsets_ms, zone_of_offset
from pipeline.readers.logs.row_times import Place, Stamps, Timeline, filled_down
from pipeline.readers.tables.blocks import BlockColumn
from pipeline.readers.tables.headings import Heading, clean
from pipeline.readers.tables.table_finder import FileTable
from schemas.constants import MS_PER_HOUR
from schemas.errors import UnreadableError
from schemas.zones import zone_name

_MARKET_CLOCKS = {
    r"cet\W+cest|mez\W+mesz": "Europe/Brussels",
    r"eet\W+eest": "Europe/Athens",
    r"wet\W+west": "Europe/Lisbon",
    r"gmt\W+bst": "Europe/London",
}
_ZONE_HEADING = re.compile(
    r"(timezone|zeitzone|tijdzone|tidszone?|fusoh?orario|fuseauhoraire|zonahoraria|husohorario)"
    r"(von|bis|from|to|start|end|name|id|code|offset)?$"
    r"|^(tz(cd|id|name|offset)?|fuso|fuseau|(utc|gmt)offset(h|hours)?)$"
)
_ALSO_NAMES = {"west", "est", "wet", "z"}
"""These may name a district or a state, so they are zones only under a heading that says so."""
_UNMISTAKABLE = re.compile(r"(?i)utc.*|gmt.*|ces?t|mes?z|.+/.+|[-+]\d\d:\d\d")
_LOCAL = {"", "local", "local time"}
_COLUMNS_SEARCHED = 50
Zones = Mapping[str, str | None]
"""The zone that each distinct cell names, or None if it leaves the zone to the settings."""


def market_clock(text: str) -> str | None:
    """Returns a zone for a pair of winter and summer time in lower case, such as `cet/cest`."""
    return next((zone for form, zone in _MARKET_CLOCKS.items() if re.search(form, text)), None)


def zone_named(cell: str) -> str | None:
    """Returns the zone that a cell such as `CEST`, `+02:00` or `Europe/Rome` names, if any."""
    plain = clean(cell).lower().replace("−", "-")
    if zone := market_clock(plain):
        return zone
    with suppress(ValueError):
        return zone_name(offset_text(plain) or (clean(cell) if "/" in cell else ""))
    return None


def region_in(text: str) -> str | None:
    """Returns the zone of a heading that names a region, as `Europe/Rome` and `CET/CEST` do."""
    for name in re.findall(r"[A-Z][a-z]+/[A-Z][\w/]+", text):
        with suppress(ValueError):
            return zone_name(name)
    return market_clock(text.lower().replace("_", " "))


def names_zone(title: Heading) -> bool:
    """Returns whether a heading says that its column holds time zones."""
    return bool(_ZONE_HEADING.search(title.key))


def zone_column(table: FileTable, time: Sequence[int]) -> int | None:
    """Returns the column that states the zone of these time columns: the next one, if several."""

    def states_zone(index: int) -> bool:
        title, cells = table.headings[index], set(table.sample(index))
        if names_zone(title):
            return bool(cells)
        if title.key in log_words.SITE | log_words.SITE_IF_TEXT | log_words.TAG:
            return False
        if not cells or any(re.fullmatch(r"[-+]?[\d.,]+", cell) for cell in cells):
            return False
        if index == max(time) + 1 and not _ALSO_NAMES & {cell.lower() for cell in cells}:
            return all(zone_named(cell) or cell.lower() in AMBIGUOUS_ZONES for cell in cells)
        return all(_UNMISTAKABLE.fullmatch(cell) and zone_named(cell) for cell in cells)

    others = [i for i in range(len(table.headings)) if i not in time]
    nearest = sorted(others, key=lambda i: (i < min(time), abs(i - min(time))))
    named = [i for i in nearest if names_zone(table.headings[i])]
    return next(filter(states_zone, named or nearest[:_COLUMNS_SEARCHED]), None)


def zones_of(cells: BlockColumn, place: Place, timezone: str | None, fallback: str | None) -> Zones:
    """Returns the zone of each distinct cell. A bare number is an offset in hours.

    `timezone` says what letters such as CST stand for. A cell that names no known zone takes
    `fallback`, or else raises UnreadableError.
    """
    plain = {cell: clean(cell).lower() for cell in cells.distinct()}
    offsets = offsets_ms(set(plain.values()), timezone)
    zones: dict[str, str | None] = {}
    for cell, text in plain.items():
        offset = offsets[text]
        if re.fullmatch(r"[-+]?(0?\d|1[0-4])([.,](0+|50?|75))?", text):
            offset = int(float(text.replace(",", ".")) * MS_PER_HOUR)
        zones[cell] = (zone_named(cell) or fallback) if offset is None else zone_of_offset(offset)
        if text in _LOCAL:
            zones[cell] = None
        elif zones[cell] is None and re.search(r"\w", text):
            row = _first(cells, cell)
            raise UnreadableError(
                f"{place(row)}: '{clean(cell)[:40]}' does not name one known time zone. Write it "
                "like Europe/Rome or +02:00. Or set timezone under [[sources]] for this file"
            )
    return zones


def _first(cells: BlockColumn, cell: str) -> int:
    return cells.first_row(lambda block: block == cell)


def in_zones(stamps: Stamps, cells: pl.Series, zones: Zones) -> Stamps:
    """Returns the times in UTC where a cell states their zone. A time's own offset comes first."""
    ms, absolute = stamps.ms.copy(), stamps.absolute.copy()
    valid, repeated_after = stamps.valid.copy(), np.zeros(len(ms), np.int32)
    for cell, zone in zones.items():
        if zone is None:
            continue
        rows = (cells == cell).fill_null(False).to_numpy() & stamps.valid & ~stamps.absolute
        earlier, later = instants(ms[rows], zone)
        valid[rows], absolute[rows] = earlier != NEVER, True
        ms[rows], repeated_after[rows] = np.where(valid[rows], earlier, 0), later - earlier
    return replace(stamps, ms=ms, valid=valid, absolute=absolute, repeated_after=repeated_after)


def timeline_in_zones(timeline: Timeline, cells: BlockColumn, zones: Zones) -> Timeline:
    """Applies `in_zones` to every block. An empty cell has the zone of the cell above it."""

    def blocks() -> Iterator[Stamps]:
        for stamps, names in zip(timeline, filled_down(cells), strict=True):
            yield in_zones(stamps, names, zones)

    form = f"{timeline.form}, with the zone of each row"
    return Timeline.of(blocks(), cells.scratch, form, timeline.order)
