"""The rows of a log that cannot be used, and the cells that gave no number."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pipeline.readers.logs import clock
from pipeline.readers.logs.cells import PLACEHOLDER_TEXT, Cells, is_blank
from pipeline.readers.logs.channels import BAD, BLANK, STOPS, Channel, LogSection, RowBlock, Rows
from pipeline.readers.logs.half_days import HALF_DAY_CURE
from pipeline.readers.logs.quality_codes import word_verdict
from pipeline.readers.tables.headings import clean
from pipeline.readers.tables.table_finder import OVERFLOW
from schemas.errors import UnreadableError
from schemas.zones import zone_rules

_CELLS_SEARCHED = 50
_INFINITE = ("inf", "-inf", "infinity", "-infinity")


def _winter_offset(section: LogSection, zone: str) -> str:
    """Returns a zone's offset without summer time when the log ends, such as `+01:00`."""
    span_ms = section.stamps.span_ms if section.stamps else None
    year = datetime.fromtimestamp(span_ms[1] / 1000 if span_ms else 0, UTC).year
    days = (datetime(year, month, 1, tzinfo=zone_rules(zone)) for month in (1, 7))
    return min(days, key=lambda day: day.utcoffset() or timedelta()).isoformat()[-6:]


class UnusableRows:
    """A count of a table's used and refused rows, updated block by block."""

    def __init__(self, section: LogSection, timezone: str | None) -> None:
        self.section = section
        self.used = self.refused = 0  # `refused` counts only the rows that have a reading
        self._causes = (
            "more fields than the header. Quote cells that hold the separator, or give every "
            "column a header",
            "no time that can be read. Correct it, or set time_column if another column holds it",
            f"a time that {timezone} skips in spring. If the logger ignores summer time, set "
            f'timezone = "{_winter_offset(section, timezone or "UTC")}" under [[sources]]',
            "no site or tag. Fill it in on every row",
            "a time on a 12-hour clock, and the order of the rows does not tell morning from "
            f"afternoon. {HALF_DAY_CURE}",
        )
        self._counts = Counter(dict.fromkeys(self._causes, 0))
        self._firsts: dict[str, int] = {}

    def usable(self, block: RowBlock, cells: Cells, instants: Rows) -> NDArray[np.bool_]:
        """Returns which rows of the next block can be used, and counts the others by cause."""
        table, layout, valid = self.section.table, self.section.layout, block.stamps.valid
        overflow = block.of(table.blocks[OVERFLOW]).to_numpy()
        skipped = instants == clock.NEVER
        unnamed = np.zeros(len(skipped), bool)
        for index in (layout.site, layout.tag):
            if index is not None:
                unnamed |= is_blank(block.of(table.cells(index)))
        usable = valid & ~overflow & ~skipped & ~unnamed
        if block.first_row + len(usable) == table.blocks.height:
            # A half-copied file may end inside a timestamp, and 2025-05-1 is not the first of May.
            usable[-1] &= not all(status[-1] == BLANK for _, status in cells.values())
        self.used += int(usable.sum())
        if usable.all():
            return usable
        time_text = block.text_of(table.cells(layout.time[0]))
        labelled = time_text.str.contains(r"^\D+$").fill_null(False).to_numpy()  # "Total", "Max"
        numeric = np.logical_or.reduce([~np.isnan(values) for values, _ in cells.values()])
        numeric &= block.groups != STOPS
        if layout.tag is not None:
            markers = block.text_of(table.cells(layout.tag)).str.starts_with("$RT_")
            numeric &= ~markers.fill_null(False).to_numpy()
        untimed = ~valid & numeric & ~labelled
        unsettled = untimed & (False if (mask := block.stamps.is_unsettled) is None else mask)
        problems = (
            overflow & valid,
            untimed & ~unsettled,
            skipped & valid,
            unnamed & valid & numeric,
            unsettled,
        )
        self.refused += int(np.logical_or.reduce(problems).sum())
        for cause, rows in zip(self._causes, problems, strict=True):
            if rows.any():
                self._counts[cause] += int(rows.sum())
                self._firsts.setdefault(cause, block.first_row + int(np.argmax(rows)))
        return usable

    def warnings(self) -> list[str]:
        """Returns a warning for each cause, commonest first. Raises if most rows are refused."""
        table, messages = self.section.table, []
        for cause, count in (+self._counts).most_common():
            first, times = self._firsts[cause], self.section.layout.time
            others = f" and {count - 1:,} more rows" if count > 1 else ""
            shown = " ".join(clean(table.cells(index).cell(first)) for index in times)
            messages.append(f"{table.place(first)} ('{shown.strip()[:40]}'){others}: {cause}")
        if self.refused > self.used:
            raise UnreadableError(messages[0])
        return messages


class UnreadCells:
    """The first texts that stood in place of a number, for each channel."""

    def __init__(self, section: LogSection, groups: Collection[int]) -> None:
        self.section, self._groups = section, [*groups, STOPS]
        self._first_rows: dict[tuple[int, int], dict[str, int]] = defaultdict(dict)

    def add(self, block: RowBlock, cells: Cells, usable: NDArray[np.bool_]) -> None:
        """Records the unreadable cells in the usable rows of the next block."""
        for column, (values, status) in cells.items():
            rows = np.flatnonzero((status == BAD) & np.isnan(values) & usable)
            if not len(rows) or not len(rows := rows[np.isin(block.groups[rows], self._groups)]):
                continue
            texts = block.text_of(self.section.table.cells(column)).gather(rows)
            frame = pl.DataFrame({"group": block.groups[rows], "text": texts, "row": rows})
            firsts = frame.drop_nulls().unique(["group", "text"], keep="first", maintain_order=True)
            firsts = firsts.filter(pl.int_range(pl.len()).over("group") < _CELLS_SEARCHED)
            for group, text, row in firsts.iter_rows():
                if len(known := self._first_rows[column, group]) < _CELLS_SEARCHED:
                    known.setdefault(text, block.first_row + row)

    def first_message(self, channel: Channel) -> str | None:
        """Returns a message about a channel's first unreadable cell that is not a status."""
        groups = self.section.channels[channel], STOPS
        cells = [pair for g in groups for pair in self._first_rows[channel.column, g].items()]
        for text, row in sorted(cells, key=lambda pair: pair[1]):
            is_status = word_verdict(text) is False or text[:1] == "#" or text.lower() in _INFINITE
            if text.strip() and not is_status and not re.match(PLACEHOLDER_TEXT, text):
                return (
                    f"{self.section.table.place(row)}: '{clean(text)[:40]}' of '{channel.tag}' is "
                    "not a number in a unit that it can have. Export plain numbers, or set "
                    "value_column under [[sources]] if another column holds them"
                )
        return None
