"""Synthetic logs in which one part of the file decides how another is read."""

import gzip
import io
import random
import tarfile
import zipfile
from datetime import datetime, timedelta

import polars as pl

TAGS = ("Flow [m³/h]", "Inlet pressure [bar]", "Outlet pressure [m]")
CLOCKS = (
    ["%Y-%m-%d %H:%M:%S"],
    ["%d/%m/%Y %H:%M"],
    ["%m/%d/%Y %I:%M %p"],
    ["%Y-%m-%d %H:%M CET"],
    ["%d.%m.%Y", "%H:%M"],
    ["%Y-%m-%d", "%H%M"],
    ["%Y", "%m", "%d", "%H"],
)
TIME_HEADERS = {1: ["Time"], 2: ["Date", "Time"], 4: ["Year", "Month", "Day", "Hour"]}
STARTS = (datetime(2024, 10, 26, 19), datetime(2024, 3, 30, 19), datetime(2024, 5, 12, 11))
ODD_CELLS = (
    "",
    "Bad",
    "NaN",
    "oops",
    "12,5",
    "0.5",
    "3 bar",
    '6" main',
    '"a\nb"',
    '"open',
    "1\0" + "2",
)


def _times(draw):
    start = draw.choice([*STARTS, datetime(2024, 2, 3)])
    times = [start + timedelta(hours=hour) for hour in range(16)]
    if start.month == 10:
        times.insert(7, times[7])  # 02:00 twice
    layouts = draw.choice(CLOCKS)
    cells = [[time.strftime(layout) for layout in layouts] for time in times]
    if len(layouts) == 2 and draw.random() < 0.5:  # 24:00, as a spreadsheet shows it
        for row in range(1, len(times)):
            if not times[row].hour:
                cells[row][0] = cells[row - 1][0]
    return TIME_HEADERS[len(layouts)], cells


def _table(draw):
    header, times = _times(draw)
    digits, mark = draw.choice([2, 3]), draw.choice(".,")
    beside = draw.choice(["", "", "", " kPa"])
    codes = draw.choice(
        [["Good"], ["0"], ["0"] * 20 + ["192"], ["0"] * 20 + ["133"], ["192", "7000"]]
    )

    def number(unit=""):
        return f"{draw.uniform(1, 9):.{digits}f}".replace(".", mark) + unit

    layout = draw.choice(["wide", "long", "long", "sites", "days"])
    if layout == "days":
        days = [[f"{day:02}/05/2024", *(number() for _ in range(6))] for day in range(3, 15)]
        return [TAGS[0], *(f"{hour:02}:00" for hour in range(0, 24, 4))], days
    if layout == "long":
        rows = [[*t, tag, number(), draw.choice(codes)] for t in times for tag in TAGS]
        if draw.random() < 0.3:
            rows[draw.randrange(len(rows))][len(header)] = draw.choice(["$RT_OFF$", ""])
        if draw.random() < 0.3:
            rows.sort(key=lambda row: row[len(header)])
        return [*header, "Tag", "Value", "Quality"], rows
    names = ["North", "South"] if layout == "sites" else ["North"]
    rows = [[*t, name, number(), number(beside), number()] for t in times for name in names]
    inlet = "Inlet pressure" if beside else TAGS[1]
    return [*header, draw.choice(["Site", "Site", "Remark"]), TAGS[0], inlet, TAGS[2]], rows


def _packed(draw, data):
    kind, packed = draw.choice(["plain"] * 5 + ["gzip", "zip", "tar"]), io.BytesIO()
    if kind == "zip":
        with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("inner.csv.gz", gzip.compress(data))
    elif kind == "tar":
        with tarfile.open(fileobj=packed, mode="w") as archive:
            member = tarfile.TarInfo("inner.csv")
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    else:
        return gzip.compress(data) if kind == "gzip" else data
    return packed.getvalue()


def awkward_log(seed):
    """The bytes of a small file, which may or may not be readable."""
    draw = random.Random(seed)
    header, rows = _table(draw)
    if draw.random() < 0.2:
        rows.reverse()
    if header[0] == "Date" and draw.random() < 0.4:  # the date on each day's first row alone
        for row in reversed(range(1, len(rows))):
            rows[row][0] *= rows[row][0] != rows[row - 1][0]
    for _ in range(draw.choice([0, 1, 1, 3])):
        draw.choice(rows)[draw.choice([0, -1, -2, -2])] = draw.choice(ODD_CELLS)
    if draw.random() < 0.08:
        parquet = io.BytesIO()
        pl.DataFrame(rows, header, orient="row").write_parquet(parquet, row_group_size=7)
        return parquet.getvalue()
    for odd in ([], header, ["Total", "", "99"], [*rows[0], "5"]):
        if draw.random() < 0.2:
            rows.insert(draw.randrange(len(rows)), odd)
    rows = [["Report"], []] * draw.randrange(2) + [header, *rows]
    end, separator = draw.choice(["\n", "\r\n", "\r", "\r\r\n"]), draw.choice(";;\t")
    text = end.join(map(separator.join, rows)) + draw.choice([end, end, "", end + "\0\0\x1a"])
    return _packed(draw, text.encode(draw.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))
