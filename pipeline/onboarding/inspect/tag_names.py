"""What a tag's name says: the quantity, the side of the valve, and the stem that is left."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import product
from typing import Literal, NamedTuple

from pipeline.onboarding.inspect import tag_words
from pipeline.readers.logs.log_words import quantity_of, side_of
from pipeline.readers.tables.headings import heading, tokens
from schemas.units import UNITS

Quantity = Literal["flow", "pressure", "drop", "total"]
Side = Literal["upstream", "downstream"]

_OF_DIMENSION: dict[str, tuple[Quantity, ...]] = {
    "flow": ("flow",),
    "head": ("pressure", "drop"),
    "volume": ("total",),
}
_CODES: tuple[tuple[frozenset[str], Quantity], ...] = (
    (tag_words.FLOW_CODES, "flow"),
    (tag_words.PRESSURE_CODES | tag_words.UNSIDED_CODES, "pressure"),
    (tag_words.DROP_CODES, "drop"),
    (tag_words.TOTAL_CODES, "total"),
)
_TOGETHER: dict[frozenset[Quantity], Quantity] = {
    frozenset({"pressure", "drop"}): "drop",
    frozenset({"flow", "total"}): "total",
}
_GLUED = re.compile(r"(.{3,})(flow|pressure|inlet|outlet|upstream|downstream|portata|caudal)")
_MOST_ROLE_WORDS = 6
_DEVICES = tag_words.VALVE | tag_words.METER | tag_words.MEDIUM | tag_words.CHANNEL


class Word(NamedTuple):
    text: str
    is_instruments: bool = False
    """Whether it numbers an instrument, as in `PT-101A`, and not a place, as in `PRV 7`."""


class Parse(NamedTuple):
    """One way to read a name."""

    quantity: Quantity | None
    side: Side | None
    stem: tuple[Word, ...]

    @property
    def key(self) -> str:
        return stem_key(self.stem)


def stem_key(stem: Iterable[Word]) -> str:
    """`Stoke Lane 01` and `STOKELANE1` have one key; `PRV1` and `PRV10`, or `1.2` and `12`, two."""
    return "".join(f"<{word.text}>" if word.text.isdigit() else word.text for word in stem)


@lru_cache(maxsize=1 << 14)
def _role(word: str) -> tuple[Quantity | None, Side | None]:
    side = side_of(word) or (
        "upstream"
        if word in tag_words.UPSTREAM
        else "downstream"
        if word in tag_words.DOWNSTREAM
        else None
    )
    coded = next((quantity for codes, quantity in _CODES if word in codes), None)
    quantity = coded or quantity_of(word)
    if not (quantity or side) and len(word) > 4 and word.endswith("s"):  # flows, inlets
        return _role(word[:-1])
    return quantity, side


@lru_cache(maxsize=1 << 14)
def _unglued(word: str) -> tuple[str, ...]:
    """`inletpressure`, `usp` and `northflow` are two words each."""
    for cut in range(1, len(word)):
        (quantity, side), (other, other_side) = _role(word[:cut]), _role(word[cut:])
        is_pair = (quantity and other_side and not side) or (side and other and not other_side)
        if is_pair and (word.startswith("press") or not any(_role(word))):
            return word[:cut], word[cut:]
    glued = None if any(_role(word)) else _GLUED.fullmatch(word)
    return (*_unglued(glued[1]), glued[2]) if glued else (word,)


def words_of(text: str) -> tuple[str, ...]:
    """A name's folded words and numbers, less its unit. `P1` and `P2` stay whole."""
    title = heading(text)
    # A letter after a number, as in `PT-101-M`, or a word such as `CV`, is not always a unit.
    is_measured = title.unit is None or title.unit.dimension in _OF_DIMENSION
    words: list[str] = []
    for token in title.words if is_measured else tokens(text):
        for piece in re.findall(r"(?<![^\W\d])[ph][12](?!\d)|\d+|[^\W\d]+", token):
            words += [piece.lstrip("0") or "0"] if piece.isdigit() else _unglued(piece)
    if words[-2:] == ["f", "cv"]:  # iFIX's field for a current value
        del words[-2:]
    if any(len(word) > 2 and _role(word)[0] == "pressure" for word in words):
        words = ["outlet" if word == "discharge" else word for word in words]
    return tuple(words)


def is_coded(text: str) -> bool:
    """Whether a name has an instrument's code, such as `PT`, and so may number instruments."""
    return any(word in codes for word in words_of(text) for codes, _ in _CODES if len(word) > 1)


def _stem(words: Sequence[str], used: set[int]) -> tuple[Word, ...]:
    stem: list[Word] = []
    # A number at the start is an instrument's only if it is the only one.
    follows_instrument = [not word.isalpha() for word in words] == [True] + [False] * (
        len(words) - 1
    )
    for index, word in enumerate(words):
        if index in used or word in tag_words.METER or word in tag_words.CHANNEL:
            follows_instrument = True
            if index in used:
                continue
        elif word in tag_words.FILLER:
            continue
        elif not word.isdigit() and len(word) > 1:
            follows_instrument = False
        is_mark = word.isdigit() or len(word) == 1
        if re.fullmatch(r"[ph][12]", word):
            stem += [Word(word[0]), Word(word[1])]
        else:
            stem.append(Word(word, is_mark and follows_instrument))
    return tuple(stem)


@lru_cache(maxsize=1 << 14)
def parses(words: tuple[str, ...], unit: str | None = None) -> tuple[Parse, ...]:
    """Every way to read a name, the likeliest first.

    Any word for a signal may also be part of a place's name, as in `Monte Mario` or `Spring Head`.
    A unit decides the quantity; one that is no flow's, volume's or pressure's leaves no way.
    """
    allowed = _OF_DIMENSION.get(UNITS[unit].dimension, ()) if unit else None
    roles = {index: _role(word) for index, word in enumerate(words) if any(_role(word))}
    places = list(roles)[::-1][:_MOST_ROLE_WORDS]
    found = []
    for choice in product((True, False), repeat=len(places)):
        used = {index for index, is_used in zip(places, choice, strict=True) if is_used}
        firm = {i for i in used if words[i] not in tag_words.LOOSE_AMOUNTS}
        quantities = {q for i in firm if (q := roles[i][0])}
        sides = {s for i in used if (s := roles[i][1])}
        if allowed == ("total",):
            quantities -= {"flow"}
        elif allowed == ("flow",) and "flow" in quantities:
            quantities -= {"total"}
        together = _TOGETHER.get(frozenset(quantities))
        if len(sides) > 1 or (len(quantities) > 1 and not together):
            continue
        quantity = together or next(iter(quantities), None)
        if used - firm and quantity in ("pressure", "drop"):
            continue
        if allowed is not None and (not allowed or quantity not in (None, *allowed)):
            continue
        quantity = quantity or (allowed[0] if allowed else None)
        letters = sum(len(words[index]) > 1 for index in used)
        rank = -bool(quantity and letters), -letters, -len(used)
        found.append((rank, Parse(quantity, next(iter(sides), None), _stem(words, used))))
    return tuple(dict.fromkeys(parse for _, parse in sorted(found, key=lambda each: each[0])))


def numbered(words: tuple[str, ...]) -> tuple[str, ...]:
    """With `P1` and `P2` as the first two of a series of pressures, and not as sides."""
    return tuple(part for w in words for part in (w if re.fullmatch(r"[ph][12]", w) else (w,)))


def readings_of(words: tuple[str, ...], unit: str | None) -> tuple[Parse, ...]:
    """As `parses`. Where another word gives the side, as in `P2_in`, the 2 may be a valve's."""
    others = (each for each in parses(numbered(words), unit) if each.side)
    return tuple(dict.fromkeys((*parses(words, unit), *others)))


def said_by(text: str) -> tuple[Quantity | None, Side | None]:
    """What a file's name, or a value column's, says of all that it holds; nothing if it says two
    things, as `flow_and_pressure.csv` does."""
    words = [w for w in words_of(text) if len(w) > 2 and w not in tag_words.LOOSE_AMOUNTS]
    roles = [_role(word) for word in words if word not in tag_words.PACKAGING]
    quantities = {quantity for quantity, _ in roles if quantity}
    sides = {side for _, side in roles if side}
    quantity = next(iter(quantities)) if len(quantities) == 1 else None
    return (
        quantity or _TOGETHER.get(frozenset(quantities)),
        next(iter(sides)) if len(sides) == 1 else None,
    )


def in_context(
    options: Sequence[Parse], quantity: Quantity | None, side: Side | None
) -> tuple[Parse, ...]:
    """The ways to read a name, with what its file says filled in where the name is silent."""
    return tuple(
        Parse(each.quantity or quantity, each.side or own, each.stem)
        for own in dict.fromkeys((side, None))
        for each in options
    )


def best_parses(names: Sequence[Sequence[Parse]]) -> list[Parse | None]:
    """For each name, the reading under which its stem has most of a valve's signals."""
    flows: set[str] = set()
    pressures: dict[str, set[object]] = defaultdict(set)

    def keys(each: Parse) -> tuple[str, str]:
        return f"~{stem_key(plain(each.stem))}", each.key

    for number, options in enumerate(names):
        for each in options:
            for key in keys(each):
                if each.quantity in ("flow", "total"):
                    flows.add(key)
                elif each.quantity == "drop":
                    pressures[key] |= {number, "drop"}
                elif each.quantity or each.side:
                    pressures[key].add(each.side or number)

    def support(each: Parse) -> list[int]:
        return [(key in flows) + min(2, len(pressures.get(key, ()))) for key in keys(each)]

    def merit(each: Parse) -> list[int]:
        # A word that all of a valve's names have, and none needs, is part of its name.
        return [*support(each), len(each.stem) * (3 in support(each))]

    def best(options: Sequence[Parse]) -> Parse | None:
        # Only a whole valve is reason enough to overhear the word that says what is measured.
        heard = [p for p in options if p.quantity or not options[0].quantity or 3 in support(p)]
        return max(heard, key=merit, default=None)

    return [best(options) for options in names]


def is_place(word: Word) -> bool:
    """Whether a word of a stem tells one place from another by itself."""
    is_common = word.text in _DEVICES or word.text in tag_words.PACKAGING
    return len(word.text) > 1 and word.text.isalpha() and not is_common


def plain(stem: Iterable[Word]) -> tuple[Word, ...]:
    """Less the words for valves, meters and water."""
    return tuple(word for word in stem if word.text not in _DEVICES)


def qualifiers(stem: Iterable[Word]) -> list[str]:
    """Its words such as `setpoint` or `critical`."""
    return [word.text for word in stem if word.text in tag_words.NOT_THE_VALVES]


def is_specific(tag: str) -> bool:
    """Whether a tag names its valve, as `North inlet` and `PRV7_Q` do, and `Flow` does not."""
    options = parses(numbered(words_of(tag)))
    stem = [word for word in options[0].stem if word.text not in tag_words.NOT_THE_VALVES]
    if stem[:1] and stem[0].text in ("p", "h"):
        stem = stem[2:]
    is_numbered = any(word.text.isdigit() and not word.is_instruments for word in stem)
    return is_numbered or any(map(is_place, stem))
