"""Opens one file, finds its layout, and reduces every channel to hourly means."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from polars.exceptions import PanicException

from pipeline.ingest.channel_mapping import Mapper
from pipeline.ingest.drop_kinds import kind_of
from pipeline.ingest.drop_reader import set_members_apart
from pipeline.ingest.isolation import mapper_of
from pipeline.ingest.registers import only_rises
from pipeline.onboarding.discover.hourly_means import HourlyMeans, means_by_hour
from pipeline.onboarding.discover.path_patterns import PathPattern, pattern_of
from pipeline.onboarding.inspect.layout_hints import SourceKeys, column_names, layout_keys
from pipeline.onboarding.inspect.sensor_tables import SensorTable, place_kind, read_sensor_table
from pipeline.onboarding.inspect.tag_names import likeliest_parse, stated_role
from pipeline.readers.logs.channels import GOOD, Channel, Readings
from pipeline.readers.logs.dates import OpenDateOrder
from pipeline.readers.logs.log_file import Log
from pipeline.readers.prices.price_units import price_unit
from pipeline.readers.tables.containers import check_size
from pipeline.readers.tables.scratch import Content, DiskFault
from schemas.constants import MS_PER_HOUR
from schemas.errors import UnreadableError
from schemas.signals import HEADS
from schemas.units import UNITS, Unit


class Units(NamedTuple):
    """The units that the user gives for readings whose files state none."""

    flow: Unit | None = None
    pressure: Unit | None = None
    volume: Unit | None = None


class Piece(NamedTuple):
    """One channel of one file."""

    path: str
    channel: Channel
    pattern: PathPattern
    hourly: HourlyMeans
    only_rises: bool
    header: str | None
    """The header of the value column, if the tag comes from a tag column."""
    on_fixed_clock: bool
    lowest: float
    highest: float

    @property
    def location(self) -> str:
        """Returns the path that globs are matched with, which includes an archive's member."""
        return f"{self.path}/{self.channel.part}" if self.channel.part else self.path


@dataclass
class Scan:
    """What discovery learns from reading one file."""

    path: str
    kind: str = "log"
    """The name of its kind of drop, or `prices`, or `sensors` for a table of sensors."""
    problem: str | None = None
    """Why it cannot be read."""
    shape: tuple[str, ...] = ()
    """Its headers. Files of one shape are read alike."""
    keys: SourceKeys = field(default_factory=dict)
    """What it needs under `[[sources]]`."""
    proved_order: str | None = None
    open_order: str | None = None
    """An example of a date whose day and month could be either way round, and where it is."""
    quality_codes: dict[str, list[str]] = field(default_factory=dict)
    span_ms: tuple[int, int] = (0, 0)
    channels: list[Channel] = field(default_factory=list)
    pieces: list[Piece] = field(default_factory=list)
    """One for each channel that has good readings."""
    sensors: SensorTable | None = None


class FileHints(NamedTuple):
    """What the other files with the same headers show about how to read a file."""

    keys: SourceKeys
    order: str | None
    quality_codes: dict[str, list[str]]


def scan_file(
    file: Path, name: str, settings: bytes, units: Units, hints: FileHints | None
) -> Scan:
    """Scans the file at `name` in the drop folder, with pickled settings. Bad data never raises."""
    scan = Scan(name)
    mapper = mapper_of(settings)
    try:
        if not (kind := kind_of(name)).is_mapped:
            scan.kind = kind.name
        else:
            check_size(size := file.stat().st_size, mapper.settings.limits)
            with file.open("rb") as opened:
                _read(scan, Content.of_file(opened, size), mapper, units, hints)
    except UnreadableError as error:
        scan.problem = str(error)
    except OSError as error:
        scan.problem = f"it cannot be opened ({error.strerror})"
    except DiskFault as fault:
        scan.problem = f"there is no room to work on it ({fault.error.strerror})"
    except MemoryError:
        raise
    except (Exception, PanicException) as error:  # must not stop the other files
        scan.problem = f"it could not be read ({type(error).__name__}: {error})"
    return scan


def _read(scan: Scan, data: Content, mapper: Mapper, units: Units, hints: FileHints | None) -> None:
    source = mapper.source_of(scan.path)
    limits, timezone = mapper.settings.limits, mapper.settings.timezone

    def opened() -> Log:
        return Log(data, source.model_copy(update=scan.keys), limits, timezone)

    def is_sensor_table() -> bool:
        scan.sensors = read_sensor_table(data, source, limits)
        if scan.sensors:
            scan.kind, scan.keys = "sensors", {}
        return scan.sensors is not None

    scan.keys = dict(hints.keys) if hints else {}
    try:
        log = opened()
    except UnreadableError:
        if is_sensor_table():
            return
        scan.keys = {} if hints else column_names(data, source, limits)
        if not scan.keys:
            raise
        log = opened()
    scan.shape = tuple(heading.text for heading in log.sections[0].table.headings)
    is_fed = _is_fed(log, scan.path, mapper)
    has_signal = any(stated_role(channel.tag)[0] or channel.signal for channel in log.channels)
    has_place = any(map(place_kind, log.sections[0].table.headings))
    if (has_place or not (is_fed or has_signal)) and is_sensor_table():
        return
    if not is_fed and not has_signal and any(map(price_unit, scan.shape)):
        scan.kind = "prices"
        return
    if not hints and (more := layout_keys(log, is_fed)):
        scan.keys |= more
        del log
        log = opened()
    scan.quality_codes = log.quality_codes()[0]
    log.company = hints.quality_codes if hints else {}
    try:
        scan.proved_order = log.read_times()
    except OpenDateOrder as error:
        order = hints.order if hints else None
        scan.open_order = None if order else str(error).partition(" may have")[0]
        log.read_times(order or "dmy")
    set_members_apart(log)
    scan.span_ms, scan.channels = log.span_ms, log.channels
    for channel, readings in _readings(log, scan.path, units):
        good = readings[(readings["status"] == GOOD) & np.isfinite(readings["value"])]
        if len(good):
            scan.pieces.append(_piece(scan.path, log, channel, good))


def _piece(path: str, log: Log, channel: Channel, good: Readings) -> Piece:
    pattern = pattern_of(f"{path}/{channel.part}" if channel.part else path, log.span_ms)
    hourly = means_by_hour(good["time_ms"] // MS_PER_HOUR, good["value"])
    rises = only_rises(good["time_ms"], good["value"])
    section = log.sections[channel.table]
    header = None if section.layout.tag is None else section.table.headings[channel.column].text
    ends = float(good["value"].min()), float(good["value"].max())
    return Piece(path, channel, pattern, hourly, rises, header, log.on_fixed_clock(channel), *ends)


def _is_fed(log: Log, path: str, mapper: Mapper) -> bool:
    try:
        return bool(mapper.claims(path, log.channels, log.span_ms))
    except UnreadableError:
        return False


def _unit_to_read_in(channel: Channel, path: str, units: Units) -> Unit:
    """Guesses a unit. It converts readings that state one, and limits what `1,234` may mean."""
    if channel.unit and UNITS[channel.unit].dimension in ("flow", "head", "volume"):
        return UNITS[channel.unit]
    quantity = likeliest_parse(channel.tag).quantity or stated_role(path)[0]
    if quantity in ("pressure", "drop") or (not quantity and channel.signal in HEADS):
        return units.pressure or UNITS["kPa"]
    return UNITS["L"] if quantity == "total" else units.flow or UNITS["L/min"]


def _readings(log: Log, path: str, units: Units) -> Iterator[tuple[Channel, Readings]]:
    """Yields each channel's readings. It skips an unreadable column, unless that names a signal."""
    wanted = {channel: _unit_to_read_in(channel, path, units) for channel in log.channels}
    left = dict(wanted)
    try:
        for channel, readings in log.read_in_turn(wanted):
            del left[channel]
            yield channel, readings
    except UnreadableError:
        if log.sections[0].layout.tag is not None:
            raise
        for channel, unit in left.items():
            try:
                yield from log.read_in_turn({channel: unit})
            except UnreadableError:
                del wanted[channel]
                if channel.signal or stated_role(channel.tag)[0] or not wanted:
                    raise
