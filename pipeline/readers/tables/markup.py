"""Tables in HTML and in Excel 2003's XML, which web portals export under the name `.xls`."""

import re
from html.parser import HTMLParser

from pipeline.readers.tables.grid import Grid, cell_text, check_shape, chosen_sheets, grid_of_rows
from schemas.errors import UnreadableError
from schemas.log_settings import FileForm, Limits

_OPENING = re.compile(rb"\s*<(\?xml|!doctype|!--|[a-z][\w:]*[\s>/])", re.IGNORECASE)
_TIME_ALONE = re.compile(r"1899-12-31T(\d\d:\d\d:\d\d).*")
_SPAN = re.compile(r"\s*(\d{1,6})\s*")


def is_markup(data: bytes) -> bool:
    """Returns whether a text is HTML or XML. A header like `<Time>,<Flow>` closes no element."""
    return bool(_OPENING.match(data)) and b"</" in data


def read_markup(data: bytes, form: FileForm, limits: Limits) -> list[Grid]:
    """Returns a grid per worksheet. A page's tables form one grid, as one may be the header."""
    parser = _Cells(limits)
    parser.feed(data.decode())
    parser.close()
    sheets = {name: rows for name, rows in parser.sheets.items() if rows}
    if not sheets:
        raise UnreadableError(
            "it is HTML or XML with no table in it. Export CSV or xlsx, or list it in `ignore`"
        )
    chosen = chosen_sheets(names, form) if (names := list(filter(None, sheets))) else []
    return [
        grid_of_rows(rows, "XML workbook" if name else "HTML table", limits, name)
        for name, rows in sheets.items()
        if name is None or name in chosen
    ]


def _count(attributes: dict[str, str | None], name: str, default: int) -> int:
    match = _SPAN.fullmatch(attributes.get(name) or attributes.get(f"ss:{name}") or "")
    return int(match[1]) if match else default


class _Cells(HTMLParser):
    """A parser of cells. A merged cell's text goes to its first column, in each of its rows."""

    def __init__(self, limits: Limits) -> None:
        super().__init__()
        self.limits = limits
        self.rows: list[list[str]] = []
        self.sheets: dict[str | None, list[list[str]]] = {None: self.rows}
        self.from_above: dict[int, tuple[int, str]] = {}
        """For each column, the last row that a merged cell reaches, and that cell's text."""
        self.text: list[str] | None = None
        self.span = (1, 1)
        self.is_number = self.is_hidden = False

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        tag = tag.rpartition(":")[2]
        attributes = dict(attrs)
        if tag in ("td", "th", "cell", "tr", "row", "table"):
            self._end_cell()
        if tag == "worksheet":
            self.rows = self.sheets.setdefault(attributes.get("ss:name") or "Sheet1", [])
        elif tag == "table":
            self.from_above = {}
        elif tag in ("tr", "row"):
            self.rows.append([])
        elif tag in ("td", "th", "cell") and self.rows:
            self._start_cell(attributes)
        elif tag == "data":
            self.is_number = attributes.get("ss:type") == "Number"
        elif tag in ("script", "style", "comment"):
            self.is_hidden = True
        elif tag in ("br", "p", "div"):
            self.handle_data(" ")

    def handle_endtag(self, tag: str) -> None:
        tag = tag.rpartition(":")[2]
        if tag in ("td", "th", "cell", "tr", "row", "table"):
            self._end_cell()
        elif tag in ("script", "style", "comment"):
            self.is_hidden = False

    def handle_data(self, data: str) -> None:
        if self.text is not None and not self.is_hidden:
            self.text.append(data)

    def unknown_decl(self, data: str) -> None:
        if data.startswith("CDATA["):
            self.handle_data(data.removeprefix("CDATA["))

    def _start_cell(self, attributes: dict[str, str | None]) -> None:
        row = self.rows[-1]
        across = _count(attributes, "colspan", _count(attributes, "mergeacross", 0) + 1)
        down = _count(attributes, "rowspan", _count(attributes, "mergedown", 0) + 1)
        first = _count(attributes, "index", 1) - 1
        check_shape(len(self.rows), max(first, len(row)) + across, self.limits, "max_sheet_cells")
        while True:
            last_row, text = self.from_above.get(len(row), (0, ""))
            if last_row < len(self.rows) and len(row) >= first:
                break
            row.append(text if last_row >= len(self.rows) else "")
        self.text = []
        self.span = (max(across, 1), down)
        self.is_number = False

    def _end_cell(self) -> None:
        if self.text is None:
            return
        text = " ".join("".join(self.text).split())
        across, down = self.span
        if self.is_number and re.fullmatch(r"-?\d+\.\d{3}", text):
            text = cell_text(float(text))
        elif clock := _TIME_ALONE.fullmatch(text):
            text = clock[1]
        for cell in (text, *[""] * (across - 1)):
            if down > 1:
                self.from_above[len(self.rows[-1])] = len(self.rows) + down - 1, cell
            self.rows[-1].append(cell)
        self.text = None
