"""What each system's quality codes mean. A verdict is True (good), False or None (undecided)."""

import math
import re
from collections.abc import Callable, Collection, Sequence

from pipeline.readers.logs.log_words import word_set
from pipeline.readers.tables.headings import clean, tag_key, tokens

Code = float | str
Scheme = Callable[[int], bool | None]
"""A system's verdict on a number; None if it has no such code."""

GOOD_WORDS = word_set(
    """good ok okay valid validated normal healthy online connected success approved verified
    checked unchecked provisional buono buona valido valida bueno buena correcto bom boa bon bonne
    valide gut gultig"""
)
BAD_WORDS = word_set(
    """bad uncertain questionable doubtful suspect invalid error errors err fault faults faulty
    fail failed failure missing timeout offline stale cattivo cattiva errato errore guasto incerto
    invalido malo mala fallo falla erro falha ruim mau mauvais mauvaise invalide erreur defaut
    schlecht ungultig unsicher fehler storung gestort nok ko"""
)
_NO_READING = word_set(
    """lost loss disconnected unavailable unknown unreachable uninitialized uninitialised shutdown
    disabled poor rejected overrange underrange overflow frozen stuck nodata commfail ausfall"""
)
_BAD_PHRASES = re.compile(
    r"\b(last (known|usable)|out of (serv\w*|range)|(over|under) range|scan off|off line|intf shut"
    r"|pt created|configure|waiting for initial|initial value|sub normal|units exceeded|timed out"
    r"|(comms?|link) down|ultimo valore)\b"
)
_NEGATIONS = word_set("no not non nicht kein keine nessun nessuna sin sem sans pas aucun without")
_NEEDED = re.compile(
    r"data|dati|datos|daten|value|reading|sample|signal|response|result|available|accurate|usable"
    r"|comm\w*|connect\w*|respond\w*|updat\w*|working"
)
STATES = word_set(
    """open opened closed shut opening closing on off auto automatic manual local remote running
    run stopped stop idle standby active inactive regulating modulating throttling alarm alarms
    warning high low flow day night aperta aperto chiusa chiuso abierta cerrada aberta fechada
    ouvert ouverte ferme fermee auf zu offen geschlossen"""
)
"""What a valve or a plant is doing, which says nothing against a reading."""
_YES_OR_NO: dict[Code, bool] = {
    1: True, -1: True, "true": True, "yes": True, "y": True,
    0: False, "false": False, "no": False, "n": False,
}  # fmt: skip
FACTORYTALK = dict.fromkeys("desu", False)
"""Disabled, error, stale and uninitialised. Good is blank."""

_UA_GOOD = {0, 0x2D, 0x2E, 0x2F, 0x30, 0x96, 0xA2, 0xA3, 0xA6, 0xA7, 0xA8, 0xA9, 0xAA, 0xBA, 0xD9}
_UA_NO_DATA = 0xA5
_HDA_FLAGS = {0, *(1 << bit for bit in range(9))}


def opc_da(code: int) -> bool | None:
    """Decodes OPC DA, where the low byte's top two bits are 11 if good. Uncertain is not good."""
    byte = code & 0xFF
    if code < 0 or code >> 16 not in _HDA_FLAGS:
        return None
    if 256 <= code < 1024 and byte >= 192 and byte & 0xFC not in (192, 216):
        return None  # OPC defines no such good code, and Ignition's 500 and 1000 are faults
    return True if byte >= 192 else False if byte <= 35 or 64 <= byte <= 91 else None


def wincc(code: int) -> bool | None:
    """Decodes WinCC and PROFIBUS PA, which use OPC DA's byte but count the top bits 10 as good."""
    is_wincc_code = 0 <= code < 1 << 16 and code != 133 and not 256 <= code < 1024
    return code & 0xFF >= 128 if is_wincc_code else None


def wincc_validity(code: int) -> bool | None:
    """Decodes WinCC's Validity column, where only 1 is good."""
    return code == 1 if 0 <= code < 128 else None


def opc_ua(code: int) -> bool | None:
    """Decodes OPC UA's 32 bits, signed or not, of which the top two are 00 if good."""
    if not -(1 << 31) <= code < 1 << 32 or -(1 << 30) <= code < 0:
        return None
    subcode, info = (code & 0xFFFFFFFF) >> 16, code & 0xFFFF
    if subcode >> 14 or subcode == _UA_NO_DATA:
        return False
    return True if subcode in _UA_GOOD and (info == 0 or info >> 10 == 1) else None


def ignition(code: int) -> bool | None:
    """Decodes Ignition: OPC DA's codes, and higher fault codes with or without their top bits."""
    if 0 <= code < 256:
        return opc_da(code)
    is_fault = 256 <= code & 0xFFFF < 1024 and not (code >> 16) & 0x3FFF
    return False if is_fault and not opc_da(code) else None


def osisoft_pi(code: int) -> bool | None:
    """Decodes OSIsoft PI, where 0 is good and a fault is a digital state's number, negated."""
    return True if code == 0 else False if code < -1 else None


def wonderware(code: int) -> bool | None:
    """Decodes Wonderware's Quality, where 133 is the good initial value of a query."""
    return {0: True, 133: True, 1: False, 16: False}.get(code)


def wonderware_detail(code: int) -> bool | None:
    """Decodes Wonderware's QualityDetail: OPC DA's codes, and four for good first values."""
    return True if code in (44, 150, 151, 252) else None if code > 219 else opc_da(code)


def wiski(code: int) -> bool | None:
    """Decodes WISKI's defaults: 40 is good, 200 unchecked, 255 missing. Owners add their own."""
    return {0: True, 40: True, 200: True, 255: False}.get(code)


_SYSTEMS = (opc_da, wincc, opc_ua, ignition, osisoft_pi, wonderware)


def code_of(text: str) -> Code:
    """Returns a cell's code: 192, 192.0, 1.92E+02 and 0xC0 are equal, and case is ignored."""
    if hexadecimal := re.fullmatch(r"(?:0x|16#|&h)([0-9a-f]{1,8})", text, re.IGNORECASE):
        return float(int(hexadecimal[1], 16))
    if re.fullmatch(r"-?\d{1,3}([,. \xa0'’]\d{3}){2,}", text):  # a 32-bit code, in a spreadsheet
        return float(re.sub(r"[^-\d]", "", text))
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        return tag_key(text)
    return number if math.isfinite(number) else tag_key(text)


def yes_or_no(text: str) -> bool | None:
    """Returns True if a cell means yes, False if it means no, and None otherwise."""
    return _YES_OR_NO.get(code_of(text))


def word_verdict(text: str) -> bool | None:
    """Returns the verdict of a status that is written in words.

    OPC's names start with their verdict. Elsewhere the name of a fault is bad, unless negated.
    """
    words = [w for w in tokens(clean(text)) if w.isalpha() and w not in ("opc", "quality")]
    distinct = set(words)
    if words[:1] in (["good"], ["bad"], ["uncertain"]):
        return words[0] == "good" and words[1:] != ["no", "data"]
    if distinct & (BAD_WORDS | _NO_READING) or _BAD_PHRASES.search(" ".join(words)):
        is_one_phrase = len(words) <= 4 and not re.search(r"[,;:/(]| -", text)
        return is_one_phrase and (words[-1] == "free" or words[0] in _NEGATIONS)
    if distinct & _NEGATIONS:
        return False if distinct & GOOD_WORDS or any(map(_NEEDED.fullmatch, words)) else None
    return True if distinct & GOOD_WORDS or words == ["local", "override"] else None


def is_state(text: str) -> bool:
    """Returns whether a text only says what a valve or a plant is doing, such as `open`."""
    words = {word for word in tokens(text) if word.isalpha()} - _NEGATIONS
    return bool(words) and words <= STATES


def is_fractional(cell: str) -> bool:
    """Returns whether a cell is a number with a fraction, which no code is."""
    code = code_of(cell)
    return isinstance(code, float) and not code.is_integer()


def is_fault(cell: str) -> bool:
    """Returns whether a cell is a fault under any header, by its words or by OPC UA's top bits."""
    code = code_of(cell)
    if isinstance(code, float):
        return abs(code) >= 1 << 30 and opc_ua(int(code)) is False
    return word_verdict(cell) is False


def is_known_code(cell: str) -> bool:
    """Returns whether a cell is a verdict in words, a usual good code of OPC DA, or a bad one."""
    code = code_of(cell)
    if isinstance(code, str):
        return word_verdict(cell) is not None
    return code.is_integer() and (code in (192, 216) or ignition(int(code)) is False)


def number_verdicts(
    codes: Collection[int], preferred: Sequence[Scheme], home_made: Collection[int]
) -> dict[int, bool | None]:
    """Returns the verdicts on which all systems that could have written these codes agree.

    0 is bad in OPC DA and good in OPC UA, so alone it is undecided, and beside 192 it is bad. The
    `preferred` systems, which the headers point to, are tried first. If all codes are `home_made`,
    anyone may have invented them, and they are undecided.
    """
    for scheme in preferred:
        if None not in (verdicts := {code: scheme(code) for code in codes}).values():
            return verdicts
    if all(code in home_made for code in codes):
        return dict.fromkeys(codes)
    known = [code for code in codes if any(system(code) is not None for system in _SYSTEMS)]
    fitting = [system for system in _SYSTEMS if all(system(code) is not None for code in known)]
    agreed: dict[int, bool | None] = {}
    for code in codes:
        opinions = {system(code) for system in fitting or _SYSTEMS} - {None}
        agreed[code] = opinions.pop() if len(opinions) == 1 else None
    return agreed
