"""A log file as channels, each a series of raw readings."""

import re
from collections.abc import Hashable, Iterator, Mapping
from functools import partial

import numpy as np

from pipeline.readers.logs import clock
from pipeline.readers.logs.cells import Company, read_cells, refuse_interleaved, refuse_mixed_series
from pipeline.readers.logs.channel_list import list_channels, name_sites_by_sheet
from pipeline.readers.logs.channels import GOOD, READING, Channel, LogSection, Readings
from pipeline.readers.logs.dates import OpenDateOrder
from pipeline.readers.logs.day_rows import by_reading
from pipeline.readers.logs.log_layout import LOG, find_layouts
from pipeline.readers.logs.offsets import offset_ms
from pipeline.readers.logs.quality_flags import distinct_codes, needs_company
from pipeline.readers.logs.rejects import UnreadCells, UnusableRows
from pipeline.readers.logs.row_times import Stamps, Timeline
from pipeline.readers.logs.rows_by_channel import ROW, SortedRows
from pipeline.readers.logs.timestamps import read_timeline
from pipeline.readers.tables.scratch import Content
from pipeline.readers.tables.table_finder import FileTable, NoHeader, read_tables
from schemas.errors import UnreadableError, listing
from schemas.log_settings import Limits, Source
from schemas.units import Unit
from schemas.zones import zone_name

_MOST_CODES = 200


class Log:
    """Opening finds the channels. Numbers are read only for those that a site needs."""

    def __init__(
        self, data: bytes | Content, source: Source, limits: Limits, timezone: str | None
    ) -> None:
        self.source, self.timezone = source, source.timezone or timezone
        self.rows_read = self.rows_refused = 0
        self.warnings: list[str] = []
        self.company: Company = {}
        self.unread: list[str] = []
        """For each channel that gave no number at all, the first cell that could not be read."""
        try:
            tables = read_tables(data, source, limits, LOG, source.columns or ())
        except NoHeader as error:
            raise UnreadableError(
                f"{error}. Under [[sources]], name its {error.width} columns, as in "
                'columns = ["timestamp", "flow_l_s", "upstream_head_m", "downstream_head_m"]'
            ) from None
        self.sections = self._sections(tables)
        sheets = {section.table.grid.sheet for section in self.sections}
        for number, section in enumerate(self.sections):
            list_channels(number, section, len(sheets) > 1)
        self.warnings += _garbled_names(self.channels)

    @property
    def channels(self) -> list[Channel]:
        return [channel for section in self.sections for channel in section.channels]

    @property
    def span_ms(self) -> tuple[int, int]:
        """The first and the last time, as written. `read_times` comes first."""
        ends = [end for s in self.sections if s.stamps for end in s.stamps.span_ms or ()]
        return min(ends, default=0), max(ends, default=0)

    def on_fixed_clock(self, channel: Channel) -> bool:
        section = self.sections[channel.table]
        return not (self.timezone or section.table.grid.zone or _in_utc(section))

    def _sections(self, tables: list[FileTable]) -> list[LogSection]:
        sections, errors = [], []
        for table in tables:
            try:
                if not table.blocks.height:
                    raise UnreadableError(f"{table.place()}: no rows follow the header")
                table = by_reading(table, self.source.time_label)
                sections += [LogSection(table, each) for each in find_layouts(table, self.source)]
            except UnreadableError as error:
                errors.append(error)
        if not sections:
            raise (
                errors[0]
                if errors
                else UnreadableError(
                    "no table with a header, timestamps and readings was found. Set header_row or "
                    "separator under [[sources]] if it is a log, or list it in `ignore` if not"
                )
            )
        self.warnings += [f"passed over {error}" for error in errors]
        return sections

    def quality_codes(self) -> tuple[dict[str, list[str]], bool]:
        """What each quality column holds, and whether other files' codes could change its sense."""
        held: dict[str, set[str]] = {}
        leans = False
        for section in self.sections:
            table = section.table
            for flag in {flag for flags in section.layout.quality.values() for flag in flags}:
                name = table.headings[flag.index].text
                held.setdefault(name, set()).update(distinct_codes(table, flag)[:_MOST_CODES])
                leans = leans or needs_company(table, flag, self.source)
        return {name: sorted(held[name]) for name in sorted(held)}, leans

    def read_times(self, family_order: str | None = None) -> str | None:
        """Reads every clock, and returns the date order that the file proves, if any."""
        proved, waiting = None, []
        for section in self.sections:
            try:
                section.stamps = self._stamps(section, self.source.date_order)
                proved = proved or section.stamps.order
            except OpenDateOrder:
                waiting.append(section)
        for section in waiting:
            section.stamps = self._stamps(section, proved or family_order)
        name_sites_by_sheet(self.sections)
        return proved

    def _stamps(self, section: LogSection, order: str | None) -> Timeline:
        columns = [section.table.cells(i) for i in section.layout.time]
        return read_timeline(columns, order, section.table.place, self.timezone)

    def read(self, wanted: Mapping[Channel, Unit]) -> dict[Channel, Readings]:
        """The raw readings of some channels, sorted by time. `read_times` comes first."""
        return dict(self.read_in_turn(wanted))

    def read_in_turn(self, wanted: Mapping[Channel, Unit]) -> Iterator[tuple[Channel, Readings]]:
        """The same, with one channel's readings in memory at a time."""
        for section in self.sections:
            if mine := {c: wanted[c] for c in section.channels if c in wanted}:
                rows, unread = self._sort(section, mine)
                for number, channel in enumerate(mine):
                    yield channel, self._readings(section, channel, rows, unread, not number)

    def _sort(
        self, section: LogSection, wanted: dict[Channel, Unit]
    ) -> tuple[SortedRows, UnreadCells]:
        blocks, assumed = read_cells(section, wanted, self.source, self.company)
        groups, zone = {section.channels[c] for c in wanted}, self._zone_of(section.table)
        rows = SortedRows(section.table.blocks.scratch, groups)
        unusable, unread = UnusableRows(section, zone), UnreadCells(section, groups)
        for block, cells in blocks:
            earlier, later = _instants(section, block.stamps, zone)
            usable = unusable.usable(block, cells, earlier)
            unread.add(block, cells, usable)
            fields: dict[Hashable, np.ndarray] = {
                ROW: np.arange(block.first_row, block.first_row + len(usable)),
                "earlier": earlier,
                "repeated_after": (later - earlier).astype(np.int32),
            }
            for column, (values, status) in cells.items():
                fields |= {("value", column): values, ("status", column): status}
            rows.add(block.groups, usable, fields)
        self.warnings += assumed + unusable.warnings()
        self.rows_read += unusable.used
        self.rows_refused += unusable.refused
        return rows, unread

    def _readings(
        self,
        section: LogSection,
        channel: Channel,
        rows: SortedRows,
        unread: UnreadCells,
        first: bool,
    ) -> Readings:
        own = partial(rows.of, section.channels[channel])
        times = own("earlier")
        if own("repeated_after").any():
            times = clock.settle(times, times + own("repeated_after"))
        if first and not self.source.site_column:
            refuse_interleaved(section, partial(own, ROW), times)
        rises = (times[1:] > times[:-1]).all()
        order = slice(None) if rises else np.argsort(times, kind="stable")
        found = np.empty(len(times), READING)
        found["time_ms"] = times[order]
        del times
        for field in ("value", "status"):
            found[field] = own((field, channel.column))[order]
        del order
        if cell := unread.first(channel):
            (self.warnings if (found["status"] == GOOD).any() else self.unread).append(cell)
        if not rises:
            refuse_mixed_series(section.table, channel, found)
        return found

    def _zone_of(self, table: FileTable) -> str | None:
        """The zone that the file declares, else the settings'. Letters such as MEZ are fixed."""
        if not (declared := table.grid.zone):
            return self.timezone
        offset = offset_ms(re.sub(r"^utc0$", "utc", declared.lower()))
        if offset is not None:
            hours, minutes = divmod(abs(offset) // 60_000, 60)
            declared = f"{'-' if offset < 0 else '+'}{hours}:{minutes:02}"
        try:
            return zone_name(declared)
        except ValueError:
            if self.source.timezone:
                return self.source.timezone
            raise UnreadableError(
                f"its time zone '{declared}' is not known. Set timezone under [[sources]] for "
                "this file"
            ) from None


def _garbled_names(channels: list[Channel]) -> list[str]:
    """A warning if decoding had to replace a byte in a site's name or a tag."""
    names = dict.fromkeys(n for c in channels for n in (c.site, c.tag) if n and "\ufffd" in n)
    warning = (
        f"a byte that is not text in the file's encoding shows as \ufffd in {listing(names)}, so "
        "those readings may feed another site or none. Correct the name, or set encoding under "
        "[[sources]] for this file"
    )
    return [warning] if names else []


def _instants(
    section: LogSection, stamps: Stamps, zone: str | None
) -> tuple[clock.Millis, clock.Millis]:
    """Each row's earlier and later instant, which differ only in the repeated autumn hour."""
    if (offset := _header_offset_ms(section)) is not None:
        fixed = np.where(stamps.absolute, stamps.ms, stamps.ms - offset)
        return fixed, fixed
    if not zone or _in_utc(section):
        return stamps.ms, stamps.ms
    as_written, (earlier, later) = stamps.absolute | ~stamps.valid, clock.instants(stamps.ms, zone)
    return np.where(as_written, stamps.ms, earlier), np.where(as_written, stamps.ms, later)


def _header_offset_ms(section: LogSection) -> int | None:
    """As in `Time (UTC)` or `Date Time, GMT+02:00`."""
    for index in section.layout.time:
        text = section.table.headings[index].text.lower()
        if zone := re.search(r"(?<![a-z])(utc|gmt)(?![a-z])(\s*[-+][\d:]+)?", text):
            return offset_ms(zone[0])
    return None


def _in_utc(section: LogSection) -> bool:
    """Whether the file itself fixes every instant, in its cells or in its header."""
    in_cells = section.stamps is not None and section.stamps.is_absolute
    return in_cells or _header_offset_ms(section) is not None
