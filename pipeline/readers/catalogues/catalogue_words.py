"""What one header of a catalogue says, in six languages."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from pipeline.readers.catalogues.offer_words import says_turnkey
from pipeline.readers.catalogues.quotes import currency_in
from pipeline.readers.tables.headings import Heading, heading
from schemas.units import Dimension, Unit, parse_unit


class CatalogueQuantity(NamedTuple):
    """A quantity's dimension, the words for it, and the range of a typical value."""

    dimension: Dimension
    words: str
    low: float
    high: float


QUANTITIES = {
    "efficiency": CatalogueQuantity(
        "percent", r"eta|η|eff\w*|efic\w+|rend\w*|\w*wirkungsgrad", 0, 100
    ),
    "speed_rpm": CatalogueQuantity(
        "speed", r"n|speed|rpm|giri|veloci\w+|rotacao|vitesse|\w*drehzahl", 100, 20_000
    ),
    "flow_l_s": CatalogueQuantity(
        "flow",
        r"q|flow\w*|capacity|discharge|portata|caudal|vazao|debit|\w*(strom|fluss|menge)",
        0,
        50_000,
    ),
    "head_m": CatalogueQuantity(
        "head",
        r"h|head|tdh|hmt|prevalenza|salto|altura|carga|queda|hauteur|chute|\w*h(o|oe)he",
        0,
        1000,
    ),
    "power_kw": CatalogueQuantity(
        "power", r"p[12]?|power|poten\w+|puissance|\w*leistung(sbedarf|saufnahme)?", 0, 5000
    ),
}
PUMP = r"pump\w*|pompa|pompe|bomba"
TURBINE = r"turbin\w*|pat"
_BEST = r"bep|best\w*|opt|optim\w+|ottim\w+|otim\w+"
_RATED = r"rated|nom|nominal\w*|nenn\w*|duty|design|operating|working|betriebs\w+|auslegung\w*"
_LEAST, _MOST = r"min|minim\w+|mindest\w+", r"max|maxim\w+|massim\w+|peak"
_MOTOR = r"motor\w*|moteur|generat(or|ore|eur)\w*|ge[nr]e?rador|drive|driver|antrieb\w*"
_RATING = r"rating|installed|install[ae]\w+|nameplate|targa"
_ELECTRICAL = r"p1|input|el|ele[ck]tri\w+|elettric\w+|eletric\w+|consum\w+|\w*aufnahme\w*|mains"
_WITH_MOTOR = r"overall|wire|global\w*|total\w*|gesamt\w*|system|set|gruppo|groupe|conjunto"
_SHAFT = r"shaft|brake|bhp|welle\w*|albero|asse|eje|eixo|arbre"
_WATER = r"hydrauli\w+|idraulic\w+|hidraulic\w+|water"
_ELSEWHERE = (
    r"npsh\w*|suction|saug\w+|aspira\w+|inlet|static|specific|critical|shut\w*|closed|zero|null\w*|"
    r"runout|loss|losses|cooling|seal|leak\w*|factor|class|classe|index|mei|tolerance"
)
_RUNAWAY = r"runaway|durchgang\w*|fuga|emballement|embalamiento|disparo"
_STAGE = r"stage|stadio|etapa|estagio|etage|stufe"
_STAGES = rf"({_STAGE})s?|stadi|stufen(an)?(zahl)?"
_COUNT = r"n|no|nr|nb|num\w*|nombre|anzahl|count|of|de|di|d|der|o"
_PER_STAGE = re.compile(
    r"(?i)(\s*/\s*|[\s_](per|pro|par|por|je)[\s_])(stage|stadio|etapa|est[aá]gio|[eé]tage|stufe)"
)
_SYMBOL = re.compile(r"(q|h|p|n|eta|η)_?(max|min|opt|bep|nom|n|0)")
_SUBSCRIPTS = {"n": "nom", "0": "zero"}

_PRICE = r"price|quote|quotation|prezzo|precio|preco|prix|\w*preis"
_COST = r"costs?|costo|coste|custo|cout|\w*kosten"
_OF_THE_MACHINE = (
    rf"{_COST}|{PUMP}|{TURBINE}|{_MOTOR}|machine|unit\w*|total\w*|net\w*|list|purchase|quoted|"
    r"equipment|capital|estimated|each|per|in|of|and|k|x1000|thousands?"
)
_EXTRA = (
    r"ship\w+|freight|deliver\w*|carriage|transport\w*|trasporto|spedizione|envio|f[lr]ete|port|"
    r"livraison|versand\w*|fracht\w*|liefer\w*|pack\w+|instal\w+|montag\w+|commissioning|mainten\w+|"
    r"manuten\w+|wartung\w*|service|spares?|ersatz\w*|energ\w+|electricity|strom\w+|kwh|mwh|annual|"
    r"year|tax|vat|iva|tva|mwst|duty|discount|inverter|vfd|valve|accessor\w+|options?|"
    r"date|valid\w*|no|nr|number|ref\w*|id|group|code"
)
_WITH_OR_WITHOUT = (
    r"inc|incl\w*|inkl\w*|ex|excl\w*|escl\w*|exkl\w*|with|without|plus|before|"
    r"con|senza|sin|com|sem|avec|sans|hors|mit|ohne|zzgl"
)
_CURRENCY = r"currency|ccy|valuta|moneda|divisa|moeda|devise|w(a|ae)hrung"

_OTHERS = {
    "pat_id": "patid id pumpid machineid code codice codigo kennung",
    "model": "model modello modelo modele modell name nome nombre nom bezeichnung pump machine pat "
    "pumpmodel modelname modelno",
    "variant": "impeller impellermm impellerdiameter impellerdiametermm diameter diametermm size "
    "girante rodete rotor roue laufrad",
    "maker": "maker manufacturer brand make vendor costruttore produttore marca fabricante "
    "fabricant marque hersteller",
    "type": "type pumptype tipo typ bauart",
    "mode": "mode modo betrieb betriebsart",
    "curve_model": "curvemodel curvefamily",
    "source": "source reference fonte fuente quelle",
    "notes": "notes note notas",
    "pole_pairs": "polepairs pp coppiepolari paresdepolos pairesdepoles polpaare",
    "poles": "poles poli polos pole polzahl",
    "site_id": "siteid idsite idsito idsitio iddosite iddusite iddelsito iddelsitio standortid",
    "price_scope": "pricescope scopeofprice",
    "arrangement": "arrangement disposizione disposicion disposicao disposition anordnung",
    "regulation": "regulation regolazione regulacion regulacao regelung",
    "quantity": "quantity qty count units pumps machines pcs pieces noofpumps numberofpumps "
    "noofunits numberofunits noofmachines numberofmachines quantita qta cantidad quantidade qtd "
    "noofpats numberofpats quantite qte anzahl stuckzahl stueckzahl",
}
ONLY_IN_OFFERS = ("arrangement", "regulation", "quantity")
"""In a table that has no `site_id`, these headers mean other things, such as "horizontal"."""
TERMS = ("site_id", "price_scope", *ONLY_IN_OFFERS)
_BY_KEY = {key: name for name, keys in _OTHERS.items() for key in keys.split()}
_UNIT_NAMES = {"rpm": "speed_rpm", "bhp": "power_kw", "hp": "power_kw", "kw": "power_kw"}

CurvePoint = Literal["best", "unsaid", "rated"]
MOTOR_SIZE = "is a motor's size, not the power at the shaft"


@dataclass(frozen=True)
class Role:
    """What a column is used for."""

    name: str
    """A field of `Spec`, or a quantity of `Mode`."""
    mode: str | None = None
    """"pump", "turbine", "" for a quantity that names neither, or None for a field of `Spec`."""
    quantity: str | None = None
    """A key of `QUANTITIES`, for a figure that has a unit."""


@dataclass(frozen=True)
class Meaning:
    """All that a header says of its column."""

    role: Role
    unit: Unit | None = None
    point: CurvePoint = "unsaid"
    """Where on the curve its figures lie."""
    named_mode: str = ""
    per_stage: bool = False
    at_shaft: bool = False
    objection: str = ""
    """Why the column cannot be used, as the rest of a sentence that starts with its header."""


def has_word(words: Sequence[str], pattern: str) -> bool:
    """Returns whether any of the folded words matches the pattern in full."""
    return any(re.fullmatch(pattern, word) for word in words)


def mode_in(words: Sequence[str]) -> str:
    """Returns the mode that some words name: "turbine", "pump", or "" for neither."""
    return "turbine" if has_word(words, TURBINE) else "pump" if has_word(words, PUMP) else ""


def meaning_of(title: Heading) -> Meaning | None:
    """Returns what a header says of its column, or None if no catalogue holds such a thing."""
    per_stage = has_word(title.words, rf"{_STAGE}|stufen\w*(he|leistung)")
    if _PER_STAGE.search(title.text):
        whole = heading(_PER_STAGE.sub("", title.text))
        title, per_stage = replace(whole, unit=whole.unit or title.unit), True
    words = _spelled_out(title.words)
    if title.key in _UNIT_NAMES:
        name, unit = _UNIT_NAMES[title.key], title.unit or parse_unit(title.key)
        return Meaning(Role(name, "", name), unit, per_stage=per_stage, at_shaft=title.key == "bhp")
    if (unit := parse_unit(title.text)) and unit.dimension == "speed":
        return Meaning(Role("speed_rpm", "", "speed_rpm"), unit)
    if title.unit is None:
        counted = [word for word in words if not re.fullmatch(_COUNT, word)]
        if title.key in _BY_KEY:
            return Meaning(Role(_BY_KEY[title.key]))
        if len(counted) == 1 and has_word(counted, _STAGES):
            return Meaning(Role("stages"))
        if has_word(words, _CURRENCY):
            return Meaning(Role("price_currency"))
    is_turnkey_sum = says_turnkey(title.text) and currency_in(title.text)
    if has_word(words, f"{_PRICE}|{_COST}") or is_turnkey_sum:
        return Meaning(Role("price"), objection=_price_objection(title))
    quantity = _quantity(words, title.unit)
    return _figure_meaning(quantity, words, title.unit, per_stage) if quantity else None


def names_motor_only(title: Heading) -> bool:
    """Returns whether a header is about the motor or generator alone."""
    _, qualifier = _split_at_qualifier(title)
    return has_word(title.words, _MOTOR) and not mode_in(title.words) and not qualifier


def _spelled_out(words: tuple[str, ...]) -> list[str]:
    """Splits symbols into words, so that `Qmax` becomes `Q max`."""
    spelled: list[str] = []
    for word in words:
        symbol = _SYMBOL.fullmatch(word)
        spelled += [symbol[1], _SUBSCRIPTS.get(symbol[2], symbol[2])] if symbol else [word]
    return spelled


def _split_at_qualifier(title: Heading) -> tuple[list[str], list[str]]:
    """Splits a header's words in front of the first that means "including" or "excluding"."""
    words = list(title.words)
    at = next((i for i, w in enumerate(words) if re.fullmatch(_WITH_OR_WITHOUT, w)), len(words))
    return words[:at], words[at:]


def _price_objection(title: Heading) -> str:
    subject, qualifier = _split_at_qualifier(title)
    words = [word for word in subject if not currency_in(word)]
    if has_word(qualifier, r"inclus[ao]|esclus[ao]|included|excluded|incluido"):
        words = words[:-1]  # as in "IVA esclusa"
    of_machine = all(re.fullmatch(_OF_THE_MACHINE, word) for word in words)
    is_turnkey = says_turnkey(title.text)
    other_cost = not (has_word(words, _PRICE) or of_machine or is_turnkey)
    extras = [word for word in words if not (is_turnkey and word.startswith("instal"))]
    if title.unit or other_cost or has_word(extras, _EXTRA):
        return "does not read as the price of machine and generator; if it is, name it price"
    return ""


def _quantity(words: list[str], unit: Unit | None) -> str | None:
    for name, quantity in QUANTITIES.items():
        if unit is None or unit.dimension == quantity.dimension:
            by_unit = name == "speed_rpm" or has_word(words, f"{_BEST}|{_RATED}|{_MOTOR}|{_SHAFT}")
            is_pressure = has_word(words, "press.*")
            if has_word(words, quantity.words) or (unit and by_unit and not is_pressure):
                return name
    return None


def _figure_meaning(name: str, words: list[str], unit: Unit | None, per_stage: bool) -> Meaning:
    mode = mode_in(words)
    most, least = has_word(words, _MOST), has_word(words, _LEAST)
    named = {key for key, quantity in QUANTITIES.items() if has_word(words, quantity.words)}
    # "Max efficiency" and "flow at max efficiency" are at the best point.
    at_peak = most and "efficiency" in named and (name != "efficiency" or len(named) == 1)
    is_motor_speed = name == "speed_rpm" and has_word(words, f"{_MOTOR}|s[iy]nc.*")
    rated = is_motor_speed or has_word(words, _RATED)
    is_best = at_peak or has_word(words, _BEST)
    point: CurvePoint = "best" if is_best else "rated" if rated else "unsaid"
    per_stage = per_stage and name in ("head_m", "power_kw")
    meaning = Meaning(Role(name, mode, name), unit, point, mode, per_stage, has_word(words, _SHAFT))
    if has_word(words, _RUNAWAY) and name == "speed_rpm":
        return Meaning(Role("runaway_speed_rpm", None, name), unit)
    if has_word(words, f"{_ELSEWHERE}|{_RUNAWAY}"):
        return replace(meaning, objection="is not a figure of the best point")
    if objection := _shaft_objection(meaning, words):
        return replace(meaning, objection=objection)
    if (most or least) and meaning.point != "best":
        if name in ("head_m", "power_kw") or (name == "efficiency" and most):
            bound = "maximum" if most else "minimum"
            return replace(meaning, objection=f"is a {bound}, and maxima are not a best point")
        return replace(meaning, role=Role(f"{'max' if most else 'min'}_{name}", None, name))
    return meaning


def _shaft_objection(meaning: Meaning, words: list[str]) -> str:
    includes_motor = has_word(words, f"{_MOTOR}|{_ELECTRICAL}|{_WITH_MOTOR}")
    if meaning.role.name == "efficiency" and includes_motor:
        return "may count the motor's losses, and the efficiency at the shaft is needed"
    if meaning.role.name != "power_kw":
        return ""
    if has_word(words, f"{_MOTOR}|{_RATING}") and not has_word(words, _ELECTRICAL):
        return MOTOR_SIZE
    if meaning.at_shaft:
        return ""
    if has_word(words, _ELECTRICAL):
        side = "output" if meaning.named_mode == "turbine" else "input"
        return f"reads as electrical {side}, not the power at the shaft"
    if has_word(words, _WATER):
        return "is the water's power, not that at the shaft"
    return MOTOR_SIZE if meaning.point == "rated" and not has_word(words, "duty|operating") else ""
