"""One column's heading: its words and its unit."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from schemas import units
from schemas.units import Unit, parse_measure, parse_multiple, parse_unit

_BRACKETS = re.compile(r"\[([^\]]*)\]|\(((?:[^()]|\([^()]*\))*)\)|\{([^}]*)\}")
_CAMEL = re.compile(
    r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z][a-z])(?=[A-Z][a-z]{2})|(?<=[A-Z])(?=[A-Z][a-z]{2})"
)
_TOKEN = re.compile(r"[^\W_]+|%")
_INVISIBLE = re.compile(
    r"\x1b\[[\d;]*m|[\x00-\x08\x0e-\x1f\x7f-\x9f\xad\u200b\u200e\u200f\u202a-\u202e\ufeff]"
)
_STATISTICS = {
    "avg", "mean", "average", "media", "medio", "moy", "moyenne", "mittel", "pv",
    "value", "valore", "valor", "valeur", "wert",
}  # fmt: skip
_MULTIPLIER = re.compile(r"x10+|thousands?|millions?|mille|milioni|miles|millones|tausend|mio|tsd")
_SCALE = re.compile(r"10+|k")
"""A `_MULTIPLIER` anywhere, or a `_SCALE` just before the unit, leaves the unit unknown."""
_OPEN_FACTOR = re.compile(
    r"(?i)((?<![a-z])x|[×*]|\s/)\s*(10+|0[.,]\d+)(?![\d.,]|\s*min)|(?<![\w.,])0[.,]0*1(?![\d.,])"
)
"""A factor apart from the unit, as in `Flow (L/s) x 10`, may have been applied or be still due."""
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
    """A column's heading as it was written, and split into its words and its unit."""

    text: str
    words: tuple[str, ...]
    """Its words without case, accents or the unit."""
    unit: Unit | None

    @property
    def key(self) -> str:
        """Returns its words run together, for comparing headings."""
        return "".join(self.words)


def clean(text: object) -> str:
    """Returns a cell as text, without typographic forms, control characters or outer space."""
    if text is None:
        return ""
    if isinstance(text, str) and text.isascii() and text.isprintable():
        return text.strip()
    return " ".join(_INVISIBLE.sub("", unicodedata.normalize("NFC", str(text))).split())


def tokens(text: str) -> list[str]:
    """Splits text into words without case or accents, also within CamelCase."""
    return _TOKEN.findall(units.fold(_CAMEL.sub(" ", text)))


def _inside(brackets: re.Match[str]) -> str:
    return brackets[brackets.lastindex or 0]


@lru_cache(maxsize=1 << 14)
def heading(text: str, unit_cell: str = "") -> Heading:
    """Parses a heading such as `Portata [m³/h]`, `flow_l_s`, or `Flow` above a unit cell."""
    rest, unit = _split_bracketed_unit(text)
    has_factor = any(re.match(r"\W*[\d.,^/]+\s", _inside(m)) for m in _BRACKETS.finditer(rest))
    words = tokens(re.sub(r"(?i)\b([ud])/s\b", r"\1s", rest))  # U/S and D/S
    statistic = [words.pop()] if len(words) > 1 and words[-1] in _STATISTICS else []
    # Longest first: `flow_l_min` ends in a unit of flow, not in a minimum.
    for size in (5, 4, 3, 2, 1) if unit is None and not has_factor else ():
        if len(words) > size and (trailing := _trailing_unit(words, size, rest)):
            words = words[:-size]
            unit = None if _SCALE.fullmatch(words[-1]) else trailing
            if len(words) > 1 and words[-1] in _LINKS and re.search(r"\s(in|en|em)\s", rest):
                words.pop()
            break
    if unit is None and not has_factor:
        words, unit = _split_volume_unit(words, rest)
    unit = parse_multiple(unit_cell) or unit
    if unit and _IMPERIAL & set(words) and not re.search(r"(?i)(?<![a-z])us", text + unit_cell):
        unit = units.in_uk_gallons(unit)
    if any(map(_MULTIPLIER.fullmatch, words)) or _OPEN_FACTOR.search(rest):
        unit = None
    says_absolute = not _ABSOLUTE.isdisjoint(words)
    if unit and unit.dimension == "head" and says_absolute and not units.is_above_datum(unit.name):
        unit = units.absolute(unit)
    return Heading(text, (*words, *statistic), unit)


def states_factor(text: str) -> bool:
    """Returns whether a heading may scale its unit, as `Flow (x10 L/s)` and `Flow [kgal]` do."""
    words = tokens(text)
    has_word = any(_MULTIPLIER.fullmatch(w) or _SCALE.fullmatch(w) or w == "kgal" for w in words)
    has_number = any(re.search(r"(?<![^\W\d_])\d", _inside(m)) for m in _BRACKETS.finditer(text))
    return has_word or has_number or bool(_OPEN_FACTOR.search(text))


def _split_bracketed_unit(text: str) -> tuple[str, Unit | None]:
    """Splits off a unit in brackets, other than a plain volume. Multiples are tried last."""
    rest = unicodedata.normalize("NFKC", text)
    for match in _BRACKETS.finditer(rest):
        if unit := parse_unit(_inside(match)):
            return rest.replace(match[0], " "), unit
    for match in _BRACKETS.finditer(text):  # as written, since NFKC turns 10³ into 103
        if (unit := parse_multiple(_inside(match))) and unit.multiple != 1:
            return unicodedata.normalize("NFKC", text.replace(match[0], " ")), unit
    return rest, None


def _split_volume_unit(words: list[str], text: str) -> tuple[list[str], Unit | None]:
    """Splits off a unit of volume. It runs last, as `Volume (m3) per hour` is not a volume."""
    for size in (3, 2, 1):
        unit = parse_measure(" ".join(words[-size:])) if len(words) > size else None
        if unit and unit.dimension == "volume":
            before = words[-size - 1]
            if before in _OVER_A_VOLUME or _SCALE.fullmatch(before) or "mL" in text:
                break
            return words[:-size], unit
    for match in _BRACKETS.finditer(text):
        unit = parse_measure(_inside(match))
        if unit and unit.dimension == "volume":
            return tokens(text.replace(match[0], " ")), unit
    return words, None


def _trailing_unit(words: list[str], size: int, text: str) -> Unit | None:
    """Returns the unit that the last `size` words spell, unless they are a known code.

    `P_A` is not pascal, `PRV1_FT` is a flow transmitter, and `F_CV` is iFIX's current value.
    """
    spelled = "/".join(words[-size:])
    is_code = spelled == "ft" and "FT" in text and not any(map(_IN_FEET.fullmatch, words))
    is_word = words[-2:] == ["f", "cv"] or spelled in ("meter", "meters", "metro", "ps", "p/a")
    return None if is_code or is_word else parse_unit(spelled)


@lru_cache(maxsize=1 << 14)
def tag_key(text: str) -> str:
    """Returns a key that is equal for tags that differ only in case, spacing or underscores."""
    folded = units.name_key(clean(text))
    return folded.removesuffix(".0") if re.fullmatch(r"\d+\.0", folded) else folded


def without_unit(text: str) -> str:
    """Returns a heading's text without any unit in brackets."""
    return _BRACKETS.sub(lambda m: "" if parse_multiple(_inside(m)) else m[0], text).strip()
