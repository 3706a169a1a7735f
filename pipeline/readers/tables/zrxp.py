"""ZRXP, the text in which WISKI exchanges series: blocks of readings under `#` keywords."""

import re
from collections import Counter
from dataclasses import dataclass, field

from pipeline.readers.tables.blocks import Blocks
from pipeline.readers.tables.grid import Grid, cell_text, cells_from_rows, check_shape
from schemas.log_settings import Limits

_SIGN = re.compile(rb"(?m)^#.*(?:\|\*\||;\*;)|^#(?:ZRXP|REXCHANGE)")
_KEYWORD = re.compile(
    r"\s*#?(SANR|SNAME|CNAME|CNR|CUNIT|REXCHANGE|TSPATH|TSNAME|RINVAL|TZ|LAYOUT)(.*)", re.IGNORECASE
)
_FIELDS = re.compile(r'"[^"]*"|\S+')
_SERIES_NAMES = ("TSNAME", "TSPATH", "REXCHANGE", "CNR")
_NO_READING = "-777"
_DEFAULT_LAYOUT = ["timestamp", "value", "status"]
STATUS = "WISKI status"


@dataclass
class _Block:
    keywords: dict[str, str] = field(default_factory=dict)
    lines: list[int] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)

    def first_of(self, *keywords: str) -> str:
        return next(filter(None, map(self.keywords.get, keywords)), "")

    @property
    def station(self) -> str:
        return self.first_of("SNAME", "SANR")

    @property
    def parameter(self) -> str:
        return self.first_of("CNAME", "REXCHANGE", "TSPATH", "TSNAME", "CNR") or "value"


def is_zrxp(data: bytes) -> bool:
    """Returns whether a text starts with ZRXP's `#` keywords."""
    return data[:200].lstrip().startswith(b"#") and bool(_SIGN.search(data[:4096]))


def read_zrxp(data: bytes, limits: Limits) -> list[Grid]:
    """Returns a grid per block, tagged by its parameter (CNAME) or else its exchange number.

    Where a station has one parameter as several series, the series' name is added to the tag.
    Stations are named only in a file that has several.
    """
    blocks = _blocks(data.decode())
    check_shape(sum(len(block.rows) for block in blocks), 3, limits)
    series = {(b.station, b.parameter, b.first_of(*_SERIES_NAMES)) for b in blocks}
    counts = Counter((station, parameter) for station, parameter, _ in series)
    many_stations = len({block.station for block in blocks}) > 1
    grids = []
    for block in blocks:
        tag = block.parameter
        if counts[block.station, tag] > 1:
            tag = f"{tag} {block.first_of(*_SERIES_NAMES)}".strip()
        grids.append(_grid(block, tag, block.station if many_stations else ""))
    return grids


def _blocks(text: str) -> list[_Block]:
    blocks = [_Block()]
    for number, line in enumerate(text.split("\n"), 1):
        line = line.strip()
        if line.startswith("#"):
            if blocks[-1].rows:  # a zone that the file gives once holds for all its blocks
                blocks.append(_Block({"TZ": blocks[-1].first_of("TZ")}))
            for entry in () if line.startswith("##") else re.split(r"\|\*\||;\*;", line):
                if match := _KEYWORD.fullmatch(entry):
                    blocks[-1].keywords[match[1].upper()] = match[2].strip()
        elif line:
            blocks[-1].lines.append(number)
            blocks[-1].rows.append(_FIELDS.findall(line) if '"' in line else line.split())
    return [block for block in blocks if block.rows]


def _grid(block: _Block, tag: str, station: str) -> Grid:
    layout = re.findall(r"\w+", block.first_of("LAYOUT").lower()) or _DEFAULT_LAYOUT
    status = next((name for name in ("status", "primary_status") if name in layout), "")
    invalid = _number(block.first_of("RINVAL") or _NO_READING)
    rows = []
    for fields in block.rows:
        named = dict(zip(layout, fields, strict=False))
        value = _number(named.get("value", "---"))
        time = named.get("timestamp", "")
        time = time.ljust(14, "0") if len(time) in (8, 10, 12) else time
        rows.append(
            [time, "invalid" if value == invalid else value, named.get(status, ""), station]
        )
    names = ("timestamp", tag, STATUS, "station")
    return Grid(
        Blocks.of([cells_from_rows(rows, block.lines, len(names))]),
        form="ZRXP",
        names=names,
        units=("", block.first_of("CUNIT"), "", ""),
        zone=block.first_of("TZ") or None,
        counts_lines=True,
    )


def _number(text: str) -> str:
    try:
        return cell_text(float(text.replace(",", ".")))
    except ValueError:
        return text
