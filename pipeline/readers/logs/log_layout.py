"""Finds the role of each column of a log."""

from dataclasses import dataclass, replace

from pipeline.readers.logs import log_words
from pipeline.readers.logs.quality_flags import Flag, pair_flags, quality_columns
from pipeline.readers.logs.time_columns import column_groups, time_columns
from pipeline.readers.logs.timestamps import looks_like_clock, looks_like_date, looks_like_serial
from pipeline.readers.tables.headings import heading
from pipeline.readers.tables.table_finder import Dialect, FileTable, Row, looks_numeric
from schemas.errors import UnreadableError, listing
from schemas.log_settings import Source

_ROLES = (log_words.TAG, log_words.VALUE, log_words.UNIT, log_words.SITE, log_words.QUALITY)
_UNNAMED_FIELDS = {"value", "mean", "last", "val"}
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
    if log_words.names_time(title) and len(title.words) <= 5:
        return 10
    return int(bool(log_words.signal_of(title)) or any(title.key in role for role in _ROLES))


LOG = Dialect(
    _data_column,
    _header_score,
    may_lack_header=True,
    names_time=lambda cell: log_words.names_time(heading(cell)),
    names_value=lambda cell: heading(cell).key in log_words.VALUE | log_words.MEAN,
)


@dataclass(frozen=True)
class LogLayout:
    """The indexes of a table's columns, by their role."""

    time: tuple[int, ...]
    site: int | None
    tag: int | None
    """The column of tags in a long table (a row per reading); None in a wide one."""
    unit: int | None
    values: tuple[int, ...]
    """In a wide table each is a channel. In a long one, the first that a row fills counts."""
    quality: dict[int, list[Flag]]
    """The quality columns of each value column."""
    own_units: dict[int, int]
    """In a wide table, the unit column of each value column that has one."""


def find_layouts(table: FileTable, source: Source) -> list[LogLayout]:
    """Returns the table's layout, or one for each time column that has readings of its own."""
    columns = range(len(table.headings))
    time = tuple(table.find(name, "time_column") for name in source.time_column or ())
    whole = _layout(table, source, time or time_columns(table, columns, source.time_format))
    blocks = [] if time or whole.tag is not None else column_groups(table, source.time_format)
    if len(blocks) < 2:
        return [whole]
    layouts = []
    for block in blocks:
        time = time_columns(table, block, source.time_format)
        values = tuple(i for i in whole.values if i in block and i not in time)
        layouts.append(replace(whole, time=time, values=values))
    return layouts


def _layout(table: FileTable, source: Source, time: tuple[int, ...]) -> LogLayout:
    keys = [title.key for title in table.headings]
    unassigned = [i for i, title in enumerate(table.headings) if i not in time and title.text]

    def column_for(setting: str, words: frozenset[str]) -> int | None:
        if name := getattr(source, setting):
            return None if name.lower() == "none" else table.find(name, setting)
        named = [i for i in unassigned if keys[i] in words and table.sample(i)]
        # A bare "name" may be anything, so any other match comes first.
        return min(named, key=lambda i: _vagueness(table, i), default=None)

    site = column_for("site_column", log_words.SITE)
    if site is None and (site := column_for("site_column", log_words.SITE_IF_TEXT)) is not None:
        cells = table.sample(site)
        if any(looks_numeric(c) or looks_like_date(c) or c.lower() in _POSITIONS for c in cells):
            site = None
    flags = quality_columns(table, unassigned, time[-1], source)
    unassigned = [i for i in unassigned if i != site and i not in {flag.index for flag in flags}]
    tag = column_for("tag_column", log_words.TAG | log_words.TAG_IF_NO_OTHER)
    unit = column_for("unit_column", log_words.UNIT)
    values = [i for i in unassigned if keys[i] in log_words.VALUE]
    if tag is None and values and not source.tag_column:
        tag = next((i for i in unassigned if i != unit and table.mostly(i, _names_signal)), None)
    if tag is not None and not values and keys[tag] == "entityid":
        values = [i for i, key in enumerate(keys) if key == "state"]
        flags = [flag for flag in flags if flag.index not in values]
    if source.value_column:
        values = [table.find(source.value_column, "value_column")]
    rest = [i for i in unassigned if i not in (tag, unit) and keys[i] != "qualitydetail"]
    if source.tag_column and not values:
        values = [i for i in rest if table.mostly(i, looks_numeric)]
        if len(values) != 1:
            raise UnreadableError(
                f"{table.place()}: which of {listing(table.headings[i].text for i in rest)} holds "
                "the readings is open. Set value_column under [[sources]] for this file"
            )
    own_units = {}
    if tag is None or not values:
        own_units = {} if source.unit_column else _unit_columns(table, unassigned)
        unit = None if own_units else unit
        rest = [i for i in rest if i not in own_units.values()]
        tag = None
        values = values if source.value_column else rest
        values = [i for i in values if len(table.cells(i).filled(1))]
    quality = pair_flags(table, values, flags, tag is not None)
    return LogLayout(time, site, tag, unit, tuple(values), quality, own_units)


def _names_signal(cell: str) -> bool:
    return not looks_numeric(cell) and len(cell) > 1 and bool(log_words.signal_of(heading(cell)))


def _vagueness(table: FileTable, index: int) -> int:
    """Ranks a column for a role, lowest first. InfluxDB's field wins unless it is just `value`."""
    title = table.headings[index]
    if title.text == "_field":
        return 2 if set(table.sample(index)) <= _UNNAMED_FIELDS else -2
    if title.key == "entityid":
        return -1
    return int(title.key in log_words.TAG_IF_NO_OTHER)


def _unit_columns(table: FileTable, unassigned: list[int]) -> dict[int, int]:
    """Returns value columns' unit columns: `Flow unit` by name, a repeated `Unit` by position."""
    words = {i: table.headings[i].words for i in unassigned}
    units = [i for i in unassigned if words[i] and words[i][-1] in log_words.UNIT]
    paired: dict[int, int] = {}
    for index in units:
        if len(words[index]) > 1:
            names = (words[index][:-1], (*words[index][:-1], "value"))
            paired |= {i: index for i in unassigned if words[i] in names}
        elif len(units) > 1 and index - 1 in unassigned:
            paired[index - 1] = index
    return paired
