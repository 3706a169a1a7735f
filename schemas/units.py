"""The trade's units, their spellings, and their size in L/s, m of water, kW and rpm."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from schemas.constants import DENSITY_KG_M3, GRAVITY_M_S2

Dimension = Literal["flow", "head", "power", "speed", "percent"]

_PASCAL_M = 1 / (DENSITY_KG_M3 * GRAVITY_M_S2)
_PSI_M = 6894.757293168 * _PASCAL_M
ATMOSPHERE_M = 101_325 * _PASCAL_M
ABOVE_DATUM = "mAOD"
"""A head that already includes its sensor's elevation."""
_US_GALLON_L = 3.785411784
_UK_GALLON_L = 4.54609
_FOOT_M = 0.3048


@dataclass(frozen=True)
class Unit:
    """A reading in this unit is `value * factor + offset` in the dimension's base unit."""

    name: str
    dimension: Dimension
    factor: float
    offset: float = 0.0


_VOLUMES_L = (
    ("L", 1.0, "l lt lit litre litres liter liters litri litro litros dm3"),
    ("m3", 1e3, "m3 mc cum cbm kl"),
    (
        "ML",
        1e6,
        "ml megalitre megalitres megaliter megaliters tcm 1000m3 103m3 millionlitres millionliters",
    ),
    ("ft3", 1e3 * _FOOT_M**3, "ft3 cf cuft"),
    ("US gal", _US_GALLON_L, "usgal galus usg"),
    ("UK gal", _UK_GALLON_L, "ukgal galuk impgal igal ukg"),
)
_TIMES_S = (
    ("s", 1, "s sec seg sek second secondo segundo"),
    ("min", 60, "min mn minute minuto"),
    ("h", 3600, "h hr hour ora hora heure std"),
    ("d", 86400, "d day j jour giorno gg dia tag"),
)
_SHORT_FLOWS = {
    "L/s": "lps",
    "L/min": "lpm",
    "L/h": "lph",
    "m3/s": "cms cumec cumecs",
    "m3/h": "cmh",
    "m3/d": "cmd",
    "ft3/s": "cfs cusec cusecs",
    "ft3/min": "cfm",
    "US gal/min": "gpm usgpm gpmus",
    "US gal/h": "gph usgph",
    "US gal/d": "gpd usgpd",
    "UK gal/min": "igpm ukgpm impgpm gpmuk gpmimp imperialgpm",
    "UK gal/h": "igph ukgph",
}
_OTHERS = (
    (Unit("US MGD", "flow", 1e6 * _US_GALLON_L / 86400), "mgd usmgd mgdus"),
    (Unit("UK MGD", "flow", 1e6 * _UK_GALLON_L / 86400), "imgd ukmgd mgduk impmgd mgdimp"),
    (
        Unit("m", "head", 1.0),
        "m metre metres meter meters metri metro metros mh2o mh20 mca mwc mws mce mwg mhd mhead "
        "mcda mwater",
    ),
    (Unit(ABOVE_DATUM, "head", 1.0), "maod mod masl mamsl mslm msnm mngf mnn munn mnhn"),
    (Unit("cm", "head", 0.01), "cmh2o cmwc cmca"),
    (Unit("ft", "head", _FOOT_M), "ft feet foot fth2o ftwc ftwg fthead ftwater"),
    (Unit("inH2O", "head", _FOOT_M / 12), "inh2o inwc inwg"),
    (Unit("bar", "head", 1e5 * _PASCAL_M), "bar bars barg baru"),
    (Unit("mbar", "head", 100 * _PASCAL_M), "mbar mbarg hpa"),
    (Unit("Pa", "head", _PASCAL_M), "pa"),
    (Unit("kPa", "head", 1e3 * _PASCAL_M), "kpa kpag"),
    (Unit("MPa", "head", 1e6 * _PASCAL_M), "mpa"),
    (Unit("psi", "head", _PSI_M), "psi psig psid lbin2 lbfin2"),
    (Unit("atm", "head", ATMOSPHERE_M), "atm"),
    (Unit("kgf/cm2", "head", 98_066.5 * _PASCAL_M), "kgfcm2 kgcm2 kpcm2"),
    (Unit("kW", "power", 1.0), "kw"),
    (Unit("W", "power", 1e-3), "w watt watts"),
    (Unit("hp", "power", 0.745699872), "hp bhp"),
    (Unit("cv", "power", 0.73549875), "cv ps"),
    (Unit("rpm", "speed", 1.0), "rpm 1min min1 rmin revmin trmin umin upm girimin"),
    (Unit("rps", "speed", 60.0), "rps revs"),
    (Unit("%", "percent", 0.01), "% pct percent perc"),
)


def absolute(unit: Unit) -> Unit:
    return unit if unit.offset else Unit(f"{unit.name} abs", "head", unit.factor, -ATMOSPHERE_M)


def _spellings() -> dict[str, Unit]:
    known = {}
    for volume, litres, volume_words in _VOLUMES_L:
        for time, seconds, time_words in _TIMES_S:
            if volume == "ML" and time != "d":  # ml/s would be millilitres
                continue
            unit = Unit(f"{volume}/{time}", "flow", litres / seconds)
            for word in _SHORT_FLOWS.get(unit.name, "").split():
                known[word] = unit
            for top in volume_words.split():
                for bottom in time_words.split():
                    for form in (f"{top}{bottom}", f"{top}per{bottom}", f"{top}{bottom}1"):
                        known[form] = unit
    for unit, words in _OTHERS:
        known.update(dict.fromkeys(words.split(), unit))
        if unit.dimension == "head" and unit.name != ABOVE_DATUM:
            first, whole = words.split()[0], absolute(unit)
            known[f"{first}abs"] = whole
            if first in ("bar", "mbar", "kpa", "psi"):
                known[f"{first}a"] = whole
    return known


_BY_SPELLING = _spellings()
UNITS = {unit.name: unit for unit in _BY_SPELLING.values()}


def fold(text: str) -> str:
    """Text without case, accents or typographic forms: `m³` becomes `m3`."""
    decomposed = unicodedata.normalize("NFKD", text)
    return "".join(c for c in decomposed if not unicodedata.combining(c)).casefold()


def name_key(text: str) -> str:
    return re.sub(r"[\s_]+", " ", fold(text)).strip()


@lru_cache(maxsize=4096)
def parse_unit(text: str) -> Unit | None:
    """The unit that `text` spells, or None. Punctuation and case do not matter."""
    folded = fold(text).strip(" ()[]")
    if re.fullmatch(r"m\s*/\s*(s|h|min)", folded):  # a velocity
        return None
    return _BY_SPELLING.get(re.sub(r"[\s_/.^*·()\[\]\-−⁄]", "", folded))


def unit_names(dimension: Dimension) -> str:
    """The most common units of a dimension, for a message."""
    return {
        "flow": "L/s, L/min, m3/h, m3/s, m3/d, ML/d, gpm, igpm, mgd, imgd, cfs",
        "head": "m, ft, bar, mbar, kPa, MPa, psi, kgf/cm2, atm",
        "power": "kW, W, hp, cv",
        "speed": "rpm, rps",
        "percent": "%",
    }[dimension]
