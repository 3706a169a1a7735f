"""Reads time columns as milliseconds since 1970."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import polars as pl

from pipeline.readers.logs.dates import OpenDateOrder, read_dates
from pipeline.readers.logs.half_days import (
    AFTERNOONS_INFERRED,
    HALF_DAY_CURE,
    HALF_DAY_WORDS,
    OpenClock,
    settle_half_days,
)
from pipeline.readers.logs.offsets import AMBIGUOUS_ZONES, offsets_ms
from pipeline.readers.logs.row_times import Place, Stamps, Timeline, filled_down, with_clock
from pipeline.readers.logs.stated_format import has_code, joined, parse_times
from pipeline.readers.tables.blocks import BlockColumn, Blocks
from pipeline.readers.tables.scratch import Scratch
from schemas.constants import MS_PER_DAY, MS_PER_HOUR
from schemas.errors import UnreadableError

_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)|(?:19|20)\d{6}"
    r"|(?:\d{4}|\d\d?)[-/. ]*(?:st |nd |rd |th |er |de )?[^\W\d]{3,}[-/., ]*(?:de )?(?:\d{4}|\d\d)"
    r"|[^\W\d]{3,}[-/. ]*\d\d?(?:st|nd|rd|th)?[-/., ]+(?:\d{4}|\d\d)"
)
_CLOCK = (
    r"(?P<h>\d\d?)(?:[:.h]?(?P<m>\d\d)(?:[:.]?(?P<s>\d\d)(?:[.,:](?P<f>\d+))?)?)?"
    r"\s*(?:(?P<half>[ap])\.?\s?m\b\.?)?"
)
_WEEKDAY = r"(?:[^\W\d]{2,}(?:-feira)?\.?,?\s+)??"
_STAMP = rf"^{_WEEKDAY}(?P<date>{_DATE})(?:[\st,_:-]+{_CLOCK})?\s*(?P<zone>[-+a-z].{{0,30}})?$"
_DIGITAL = r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)?"
_HALF_WORDS = {
    half: "|".join(r"\.?".join(word) for word, means in HALF_DAY_WORDS.items() if means == half)
    for half in ("am", "pm")
}
_REWRITES = (
    (r"^(\d{4})(?:[年년] ?|\. )(\d\d?)(?:[月월] ?|\. )(\d\d?)[日일.]? ?", "$1-$2-$3 "),  # East Asia
    *(
        (pattern, f"$1 $2 {half}")
        for half, words in _HALF_WORDS.items()
        for pattern in (
            rf"^(.*?) ?(?:{words})\.? ?({_DIGITAL})$",
            rf"^(.*?) ?({_DIGITAL}) ?(?:{words})\.?$",
        )
    ),
    (r"^ | $", ""),
    (r"^((?:19|20)\d{6})(\d{4}|\d{6})$", "$1 $2"),  # 202505121430
    (r"^(\d\d?:[\d:]+(?: ?[ap]m)?)[ ,]+(\d.{5,})$", "$2 $1"),  # the clock first
    (r"^[a-z]{3} ([a-z]{3} +\d\d?) ([\d:]{8}(?: [a-z]+)?) (\d{4})$", "$1 $3 $2"),  # C's ctime
    (r" (uhr|h)$", ""),
)
_QUOTING = " \t\"'=\xa0"
_STAMP_PATTERN = re.compile(_STAMP)
_CLOCK_PATTERN = re.compile(
    r"(1899-12-3[01] |1900-01-01 )?\d\d?[:h]\d\d(:\d\d([.,]\d+)?)?(\s*[-+a-z].*)?"
)
_ISO_FORMATS = {16: "%Y-%m-%d{}%H:%M", 19: "%Y-%m-%d{}%H:%M:%S"}
_EXCEL_1970 = 25_569
_DAY_ONE = r"^(1900-01-01|0?1[/.]0?1[/.]1900)([ T](0?0:00(:00)?|12:00(:00)? AM))?$"
"""How a spreadsheet writes a time of 24:00."""
_NUMERIC = (
    # lowest, highest, milliseconds per unit, whether it counts from 1970 in UTC
    (29_000.0, 73_000.0, MS_PER_DAY, False),
    (2.9e10, 7.3e10, MS_PER_DAY / 1e6, False),  # WinCC: Excel's day number times a million
    (3.2e8, 4.1e9, 1e3, True),
    (3.2e11, 4.1e12, 1.0, True),
    (3.2e14, 4.1e15, 1e-3, True),
    (3.2e17, 4.1e18, 1e-6, True),
)
_MAX_OFFSETS = 4
_EPOCH_FORM = "epoch time"


class _ParsedColumn(NamedTuple):
    """A column's times, block by block, before they are stored in a `Timeline`."""

    blocks: Iterator[Stamps]
    form: str = ""
    order: str | None = None


@lru_cache(maxsize=1 << 10)
def looks_like_date(cell: str) -> bool:
    """Returns whether a cell is a possible date, with or without a time of day."""
    if not 6 <= len(cell) <= 64:
        return False
    match = _STAMP_PATTERN.match(_rewritten(cell))
    return match is not None and any(
        read_dates([match["date"]], o, False)[0][0] for o in ("dmy", "mdy")
    )


def _rewritten(cell: str) -> str:
    plain = cell.lower().strip(_QUOTING)
    for pattern, rewritten in _REWRITES:
        plain = re.sub(pattern, rewritten.replace("$", "\\"), plain)
    return plain


def looks_like_clock(cell: str) -> bool:
    """Returns whether a cell is a time of day with no real date."""
    return bool(_CLOCK_PATTERN.fullmatch(_rewritten(cell) if ":" in cell else cell.lower()))


def looks_like_serial(cell: str) -> bool:
    """Returns whether a cell is a number that could be an Excel day number or an epoch time."""
    if not re.fullmatch(r"\d[\d.,]*([eE]\+?\d+)?", cell) or cell.count(",") + cell.count(".") > 1:
        return False
    return any(low <= float(cell.replace(",", ".")) <= high for low, high, *_ in _NUMERIC)


def read_stamps(
    columns: Sequence[pl.Series],
    order: str | None,
    place: Place,
    timezone: str | None,
    warnings: list[str],
) -> Stamps:
    """Returns the times of columns that are in memory, as `read_timeline` reads them."""
    in_blocks = [BlockColumn.of([column]) for column in columns]
    timeline = read_timeline(in_blocks, order, place, timezone)
    with suppress(OpenClock):  # these tables have no setting that could answer it
        written, timeline = timeline, settle_half_days(timeline, place, in_blocks[0].scratch)
        if timeline is not written:
            warnings.append(f"{AFTERNOONS_INFERRED}. {HALF_DAY_CURE}")
    return timeline.whole().plausible()


def read_timeline(
    columns: Sequence[BlockColumn], order: str | None, place: Place, timezone: str | None
) -> Timeline:
    """Reads one column of timestamps, a date and a clock column, or year, month, day and so on.

    `timezone` only says what letters such as CST stand for; bare times stay wall clocks. Times
    from 1970 to 1979 are still valid, as they may come from a clock that was reset.
    """
    first, scratch = columns[0], columns[0].scratch
    if len(columns) > 3:
        first, columns = first.map(_join_calendar, *columns[1:]).kept(), columns[:1]
    parsed = _read_column(_dated(first, columns[1:]), order, place, len(columns) > 1, timezone)
    timeline = _timeline(parsed, columns[1:], place, timezone, scratch)
    return replace(timeline, clock_hours=24) if parsed.form == _EPOCH_FORM else timeline


def read_formatted(
    columns: Sequence[BlockColumn], time_format: str, place: Place, timezone: str | None
) -> tuple[Timeline, BlockColumn | None]:
    """Returns the wall times of columns in a stated format, and their zones if it has `%z`.

    A format without an hour describes the first column alone, and the others hold the clock.
    """
    count = len(columns) if has_code(time_format, "HI") else 1
    text, scratch = (
        _dated(columns[0], columns[1:]).map(joined, *columns[1:count]),
        columns[0].scratch,
    )
    cleaned = (cells.str.strip_chars(_QUOTING) for cells in text)
    fields = Blocks.of((parse_times(cells, time_format) for cells in cleaned), scratch)
    parsed = _ParsedColumn(map(Stamps.of, fields["ms"]), f"time_format {time_format}")
    timeline = _timeline(parsed, columns[count:], place, timezone, scratch)
    if has_code(time_format, "HI"):
        lacks_half = fields["lacks_half"].any(lambda cells: cells)
        timeline = replace(timeline, clock_hours=12 if lacks_half else 24)
    return timeline, fields["zone"] if has_code(time_format, "z") else None


def _dated(dates: BlockColumn, clock: Sequence[BlockColumn]) -> BlockColumn:
    """Returns the dates, filled in if only the first row of each day has one."""
    if clock and 2 * dates.null_count() > len(dates):
        return BlockColumn.of(filled_down(dates), dates.scratch)
    return dates


def _timeline(
    parsed: _ParsedColumn,
    clock: Sequence[BlockColumn],
    place: Place,
    timezone: str | None,
    scratch: Scratch,
) -> Timeline:
    """Stores the times. `clock` has any column for the time of day, and then any for AM or PM."""
    blocks, form, proved = parsed
    if clock:
        text = clock[0].map(joined, *clock[1:]) if clock[1:] else clock[0]
        clocks = Timeline.of(_read_clock(text, place, timezone), scratch)
        blocks = with_clock(Timeline.of(blocks, scratch), clocks)
        form = "date and time in two columns"
    return Timeline.of((stamps.plausible(0) for stamps in blocks), scratch, form, proved)


def _join_calendar(*columns: pl.Series) -> pl.Series:
    parts = [
        c.cast(pl.String).str.strip_chars().str.replace(r"\.0+$", "").str.zfill(2) for c in columns
    ]
    text = parts[0]
    for separator, part in zip("-- ::", parts[1:], strict=False):
        text = text + separator + part
    return text


def _read_column(
    column: BlockColumn, order: str | None, place: Place, has_clock: bool, timezone: str | None
) -> _ParsedColumn:
    if column.dtype == pl.Date or isinstance(column.dtype, pl.Datetime):
        zoned = getattr(column.dtype, "time_zone", None) is not None
        blocks = (Stamps.of(cells.dt.epoch("ms"), zoned) for cells in column)
        return _ParsedColumn(blocks, "typed timestamps")
    text = column.as_text()
    sample = [cell.strip() for cell in text.head(400).drop_nulls().head(9)]
    if sample and (iso := _read_iso(text, sample[0])) is not None:
        return _ParsedColumn(map(Stamps.of, iso), "ISO 8601")
    text = text.map(lambda cells: cells.str.strip_chars(_QUOTING))
    if 2 * sum(map(looks_like_serial, sample)) > len(sample):
        return _read_numeric(text)
    return _read_text(text, order, place, has_clock, timezone)


def _read_iso(text: BlockColumn, first: str) -> BlockColumn | None:
    """Returns milliseconds from Polars' fast parser, or None unless all cells are like `first`."""
    if len(first) not in _ISO_FORMATS or not re.match(r"\d{4}-\d\d-\d\d[ T]\d\d:", first):
        return None
    layout = _ISO_FORMATS[len(first)].format(first[10])

    def parse(cells: pl.Series) -> pl.Series:
        times = cells.str.to_datetime(layout, time_unit="ms", strict=False, cache=False)
        is_longer = (cells.str.len_bytes() > len(first)).fill_null(False)
        return times.to_physical().set(is_longer, None)

    return text.parsed(parse)


def _read_numeric(text: BlockColumn) -> _ParsedColumn:
    # 1.747E+12 has lost its minutes.
    if not text.any(lambda cells: ~cells.str.contains(r"^\d[.,]\d{0,6}[eE]")):
        raise UnreadableError(
            f"its timestamps, such as '{text.filled(1)[0]}', were rounded by a spreadsheet. "
            "Export it again, with all digits"
        )
    timeline = Timeline.of(map(_by_magnitude, text), text.scratch)
    is_epoch = any(stamps.absolute.any() for stamps in timeline)
    return _ParsedColumn(iter(timeline), _EPOCH_FORM if is_epoch else "Excel serial days")


def _as_number(text: pl.Series) -> pl.Series:
    return text.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)


def _by_magnitude(text: pl.Series) -> Stamps:
    """Reads each number in the unit that its size implies, which is unique from 1980 to 2100."""
    numbers = _as_number(text).to_numpy()
    ms = np.full(len(text), np.nan)
    absolute = np.zeros(len(text), bool)
    for low, high, scale, utc in _NUMERIC:
        within = (numbers >= low) & (numbers <= high)
        value = numbers[within] * scale
        ms[within] = value if utc else np.round(value / 1000) * 1000 - _EXCEL_1970 * MS_PER_DAY
        absolute[within] = utc
    valid = ~np.isnan(ms)
    return Stamps(np.round(np.where(valid, ms, 0)).astype(np.int64), valid, absolute)


def _read_clock(column: BlockColumn, place: Place, timezone: str | None) -> Iterator[Stamps]:
    text = column.as_text().map(lambda cells: cells.str.strip_chars()).kept()

    def has(pattern: str) -> bool:
        return text.any(lambda cells: cells.str.contains(pattern))

    if has(r"^0?[.,]\d{3,}$"):  # Excel's fraction of a day
        return (Stamps.of((_as_number(cells) * 86_400).round() * 1000) for cells in text)
    # HHMMSS or HHMM, whose leading zeros a spreadsheet drops
    if digits := next((n for n in (6, 4) if has(rf"^\d{{{n - 1},{n}}}$")), None):
        text = text.map(lambda cells: cells.str.zfill(digits))
    if has(_DAY_ONE) and not text.any(lambda c: c.str.contains(_DAY_ONE) != c.str.contains("1900")):
        text = text.map(lambda cells: cells.str.replace(_DAY_ONE, "24:00"))
    text = text.map(lambda c: "1970-01-01 " + c.str.replace(r"^\d{4}-\d\d-\d\d[ T]", ""))
    return _read_text(text, None, place, True, timezone).blocks


def _fields(text: pl.Series) -> pl.DataFrame:
    """Returns each cell's date, hour and zone as written, and its time of day in ms if valid."""
    is_new = text.ne_missing(text.shift()).scatter(0, True) if len(text) else text.is_null()
    plain = text.filter(is_new).str.normalize("NFKC").str.to_lowercase()
    for pattern, rewritten in _REWRITES:
        if plain.str.contains(pattern).any():  # a search is much faster than a replacement
            plain = plain.str.replace(pattern, rewritten)

    def number(name: str) -> pl.Expr:
        return pl.col(name).cast(pl.Int64, strict=False).fill_null(0)

    half, hour = pl.col("half"), number("h")
    is_24_hour = half.is_null() | (hour > 12)
    hour = pl.when(is_24_hour).then(hour).otherwise(hour % 12 + 12 * (half == "p"))
    millis = (pl.col("f") + "00").str.head(3).cast(pl.Int64).fill_null(0)
    clock = hour * MS_PER_HOUR + number("m") * 60_000 + number("s") * 1000 + millis
    is_valid = (clock <= MS_PER_DAY) & (number("m") < 60) & (number("s") <= 60)
    fields = plain.str.extract_groups(_STAMP).struct.unnest()
    fields = fields.select("date", "h", "zone", clock=pl.when(is_valid).then(clock))
    return fields if fields.height == len(text) else fields[is_new.cum_sum() - 1]


def _read_text(
    text: BlockColumn, order: str | None, place: Place, has_clock: bool, timezone: str | None
) -> _ParsedColumn:
    fields = Blocks.of(map(_fields, text), text.scratch)
    dates, hours = fields["date"].distinct(), fields["h"]
    within_day = has_clock or len(hours.distinct(2)) + bool(hours.null_count()) > 1
    days, proved, ambiguous_at = read_dates(dates, order, within_day)
    if ambiguous_at is not None:
        row = fields["date"].first_row(lambda cells: cells == dates[ambiguous_at])
        raise OpenDateOrder(
            f"{place(row)}: '{text.cell(row)}' may have the day or the month first. Set "
            'date_order = "dmy" or "mdy" under [[sources]] for this file'
        )
    zones = offsets_ms(fields["zone"].distinct(), timezone)
    unresolved = [name for name in zones if name in AMBIGUOUS_ZONES and zones[name] is None]
    if abbreviation := min(unresolved, default=None):
        row = fields["zone"].first_row(lambda cells: cells == abbreviation)
        shown = text.cell(row).removeprefix("1970-01-01 ")
        meanings = " or ".join(f"UTC{hours:+g}" for hours in AMBIGUOUS_ZONES[abbreviation])
        raise UnreadableError(
            f"{place(row)}: {abbreviation.upper()} in '{shown}' may be {meanings}. Set timezone "
            'under [[sources]] for this file, to a name like "America/Chicago" or an offset like '
            '"+08:00"'
        )
    if len(set(zones.values()) - {None}) > _MAX_OFFSETS:
        raise UnreadableError(
            f"{place(0)}: its times, such as '{text.filled(1)[0]}', look like ranges. Export "
            "the start or the end of each interval alone"
        )

    day = _looked_up("date", dict(zip(dates, days, strict=True)))
    offset = pl.when(pl.col("zone").is_null()).then(0).otherwise(_looked_up("zone", zones))
    ms = day * MS_PER_DAY + pl.col("clock") - offset

    def stamps(block: pl.DataFrame) -> Stamps:
        times = Stamps.of(block.with_columns(ms=ms)["ms"])
        if not zones:
            return times
        offsets = block.with_columns(offset=offset.fill_null(0).cast(pl.Int32))["offset"]
        absolute = block["zone"].is_not_null().to_numpy()
        return replace(times, absolute=absolute, offset_ms=offsets.to_numpy())

    form = f"text, {order or proved or 'no doubt of the order'}"
    return _ParsedColumn(map(stamps, fields.without("h")), form, proved)


def _looked_up(name: str, known: dict[str, int | None]) -> pl.Expr:
    mapping = {key: value for key, value in known.items() if value is not None}
    if not mapping:
        return pl.lit(None, pl.Int64)
    return pl.col(name).replace_strict(mapping, default=None, return_dtype=pl.Int64)
