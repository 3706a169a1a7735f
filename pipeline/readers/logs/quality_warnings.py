"""Warns of a log's unused columns that may hold quality codes."""

import json
import re
from collections.abc import Collection, Iterable

from pipeline.readers.logs import log_words
from pipeline.readers.logs.log_words import word_set
from pipeline.readers.logs.quality_codes import (
    code_of,
    is_fault,
    is_fractional,
    is_known_code,
    word_verdict,
)
from pipeline.readers.logs.quality_flags import (
    OF_OTHER_THINGS,
    Flag,
    distinct_codes,
    yes_means_good,
)
from pipeline.readers.logs.quality_verdicts import code_verdicts, preferred_schemes
from pipeline.readers.tables.table_finder import FileTable
from schemas.errors import listing
from schemas.log_settings import Source

_MAY_NAME_CODES = log_words.QUALITY | log_words.STATUS | word_set("grade qualifier qualifiers")
_NAMES_OF_NO_CODES = word_set("id index serial table weekday").union(
    log_words.TAG_IF_NO_OTHER, log_words.UNIT, *log_words.CALENDAR
)
_MOST_CODES = 12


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
    if not has_flags:
        cure += '. If not, quality_column = "none" for this file ends the warning'
    return [
        f"{table.place()}: {listing(dict.fromkeys(shown))} may hold quality codes, but is "
        f"not used. If it judges the readings, {cure}"
    ]


def _may_object(table: FileTable, flag: Flag) -> bool:
    """Returns whether a column looks like quality codes, by name or cells, and not all are good."""
    title = table.headings[flag.index]
    words = {*title.words, title.key}
    is_other_thing = bool(words & OF_OTHER_THINGS)
    if is_other_thing and not words & log_words.QUALITY:
        return False
    if table.mostly(flag.index, is_fractional):
        return False
    is_named = bool(words & _MAY_NAME_CODES or yes_means_good(title))
    is_named = is_named and not is_other_thing and title.key != "qualitydetail"
    if not is_named and (title.unit or _NAMES_OF_NO_CODES & {*title.words[-1:]}):
        return False
    # The first cells rule out most columns, which then need not be read.
    if not is_named and not _look_like_codes(set(table.sample(flag.index))):
        return False
    codes = distinct_codes(table, flag)
    if not is_named and not _look_like_codes(codes):
        return False
    verdicts = code_verdicts(title, codes, preferred_schemes(table, title))
    if is_named and False in verdicts.values():
        return True
    # A value that never changes, such as a serial number, matters only if it is a known fault.
    not_good = [code for code, verdict in verdicts.items() if not verdict]
    return any(len(codes) > 1 or is_known_code(code) or is_fault(code) for code in not_good)


def _look_like_codes(cells: Collection[str]) -> bool:
    """Returns whether the cells are few, and hold a verdict or only whole numbers and words."""
    if len(cells) > _MOST_CODES:
        return False
    return any(word_verdict(cell) is not None for cell in cells) or all(map(_may_be_code, cells))


def _may_be_code(cell: str) -> bool:
    code = code_of(cell)
    return code.is_integer() if isinstance(code, float) else not re.search(r"[\s:]", cell)
