"""Chooses the reader for a part of a file by its content, and not by its name."""

from collections.abc import Iterable, Sequence

from pipeline.readers.tables import influx, json_records, markup, zrxp
from pipeline.readers.tables.containers import FilePart
from pipeline.readers.tables.delimited import split_fields
from pipeline.readers.tables.grid import Grid
from pipeline.readers.tables.text_encodings import DecodedText
from schemas.log_settings import FileForm, Limits


def read_grids(
    part: FilePart, form: FileForm, limits: Limits, columns: Sequence[str]
) -> Iterable[Grid]:
    """Returns the part's cells: one grid, or one for each of its sheets or ZRXP blocks."""
    if part.kind == "parquet":
        from pipeline.readers.tables.parquet import read_parquet

        return [read_parquet(part.content, limits)]
    if part.kind == "workbook":
        from pipeline.readers.tables.workbook import read_workbook

        return read_workbook(part.data, form, limits)
    text = DecodedText(part.content, form.encoding)
    if json_records.is_json(text.head):
        return [json_records.read_json(b"".join(text), limits)]
    if markup.is_markup(text.head):
        return markup.read_markup(b"".join(text), form, limits)
    if zrxp.is_zrxp(text.head):
        return zrxp.read_zrxp(b"".join(text), limits)
    if influx.is_line_protocol(text.head):
        return [influx.read_line_protocol(b"".join(text), limits)]
    return [split_fields(text, form, limits, columns)]
