"""A catalogue's tables as rows of figures in L/s, m, kW, rpm and fractions."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any

from pipeline.physics.machines.machine import Mode
from pipeline.readers.catalogues.catalogue_columns import (
    CatalogueColumn,
    CatalogueLayout,
    is_empty,
    layout_of,
)
from pipeline.readers.catalogues.catalogue_words import TERMS, Role, mode_in
from pipeline.readers.catalogues.quotes import quoted_currency
from pipeline.readers.tables.headings import tokens
from pipeline.readers.tables.table_finder import FileTable
from schemas.catalogue_settings import Catalogue
from schemas.errors import UnreadableError, listing
from schemas.units import name_key

_SUMMARY = re.compile(
    r"(?i)(grand )?(totals?|totale|totali|totaux|sum|summe|gesamt|average|mean):?"
)
_NEAR_BEP = 0.05
_BARE_FLOW = Role("flow_l_s", "", "flow_l_s")
_NAMES = ("pat_id", "model", "variant", "maker")
_SITE = re.compile(r"(?i)site( name)?|valve|sito|sitio|standort")

MachineKey = tuple[str, str]
"""A machine's `pat_id`, and the site that it is offered for, or an empty text."""


@dataclass
class Entry:
    """One row of a file: a machine, or a point of its curve."""

    place: str
    pat_id: str = ""
    fault: str | None = None
    modes: dict[str, Mode] = field(default_factory=lambda: {"pump": Mode(), "turbine": Mode()})
    spec_fields: dict[str, Any] = field(default_factory=dict)
    """Fields of `Spec`."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    """Warnings about this row's figures."""
    terms: dict[str, str] = field(default_factory=dict)
    """The filled cells that state an offer, by their names in `TERMS`."""
    has_site_column: bool = False
    price_header: str = ""
    price_cell: str = ""
    remarks: list[str] = field(default_factory=list)
    """The row's notes, and its cells in columns that are not understood."""

    @property
    def key(self) -> MachineKey:
        """Returns what tells this machine or offer from all others."""
        return self.pat_id, name_key(self.terms.get("site_id", ""))


def read_entries(tables: list[FileTable], form: Catalogue, warnings: list[str]) -> list[Entry]:
    """Returns a file's rows and adds to `warnings`. Raises UnreadableError if there are none."""
    entries, errors = [], []
    for table in tables:
        layout = layout_of(table, form)
        if problem := _why_unusable(table, layout):
            errors.append(f"{table.place()}: {problem}")
        else:
            warnings += _unused_column_warnings(table, layout) + layout.caveats
            entries += _entries(table, layout, form, warnings)
    if not entries:
        no_table = "it has no table of machines, with a header and rows"
        raise UnreadableError(errors[0] if errors else no_table)
    warnings += [f"passed over {error}" for error in errors]
    return entries


def _why_unusable(table: FileTable, layout: CatalogueLayout) -> str:
    """Returns why a table gives no machine and what to do about it, or "" if it is usable."""
    if not (layout.columns.keys() - {Role("site_id")} or layout.set_aside or layout.unknown):
        return "it has a header, but no rows are filled in"
    names = {role.name for role in layout.columns}
    needs = {"pat_id": {"pat_id", "model"}, "flow": {"flow_l_s"}, "head": {"head_m"}}
    if not any(role.mode == "turbine" for role in layout.columns):
        needs["power or efficiency"] = {"power_kw", "efficiency"}
    missing = {what: roles for what, roles in needs.items() if not names & roles}
    if layout.curve_headers and missing.keys() & {"flow", "head"}:
        return (
            f"its curves run across the columns ({listing(layout.curve_headers, 4)}), as in a "
            "table of heads by flow. That does not show the best point, which takes the efficiency "
            "or the shaft power at each flow. Ask the maker for those, and give one point a row: "
            "pat_id, pump_speed_rpm, pump_flow_m3_h, pump_head_m, pump_efficiency"
        )
    if not missing:
        per_stage = [column for column in layout.columns.values() if column.meaning.per_stage]
        if per_stage and "stages" not in names:
            return f"{per_stage[0].name} is per stage, but no column counts them. Add one: stages"
        return ""
    wanted = set().union(*missing.values())
    rejected = [column for column in layout.set_aside if column.meaning.role.quantity in wanted]
    cause = "no column gives " + " or ".join(f"the {what}" for what in missing)
    if not rejected:
        return (
            f"{cause}. It has {listing((title.text for title in table.headings), 12)}; "
            "fill in columns named like pat_id, pump_speed_rpm, pump_flow_l_s, pump_head_m and "
            "pump_power_kw or pump_efficiency, or the same with turbine_"
        )
    advice = "Ask the maker for the flow, head and efficiency at the best efficiency point (BEP)"
    if any(column.meaning.role.name == "power_kw" for column in rejected):
        advice += "; a power that is the shaft's at that point is read under a header 'shaft power'"
        advice += ", with its unit"
    return f"{cause}: {'; '.join(f'{c.name} {c.meaning.objection}' for c in rejected)}. {advice}"


def _why_unused(column: CatalogueColumn) -> str:
    return f"{column.name} is not used: it {column.meaning.objection}"


def _unused_column_warnings(table: FileTable, layout: CatalogueLayout) -> list[str]:
    warnings = [_why_unused(column) for column in layout.set_aside]
    if layout.unknown:
        sites = [] if layout.has_site_column else list(filter(_SITE.fullmatch, layout.unknown))
        hint = f". If the rows are offers, rename '{sites[0]}' to site_id" if sites else ""
        warnings.append(
            f"columns that are not used: {listing(layout.unknown, 40)}; list them in the "
            f"catalogue's ignore_columns if that is right{hint}"
        )
    return [f"{table.place()}: {text}" for text in warnings]


def _entries(
    table: FileTable, layout: CatalogueLayout, form: Catalogue, warnings: list[str]
) -> list[Entry]:
    columns = layout.columns
    figures = {role: column for role, column in columns.items() if column.values is not None}
    if not form.mode and Role("mode") not in columns and _BARE_FLOW in columns:
        warnings.append(
            "its columns name neither mode, so they are read as pump mode; say so, or otherwise, "
            f'with {{ file = "{form.file}", mode = "pump" }} in `catalogues`'
        )
    powers = [c for c in layout.set_aside if c.meaning.role.name == "power_kw"]
    notes = layout.caveats + [_why_unused(column) for column in powers]
    entries = []
    for row in range(table.body.height):
        texts = {role.name: c.cells[row] for role, c in columns.items() if role not in figures}
        others = {
            name: text
            for name, text in texts.items()
            if text and (name in _NAMES or not is_empty(text))
        }
        entry = Entry(table.place(row), spec_fields=others, notes=list(notes))
        name = others.get("pat_id") or others.get("model") or ""
        if all(_value(c, row) is None for c in figures.values()) or _SUMMARY.fullmatch(name):
            if name:
                where = f"{entry.place} ('{name[:40]}')"
                warnings.append(f"{where} is not a machine, and is passed over")
            continue
        default_mode = mode_in(tokens(others.pop("mode", ""))) or form.mode or "pump"
        _fill(entry, figures, row, default_mode)
        _set_terms(entry, layout, row)
        _set_currency(entry, figures.get(Role("price")), row)
        _compare_with_bep(entry, layout, row)
        if table.overflow[row]:
            entry.fault = "it has more fields than the header; quote cells that hold the separator"
        entries.append(entry)
    _check_stage_heads(entries)
    _name_entries(entries)
    return entries


def _value(column: CatalogueColumn | None, row: int) -> float | None:
    return column.values[row] if column and column.values else None


def _fill(entry: Entry, figures: dict[Role, CatalogueColumn], row: int, default_mode: str) -> None:
    """Copies a row's figures into the entry. `default_mode` is for columns that name no mode."""
    stages = _value(figures.get(Role("stages")), row)
    for role in sorted(figures, key=lambda r: r.mode != ""):  # a named mode overwrites a bare one
        column, value = figures[role], _value(figures[role], row)
        if value is None:
            cell = column.cells[row]
            on_request = role.name == "price" and not any(map(str.isdigit, cell))
            if not is_empty(cell) and not on_request:
                entry.fault = f"'{cell[:40]}' under {column.name} is not a number"
            continue
        if column.meaning.per_stage:
            if stages is None:
                entry.fault = entry.fault or f"{column.name} is per stage, but stages is empty"
            value *= stages or 1
        if role.mode is None:
            entry.spec_fields[role.name] = value
        elif role.name == "speed_rpm" and not role.mode and _BARE_FLOW not in figures:
            for name, mode in entry.modes.items():
                if _value(figures.get(Role("flow_l_s", name, "flow_l_s")), row) is not None:
                    mode.speed_rpm = value
        else:
            setattr(entry.modes[role.mode or default_mode], role.name, value)


def _set_terms(entry: Entry, layout: CatalogueLayout, row: int) -> None:
    """Sets apart the cells that state an offer, or that may show what its price covers."""
    fields = entry.spec_fields
    entry.terms = {name: fields.pop(name) for name in TERMS if name in fields}
    if whole := re.fullmatch(r"(\d+)[.,]0+", entry.terms.get("site_id", "")):
        entry.terms["site_id"] = whole[1]  # a spreadsheet's number
    entry.has_site_column = layout.has_site_column
    if prices := layout.columns.get(Role("price")):
        entry.price_header, entry.price_cell = prices.title.text, prices.cells[row]
    texts = [fields.get("notes"), *(cells[row] for cells in layout.free_texts)]
    entry.remarks = list(filter(None, texts))


def _set_currency(entry: Entry, prices: CatalogueColumn | None, row: int) -> None:
    stated = entry.spec_fields.pop("price_currency", "")
    if prices and "price" in entry.spec_fields:
        try:
            currency = quoted_currency(prices.title.text, prices.cells[row], stated)
            entry.spec_fields["price_currency"] = currency
        except ValueError as error:
            entry.fault = entry.fault or str(error)


def _compare_with_bep(entry: Entry, layout: CatalogueLayout, row: int) -> None:
    for role, best in layout.at_bep.items():
        duty = layout.columns[role]
        value, at_bep = _value(duty, row), _value(best, row)
        if value and at_bep and abs(value / at_bep - 1) > _NEAR_BEP:
            entry.warnings.append(
                f"{duty.name} is a duty point, not the BEP that {best.name} gives; for want of "
                "the whole BEP the duty is taken for it, and the turbine's figures are unsafe. "
                "Give the flow, head and efficiency there, with BEP in their headers"
            )
            return


def _check_stage_heads(entries: list[Entry]) -> None:
    """Refuses multistage rows whose head equals that of the same pump with other stage counts."""
    stacks = defaultdict(list)
    for entry in entries:
        pump = entry.modes["pump"]
        if pump.head_m and entry.spec_fields.get("stages"):
            stacks[pump.speed_rpm, pump.flow_l_s, pump.head_m, pump.efficiency].append(entry)
    for stack in stacks.values():
        if len({entry.spec_fields["stages"] for entry in stack}) > 1:
            for entry in (entry for entry in stack if entry.spec_fields["stages"] > 1):
                entry.fault = entry.fault or (
                    "it has the head of the same pump with another number of stages; if that is "
                    "the head of one stage, write 'per stage' in its header"
                )


def _name_entries(entries: list[Entry]) -> None:
    """Gives each row without a pat_id one from maker, model, variant and, if necessary, speed."""
    for entry in entries:
        others = entry.spec_fields
        parts = [others.get("maker"), others.pop("model", None), others.pop("variant", None)]
        stages = others.get("stages", 1)
        built = " ".join(filter(None, [*parts, None if stages == 1 else f"x{stages:g}"]))
        entry.pat_id = others.get("pat_id") or (built if parts[1] else "")
        if poles := others.pop("poles", None):
            others.setdefault("pole_pairs", poles / 2)
    names_and_speeds = {(entry.pat_id, entry.modes["pump"].speed_rpm) for entry in entries}
    speed_counts = Counter(pat_id for pat_id, _ in names_and_speeds)
    for entry in entries:
        speed = entry.modes["pump"].speed_rpm
        is_built = entry.spec_fields.pop("pat_id", None) is None
        if is_built and entry.pat_id and speed and speed_counts[entry.pat_id] > 1:
            entry.pat_id += f" {speed:g}rpm"
