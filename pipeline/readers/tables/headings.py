"""One column's heading: its words and its unit."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from schemas.units import (
    ABOVE_DATUM,
    Unit,
    absolute,
    fold,
    in_uk_gallons,
    name_key,
    parse_measure,
    parse_unit,
)

_BRACKETS = re.compile(r"\[([^\]]*)\]|\(((?:[^()]|\([^()]*\))*)\)|\{([^}]*)\}")
_CAMEL = re.compile(
    r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z][a-z])(?=[A-Z][a-z]{2})|(?<=[A-Z])(?=[A-Z][a-z]{2})"
)
_TOKEN = re.compile(r"[^\W_]+|%")
_INVISIBLE = re.compile(
    r"\x1b\[[\d;]*m|[\x00-\x08\x0e-\x1f\x7f-\x9f\xad\u200b\u200e\u200f\u202a-\u202e\ufeff]"
)
_STATISTICS = {"avg", "mean", "average", "media", "medio", "moy", "moyenne", "mittel", "pv"}
_MULTIPLIER = re.compile(r"x10+|thousands?|millions?|mille|milioni|miles|millones|tausend|mio|tsd")
_SCALE = re.compile(r"10+|k")
"""Words that multiply a unit, anywhere or just before it. What they do to it is not guessed."""
_IN_FEET = re.compile(
    r"\w*(head|press|level|elev|stream|inlet|outlet|drop|loss|diff|delta)\w*"
    r"|d?[ph]\d?|[ph](in|out|u)|us|ds|up|down|dn|in|out|tdh|npsh\w?|bep|lift|height|length|hgl"
)
_ABSOLUTE = {"abs", "absolute", "assoluta", "absoluta", "absolue", "absolut", "absolutdruck"}
_LINKS = {"in", "en", "em"}
_IMPERIAL = {"imperial", "imp", "uk", "british"}
_OVER_A_VOLUME = {"mg", "ug", "μg", "g", "kg", "mmol", "kwh", "wh", "eur", "per"}


@dataclass(frozen=True)
class Heading:
    text: str
    words: tuple[str, ...]
    """Folded, and without the unit."""
    unit: Unit | None

    @property
    def key(self) -> str:
        return "".join(self.words)


def clean(text: object) -> str:
    """A cell as text, without typographic forms, control characters or outer space."""
    if text is None:
        return ""
    if isinstance(text, str) and text.isascii() and text.isprintable():
        return text.strip()
    normal = unicodedata.normalize("NFC", str(text))
    shown = _INVISIBLE.sub("", normal)
    return " ".join(shown.split())


def tokens(text: str) -> list[str]:
    return _TOKEN.findall(fold(_CAMEL.sub(" ", text)))


@lru_cache(maxsize=1 << 14)
def heading(text: str, unit_cell: str = "") -> Heading:
    """Reads `Portata [m³/h]`, `flow_l_s` or `Flow` above a unit row alike."""
    rest, unit = unicodedata.normalize("NFKC", text), None
    for match in _BRACKETS.finditer(rest):
        if found := parse_unit(match[match.lastindex or 0]):
            rest, unit = rest.replace(match[0], " "), found
            break
    numbered = any(
        re.match(r"\W*[\d.,^]+\s", m[m.lastindex or 0] or "") for m in _BRACKETS.finditer(rest)
    )
    words = tokens(re.sub(r"(?i)\b([ud])/s\b", r"\1s", rest))  # U/S and D/S
    statistic = [words.pop()] if len(words) > 1 and words[-1] in _STATISTICS else []
    # Longest first: `flow_l_min` ends in a unit of flow, not in a minimum.
    for size in (5, 4, 3, 2, 1) if unit is None and not numbered else ():
        if len(words) > size and (found := _trailing_unit(words, size, rest)):
            words, unit = words[:-size], None if _SCALE.fullmatch(words[-size - 1]) else found
            if len(words) > 1 and words[-1] in _LINKS and re.search(r"\s(in|en|em)\s", rest):
                words.pop()
            break
    if unit is None and not numbered:
        words, unit = _less_volume(words, rest)
    unit = parse_measure(unit_cell) or unit
    if unit and _IMPERIAL & set(words) and not re.search(r"(?i)(?<![a-z])us", text + unit_cell):
        unit = in_uk_gallons(unit)
    if any(_MULTIPLIER.fullmatch(word) for word in words):
        unit = None
    if unit and unit.dimension == "head" and unit.name != ABOVE_DATUM and _ABSOLUTE & set(words):
        unit = absolute(unit)
    return Heading(text, (*words, *statistic), unit)


def _less_volume(words: list[str], text: str) -> tuple[list[str], Unit | None]:
    """A volume is looked for last, so that `Volume (m3) per hour` does not pass for one."""
    for size in (3, 2, 1):
        found = parse_measure(" ".join(words[-size:])) if len(words) > size else None
        if found and found.dimension == "volume":
            before = words[-size - 1]
            if before in _OVER_A_VOLUME or _SCALE.fullmatch(before) or "mL" in text:
                break
            return words[:-size], found
    for match in _BRACKETS.finditer(text):
        found = parse_measure(match[match.lastindex or 0])
        if found and found.dimension == "volume":
            return tokens(text.replace(match[0], " ")), found
    return words, None


def _trailing_unit(words: list[str], size: int, text: str) -> Unit | None:
    """`P_A` is no pascal, `PRV1_FT` is a flow transmitter, and `F_CV` is iFIX's current value."""
    spelled = "/".join(words[-size:])
    is_code = spelled == "ft" and "FT" in text and not any(map(_IN_FEET.fullmatch, words))
    is_word = words[-2:] == ["f", "cv"] or spelled in ("meter", "meters", "metro", "ps", "p/a")
    return None if is_code or is_word else parse_unit(spelled)


@lru_cache(maxsize=1 << 14)
def tag_key(text: str) -> str:
    """Tags that differ only in case, spacing or underscores are the same tag."""
    folded = name_key(clean(text))
    return folded.removesuffix(".0") if re.fullmatch(r"\d+\.0", folded) else folded


def without_unit(text: str) -> str:
    return _BRACKETS.sub(lambda m: "" if parse_measure(m[m.lastindex or 0]) else m[0], text).strip()
