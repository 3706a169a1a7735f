"""Reads workbooks, types into their cells, and has LibreOffice recalculate them."""

import io
import re
import shutil
import subprocess
import zipfile

from python_calamine import CalamineWorkbook

from tests.support import put, require, zipped

_ALWAYS_RECALCULATE = """<oor:items xmlns:oor="http://openoffice.org/2001/registry">
<item oor:path="/org.openoffice.Office.Calc/Formula/Load">
<prop oor:name="OOXMLRecalcMode" oor:op="fuse"><value>0</value></prop></item></oor:items>"""


def sheets_of(content):
    """The stored values of each sheet, as rows."""
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    return {
        name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        for name in book.sheet_names
    }


def parts_of(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name).decode() for name in archive.namelist()}


def row_of(rows, label):
    """The index of the first row that starts with a label."""
    return next(index for index, row in enumerate(rows) if str(row[0]).startswith(label))


def typed(content, sheet_number, address, value):
    """The workbook with a number typed into a cell, or with the cell emptied."""
    parts, part = parts_of(content), f"xl/worksheets/sheet{sheet_number}.xml"
    new = "" if value is None else f"<v>{value}</v>"
    cell = rf'(<c r="{address}" s="\d+")(/>|><v>[^<]*</v></c>)'
    parts[part], count = re.subn(cell, rf"\1>{new}</c>", parts[part])
    assert count == 1
    return zipped(parts)


def with_inputs(content, **values):
    """The workbook with numbers typed into the cells of these defined names."""
    names = parts_of(content)["xl/workbook.xml"]
    for name, value in values.items():
        column, row = re.search(rf'"{name}">\'Assumptions\'!\$(\w)\$(\d+)<', names).groups()
        content = typed(content, 2, column + row, value)
    return content


def recalculated(workbooks, folder):
    """Each workbook's sheets as LibreOffice works them out, with no stored result to go by."""
    require(shutil.which("localc"), "LibreOffice Calc is not installed")
    put(folder / "profile" / "user" / "registrymodifications.xcu", _ALWAYS_RECALCULATE)
    paths = []
    for name, content in workbooks.items():
        parts = parts_of(content).items()
        blank = {part: re.sub("</f><v>[^<]*</v>", "</f>", text) for part, text in parts}
        paths.append(put(folder / f"{name}.xlsx", zipped(blank)))
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    command = ["soffice", profile, "--headless", "--convert-to", "xlsx", "--outdir", folder / "out"]
    subprocess.run([*command, *paths], check=True, capture_output=True, timeout=300)
    return {path.stem: sheets_of((folder / "out" / path.name).read_bytes()) for path in paths}
