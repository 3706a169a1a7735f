"""Which column of a catalogue holds what, in six languages."""

import re
from dataclasses import dataclass

from pipeline.tabular.headings import Heading, heading
from pipeline.tabular.numbers import Expect
from pipeline.tabular.tables import Dialect, Row, Table, looks_numeric
from schemas.errors import UnreadableError
from schemas.units import Dimension, Unit, parse_unit, unit_names

PUMP = re.compile(r"^(pump\w*|pompa|pompe|bomba)$")
TURBINE = re.compile(r"^(turbin\w*|pat)$")
_QUANTITIES: dict[str, tuple[Dimension, re.Pattern[str], float, float]] = {
    # dimension, words, and the range of a typical value
    "efficiency": (
        "percent",
        re.compile(r"^(eta|η|eff\w*|efic\w+|rend\w*|\w*wirkungsgrad)$"),
        0,
        100,
    ),
    "speed_rpm": (
        "speed",
        re.compile(r"^(n|speed|rpm|giri|veloci\w+|rotacao|vitesse|\w*drehzahl)$"),
        100,
        20_000,
    ),
    "flow_l_s": (
        "flow",
        re.compile(
            r"^(q|flow\w*|capacity|discharge|portata|caudal|vazao|debit|\w*(strom|fluss|menge))$"
        ),
        0,
        50_000,
    ),
    "head_m": (
        "head",
        re.compile(
            r"^(h|head|tdh|hmt|prevalenza|salto|altura|carga|queda|hauteur|chute|\w*h(o|oe)he)$"
        ),
        0,
        1000,
    ),
    "power_kw": ("power", re.compile(r"^(p2?|power|poten\w+|puissance|\w*leistung)$"), 0, 5000),
}
_NOT_AT_THE_SHAFT = {
    "motor",
    "motore",
    "moteur",
    "electric",
    "electrical",
    "rated",
    "installed",
    "npsh",
    "npshr",
    "specific",
    "shutoff",
}
_BOUND = re.compile(r"^(min|minim\w+)$|^(max|maxim\w+|massim\w+)$")
_OTHERS = {
    "pat_id": "patid id pumpid machineid code codice codigo kennung",
    "model": "model modello modelo modele modell name nome nombre nom bezeichnung pump machine pat",
    "variant": "impeller impellermm impellerdiameter impellerdiametermm diameter diametermm size "
    "girante rodete rotor roue laufrad",
    "stages": "stages stadi etapas estagios etages stufen",
    "maker": "maker manufacturer brand make vendor costruttore produttore marca fabricante "
    "fabricant "
    "marque hersteller",
    "type": "type pumptype tipo typ bauart",
    "mode": "mode modo betrieb betriebsart",
    "curve_model": "curvemodel curvefamily",
    "source": "source reference fonte fuente quelle",
    "notes": "notes note notas",
    "pole_pairs": "polepairs pp coppiepolari paresdepolos pairesdepoles polpaare",
    "poles": "poles poli polos pole polzahl",
}
_BY_KEY = {key: name for name, keys in _OTHERS.items() for key in keys.split()}
_UNIT_NAMES = {"rpm": "speed_rpm", "bhp": "power_kw", "hp": "power_kw", "kw": "power_kw"}
_PRICE = {"price", "cost", "quote", "prezzo", "costo", "precio", "preco", "prix", "preis"}
NUMERIC_OTHERS = {"pole_pairs": Expect(high=20), "poles": Expect(high=40), "price": Expect(low=50)}


@dataclass(frozen=True)
class Field:
    name: str
    """A field of `Spec`, or a quantity of `Mode`."""
    mode: str | None = None
    """"pump", "turbine", "" for a quantity that names neither, or None for a field of `Spec`."""
    quantity: str | None = None


def unit_of(title: Heading) -> Unit | None:
    """A header may be a unit and nothing else, as `RPM` and `BHP` are."""
    return title.unit or (parse_unit(title.key) if title.key in _UNIT_NAMES else None)


def field_of(title: Heading) -> Field | None:
    words = title.words
    if title.key in _UNIT_NAMES:
        return Field(_UNIT_NAMES[title.key], "", _UNIT_NAMES[title.key])
    if title.key in _BY_KEY and title.unit is None:
        return Field(_BY_KEY[title.key])
    if _PRICE & set(words):
        return Field("price")
    if _NOT_AT_THE_SHAFT & set(words):
        return None
    for name, (dimension, pattern, _, _) in _QUANTITIES.items():
        by_unit = name == "speed_rpm" and title.unit is not None
        if (title.unit is None or title.unit.dimension == dimension) and (
            by_unit or any(map(pattern.match, words))
        ):
            bound = next(filter(None, map(_BOUND.match, words)), None)
            if bound and not (name == "efficiency" and bound[2]):
                limit = f"{'min' if bound[1] else 'max'}_{name}"
                return Field(limit, None, name) if name not in ("head_m", "power_kw") else None
            mode = (
                "turbine"
                if any(map(TURBINE.match, words))
                else "pump"
                if any(map(PUMP.match, words))
                else ""
            )
            return Field(name, mode, name)
    return None


def expectation(field: Field, title: Heading) -> Expect:
    if field.quantity is None:
        return NUMERIC_OTHERS[field.name]
    _, _, low, high = _QUANTITIES[field.quantity]
    factor = title.unit.factor if title.unit and field.quantity != "efficiency" else 1.0
    return Expect(title.unit, low / factor, high / factor)


def find_fields(table: Table) -> dict[Field, int]:
    offered: dict[Field, list[int]] = {}
    for index, title in enumerate(table.headings):
        if field := field_of(title):
            offered.setdefault(field, []).append(index)
    if Field("type") in offered and not {Field("pat_id"), Field("model")} & set(offered):
        offered[Field("model")] = offered.pop(Field("type"))
    fields = {}
    for field, indexes in offered.items():
        with_unit = [i for i in indexes if unit_of(table.headings[i])]
        if field.quantity not in (None, "efficiency") and not with_unit:
            if all(table.column(i).null_count() == table.body.height for i in indexes):
                continue
            raise UnreadableError(
                f"{table.place()}: column '{table.headings[indexes[0]].text}' has no unit that is "
                "known, and none is guessed. Put one of "
                f"{unit_names(_QUANTITIES[field.quantity][0])} in its header"
            )
        if field.quantity and len(with_unit) > 1:
            a, b = (table.headings[i].text for i in with_unit[:2])
            raise UnreadableError(
                f"{table.place()}: both '{a}' and '{b}' could be {field.name}. Start their "
                "names with "
                "pump_ and turbine_, or remove one"
            )
        fields[field] = (with_unit or indexes)[0]
    return fields


def _data_column(row: Row) -> int | None:
    numeric = [i for i, cell in enumerate(row) if looks_numeric(cell)]
    return numeric[-1] if len(numeric) >= 2 else None


def _header_score(cell: str) -> int:
    title = heading(cell)
    return int(len(title.words) <= 6 and field_of(title) is not None)


CATALOGUE = Dialect(_data_column, _header_score)
