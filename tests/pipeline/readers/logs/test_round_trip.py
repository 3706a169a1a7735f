"""Random logs, written in random forms by code that shares nothing with the readers."""

import csv
import gzip
import io
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline.readers.logs import timestamps
from pipeline.readers.tables import delimited, numbers
from tests.support import WEEK, put, read

NAMES = [
    ("Timestamp", "Flow", "Inlet pressure", "Outlet pressure"),
    ("Data e ora", "Portata", "Pressione monte", "Pressione valle"),
    ("Fecha", "Caudal", "Presión entrada", "Presión salida"),
    ("Data", "Vazão", "Pressão montante", "Pressão jusante"),
    ("Horodatage", "Débit", "Pression amont", "Pression aval"),
    ("Zeitstempel", "Durchfluss", "Vordruck", "Hinterdruck"),
]
FLOWS = {"L/s": 1, "m³/h": 3.6, "L/min": 60, "m3/d": 86.4, "gpm": 60 / 3.785411784, "Ml/d": 0.0864}
HEADS = {"m": 1, "bar": 0.0981, "kPa": 9.81, "psi": 9810 / 6894.757293, "ft": 1 / 0.3048}
CLOCKS = [
    lambda t: f"{t:%Y-%m-%d %H:%M:%S}",
    lambda t: f"{t:%Y-%m-%dT%H:%M:%S}.000Z",
    lambda t: t.astimezone(timezone(timedelta(hours=-3.5))).isoformat(),
    lambda t: f"{t:%d/%m/%Y %H:%M}",
    lambda t: f"{t.month}/{t.day}/{t.year} {t:%I:%M %p}",
    lambda t: f"{t:%d.%m.%y %H:%M:%S}",
    lambda t: f"{t:%d-%b-%Y %H:%M}",
    lambda t: str(int(t.timestamp())),
    lambda t: str(int(t.timestamp()) * 1000),
    lambda t: t.timestamp() / 86400 + 25569,
]


def _as_bytes(rows, draw):
    container = draw(st.sampled_from(["text"] * 4 + ["gzip", "xlsx"]))
    if container == "xlsx":
        data = io.BytesIO()
        with xlsxwriter.Workbook(data) as book:
            sheet = book.add_worksheet()
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
        return data.getvalue()
    mark = draw(st.sampled_from(".,"))
    thousands = draw(st.sampled_from(["", "\xa0", "," if mark == "." else "."]))

    def spelled(cell):
        if not isinstance(cell, float):
            return cell
        grouping = thousands if cell < 29_000 else ""
        return f"{cell:_.8f}".replace(".", mark).replace("_", grouping)

    text = io.StringIO()
    quoting, end = (
        draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
        draw(st.sampled_from(["\n", "\r\n"])),
    )
    writer = csv.writer(
        text, delimiter=draw(st.sampled_from(",;\t|")), quoting=quoting, lineterminator=end
    )
    writer.writerows([map(spelled, row) for row in rows])
    data = text.getvalue().encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))
    return gzip.compress(data) if container == "gzip" else data


@pytest.mark.slow
@settings(max_examples=200)
@given(data=st.data(), seed=st.integers(0, 10**6))
def test_the_same_values_come_back(tmp_path_factory, data, seed):
    draw, random = data.draw, np.random.default_rng(seed)
    start = datetime(2019, 1, 1, tzinfo=UTC) + timedelta(days=int(random.integers(2500)))
    times = [start + timedelta(hours=hour) for hour in range(72)]
    values = random.uniform([5, 50, 28], [90, 70, 32], (72, 3))
    flow, head, clock = (draw(st.sampled_from(list(each))) for each in (FLOWS, HEADS, CLOCKS))
    time_name, *names = map(
        draw(st.sampled_from([str, str.upper, str.lower])), draw(st.sampled_from(NAMES))
    )
    units, scaled = [flow, head, head], (values * [FLOWS[flow], HEADS[head], HEADS[head]]).tolist()
    titled = [
        draw(st.sampled_from(["{} [{}]", "{} ({})", "{} {}"])).format(*pair)
        for pair in zip(names, units, strict=True)
    ]
    body = [[clock(time), *row] for time, row in zip(times, scaled, strict=True)]
    layout = draw(st.sampled_from(["wide", "unit row", "long"]))
    top = {
        "wide": [[time_name, *titled]],
        "unit row": [[time_name, *names], ["", *units]],
        "long": [[time_name, "Tag", "Value"]],
    }[layout]
    if layout == "long":
        body = [
            [row[0], tag, value] for row in body for tag, value in zip(titled, row[1:], strict=True)
        ]
    if draw(st.booleans()):
        body = [body[i] for i in random.permutation(len(body))]
    if draw(st.booleans()):
        body[30:30] = [[], *top]
    rows = (
        [["Valve report"], []] * draw(st.booleans())
        + top
        + body
        + [[], ["End of export"]] * draw(st.booleans())
    )

    logs = read(
        put(tmp_path_factory.mktemp("log") / "prv.dat", _as_bytes(rows, draw)), step_minutes=60
    )

    assert not logs.refused
    series = logs.series["prv"]
    assert series.time_utc.tolist() == [time.timestamp() * 1000 for time in times]
    got = np.column_stack([series.flow_l_s, series.upstream_head_m, series.downstream_head_m])
    np.testing.assert_allclose(got, values, rtol=1e-6)


def test_a_clean_file_stays_on_the_native_paths(monkeypatch):
    for module, slow in (
        (delimited, "_read_tolerant"),
        (numbers, "_tidy"),
        (timestamps, "_read_text"),
    ):
        monkeypatch.setattr(module, slow, lambda *_: pytest.fail("the slow path was taken"))
    assert len(read(WEEK).series["week"]) == 672
