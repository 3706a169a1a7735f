"""The reference log, written as other systems write it, must give the reference log back."""

import bz2
import io
import json
import lzma
import tarfile
from datetime import timedelta

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter

from tests.pipeline.readers.logs.reference import (
    CLEAN,
    HEADER,
    LINES,
    LOG,
    STAMP,
    assert_is_the_log,
)
from tests.support import SIGNALS, as_csv, put, read

TEXT = LOG.with_columns(STAMP.dt.strftime("%Y-%m-%dT%H:%M:%SZ"))
RECORDS, ROWS, TIMES = TEXT.to_dicts(), TEXT.rows(), TEXT["timestamp"].to_list()
EPOCH = LOG["timestamp"].dt.epoch("ms").to_list()
NAMED = {"Flow": ("flow_l_s", "L/s"), "Inlet": ("upstream_head_m", "m")}
NAMED["Outlet"] = ("downstream_head_m", "m")
FLOW, INLET, OUTLET = map(pl.col, SIGNALS)
ROW = pl.int_range(pl.len())


def pairs(name, times=TIMES):
    return list(zip(times, LOG[name], strict=True))


def lines(rows):
    return "\n".join(rows) + "\n"


def tarred(members, mode="w"):
    data = io.BytesIO()
    with tarfile.open(fileobj=data, mode=mode) as archive:
        for name, text in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(text)
            archive.addfile(member, io.BytesIO(text.encode()))
        link = tarfile.TarInfo("latest.csv")
        link.type, link.linkname = tarfile.SYMTYPE, "elsewhere.csv"
        archive.addfile(link)
    return data.getvalue()


def sheet(rows, formats=None, header=None):
    data = io.BytesIO()
    with xlsxwriter.Workbook(data) as book:
        page = book.add_worksheet("A & B")
        styles = {i: book.add_format({"num_format": f}) for i, f in (formats or {}).items()}
        top = book.add_format({"num_format": header or "General"})
        for r, row in enumerate(rows):
            for c, cell in enumerate(row):
                if str(cell).startswith("#"):
                    page.write_formula(r, c, "=NA()", None, cell)
                else:
                    page.write(r, c, cell, top if r == 0 else styles.get(c))
    return data.getvalue()


def parquet(zone):
    table, data = LOG.to_arrow(), io.BytesIO()
    pq.write_table(table.set_column(0, "time", table[0].cast(pa.timestamp("us", zone))), data)
    return data.getvalue()


def annotated(field, measurement):
    rows = []
    for number, name in enumerate(SIGNALS):
        rows += [
            "#group,false,false,true,true,false,false,true,true,true",
            "#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,double,"
            "string,string,string",
            "#default,_result,,,,,,,,",
            ",result,table,_start,_stop,_time,_value,_field,_measurement,host",
            *(
                f",,{number},{TIMES[0]},{TIMES[-1]},{t},{v},{field or name},{measurement or name},a"
                for t, v in pairs(name)
            ),
            "",
        ]
    return "\r\n".join(rows)


def zrxp(zone, hours, mark="|*|", digits="%Y%m%d%H%M%S", station="Chamber 7"):
    times = (LOG["timestamp"] + timedelta(hours=hours)).dt.strftime(digits)
    rows = []
    for tag, (name, unit) in NAMED.items():
        rows += [
            f"## Block for {tag}",
            f"#ZRXPVERSION3014.03{mark}ZRXPCREATORx{mark}TZ{zone}{mark}",
            f"#SANR7{mark}SNAME{station}{mark}CNAME{tag}{mark}CUNIT{unit}{mark}RINVAL-777.0{mark}",
            f"#LAYOUT(timestamp,value,status,remark){mark}",
            *(f'{t}\t{v} 200 "read by radio"' for t, v in pairs(name, times)),
        ]
    return lines(rows)


def day_rows(titles, before=("Date", "Channel", "Unit"), total=False, layout="%d/%m/%Y"):
    rows = [[*before, *titles, *["Total (m3)", "Checked by"] * total]]
    for day in (LOG[:96], LOG[96:]):
        for tag, (name, unit) in NAMED.items():
            date = day["timestamp"][0].strftime(layout)
            rows.append([date, tag, unit, *day[name], *[day[name].sum(), "AB"] * total])
    return rows


def joined(rows, separator=","):
    return lines(separator.join(map(str, row)) for row in rows)


def clock(minutes):
    return f"{minutes // 60:02}:{minutes % 60:02}"


def scaled(column, below, small, large):
    """As a dashboard writes it, with a smaller unit for the smaller numbers."""
    return (
        pl.when(column < below)
        .then(pl.format(f"{{}} {small}", column * 1000))
        .otherwise(pl.format(f"{{}} {large}", column))
    )


STARTS = range(0, 1440, 15)
ENDS = [(t.date(), (t.hour * 60 + t.minute + 15) / 1440, *v) for t, *v in LOG.rows()]
HTML_ROWS = "".join("<tr>" + "".join(f"<td>{c}&nbsp;" for c in row) + "\n" for row in LOG.rows())
BAR = INLET * 0.0981
FORMS = {
    "json array": json.dumps(RECORDS, indent=1),
    "json lines": lines(map(json.dumps, RECORDS)),
    "json in utf-16": json.dumps(RECORDS).encode("utf-16"),
    "json wrapped": json.dumps({"status": "ok", "made": "2025-06-01", "result": {"rows": RECORDS}}),
    "json columns": json.dumps(TEXT.to_dict(as_series=False)),
    "json columns by row number": json.dumps({c.name: dict(enumerate(c)) for c in TEXT}),
    "json columns by time": json.dumps({name: dict(pairs(name, EPOCH)) for name in SIGNALS}),
    "json rows by time": json.dumps({t: dict(zip(SIGNALS, row, strict=True)) for t, *row in ROWS}),
    "json split": json.dumps({"columns": SIGNALS, "index": EPOCH, "data": [r[1:] for r in ROWS]}),
    "json rows under a header": json.dumps([TEXT.columns, *ROWS]),
    "json with a unit each": lines(
        json.dumps(
            {"ts": r["timestamp"]} | {k: {"value": r[n], "unit": u} for k, (n, u) in NAMED.items()}
        )
        for r in RECORDS
    ),
    "json a series a key": json.dumps(
        {name: [{"ts": t, "value": str(v)} for t, v in pairs(name, EPOCH)] for name in SIGNALS}
    ),
    "json of grafana": json.dumps(
        [{"target": n, "datapoints": [[v, t] for t, v in pairs(n, EPOCH)]} for n in SIGNALS]
    ),
    "json of kepware": lines(
        json.dumps(
            {
                "timestamp": t + 900_000,
                "values": [{"id": n, "v": r[n], "q": True, "t": t} for n in SIGNALS],
            }
        )
        for t, r in zip(EPOCH, RECORDS, strict=True)
    ),
    "json of influxdb": json.dumps(
        {"results": [{"series": [{"name": "m", "columns": TEXT.columns, "values": ROWS}]}]}
    ),
    "json of pi": json.dumps(
        {
            "Items": [
                {
                    "Name": tag,
                    "Items": [
                        {"Timestamp": t, "Value": v, "UnitsAbbreviation": unit, "Good": True}
                        | {"Questionable": False, "Substituted": False}
                        for t, v in pairs(name)
                    ],
                }
                for tag, (name, unit) in NAMED.items()
            ]
        }
    ),
    "influxdb a table a field": annotated(None, "chamber"),
    "influxdb a measurement a signal": annotated("value", None),
    "influxdb 1": "name,tags,"
    + HEADER
    + "\n"
    + lines(f"prv,,{t}000000,{r[1]},{r[2]},{r[3]}" for t, r in zip(EPOCH, ROWS, strict=True)),
    "influxdb line protocol": "# DML\n"
    + lines(
        f'a\\ b,host=x flow_l_s={q},upstream_head_m={u},downstream_head_m={d},s="a, b" {t}000000'
        for t, (_, q, u, d) in zip(EPOCH, ROWS, strict=True)
    ),
    "zrxp": zrxp("UTC+1", 1),
    "zrxp with semicolons": zrxp("MEZ", 1, ";*;", "%Y%m%d%H%M", "Straße").encode("latin-1"),
    "zrxp in a named zone": zrxp("Europe/Vienna", 2),
    "zrxp in utc": zrxp("UTC0", 0),
    "tar": tarred(
        {"prv_2025-05-12.csv": as_csv(LOG[:96]), "./prv_2025-05-13.csv": as_csv(LOG[96:])}
    ),
    "tar with a folder": tarred(
        {"prv/a.csv": as_csv(LOG[:96]), "prv/b.csv": as_csv(LOG[96:])}, "w:xz"
    ),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "html": "<html><head><style>td {color: red}</style></head><body><table><tr><td>Report</table>"
    '<TABLE><TR><TH rowspan="2">Time<TH rowspan=2>Flow<br>(l/s)<TH colspan="2">Pressure'
    f"<tr><th>Inlet (m)<th><b>Outlet</b> (m)</table><table>{HTML_ROWS}</table>",
    "excel 2003 xml": '<?xml version="1.0"?><Workbook><Worksheet ss:Name="Data"><Table>'
    + "".join(
        '<Row><Cell ss:Index="2"/>'
        + "".join(f'<Cell><Data ss:Type="String">{c}</Data></Cell>' for c in row)
        + "</Row>"
        for row in (TEXT.columns, *ROWS)
    )
    + "</Table></Worksheet></Workbook>",
    "parquet at +05:45": parquet("+05:45"),
    "parquet at -03:30": parquet("-03:30"),
    "day per row": joined(day_rows(map(clock, STARTS), total=True)),
    "day per row to 24:00": joined(day_rows(clock(m + 15) for m in STARTS), ";").replace(".", ","),
    "day per row to 00:00": joined(day_rows(clock((m + 15) % 1440) for m in STARTS)),
    "day per row in ranges": joined(day_rows(f"{clock(m)}-{clock(m + 15)}" for m in STARTS)),
    "day per row under any title": joined(day_rows(map(clock, STARTS), ("", "What", "Unit"))),
    "day per row in numbers": "Meter report\n\n" + joined(day_rows(range(1, 97))),
    "day per row in a workbook": sheet(day_rows((m + 15) / 1440 for m in STARTS), header="hh:mm"),
    "prefixes": LOG.select(
        "timestamp",
        Flow=scaled(FLOW, 20, "mL/s", "L/s"),
        Inlet=scaled(BAR, 5.3, "mbar", "bar"),
        Outlet=pl.when(ROW % 2 == 0)
        .then(pl.format("{}m", OUTLET))
        .otherwise(pl.format("{} kPa", OUTLET * 9.81)),
    ),
    "a prefix alone": LOG.with_columns(
        pl.when(FLOW > 20)
        .then(pl.format("{} K", FLOW * 0.06))
        .otherwise((FLOW * 60).cast(str))
        .alias("flow_l_s")
    ).rename({"flow_l_s": "Flow (L/min)"}),
    "other units than the header's": LOG.with_columns(
        pl.when(ROW < 50)
        .then(pl.format("{} m³/h", FLOW * 3.6))
        .otherwise(FLOW.cast(str))
        .alias("flow_l_s")
    ),
    "prefixes in a long table": LOG.select(
        "timestamp",
        Flow=scaled(FLOW, 20, "mL/s", "L/s"),
        Inlet=scaled(BAR, 5.3, "mbar", "bar"),
        Outlet=pl.format("{} m", OUTLET),
    ).unpivot(index="timestamp", variable_name="tag"),
    "prefixes in a unit column": LOG.select(
        "timestamp",
        Flow=scaled(FLOW, 20, "mL/s", "L/s"),
        Inlet=scaled(BAR, 5.3, "mbar", "bar"),
        Outlet=pl.format("{} m", OUTLET),
    )
    .unpivot(index="timestamp", variable_name="tag", value_name="both")
    .select(
        "timestamp",
        "tag",
        pl.col("both").str.split(" ").list.to_struct(fields=["value", "unit"]).struct.unnest(),
    ),
    "a unit column each": lines(
        [
            "Time,Flow,Unit,Inlet,Unit,Outlet,Unit",
            *(f"{t},{q},l/s,{u * 9.81},kPa,{d},m" for t, q, u, d in ROWS),
        ]
    ),
    "a volume per step": as_csv(LOG.with_columns(FLOW * 900)).replace(
        "flow_l_s", "Flow (l/15 min)"
    ),
    "a velocity beside the flow": LOG.with_columns((FLOW * 3).alias("Flow velocity (cm/s)")),
    "imperial gallons in words": LOG.with_columns(FLOW * 60 / 4.54609).rename(
        {"flow_l_s": "Flow, imperial (gpm)"}
    ),
}


@pytest.mark.parametrize("name", FORMS)
def test_a_form_gives_the_log_back(tmp_path, name):
    logs = read(put(tmp_path / "prv.xls", FORMS[name]))
    assert_is_the_log(logs)
    assert not [warning for warning in logs.warnings if "prv.xls" in warning]


NAMES = LOG.columns
HEADLESS = {
    "commas": (lines(LINES), NAMES),
    "under a title": ("Logger 7,date of export unknown\n" + lines(LINES), NAMES),
    "decimal commas": (lines(LINES).replace(",", ";").replace(".", ","), NAMES),
    "spaces": (lines(LINES).replace(",", " "), ["date", "time", *SIGNALS]),
    "a column skipped": (lines(f"7,{line},ok" for line in LINES), ["", *NAMES, "status"]),
    "workbook": (sheet([[], *LOG.rows()], {0: "yyyy-mm-dd hh:mm"}), NAMES),
    "json": (json.dumps(ROWS), NAMES),
    "with a header of its own": (LOG.select(reversed(NAMES)), NAMES),
}


@pytest.mark.parametrize("name", HEADLESS)
def test_columns_name_what_has_no_header(tmp_path, name):
    content, columns = HEADLESS[name]
    assert_is_the_log(read(put(tmp_path / "prv.csv", content), sources=[{"columns": columns}]))


REFUSALS = {
    "no header": (lines(LINES), {}, r"line 1 \('2025-05-12 00:00:00, 18.36.*4 columns.*columns = "),
    "too few names": (lines(LINES), {"columns": NAMES[:3]}, "has 4 fields, but `columns` names 3"),
    "too many names": (lines(LINES), {"columns": [*NAMES, "x"]}, "but `columns` names 5"),
    "broken json": (json.dumps(RECORDS, indent=1)[:300], {}, r"line \d+: its JSON is broken"),
    "a broken line of json": (lines(['{"a": 1}', '{"a": oops}', "{}"]), {}, "line 2.*oops"),
    "endless json": ("[" * 100_000, {}, "JSON"),
    "a page without a table": ("<html><body>Please log in</body></html>", {}, "no table"),
    "a cell across the world": ("<table><tr><td colspan=99999>a</table>", {}, "max_columns"),
    "half a tar": (tarred({"a.csv": CLEAN, "b.csv": CLEAN})[:9000], {}, "half-copied"),
    "a zone that is not known": (zrxp("Moon", 0), {}, "'Moon'.*timezone"),
    "a velocity": (CLEAN.replace("flow_l_s", "Flow (cm/s)"), {}, "is a velocity"),
    "no numbers": (
        as_csv(LOG.with_columns(pl.format("{} furlongs", name).alias(name) for name in SIGNALS)),
        {},
        "line 2: '18.36 furlongs' of 'flow_l_s' is not a number",
    ),
    "a clock that cannot be read": (
        as_csv(LOG.select(*SIGNALS, Date=STAMP.dt.date(), Time=pl.format("25:{}", ROW % 50 + 10))),
        {},
        "line 2 .'2025-05-12 25:10'",
    ),
    "days that run past midnight": (
        joined(day_rows(clock((m + 360) % 1440) for m in STARTS)),
        {},
        "'06:00' past midnight",
    ),
}


@pytest.mark.parametrize("name", REFUSALS)
def test_a_refusal_shows_what_could_not_be_read(tmp_path, name):
    content, source, cause = REFUSALS[name]
    logs = read(put(tmp_path / "prv.csv", content), sources=[source])
    assert pl.Series([logs.refused[0][1]]).str.contains(cause).item(), logs.refused


def test_a_cell_in_a_unit_of_something_else_is_left_out_and_shown(tmp_path):
    logs = read(put(tmp_path / "prv.csv", CLEAN.replace(",18.99,", ",18.99 bar,", 1)))
    assert logs.series["prv"].valid_hours.sum() == 47.75
    assert "line 3: '18.99 bar'" in logs.warnings[0]


def test_units_beside_the_readings_win_over_the_settings(tmp_path):
    sites = {"prv": {"upstream": {"tag": "Inlet", "unit": "bar"}}}
    for name in ("prefixes", "prefixes in a unit column"):
        logs = read(put(tmp_path / "prv.csv", FORMS[name]), sites=sites)
        assert_is_the_log(logs)
        assert "settings say" not in str(logs.warnings)


@pytest.mark.parametrize("folder", ["", "export/"])
def test_the_valves_in_one_archive_stay_apart(tmp_path, folder):
    south = as_csv(LOG.with_columns(FLOW * 2))
    members = {f"{folder}north.csv": CLEAN, f"{folder}south.csv": south}
    logs = read(put(tmp_path / "logs.tgz", tarred(members, "w:gz")))
    assert {site: each.flow_l_s[0] for site, each in logs.series.items()} == {
        "north": 18.36,
        "south": 36.72,
    }


def test_zrxp_names_its_stations_and_its_missing_readings(tmp_path):
    north = zrxp("UTC0", 0, station="North").replace("\t18.99 ", "\t-777 ", 1)
    logs = read(put(tmp_path / "all.zrx", north + zrxp("UTC0", 0, station="South")))
    hours = {site: each.valid_hours.sum() for site, each in logs.series.items()}
    assert hours == {"North": 47.75, "South": 48}


@pytest.mark.parametrize("style", ["hh:mm", "[h]:mm", "as text", "shown as 00:00"])
def test_a_day_that_ends_at_24_00(tmp_path, style):
    content = sheet([["Date", "Time", *SIGNALS], *ENDS], {0: "yyyy-mm-dd", 1: style})
    if "h" not in style or style.startswith("shown"):
        last = "01/01/1900 00:00:00" if style == "as text" else "00:00"
        rows = ([day, clock(round(part * 1440)), *rest] for day, part, *rest in ENDS)
        content = joined([["Date", "Time", *SIGNALS], *rows]).replace("24:00", last)
    assert_is_the_log(read(put(tmp_path / "prv.xlsx", content), sources=[{"time_label": "end"}]))


@pytest.mark.parametrize("error", ["#N/A", "#DIV/0!"])
def test_an_error_cell_ends_a_held_reading(tmp_path, error):
    rows = [[t, error if 40 <= i < 60 else q, u, d] for i, (t, q, u, d) in enumerate(ROWS)]
    path = put(tmp_path / "prv.xlsx", sheet([NAMES, *rows]))
    assert read(path, sources=[{"logging": "on_change"}]).series["prv"].valid_hours.sum() == 43


@pytest.mark.parametrize("logging", ["auto", "on_change"])
@pytest.mark.parametrize("filler", ["NaN", "#N/A", "null", "-"])
def test_a_placeholder_between_the_readings_of_a_slower_signal_is_no_fault(
    tmp_path, filler, logging
):
    between = [
        LOG.with_columns(STAMP.dt.offset_by(f"{m}m"), flow_l_s=pl.lit(None, pl.Float64))
        for m in (5, 10)
    ]
    text = as_csv(pl.concat([LOG, *between]).sort("timestamp"), null_value=filler)
    logs = read(put(tmp_path / "prv.csv", text), sources=[{"logging": logging}])
    assert logs.series["prv"].flow_l_s[:192] == pytest.approx(LOG["flow_l_s"])
    assert logs.series["prv"].valid_hours[:192] == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("content", "shown"),
    [
        (lines(LINES), 'columns = ["...", "...", "...", "..."]'),
        (as_csv(LOG.with_columns(FLOW.cum_sum())), 'kind = "total"'),
        (FORMS["zrxp"], "ZRXP, in zone UTC+1"),
    ],
    ids=["no header", "a total", "zrxp"],
)
def test_inspect_shows_the_form_and_the_settings_it_needs(tmp_path, cli, content, shown):
    assert shown in cli("inspect", put(tmp_path / "prv.csv", content), "-w", tmp_path).out
