"""All of a workspace's catalogues as machines, with every refused row and its cause."""

import hashlib
from collections import defaultdict
from dataclasses import dataclass, field, replace
from pathlib import Path

from pipeline.physics.machines.completion import resolve
from pipeline.physics.machines.generic_duties import generic_machines
from pipeline.physics.machines.machine import Machine, Offer, Spec
from pipeline.readers.catalogues.catalogue_columns import CATALOGUE, lists_machines
from pipeline.readers.catalogues.catalogue_rows import Entry, MachineKey, read_entries
from pipeline.readers.catalogues.curve_points import as_curves, attach_curves, gather_points
from pipeline.readers.catalogues.offer_terms import offer_in, term_warnings, without_half_bep
from pipeline.readers.catalogues.other_turbines import check_is_pump
from pipeline.readers.catalogues.quotes import assumed_currency, unused_quotes
from pipeline.readers.tables.containers import load
from pipeline.readers.tables.table_finder import read_tables
from schemas.catalogue_settings import Catalogue
from schemas.currency import currency_code
from schemas.errors import UnreadableError, UsageError, listing
from schemas.settings import Settings

PUBLISHED = Path(__file__).with_name("published.csv")
_BUILT_IN = {
    "builtin": ("published", "generic"),
    "builtin:published": ("published",),
    "builtin:generic": ("generic",),
}


@dataclass
class FileReport:
    """The result of reading one catalogue file."""

    path: str
    sha256: str | None = None
    size_bytes: int | None = None
    has_machine_rows: bool = False
    """Whether the file is meant as a catalogue, even if it is refused."""
    rows_read: int = 0
    refusal: str | None = None
    refused_rows: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    refused_offers: list[tuple[str, str]] = field(default_factory=list)
    """The site and the `pat_id` of each offer that is refused."""

    @property
    def problems(self) -> list[str]:
        """Returns why the file was refused, or else why each refused row was."""
        return [self.refusal] if self.refusal else self.refused_rows


@dataclass
class Catalogues:
    """The machines to rank, by `pat_id`, and a report for each of the user's files."""

    machines: list[Machine]
    reports: list[FileReport]
    user_machines: list[Machine]

    def refused_offers(self, site_id: str) -> tuple[str, ...]:
        """Returns the names of the offers for a site that are refused."""
        refused = (offer for report in self.reports for offer in report.refused_offers)
        return tuple(dict.fromkeys(name for site, name in refused if Offer(site).is_for(site_id)))


def load_catalogues(settings: Settings, base: Path, allow_none: bool = False) -> Catalogues:
    """Returns the machines of `settings.catalogues`, whose paths are relative to `base`.

    Raises UsageError if a file does not exist or, unless `allow_none`, if no machine loads.
    """
    machines: dict[MachineKey, Machine] = {}
    reports = []
    built_in = {part for entry in settings.catalogues for part in _BUILT_IN.get(entry.file, ())}
    if "published" in built_in:
        _load_file(Catalogue.model_validate(str(PUBLISHED)), settings, base, machines)
        machines = {name: replace(m, kind="published") for name, m in machines.items()}
    if "generic" in built_in:
        machines |= {(m.pat_id, ""): m for m in generic_machines(settings.machines)}
    built_in_count = len(machines)
    for entry in settings.catalogues:
        if entry.file not in _BUILT_IN:
            reports += _load_file(entry, settings, base, machines)
    if not machines and not allow_none:
        causes = "".join(f"\n{r.path}: {problem}" for r in reports for problem in r.problems[:20])
        raise UsageError(f"No catalogue gives a machine that can be ranked.{causes}")
    by_id = [machines[key] for key in sorted(machines)]
    return Catalogues(by_id, reports, list(machines.values())[built_in_count:])


def _read(form: Catalogue, settings: Settings, base: Path) -> tuple[FileReport, list[Entry]]:
    report = FileReport(form.file)
    path = base / form.file
    if not path.is_file():
        advice = "Correct its name, or use 'builtin'."
        raise UsageError(f"The catalogue {path} does not exist. {advice}")
    try:
        data = load(path, settings.limits)
        report.sha256, report.size_bytes = hashlib.sha256(data).hexdigest(), len(data)
        tables = read_tables(data, form, settings.limits, CATALOGUE)
        report.has_machine_rows = any(map(lists_machines, tables))
        entries = read_entries(tables, form, report.warnings)
        report.has_machine_rows = True
        return report, entries
    except UnreadableError as error:
        report.refusal = str(error)
        return report, []


def _load_file(
    form: Catalogue, settings: Settings, base: Path, machines: dict[MachineKey, Machine]
) -> list[FileReport]:
    report, rows = _read(form, settings, base)
    reports = [report]
    entries = gather_points(rows)
    if form.curves:
        curves_report, points = _read(form.model_copy(update={"file": form.curves}), settings, base)
        curves_report.rows_read = len(points)
        reports.append(curves_report)
        attach_curves(entries, as_curves(points), form.curves)
    modes = [mode for entry in entries for mode in entry.modes.values()]
    for mode in modes:
        if mode.flow_l_s is not None or mode.points:
            mode.speed_rpm = form.speed_rpm if mode.speed_rpm is None else mode.speed_rpm
    has_speed = any(mode.speed_rpm for mode in modes)
    if entries and not has_speed and not any(e.spec_fields.get("pole_pairs") for e in entries):
        report.refusal = (
            "it gives no speed, without which a machine's figures cannot be used. Add a column "
            f'pump_speed_rpm, or write {{ file = "{form.file}", speed_rpm = ... }} in `catalogues`'
        )
        report.refused_offers = _offers_among(entries)
        return reports
    warned, loaded = defaultdict(list), []
    for entry in entries:
        try:
            machine = _machine(entry, form, settings, machines)
        except ValueError as error:
            report.refused_rows.append(f"{entry.place} ('{entry.pat_id}'): {error}")
            report.refused_offers += _offers_among([entry])
            continue
        machines[entry.key] = machine
        loaded.append(machine)
        for warning in (*machine.warnings, *term_warnings(entry, machine.offer)):
            warned[warning].append(entry.pat_id)
    report.warnings += [f"{listing(names, 3)}: {warning}" for warning, names in warned.items()]
    report.warnings += unused_quotes(loaded, settings)
    if any(e.spec_fields.get("price") and not e.spec_fields.get("price_currency") for e in entries):
        report.warnings += assumed_currency(settings)
    report.rows_read = len(loaded)
    return reports


def _offers_among(entries: list[Entry]) -> list[tuple[str, str]]:
    return [(e.terms["site_id"], e.pat_id or e.place) for e in entries if "site_id" in e.terms]


def _machine(
    entry: Entry, form: Catalogue, settings: Settings, known: dict[MachineKey, Machine]
) -> Machine:
    if not entry.pat_id:
        raise ValueError("it has no pat_id")
    others = {"source": form.file, **entry.spec_fields}
    check_is_pump(entry.pat_id, others.get("maker", ""), others.get("type", ""), entry.remarks)
    if entry.key in known and "site_id" in entry.terms:
        raise ValueError(
            f"this pat_id is offered for '{entry.terms['site_id']}' twice, and only its first row "
            f"counts; give each offer its own, such as '{entry.pat_id} (2)'"
        )
    if entry.key in known:
        raise ValueError(
            "this pat_id is repeated, and only its first row counts; give each machine its own"
        )
    offer = offer_in(entry)
    if entry.fault:
        raise ValueError(entry.fault)
    modes, dropped = without_half_bep(entry.modes) if offer else (entry.modes, [])
    spec = Spec(entry.pat_id, modes["pump"], modes["turbine"], **others)
    spec.price_currency = spec.price_currency or currency_code(settings.economics.currency)
    machine = resolve(spec, settings.machines)
    return replace(
        machine,
        offer=offer,
        notes=(*machine.notes, *entry.notes),
        warnings=(*machine.warnings, *entry.warnings, *dropped),
        outside_validity=machine.outside_validity or bool(entry.warnings),
    )
