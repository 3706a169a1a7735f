"""Which column of a log does what."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import polars as pl

from pipeline.logs import vocabulary
from pipeline.logs.flags import says_quality
from pipeline.logs.timestamps import looks_like_clock, looks_like_date, looks_like_serial
from pipeline.tabular.headings import clean, heading
from pipeline.tabular.tables import Dialect, Row, Table, looks_numeric
from schemas.errors import UnreadableError, listing
from schemas.settings import Source

_ROLES = (vocabulary.TAG, vocabulary.VALUE, vocabulary.UNIT, vocabulary.SITE, vocabulary.QUALITY)
_BARE_NAMES = {"name", "nome", "nombre", "nom"}
_POSITIONS = {"open", "closed", "on", "off", "aperta", "chiusa", "abierta", "cerrada", "auf", "zu"}


def _data_column(row: Row) -> int | None:
    for is_time in (looks_like_date, looks_like_serial):
        at = next((i for i, cell in enumerate(row) if is_time(cell)), None)
        others = (cell for i, cell in enumerate(row) if i != at)
        if at is not None and any(map(_is_reading, others)):
            return at
    return None


def _is_reading(cell: str) -> bool:
    return looks_numeric(cell) and not looks_like_date(cell) and not looks_like_clock(cell)


def _header_score(cell: str) -> int:
    if looks_like_date(cell):
        return -100
    title = heading(cell)
    if vocabulary.names_time(title) and len(title.words) <= 5:
        return 10
    return int(bool(vocabulary.signal_of(title)) or any(title.key in role for role in _ROLES))


LOG = Dialect(_data_column, _header_score)


@dataclass(frozen=True)
class Layout:
    time: tuple[int, ...]
    site: int | None
    tag: int | None
    """Set in the long layout."""
    unit: int | None
    values: tuple[int, ...]
    """Wide: one column a channel. Long: the first of them that a row fills."""
    quality: dict[int, int]
    """The quality column of each value column that has one."""


def _sample(table: Table, index: int) -> list[str]:
    column = table.column(index)
    filled = column.head(30) if not column.null_count() else column.drop_nulls().head(30)
    return [cell for cell in map(clean, filled) if cell]


def _mostly(table: Table, index: int, test: Callable[[str], bool]) -> bool:
    cells = _sample(table, index)[:9]
    return 2 * sum(map(test, cells)) > len(cells)


def find_layout(table: Table, source: Source) -> Layout:
    time = _time_columns(table, source)
    free = [i for i, each in enumerate(table.headings) if i not in time and each.text]

    def role(setting: str, words: frozenset[str]) -> int | None:
        if name := getattr(source, setting):
            return table.find(name, setting)
        named = [i for i in free if table.headings[i].key in words and _sample(table, i)]
        # A bare "name" may be anything, so any other match comes first.
        return min(named, key=lambda i: table.headings[i].key in _BARE_NAMES, default=None)

    site = role("site_column", vocabulary.SITE)
    if site is None and (site := role("site_column", vocabulary.SITE_IF_TEXT)) is not None:
        cells = _sample(table, site)
        if any(looks_numeric(c) or looks_like_date(c) or c.lower() in _POSITIONS for c in cells):
            site = None
    flags = _quality_columns(table, free, source)
    free = [i for i in free if i != site and i not in flags]
    tag, unit = role("tag_column", vocabulary.TAG), role("unit_column", vocabulary.UNIT)
    values = [i for i in free if table.headings[i].key in vocabulary.VALUE]
    if source.value_column:
        values = [table.find(source.value_column, "value_column")]
    rest = [i for i in free if i not in (tag, unit) and table.headings[i].key != "qualitydetail"]
    if source.tag_column and not values:
        values = [i for i in rest if _mostly(table, i, looks_numeric)]
        if len(values) != 1:
            raise UnreadableError(
                f"{table.place()}: which of {listing(table.headings[i].text for i in rest)} holds "
                "the readings is open. Set value_column under [[sources]] for this file"
            )
    if tag is None or not values:
        tag, values = None, values if source.value_column else rest
        values = [i for i in values if table.column(i).null_count() < table.body.height]
    return Layout(time, site, tag, unit, tuple(values), _pair_flags(table, values, flags, tag))


def _time_columns(table: Table, source: Source) -> tuple[int, ...]:
    if source.time_column:
        return tuple(table.find(name, "time_column") for name in source.time_column)
    if calendar := _calendar_columns(table):
        return calendar
    columns = range(len(table.headings))
    named = [i for i in columns if vocabulary.names_time(table.headings[i])]
    unnamed = [i for i in columns[:12] if i not in named and not table.headings[i].unit]

    def preference(i: int) -> tuple[bool, bool]:
        words = set(table.headings[i].words)
        return bool(words & vocabulary.END), "utc" not in words

    def is_date(cell: str) -> bool:
        return looks_like_date(cell) and not cell.startswith(("1899", "1900"))

    for among, test in (
        (named, is_date),
        (named, looks_like_serial),
        (unnamed, is_date),
        (unnamed[:1], looks_like_serial),
    ):
        found = sorted((i for i in among if _mostly(table, i, test)), key=preference)
        if not found:
            continue
        if timed := [i for i in found if _has_clock(table, i)]:
            return (timed[0],)
        others = sorted((i for i in (*named, *unnamed) if i not in found), key=preference)
        clocks = [i for i in others if _mostly(table, i, looks_like_clock)]
        clocks += [i for i in others if i in named and _mostly(table, i, looks_numeric)]
        return (found[0], *clocks[:1])
    first = _sample(table, named[0])[:1] if named else []
    seen = f" ('{first[0]}' is not a time that can be read)" if first else ""
    raise UnreadableError(
        f"{table.place()}: none of {listing(h.text for h in table.headings)} holds dates with "
        f"times{seen}. Set time_column under [[sources]], or header_row if this is not the header"
    )


def _calendar_columns(table: Table) -> tuple[int, ...]:
    """Year, month, day and hour, each in a column of its own, and minute and second if they are."""
    found = []
    for words in vocabulary.CALENDAR:
        named = [i for i, each in enumerate(table.headings) if each.key in words]
        if not named:
            break
        found.append(named[0])
    return tuple(found) if len(found) >= 4 else ()


def _has_clock(table: Table, index: int) -> bool:
    """Whether a date column carries times of day of its own."""
    column = table.column(index)
    if column.dtype == pl.Date:
        return False
    cells = _sample(table, index) + [clean(c) for c in column.tail(30).drop_nulls()]
    if looks_like_serial(cells[0]):
        return any(looks_like_serial(c) and not re.fullmatch(r"\d{5}([.,]0*)?", c) for c in cells)
    midnight = (" 00:00:00", " 00:00", "T00:00:00", " 0:00", " 12:00:00 AM", " 00:00:00.000")
    timed = (c for c in cells if ":" in c or len(c.split()) == 2 or (c.isdigit() and len(c) > 8))
    return any(not cell.endswith(midnight) and looks_like_date(cell) for cell in timed)


def _quality_columns(table: Table, free: list[int], source: Source) -> list[int]:
    if source.quality_column:
        none = source.quality_column.lower() == "none"
        return [] if none else [table.find(source.quality_column, "quality_column")]
    flags = []
    for index in free:
        title = table.headings[index]
        words = {*title.words, title.key}
        if title.key == "qualitydetail" or title.unit or words & {"water", "acqua", "agua", "eau"}:
            continue
        if words & vocabulary.QUALITY or (
            words & vocabulary.STATUS and (source.good_quality or says_quality(table.column(index)))
        ):
            flags.append(index)
    # Wonderware writes two; good_quality is meant for its own code, the OPC one needs no setting.
    opc = [i for i in flags if table.headings[i].key == "opcquality"]
    if opc and len(flags) > 1:
        by_opc = source.good_quality is None or "192" in source.good_quality
        return opc if by_opc else [i for i in flags if i not in opc]
    return flags


def _pair_flags(
    table: Table, values: list[int], flags: list[int], tag: int | None
) -> dict[int, int]:
    """A flag named after a column is that column's; else its left neighbour's, or the row's."""
    if not flags:
        return {}
    if tag is not None or (len(flags) == 1 and not _owners(table, values, flags[0])):
        return dict.fromkeys(values, flags[0])
    paired: dict[int, int] = {}
    for flag in flags:
        left = [i for i in values if i < flag][-1:]
        paired |= dict.fromkeys(_owners(table, values, flag) or left, flag)
    return paired


def _owners(table: Table, values: list[int], flag: int) -> list[int]:
    name = set(table.headings[flag].words) - vocabulary.QUALITY - vocabulary.STATUS
    return [i for i in values if name and name <= set(table.headings[i].words)]
