"""Reads times in the form that the setting `time_format` states."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import polars as pl

from pipeline.readers.logs.dates import month_named
from pipeline.readers.logs.half_days import HALF_DAY_WORDS
from pipeline.readers.tables.table_finder import Dialect, Row
from schemas.constants import MS_PER_DAY, MS_PER_HOUR
from schemas.time_format import format_parts

_WORD = r"[^\W\d][^\d\s]*?"
_PATTERNS = {
    "Y": r"\d{4}",
    "y": r"\d\d",
    "j": r"\d{1,3}",
    "f": r"\d+",
    "b": _WORD,
    "a": _WORD,
    "p": rf"{_WORD}(?: {_WORD})??",
    "z": r"[-+]?[\w/:+-]+",
}
"""What each code matches. The other codes match a number of one or two digits."""
_NUMBERS = tuple(f"%{code}" for code in "YymdjHIMSf")
MOST_COLUMNS = 7
"""A time may be spread over this many columns, from the year to AM or PM."""


@lru_cache(maxsize=256)
def _pattern(time_format: str) -> str:
    """Returns a regular expression with a named group for each code of the format."""
    parts = format_parts(unicodedata.normalize("NFKC", time_format))
    pieces = []
    for before, part in zip(["", *parts], parts, strict=False):
        if part.startswith("%") and len(part) == 2:
            digits = r"\d\d" if before in _NUMBERS else r"\d\d?"
            pieces.append(f"(?P<{part[1]}>{_PATTERNS.get(part[1], digits)})")
        else:
            pieces.append(r"\s+" if part.isspace() else re.escape(part))
    # A spreadsheet drops the leading zeros of 0015.
    hour, minute, second = r"(?P<H>\d\d?)", r"(?P<M>\d\d)", r"(?P<S>\d\d)"
    text = "".join(pieces).replace(hour + minute + second, r"(?P<HMS>\d{1,6})")
    return "(?i)^" + text.replace(hour + minute, r"(?P<HM>\d{1,4})") + "$"


def has_code(time_format: str, codes: str) -> bool:
    """Returns whether the format has any of these codes, given without their `%`."""
    return any(f"%{code}" in format_parts(time_format) for code in codes)


def matching_columns(row: Row, time_format: str) -> tuple[int, ...]:
    """Returns the first neighbouring cells that have the format when joined by spaces, or none."""
    pattern = re.compile(_pattern(time_format))
    cells = [unicodedata.normalize("NFKC", cell) for cell in row]
    for width in range(1, MOST_COLUMNS + 1 if has_code(time_format, "HI") else 2):
        for first in range(len(cells) - width + 1):
            if pattern.match(" ".join(cells[first : first + width])):
                return tuple(range(first, first + width))
    return ()


def has_format(cell: str, time_format: str) -> bool:
    """Returns whether one cell has the format."""
    return bool(matching_columns([cell], time_format))


def with_format(dialect: Dialect, time_format: str | None) -> Dialect:
    """Returns the dialect, extended so that a row with a time in this format is a row of data."""
    if not time_format:
        return dialect

    def data_column(row: Row) -> int | None:
        columns = matching_columns(row, time_format)
        if columns and sum(map(bool, row)) > len(columns):
            return next((i for i in columns if re.search(r"\d", row[i])), columns[0])
        return dialect.data_column(row)

    def header_score(cell: str) -> int:
        return -100 if has_format(cell, time_format) else dialect.header_score(cell)

    return replace(dialect, data_column=data_column, header_score=header_score)


def joined(*columns: pl.Series) -> pl.Series:
    """Returns each row's cells as one text, with a space between them."""
    cells = [pl.lit(column.cast(pl.String)).str.strip_chars() for column in columns]
    return pl.select(pl.concat_str(cells, separator=" ")).to_series()


def parse_times(text: pl.Series, time_format: str) -> pl.DataFrame:
    """Returns each cell's wall time `ms`, its `zone` as written, and `lacks_half`.

    `ms` is null where the cell does not have the format. `lacks_half` marks an hour of a 12-hour
    clock without a known word for AM or PM; that hour is returned as it is written.
    """
    fields = text.str.normalize("NFKC").str.extract_groups(_pattern(time_format)).struct.unnest()
    for run_together in {"HM", "HMS"} & set(fields.columns):
        digits = pl.col(run_together).str.zfill(2 * len(run_together))
        fields = fields.with_columns(
            digits.str.slice(2 * i, 2).alias(code) for i, code in enumerate(run_together)
        )
    absent = [code for code in "HIMSfpz" if code not in fields.columns]
    fields = fields.with_columns(pl.lit(None, pl.String).alias(code) for code in absent)

    def number(code: str) -> pl.Expr:
        return pl.col(code).cast(pl.Int64, strict=False).fill_null(0)

    word = pl.col("p").str.to_lowercase().str.replace_all(r"[.\s]", "")
    half = word.replace_strict(HALF_DAY_WORDS, default=None, return_dtype=pl.String)
    written, is_12_hour = number("H") + number("I"), pl.col("I").is_not_null()
    in_half = half.is_not_null() & (written <= 12)
    hour = pl.when(in_half).then(written % 12 + 12 * (half == "pm")).otherwise(written)
    millis = (pl.col("f") + "00").str.head(3).cast(pl.Int64, strict=False).fill_null(0)
    clock = hour * MS_PER_HOUR + number("M") * 60_000 + number("S") * 1000 + millis
    is_valid = (clock <= MS_PER_DAY) & (number("M") < 60) & (number("S") <= 60)
    is_valid &= number("I") <= 12
    return fields.with_columns(
        ms=pl.when(is_valid).then(_date(fields).cast(pl.Int64) * MS_PER_DAY + clock),
        zone=pl.col("z"),
        lacks_half=is_12_hour & half.is_null(),
    ).select("ms", "zone", "lacks_half")


def _date(fields: pl.DataFrame) -> pl.Expr:
    """Returns the date that the matched fields give, which is null if there is no such day."""
    year = pl.col("Y")
    if "y" in fields.columns:
        year = pl.when(pl.col("y") < "70").then("20" + pl.col("y")).otherwise("19" + pl.col("y"))
    if "j" in fields.columns:
        return (year + "-" + pl.col("j")).str.to_date("%Y-%j", strict=False)
    month = pl.col("m")
    if "b" in fields.columns:
        names: Sequence[str] = fields["b"].drop_nulls().unique().to_list()
        month = pl.col("b").replace({name: str(month_named(name)) for name in names})
    return (year + "-" + month + "-" + pl.col("d")).str.to_date("%Y-%m-%d", strict=False)
