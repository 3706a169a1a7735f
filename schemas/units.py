"""The trade's units, their spellings, and their size in L/s, L, m of water, kW, kJ and rpm."""

import re
import unicodedata
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal

from schemas.constants import DENSITY_KG_M3, GRAVITY_M_S2

Dimension = Literal["flow", "head", "power", "speed", "percent", "volume", "energy"]

_PASCAL_M = 1 / (DENSITY_KG_M3 * GRAVITY_M_S2)
ATMOSPHERE_M = 101_325 * _PASCAL_M
ABOVE_DATUM = "mAOD"
"""The unit of a head that already includes its sensor's elevation."""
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
    multiple: float = 1.0
    """The number before a unit such as `0.1 L/s`. It is already part of `factor` and `name`."""


_VOLUMES_L = (
    ("L", 1.0, "l lt lit litre litres liter liters litri litro litros dm3"),
    ("m3", 1e3, "m3 mc cum cbm kl kilolitre kilolitres kiloliter kiloliters"),
    (
        "ML",
        1e6,
        "ml megalitre megalitres megaliter megaliters tcm 1000m3 103m3 millionlitres millionliters",
    ),
    ("ft3", 1e3 * _FOOT_M**3, "ft3 cf cuft"),
    ("CCF", 1e5 * _FOOT_M**3, "ccf hcf"),
    ("US gal", _US_GALLON_L, "usgal galus usg"),
    ("UK gal", _UK_GALLON_L, "ukgal galuk igal ukg"),
    ("acre-ft", 43_560e3 * _FOOT_M**3, "acreft acft acrefeet acrefoot"),
)
_TIMES_S = (
    ("s", 1, "s sec seg sek second secondo segundo"),
    ("min", 60, "min mn minute minuto"),
    ("h", 3600, "h hr hour ora hora heure std"),
    ("d", 86400, "d day j jour giorno gg dia tag"),
)
_INTERVALS = {
    "s": (5, 10, 15, 20, 30),
    "min": (2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60),
    "h": (2, 3, 4, 6, 8, 12, 24),
}
"""The logging intervals that a volume may be given per, as in m3/15min."""
_SPELT_OUT = (
    (r"imperial|british|(?<![a-z])imp(?=[\W_]|g|mgd|$)", "uk"),
    (r"gallons?|gals", "gal"),
    (r"cu(bic|\.)?[\s_]*met(er|re)s?|met(ri|ros|res)[\s_]*cub\w+s?|kubikmeter", "m3"),
    (r"cubic[\s_]*f(ee|oo)t", "ft3"),
)
_PREFIXES = {"n": 1e-9, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
_POWER_OF_TEN = re.compile(
    r"(?:(?P<small>0[.,]0*1|1/10+)|(?P<large>10+|10{0,2}(?:[ ,.]000)+)"
    r"|(?:10\^|1[eE]|10(?=[⁻¹²³⁴⁶]))(?P<exponent>[-+−⁻]?0?[\d¹²³⁴⁶]))"
    r"[\s*·×]*(?P<unit>[^\W\d_].*)"
)
_BARE_PREFIXES = {"k": 1e3, "K": 1e3, "Mil": 1e6}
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
    "UK gal/min": "igpm ukgpm gpmuk gpmimp",
    "UK gal/h": "igph ukgph gphuk",
    "UK gal/d": "igpd ukgpd gpduk",
}
_OTHERS = (
    (Unit("US MGD", "flow", 1e6 * _US_GALLON_L / 86400), "mgd usmgd mgdus millionusgalperday"),
    (
        Unit("UK MGD", "flow", 1e6 * _UK_GALLON_L / 86400),
        "imgd migd ukmgd mgduk mgdimp millionukgalperday",
    ),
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
    (Unit("psi", "head", 6894.757293168 * _PASCAL_M), "psi psig psid lbin2 lbfin2"),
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
    """Returns the absolute form of a pressure unit, whose readings include the atmosphere."""
    return unit if unit.offset else replace(unit, name=f"{unit.name} abs", offset=-ATMOSPHERE_M)


def _units_by_spelling() -> dict[str, Unit]:
    units = {}
    for volume, litres, volume_words in _VOLUMES_L:
        for time, seconds, time_words in _TIMES_S:
            if volume == "ML" and time != "d":  # ml/s would be millilitres
                continue
            unit = Unit(f"{volume}/{time}", "flow", litres / seconds)
            units.update(dict.fromkeys(_SHORT_FLOWS.get(unit.name, "").split(), unit))
            for top in volume_words.split():
                for bottom in time_words.split():
                    for form in (f"{top}{bottom}", f"{top}per{bottom}", f"{top}{bottom}1"):
                        units[form] = unit
    for unit, words in _OTHERS:
        units.update(dict.fromkeys(words.split(), unit))
        if unit.dimension == "head" and unit.name != ABOVE_DATUM:
            first = words.split()[0]
            units[f"{first}abs"] = absolute(unit)
            if first in ("bar", "mbar", "kpa", "psi"):
                units[f"{first}a"] = absolute(unit)
    return units


_BY_SPELLING = _units_by_spelling()
_VOLUMES = {
    word: Unit(name, "volume", litres)
    for name, litres, words in _VOLUMES_L
    for word in words.split()
}
_TIME_NAMES = {word: name for name, _, words in _TIMES_S for word in words.split()}
_PER_INTERVAL = (
    Unit(f"{volume}/{count}{time}", "flow", litres / (count * seconds))
    for volume, litres, _ in _VOLUMES_L
    for time, seconds, _ in _TIMES_S
    for count in _INTERVALS.get(time, ())
)
_ENERGIES_KJ = {"Wh": 3.6, "kWh": 3600.0, "MWh": 3.6e6}
_ELECTRIC = (
    Unit("MW", "power", 1e3),
    *(Unit(name, "energy", kj) for name, kj in _ENERGIES_KJ.items()),
    *(
        Unit(f"{name}/{count}min", "power", kj / (60 * count))
        for name, kj in _ENERGIES_KJ.items()
        for count in _INTERVALS["min"]
    ),
)
_ELECTRIC_BY_SPELLING = {unit.name.lower().replace("/", ""): unit for unit in _ELECTRIC}


class _UnitsByName(dict[str, Unit]):
    """The plain units by name. Indexing also gives their multiples, such as `0.1 L/s`."""

    def __missing__(self, name: str) -> Unit:
        number, _, plain = name.partition(" ")
        if plain not in self:
            raise KeyError(name)
        return with_multiple(self[plain], float(number))


UNITS = _UnitsByName(
    (unit.name, unit)
    for unit in (*_BY_SPELLING.values(), *_VOLUMES.values(), *_PER_INTERVAL, *_ELECTRIC)
)


def plain_unit(unit: Unit) -> Unit:
    """Returns the unit without its multiple: L/s for `0.1 L/s`."""
    return unit if unit.multiple == 1 else UNITS[unit.name.partition(" ")[2]]


def with_multiple(unit: Unit, multiple: float | None) -> Unit:
    """Returns the unit with this multiple in place of its own. None leaves it as it is."""
    if multiple is None:
        return unit
    plain = plain_unit(unit)
    if multiple == 1:
        return plain
    name = f"{repr(multiple).removesuffix('.0')} {plain.name}"
    return replace(plain, name=name, factor=plain.factor * multiple, multiple=multiple)


def is_above_datum(name: str) -> bool:
    """Returns whether a unit's name is that of a level above datum, or of a multiple of it."""
    return name.endswith(ABOVE_DATUM)


def fold(text: str) -> str:
    """Returns the text without case, accents or typographic forms: `m³` becomes `m3`."""
    decomposed = unicodedata.normalize("NFKD", text)
    return "".join(c for c in decomposed if not unicodedata.combining(c)).casefold()


def name_key(text: str) -> str:
    """Returns a key for comparing names, which ignores case, accents and the form of spacing."""
    return re.sub(r"[\s_]+", " ", fold(text)).strip()


def _normalise(text: str) -> str:
    folded = fold(text)
    for pattern, short in _SPELT_OUT:
        folded = re.sub(pattern, short, folded)
    return re.sub(r"[\s_/.,^*·()\[\]\-−⁄]", "", folded)


def is_velocity(text: str) -> bool:
    """Returns whether `text` is a unit of velocity, so that `cm/s` is not read as `cms` (m3/s)."""
    return bool(re.fullmatch(r"(m|cm|mm|ft)[\s/_]+(s|h|d|min)", fold(text).strip(" ()[]")))


@lru_cache(maxsize=4096)
def parse_unit(text: str) -> Unit | None:
    """Returns the unit that `text` spells, in any case. Volumes and unknown text give None."""
    if is_velocity(text) or fold(text).strip(" ()[].") in _VOLUMES:  # litres are not litre/s
        return None
    spelling = _normalise(text)
    return _BY_SPELLING.get(spelling) or _per_interval(spelling)


def _per_interval(spelling: str) -> Unit | None:
    for word, volume in _VOLUMES.items():
        if spelling.startswith(word) and (
            per := re.fullmatch(r"(?:per)?([1-9]\d?)([a-z]+)", spelling.removeprefix(word))
        ):
            time = _TIME_NAMES.get(per[2]) or _TIME_NAMES.get(per[2].removesuffix("s"))
            count = "" if per[1] == "1" else per[1]
            if unit := UNITS.get(f"{volume.name}/{count}{time}"):
                return unit
    return None


@lru_cache(maxsize=4096)
def parse_measure(text: str) -> Unit | None:
    """Returns the unit that `text` spells, like `parse_unit`, but also `m3`, `kWh` and `MW`."""
    volume = re.sub(r"(per)?(interval|period|step)$", "", _normalise(text))
    amount = _VOLUMES.get(volume) or _ELECTRIC_BY_SPELLING.get(volume)
    return parse_unit(text) or (None if "mL" in text or "mW" in text else amount)


@lru_cache(maxsize=4096)
def parse_multiple(text: str) -> Unit | None:
    """Returns the unit like `parse_measure`, but accepts a power of ten before it, as in `0.1 l/s`.

    `10 bar` and `100 L/s` give None, because each may be a sensor's range.
    """
    if unit := parse_measure(text):
        return unit
    match = _POWER_OF_TEN.fullmatch(text.strip(" ()[]"))
    if not match or not (unit := parse_measure(match["unit"])):
        return None
    if match["exponent"]:
        exponent = int(fold(match["exponent"]).replace("−", "-"))
    else:
        exponent = (match["small"] or match["large"]).count("0") * (-1 if match["small"] else 1)
    is_range = exponent > 0 and unit.dimension not in ("volume", "energy")
    return None if is_range else with_multiple(unit, float(f"1e{exponent}"))


def parse_beside_number(text: str, within: Unit | None) -> Unit | None:
    """Returns the unit written beside a number, which a dashboard may have scaled, as in `mL/s`.

    A prefix alone, as in `1.2 K`, multiplies `within`, the column's unit.
    """
    if text in _BARE_PREFIXES:
        return within and replace(within, factor=within.factor * _BARE_PREFIXES[text])
    if not text.startswith(("mL", "mPa")) and (unit := parse_multiple(text)):
        return unit
    rest = text[1:].strip()
    # A prefix before m3 is refused, because it would have to be cubed.
    if text[:1] in _PREFIXES and "3" not in rest and (unit := parse_measure(rest)):
        return replace(unit, factor=unit.factor * _PREFIXES[text[0]])
    return None


def in_uk_gallons(unit: Unit) -> Unit:
    """Returns the same unit with imperial gallons for US ones. Other units are unchanged."""
    return UNITS[unit.name.replace("US ", "UK ")] if "US " in unit.name else unit


def unit_names(dimension: Dimension) -> str:
    """Returns the most common units of a dimension, as text for a message."""
    return {
        "flow": "L/s, L/min, m3/h, m3/s, m3/d, ML/d, gpm, igpm, mgd, imgd, cfs",
        "head": "m, ft, bar, mbar, kPa, MPa, psi, kgf/cm2, atm",
        "volume": "m3, L, ML, ft3, CCF, US gal, UK gal, acre-ft",
        "power": "kW, W, MW, hp, cv",
        "energy": "kWh, Wh, MWh",
        "speed": "rpm, rps",
        "percent": "%",
    }[dimension]
