"""Finds a log's quality columns, the readings that each applies to, and the rows that are good."""

import json
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from pipeline.readers.logs import log_words, quality_codes
from pipeline.readers.logs.log_words import word_set
from pipeline.readers.logs.quality_codes import BAD_WORDS, GOOD_WORDS, code_of, word_verdict
from pipeline.readers.tables.blocks import BlockColumn
from pipeline.readers.tables.headings import Heading, tokens
from pipeline.readers.tables.table_finder import FileTable, looks_numeric
from pipeline.readers.tables.zrxp import STATUS as WISKI_STATUS
from schemas.errors import UnreadableError, listing
from schemas.log_settings import Source

_FILLERS = word_set("is data flag flags code codes no word byte value text name detail")
_OF_READINGS = word_set(
    """opc ua da pi wiski comm comms communication reading sensor tag point source server item
    sample measurement record variable node channel"""
)
_OF_OTHER_THINGS = word_set(
    "water acqua agua eau air valve pump battery door power mains motor solenoid alarm gsm"
)
_MAY_NAME_CODES = log_words.QUALITY | log_words.STATUS | word_set("grade qualifier qualifiers")
_HOME_MADE_CODES = {*range(10), 100}
"""Codes that anyone may make up for a column called Quality: yes and no, grades, per cent."""
_ANY_STATUS = range(-1, 128)
FamilyCodes = Mapping[str, Collection[str]]
"""For each quality column, the codes that it holds in the same source's other files."""


@dataclass(frozen=True)
class Flag:
    """A column that marks readings as good or bad."""

    index: int
    time: int
    """The index of a time column. Rows without a time, such as footers, hold no code."""
    is_certain: bool = True
    """False if its name does not say what it is about. Then only a clear fault counts as bad."""


def _yes_means_good(title: Heading) -> bool | None:
    """Returns whether yes means good under a header like `Valid` or `Flow error`, or else None."""
    words = [word for word in title.words if word not in _FILLERS]
    if not words or not all(map(log_words.is_quantity_word, words[:-1])):
        return None
    return False if words[-1] in BAD_WORDS else True if words[-1] in GOOD_WORDS else None


def _names_quality(title: Heading) -> bool:
    return title.words[-1:] == ("q",) or bool({*title.words, title.key} & log_words.QUALITY)


def _names_status(title: Heading) -> bool:
    return title.words[-1:] == ("mark",) or bool({*title.words, title.key} & log_words.STATUS)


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


def _is_fractional(cell: str) -> bool:
    code = code_of(cell)
    return isinstance(code, float) and not code.is_integer()


def _has_verdict(cell: str) -> bool:
    return quality_codes.yes_or_no(cell) is not None or word_verdict(cell) is not None


def _is_fault(cell: str) -> bool:
    """Returns whether a cell is a fault under any header, by its words or by OPC UA's top bits."""
    code = code_of(cell)
    if isinstance(code, float):
        return abs(code) >= 1 << 30 and quality_codes.opc_ua(int(code)) is False
    return word_verdict(cell) is False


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
        is_other_thing = bool(words & _OF_OTHER_THINGS)
        if is_other_thing and not _columns_named_by(table, index, unassigned):
            continue
        if title.unit and not _repeats_a_reading(table, index, unassigned):
            continue
        if "qc" in words and table.mostly(index, _is_fractional):  # the flow Q at a point called C
            continue
        is_q = title.words[-1:] == ("q",) and not words & log_words.QUALITY
        if is_q and not (is_long and title.key == "q") and not _is_opc_quality(table, index):
            continue
        if _names_quality(title):
            qualities.append(index)
        elif _names_status(title):
            if not table.mostly(index, _is_fractional):
                has_subject = any(not word.isdigit() for word in _subject(title))
                has_owner = not is_other_thing and _columns_named_by(table, index, unassigned)
                (statuses if has_owner or not has_subject else others).append(index)
        elif _yes_means_good(title) is not None and not table.mostly(index, _is_fractional):
            is_count = any(word in ("code", "no") for word in title.words)
            if is_count or table.mostly(index, _has_verdict):
                qualities.append(index)
    qualities = _choose_wonderware_column(table, qualities, source)
    # Beside a quality column, a bare status column is about something else.
    if qualities:
        bare = (Flag(i, time) for i in statuses if not _subject(table.headings[i]))
        others += [flag.index for flag in bare if not _holds_any(table, flag, source.good_quality)]
    certain = [Flag(i, time) for i in sorted(qualities + statuses) if i not in others]
    unsure = [Flag(i, time, is_certain=False) for i in others]
    return certain + [flag for flag in unsure if any(map(_is_fault, distinct_codes(table, flag)))]


def _holds_any(table: FileTable, flag: Flag, codes: Collection[str] | None) -> bool:
    """Returns whether a column holds one of these codes."""
    wanted = set(map(code_of, codes or ()))
    return bool(wanted) and not wanted.isdisjoint(map(code_of, distinct_codes(table, flag)))


def good_codes_for(
    table: FileTable, flag: Flag, flags: Collection[Flag], source: Source
) -> tuple[str, ...] | None:
    """Returns `good_quality`, unless it is about another of the `flags` and this one is clear."""
    listed = source.good_quality
    if listed is None or len(flags) == 1 or _holds_any(table, flag, listed):
        return listed
    verdicts = _verdicts(table.headings[flag.index], distinct_codes(table, flag), ())
    return listed if None in verdicts.values() else None


def _is_opc_quality(table: FileTable, index: int) -> bool:
    """Returns whether a column called Q holds OPC's codes, and is not the only flow."""
    titles = (title for i, title in enumerate(table.headings) if i != index)
    if not any(title.unit and log_words.signal_of(title) == "flow" for title in titles):
        return False
    is_coded = table.mostly(index, _is_known_code)
    return is_coded and _are_quality_codes(distinct_codes(table, Flag(index, index)))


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
        is_text = table.mostly(index, lambda cell: not looks_numeric(cell) and not _is_fault(cell))
        return int(not is_text and not log_words.names_time(title))

    left = {flag: [i for i in others if i < flag][-1:] for flag in flags}
    right = {flag: [i for i in others if i > flag][:1] for flag in flags}
    side = max(left, right, key=lambda side: sum(weight(i) for at in side.values() for i in at))
    return {flag: beside for flag, beside in side.items() if any(map(weight, beside))}


def unused_flag_warnings(
    table: FileTable, unused: Iterable[int], time: int, source: Source, has_flags: bool
) -> list[str]:
    """Returns a warning if any of the `unused` columns may mark some readings as bad."""
    if (source.quality_column or "").lower() == "none":
        return []
    suspects = [index for index in unused if _may_object(table, Flag(index, time))]
    if not suspects:
        return []
    names = [table.headings[index].text for index in suspects]
    shown = [name or f"column {i + 1}" for i, name in zip(suspects, names, strict=True)]
    cure = "call it Quality in the header"
    if len(set(names)) == 1 and names[0] and not has_flags:  # the setting replaces all others
        cure = f"set quality_column = {json.dumps(names[0], ensure_ascii=False)} under [[sources]]"
    return [
        f"{table.place()}: {listing(dict.fromkeys(shown))} may hold quality codes, but is "
        f"not used. If it judges the readings, {cure}"
    ]


def _may_object(table: FileTable, flag: Flag) -> bool:
    """Returns whether a column looks like quality codes, by name or cells, and not all are good."""
    title = table.headings[flag.index]
    words = {*title.words, title.key}
    is_other_thing = bool(words & _OF_OTHER_THINGS)
    if (is_other_thing and not words & log_words.QUALITY) or table.mostly(
        flag.index, _is_fractional
    ):
        return False
    is_named = bool(words & _MAY_NAME_CODES or _yes_means_good(title))
    is_named = is_named and not is_other_thing and title.key != "qualitydetail"
    if not is_named and (title.unit or not table.mostly(flag.index, _is_known_code)):
        return False
    codes = list(filter(None, distinct_codes(table, flag)))
    if not is_named and not _are_quality_codes(codes):
        return False
    verdicts = _verdicts(title, codes, _preferred_schemes(table, title)).values()
    return False in verdicts or (None in verdicts and len(codes) > 1)


def _are_quality_codes(cells: Collection[str]) -> bool:
    """Returns whether all cells are known codes, with 192 or a word among them."""
    has_sign = any(code_of(cell) == 192 or word_verdict(cell) is not None for cell in cells)
    return has_sign and all(map(_is_known_code, filter(None, cells)))


def _is_known_code(cell: str) -> bool:
    code = code_of(cell)
    if isinstance(code, str):
        return word_verdict(cell) is not None
    return code.is_integer() and (code in (192, 216) or quality_codes.ignition(int(code)) is False)


def needs_family_codes(table: FileTable, flag: Flag, source: Source) -> bool:
    """Returns whether codes in the source's other files could change what this column's mean."""
    title = table.headings[flag.index]
    if source.good_quality is not None or not flag.is_certain or _yes_means_good(title) is not None:
        return False
    codes = filter(None, distinct_codes(table, flag))
    return any(_verdicts(title, [text], ())[text] is None for text in codes)


def good_rows(
    table: FileTable, flag: Flag, good_quality: tuple[str, ...] | None, family_codes: FamilyCodes
) -> tuple[BlockColumn, str | None]:
    """Returns True where the column calls a reading good, and a warning if that is only assumed.

    An empty cell counts as good. The codes of the source's other files are taken into account, so
    that it does not matter how the days are split into files.
    """
    title = table.headings[flag.index]
    codes = distinct_codes(table, flag)
    other_codes = family_codes.get(title.text, ())
    text = table.cells(flag.index).as_text().map(lambda cells: cells.str.strip_chars())
    filled = [cell for cell in codes if cell]
    warning = None
    verdicts: dict[str, bool | None]
    if not flag.is_certain:
        verdicts = {cell: not _is_fault(cell) for cell in filled}
    elif (yes_is_good := _yes_means_good(title)) is not None:
        verdicts = {cell: _yes_or_no_verdict(cell, yes_is_good) for cell in filled}
        if good_quality is not None:
            wanted = set(map(code_of, good_quality))
            verdicts |= {c: code_of(c) in wanted for c in filled if verdicts[c] is None}
    elif good_quality is not None:
        wanted = set(map(code_of, good_quality))
        verdicts = {cell: code_of(cell) in wanted for cell in filled}
    else:
        all_codes = {*codes, *other_codes}
        verdicts = _verdicts(title, all_codes, _preferred_schemes(table, title))
        is_lone_undecided = len(filled) == 1 and verdicts[filled[0]] is None
        if is_lone_undecided and _may_assume_good(table, title, all_codes):
            verdicts[filled[0]] = True
            warning = f"'{filled[0]}', all that column '{title.text}' holds, is taken for good"
    if undecided := sorted(cell for cell in filled if verdicts[cell] is None):
        row = text.first_row(lambda cells: cells.is_in(undecided))
        seen = sorted({*filled, *other_codes} - {""})
        raise UnreadableError(
            f"{table.place(row)}: the quality column '{title.text}' holds '{text.cell(row)}', "
            f"and whether that is good is open. Its codes are {listing(seen)}. "
            'Set good_quality = [...] under [[sources]] for this file, or quality_column = "none"'
        )
    if warning:
        warning = f'{table.place()}: {warning}. Confirm it with good_quality = ["{filled[0]}"]'
    bad = [cell for cell in filled if not verdicts[cell]]
    return text.map(lambda cells: ~cells.is_in(bad).fill_null(False)), warning


def _yes_or_no_verdict(text: str, yes_is_good: bool) -> bool | None:
    if (is_yes := quality_codes.yes_or_no(text)) is not None:
        return is_yes == yes_is_good
    if isinstance(code_of(text), float):  # an error's number
        return None if yes_is_good else False
    return True if text.lower() == "none" and not yes_is_good else word_verdict(text)


def _preferred_schemes(table: FileTable, title: Heading) -> tuple[quality_codes.Scheme, ...]:
    """Returns the code schemes of the systems that the headers point to."""
    words, keys = {*title.words, title.key}, {other.key for other in table.headings}
    if title.text == WISKI_STATUS:
        return (quality_codes.wiski,)
    if words & {"ua", "statuscode"} or title.key.endswith("statuscode"):
        return (quality_codes.opc_ua,)
    if words & {"opc", "opcquality", "dataintegrity"} and _names_quality(title):
        return quality_codes.opc_da, quality_codes.ignition, quality_codes.wincc
    if title.key == "qualitydetail":
        return (quality_codes.wonderware_detail,)
    if title.key == "validity":
        return (quality_codes.wincc_validity,)
    if title.key == "quality" and keys & {"qualitydetail", "vvalue", "wwretrievalmode", "wwtagkey"}:
        return (quality_codes.wonderware,)
    if words & {"istat", "pi"} or keys & {"questionable", "substituted", "annotated"}:
        return (quality_codes.osisoft_pi,)
    return ()


def _may_assume_good(table: FileTable, title: Heading, all_codes: Collection[str]) -> bool:
    """Returns whether a code that never changes, and so tells nothing, may be taken as good.

    A quality of 0 may be OPC's bad, so it is taken as good only under Wonderware's headers.
    """
    codes = {code_of(text): text for text in all_codes if text}
    if len(codes) != 1 or "" in all_codes:
        return False
    ((code, text),) = codes.items()
    if _names_quality(title):
        return code == 0 and {"datetime", "tagname"} <= {other.key for other in table.headings}
    is_word = isinstance(code, str) and code not in quality_codes.FACTORYTALK
    return is_word or quality_codes.yes_or_no(text) is not None


def _verdicts(
    title: Heading, texts: Collection[str], preferred: Sequence[quality_codes.Scheme]
) -> dict[str, bool | None]:
    is_quality = _names_quality(title)
    codes = {text: code_of(text) for text in texts if text}
    numbers = {int(c) for c in codes.values() if isinstance(c, float) and c.is_integer()}
    if quality_codes.wiski in preferred:
        by_number = {number: quality_codes.wiski(number) for number in numbers}
    else:
        home_made = _HOME_MADE_CODES if is_quality else _ANY_STATUS
        by_number = quality_codes.number_verdicts(numbers, preferred, home_made)
    letters: dict[str, bool] = {"g": True, "b": False, "true": True, "false": False}
    if not is_quality:
        letters = quality_codes.FACTORYTALK if "" in texts else {}
    verdicts: dict[str, bool | None] = {}
    for text, code in codes.items():
        if isinstance(code, float):
            verdicts[text] = by_number[int(code)] if code.is_integer() else None
        elif (verdict := letters.get(code, word_verdict(text))) is not None:
            verdicts[text] = verdict
        else:
            verdicts[text] = (not is_quality and quality_codes.is_state(text)) or None
    return verdicts
