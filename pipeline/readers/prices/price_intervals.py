"""Works out the interval of UTC for which each row of a price table holds."""

import re
from collections.abc import Sequence, Set
from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from pipeline.readers.logs import log_words
from pipeline.readers.logs.channels import Rows
from pipeline.readers.logs.clock import NEVER, Millis, instants, resolve_repeated_hour
from pipeline.readers.logs.offsets import offset_text
from pipeline.readers.logs.row_times import Stamps
from pipeline.readers.logs.time_columns import calendar_columns, time_columns, time_words
from pipeline.readers.logs.timestamps import looks_like_clock, looks_like_date, read_stamps
from pipeline.readers.logs.zone_cells import (
    Zones,
    in_zones,
    market_clock,
    names_zone,
    region_in,
    unknown_zone,
    zone_column,
    zones_of,
)
from pipeline.readers.prices.price_column import PriceColumn, titles
from pipeline.readers.tables.table_finder import FileTable
from schemas.constants import MS_PER_DAY, MS_PER_HOUR, MS_PER_MINUTE
from schemas.errors import UnreadableError
from schemas.zones import zone_name

_RANGE = r"^(.*\d.*?)\s+(?:[-–]|to)\s+(.*\d.*)$"
_CLOCK_RANGE = r"^\s*(\d\d?(?::\d\d)?)\s*[-–]\s*(\d\d?(?::\d\d)?)\s*$"
_SHORT_FOR = {"cet": "Europe/Brussels", "mez": "Europe/Brussels", "eet": "Europe/Athens"}
"""Markets use these abbreviations all year, in summer time too."""
_START = {"start", "from", "inizio", "inicio", "desde", "debut", "beginn", "von"}
_END = log_words.END | {"ending"}
_PERIOD_WORDS = {"hour", "hours", "hr", "he", "period", "periodo", "ora", "hora", "heure", "stunde"}
_PERIOD_MINUTES = {(23, 25): 60, (46, 50): 30, (92, 100): 15}
"""A period's length, by the lowest and highest number of periods in a day with a clock change."""
_SAME_LENGTH_RATIO = 1.15
"""Intervals within this ratio are of one length: days of 23 to 25 hours, or months."""


@dataclass(frozen=True)
class PriceIntervals:
    """The intervals of a price table's rows, and whether the table itself states their zone."""

    start_ms: Millis
    end_ms: Millis
    rows: Rows
    """The table's row for each interval, in the order of time. Two may have the same start."""
    states_its_clock: bool


@dataclass(frozen=True)
class _Labels:
    stamps: Stamps
    ends: Stamps | None = None
    are_ends: bool = False
    """Whether `stamps` label each interval by its end."""
    elapsed_ms: Millis | None = None
    """For numbered periods, the time from `stamps` to the period's start."""


def split_range(cell: str) -> str:
    """Returns the start of `01.01.2022 00:00 - 01.01.2022 01:00`, or any other cell as it is."""
    return re.sub("[()]", "", re.sub(_RANGE, r"\1", cell))


def read_intervals(
    table: FileTable, prices: PriceColumn, timezone: str | None, warnings: list[str]
) -> PriceIntervals:
    """Returns each row's interval. `timezone` applies if neither cell nor heading gives a zone."""
    table, range_ends = _without_ranges(table, prices.index)
    others = [i for i in range(len(table.headings)) if i != prices.index]
    others = [i for i in others if not names_zone(table.headings[i])]
    columns = _label_columns(table, others)
    stated = _zone_in_heading(table, columns)
    zone_cells, zones = (None, {}) if stated else _zones_in_column(table, columns, timezone)
    if len(set(zones.values())) == 1:
        stated, zone_cells = next(iter(zones.values())), None
    stated = stated or market_clock(" ".join(titles(table)).lower())
    zone = stated or timezone
    labels = _labels(table, columns, others, range_ends, zone, warnings)
    if zone_cells is not None:
        labels = _in_row_zones(labels, zone_cells, zones)
    stamps = labels.stamps
    has_price = ~np.isnan(prices.per_mwh)
    _report_unread_times(table, has_price & ~stamps.valid, has_price, warnings)
    rows = np.flatnonzero(stamps.valid)
    earlier, later = (array[rows] for array in _instants(stamps, zone, labels.are_ends))
    if len(skipped := rows[(earlier == NEVER) & has_price[rows]]):
        warnings.append(
            f"{table.place(skipped[0])} has a price at a time that the clocks of {zone} skip. If "
            "the file is on a fixed clock, half its year is an hour out: head its times like "
            "'Time (UTC+1)'"
        )
    rows, earlier, later = (array[earlier != NEVER] for array in (rows, earlier, later))
    times = resolve_repeated_hour(earlier, later)
    if labels.elapsed_ms is not None:
        times = times + labels.elapsed_ms[rows]
    order = np.argsort(times, kind="stable")
    rows, times = rows[order], _to_minutes(times[order])
    if labels.ends is not None and labels.ends.valid[rows].all():
        start, end = times, _to_minutes(_stated_ends(table, labels.ends, stamps, rows, times, zone))
    elif labels.are_ends:
        start, end = times - _lengths(-times[::-1], warnings)[::-1], times
    else:
        start, end = times, times + _lengths(times, warnings)
    return PriceIntervals(start, end, rows, bool(stated) or bool(stamps.absolute[rows].all()))


def _columns_named(table: FileTable, among: Sequence[int], words: Set[str]) -> list[int]:
    return [i for i in among if words & time_words(table.headings[i])]


def _label_columns(table: FileTable, others: list[int]) -> tuple[int, ...]:
    """Returns the time columns, and prefers the starts to the ends even if all are at midnight."""
    calendar = calendar_columns(table)
    if len(calendar) == 3 and _columns_named(table, others, _PERIOD_WORDS):
        return calendar
    columns = time_columns(table, others)
    if len(columns) == 1 and _columns_named(table, columns, _END):
        for index in _columns_named(table, others, _START):
            if table.mostly(index, looks_like_date) and table.column(index).is_unique().all():
                return (index,)
    return columns


def _to_minutes(ms: Millis) -> Millis:
    return (ms + MS_PER_MINUTE // 2) // MS_PER_MINUTE * MS_PER_MINUTE


def _without_ranges(table: FileTable, price: int) -> tuple[FileTable, dict[int, pl.Series]]:
    """Returns the table with each range of times replaced by its start, and the ends by column."""
    ends, body = {}, table.body
    for index in range(len(table.headings)):
        if index == price or table.column(index).dtype != pl.String:
            continue
        cells = table.sample(index)
        for form in (_CLOCK_RANGE, _RANGE):
            if 2 * sum(bool(re.match(form, cell)) for cell in cells) > len(cells):
                text = table.column(index).str.replace_all("[()]", "")
                sides = (text.str.extract(form, side) for side in (1, 2))
                start, ends[index] = (side.str.replace(r"^(\d\d?)$", "$1:00") for side in sides)
                body = body.with_columns(start)
                break
    return table.with_body(body), ends


def _zones_in_column(
    table: FileTable, columns: tuple[int, ...], timezone: str | None
) -> tuple[pl.Series | None, Zones]:
    """Returns the cells of the column that states the time zone, if any, and what they mean."""
    if (index := zone_column(table, columns)) is None:
        return None, {}
    cells = table.cells(index).as_text()
    zones, unknown = zones_of(cells, timezone)
    if unknown:
        raise UnreadableError(unknown_zone(cells, unknown[0], table.place))
    if len(zones) == 1:
        zones = {cell: _SHORT_FOR.get(cell.strip().lower(), zones[cell]) for cell in zones}
    return cells.whole(), zones


def _in_row_zones(labels: _Labels, cells: pl.Series, zones: Zones) -> _Labels:
    """Returns the labels in each row's own zone. It drops the ends, whose zone may differ."""
    cells = cells.forward_fill()
    if labels.elapsed_ms is not None:  # these periods count from midnight, so its zone applies
        rows = pl.DataFrame({"cell": cells, "day": labels.stamps.ms, "after": labels.elapsed_ms})
        cells = rows.select(pl.col("cell").sort_by("after").first().over("day")).to_series()
    return replace(labels, stamps=in_zones(labels.stamps, cells, zones), ends=None)


def _zone_in_heading(table: FileTable, columns: tuple[int, ...]) -> str | None:
    text = " ".join([*(table.headings[i].text for i in columns), table.grid.zone or ""])
    plain = text.lower().replace("_", " ").replace("−", "-")
    if zone := region_in(text):
        return zone
    if fixed := re.search(r"(?:utc|gmt)\s*([-+]\d[\d:]*)?(?![a-z])", plain):
        if not fixed[1]:
            return "UTC"
        try:
            return zone_name(fixed[1])
        except ValueError as error:
            raise UnreadableError(f"{table.place()}: {str(error).rstrip('.')}") from None
    for word in re.findall(r"\b[a-z]{3,4}\b", plain):
        if word in _SHORT_FOR:
            return _SHORT_FOR[word]
        if offset := offset_text(word):
            return zone_name(offset)
    return None


def _labels(
    table: FileTable,
    columns: tuple[int, ...],
    others: list[int],
    range_ends: dict[int, pl.Series],
    zone: str | None,
    warnings: list[str],
) -> _Labels:
    order = "dmy" if "mtu" in table.headings[columns[0]].words else None
    cells = [table.column(i) for i in columns]

    def read(series: list[pl.Series]) -> Stamps:
        return read_stamps(series, order, table.place, zone, warnings)

    dates = cells[:1]
    if columns == calendar_columns(table):
        dates = [*cells[:3], pl.Series(["0"] * len(cells[0]))]
    numbered = _columns_named(table, others, _PERIOD_WORDS) if len(columns) <= 4 else []
    for index in (i for i in numbered if i not in range_ends):
        if periods := _numbered_periods(read(dates), table.column(index)):
            return periods
    if len(columns) == 3 and len(dates) > 1:
        raise UnreadableError(
            f"{table.place()}: the periods beside its dates are not hours, half-hours or quarters "
            "numbered from 1. Write times like 2025-05-12 14:30"
        )
    stamps = read(cells)
    ends = [range_ends[i] for i in columns if i in range_ends]
    ends += [table.column(i) for i in _columns_named(table, others, _END) if i not in columns]
    for end in ends:
        first = next(iter(end.cast(pl.String).drop_nulls()), "")
        if looks_like_clock(first) and not stamps.absolute.any():
            clock = read([pl.Series(["2000-01-01"] * len(end)), end])
            length = (clock.ms - stamps.ms - 1) % MS_PER_DAY + 1
            return _Labels(stamps, replace(stamps, ms=stamps.ms + length, valid=clock.valid))
        if looks_like_date(first) and len(columns) == 1:
            end_stamps = read([end])
            if not re.search(r"\d:\d", first) and not _ranges_meet(stamps, end_stamps):
                # A bare date names the range's last day, which is included.
                end_stamps = replace(end_stamps, ms=end_stamps.ms + MS_PER_DAY)
            return _Labels(stamps, end_stamps)
    text = cells[-1].cast(pl.String)
    ends_at_24 = text.str.contains(r"(^|[ T])24:00").any()
    starts_at_0 = text.str.contains(r"(^|[ T])0?0:00").any()
    are_ends = bool(_columns_named(table, columns, _END)) or (ends_at_24 and not starts_at_0)
    return _Labels(stamps, are_ends=are_ends)


def _ranges_meet(starts: Stamps, ends: Stamps) -> bool:
    """Returns whether some interval begins on the date on which another ends."""
    return bool(np.isin(ends.ms[ends.valid & (ends.ms != starts.ms)], starts.ms).any())


def _numbered_periods(days: Stamps, cells: pl.Series) -> _Labels | None:
    """Reads dates beside hours, half-hours or quarters that are numbered from 1, if they are."""
    numbers = cells.cast(pl.String).str.strip_chars().cast(pl.Float64, strict=False)
    count = numbers.fill_null(0).to_numpy().astype(np.int64)
    valid = days.valid & numbers.is_not_null().to_numpy()
    if not valid.any() or (days.ms[valid] % MS_PER_DAY).any() or count[valid].min() != 1:
        return None
    dates, day = np.unique(np.where(valid, days.ms, 0), return_inverse=True)
    highest = np.zeros(len(dates), np.int64)
    np.maximum.at(highest, day, count)
    minutes = np.zeros(len(count), np.int64)
    for (low, high), length in _PERIOD_MINUTES.items():
        minutes[(low <= highest[day]) & (highest[day] <= high)] = length
    if not minutes.any():
        return None
    minutes[minutes == 0] = minutes[minutes > 0][-1]  # a day that was cut short
    elapsed = (count - 1) * minutes * MS_PER_MINUTE
    by_the_clock = highest[day] * minutes * MS_PER_MINUTE == MS_PER_DAY
    stamps = replace(days, ms=days.ms + elapsed * by_the_clock, valid=valid)
    return _Labels(stamps, elapsed_ms=elapsed * ~by_the_clock)


def _report_unread_times(
    table: FileTable, unread: NDArray[np.bool_], has_price: NDArray[np.bool_], warnings: list[str]
) -> None:
    if not unread.any():
        return
    row = int(unread.argmax())
    what = f"{table.place(row)} ('{table.row_text(row)}') has a price and no time that can be read"
    if 2 * unread.sum() > has_price.sum():
        raise UnreadableError(f"{what}. Write times like 2025-05-12 14:30")
    warnings.append(f"{what}; such rows are left out ({unread.sum():,} in all)")


def _instants(stamps: Stamps, zone: str | None, are_ends: bool = False) -> tuple[Millis, Millis]:
    """Returns the earlier and the later instant that each row's time may be."""
    if zone is None:
        return stamps.ms, stamps.ms + stamps.repeated_after
    earlier, later = instants(stamps.ms, zone)
    if are_ends:  # an hour may end at the 02:00 that spring skips
        before = instants(stamps.ms - 1, zone)[0]
        earlier, later = (
            np.where((times == NEVER) & (before != NEVER), before + 1, times)
            for times in (earlier, later)
        )
    is_utc = stamps.absolute
    later = np.where(is_utc, stamps.ms + stamps.repeated_after, later)
    return np.where(is_utc, stamps.ms, earlier), later


def _stated_ends(
    table: FileTable, ends: Stamps, starts: Stamps, rows: Rows, start_ms: Millis, zone: str | None
) -> Millis:
    earlier, later = (times[rows] for times in _instants(ends, zone, are_ends=True))
    end_ms = np.where(earlier > start_ms, earlier, later)
    if (backwards := end_ms <= start_ms).any():
        raise UnreadableError(
            f"{table.place(rows[backwards.argmax()])}: its interval does not end after it "
            "starts. Correct it"
        )
    by_the_clock = (ends.ms - starts.ms)[rows]
    is_bare = ~(starts.absolute | ends.absolute)[rows]
    # The first 02:00 to 03:00 of an autumn night is one hour long, not two.
    is_short = is_bare & (by_the_clock > 0) & (by_the_clock <= MS_PER_HOUR)
    return np.where(is_short, np.minimum(end_ms, start_ms + by_the_clock), end_ms)


def _lengths(times: Millis, warnings: list[str]) -> Millis:
    """Returns how long each price holds, where only its start is given.

    A price holds up to the next one, but not across a gap among evenly spaced times.
    """
    distinct, which = np.unique(times, return_inverse=True)
    gaps = np.diff(distinct)
    if not len(gaps):
        raise UnreadableError(
            "it has prices for fewer than two times. For one price, set price_per_mwh"
        )
    ratios = gaps[1:] / gaps[:-1]
    is_even = (ratios < _SAME_LENGTH_RATIO) & (ratios > 1 / _SAME_LENGTH_RATIO)
    if len(ratios) and is_even.mean() < 0.5:
        warnings.append("its times are unevenly spaced, so each price holds up to the next")
        return np.append(gaps, gaps.min())[which]
    around = np.sort(sliding_window_view(np.pad(gaps, 5, "reflect"), 5), axis=1)[:, 2]
    before, after = around[: len(gaps)], around[6:]
    lengths = np.where(gaps <= _SAME_LENGTH_RATIO * np.maximum(before, after), gaps, before)
    return np.append(lengths, lengths[-1])[which]
