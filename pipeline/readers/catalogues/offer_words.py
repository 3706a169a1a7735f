"""The words in which vendors state the terms of an offer, in six languages."""

import re

from schemas.constants import MAX_MACHINES_PER_SITE
from schemas.units import fold

_NUMBERS = (
    "1|one|single|un[oae]?|uma?|ein[es]?|einzel\\w*|singol[ao]|unic[ao]|seule?|individual",
    "2|two|twin|due|dos|dois|duas|deux|zwei",
    "3|three|tres?|trois|drei",
    "4|four|quattro|[cq]uatro|quatre|vier",
)
_MACHINE = (
    r"pumps?|pumpen?|pomp[ae]s?|bombas?|machines?|maschinen?|macchin[ae]|maquinas?|pats?|"
    r"turbin(?:e|es|en|a|as)|units?|unita|unites?|unidad(?:es?)?|pcs?|pieces?|stu?e?c?k|pz"
)
_LINK = r"in|en|em|x|of|a|an|the|and|e|y|et|und|with|con|com|avec|mit|de|di|per|por|par|pro|je"
_KINDS = {"parallel": r"parall?el\w*", "series": r"serie[sn]?|serial|seriell|reihe\w*"}
_HARDWARE = {
    "variable": r"variab\w+ (speed|drehzahl)|(veloci\w+|vitesse|drehzahl) ?varia\w+|drehzahlger\w+",
    "inverter": r"inverter|vfd|vsd|\w*umrichter|variateur|variador|inversor",
    "fixed": r"(fixed|constant|feste|konstante) (speed|drehzahl)|festdrehzahl|"
    r"(veloci\w+|vitesse) (fissa|fija|fix[ae]|con?stante)|direct on line|dol",
    "bypass": r"by ?pass|bipasse",
    "throttle": r"throttl\w+|drossel\w*|laminazione|laminage|estrangul\w+",
    "hydraulic": r"h[yi]drauli\w+|idraulic\w+|hr",
    "electrical": r"ele[ckt]?tri\w+|er",
    "hybrid": r"h[yi]brid\w*|ibrid\w+",
    "speed": "speed",
    "": rf"{_LINK}|regula\w+|regolazione|regelung|control|drive|alone|valv\w+|vanne",
}
_REGULATIONS = {
    "hydraulic": ("hydraulic", "fixed", "fixed bypass", "fixed bypass throttle"),
    "electrical": ("electrical", "variable", "variable inverter"),
    "speed_throttle": ("speed throttle", "variable throttle", "inverter throttle"),
    "hybrid": (
        "hybrid",
        "variable bypass",
        "variable bypass throttle",
        "inverter bypass",
        "inverter bypass throttle",
    ),
}
_TURNKEY = (
    r"turn ?key|chiavi in mano|llave en mano|chaves? na mao|cle(?:f|s)? en mains?|"
    r"schlue?sselfertig\w*"
)
_GENERATOR = r"generat\w+|ge[nr]e?rador"
_EACH = rf"each|unitari\w|unitaire|cadaun[ao]|only|{_GENERATOR}"
_NOT = r"(?:not|no|non|nicht|kein\w*|pas|nao|excl\w*|without)(?: an?)?"
_WORKS = r"install\w+|instala\w+|civil\w*|montag\w+|montaje|erection|einbau"
_WHOLE_PROJECT = (
    rf"{_TURNKEY}|all in(?:clusive)?(?! (?!price|cost)[a-z])|lump sum|epc|pauschal\w*|"
    r"(?:whole|complete|entire|total|full) (?:project|plant|scheme|installation|works|system)|"
    r"project (?:price|cost|total)|(?:fully|complete\w*|and) installed|"
    r"installed (?:price|cost|and)|"
    r"supply (?:and )?install\w*|tutto compreso|todo incluido|tout compris|tudo incluido|"
    rf"(?:in[ck]l\w*|covers|compres[ao])(?: (?!{_NOT}\b)\w+){{0,4}}? (?:{_WORKS})"
    r"(?! manual| instr| guide| drawing| not| extra| excl| by)|"
    rf"(?:{_WORKS})(?: (?!{_NOT}\b)\w+){{0,3}}? (?:included|inclus\w*|incluid\w+)"
)
_WITHOUT = r"ex[ck]l\w*|esclus\w+|without|not including|ohne|senza|sans|hors|sin|sem"
_EXCLUDED = (
    r"(?:not|non|no|nao|nicht) (?:in[ck]lu|compr|enthalt)\w+|ex[ck]lu\w+(?! (?:vat|tax))|esclus\w+|"
    r"extra|bauseit\w+|by (?:the )?(?:others|client|customer|buyer|utility)"
)
_SEVERAL = "|".join(_NUMBERS[1:]) + "|[5-9]"
_ALL_MACHINES = (
    r"(?:for|covers|includes|per|para|por|pour|fue?r) (?:the |le |les |las |as |die )?"
    rf"(?:both|pair|entramb[ei]|amb[ao]s|beide\w*|(?:all |set of )?(?:{_SEVERAL}|all) "
    rf"(?:x )?(?:{_MACHINE}|sets)|(?:{_SEVERAL})$)|(?:{_MACHINE}) together|total for|"
    rf"both (?:{_MACHINE}) included"
)


def plain(text: str) -> str:
    """Returns a text's words and numbers, without case, accents or punctuation."""
    return " ".join(re.findall(r"\d+|[^\W\d_]+", fold(text)))


def _without(pattern: str, text: str) -> str:
    return " ".join(re.sub(rf"\b(?:{pattern})\b", " ", text).split())


def count_in(text: str) -> int | None:
    """Returns the number of machines that a cell such as "2 pcs" gives, or None if unclear."""
    word = _without(f"{_MACHINE}|{_LINK}|equal|identical", plain(re.sub(r"[.,]0+$", "", text)))
    spelled = (n for n, words in enumerate(_NUMBERS, 1) if re.fullmatch(words, word))
    return int(word) if word.isdecimal() else next(spelled, None)


def arrangement_in(text: str, count: int | None = None) -> str | None:
    """Returns the arrangement that a cell names, or None if unclear.

    `count` is the number of machines from another column, for a cell that only says "parallel".
    """
    for kind, pattern in _KINDS.items():
        if (rest := _without(pattern, plain(text))) != plain(text):
            count = count_in(rest) if _without(_LINK, rest) else count
            return f"{kind}_{count}" if count and 2 <= count <= MAX_MACHINES_PER_SITE else None
    return "single" if count_in(text) == 1 else None


def regulation_in(text: str) -> str | None:
    """Returns the regulation that a cell names, or None if it could be several or none."""
    rest, named = plain(text), set()
    for name, pattern in _HARDWARE.items():
        if (shorter := _without(pattern, rest)) != rest:
            rest = shorter
            named.add(name)
    for regulation, forms in _REGULATIONS.items():
        if not rest and named - {""} in [set(form.split()) for form in forms]:
            return regulation
    return None


def scope_in(text: str) -> str | None:
    """Returns "turnkey" or "machine" for a cell of `price_scope`, or None if it is unclear."""
    words = _without(r"price|prezzo|precio|preco|prix|preis|for", plain(text))
    if re.fullmatch(rf"(?:{_TURNKEY}|whole project)(?: project| plant)?", words):
        return "turnkey"
    one = _without(f"{_LINK}|its|{_NUMBERS[0]}", words)
    is_plural = re.search(r"s\b", one)
    is_half = re.fullmatch(rf"pump only|only pump|(?:{_GENERATOR})(?: only)?", one)
    is_machine = one and not _without(f"{_MACHINE}|{_EACH}", one)
    return "machine" if is_machine and not (is_plural or is_half) else None


def _says(pattern: str, text: str) -> bool:
    """Returns whether a sentence of the text has the pattern, with no "not" in front of it."""
    sentences = map(plain, re.split(r";|\.\s+(?=[A-Z][a-z]+ )", text))
    kept = (_without(rf"{_NOT} (?:{pattern})", sentence) for sentence in sentences)
    return any(re.search(rf"\b(?:{pattern})\b", sentence) for sentence in kept)


def says_turnkey(text: str) -> bool:
    """Returns whether a text has the word turnkey, in any of the languages."""
    return _says(_TURNKEY, text)


def suggests_more_than_a_machine(text: str) -> bool:
    """Returns whether a text suggests a price for the whole project, or for several machines."""
    return _says(f"{_WHOLE_PROJECT}|{_ALL_MACHINES}", text)


def leaves_out_a_part(text: str, is_turnkey: bool) -> bool:
    """Returns whether a text excludes the generator from a price, or works from a turnkey one."""
    part = rf"{_GENERATOR}|{_WORKS}|grid|pipework|piping|chamber" if is_turnkey else _GENERATOR
    named_after = rf"(?:{_WITHOUT})(?: (?!with\b|in[ck]l)\w+){{0,3}}? (?:{part})"
    named_before = rf"(?:{part})(?: works?| connection| is| are| and \w+)* (?:{_EXCLUDED})"
    return _says(f"{named_after}|{named_before}", text)


def says_total(text: str) -> bool:
    """Returns whether a text speaks of a total."""
    return _says(r"total[ei]?|gesamt\w*", text)


def mentions_arrangement(text: str) -> bool:
    """Returns whether a text speaks of several machines, or of how they are connected."""
    several = rf"(?:{_SEVERAL}) (?:x )?(?:{_MACHINE}|off)"
    return _says(rf"{several}|(?:in|en|em) (?:{'|'.join(_KINDS.values())})", text)
