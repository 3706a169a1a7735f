"""The channels that a log's tables hold, and what they are called."""

import re
from collections.abc import Callable
from functools import cache, partial
from itertools import combinations

import numpy as np
import polars as pl

from pipeline.readers.logs.channels import NO_GROUP, STOPS, Channel, LogSection
from pipeline.readers.logs.dates import month_named
from pipeline.readers.logs.log_words import VALUE, signal_of
from pipeline.readers.logs.power_names import electric_unit
from pipeline.readers.tables.blocks import BlockColumn
from pipeline.readers.tables.headings import Heading, clean, heading, tag_key
from pipeline.readers.tables.numbers import UNIT_WITNESSES, first_numbers, unit_in_cells
from pipeline.readers.tables.table_finder import FileTable
from schemas.units import UNITS, Unit, fold, parse_beside_number, parse_multiple, plain_unit

_WEEKDAY = re.compile(r"(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?$")
_DEFAULT_SHEET = re.compile(r"(sheet|foglio|hoja|folha|planilha|feuil\w*|tabelle|blatt)\d*")
_STOP_MARKERS = ("$RT_OFF$", "$RT_DIS$", "$RT_ERR$")  # from WinCC
_ROWS_SEARCHED = 2000
Groups = dict[tuple[str, str], list[str]]
"""The units that the rows of each site and tag name, in the order of the groups' numbers."""


def list_channels(number: int, section: LogSection, many_sheets: bool) -> None:
    """Fills in the section's channels, and the group of each row."""
    table, layout = section.table, section.layout
    roles = (layout.site, layout.tag, layout.unit)
    groups: Groups = {("", ""): []}
    if any(index is not None for index in roles):
        section.groups, groups = _group_rows(table, roles)
    numbers = cache(partial(_first_numbers, section, len(groups)))
    for group, ((site, tag), units) in enumerate(groups.items()):
        for column in layout.values[: 1 if layout.tag is not None else None]:
            title, per_reading = _title(section, column, tag, units, group, numbers, many_sheets)
            signal = signal_of(title) or (None if tag else signal_of(table.headings[column]))
            known = title.unit or (None if signal else electric_unit(title))
            unit = known.name if known else None
            channel = Channel(
                number, table.part, site or None, title.text, unit, signal, column, per_reading
            )
            section.channels[channel] = group


def _first_numbers(section: LogSection, count: int, column: int) -> list[list[str]]:
    """Returns each group's first numeric cells, which show any unit typed beside the numbers."""
    cells = section.table.cells(column)
    samples: list[list[str]] = [[] for _ in range(count)]
    if cells.dtype != pl.String:
        return samples
    if section.groups is None:
        return [first_numbers(cells.head(_ROWS_SEARCHED))]
    rows_left = dict.fromkeys(range(count), _ROWS_SEARCHED)
    for groups, texts in zip(section.groups, cells, strict=True):
        frame = pl.DataFrame({"group": groups, "text": texts}).filter(groups.is_in(list(rows_left)))
        first_texts = frame.group_by("group").agg(pl.col("text").head(_ROWS_SEARCHED))
        for group, group_texts in zip(first_texts["group"], first_texts["text"], strict=True):
            samples[group] += first_numbers(group_texts.head(rows_left[group]))
            rows_left[group] -= len(group_texts)
            if rows_left[group] <= 0 or len(samples[group]) >= UNIT_WITNESSES:
                del rows_left[group]
        if not rows_left:
            break
    return samples


def _title(
    section: LogSection,
    column: int,
    tag: str,
    units: list[str],
    group: int,
    first_numbers_in: Callable[[int], list[list[str]]],
    many_sheets: bool,
) -> tuple[Heading, bool]:
    """Returns a channel's name and unit, and whether each reading states its own unit."""
    table, layout = section.table, section.layout
    column_title = table.headings[column]
    if column in layout.own_units:
        cells = table.cells(layout.own_units[column]).distinct(_ROWS_SEARCHED)
        units = [clean(cell) for cell in cells]
    title = heading(tag or column_title.text, units[0] if units else "")
    stated = title.unit or column_title.unit
    varies = column in layout.own_units or len(set(map(parse_multiple, units))) > 1
    reading_unit = _first_known_unit(units) if varies or not stated else None
    if reading_unit is None and stated is None:
        reading_unit = unit_in_cells(first_numbers_in(column)[group])
    if not tag and table.grid.sheet and len(layout.values) == 1:
        title = _sheet_title(table.grid.sheet, column_title, many_sheets)
    unit = reading_unit or stated or title.unit
    return Heading(title.text, title.words, unit), reading_unit is not None


def _first_known_unit(units: list[str]) -> Unit | None:
    known = filter(None, (parse_beside_number(unit, None) for unit in units))
    return next((plain_unit(UNITS[unit.name]) for unit in known), None)


def share_times(first: LogSection, second: LogSection) -> bool:
    """Returns whether two tables cover mostly the same period. Their times must be read first."""
    spans = [s.stamps.span_ms for s in (first, second) if s.stamps and s.stamps.span_ms]
    if len(spans) < 2:
        return False
    overlap = min(end for _, end in spans) - max(start for start, _ in spans)
    return 2 * overlap > min(end - start for start, end in spans)


def share_tags(first: LogSection, second: LogSection) -> bool:
    """Returns whether two tables have a tag in common."""
    return bool({c.tag for c in first.channels} & {c.tag for c in second.channels})


def name_sites_by_sheet(sections: list[LogSection]) -> None:
    """Makes each sheet a site, if sheets share tags and are not consecutive parts of one log.

    The parts of one log follow one another in time, and their names differ only by a date.
    """
    sheets = [s for s in sections if s.table.grid.sheet and s.layout.site is None]
    timed = [s for s in sheets if s.stamps and s.stamps.span_ms]
    for a, b in combinations(timed, 2):
        alike = _undated_words(a.table.grid.sheet or "") == _undated_words(b.table.grid.sheet or "")
        if share_tags(a, b) and (not alike or share_times(a, b)):
            for s in sheets:
                s.channels = {c._replace(site=s.table.grid.sheet): g for c, g in s.channels.items()}
            return


def _undated_words(sheet: str) -> list[str]:
    """Returns the words of a sheet's name, without those for months and weekdays."""
    words = re.findall(r"[^\W\d_]{2,}", fold(sheet))
    return [word for word in words if not month_named(word) and not _WEEKDAY.match(word)]


def _sheet_title(sheet: str, column_title: Heading, many_sheets: bool) -> Heading:
    """Returns the tag of a sheet with one signal: the sheet's name, unless the column says more."""
    title = heading(clean(sheet))
    is_default = _DEFAULT_SHEET.fullmatch(title.key)
    if is_default or (not many_sheets and column_title.key not in VALUE and not signal_of(title)):
        return column_title
    return title


def _group_rows(table: FileTable, roles: tuple[int | None, ...]) -> tuple[BlockColumn, Groups]:
    """Returns each row's group, and the groups. `roles` are the columns of site, tag and unit."""
    groups: Groups = {}
    numbers: dict[tuple[str, str], int] = {}
    spellings: dict[str, str] = {}
    present = list(dict.fromkeys(index for index in roles if index is not None))

    @cache
    def group_of(*cells: str | None) -> int:
        named = dict[int | None, str | None](zip(present, cells, strict=True))
        site, tag, unit = (clean(named.get(index)) for index in roles)
        if roles[0] is not None and not site:
            return NO_GROUP
        site, tag = (spellings.setdefault(tag_key(name), name) for name in (site, tag))
        if tag.startswith("$RT_") or (roles[1] is not None and not tag):
            return STOPS if tag in _STOP_MARKERS else NO_GROUP
        units = groups.setdefault((site, tag), [])
        if unit and unit not in units:
            units.append(unit)
        return numbers.setdefault((site, tag), len(numbers))

    def numbered(*columns: pl.Series) -> pl.Series:
        frame = pl.DataFrame({f"key{n}": cells for n, cells in enumerate(columns)})
        grouped = frame.with_row_index().group_by(frame.columns, maintain_order=True).agg("index")
        rows = grouped["index"]
        key_groups = [group_of(*key) for key in grouped.drop("index").iter_rows()]
        row_groups = np.empty(frame.height, np.int32)
        row_groups[rows.explode().to_numpy()] = np.repeat(key_groups, rows.list.len().to_numpy())
        return pl.Series(row_groups)

    first, *others = (table.cells(index).as_text() for index in present)
    return first.map(numbered, *others).kept(), groups
