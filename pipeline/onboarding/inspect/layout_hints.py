"""The `[[sources]]` keys that a table needs, where its header alone does not give its layout."""

import re
from dataclasses import replace

import polars as pl

from pipeline.onboarding.inspect.tag_names import is_specific, stated_role
from pipeline.readers.logs import log_words
from pipeline.readers.logs.channels import LogSection
from pipeline.readers.logs.log_file import Log
from pipeline.readers.logs.log_layout import LOG
from pipeline.readers.logs.quality_codes import word_verdict
from pipeline.readers.logs.timestamps import looks_like_clock, looks_like_date, looks_like_serial
from pipeline.readers.tables.scratch import Content
from pipeline.readers.tables.table_finder import FileTable, NoHeader, looks_numeric, read_tables
from schemas.log_settings import Limits, Source
from schemas.units import parse_measure

SourceKeys = dict[str, str | tuple[str, ...]]

_MEANS = log_words.word_set(
    "mean avg average media medio moy moyenne mittel mittelwert promedio"
) | frozenset(log_words.VALUE)
_STATISTICS = re.compile(r"(min|max|massim|std|sd|count|samples|n$|first|last|median|sum)\w*")
_EXTREMES = re.compile(r"(min|max|minim\w+|maxim\w+|massim\w+|peak)(value)?")
_IDENTIFIER = re.compile(r"(\w*(id|code|codice|codigo|serial)|no|nr|num|number|numero|ref)")
_ROWS_SEARCHED = 200_000
_MOST_COLUMNS = 30


def layout_keys(log: Log, is_fed: bool) -> SourceKeys:
    """Returns the keys for a table in which an unused column names the series of each row.

    The signs of such a column are times that repeat without it, or a column of readings that is
    only called `mean` or `value`. If the file already feeds a site, only the first sign counts.
    """
    if len(log.sections[0].table.headings) > _MOST_COLUMNS:
        return {}
    section = _excerpt(log.sections[0])
    table, layout = section.table, section.layout
    flags = {flag.index for column in layout.quality.values() for flag in column}
    used = {*layout.time, layout.site, layout.tag, layout.unit, *layout.own_units.values(), *flags}
    free = [i for i, heading in enumerate(table.headings) if i not in used and heading.text]
    names = [i for i in free if _holds_names(table, i)]
    ids = [i for i in free if i not in names and _holds_ids(table, i)]
    readings = [i for i in layout.values if i not in names + ids]
    value = _value_column(table, readings)
    id_columns = _key_columns(section, names + ids)
    is_long = value is not None and layout.tag is None
    if is_long and not id_columns and not is_fed:
        is_bare = table.headings[value or 0].key in _MEANS
        id_columns = _likeliest_tags(
            table, [i for i in names if is_bare or _what_and_where(table, i)[0]]
        )
    keys: SourceKeys = {}
    if is_long and id_columns:
        (tag,) = _likeliest_tags(table, id_columns)
        id_columns.remove(tag)
        keys["tag_column"] = table.headings[tag].text
        keys["value_column"] = table.headings[value or 0].text
    if layout.tag is not None and not is_fed and (better := _better_tags(section, names)):
        keys["tag_column"] = table.headings[better[0]].text
    if id_columns and (layout.site is None or _determines(table, id_columns[0], layout.site)):
        keys["site_column"] = table.headings[id_columns[0]].text
    return {key: name for key, name in keys.items() if getattr(log.source, key) is None}


def _excerpt(section: LogSection) -> LogSection:
    """Shortens a large table to all the rows at a sample of its times."""
    table = section.table
    time = pl.col(f"c{section.layout.time[-1]}")
    if (every := table.blocks.height // _ROWS_SEARCHED + 1) == 1:
        return section
    rows = pl.concat(block.filter(time.hash() % every == 0) for block in table.blocks)
    rows = rows if rows.height else next(iter(table.blocks))
    return replace(section, table=table.with_body(rows.head(2 * _ROWS_SEARCHED)))


def _determines(table: FileTable, index: int, other: int) -> bool:
    """Returns whether each name in the column `index` goes with only one name in `other`."""
    rows = table.body
    return rows.select(f"c{index}", f"c{other}").n_unique() == rows[f"c{index}"].n_unique()


def _better_tags(section: LogSection, names: list[int]) -> list[int]:
    """Returns the column that spells out tags that are only numbers, in a list of one or none."""
    table, tag = section.table, section.layout.tag or 0
    if not table.mostly(tag, looks_numeric):
        return []
    alike = [i for i in names if _determines(table, i, tag) and _determines(table, tag, i)]
    return _likeliest_tags(table, alike)


def _holds_names(table: FileTable, index: int) -> bool:
    cells = table.column(index).cast(pl.String).drop_nulls()
    distinct = cells.unique()
    if not len(cells) or len(cells) < 0.9 * table.body.height:
        return False
    is_number = distinct.str.contains(r"^\s*[-+]?[\d.,]+([eE].*|\s.*)?$")
    is_text = distinct.str.contains(r"\p{L}") & ~is_number
    is_unit_or_flag = all(parse_measure(c) or word_verdict(c) is not None for c in distinct.head(9))
    is_named = cells.is_in(distinct.filter(is_text).implode()).sum() > 0.9 * len(cells)
    return bool(is_named and 2 * len(distinct) <= len(cells) and not is_unit_or_flag)


def _holds_ids(table: FileTable, index: int) -> bool:
    words = table.headings[index].words
    id_words = {*log_words.SITE_IF_TEXT, *log_words.TAG, "logger", "device", "asset", "meter"}
    if not words or table.headings[index].unit:
        return False
    if not (_IDENTIFIER.fullmatch(words[-1]) or words[-1] in id_words):
        return False
    cells = table.column(index).cast(pl.String).drop_nulls()
    return 2 * cells.n_unique() <= len(cells)


def _value_column(table: FileTable, readings: list[int]) -> int | None:
    """Returns the only column of readings, or the mean if it stands beside other statistics."""
    readings = [i for i in readings if table.mostly(i, looks_numeric)] or readings
    if len(readings) == 1:
        return None if _EXTREMES.fullmatch(table.headings[readings[0]].key) else readings[0]
    means = [i for i in readings if _MEANS & set(table.headings[i].words)]
    if len(means) == 1 and table.headings[means[0]].key in _MEANS:
        return means[0]
    rest = [i for i in readings if not any(map(_STATISTICS.fullmatch, table.headings[i].words))]
    return rest[0] if len(rest) == 1 else None


def _key_columns(section: LogSection, candidates: list[int]) -> list[int]:
    """Returns the fewest columns, two at most, that tell the rows with the same time apart."""
    layout, rows = section.layout, section.table.body
    known = [i for i in (*layout.time, layout.site, layout.tag) if i is not None]

    def distinct(more: list[int]) -> int:
        return rows.select(f"c{i}" for i in dict.fromkeys(known + more)).n_unique()

    chosen: list[int] = []
    while candidates and len(chosen) < 2 and (before := distinct(chosen)) < 0.9 * rows.height:
        ranked = _likeliest_tags(section.table, candidates) + candidates
        best = max(ranked, key=lambda index: distinct([*chosen, index]))
        if distinct([*chosen, best]) < 1.1 * before:
            break
        chosen.append(best)
    return chosen


def _what_and_where(table: FileTable, index: int) -> tuple[bool, bool]:
    """Returns whether a column's names say what is measured, and whether they say where."""
    cells = table.column(index).cast(pl.String).drop_nulls().unique(maintain_order=True).head(30)
    return any(any(stated_role(cell)) for cell in cells), any(map(is_specific, cells))


def _likeliest_tags(table: FileTable, names: list[int]) -> list[int]:
    """Returns the column whose names say the most, in a list of one or none."""
    return [max(names, key=lambda index: _what_and_where(table, index))] if names else []


def column_names(data: Content, source: Source, limits: Limits) -> SourceKeys:
    """Returns names for the columns of a file with no header, by the kind of cells in each."""
    try:
        read_tables(data, source, limits, LOG)
    except NoHeader as error:
        numbered = [f"column {n}" for n in range(1, error.width + 1)]
        table = read_tables(data, source, limits, LOG, numbered)[0]
    else:
        return {}
    kinds: list[str] = []
    for index in range(len(numbered)):
        kinds.append(_kind(table, index, kinds))
    if "time" in kinds and "timestamp" in kinds:
        kinds[kinds.index("timestamp")] = "date"
    if kinds.count("value") > 1:
        kinds = [n if kind == "value" else kind for n, kind in zip(numbered, kinds, strict=True)]
        kinds = ["site" if kind == "tag" else kind for kind in kinds]
    return {"columns": tuple(kinds)}


def _kind(table: FileTable, index: int, before: list[str]) -> str:
    tests = (
        ("timestamp", lambda cell: looks_like_date(cell) or looks_like_serial(cell)),
        ("time", looks_like_clock),
        ("value", lambda cell: looks_numeric(cell) and not re.search(r"\d[^\W\d]{2}", cell)),
        ("unit", lambda cell: parse_measure(cell) is not None),
        ("quality", lambda cell: word_verdict(cell) is not None),
        ("tag", bool),
        ("site", bool),
    )
    fitting = (kind for kind, test in tests if table.mostly(index, test))
    return next((kind for kind in fitting if kind == "value" or kind not in before), "")
