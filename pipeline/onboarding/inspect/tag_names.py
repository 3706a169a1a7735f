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

_QUANTITIES_OF_DIMENSION: dict[str, tuple[Quantity, ...]] = {
    "flow": ("flow",),
    "head": ("pressure", "drop"),
    "volume": ("total",),
}
_QUANTITY_OF_CODE: dict[str, Quantity] = {
    **dict.fromkeys(tag_words.FLOW_CODES, "flow"),
    **dict.fromkeys(tag_words.PRESSURE_CODES | tag_words.UNSIDED_CODES, "pressure"),
    **dict.fromkeys(tag_words.DROP_CODES, "drop"),
    **dict.fromkeys(tag_words.TOTAL_CODES, "total"),
}
_SIDE_OF_WORD: dict[str, Side] = dict.fromkeys(tag_words.UPSTREAM, "upstream")
_SIDE_OF_WORD |= dict.fromkeys(tag_words.DOWNSTREAM, "downstream")
_COMBINED: dict[frozenset[Quantity], Quantity] = {
    frozenset({"pressure", "drop"}): "drop",
    frozenset({"flow", "total"}): "total",
}
_GLUED = re.compile(r"(.{3,})(flow|pressure|inlet|outlet|upstream|downstream|portata|caudal)")
_MOST_ROLE_WORDS = 6
_DEVICES = tag_words.VALVE | tag_words.METER | tag_words.MEDIUM | tag_words.CHANNEL


class Word(NamedTuple):
    """A word or a number in the stem of a name."""

    text: str
    is_instrument_id: bool = False
    """Whether it numbers an instrument, as in `PT-101A`, and not a place, as in `PRV 7`."""


class Parse(NamedTuple):
    """One way to read a name. The stem is what remains without the quantity and the side."""

    quantity: Quantity | None
    side: Side | None
    stem: tuple[Word, ...]

    @property
    def key(self) -> str:
        """Returns the stem in a form that ignores spaces and leading zeros."""
        return stem_key(self.stem)


def stem_key(stem: Iterable[Word]) -> str:
    """Joins a stem so that `Stoke Lane 01` equals `STOKELANE1`, but `1.2` differs from `12`."""
    return "".join(f"<{word.text}>" if word.text.isdigit() else word.text for word in stem)


@lru_cache(maxsize=1 << 14)
def _role(word: str) -> tuple[Quantity | None, Side | None]:
    side = side_of(word) or _SIDE_OF_WORD.get(word)
    quantity = _QUANTITY_OF_CODE.get(word) or quantity_of(word)
    if not (quantity or side) and len(word) > 4 and word.endswith("s"):  # flows, inlets
        return _role(word[:-1])
    return quantity, side


@lru_cache(maxsize=1 << 14)
def _unglued(word: str) -> tuple[str, ...]:
    """Splits words that are written as one, such as `inletpressure`, `usp` and `northflow`."""
    for cut in range(1, len(word)):
        quantity, side = _role(word[:cut])
        other, other_side = _role(word[cut:])
        is_pair = (quantity and other_side and not side) or (side and other and not other_side)
        if is_pair and (word.startswith("press") or not any(_role(word))):
            return word[:cut], word[cut:]
    glued = None if any(_role(word)) else _GLUED.fullmatch(word)
    return (*_unglued(glued[1]), glued[2]) if glued else (word,)


def words_of(text: str) -> tuple[str, ...]:
    """Returns a name's case-folded words and numbers, without its unit. `P1` stays whole."""
    title = heading(text)
    # A letter after a number, as in `PT-101-M`, or a word such as `CV`, is not always a unit.
    is_measured = title.unit is None or title.unit.dimension in _QUANTITIES_OF_DIMENSION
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
    """Returns whether a name has an instrument code, such as `PT`."""
    return any(word in _QUANTITY_OF_CODE for word in words_of(text) if len(word) > 1)


def _stem(words: Sequence[str], used: set[int]) -> tuple[Word, ...]:
    stem: list[Word] = []
    # A number at the start is an instrument's only if it is the only one.
    follows_instrument = [i for i, word in enumerate(words) if not word.isalpha()] == [0]
    for index, word in enumerate(words):
        if index in used or word in tag_words.METER or word in tag_words.CHANNEL:
            follows_instrument = True
            if index in used:
                continue
        elif word in tag_words.FILLER:
            continue
        elif not word.isdigit() and len(word) > 1:
            follows_instrument = False
        is_id = word.isdigit() or len(word) == 1
        if re.fullmatch(r"[ph][12]", word):
            stem += [Word(word[0]), Word(word[1])]
        else:
            stem.append(Word(word, is_id and follows_instrument))
    return tuple(stem)


@lru_cache(maxsize=1 << 14)
def parses(words: tuple[str, ...], unit: str | None = None) -> tuple[Parse, ...]:
    """Returns every way to read a name, the likeliest first.

    Any word for a signal may also be part of a place's name, as in `Monte Mario` or `Spring Head`.
    A unit decides the quantity; a name in a unit other than of flow, volume or head has no parse.
    """
    allowed = _QUANTITIES_OF_DIMENSION.get(UNITS[unit].dimension, ()) if unit else None
    roles = {index: _role(word) for index, word in enumerate(words) if any(_role(word))}
    role_indexes = list(roles)[::-1][:_MOST_ROLE_WORDS]
    ranked = []
    for choice in product((True, False), repeat=len(role_indexes)):
        used = {index for index, is_used in zip(role_indexes, choice, strict=True) if is_used}
        firm = {i for i in used if words[i] not in tag_words.METERED}
        quantities = {q for i in firm if (q := roles[i][0])}
        sides = {s for i in used if (s := roles[i][1])}
        if allowed == ("total",):
            quantities -= {"flow"}
        elif allowed == ("flow",) and "flow" in quantities:
            quantities -= {"total"}
        combined = _COMBINED.get(frozenset(quantities))
        if len(sides) > 1 or (len(quantities) > 1 and not combined):
            continue
        quantity = combined or next(iter(quantities), None)
        if used - firm and quantity in ("pressure", "drop"):
            continue
        if allowed is not None and (not allowed or quantity not in (None, *allowed)):
            continue
        quantity = quantity or (allowed[0] if allowed else None)
        long_words = sum(len(words[index]) > 1 for index in used)
        rank = -bool(quantity and long_words), -long_words, -len(used)
        ranked.append((rank, Parse(quantity, next(iter(sides), None), _stem(words, used))))
    return tuple(dict.fromkeys(parse for _, parse in sorted(ranked, key=lambda pair: pair[0])))


def likeliest_parse(name: str) -> Parse:
    """Returns the likeliest way to read a name that has no unit."""
    return parses(words_of(name))[0]


def _split_p1_p2(words: tuple[str, ...]) -> tuple[str, ...]:
    """Splits `P1` and `P2`, so that they are read as numbered pressures and not as sides."""
    return tuple(part for w in words for part in (w if re.fullmatch(r"[ph][12]", w) else (w,)))


def extended_parses(words: tuple[str, ...], unit: str | None) -> tuple[Parse, ...]:
    """Adds to `parses` those in which the 2 of `P2_in` numbers a valve and is not a side."""
    others = (parse for parse in parses(_split_p1_p2(words), unit) if parse.side)
    return tuple(dict.fromkeys((*parses(words, unit), *others)))


def stated_role(text: str) -> tuple[Quantity | None, Side | None]:
    """Returns the quantity and side that a name states, but none for two (`flow_and_pressure`)."""
    words = [w for w in words_of(text) if len(w) > 2 and w not in tag_words.METERED]
    roles = [_role(word) for word in words if word not in tag_words.EXPORT_WORDS]
    quantities = {quantity for quantity, _ in roles if quantity}
    sides = {side for _, side in roles if side}
    quantity = next(iter(quantities)) if len(quantities) == 1 else None
    side = next(iter(sides)) if len(sides) == 1 else None
    return quantity or _COMBINED.get(frozenset(quantities)), side


def in_context(
    options: Sequence[Parse], quantity: Quantity | None, side: Side | None
) -> tuple[Parse, ...]:
    """Fills in the file's quantity and side in the parses that state none."""
    return tuple(
        Parse(parse.quantity or quantity, parse.side or default_side, parse.stem)
        for default_side in dict.fromkeys((side, None))
        for parse in options
    )


def best_parses(names: Sequence[Sequence[Parse]]) -> list[Parse | None]:
    """Returns, for each name, the parse whose stem has the most of a valve's signals."""
    flows: set[str] = set()
    pressures: dict[str, set[object]] = defaultdict(set)

    def keys(parse: Parse) -> tuple[str, str]:
        return f"~{stem_key(without_devices(parse.stem))}", parse.key

    for number, options in enumerate(names):
        for parse in options:
            for key in keys(parse):
                if parse.quantity in ("flow", "total"):
                    flows.add(key)
                elif parse.quantity == "drop":
                    pressures[key] |= {number, "drop"}
                elif parse.quantity or parse.side:
                    pressures[key].add(parse.side or number)

    def support(parse: Parse) -> list[int]:
        return [(key in flows) + min(2, len(pressures.get(key, ()))) for key in keys(parse)]

    def merit(parse: Parse) -> list[int]:
        # A word that all of a valve's tags have, and none needs, is part of the valve's name.
        return [*support(parse), len(parse.stem) * (3 in support(parse))]

    def best(options: Sequence[Parse]) -> Parse | None:
        # Only a whole valve (3 signals) is a reason to ignore the word that names the quantity.
        usable = [p for p in options if p.quantity or not options[0].quantity or 3 in support(p)]
        return max(usable, key=merit, default=None)

    return [best(options) for options in names]


def is_place(word: Word) -> bool:
    """Returns whether a word of a stem can tell one place from another by itself."""
    is_common = word.text in _DEVICES or word.text in tag_words.EXPORT_WORDS
    return len(word.text) > 1 and word.text.isalpha() and not is_common


def without_devices(stem: Iterable[Word]) -> tuple[Word, ...]:
    """Returns the stem without the words for valves, meters, water and channels."""
    return tuple(word for word in stem if word.text not in _DEVICES)


def qualifiers(stem: Iterable[Word]) -> list[str]:
    """Returns the stem's words that mark another kind of reading, such as `setpoint`."""
    return [word.text for word in stem if word.text in tag_words.QUALIFIERS]


def is_specific(tag: str) -> bool:
    """Returns whether a tag names its valve, as `North inlet` and `PRV7_Q` do, but not `Flow`."""
    options = parses(_split_p1_p2(words_of(tag)))
    stem = [word for word in options[0].stem if word.text not in tag_words.QUALIFIERS]
    if stem[:1] and stem[0].text in ("p", "h"):
        stem = stem[2:]
    is_numbered = any(word.text.isdigit() and not word.is_instrument_id for word in stem)
    return is_numbered or any(map(is_place, stem))
