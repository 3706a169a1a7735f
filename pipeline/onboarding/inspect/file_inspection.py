"""How one file is read, and the settings that it still needs."""

import re
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from pipeline.ingest.channel_mapping import Mapper, toml_text
from pipeline.ingest.drop_kinds import MODEL, kind_of
from pipeline.ingest.drop_reader import read_drop
from pipeline.ingest.matching_sites import is_complete
from pipeline.onboarding.inspect.inspection_result import Inspection
from pipeline.onboarding.inspect.layout_hints import layout_keys
from pipeline.onboarding.inspect.model_inspection import inspect_model
from pipeline.onboarding.inspect.sensor_tables import SensorTable, read_sensor_table
from pipeline.onboarding.inspect.suggestions import site_entry, source_entry
from pipeline.physics.machines.machine import Machine
from pipeline.readers.catalogues.catalogue_files import load_catalogues
from pipeline.readers.logs.channels import GOOD, Channel
from pipeline.readers.logs.log_file import Log
from pipeline.readers.logs.power_names import names_power
from pipeline.readers.tables.containers import load
from pipeline.readers.tables.table_finder import FileTable
from pipeline.storage.lake.outcomes import Feed
from schemas.catalogue_settings import Catalogue
from schemas.errors import PatrankError, UnreadableError, listing
from schemas.settings import Settings
from schemas.units import UNITS

_CHANNELS_READ = 100
_KINDS = {"rate": "", "total": " (total)", "volume": " (volume)", None: " (total or volume)"}
_SEPARATORS = {"\t": "tab", ",": "comma", ";": "semicolon"}


def inspect_file(path: Path, name: str, settings: Settings) -> Inspection:
    """Reads a log, model or catalogue, and describes it. `name` is its path in the drop folder."""
    mapper = Mapper(settings)
    try:
        data = load(path, settings.limits)
        if kind_of(name) is MODEL:
            return inspect_model(data, name, mapper.source_of(name))
        if sensors := read_sensor_table(data, mapper.source_of(name), settings.limits):
            return _as_catalogue(path, settings) or _as_sensors(sensors)
        log = Log(data, mapper.source_of(name), settings.limits, settings.timezone)
    except UnreadableError as error:
        refused = Inspection(problems=[str(error)], to_paste=source_entry(name, str(error), {}))
        return _as_catalogue(path, settings) or refused
    outcome, _ = read_drop(data, name, mapper)
    refusal = outcome.refusal or ""
    order_is_open = "date_order" in refusal
    if keys := layout_keys(log, bool(outcome.feeds)):
        log = Log(data, log.source.model_copy(update=keys), settings.limits, settings.timezone)
        refusal = refusal if order_is_open else "it needs the settings below"
    warnings = outcome.row_warnings + [warning for _, warning in outcome.site_warnings]
    with suppress(UnreadableError):
        log.read_times("dmy")  # an open order does not change the counts
    facts = _facts(log, order_is_open)
    if not refusal:
        facts.append(("rows", f"{outcome.rows_read:,} read, {outcome.rows_refused:,} refused"))
    feeds = {feed.channel: feed for feed in outcome.feeds}
    rows = [_channel_row(log, c, feeds.get(c)) for c in log.channels[:_CHANNELS_READ]]
    mapped = feeds or any(mapper.takers.naming(c.tag) for c in log.channels)
    detected = is_complete({c.signal for c in log.channels if c.signal and c.unit})
    needs_site = log.channels and (not (mapped or detected) or "could be the" in refusal)
    total = re.search(r'flow = \{ tag = .*kind = "total" \}', refusal)
    entries = [
        source_entry(name, refusal, keys),
        site_entry(name, log, mapper) if needs_site else "",
        _power_hint([channel for channel in log.channels if channel not in feeds], outcome.feeds),
        f"# Under its site, with the unit of its volume:\n# {total[0]}" if total else "",
    ]
    to_paste = "\n\n".join(filter(None, entries))
    return Inspection(facts, rows, [refusal] if refusal else [], warnings, to_paste)


def _power_hint(unused: list[Channel], feeds: list[Feed]) -> str:
    """Returns a comment that says how to use a column of power, if the file feeds none."""
    tags = [channel.tag for channel in unused if channel.unit and names_power(channel)]
    if not tags or any(feed.signal == "power" for feed in feeds):
        return ""
    return f"# Under its site, if this is what a turbine generates:\n# power = {toml_text(tags[0])}"


def _channel_row(log: Log, channel: Channel, feed: Feed | None) -> dict[str, object]:
    """Describes a channel, even an unused one: its raw range tells bar from metres."""
    unit = feed.unit if feed else channel.unit
    values = np.zeros(0)
    if all(section.stamps for section in log.sections):
        with suppress(UnreadableError):
            readings = log.read({channel: UNITS.get(unit or "", UNITS["L/min"])})[channel]
            values = readings["value"][readings["status"] == GOOD]
    return {
        "tag": channel.tag,
        "unit": unit,
        "feeds": feed and f"{feed.site}: {feed.signal}{_KINDS[feed.kind]}",
        "readings": len(values),
        "min": float(values.min()) if len(values) else None,
        "max": float(values.max()) if len(values) else None,
    }


def _headers(table: FileTable, *columns: int | None) -> str:
    return listing(table.headings[i].text for i in dict.fromkeys(columns) if i is not None)


def _facts(log: Log, order_is_open: bool) -> list[tuple[str, str]]:
    facts = []
    for section in log.sections[:5]:
        table, layout, grid = section.table, section.layout, section.table.grid
        separator = _SEPARATORS.get(grid.separator or "", grid.separator)
        form = f"{grid.encoding} text, {separator}-separated" if separator else grid.form
        form += f", in zone {grid.zone}" if grid.zone else ""
        tags, values = _headers(table, layout.tag), _headers(table, *layout.values)
        long = f"long: tags in {tags}, values in {values}"
        time_format = section.stamps and section.stamps.form
        clock = "order of day and month open" if order_is_open else time_format
        quality = [flag.index for flags in layout.quality.values() for flag in flags]
        facts += [
            ("form", f"{form}; header: {table.place()}" if table.header_line else form),
            ("layout", "wide: a column per tag" if layout.tag is None else long),
            ("time", f"{_headers(table, *layout.time)} ({clock})"),
            ("site column", _headers(table, layout.site)),
            ("quality", _headers(table, *quality)),
        ]
    if not order_is_open and any(log.span_ms):
        ends = (f"{datetime.fromtimestamp(ms / 1000, UTC):%Y-%m-%d %H:%M}" for ms in log.span_ms)
        facts.append(("span", f"{' to '.join(ends)}, zone: {log.timezone or 'none set'}"))
    return [(what, text) for what, text in facts if text]


def _as_sensors(table: SensorTable) -> Inspection:
    """Describes a table of sensors, with the elevation and the place of each."""
    facts = [
        ("form", "a table of sensors, not a log"),
        ("use", "among the drops, `patrank discover` gives each site its elevations and its place"),
    ]
    rows: list[dict[str, object]] = [
        row._asdict() | {"names": ", ".join(row.names.values())} for row in table.rows
    ]
    return Inspection(facts, rows[:_CHANNELS_READ])


def _as_catalogue(path: Path, settings: Settings) -> Inspection | None:
    """Describes the file as a catalogue, or returns None if it lacks a catalogue's columns."""
    listed = [entry for entry in settings.catalogues if Path(entry.file).name == path.name]
    entry = listed[0] if listed else Catalogue.model_validate(path.name)
    entry = entry.model_copy(update={"file": path.name, "curves": None})
    only_this = settings.model_copy(update={"catalogues": (entry,)})
    try:
        loaded = load_catalogues(only_this, path.parent, allow_none=True)
    except PatrankError:
        return None
    (report,) = loaded.reports
    if not report.has_machine_rows:
        return None
    keep = ("pat_id", "bep_source", "turbine_flow_l_s", "turbine_head_m", "price")
    speed = ", speed_rpm = ..." if "speed_rpm =" in (report.refusal or "") else ""
    setting = f'catalogues = ["builtin", {{ file = {toml_text(path.name)}{speed} }}]'
    to_paste = "" if listed else f"# At the top, before any [table]:\n{setting}"
    counts = f"{report.rows_read:,} machines, {len(report.refused_rows):,} refused"
    facts = [("form", "a catalogue"), ("rows", counts)]
    full_rows = (machine.row() for machine in loaded.machines)
    rows = [{name: row[name] for name in keep} for row in full_rows]
    if any(machine.offer for machine in loaded.machines):
        rows = [row | _terms(machine) for row, machine in zip(rows, loaded.machines, strict=True)]
    return Inspection(facts, rows, report.problems, report.warnings, to_paste)


def _terms(machine: Machine) -> dict[str, object]:
    """Returns a machine's price as quoted, and its terms, which are None where left open."""
    offer = machine.offer
    scope = "turnkey" if offer and offer.is_turnkey else "machine"
    return {
        "price": machine.price,
        "price_currency": machine.price_currency,
        "price_scope": scope if machine.price else None,
        **{name: getattr(offer, name, None) for name in ("site_id", "arrangement", "regulation")},
    }
