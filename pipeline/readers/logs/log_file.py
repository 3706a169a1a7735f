"""A log file as channels, each a series of raw readings."""

import re
from collections.abc import Hashable, Iterator, Mapping
from functools import partial

import numpy as np

from pipeline.readers.logs import clock
from pipeline.readers.logs.cells import read_cells, refuse_interleaved, refuse_mixed_series
from pipeline.readers.logs.channel_list import list_channels, name_sites_by_sheet
from pipeline.readers.logs.channels import (
    BAD_AT_RESET,
    BLANK,
    CLOCK_RESET,
    GOOD,
    READING,
    Channel,
    LogSection,
    Readings,
)
from pipeline.readers.logs.dates import OpenDateOrder
from pipeline.readers.logs.day_rows import unstack_days
from pipeline.readers.logs.log_layout import LOG, find_layouts
from pipeline.readers.logs.log_times import header_offset_ms, read_log_times
from pipeline.readers.logs.offsets import offset_text
from pipeline.readers.logs.quality_flags import distinct_codes
from pipeline.readers.logs.quality_verdicts import FamilyCodes, needs_family_codes
from pipeline.readers.logs.rejects import UnreadCells, UnusableRows
from pipeline.readers.logs.row_times import Stamps, Timeline
from pipeline.readers.logs.rows_by_channel import ROW, SortedRows
from pipeline.readers.logs.stated_format import with_format
from pipeline.readers.tables.scratch import Content
from pipeline.readers.tables.table_finder import FileTable, NoHeader, read_tables
from schemas.errors import UnreadableError, listing
from schemas.log_settings import Limits, Source
from schemas.units import Unit
from schemas.zones import zone_name

_MOST_CODES = 200
_MOST_BLANKS = 12


class Log:
    """An open log file. Opening finds its channels; numbers are read only for those wanted."""

    def __init__(
        self, data: bytes | Content, source: Source, limits: Limits, timezone: str | None
    ) -> None:
        self.source = source
        self.timezone = source.timezone or timezone
        self.rows_read = self.rows_refused = 0
        self.warnings: list[str] = []
        self.company: FamilyCodes = {}
        self.unread: list[str] = []
        """For each channel that gave no number at all, the first cell that could not be read."""
        dialect = with_format(LOG, source.time_format)
        try:
            tables = read_tables(data, source, limits, dialect, source.columns or ())
        except NoHeader as error:
            blanks = ", ".join(['"..."'] * min(error.width, _MOST_BLANKS))
            raise UnreadableError(
                f"{error}. Under [[sources]], name its {error.width} columns in their order: "
                f'columns = [{blanks}]. Use names with the right unit, such as "timestamp", '
                '"flow_l_s" or "Inlet pressure (bar)", and "" for a column to skip'
            ) from None
        self.sections = self._sections(tables)
        sheets = {section.table.grid.sheet for section in self.sections}
        for number, section in enumerate(self.sections):
            list_channels(number, section, len(sheets) > 1)
        self.warnings += _garbled_names(self.channels)

    @property
    def channels(self) -> list[Channel]:
        """Returns the channels of all the file's tables."""
        return [channel for section in self.sections for channel in section.channels]

    @property
    def span_ms(self) -> tuple[int, int]:
        """Returns the first and the last time, as written. Call `read_times` first."""
        ends = [end for s in self.sections if s.stamps for end in s.stamps.span_ms or ()]
        return min(ends, default=0), max(ends, default=0)

    def on_fixed_clock(self, channel: Channel) -> bool:
        """Returns whether neither the file nor the settings give the channel's times a zone."""
        section = self.sections[channel.table]
        return not (self.timezone or section.table.grid.zone or _in_utc(section))

    def _sections(self, tables: list[FileTable]) -> list[LogSection]:
        sections, errors = [], []
        for table in tables:
            try:
                if not table.blocks.height:
                    raise UnreadableError(
                        f"{table.place()}: no rows follow the header. Export it again"
                    )
                table = unstack_days(table, self.source.time_label, self.source.time_format)
                layouts = find_layouts(table, self.source)
                sections += [LogSection(table, layout) for layout in layouts]
            except UnreadableError as error:
                errors.append(error)
        if not sections:
            no_table = UnreadableError(
                "no table with a header, timestamps and readings was found. Set header_row, "
                "separator or time_format under [[sources]] if it is a log, or list it in "
                "`ignore` if not"
            )
            raise errors[0] if errors else no_table
        self.warnings += [f"passed over {error}" for error in errors]
        return sections

    def quality_codes(self) -> tuple[dict[str, list[str]], bool]:
        """Returns each quality column's codes, and whether their meaning depends on other files."""
        codes: dict[str, set[str]] = {}
        needs_others = False
        for section in self.sections:
            table = section.table
            for flag in {flag for flags in section.layout.quality.values() for flag in flags}:
                name = table.headings[flag.index].text
                codes.setdefault(name, set()).update(distinct_codes(table, flag)[:_MOST_CODES])
                needs_others = needs_others or needs_family_codes(table, flag, self.source)
        return {name: sorted(codes[name]) for name in sorted(codes)}, needs_others

    def read_times(self, family_order: str | None = None) -> str | None:
        """Reads every table's times, and returns the date order that the file proves, if any."""
        proved, ambiguous = None, []
        for section in self.sections:
            try:
                section.stamps = self._read_timeline(section, self.source.date_order)
                proved = proved or section.stamps.order
            except OpenDateOrder:
                ambiguous.append(section)
        for section in ambiguous:
            section.stamps = self._read_timeline(section, proved or family_order)
        name_sites_by_sheet(self.sections)
        return proved

    def _read_timeline(self, section: LogSection, order: str | None) -> Timeline:
        table, layout = section.table, section.layout
        timeline = read_log_times(table, layout, section.groups, self.source, order, self.timezone)
        self.warnings += [text for text in timeline.warnings if text not in self.warnings]
        return timeline

    def read(self, wanted: Mapping[Channel, Unit]) -> dict[Channel, Readings]:
        """Returns the raw readings of some channels, sorted by time. Call `read_times` first."""
        return dict(self.read_in_turn(wanted))

    def read_in_turn(self, wanted: Mapping[Channel, Unit]) -> Iterator[tuple[Channel, Readings]]:
        """Yields what `read` returns, with one channel's readings in memory at a time."""
        for section in self.sections:
            if units := {c: wanted[c] for c in section.channels if c in wanted}:
                rows, unread = self._sort_by_channel(section, units)
                for number, channel in enumerate(units):
                    yield channel, self._readings(section, channel, rows, unread, number == 0)

    def _sort_by_channel(
        self, section: LogSection, wanted: dict[Channel, Unit]
    ) -> tuple[SortedRows, UnreadCells]:
        blocks, quality_warnings = read_cells(section, wanted, self.source, self.company)
        groups = {section.channels[channel] for channel in wanted}
        zone = self._zone_of(section.table)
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
                if (is_reset := block.stamps.is_reset) is not None:
                    marked = is_reset & (status != BLANK)
                    status[marked] = np.where(status[marked] == GOOD, CLOCK_RESET, BAD_AT_RESET)
                fields |= {("value", column): values, ("status", column): status}
            rows.add(block.groups, usable, fields)
        self.warnings += quality_warnings + unusable.warnings()
        self.rows_read += unusable.used
        self.rows_refused += unusable.refused
        return rows, unread

    def _readings(
        self,
        section: LogSection,
        channel: Channel,
        rows: SortedRows,
        unread: UnreadCells,
        is_first: bool,
    ) -> Readings:
        field_of = partial(rows.of, section.channels[channel])
        times = field_of("earlier")
        if field_of("repeated_after").any():
            times = clock.resolve_repeated_hour(times, times + field_of("repeated_after"))
        if is_first and not self.source.site_column:
            refuse_interleaved(section, partial(field_of, ROW), times)
        is_sorted = (times[1:] > times[:-1]).all()
        order = slice(None) if is_sorted else np.argsort(times, kind="stable")
        readings = np.empty(len(times), READING)
        readings["time_ms"] = times[order]
        del times
        for field in ("value", "status"):
            readings[field] = field_of((field, channel.column))[order]
        del order
        if message := unread.first_message(channel):
            (self.warnings if (readings["status"] == GOOD).any() else self.unread).append(message)
        if not is_sorted:
            refuse_mixed_series(section.table, channel, readings)
        return readings

    def _zone_of(self, table: FileTable) -> str | None:
        """Returns the file's declared zone, or else the settings'. MEZ and the like are fixed."""
        if not (declared := table.grid.zone):
            return self.timezone
        declared = offset_text(re.sub(r"^utc0$", "utc", declared.lower())) or declared
        try:
            return zone_name(declared)
        except ValueError:
            if self.source.timezone:
                return self.source.timezone
            raise UnreadableError(
                f"its time zone '{declared}' is not known. Under [[sources]] for this file, set "
                'timezone = "...", with a name such as Europe/Rome or an offset such as +01:00'
            ) from None


def _garbled_names(channels: list[Channel]) -> list[str]:
    """Returns a warning if decoding had to replace a byte in a site's name or a tag."""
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
    """Returns each row's earlier and later instant, which differ in the repeated autumn hour."""
    if (offset := header_offset_ms(section.table, section.layout.time)) is not None:
        fixed = np.where(stamps.absolute, stamps.ms, stamps.ms - offset)
        return fixed, fixed
    if not zone or _in_utc(section):
        return stamps.ms, stamps.ms + stamps.repeated_after
    as_written = stamps.absolute | ~stamps.valid
    earlier, later = clock.instants(stamps.ms, zone)
    later = np.where(as_written, stamps.ms + stamps.repeated_after, later)
    return np.where(as_written, stamps.ms, earlier), later


def _in_utc(section: LogSection) -> bool:
    """Returns whether the file itself fixes every instant, in its cells or in its header."""
    in_cells = section.stamps is not None and section.stamps.is_absolute
    return in_cells or header_offset_ms(section.table, section.layout.time) is not None
