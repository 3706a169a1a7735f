"""Warns of a log's unused columns that may hold quality codes."""

import json
from collections.abc import Iterable

from pipeline.readers.logs import log_words
from pipeline.readers.logs.log_words import word_set
from pipeline.readers.logs.quality_codes import (
    is_fractional,
    is_known_code,
)
from pipeline.readers.logs.quality_flags import (
    OF_OTHER_THINGS,
    Flag,
    are_quality_codes,
    distinct_codes,
    yes_means_good,
)
from pipeline.readers.logs.quality_verdicts import code_verdicts, preferred_schemes
from pipeline.readers.tables.table_finder import FileTable
from schemas.errors import listing
from schemas.log_settings import Source

_MAY_NAME_CODES = log_words.QUALITY | log_words.STATUS | word_set("grade qualifier qualifiers")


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
    is_other_thing = bool(words & OF_OTHER_THINGS)
    if (is_other_thing and not words & log_words.QUALITY) or table.mostly(
        flag.index, is_fractional
    ):
        return False
    is_named = bool(words & _MAY_NAME_CODES or yes_means_good(title))
    is_named = is_named and not is_other_thing and title.key != "qualitydetail"
    if not is_named and (title.unit or not table.mostly(flag.index, is_known_code)):
        return False
    codes = list(filter(None, distinct_codes(table, flag)))
    if not is_named and not are_quality_codes(codes):
        return False
    verdicts = code_verdicts(title, codes, preferred_schemes(table, title)).values()
    return False in verdicts or (None in verdicts and len(codes) > 1)
