"""Which column of a catalogue fills which role.

If two columns could fill one role, the user must choose. Every unused column is reported.
"""

import re
from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from pipeline.readers.catalogues.catalogue_words import (
    MOTOR_SIZE,
    ONLY_IN_OFFERS,
    QUANTITIES,
    Meaning,
    Role,
    meaning_of,
    names_motor_only,
)
from pipeline.readers.catalogues.motors import count_motor_sizes
from pipeline.readers.catalogues.offer_words import plain
from pipeline.readers.catalogues.quotes import currency_in, price_factor, without_currency
from pipeline.readers.tables.headings import Heading, clean, heading, tag_key, without_unit
from pipeline.readers.tables.numbers import Expect, read_numbers
from pipeline.readers.tables.table_finder import Dialect, FileTable, Row, looks_numeric
from schemas.catalogue_settings import Catalogue
from schemas.errors import UnreadableError, listing
from schemas.units import unit_names

_LEFT_OPEN = re.compile(
    r"n ?a|n [dc]|k a|null|none|nan|t ?b ?[acd]|p ?o ?a|unknown|open|pending|untested|see notes?|"
    r"not (yet )?(known|tested|measured|available|applicable)|"
    r"to (follow|be (advised|agreed|confirmed|defined|determined|tested))|"
    r"(price |available )?(up)?on (request|application)|auf anfrage|(su|a) richiesta|sur demande|"
    r"(a|bajo|sob) (consultar?|pedido|peticion)|da definire|(a|por) definir|unbekannt|"
)
_YES = re.compile(r"y|yes|x|true|included|si|sim|oui|ja")
_COUNTS = {
    "pole_pairs": Expect(high=20),
    "poles": Expect(high=40),
    "stages": Expect(high=500),
    "price": Expect(low=50),
}
_MACHINE_FIELDS = {"price", "stages", "max_flow_l_s"}
_PERCENT_ABOVE = 5
_SAME_FIGURE = 0.02
"""Two columns that differ by less hold one figure in two units."""
_TURBINE_LIMIT = re.compile(r"(?i)(min|max)_(flow_|efficiency$)")
_NUMBER = re.compile(r"(?<![^\W\d_])\d+([.,]\d+)?|(?<=^[QH])\d+")


def is_empty(cell: str) -> bool:
    """Returns whether a cell is empty, or only says so, as "-", "n/a" and "on request" do."""
    return _LEFT_OPEN.fullmatch(plain(cell)) is not None and not currency_in(cell)


@dataclass
class CatalogueColumn:
    """A column that is not empty: its cells as text and any figures in the internal units."""

    index: int
    title: Heading
    meaning: Meaning
    cells: list[str]
    values: list[float | None] | None = None

    @property
    def name(self) -> str:
        """Returns the column's header, quoted for a message."""
        return listing([self.title.text])


@dataclass
class CatalogueLayout:
    """How one table is read."""

    columns: dict[Role, CatalogueColumn] = field(default_factory=dict)
    set_aside: list[CatalogueColumn] = field(default_factory=list)
    """Columns that are understood and not used; each has its `objection`."""
    unknown: list[str] = field(default_factory=list)
    curve_headers: list[str] = field(default_factory=list)
    """Headers that are the points of a curve."""
    at_bep: dict[Role, CatalogueColumn] = field(default_factory=dict)
    """The columns of an incomplete best efficiency point (BEP), if a duty point is used instead."""
    caveats: list[str] = field(default_factory=list)
    """Notes that apply to every machine in the table."""
    has_site_column: bool = False
    """Whether the table has the header `site_id`, even if no row fills it."""
    free_texts: list[list[str]] = field(default_factory=list)
    """The cells of the columns that are not understood, which may hold a vendor's remarks."""

    def reject(self, column: CatalogueColumn, objection: str) -> None:
        """Sets a column aside, for a reason that completes a sentence after its header."""
        column.meaning = replace(column.meaning, objection=objection)
        self.set_aside.append(column)


def layout_of(table: FileTable, form: Catalogue) -> CatalogueLayout:
    """Returns the role of each column. Raises UnreadableError where the user must decide."""
    layout = CatalogueLayout()
    columns = _recognised_columns(table, form, layout)
    columns = _without_pump_limits(columns, form, layout)
    columns = _with_units(table, columns, layout)
    _read_figures(table, columns, form)
    candidates: dict[Role, list[CatalogueColumn]] = defaultdict(list)
    for column in columns:
        if _holds_motor_sizes(column):
            layout.reject(column, f"holds standard motor sizes, so it {MOTOR_SIZE}")
        else:
            candidates[column.meaning.role].append(column)
    if Role("type") in candidates and not {Role("pat_id"), Role("model")} & set(candidates):
        candidates[Role("model")] = candidates.pop(Role("type"))
    prices = candidates.get(Role("price"), [])
    if len(prices) == 1 and names_motor_only(prices[0].title):
        layout.reject(candidates.pop(Role("price"))[0], "is the price of the motor alone")
    for mode in ("pump", "turbine", ""):
        _keep_to_one_point(candidates, mode, layout)
    for role, rivals in candidates.items():
        if rivals:
            layout.columns[role] = _choose_column(table, rivals, form, layout)
    rated = [
        column.title.text
        for role, column in layout.columns.items()
        if column.meaning.point == "rated" and role.name in ("flow_l_s", "head_m")
    ]
    if rated and not layout.at_bep:
        layout.caveats.append(
            f"{listing(rated)}: a rated duty is taken as the best efficiency point (BEP), which "
            "it may not be; ask the maker, and once it is sure write BEP in those headers"
        )
    return layout


def lists_machines(table: FileTable) -> bool:
    """Returns whether a table is meant as a catalogue, even if it is incomplete."""
    roles = [meaning.role for meaning in map(meaning_of, table.headings) if meaning]
    figures = {role.quantity for role in roles} - {None}
    names = {role.name for role in roles}
    of_a_machine = figures & {"speed_rpm", "power_kw", "efficiency"} or names & _MACHINE_FIELDS
    named = bool(names & {"pat_id", "model", "type"})
    return (
        {"flow_l_s", "head_m", "efficiency"} <= figures
        or (named and bool(_curve_headers(table.headings)))
        or (named and len(figures) >= 2 and bool(of_a_machine))
    )


def _curve_headers(headings: tuple[Heading, ...]) -> list[str]:
    """Returns headers of which three or more differ only in a number, as `30`, `45` or `Q=30`."""
    alike = defaultdict(list)
    for title in headings:
        pattern = _NUMBER.sub("#", title.text)
        words = heading(pattern.replace("#", " ")).words
        if "#" in pattern and (not words or title.unit or {"q", "h"} & set(words)):
            alike[pattern].append(title.text)
    return [text for texts in alike.values() if len(texts) >= 3 for text in texts]


def _recognised_columns(
    table: FileTable, form: Catalogue, layout: CatalogueLayout
) -> list[CatalogueColumn]:
    ignored = {tag_key(name) for name in form.ignore_columns}
    layout.curve_headers = _curve_headers(table.headings)
    meanings = {
        index: None if title.text in layout.curve_headers else meaning_of(title)
        for index, title in enumerate(table.headings)
        if not (title.text and {tag_key(title.text), tag_key(without_unit(title.text))} & ignored)
    }
    layout.has_site_column = any(m and m.role.name == "site_id" for m in meanings.values())
    unread = () if layout.has_site_column else ONLY_IN_OFFERS
    columns = []
    for index, meaning in meanings.items():
        title = table.headings[index]
        cells = [clean(cell) for cell in table.column(index).cast(pl.String)]
        if all(map(is_empty, cells)):
            continue
        if meaning is None or meaning.role.name in unread:
            layout.free_texts.append(_as_remarks(title, cells))
            if title.text:
                layout.unknown.append(title.text)
        elif meaning.objection:
            layout.set_aside.append(CatalogueColumn(index, title, meaning, cells))
        else:
            columns.append(CatalogueColumn(index, title, meaning, cells))
    return columns


def _as_remarks(title: Heading, cells: list[str]) -> list[str]:
    """Returns a column's cells, with each yes replaced by the header that it answers."""
    return [title.text if _YES.fullmatch(plain(cell)) else cell for cell in cells]


def _without_pump_limits(
    columns: list[CatalogueColumn], form: Catalogue, layout: CatalogueLayout
) -> list[CatalogueColumn]:
    """Rejects limits of flow or efficiency, unless header or table shows they are a turbine's."""
    modes = {c.meaning.role.mode for c in columns if c.meaning.role.name == "flow_l_s"}
    only_turbines = {mode or form.mode for mode in modes} == {"turbine"}
    kept = []
    for column in columns:
        role, mode = column.meaning.role, column.meaning.named_mode
        is_limit = role.name in ("min_flow_l_s", "max_flow_l_s", "min_efficiency")
        is_implied = only_turbines or (modes and _TURBINE_LIMIT.match(column.title.text))
        if not is_limit or mode == "turbine" or (not mode and is_implied):
            kept.append(column)
        elif not modes:
            layout.reject(column, "is an end of the curve, and maxima are not a best point")
        else:
            objection = (
                "reads as a limit of the pump, which does not bind the turbine; if it is the "
                "turbine's, start its header with turbine"
            )
            layout.reject(column, objection)
    return kept


def _with_units(
    table: FileTable, columns: list[CatalogueColumn], layout: CatalogueLayout
) -> list[CatalogueColumn]:
    known = {column.meaning.role for column in columns if column.meaning.unit}
    kept = []
    for column in columns:
        role = column.meaning.role
        if role.quantity is None or column.meaning.unit:
            kept.append(column)
        elif not any(map(looks_numeric, column.cells)):
            layout.unknown.append(column.title.text)
            layout.free_texts.append(column.cells)
        elif role.quantity == "efficiency":
            kept.append(column)
        elif role in known:
            layout.reject(column, "has no unit that is known")
        else:
            raise UnreadableError(
                f"{table.place()}: column {column.name} has no unit that is known, and none is "
                f"guessed. Put one of {unit_names(QUANTITIES[role.quantity].dimension)} in its "
                "header, or list it in the catalogue's ignore_columns"
            )
    return kept


def _read_figures(table: FileTable, columns: list[CatalogueColumn], form: Catalogue) -> None:
    expected, bare = {}, []
    for column in columns:
        role, unit = column.meaning.role, column.meaning.unit
        if role.quantity:
            _, _, low, high = QUANTITIES[role.quantity]
            factor = unit.factor if unit and role.quantity != "efficiency" else 1.0
            expected[column.index] = Expect(unit, low / factor, high / factor)
        elif role.name in _COUNTS:
            expected[column.index] = _COUNTS[role.name]
        if column.index in expected and table.column(column.index).dtype == pl.String:
            cells = map(without_currency, column.cells) if role.name == "price" else column.cells
            texts = [cell.replace("%", "") or None for cell in cells]
            bare.append(pl.Series(table.column(column.index).name, texts, pl.String))
    read = read_numbers(table.with_body(table.body.with_columns(bare)), expected, form.decimal)
    for column in (column for column in columns if column.index in read):
        role, unit, values = column.meaning.role, column.meaning.unit, read[column.index]
        factor = unit.factor if unit else 1.0
        if role.name == "price":
            factor = price_factor(column.title.text)
        elif role.quantity == "efficiency":
            # No machine peaks at 5% or reaches 500%, so the figures show which they are.
            factor = 0.01 if (values.quantile(0.75) or 0) > _PERCENT_ABOVE else 1.0
        column.values = (values * factor).to_list()


def _holds_motor_sizes(column: CatalogueColumn) -> bool:
    """Returns whether a column of powers holds standard motor sizes instead of shaft powers.

    A header like `pump_power_kw`, or one that names the BEP, is trusted below four such sizes.
    """
    meaning = column.meaning
    if meaning.role.name != "power_kw" or meaning.at_shaft or not meaning.unit:
        return False
    powers = np.array([value for value in column.values or () if value])
    names_mode = "_" in column.title.text and meaning.named_mode
    standard, different = count_motor_sizes(powers, meaning.unit)
    mostly = standard > 0 and standard >= 0.75 * different
    if names_mode or meaning.point == "best":
        return mostly and standard >= 4
    return mostly or standard >= max(3, different / 2)


def _keep_to_one_point(
    candidates: dict[Role, list[CatalogueColumn]], mode: str, layout: CatalogueLayout
) -> None:
    """Keeps the flow, head, power and efficiency of one point: the BEP, where it is given."""
    roles = [Role(name, mode, name) for name in ("flow_l_s", "head_m", "power_kw", "efficiency")]
    flow, head, power, efficiency = roles

    def at_best(role: Role, best: bool = True) -> list[CatalogueColumn]:
        return [c for c in candidates.get(role, []) if (c.meaning.point == "best") == best]

    two_flows = at_best(flow) and at_best(flow, False)
    if not at_best(flow) or (two_flows and not at_best(head)):
        for role in roles:
            if at_best(role) and at_best(role, False):
                layout.at_bep[role] = at_best(role)[0]
                candidates[role] = at_best(role, False)
        return
    for role in roles:
        if at_best(role) or (two_flows and role == power):
            for column in at_best(role, False):
                layout.reject(column, "is not said to be at the BEP, which other columns give")
            candidates[role] = at_best(role)
    if two_flows and (unsure := at_best(efficiency, False)):
        layout.caveats.append(
            f"{unsure[0].name} may be that of the duty point, but is taken as the BEP's; if it "
            "is the BEP's, write BEP in its header"
        )


def _choose_column(
    table: FileTable, rivals: list[CatalogueColumn], form: Catalogue, layout: CatalogueLayout
) -> CatalogueColumn:
    def preference(column: CatalogueColumn) -> tuple[bool, ...]:
        meaning = column.meaning
        second_speed = meaning.role.name == "speed_rpm" and meaning.point == "rated"
        return meaning.per_stage, second_speed, not meaning.at_shaft

    first, *others = sorted(rivals, key=preference)
    for other in others:
        if first.values is None or preference(other) != preference(first):
            layout.reject(other, f"gives way to {first.name}")
        elif not _agree(first, other):
            role = first.meaning.role
            by_mode = "Start their names with pump_ and turbine_, or leave"
            leave = by_mode if role.mode == "" else "Leave"
            raise UnreadableError(
                f"{table.place()}: both {first.name} and {other.name} could be the "
                f"{role.name.split('_')[0] if role.mode is not None else role.name}. {leave} out "
                f'the one that is not, as in {{ file = "{form.file}", ignore_columns = '
                f'["{other.title.text}"] }} in `catalogues`'
            )
    return first


def _agree(one: CatalogueColumn, other: CatalogueColumn) -> bool:
    a, b = (np.array(column.values, float) for column in (one, other))
    tolerance = _SAME_FIGURE if one.meaning.unit != other.meaning.unit else 0.0
    is_price = one.meaning.role.name == "price"
    return not is_price and bool(np.allclose(a, b, rtol=tolerance, equal_nan=True))


def _header_score(cell: str) -> int:
    title = heading(cell)
    known = len(title.words) <= 6 and meaning_of(title) is not None
    return int(known or bool(re.fullmatch(r"[QH]\d+", cell)))


def _data_column(row: Row) -> int | None:
    """Returns a data row's last numeric column, or None for a header, even one that lists flows."""
    numeric = [i for i, cell in enumerate(row) if looks_numeric(cell)]
    if len(numeric) < 2:
        return None
    names = [cell for cell in row[: numeric[0]] if cell]
    is_header = len(numeric) >= 3 and len(names) >= 2 and all(map(_header_score, names[:2]))
    return None if is_header and _is_rising(row[numeric[0] :]) else numeric[-1]


def _is_rising(cells: Row) -> bool:
    try:
        values = [float(cell.replace(",", ".")) for cell in cells if cell]
    except ValueError:
        return False
    return values == sorted(set(values))


CATALOGUE = Dialect(_data_column, _header_score)
