"""Judges the codes of a log's quality columns, and so finds the rows that are good."""

from collections.abc import Collection, Mapping, Sequence

from pipeline.readers.logs import quality_codes
from pipeline.readers.logs.quality_codes import code_of, is_fault, word_verdict
from pipeline.readers.logs.quality_flags import (
    Flag,
    distinct_codes,
    holds_any,
    names_quality,
    yes_means_good,
)
from pipeline.readers.tables.blocks import BlockColumn
from pipeline.readers.tables.headings import Heading
from pipeline.readers.tables.table_finder import FileTable
from pipeline.readers.tables.zrxp import STATUS as WISKI_STATUS
from schemas.errors import UnreadableError, listing
from schemas.log_settings import Source

_HOME_MADE_CODES = {*range(10), 100}
"""Codes that anyone may make up for a column called Quality: yes and no, grades, per cent."""
_ANY_STATUS = range(-1, 128)
FamilyCodes = Mapping[str, Collection[str]]
"""For each quality column, the codes that it holds in the same source's other files."""


def good_codes_for(
    table: FileTable, flag: Flag, flags: Collection[Flag], source: Source
) -> tuple[str, ...] | None:
    """Returns `good_quality`, unless it is about another of the `flags` and this one is clear."""
    listed = source.good_quality
    if listed is None or len(flags) == 1 or holds_any(table, flag, listed):
        return listed
    verdicts = code_verdicts(table.headings[flag.index], distinct_codes(table, flag), ())
    return listed if None in verdicts.values() else None


def needs_family_codes(table: FileTable, flag: Flag, source: Source) -> bool:
    """Returns whether codes in the source's other files could change what this column's mean."""
    title = table.headings[flag.index]
    if source.good_quality is not None or not flag.is_certain or yes_means_good(title) is not None:
        return False
    codes = filter(None, distinct_codes(table, flag))
    return any(code_verdicts(title, [text], ())[text] is None for text in codes)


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
        verdicts = {cell: not is_fault(cell) for cell in filled}
    elif (yes_is_good := yes_means_good(title)) is not None:
        verdicts = {cell: _yes_or_no_verdict(cell, yes_is_good) for cell in filled}
        if good_quality is not None:
            wanted = set(map(code_of, good_quality))
            verdicts |= {c: code_of(c) in wanted for c in filled if verdicts[c] is None}
    elif good_quality is not None:
        wanted = set(map(code_of, good_quality))
        verdicts = {cell: code_of(cell) in wanted for cell in filled}
    else:
        all_codes = {*codes, *other_codes}
        verdicts = code_verdicts(title, all_codes, preferred_schemes(table, title))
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


def preferred_schemes(table: FileTable, title: Heading) -> tuple[quality_codes.Scheme, ...]:
    """Returns the code schemes of the systems that the headers point to."""
    words, keys = {*title.words, title.key}, {other.key for other in table.headings}
    if title.text == WISKI_STATUS:
        return (quality_codes.wiski,)
    if words & {"ua", "statuscode"} or title.key.endswith("statuscode"):
        return (quality_codes.opc_ua,)
    if words & {"opc", "opcquality", "dataintegrity"} and names_quality(title):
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
    if names_quality(title):
        return code == 0 and {"datetime", "tagname"} <= {other.key for other in table.headings}
    is_word = isinstance(code, str) and code not in quality_codes.FACTORYTALK
    return is_word or quality_codes.yes_or_no(text) is not None


def code_verdicts(
    title: Heading, texts: Collection[str], preferred: Sequence[quality_codes.Scheme]
) -> dict[str, bool | None]:
    """Returns for each code under this header whether it is good, or None if that is open."""
    is_quality = names_quality(title)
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
