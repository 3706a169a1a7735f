"""Delimited text. The separator is found from the first lines; Polars' reader does the rest."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

import numpy as np
import polars as pl

from pipeline.readers.tables.blocks import CELL_BYTES, Blocks
from pipeline.readers.tables.grid import LINE, SAMPLE_ROWS, Grid, cells_from_rows, check_shape
from pipeline.readers.tables.influx import is_annotated, without_annotations
from pipeline.readers.tables.scratch import Content
from pipeline.readers.tables.text_encodings import DecodedText
from schemas.errors import UnreadableError
from schemas.log_settings import FileForm, Limits

_SEPARATORS = ("\t", ";", "|", ",")
_QUOTED = re.compile(r'"[^"]*"')
_NUMERIC_FIELD = re.compile(r"(?:^|[\t;|,])\s*[-+]?\d[\d.:/ T-]*(?:$|[\t;|,])")
_DATE_AND_TIME_HEADINGS = re.compile(r"(?i)\b(dat[aeu]m?|fecha) +(time|h?ora|heure|\w*zeit)\b")
_BEFORE_UNIT = re.compile(r" (?=[\[(])")
_DATE_THEN_CLOCK = re.compile(r"(?<=\d) (?=\d\d?:\d\d)|(?<=:\d\d) (?=[AP]M\b)| (?=[\[(])")


class _StrayQuote(Exception):
    """The native reader did not give one row for each line."""


def read_delimited(raw: bytes, form: FileForm, limits: Limits) -> Grid:
    """Returns the cells of a file that is known to be delimited text, in any encoding."""
    return split_fields(DecodedText(Content.of(raw), form.encoding), form, limits)


def split_fields(
    text: DecodedText, form: FileForm, limits: Limits, columns: Sequence[str] = ()
) -> Grid:
    """Splits delimited text into cells. `columns` stands in for a missing header."""
    scratch = text.content.scratch
    annotated = is_annotated(text.head)
    head = without_annotations(text.head) if annotated else text.head
    header_row = form.header_row or 0
    skipped = header_row - 1 if SAMPLE_ROWS <= header_row <= head.count(b"\n") else 0
    lines = _first_lines(head.split(b"\n", skipped)[-1])
    separator = form.separator or _find_separator(lines)
    inner_spaces = None
    if separator == " ":
        separator = "\t"
        inner_spaces = _inner_spaces([*lines, " ".join(columns)])
        lines = _first_lines(_spaces_to_tabs("\n".join(lines).encode(), inner_spaces))
    plain = (_QUOTED.sub("", line) for line in lines)
    widths = {number: line.count(separator) + 1 for number, line in enumerate(plain, skipped + 1)}
    fields = max(widths.values())
    width = fields + 2  # room to notice a row with more fields than the header

    def blocks() -> Iterator[tuple[bytes, int]]:
        data: Iterable[bytes] = map(without_annotations, text) if annotated else text
        data = (_spaces_to_tabs(block, inner_spaces) for block in data) if inner_spaces else data
        return _counted(data, fields, limits)

    try:
        if not separator.isascii() or any(f'{separator} "' in line for line in lines):
            raise _StrayQuote
        cells = Blocks.of(_read_native(blocks(), separator, width), scratch)
    except _StrayQuote:
        most_rows = scratch.block_bytes // (CELL_BYTES * width) + 1
        cells = Blocks.of(_read_tolerant(blocks(), separator, width, most_rows), scratch)
    return Grid(cells, None, separator, text.encoding, widths, "text", counts_lines=True)


def _first_lines(head: bytes) -> list[str]:
    lines = head.split(b"\n", SAMPLE_ROWS)[:SAMPLE_ROWS]
    return b"\n".join(lines).decode(errors="replace").split("\n")


def _counted(blocks: Iterable[bytes], fields: int, limits: Limits) -> Iterator[tuple[bytes, int]]:
    """Yields each block and its number of lines. Past a limit it only counts, and then raises."""
    total = 0
    for block in blocks:
        line_ends = np.frombuffer(block, np.uint8) == ord("\n")  # much faster than `bytes.count`
        count = int(np.count_nonzero(line_ends)) + (0 if block.endswith(b"\n") else 1)
        total += count
        if fields <= limits.max_columns and total * fields <= limits.max_cells:
            yield block, count
    check_shape(total, fields, limits)


def _find_separator(lines: list[str]) -> str:
    if hint := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE):
        return hint[1]
    plain = [_QUOTED.sub("x", line) for line in lines if line.strip() and line[0] != "#"]
    holding = {mark: [line for line in plain if mark in line] for mark in _SEPARATORS}
    most = max(map(len, holding.values()))
    for mark, marked in holding.items():
        # A decimal comma or a semicolon in a remark is on the data lines alone, not the header.
        if 2 * len(marked) > most > 0 and not all(map(_NUMERIC_FIELD.search, marked)):
            return mark
    if most and 4 * most > len(plain):
        return max(_SEPARATORS, key=lambda mark: len(holding[mark]))
    return " "


def _inner_spaces(lines: list[str]) -> re.Pattern[str]:
    """Returns a pattern for the spaces that lie within a cell, and so separate no columns."""
    return _BEFORE_UNIT if any(map(_DATE_AND_TIME_HEADINGS.search, lines)) else _DATE_THEN_CLOCK


def _spaces_to_tabs(data: bytes, inner_spaces: re.Pattern[str]) -> bytes:
    text = re.sub(r"(?m)^ +| +$", "", data.decode())
    return re.sub(" +", "\t", inner_spaces.sub("\0", text)).replace("\0", " ").encode()


def _read_native(
    blocks: Iterable[tuple[bytes, int]], separator: str, width: int
) -> Iterator[pl.DataFrame]:
    header = separator.join(f"c{i}" for i in range(width)).encode() + b"\n"
    line = 1
    for block, count in blocks:
        # A quote that the block leaves open swallows this extra line, so the row count reveals it.
        extra_line = b"end\n" if block.endswith(b"\n") else b"\nend\n"
        data = b"".join([header, block, extra_line])
        try:
            cells = pl.read_csv(
                data, separator=separator, infer_schema=False, truncate_ragged_lines=True
            )
        except pl.exceptions.PolarsError:
            raise _StrayQuote from None
        if cells.height != count + 1:
            raise _StrayQuote
        yield cells.head(count).with_row_index(LINE, line)
        line += count


def _read_tolerant(
    blocks: Iterable[tuple[bytes, int]], separator: str, width: int, most_rows: int
) -> Iterator[pl.DataFrame]:
    text = chain.from_iterable(io.StringIO(block.decode()) for block, _ in blocks)
    reader = csv.reader(text, delimiter=separator, skipinitialspace=True)
    rows: list[list[str]] = []
    lines: list[int] = []
    line = 1
    try:
        for row in reader:
            if any("\n" in cell and cell.count(separator) >= max(width - 3, 2) for cell in row):
                raise csv.Error
            if len(rows) == most_rows:
                yield cells_from_rows(rows, lines, width)
                rows, lines = [], []
            rows.append(row[:width])
            lines.append(line)
            line = reader.line_num + 1
    except csv.Error:
        raise UnreadableError(
            f'line {line} opens a quote (") that takes in the lines after it, or has a field of '
            "over 128 kB. Close or remove the quote"
        ) from None
    yield cells_from_rows(rows, lines, width)
