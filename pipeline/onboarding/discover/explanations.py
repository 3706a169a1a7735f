"""What discovery tells the user: what each grouping rests on, what is left, and what it asks."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from pipeline.config.settings_loader import SETTINGS_FILE
from pipeline.ingest.channel_mapping import toml_text
from pipeline.onboarding.discover.discovery import Discovery
from pipeline.onboarding.discover.proposals import Proposal
from pipeline.onboarding.discover.sensors import SensorSeries
from pipeline.onboarding.discover.valve_roles import FoundValve, meter_kind
from pipeline.readers.logs.power_names import names_power
from schemas.errors import listing
from schemas.log_settings import dimension_of
from schemas.signals import GAUGES, SIGNAL_SPECS, Signal
from schemas.units import Dimension, unit_names

_MOST_LISTED = 40
_AT_THE_TOP = f"at the top of {SETTINGS_FILE}, above any [table]"
_PASSED_OVER = {
    "model": "a network model needs no tags",
    "prices": "a price file needs no tags. Name it as price_file under [economics]",
}
_UNIT_FLAGS: dict[Dimension, tuple[str, str]] = {
    "flow": ("flow", "--flow-unit"),
    "head": ("pressure", "--pressure-unit"),
    "volume": ("meter total", "--volume-unit"),
}


class Remark(NamedTuple):
    """One line that discovery prints for the user."""

    kind: str
    """A label such as `found` or `question`. A question must be answered before a run."""
    text: str


def _count(number: int, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


def _first_few(texts: list[str], separator: str, before_rest: str) -> str:
    rest = len(texts) - _MOST_LISTED
    listed = separator.join(texts[:_MOST_LISTED])
    return f"{listed}{before_rest}and {rest:,} more" if rest > 0 else listed


def _signal_list(valve: FoundValve) -> str:
    files = {s.pieces[0].location if s.place else "" for s in valve.signals.values()}
    where = f" in {files.pop()}" if len(files) == 1 and "" not in files else ""
    labels = {signal: s.label.removesuffix(where) for signal, s in valve.signals.items()}
    return ", ".join(f"{SIGNAL_SPECS[s].label} {label}" for s, label in labels.items()) + where


def remarks(result: Discovery) -> Iterator[Remark]:
    """Yields all remarks in the order to print them. Questions come last, where they are seen."""
    for entry in result.sources:
        keys = ", ".join(key for key in entry if key != "files")
        yield Remark("source", f"the files {listing(entry['files'], 4)} need {keys}")
    for proposal in result.whole:
        valve = proposal.valve
        text = f"{proposal.name}: {_signal_list(valve)}. It rests on: {'; '.join(valve.basis)}"
        if valve.doubts:
            yield Remark("in doubt", f"{text}. But {'; '.join(valve.doubts)}")
        else:
            yield Remark("found", text)
    yield from _about_ready_sites(result)
    yield from _about_incomplete(p for p in result.proposals if not p.valve.is_whole)
    if result.left_over:
        labels = _first_few([series.label for series in result.left_over], ", ", " ")
        yield Remark("left over", f"{_count(len(result.left_over), 'tag')} in no valve: {labels}")
    yield from _about_power(result)
    yield from _about_files(result)
    yield from _about_sensor_tables(result)
    yield from _about_unnamed(result)
    yield from _about_clocks(result)
    yield from _about_units(result)


def _about_ready_sites(result: Discovery) -> Iterator[Remark]:
    if result.ready:
        yield Remark("ready", f"no more settings are needed for {listing(result.ready)}")
    for name, valve in result.ready.items():
        if valve and valve.doubts and name not in result.settings.sites:
            yield Remark("warning", f"a run takes {name} as named, but {'; '.join(valve.doubts)}")
        for series in valve.signals.values() if valve else ():
            missed = [p.location for p in series.pieces if not result.channel_map.fed_by(p)]
            if 0 < len(missed) < len(series.pieces):
                yield Remark(
                    "warning",
                    f"'{series.tag}' of {name} seems to go on in {listing(missed, 3)}, which the "
                    "site does not take. If so, widen its `files`",
                )
                break


def _about_incomplete(proposals: Iterable[Proposal]) -> Iterator[Remark]:
    """Yields one remark for all the valves that lack the same signals."""
    by_lack = defaultdict(list)
    for proposal in proposals:
        has = proposal.valve.signals.keys()
        needed: list[Signal] = ["flow"] if "head_drop" in has else ["flow", *GAUGES]
        lack = " and ".join(SIGNAL_SPECS[signal].label for signal in needed if signal not in has)
        by_lack[lack].append(f"{proposal.name} ({_signal_list(proposal.valve)})")
    for lack, valves in by_lack.items():
        yield Remark(f"lacks {lack}", _first_few(valves, "; ", "; "))


def _about_power(result: Discovery) -> Iterator[Remark]:
    """Yields the sites whose power is read, and the columns of power that feed no site."""
    pieces = [piece for scan in result.scans for piece in scan.pieces]
    fed_by = result.channel_map.fed_by
    if sites := sorted({site for p in pieces for site, signal in fed_by(p) if signal == "power"}):
        yield Remark("power", f"it is read for {listing(sites)}")
    unused = (p.channel for p in pieces if p.channel.unit and not fed_by(p))
    if tags := list(dict.fromkeys(channel.tag for channel in unused if names_power(channel))):
        yield Remark(
            "power",
            f"no site takes {listing(tags)}. If that is what a turbine generates, add "
            f"power = {toml_text(tags[0])} under its site",
        )


def _about_files(result: Discovery) -> Iterator[Remark]:
    for kind, reason in _PASSED_OVER.items():
        if paths := [scan.path for scan in result.scans if scan.kind == kind]:
            yield Remark("passed over", f"{listing(paths)}: {reason}")
    proposed = [series for proposal in result.whole for series in proposal.valve.signals.values()]
    used = {piece.path for series in proposed for piece in series.pieces}
    used |= {path for path, _ in result.channel_map.sites}
    logs = [scan.path for scan in result.scans if scan.kind == "log" and not scan.problem]
    if unused := [path for path in logs if path not in used]:
        yield Remark(
            "note",
            f"a run will refuse {_count(len(unused), 'file')} with no whole valve: "
            f"{listing(unused)}. To pass over such files, add ignore = [{toml_text(unused[0])}] "
            f"{_AT_THE_TOP}",
        )


def _about_sensor_tables(result: Discovery) -> Iterator[Remark]:
    tables = {scan.path: scan.sensors for scan in result.scans if scan.sensors}
    for path, table in tables.items():
        text = f"{path} is a table of sensors, not a log"
        if len(table.elevation_headers) == 1 and not table.states_unit:
            text += f". '{table.elevation_headers[0]}' states no unit, and is taken as metres"
        if not table.elevation_headers:
            text += ". If a column gives the sensors' height above a datum, call it 'elevation'"
        if table.grid_headers:
            text += f". No place is taken from {listing(table.grid_headers)}: a place needs "
            text += "columns called latitude and longitude, in decimal degrees"
        yield Remark(
            "sensors",
            f"{text}. Once the settings have what it gives, add ignore = [{toml_text(path)}] "
            f"{_AT_THE_TOP}, since a run cannot use it",
        )
        if len(table.elevation_headers) > 1:
            yield Remark(
                "question",
                f"which of {listing(table.elevation_headers)} in {path} is the height of the "
                "sensor? Call that column 'sensor elevation'",
            )
    for keys, what in ((GAUGES, "elevations"), (("latitude",), "a place")):
        if names := [each.name for each in result.placements if each.entry.keys() & keys]:
            yield Remark("sensors", f"the table of sensors gives {what} for {listing(names)}")
    if unlisted := [each.name for each in result.placements if not each.is_listed]:
        yield Remark("sensors", f"no row has a tag, a file or the name of {listing(unlisted)}")
    for placed in (each for each in result.placements if each.question):
        yield Remark(
            "question",
            f"{placed.name} gets no elevations from {listing(tables)}: {placed.question}, or set "
            "elevation_m for both its pressures",
        )


def _about_unnamed(result: Discovery) -> Iterator[Remark]:
    """Yields the ranges of columns without a flow. They are a question until a valve is found."""
    has_valves = result.ready or any(not p.valve.doubts for p in result.whole)
    for columns in result.unnamed[:_MOST_LISTED]:
        advice = "Fill in the lines that are" if columns.draft else "Check the valve that is"
        yield Remark(
            "question" if columns.draft and not has_valves else "columns",
            f"no name in {listing(columns.paths, 3)} says which is the flow. The numeric columns "
            f"are {_first_few(columns.ranges, '; ', '; ')}. {advice} printed commented out, and "
            "remove the single #s",
        )


def _about_clocks(result: Discovery) -> Iterator[Remark]:
    if zoneless := [s for s in result.scans if any(piece.on_fixed_clock for piece in s.pieces)]:
        is_mixed = any(not p.on_fixed_clock for scan in result.scans for p in scan.pieces)
        clock = "a clock without summer time"
        if is_mixed:
            clock = "UTC, beside files that state their zone"
        yield Remark(
            "question" if is_mixed else "note",
            f"in which time zone are the times of {_count(len(zoneless), 'file')}, such as "
            f'{zoneless[0].path}? Set it as in timezone = "Europe/Rome" {_AT_THE_TOP}. Until then '
            f"they count as {clock}",
        )
    if unordered := [scan for scan in result.scans if scan.open_order]:
        yield Remark(
            "question",
            f"does the day or the month come first in {_count(len(unordered), 'file')}, such as "
            f"{unordered[0].path} ({unordered[0].open_order})? Add --date-order dmy or mdy",
        )


def _about_units(result: Discovery) -> Iterator[Remark]:
    unstated: dict[Dimension, list[SensorSeries]] = defaultdict(list)
    for proposal in result.whole:
        for signal in proposal.open_units:
            series = proposal.valve.signals[signal]
            unstated[dimension_of(signal, meter_kind(series))].append(series)
    for dimension, group in unstated.items():
        noun, flag = _UNIT_FLAGS[dimension]
        usual = sorted(series.hourly.median for series in group)
        levels = " to ".join(dict.fromkeys(f"{level:,.4g}" for level in (usual[0], usual[-1])))
        yield Remark(
            "question",
            f"the files state no unit for {_count(len(group), noun)}, such as {group[0].label}, "
            f"with typical readings of {levels}. Add {flag} with one of {unit_names(dimension)}",
        )


def summary(result: Discovery) -> str:
    """Returns the closing line, which counts the files and the valves."""
    whole = result.whole
    doubtful = sum(bool(proposal.valve.doubts) for proposal in whole)
    sure = sum(proposal.is_sure for proposal in whole)
    counts = {
        "new": sure,
        "ready before": len(result.ready),
        "waiting for a unit": len(whole) - sure - doubtful,
        "in doubt": doubtful,
        "lacking a signal": len(result.proposals) - len(whole),
    }
    valves = ", ".join(f"{count:,} {what}" for what, count in counts.items() if count) or "none"
    return f"Looked at {_count(len(result.scans), 'file')}. Valves: {valves}."
