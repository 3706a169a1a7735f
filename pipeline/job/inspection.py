"""How one file is read, and the settings that it still needs."""

from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

import polars as pl

from pipeline.catalogue.loading import load_catalogues
from pipeline.ingest.mapping import Mapper, is_complete, site_header, toml_text
from pipeline.ingest.reading import read_drop
from pipeline.logs.channels import GOOD, Channel
from pipeline.logs.dates import OpenDateOrder
from pipeline.logs.reader import Log
from pipeline.tabular.containers import load
from pipeline.tabular.headings import tag_key
from pipeline.tabular.tables import Table
from schemas.constants import Signal
from schemas.errors import PatrankError, UnreadableError, listing
from schemas.settings import Catalogue, Settings

_SEPARATORS = {"\t": "tab", ",": "comma", ";": "semicolon"}
_SOURCE_CURES = {
    "date_order": 'date_order = "..."    # "dmy" or "mdy"',
    "decimal =": 'decimal = "..."    # "." or ","',
    "good_quality": 'good_quality = ["..."]',
    "encoding =": 'encoding = "..."',
    "Set time_column": 'time_column = "..."',
}
_PREFERRED_VALUES = ("mean", "avg", "average", "media", "value")


@dataclass
class Inspection:
    facts: list[tuple[str, str]] = field(default_factory=list)
    channels: list[dict[str, object]] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    to_paste: str = ""


def inspect_file(path: Path, name: str, settings: Settings) -> Inspection:
    """`name` is the file's path in the drop folder."""
    found, mapper = Inspection(), Mapper(settings)
    try:
        data = load(path, settings.limits)
        log = Log(data, mapper.source_of(name), settings.limits, settings.timezone)
    except UnreadableError as error:
        return _as_catalogue(path, settings) or Inspection(
            problems=[str(error)], to_paste=_source_entry(name, _cures(str(error)))
        )
    outcome, readings = read_drop(data, name, mapper)
    found.problems = [outcome.refusal] if outcome.refusal else []
    found.warnings = outcome.row_warnings + [warning for _, warning in outcome.site_warnings]
    lines = _cures(outcome.refusal or "")
    try:
        log.read_times()
    except OpenDateOrder:
        log.read_times("dmy")
    except UnreadableError:
        pass
    if long := _long_layout(log):
        lines += [f"{key} = {toml_text(value)}" for key, value in long.items()]
        source = log.source.model_copy(update=long)
        channels = Log(data, source, settings.limits, settings.timezone).channels
    else:
        channels = log.channels
    found.facts = _facts(log, outcome.order_is_open)
    if not outcome.refusal:
        found.facts.append(
            ("rows", f"{outcome.rows_read:,} read, {outcome.rows_refused:,} refused")
        )
    feeds = {feed.channel: feed for feed in outcome.feeds}
    for channel in channels:
        row: dict[str, object] = dict.fromkeys(("tag", "unit", "feeds", "readings", "min", "max"))
        row |= {"tag": channel.tag, "unit": channel.unit}
        if feed := feeds.get(channel):
            own = readings[feed.first :][: feed.count]
            values = own["value"][own["status"] == GOOD]
            row |= {
                "unit": feed.unit,
                "feeds": f"{feed.site}: {feed.signal}",
                "readings": len(values),
            }
            row |= {"min": float(values.min()), "max": float(values.max())} if len(values) else {}
        found.channels.append(row)
    signals = {c.signal for c in channels if c.signal}
    site = (
        channels[0].site
        if channels and channels[0].site
        else mapper.default_site(name, "", log.span_ms, signals)
    )
    detected = is_complete({c.signal for c in channels if c.signal and c.unit})
    unmapped = (
        not outcome.feeds
        and not detected
        and not any(mapper.by_tag.get(tag_key(c.tag)) for c in channels)
    )
    ambiguous = "could be the" in (outcome.refusal or "")
    found.to_paste = "\n\n".join(
        filter(
            None,
            [
                _source_entry(name, lines),
                _site_entry(site, channels) if unmapped or ambiguous else "",
            ],
        )
    )
    return found


def _cures(refusal: str) -> list[str]:
    return [line for cause, line in _SOURCE_CURES.items() if cause in refusal]


def _source_entry(name: str, lines: list[str]) -> str:
    return "\n".join(["[[sources]]", f"files = {toml_text(name)}", *lines]) if lines else ""


def _site_entry(site: str, channels: list[Channel]) -> str:
    lines = [
        site_header(site),
        f'# Fill in each "...". Tags here: {listing(dict.fromkeys(c.tag for c in channels), 12)}',
    ]
    named: dict[Signal | None, Channel] = {
        channel.signal: channel for channel in reversed(channels)
    }
    needed: list[Signal] = (
        ["flow", "head_drop"] if "head_drop" in named else ["flow", "upstream", "downstream"]
    )
    for signal in needed:
        tag, unit = (named[signal].tag, named[signal].unit) if signal in named else ("...", None)
        lines.append(f"{signal} = {{ tag = {toml_text(tag)}, unit = {toml_text(unit or '...')} }}")
    return "\n".join(lines)


def _long_layout(log: Log) -> dict[str, str]:
    """The settings for a table that was read as wide, but whose text column seems to hold tags."""
    table, layout = log.sections[0].table, log.sections[0].layout
    if layout.tag is not None or is_complete({c.signal for c in log.channels if c.signal}):
        return {}
    texts = [i for i in layout.values if _holds_names(table, i)]
    values = [table.headings[i] for i in layout.values if i not in texts]
    value = next(
        (h for h in values if h.key in _PREFERRED_VALUES), values[0] if len(values) == 1 else None
    )
    return (
        {"tag_column": table.headings[texts[0]].text, "value_column": value.text}
        if texts and value
        else {}
    )


def _holds_names(table: Table, index: int) -> bool:
    cells = table.column(index).cast(pl.String).drop_nulls()
    return bool(cells.str.contains(r"\p{L}").all()) and 3 * cells.n_unique() <= len(cells)


def _facts(log: Log, order_is_open: bool) -> list[tuple[str, str]]:
    facts = []
    for section in log.sections[:5]:
        table, layout, grid = section.table, section.layout, section.table.grid

        def names(*indexes: int | None, table: Table = table) -> str:
            return listing(table.headings[i].text for i in dict.fromkeys(indexes) if i is not None)

        separator = _SEPARATORS.get(grid.separator or "", grid.separator)
        form = (
            f"{grid.encoding} text, {separator}-separated"
            if separator
            else "workbook"
            if grid.sheet
            else "Parquet"
        )
        long = f"long: tags in {names(layout.tag)}, values in {names(*layout.values)}"
        clock = (
            "order of day and month open"
            if order_is_open
            else section.stamps and section.stamps.form
        )
        facts += [
            ("form", f"{form}; header: {table.place()}"),
            ("layout", "wide: a column per tag" if layout.tag is None else long),
            ("time", f"{names(*layout.time)} ({clock})"),
            ("site column", names(layout.site)),
            ("quality", names(*layout.quality.values())),
        ]
    if not order_is_open and any(log.span_ms):
        first, last = (
            f"{datetime.fromtimestamp(ms / 1000, UTC):%Y-%m-%d %H:%M}" for ms in log.span_ms
        )
        facts.append(("span", f"{first} to {last}, zone: {log.timezone or 'none set'}"))
    return [(what, text) for what, text in facts if text]


def _as_catalogue(path: Path, settings: Settings) -> Inspection | None:
    """None unless the file has a catalogue's columns."""
    own = [entry for entry in settings.catalogues if Path(entry.file).name == path.name]
    entry = (own[0] if own else Catalogue.model_validate(path.name)).model_copy(
        update={"file": path.name, "curves": None}
    )
    try:
        loaded = load_catalogues(
            settings.model_copy(update={"catalogues": (entry,)}), path.parent, allow_none=True
        )
    except PatrankError:
        return None
    (report,) = loaded.reports
    if not report.has_machine_rows:
        return None
    keep = ("pat_id", "bep_source", "turbine_flow_l_s", "turbine_head_m", "turbine_efficiency")
    speed = ", speed_rpm = ..." if "speed_rpm =" in (report.refusal or "") else ""
    return Inspection(
        [
            ("form", "a catalogue"),
            ("rows", f"{report.rows_read:,} machines, {len(report.refused_rows):,} refused"),
        ],
        [
            {name: row[name] for name in keep}
            for row in (machine.row() for machine in loaded.machines)
        ],
        report.problems,
        report.warnings,
        "" if own else f'catalogues = ["builtin", {{ file = {toml_text(path.name)}{speed} }}]',
    )
