"""Recognises turbines that are not pumps, which the models of a pump's curves do not describe."""

import re
from collections.abc import Iterable

from pipeline.readers.catalogues.offer_words import plain

_SURNAMES = r"francis|kaplan"
_DESIGNS = (
    r"pelton\w*|turgo\w*|(?:francis|kaplan)\w*(?:turbin\w+|rad)|banki|ossberger\w*|"
    r"cross ?flow(?! \w*(?:filt|membran))|"
    r"(?:durchstroe?m|querstrom)(?:turbin\w+)?|flu\w+ (?:incrociato|cruzado|croise|traversant)|"
    r"(?:impulse|propeller|bulb|screw) ?turbine|freistrahl\w*|archimede(?:s|an)|di? archimede"
)
_VANES = (
    r"guide ?vanes?|wicket gates?|leitschaufel\w*|leitapparat\w*|distributore regolabile|"
    r"(?:pale|palette|alabes|aubes|pas|palhetas) (?:dire\w*tri\w+|guia)|directrices"
)
_PUMP = r"\w*pump(?:s|e|en)?|pomp[ae]|bomba|pat|impeller|francis vanes?"
_TURBINE = r"\w*turbin\w+(?! pumps?\b)|runner|wheel|pat"
_MOVING = r"adjustable|mov\w+|variab\w+|verstellbar\w*|regolabil\w|regulables?|reglables?|mobiles?"
_FIXED = r"fixed|diffuser|fest\w*|fiss[ae]|fij[oa]s|fix[ae]s"
_MATERIAL = r"stainless|\w*steel|iron|bronze|noryl|\w*guss|\w*stahl|inox|ghisa|acciaio|acero"
_ANOTHER_MACHINE = (
    r"no|not|non|nao|pas de|nicht|kein\w*|without|senza|sin|sem|sans|ohne|than|instead|unlike|like|"
    r"similar|compar\w+|vs|versus|alternativ\w+|replac\w+|existing|also|als|statt|anstelle|"
    r"invece|en lugar|en vez|em vez|au lieu|sostitu\w+|sub?stitu\w+|remplac\w+|erse?a?tz\w*"
)


def _has(pattern: str, text: str) -> bool:
    return re.search(rf"\b(?:{pattern})\b", text) is not None


def _names_one(text: str, is_remark: bool) -> bool:
    """Returns whether a text says that the machine is such a turbine.

    What follows a word such as "not" or "than" is about another machine. In a remark, a surname
    may be a person's. Pumps may have Francis impellers, and fixed guide vanes, of which a
    catalogue often gives the material.
    """
    for clause in map(plain, re.split(r"[;,.()]", text)):
        words = re.split(rf"\b(?:{_ANOTHER_MACHINE})\b", clause)[0]
        is_pump, is_turbine = _has(_PUMP, words), _has(_TURBINE, words)
        as_design = rf"(?:{_SURNAMES}) (?:\w+ )?(?:turbin\w+|runner)|turbin\w+ (?:{_SURNAMES})"
        is_label = not is_remark or plain(text) in _SURNAMES.split("|")
        has_vanes = _has(_VANES, words) and not _has(_FIXED, words)
        is_pump_part = is_pump or _has(_MATERIAL, words)
        if (
            _has(f"{_DESIGNS}|{as_design}", words)
            or (_has(_SURNAMES, words) and is_label and not is_pump)
            or (has_vanes and (is_turbine or not is_pump_part or _has(_MOVING, words)))
        ):
            return True
    return False


def check_is_pump(name: str, maker: str, design: str, remarks: Iterable[str]) -> None:
    """Raises ValueError if a row's type, name or remarks say that it is another kind of turbine."""
    may_be_maker = _has(_SURNAMES, plain(maker)) or _has(_PUMP, plain(design))
    model = re.sub(rf"(?i){_SURNAMES}", "", name) if may_be_maker else name
    texts = [("type", design, design), ("name", name, model)]
    for where, shown, text in texts + [("note", remark, remark) for remark in remarks]:
        if _names_one(text, where == "note"):
            raise ValueError(
                f"its {where} '{shown[:60]}' says that it is not a pump run as a turbine. A "
                "Pelton, Turgo, Francis, Kaplan or cross-flow turbine, or any with guide vanes, "
                "adjusts to the flow, so a pump's curves would give it a wrong yield. Remove the "
                f"row, and ask its maker for the yield. If it is a plain pump, reword its {where}"
            )
