"""Historians' quality columns: which readings are good."""

import polars as pl

from pipeline.logs import vocabulary
from pipeline.tabular.headings import tag_key, tokens
from pipeline.tabular.tables import Table
from schemas.errors import UnreadableError, listing

_GOOD = frozenset(
    """good ok valid validated true normal buono buona valido valida bueno buena bom boa bon bonne
    valide gut gultig""".split()
)
_BAD = frozenset(
    """bad uncertain questionable suspect invalid error fault fail failed failure false missing
    timeout offline stale not no non nicht cattivo cattiva errato errore incerto invalido malo mala
    ruim mau mauvais mauvaise invalide erreur schlecht ungultig fehler gestort""".split()
)
_OPC_GOOD = 192


def _verdict(text: str) -> bool | None:
    words = set(tokens(text))
    return False if words & _BAD else True if words & _GOOD else None


def says_quality(column: pl.Series) -> bool:
    """Whether a status column judges readings, and is not, say, the valve's position."""
    values = column.cast(pl.String).drop_nulls().unique().head(50)
    return any(_verdict(value) is not None for value in values)


def good_rows(table: Table, index: int, good_quality: tuple[str, ...] | None) -> pl.Series:
    """True where the column calls a reading good. An empty flag objects to nothing."""
    text = table.column(index).cast(pl.String).str.strip_chars()
    values = [value for value in text.drop_nulls().unique() if value]
    if good_quality is not None:
        wanted = {tag_key(each) for each in good_quality}
        good = [value for value in values if tag_key(value) in wanted]
        return text.is_in([*good, ""]).fill_null(True)
    verdicts = _verdicts(table, index, values)
    if None in verdicts.values() and len(values) > 1:
        raise UnreadableError(
            f"{table.place()}: the quality column '{table.headings[index].text}' holds "
            f"{listing(sorted(values))}, and which of them are good is open. Set good_quality = "
            '[...] under [[sources]] for this file, or quality_column = "none"'
        )
    return ~text.is_in([v for v in values if verdicts[v] is False]).fill_null(False)


def _verdicts(table: Table, index: int, values: list[str]) -> dict[str, bool | None]:
    key, keys = table.headings[index].key, {each.key for each in table.headings}
    codes = {value: int(tag_key(value)) for value in values if tag_key(value).isdecimal()}
    verdicts = {value: _verdict(value) for value in values}
    if key in ("opcquality", "dataintegrity") or _OPC_GOOD in codes.values():
        # Above 255 the codes are Ignition's own, and faults.
        verdicts |= {value: _OPC_GOOD <= code <= 255 for value, code in codes.items()}
    elif key == "validity":  # WinCC
        verdicts |= {value: code == 1 for value, code in codes.items()}
    elif key == "quality" and keys & {"qualitydetail", "vvalue"}:  # Wonderware
        verdicts |= {value: code == 0 for value, code in codes.items()}
    elif key not in vocabulary.QUALITY and set(table.headings[index].words) & vocabulary.STATUS:
        return {value: verdict is not False for value, verdict in verdicts.items()}
    return verdicts
