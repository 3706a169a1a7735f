"""Spreadsheet files, read with calamine."""

import io
import re
import zipfile
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from html import unescape
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook

from pipeline.readers.tables.grid import Grid, cell_text, check_shape, chosen_sheets, grid_of_rows
from schemas.errors import UnreadableError
from schemas.log_settings import FileForm, Limits

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?r="([A-Z]{1,3})(\d+)"[^>]*(?<!/)>')
_ERROR_CELL = re.compile(
    rb'<(?:\w+:)?c (?=[^>]*\bt="e")[^>]*?\br="([A-Z]{1,3})(\d+)"[^>]*(?<!/)>(.*?)</(?:\w+:)?c>',
    re.S,
)
_DAY_ONE = ("1900-01-01", "1904-01-02")
"""The date that a time of 24:00 becomes, in each of Excel's two calendars."""


def read_workbook(data: bytes, form: FileForm, limits: Limits) -> Iterator[Grid]:
    """Yields a grid for each sheet that has cells, or only for the one that `form` names."""
    try:
        _check_extent(data, limits)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        for name in chosen_sheets(book.sheet_names, form):
            if rows := book.get_sheet_by_name(name).to_python(skip_empty_area=False):
                check_shape(len(rows), len(rows[0]), limits, "max_sheet_cells")
                texts = [[_text(value) for value in row] for row in rows]
                for row, column, error in _error_cells(data, name):
                    if row < len(texts) and column < len(texts[row]):
                        texts[row][column] = error
                yield grid_of_rows(texts, "workbook", limits, name)
    except (CalamineError, zipfile.BadZipFile) as error:
        raise UnreadableError(
            f"it is not a workbook that can be opened ({error}). Save it again as xlsx, without a "
            "password"
        ) from None


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**i for i, letter in enumerate(letters[::-1]))


def _error_cells(data: bytes, sheet: str) -> Iterator[tuple[int, int, str]]:
    """Yields the row, column and text of an xlsx sheet's errors, which calamine leaves empty."""
    if not data.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        path = _sheet_path(archive, sheet)
        xml = archive.read(path) if path else b""
    for letters, row, inside in _ERROR_CELL.findall(xml) if b' t="e"' in xml else ():
        error = re.search(rb"v>(#[^<]*)<", inside)
        yield int(row) - 1, _column_number(letters) - 1, error[1].decode() if error else "#N/A"


def _sheet_path(archive: zipfile.ZipFile, sheet: str) -> str | None:
    def elements(member: str, tag: str) -> list[dict[str, str]]:
        xml = archive.read(member).decode(errors="replace") if member in members else ""
        matches = re.findall(rf'<(?:\w+:)?{tag}\s((?:[^">]|"[^"]*")*)>', xml)
        return [dict(re.findall(r'(\w+)="([^"]*)"', attributes)) for attributes in matches]

    members = set(archive.namelist())
    sheets = elements("xl/workbook.xml", "sheet")
    ids = [entry.get("id") for entry in sheets if unescape(entry.get("name", "")) == sheet]
    for relation in elements("xl/_rels/workbook.xml.rels", "Relationship"):
        path = "xl/" + relation.get("Target", "").removeprefix("/xl/")
        if relation.get("Id") in ids and path in members:
            return path
    return None


def _check_extent(data: bytes, limits: Limits) -> None:
    """Refuses a sheet with a far cell, since calamine would allocate its whole rectangle."""
    if not data.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for name in archive.namelist():
            if "worksheets/" in name and name.endswith(".xml"):
                rows, letters = 0, set()
                for match in _FILLED_CELL.finditer(archive.read(name)):
                    letters.add(match[1])
                    rows = max(rows, int(match[2]))
                columns = max(map(_column_number, letters), default=0)
                check_shape(rows, columns, limits, "max_sheet_cells")


def _text(value: Any) -> str:
    if isinstance(value, float | str):
        return cell_text(value)
    if isinstance(value, date) and str(value).removesuffix(" 00:00:00") in _DAY_ONE:
        return "24:00:00"
    if isinstance(value, time):
        value = datetime.combine(datetime.min, value) - datetime.min
    if isinstance(value, timedelta):
        seconds = round(value.total_seconds())
        return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    if isinstance(value, datetime):
        return (value + timedelta(milliseconds=500)).isoformat(" ", "seconds")
    return str(value)
