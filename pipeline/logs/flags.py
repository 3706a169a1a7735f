"""Historians' quality columns: which readings are good."""

import math
from collections.abc import Collection

import polars as pl

from pipeline.logs import vocabulary
from pipeline.logs.vocabulary import word_set
from pipeline.tabular.headings import tag_key, tokens
from pipeline.tabular.tables import Table
from schemas.errors import UnreadableError, listing

_GOOD = word_set(
    """good ok valid validated true normal buono buona valido valida bueno buena bom boa bon bonne
    valide gut gultig"""
)
_BAD = word_set(
    """bad uncertain questionable suspect invalid error fault fail failed failure false missing
    timeout offline stale not no non nicht cattivo cattiva errato errore incerto invalido malo mala
    ruim mau mauvais mauvaise invalide erreur schlecht ungultig fehler gestort"""
)
_OPC_GOOD = range(192, 256)
"""Above these the codes are Ignition's own, and faults."""


def _verdict(text: str) -> bool | None:
    words = set(tokens(text))
    return False if words & _BAD else True if words & _GOOD else None


def says_quality(column: pl.Series) -> bool:
    """Whether a status column judges readings, and is not, say, the valve's position."""
    values = column.cast(pl.String).drop_nulls().unique().head(50)
    return any(_verdict(value) is not None for value in values)


def _code(text: str) -> float | str:
    """192, 192.0 and 1.92E+02 are one code; words are compared without case."""
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        return tag_key(text)
    return number if math.isfinite(number) else tag_key(text)


def good_rows(table: Table, index: int, good_quality: tuple[str, ...] | None) -> pl.Series:
    """True where the column calls a reading good. An empty flag objects to nothing."""
    text = table.column(index).cast(pl.String).str.strip_chars()
    values = [value for value in text.drop_nulls().unique() if value.strip("-")]
    if good_quality is not None:
        wanted = set(map(_code, good_quality))
        verdicts: dict[str, bool | None] = {value: _code(value) in wanted for value in values}
    else:
        verdicts = _verdicts(table, index, values)
    if None in verdicts.values() and len(values) > 1:
        raise UnreadableError(
            f"{table.place()}: the quality column '{table.headings[index].text}' holds "
            f"{listing(sorted(values))}, and which of them are good is open. Set good_quality = "
            '[...] under [[sources]] for this file, or quality_column = "none"'
        )
    return ~text.is_in([v for v in values if verdicts[v] is False]).fill_null(False)


def _verdicts(table: Table, index: int, values: list[str]) -> dict[str, bool | None]:
    """None for a value whose meaning is open."""
    title, keys = table.headings[index], {each.key for each in table.headings}
    codes = {value: _code(value) for value in values}
    good: Collection[int]
    if title.key in ("opcquality", "dataintegrity") or _OPC_GOOD[0] in codes.values():
        good = _OPC_GOOD
    elif title.key == "validity":  # WinCC
        good = (1,)
    elif title.key == "quality" and keys & {"qualitydetail", "vvalue"}:  # Wonderware
        good = (0,)
    elif set(title.words) & vocabulary.STATUS and not set(title.words) & vocabulary.QUALITY:
        return {value: _verdict(value) is not False for value in values}
    else:
        return {value: _verdict(value) for value in values}
    return {value: code in good or bool(_verdict(value)) for value, code in codes.items()}
