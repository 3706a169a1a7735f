"""Historians' quality columns: which they are, whose readings they judge, and which are good."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import polars as pl

from pipeline.readers.logs import log_words, quality_codes
from pipeline.readers.logs.log_words import word_set
from pipeline.readers.logs.quality_codes import BAD_WORDS, GOOD_WORDS, answer, code_of, word_verdict
from pipeline.readers.tables.blocks import BlockColumn
from pipeline.readers.tables.headings import Heading
from pipeline.readers.tables.table_finder import FileTable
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
_SMALL = {*range(10), 100}
"""Codes that anyone may make up for a column called Quality: yes and no, grades, per cent."""
_ANY_STATUS = range(-1, 128)


@dataclass(frozen=True)
class Flag:
    """A column that judges readings."""

    index: int
    time: int
    """A time column: rows without a time, such as footers, hold no code."""
    is_certain: bool = True
    """False if its name leaves open what it is about: then only what is plainly a fault counts."""


def _asks(title: Heading) -> bool | None:
    """For a column like `Valid` or `Flow questionable`: whether a yes in it means good."""
    words = [word for word in title.words if word not in _FILLERS]
    if not words or not all(map(log_words.is_quantity_word, words[:-1])):
        return None
    return False if words[-1] in BAD_WORDS else True if words[-1] in GOOD_WORDS else None


def _names_quality(title: Heading) -> bool:
    return title.key == "q" or bool({*title.words, title.key} & log_words.QUALITY)


def _subject(title: Heading) -> set[str]:
    """The words that say whose flag it is."""
    own = log_words.QUALITY | log_words.STATUS | _FILLERS | _OF_READINGS | GOOD_WORDS | BAD_WORDS
    return set(title.words) - own


def _owners(table: FileTable, flag: int, among: Sequence[int]) -> list[int]:
    subject = _subject(table.headings[flag])
    return [i for i in among if i != flag and subject and subject <= set(table.headings[i].words)]


def distinct_codes(table: FileTable, flag: Flag) -> list[str]:
    """What a column holds, with "" for an empty cell."""
    column, time = table.cells(flag.index), table.cells(flag.time)
    held = pl.concat(cells.unique() for cells in column).unique()
    if time.dtype == pl.String and len(held) > 1:
        timed = column.map(lambda cells, times: cells.filter(times.str.contains("[0-9]")), time)
        held = pl.concat(cells.unique() for cells in timed).unique()
    cells = held.cast(pl.String).str.strip_chars().fill_null("")
    return sorted({cell if cell.strip("-") else "" for cell in cells})


def _is_measured(cell: str) -> bool:
    code = code_of(cell)
    return isinstance(code, float) and not code.is_integer()


def _is_fault(cell: str) -> bool:
    """Whether it would mark a fault under any name: a fault's word, or OPC UA's top bits."""
    code = code_of(cell)
    if isinstance(code, float):
        return abs(code) >= 1 << 30 and quality_codes.opc_ua(int(code)) is False
    return word_verdict(cell) is False


def quality_columns(table: FileTable, free: list[int], time: int, source: Source) -> list[Flag]:
    """Found by their names, so that a file has them whatever codes it happens to hold."""
    if source.quality_column:
        none = source.quality_column.lower() == "none"
        return [] if none else [Flag(table.find(source.quality_column, "quality_column"), time)]
    named: list[int] = []
    statuses: list[int] = []
    others: list[int] = []
    keys = {table.headings[index].key for index in free}
    is_long = bool(keys & log_words.TAG and keys & log_words.VALUE)  # so Q is no flow
    for index in free:
        title = table.headings[index]
        words = {*title.words, title.key}
        if title.unit or (words & _OF_OTHER_THINGS and not _owners(table, index, free)):
            continue
        if "qc" in words and table.mostly(index, _is_measured):  # a flow, at a point called C
            continue
        if _names_quality(title) and (title.key != "q" or is_long):
            named.append(index)
        elif words & log_words.STATUS:
            if not table.mostly(index, _is_measured):
                subject = {word for word in _subject(title) if not word.isdigit()}
                is_ours = not subject or (
                    bool(_owners(table, index, free)) and not words & _OF_OTHER_THINGS
                )
                (statuses if is_ours else others).append(index)
        elif _asks(title) is not None and not table.mostly(index, _is_measured):
            is_count = any(word in ("code", "no") for word in title.words)
            if is_count or table.mostly(
                index, lambda c: (answer(c), word_verdict(c)) != (None,) * 2
            ):
                named.append(index)
    named = _one_of_wonderwares(table, named, source)
    if named and source.good_quality is None:  # beside a quality, a bare status is something else
        others += [i for i in statuses if not _subject(table.headings[i])]
    certain = [Flag(i, time) for i in sorted(named + statuses) if i not in others]
    unsure = [Flag(i, time, is_certain=False) for i in others]
    return certain + [flag for flag in unsure if any(map(_is_fault, distinct_codes(table, flag)))]


def _one_of_wonderwares(table: FileTable, named: list[int], source: Source) -> list[int]:
    """It writes up to three. good_quality is meant for its own code; the OPC one needs none."""
    keys = {table.headings[i].key: i for i in named}
    if len(keys) > 1:
        named = [i for i in named if i != keys.get("qualitydetail")]
    if "opcquality" in keys and len(named) > 1:
        by_opc = source.good_quality is None or "192" in source.good_quality
        return [i for i in named if (i == keys["opcquality"]) == by_opc]
    return named


def pair_flags(
    table: FileTable, values: list[int], flags: list[Flag], long: bool
) -> dict[int, list[Flag]]:
    """A flag named after a column is that column's. Flags that stand together are the row's, and
    flags between the readings are their left neighbours'."""
    paired: dict[int, list[Flag]] = {}
    at = [flag.index for flag in flags]
    together = long or not any(min(at) < i < max(at) for i in values if flags)
    for flag in flags:
        owners = [] if long else _owners(table, flag.index, values)
        for index in owners or (values if together else [i for i in values if i < flag.index][-1:]):
            paired.setdefault(index, []).append(flag)
    return paired


def needs_company(table: FileTable, flag: Flag, source: Source) -> bool:
    """Whether other codes from the same source could change what this column's are taken for."""
    title = table.headings[flag.index]
    if source.good_quality is not None or not flag.is_certain or _asks(title) is not None:
        return False
    held = filter(None, distinct_codes(table, flag))
    return any(_verdicts(title, [text], ())[text] is None for text in held)


def good_rows(
    table: FileTable,
    flag: Flag,
    good_quality: tuple[str, ...] | None,
    company: Collection[str] = (),
) -> tuple[BlockColumn, str | None]:
    """True where the column calls a reading good, and a warning if that is only assumed.

    An empty flag objects to nothing. `company` is what the column holds in the same source's
    other files, so that it does not matter how the days are split into files.
    """
    title, held = table.headings[flag.index], distinct_codes(table, flag)
    text = table.cells(flag.index).as_text().map(lambda cells: cells.str.strip_chars())
    own = [cell for cell in held if cell]
    warning = None
    verdicts: dict[str, bool | None]
    if not flag.is_certain:
        verdicts = {cell: not _is_fault(cell) for cell in own}
    elif (yes_is_good := _asks(title)) is not None:
        verdicts = {cell: _answered(cell, yes_is_good) for cell in own}
    elif good_quality is not None:
        wanted = set(map(code_of, good_quality))
        verdicts = {cell: code_of(cell) in wanted for cell in own}
    else:
        every = {*held, *company}
        verdicts = _verdicts(title, every, _preferred(table, title))
        if len(own) == 1 and verdicts[own[0]] is None and _may_be_assumed(table, title, every):
            verdicts[own[0]] = True
            warning = f"'{own[0]}', all that column '{title.text}' holds, is taken for good"
    if unplaced := sorted(cell for cell in own if verdicts[cell] is None):
        row = text.first_row(lambda cells: cells.is_in(unplaced))
        met = sorted({*own, *company} - {""})
        raise UnreadableError(
            f"{table.place(row)}: the quality column '{title.text}' holds '{text.cell(row)}', "
            f"and whether that is good is open. Its codes are {listing(met)}. "
            'Set good_quality = [...] under [[sources]] for this file, or quality_column = "none"'
        )
    if warning:
        warning = f'{table.place()}: {warning}. Confirm it with good_quality = ["{own[0]}"]'
    bad = [cell for cell in own if not verdicts[cell]]
    return text.map(lambda cells: ~cells.is_in(bad).fill_null(False)), warning


def _answered(text: str, yes_is_good: bool) -> bool | None:
    if (said := answer(text)) is not None:
        return said == yes_is_good
    if isinstance(code_of(text), float):  # an error's number
        return None if yes_is_good else False
    return True if text.lower() == "none" and not yes_is_good else word_verdict(text)


def _preferred(table: FileTable, title: Heading) -> tuple[quality_codes.Scheme, ...]:
    """The systems that the headers point to."""
    words, keys = {*title.words, title.key}, {each.key for each in table.headings}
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


def _may_be_assumed(table: FileTable, title: Heading, every: Collection[str]) -> bool:
    """A status that never changes tells nothing. A quality of 0 may be OPC's bad, so it is
    assumed good only under Wonderware's headers."""
    held = {code_of(text): text for text in every if text}
    if len(held) != 1 or "" in every:
        return False
    ((code, text),) = held.items()
    if _names_quality(title):
        return code == 0 and {"datetime", "tagname"} <= {each.key for each in table.headings}
    return answer(text) is not None or (
        isinstance(code, str) and code not in quality_codes.FACTORYTALK
    )


def _verdicts(
    title: Heading, texts: Collection[str], preferred: Sequence[quality_codes.Scheme]
) -> dict[str, bool | None]:
    is_quality, found = _names_quality(title), {text: code_of(text) for text in texts if text}
    numbers = {int(c) for c in found.values() if isinstance(c, float) and c.is_integer()}
    if quality_codes.wiski in preferred:
        by_number = {number: quality_codes.wiski(number) for number in numbers}
    else:
        by_number = quality_codes.number_verdicts(
            numbers, preferred, _SMALL if is_quality else _ANY_STATUS
        )
    letters: dict[str, bool] = {"g": True, "b": False, "true": True, "false": False}
    if not is_quality:
        letters = quality_codes.FACTORYTALK if "" in texts else {}
    verdicts: dict[str, bool | None] = {}
    for text, code in found.items():
        if isinstance(code, float):
            verdicts[text] = by_number[int(code)] if code.is_integer() else None
        elif (verdict := letters.get(code, word_verdict(text))) is not None:
            verdicts[text] = verdict
        else:
            verdicts[text] = (not is_quality and quality_codes.is_state(text)) or None
    return verdicts
