"""Time zones that a table states in a heading, or row by row in a column."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import polars as pl

from pipeline.readers.logs import log_words
from pipeline.readers.logs.clock import NEVER, instants
from pipeline.readers.logs.offsets import (
    AMBIGUOUS_ZONES,
    numeric_offsets_ms,
    offset_text,
    offsets_ms,
    seasons_of,
    zone_of_offset,
)
from pipeline.readers.logs.row_times import Place, Stamps, Timeline, filled_down
from pipeline.readers.tables.blocks import BlockColumn
from pipeline.readers.tables.headings import Heading, clean
from pipeline.readers.tables.table_finder import FileTable
from schemas.zones import windows_zone, zone_name

_MARKET_CLOCKS = {
    r"cet\W+cest|mez\W+mesz": "Europe/Brussels",
    r"eet\W+eest": "Europe/Athens",
    r"wet\W+west": "Europe/Lisbon",
    r"gmt\W+bst": "Europe/London",
}
_ZONE_HEADING = re.compile(
    r"(timezone|zeitzone|tijdzone|tidszone?|fusoh?orario|fuseauhoraire|zonahoraria|husohorario)"
    r"(von|bis|from|to|start|end|name|id|code|offset)?$"
    r"|^(tz(cd|id|name)?|fuso|fuseau)$"
    r"|^(tz|timezone|utc|gmt)offset(h|hours|min|mins|minutes|s|sec|seconds|ms)?$"
)
_ALSO_NAMES = {"west", "est", "wet", "z"}
"""These may name a district or a state, so they are zones only under a heading that says so."""
_UNMISTAKABLE = re.compile(r"(?i)utc.*|gmt.*|ces?t|mes?z|.+/.+|[-+]\d\d:\d\d|.+ time")
_SUMMER_TIME = re.compile(r"(daylight|summer)(?= time$)")
_LOCAL = {"", "local", "local time"}
_COLUMNS_SEARCHED = 50
Zones = Mapping[str, str | None]
"""The zone that each distinct cell names, or None if it leaves the zone to the settings."""


def market_clock(text: str) -> str | None:
    """Returns a zone for a pair of winter and summer time in lower case, such as `cet/cest`."""
    return next((zone for form, zone in _MARKET_CLOCKS.items() if re.search(form, text)), None)


def _plain(cell: str) -> str:
    """Returns a cell in lower case, and a duration such as `02:00:00` as the offset `+02:00`."""
    text = clean(cell).lower().replace("−", "-")
    duration = re.fullmatch(r"([-+]?)(\d\d?:\d\d)(:00)?", text)
    return (duration[1] or "+") + duration[2] if duration else text


def zone_named(cell: str) -> str | None:
    """Returns the zone that a cell such as `CEST`, `Europe/Rome` or `GMT Standard Time` names."""
    plain = _plain(cell)
    if zone := market_clock(plain) or windows_zone(_SUMMER_TIME.sub("standard", plain)):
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
            is_key = title.key.endswith(("id", "code")) and all(map(str.isdigit, cells))
            return bool(cells) and not is_key
        if title.key in log_words.SITE | log_words.SITE_IF_TEXT | log_words.TAG:
            return False
        if not cells or any(re.fullmatch(r"[-+]?[\d.,]+|\d[\d:]+", cell) for cell in cells):
            return False
        if index == max(time) + 1 and not _ALSO_NAMES & {cell.lower() for cell in cells}:
            return all(zone_named(cell) or cell.lower() in AMBIGUOUS_ZONES for cell in cells)
        return all(_UNMISTAKABLE.fullmatch(cell) and zone_named(cell) for cell in cells)

    others = [i for i in range(len(table.headings)) if i not in time]
    nearest = sorted(others, key=lambda i: (i < min(time), abs(i - min(time))))
    named = [i for i in nearest if names_zone(table.headings[i])]
    return next(filter(states_zone, named or nearest[:_COLUMNS_SEARCHED]), None)


def zones_of(cells: BlockColumn, timezone: str | None) -> tuple[Zones, list[str]]:
    """Returns the zone of each distinct cell, and the cells that name no known zone.

    `timezone` settles what a cell leaves open: what CST stands for, the unit of a number, and
    whether a "Standard Time" that the column never leaves has summer time.
    """
    plain = {cell: _plain(cell) for cell in cells.distinct()}
    texts = set(plain.values())
    numbers = numeric_offsets_ms(texts, timezone)
    offsets = {**offsets_ms(texts, timezone), **numbers}
    has_summer = any(_SUMMER_TIME.search(text) for text in texts)
    zones: dict[str, str | None] = {}
    for cell, text in plain.items():
        if (offset := offsets[text]) is not None:
            zones[cell] = zone_of_offset(offset)
        elif (zone := windows_zone(text)) and timezone and not has_summer:
            winters = {min(seasons_of(each).values()) for each in (zone, timezone)}
            zones[cell] = timezone if len(winters) == 1 else zone
        else:
            zones[cell] = None if text in numbers else zone_named(cell)
    is_named = {cell: text not in _LOCAL and re.search(r"\w", text) for cell, text in plain.items()}
    return zones, [cell for cell in plain if is_named[cell] and zones[cell] is None]


def unknown_zone(cells: BlockColumn, cell: str, place: Place) -> str:
    """Returns the message about a cell that names no known zone."""
    return (
        f"{place(cells.first_row(lambda block: block == cell))}: '{clean(cell)[:40]}' does not "
        "name one known time zone. Write it like Europe/Rome or +02:00. Or set timezone under "
        "[[sources]] for this file"
    )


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
