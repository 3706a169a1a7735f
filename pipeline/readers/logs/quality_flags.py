"""Finds a log's quality columns, and the readings that each applies to."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import polars as pl

from pipeline.readers.logs import log_words, quality_codes
from pipeline.readers.logs.log_words import word_set
from pipeline.readers.logs.quality_codes import (
    BAD_WORDS,
    GOOD_WORDS,
    code_of,
    is_fault,
    is_fractional,
    is_known_code,
    word_verdict,
)
from pipeline.readers.tables.headings import Heading, tokens
from pipeline.readers.tables.table_finder import FileTable, looks_numeric
from schemas.log_settings import Source

_FILLERS = word_set("is data flag flags code codes no word byte value text name detail")
_OF_READINGS = word_set(
    """opc ua da pi wiski comm comms communication reading sensor tag point source server item
    sample measurement record variable node channel"""
)
OF_OTHER_THINGS = word_set(
    "water acqua agua eau air valve pump battery door power mains motor solenoid alarm gsm"
)


@dataclass(frozen=True)
class Flag:
    """A column that marks readings as good or bad."""

    index: int
    time: int
    """The index of a time column. Rows without a time, such as footers, hold no code."""
    is_certain: bool = True
    """False if its name does not say what it is about. Then only a clear fault counts as bad."""


def yes_means_good(title: Heading) -> bool | None:
    """Returns whether yes means good under a header like `Valid` or `Flow error`, or else None."""
    words = [word for word in title.words if word not in _FILLERS]
    if not words or not all(map(log_words.is_quantity_word, words[:-1])):
        return None
    return False if words[-1] in BAD_WORDS else True if words[-1] in GOOD_WORDS else None


def names_quality(title: Heading) -> bool:
    """Returns whether a header has a word for quality, or ends in Q."""
    return title.words[-1:] == ("q",) or bool({*title.words, title.key} & log_words.QUALITY)


def _names_status(table: FileTable, index: int, among: Sequence[int]) -> bool:
    """Returns whether a header names a status. `Mark` has many meanings, so a lone one does not."""
    title = table.headings[index]
    if {*title.words, title.key} & log_words.STATUS:
        return True
    if title.words[-1:] != ("mark",):
        return False
    return table.headings.count(title) > 1 or bool(_columns_named_by(table, index, among))


def _subject(title: Heading) -> set[str]:
    """Returns the words of a header that say what the flag is about."""
    generic = log_words.QUALITY | log_words.STATUS | _FILLERS | _OF_READINGS | {"mark"}
    words = title.words[:-1] if title.words[-1:] == ("q",) else title.words
    return set(words) - generic - GOOD_WORDS - BAD_WORDS


def _columns_named_by(table: FileTable, flag: int, among: Sequence[int]) -> list[int]:
    subject = _subject(table.headings[flag])
    titles = ((i, table.headings[i]) for i in among if i != flag and subject)
    return [i for i, title in titles if subject <= {*title.words, *tokens(title.text)}]


def distinct_codes(table: FileTable, flag: Flag) -> list[str]:
    """Returns the distinct texts of a quality column, with "" for an empty cell."""
    column, time = table.cells(flag.index), table.cells(flag.time)
    codes = pl.concat(cells.unique() for cells in column).unique()
    if time.dtype == pl.String and len(codes) > 1:
        timed = column.map(lambda cells, times: cells.filter(times.str.contains("[0-9]")), time)
        codes = pl.concat(cells.unique() for cells in timed).unique()
    cells = codes.cast(pl.String).str.strip_chars().fill_null("")
    return sorted({cell if cell.strip("-") else "" for cell in cells})


def _has_verdict(cell: str) -> bool:
    return quality_codes.yes_or_no(cell) is not None or word_verdict(cell) is not None


def quality_columns(
    table: FileTable, unassigned: list[int], time: int, source: Source
) -> list[Flag]:
    """Returns the quality columns, found by name so that the codes in a file do not matter."""
    if source.quality_column:
        if source.quality_column.lower() == "none":
            return []
        named = table.headings[table.find(source.quality_column, "quality_column")]
        return [Flag(i, time) for i, title in enumerate(table.headings) if title == named]
    qualities: list[int] = []
    statuses: list[int] = []
    others: list[int] = []
    keys = {table.headings[index].key for index in unassigned}
    is_long = bool(keys & log_words.TAG and keys & log_words.VALUE)  # then Q is not a flow
    for index in unassigned:
        title = table.headings[index]
        words = {*title.words, title.key}
        is_other_thing = bool(words & OF_OTHER_THINGS)
        if is_other_thing and not _columns_named_by(table, index, unassigned):
            continue
        if title.unit and not _repeats_a_reading(table, index, unassigned):
            continue
        if "qc" in words and table.mostly(index, is_fractional):  # the flow Q at a point called C
            continue
        is_q = title.words[-1:] == ("q",) and not words & log_words.QUALITY
        if is_q and not (is_long and title.key == "q") and not _is_opc_quality(table, index):
            continue
        if names_quality(title):
            qualities.append(index)
        elif _names_status(table, index, unassigned):
            if not table.mostly(index, is_fractional):
                has_subject = any(not word.isdigit() for word in _subject(title))
                has_owner = not is_other_thing and _columns_named_by(table, index, unassigned)
                (statuses if has_owner or not has_subject else others).append(index)
        elif yes_means_good(title) is not None and not table.mostly(index, is_fractional):
            is_count = any(word in ("code", "no") for word in title.words)
            if is_count or table.mostly(index, _has_verdict):
                qualities.append(index)
    qualities = _choose_wonderware_column(table, qualities, source)
    # Beside a quality column, a bare status column is about something else.
    if qualities:
        bare = (Flag(i, time) for i in statuses if not _subject(table.headings[i]))
        others += [flag.index for flag in bare if not holds_any(table, flag, source.good_quality)]
    certain = [Flag(i, time) for i in sorted(qualities + statuses) if i not in others]
    unsure = [Flag(i, time, is_certain=False) for i in others]
    return certain + [flag for flag in unsure if any(map(is_fault, distinct_codes(table, flag)))]


def holds_any(table: FileTable, flag: Flag, codes: Collection[str] | None) -> bool:
    """Returns whether a column holds one of these codes."""
    wanted = set(map(code_of, codes or ()))
    return bool(wanted) and not wanted.isdisjoint(map(code_of, distinct_codes(table, flag)))


def _is_opc_quality(table: FileTable, index: int) -> bool:
    """Returns whether a column called Q holds OPC's codes, and is not the only flow."""
    titles = (title for i, title in enumerate(table.headings) if i != index)
    if not any(title.unit and log_words.signal_of(title) == "flow" for title in titles):
        return False
    if not table.mostly(index, is_known_code):
        return False
    cells = list(filter(None, distinct_codes(table, Flag(index, index))))
    has_sign = any(code_of(cell) == 192 or word_verdict(cell) is not None for cell in cells)
    return has_sign and all(map(is_known_code, cells))


def _repeats_a_reading(table: FileTable, index: int, among: Sequence[int]) -> bool:
    """Returns whether a header has its unit from another column, as `Flow (L/s) Quality` does."""
    title = table.headings[index]
    last = [word for word in title.words if word not in _FILLERS - log_words.STATUS][-1:]
    if (log_words.QUALITY | log_words.STATUS | {"mark", "valid"}).isdisjoint(last):
        return False
    named = _columns_named_by(table, index, among) if _subject(title) else (index - 1, index + 1)
    return any(table.headings[i].unit == title.unit for i in named if i in among)


def _choose_wonderware_column(table: FileTable, qualities: list[int], source: Source) -> list[int]:
    """Returns the quality columns to use, of the up to three that Wonderware writes.

    `good_quality` is meant for Wonderware's own code. The OPC column needs no such setting.
    """
    keys = {table.headings[i].key: i for i in qualities}
    if len(keys) > 1:
        qualities = [i for i in qualities if i != keys.get("qualitydetail")]
    if "opcquality" in keys and len(qualities) > 1:
        by_opc = source.good_quality is None or "192" in source.good_quality
        return [i for i in qualities if (i == keys["opcquality"]) == by_opc]
    return qualities


def pair_flags(
    table: FileTable, values: list[int], flags: list[Flag], is_long: bool
) -> dict[int, list[Flag]]:
    """Returns the flags that apply to each value column.

    A flag that is named after a column applies to that column. Flags between the readings apply to
    their neighbours, all on the same side. Any other flag applies to the whole row.
    """
    paired: dict[int, list[Flag]] = {}
    indexes = [flag.index for flag in flags]
    together = is_long or not any(min(indexes) < i < max(indexes) for i in values if flags)
    neighbours = {} if together else _neighbours(table, indexes)
    for flag in flags:
        owners = [] if is_long else _columns_named_by(table, flag.index, values)
        for index in owners or neighbours.get(flag.index, values):
            paired.setdefault(index, []).append(flag)
    return {index: paired[index] for index in values if index in paired}


def _neighbours(table: FileTable, flags: list[int]) -> dict[int, list[int]]:
    """Returns the reading beside each flag: on the left, unless the right side fits them better."""
    titles = table.headings
    others = [
        i for i, title in enumerate(titles)
        if i not in flags and title.text and log_words.UNIT.isdisjoint(title.words[-1:])
    ]  # fmt: skip

    def weight(index: int) -> int:
        """Returns 2 for a column that is named as a reading, 1 if it may be one, and else 0."""
        title = titles[index]
        if title.unit or log_words.signal_of(title) or title.key in log_words.VALUE:
            return 2
        is_text = table.mostly(index, lambda cell: not looks_numeric(cell) and not is_fault(cell))
        return int(not is_text and not log_words.names_time(title))

    left = {flag: [i for i in others if i < flag][-1:] for flag in flags}
    right = {flag: [i for i in others if i > flag][:1] for flag in flags}
    side = max(left, right, key=lambda side: sum(weight(i) for at in side.values() for i in at))
    return {flag: beside for flag, beside in side.items() if any(map(weight, beside))}
