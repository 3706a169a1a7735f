"""What headers mean, in English, Italian, Spanish, Portuguese, French and German."""

import re
from functools import lru_cache
from typing import Literal

from pipeline.readers.tables.headings import Heading
from schemas.signals import Signal


def word_set(text: str) -> frozenset[str]:
    """Returns the words of a text, split at white space."""
    return frozenset(text.split())


TIME = word_set(
    """time timestamp datetime date stamp tstamp ts dt timestring day hour epoch unixtime utc
    data ora orario dataora giorno tempo fecha hora fechahora tiempo datahora horario instante
    heure horodatage horodate dateheure temps datum zeit uhrzeit zeitstempel zeitpunkt datumzeit"""
)
CALENDAR = (
    word_set("year anno ano annee jahr"),
    word_set("month mese mes mois monat"),
    word_set("day giorno dia jour tag"),
    word_set("hour ora hora heure stunde"),
    word_set("minute min minuto minuti"),
    word_set("second sec secondo secondi segundo seconde sekunde"),
)
END = word_set("end to until fine fin fim ende bis hasta")
TAG = word_set(
    """tag tagname tagid tagpath varname variable variablename signal signalname sensor sensorid
    point pointname pointid name parameter channel item itemid measure measurement metric
    quantity series variabile segnale grandezza misura nome parametro senal etiqueta nombre
    variavel sinal grandeur nom parametre capteur messgrosse messgroesse kanal datenpunkt"""
)
TAG_IF_NO_OTHER = word_set(
    """name nome nombre nom entityid target tsname parametername parametertypename channelname
    metricname itemname browsename displayname nodeid field key topic outername"""
)
VALUE = word_set(
    """value val varvalue tagvalue reading floatvalue intvalue numericvalue valore lettura valor
    lectura leitura valeur wert messwert"""
)
MEAN = word_set("mean avg average media medio moy moyenne mittel mittelwert promedio")
UNIT = word_set(
    """unit units uom engunits eu unita um udm unidad unidades unidade unite einheit
    unitsabbreviation unitofmeasurement tsunitsymbol"""
)
SITE = word_set(
    """site siteid sitename sitecode station stationid stationname sito stazione impianto sitio
    estacion emplazamiento estacao localidade poste standort anlage valveid valvename prvid"""
)
SITE_IF_TEXT = word_set("valve prv valvola valvula vanne ventil location local messstelle")
QUALITY = word_set(
    """quality opcquality dataintegrity validity qualita calidad qualidade qualite qualitat
    qualitaet gute validita validez validade validite gultigkeit qualitycode qualityflag
    qual qc qcode qflag qualitydetail qualitatscode qualitaetscode gutecode"""
)
STATUS = word_set(
    """status flag flags state stato estado etat statut zustand sts istat statuscode statusflag
    opcstatus health"""
)

_FLOW = re.compile(
    r"^(q\d?|flow(rate|meter)?|(in|out|through)flow|discharge|portata|caudal|gasto|flujo|vazao"
    r"|fluxo|debit|durchfluss(menge)?|volumenstrom|durchsatz|zufluss|abfluss|forderstrom)$"
)
_UPSTREAM = re.compile(
    r"^(p1|h1|pin|pu|hu|us|up|in|upstream|inlet|monte|ingresso|entrata|arriba|entrada|montante"
    r"|amont|entree|vor|(vor|eingangs?|einlass|einlauf|zulauf|ober)(druck|wasser)?)$"
)
_DOWNSTREAM = re.compile(
    r"^(p2|h2|pout|ds|down|dn|out|downstream|outlet|valle|uscita|abajo|salida|jusante|saida|aval"
    r"|sortie|nach|hinter|(nach|hinter|ausgangs?|auslass|auslauf|ablauf|unter)(druck|wasser)?)$"
)
_DROP = re.compile(
    r"^(dp|dh|δp|δh|δ|delta[ph]?|drop|loss|headloss|headdrop|diff|difference|differential|salto"
    r"|perdita|caduta|differenziale|differenza|caida|perdida|diferencial|diferencia|queda|perda"
    r"|diferenca|perte|chute|differentielle|differenzdruck|druck(differenz|verlust|abfall)"
    r"|fallhohe|verlusthohe)$"
)
_PRESSURE = re.compile(r"^(p|h|press\w*|presion\w*|head|heads|druck|carico|carga|charge)$")
_NOT_A_READING = re.compile(
    r"^(set|sp|setpoint|target|limit|alarm|min|max|minim\w+|maxim\w+|massim\w+|std|stdev|total\w*"
    r"|tot|cum\w*|elevation|elev|quota|cota|consigna|consigne|soll\w*|\w+sollwert|forecast|peak"
    r"|level|livello|nivel|niveau|fullstand|diameter|length)$"
)
_TOTAL = re.compile(r"^(totals?|totali[sz]er|volumes?)$")
_AMOUNT = re.compile(
    r"^(tot|total[ei]?|totali[sz]\w+|cumul\w*|ac?cumul\w*|volum(e|en|es)|vol|meter|counter"
    r"|register|consum\w*|usage|contatore|contador|medidor|hidrometro|compteur|index|menge"
    r"|\w*zahler\w*|verbrauch)$"
)
_NOT_THROUGH_THE_VALVE = re.compile(
    r"^(rev|reverse|back\w*|neg|negative|tank|reservoir|stor\w+|serbatoio|deposito|reservatorio"
    r"|behalter\w*|rain\w*|fuel|diesel|chlor\w*|dos\w+|leak\w*|loss\w*)$"
)


def is_quantity_word(word: str) -> bool:
    """Returns whether a folded word names a flow, a pressure, a total or a side of a valve."""
    patterns = (_FLOW, _UPSTREAM, _DOWNSTREAM, _DROP, _PRESSURE, _TOTAL)
    return any(pattern.match(word) for pattern in patterns)


def quantity_of(word: str) -> Literal["flow", "pressure", "drop", "total"] | None:
    """Returns the quantity that a folded word names, if any."""
    if _FLOW.match(word):
        return "flow"
    if _DROP.match(word):
        return "drop"
    if _PRESSURE.match(word) or re.fullmatch(r"[ph][12]|p(in|out)|\w+druck", word):
        return "pressure"
    return "total" if _AMOUNT.match(word) else None


def side_of(word: str) -> Literal["upstream", "downstream"] | None:
    """Returns the side of a valve that a folded word names, if any."""
    if _UPSTREAM.match(word):
        return "upstream"
    return "downstream" if _DOWNSTREAM.match(word) else None


def names_pressure(heading: Heading) -> bool:
    """Returns whether any word of a heading means pressure or head."""
    return any(quantity_of(word) == "pressure" for word in heading.words)


@lru_cache(maxsize=1 << 14)
def signal_of(heading: Heading) -> Signal | None:
    """Returns the signal that a heading names, whether or not it gives a unit."""
    words = tuple(re.sub(r"\b\d+ min\b", "", " ".join(heading.words)).split())  # not a minimum
    dimension = heading.unit.dimension if heading.unit else None
    others = [w for w in words if dimension != "volume" or not _AMOUNT.match(w)]
    if any(_NOT_A_READING.match(w) or w in QUALITY or w in STATUS for w in others):
        return None

    def has(pattern: re.Pattern[str]) -> bool:
        return any(pattern.match(word) for word in words)

    if dimension == "volume" or (dimension == "flow" and not has(_FLOW)):
        is_water = (has(_FLOW) or has(_AMOUNT)) and not has(_NOT_THROUGH_THE_VALVE)
        per_interval = bool(heading.unit and re.search(r"/\d", heading.unit.name))
        return "flow" if is_water and (dimension == "volume" or per_interval) else None
    if has(_FLOW) and dimension in (None, "flow"):
        return "flow"
    if dimension not in (None, "head"):
        return None
    if has(_DROP):
        return "head_drop"
    if has(_UPSTREAM) != has(_DOWNSTREAM):
        return "upstream" if has(_UPSTREAM) else "downstream"
    return None


def names_time(heading: Heading) -> bool:
    """Returns whether a heading has a word for a date or a time."""
    return heading.key in TIME or any(word in TIME for word in heading.words)
