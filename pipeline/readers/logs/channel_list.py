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
from pipeline.readers.tables.blocks import BlockColumn
from pipeline.readers.tables.headings import Heading, clean, heading, tag_key
from pipeline.readers.tables.numbers import UNIT_WITNESSES, first_numbers, unit_in_cells
from pipeline.readers.tables.table_finder import FileTable
from schemas.units import UNITS, Unit, fold, parse_beside_number, parse_measure

_WEEKDAY = re.compile(r"(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?$")
_STOP_MARKERS = ("$RT_OFF$", "$RT_DIS$", "$RT_ERR$")
_ROWS_SEARCHED = 2000
Groups = dict[tuple[str, str], list[str]]
"""By site and tag, in the order of the groups' numbers: the units that their rows name."""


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
            unit = title.unit.name if title.unit else None
            channel = Channel(
                number, table.part, site or None, title.text, unit, signal, column, per_reading
            )
            section.channels[channel] = group


def _first_numbers(section: LogSection, count: int, column: int) -> list[list[str]]:
    """For each of the `count` groups, the cells that show any unit typed beside its numbers."""
    cells, found = section.table.cells(column), [list[str]() for _ in range(count)]
    if cells.dtype != pl.String:
        return found
    if section.groups is None:
        return [first_numbers(cells.head(_ROWS_SEARCHED))]
    left = dict.fromkeys(range(count), _ROWS_SEARCHED)
    for groups, texts in zip(section.groups, cells, strict=True):
        frame = pl.DataFrame({"group": groups, "text": texts}).filter(groups.is_in(list(left)))
        heads = frame.group_by("group").agg(pl.col("text").head(_ROWS_SEARCHED))
        for group, own in zip(heads["group"], heads["text"], strict=True):
            found[group] += first_numbers(own.head(left[group]))
            left[group] -= len(own)
            if left[group] <= 0 or len(found[group]) >= UNIT_WITNESSES:
                del left[group]
        if not left:
            break
    return found


def _title(
    section: LogSection,
    column: int,
    tag: str,
    units: list[str],
    group: int,
    first_numbers_in: Callable[[int], list[list[str]]],
    many_sheets: bool,
) -> tuple[Heading, bool]:
    """A channel's name and unit, and whether that is only the unit of some of its readings."""
    table, layout = section.table, section.layout
    own = table.headings[column]
    if column in layout.own_units:
        cells = table.cells(layout.own_units[column]).distinct(_ROWS_SEARCHED)
        units = [clean(cell) for cell in cells]
    title = heading(tag or own.text, units[0] if units else "")
    stated = title.unit or own.unit
    varies = column in layout.own_units or len(set(map(parse_measure, units))) > 1
    each = _first_known(units) if varies or not stated else None
    if each is None and stated is None:
        each = unit_in_cells(first_numbers_in(column)[group])
    if not tag and table.grid.sheet and len(layout.values) == 1:
        title = _sheet_title(table.grid.sheet, own, many_sheets)
    return Heading(title.text, title.words, each or stated or title.unit), each is not None


def _first_known(units: list[str]) -> Unit | None:
    known = filter(None, (parse_beside_number(unit, None) for unit in units))
    return next((UNITS[unit.name] for unit in known), None)


def share_times(first: LogSection, second: LogSection) -> bool:
    """Whether two tables cover mostly the same stretch. Their times are read first."""
    spans = [s.stamps.span_ms for s in (first, second) if s.stamps and s.stamps.span_ms]
    if len(spans) < 2:
        return False
    overlap = min(end for _, end in spans) - max(start for start, _ in spans)
    return 2 * overlap > min(end - start for start, end in spans)


def share_tags(first: LogSection, second: LogSection) -> bool:
    return bool({c.tag for c in first.channels} & {c.tag for c in second.channels})


def name_sites_by_sheet(sections: list[LogSection]) -> None:
    """Sheets with the same tags are one site if they follow one another under like names."""
    sheets = [s for s in sections if s.table.grid.sheet and s.layout.site is None]
    timed = [s for s in sheets if s.stamps and s.stamps.span_ms]
    for a, b in combinations(timed, 2):
        alike = _subject(a.table.grid.sheet or "") == _subject(b.table.grid.sheet or "")
        if share_tags(a, b) and (not alike or share_times(a, b)):
            for s in sheets:
                s.channels = {c._replace(site=s.table.grid.sheet): g for c, g in s.channels.items()}
            return


def _subject(sheet: str) -> list[str]:
    """A sheet's name less what only says when."""
    words = re.findall(r"[^\W\d_]{2,}", fold(sheet))
    return [word for word in words if not month_named(word) and not _WEEKDAY.match(word)]


def _sheet_title(sheet: str, own: Heading, many_sheets: bool) -> Heading:
    """One signal a sheet: the sheet's name is the tag, unless the column's name says more."""
    title = heading(clean(sheet))
    generic = re.fullmatch(
        r"(sheet|foglio|hoja|folha|planilha|feuil\w*|tabelle|blatt)\d*", title.key
    )
    if generic or (not many_sheets and own.key not in VALUE and not signal_of(title)):
        return own
    return title


def _group_rows(table: FileTable, roles: tuple[int | None, ...]) -> tuple[BlockColumn, Groups]:
    """Each row's group, and the groups. `roles` are the columns of site, tag and unit."""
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
        units += [unit] if unit and unit not in units else []
        return numbers.setdefault((site, tag), len(numbers))

    def numbered(*columns: pl.Series) -> pl.Series:
        frame = pl.DataFrame({f"key{n}": cells for n, cells in enumerate(columns)})
        grouped = (
            frame.with_row_index("row").group_by(frame.columns, maintain_order=True).agg("row")
        )
        own = np.array([group_of(*key) for key in grouped.drop("row").iter_rows()], np.int32)
        found = np.empty(frame.height, np.int32)
        found[grouped["row"].explode().to_numpy()] = own.repeat(
            grouped["row"].list.len().to_numpy()
        )
        return pl.Series(found)

    first, *others = (table.cells(index).as_text() for index in present)
    return first.map(numbered, *others).kept(), groups
