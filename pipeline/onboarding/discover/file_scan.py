"""Opens one file, finds its layout, and sketches every channel."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from polars.exceptions import PanicException

from pipeline.ingest.channel_mapping import Mapper
from pipeline.ingest.drop_reader import set_members_apart
from pipeline.ingest.isolation import mapper_of
from pipeline.ingest.registers import only_rises
from pipeline.onboarding.discover.hourly_means import Sketch, sketch
from pipeline.onboarding.inspect.layout_hints import Keys, column_names, layout_keys
from pipeline.onboarding.inspect.tag_names import parses, said_by, words_of
from pipeline.readers.epanet.inp_file import is_model
from pipeline.readers.logs.channels import GOOD, Channel, Readings
from pipeline.readers.logs.dates import OpenDateOrder
from pipeline.readers.logs.log_file import Log
from pipeline.readers.prices.price_units import price_unit
from pipeline.readers.tables.containers import check_size
from pipeline.readers.tables.scratch import Content, DiskFault
from schemas.errors import UnreadableError
from schemas.units import UNITS, Unit


class Units(NamedTuple):
    """What the user says of the readings whose files state no unit."""

    flow: Unit | None = None
    pressure: Unit | None = None
    volume: Unit | None = None


class Piece(NamedTuple):
    """One channel of one file."""

    path: str
    channel: Channel
    sketch: Sketch
    only_rises: bool
    header: str | None
    """Of the value column, if the tag comes from a tag column."""
    on_fixed_clock: bool

    @property
    def location(self) -> str:
        """What a glob is matched with."""
        return f"{self.path}/{self.channel.part}" if self.channel.part else self.path


@dataclass
class Scan:
    path: str
    kind: Literal["log", "model", "prices"] = "log"
    problem: str | None = None
    """Why it cannot be read."""
    shape: tuple[str, ...] = ()
    """Its header. Files of one shape are read alike."""
    keys: Keys = field(default_factory=dict)
    """What it needs under `[[sources]]`."""
    proved_order: str | None = None
    open_order: str | None = None
    """The place and the date that show it, if day and month could be either way round."""
    quality_codes: dict[str, list[str]] = field(default_factory=dict)
    span_ms: tuple[int, int] = (0, 0)
    channels: list[Channel] = field(default_factory=list)
    pieces: list[Piece] = field(default_factory=list)
    """Of the channels that have good readings."""


class Company(NamedTuple):
    """What the other files of its shape have settled."""

    keys: Keys
    order: str | None
    quality_codes: dict[str, list[str]]


def scan_file(file: Path, name: str, settings: bytes, units: Units, known: Company | None) -> Scan:
    """`name` is its path in the drop folder, and `settings` are pickled. Bad data never raises."""
    scan, mapper = Scan(name), mapper_of(settings)
    try:
        if is_model(name):
            scan.kind = "model"
        else:
            check_size(size := file.stat().st_size, mapper.settings.limits)
            with file.open("rb") as opened:
                _read(scan, Content.of_file(opened, size), mapper, units, known)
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


def _read(scan: Scan, data: Content, mapper: Mapper, units: Units, known: Company | None) -> None:
    settings, source = mapper.settings, mapper.source_of(scan.path)

    def opened() -> Log:
        return Log(data, source.model_copy(update=scan.keys), settings.limits, settings.timezone)

    scan.keys = dict(known.keys) if known else {}
    try:
        log = opened()
    except UnreadableError:
        scan.keys = {} if known else column_names(data, source, settings.limits)
        if not scan.keys:
            raise
        log = opened()
    scan.shape = tuple(each.text for each in log.sections[0].table.headings)
    is_fed = _is_fed(log, scan.path, mapper)
    if not is_fed and _holds_prices(log):
        scan.kind = "prices"
        return
    if not known and (more := layout_keys(log, is_fed)):
        scan.keys |= more
        del log
        log = opened()
    scan.quality_codes = log.quality_codes()[0]
    log.company = known.quality_codes if known else {}
    try:
        scan.proved_order = log.read_times()
    except OpenDateOrder as error:
        order = known.order if known else None
        scan.open_order = None if order else str(error).partition(" may have")[0]
        log.read_times(order or "dmy")
    set_members_apart(log)
    scan.span_ms, scan.channels = log.span_ms, log.channels
    for channel, readings in _readings(log, scan.path, units):
        good = readings[(readings["status"] == GOOD) & np.isfinite(readings["value"])]
        if len(good):
            section, times, values = log.sections[channel.table], good["time_ms"], good["value"]
            is_long = section.layout.tag is not None
            scan.pieces.append(
                Piece(
                    scan.path,
                    channel,
                    sketch(times, values),
                    only_rises(times, values),
                    section.table.headings[channel.column].text if is_long else None,
                    log.on_fixed_clock(channel),
                )
            )


def _is_fed(log: Log, path: str, mapper: Mapper) -> bool:
    try:
        return bool(mapper.claims(path, log.channels, log.span_ms))
    except UnreadableError:
        return False


def _holds_prices(log: Log) -> bool:
    """Whether a header names a price of energy, and none a valve's signal."""
    headers = [each.text for each in log.sections[0].table.headings]
    says_signal = any(said_by(channel.tag)[0] or channel.signal for channel in log.channels)
    return any(map(price_unit, headers)) and not says_signal


def _unit_to_read_in(channel: Channel, path: str, units: Units) -> Unit:
    """It converts only readings that carry a unit; for others it bounds what `1,234` may mean."""
    if channel.unit and UNITS[channel.unit].dimension in ("flow", "head", "volume"):
        return UNITS[channel.unit]
    quantity = parses(words_of(channel.tag))[0].quantity or said_by(path)[0]
    if quantity in ("pressure", "drop") or (not quantity and channel.signal):
        return units.pressure or UNITS["kPa"]
    return UNITS["L"] if quantity == "total" else units.flow or UNITS["L/min"]


def _readings(log: Log, path: str, units: Units) -> Iterator[tuple[Channel, Readings]]:
    """A column that cannot be read costs only itself, unless it is named like a valve's signal."""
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
                if channel.signal or said_by(channel.tag)[0] or not wanted:
                    raise
