import tomllib
from datetime import datetime

import polars as pl
import pytest

from tests.pipeline.readers.logs.reference import (
    CLEAN,
    HEADER,
    LINES,
    LOG,
    LONG,
    STAMP,
    assert_is_the_log,
    with_times,
)
from tests.support import CATALOGUE, DATA, SIGNALS, as_csv, put, read, workbook, zipped


@pytest.mark.parametrize("folder", sorted((DATA / "exports").iterdir()), ids=lambda path: path.name)
def test_the_ten_exports(cli, folder):
    config = ["--config", folder / "patrank.toml"] * (folder / "patrank.toml").exists()
    done = cli(
        "evaluate",
        *folder.glob("prv01.*"),
        *config,
        "--catalogue",
        CATALOGUE,
        "--regulation",
        "hydraulic",
        "--format",
        "csv",
    )
    (row,) = (row for row in done.rows if row["pat_id"] == "m06")
    figures = [float(row[name]) for name in ("valid_hours", "available_kwh", "shaft_kwh")]
    assert (done.code, row["site_id"]) == (0, "prv01")
    assert figures == pytest.approx([48, 485.785, 213.347], rel=1e-5)


LATER_IN_OTHER_UNITS = LOG[96:].select(
    "downstream_head_m", "timestamp", "upstream_head_m", flow_m3_h=pl.col("flow_l_s") * 3.6
)
FORMS = {
    "metadata with dates": "Site,North\nFrom,2025-05-12,To,2025-05-13\nInterval,15\n\n" + CLEAN,
    "footer": CLEAN + "\nTotal,5000,9000,5000\nExported by SCADA\n",
    "pasted": "\n".join([HEADER, *LINES[:50], "", "Second export", HEADER, *LINES[40:]]),
    "pasted with other columns": as_csv(LOG[:96]) + as_csv(LATER_IN_OTHER_UNITS),
    "unit row": "\n".join(["Time,Flow,Inlet,Outlet", ",[L/s],[m],[m]", *LINES]),
    "group row": "\n".join([",Flow,Inlet,Outlet", "Time,L/s,m,m", *LINES]),
    "commented header": "# " + CLEAN,
    "index without a name": CLEAN.removeprefix("timestamp"),
    "spaces": CLEAN.replace(",", "   "),
    "remarks with quotes": "\n".join(
        [HEADER + ",note", LINES[0] + ',6" valve; old', LINES[1] + ',"two\nlines"', *LINES[2:]]
    ),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "dos code page": as_csv(LOG.with_columns(pl.col("flow_l_s") * 3.6))
    .replace("flow_l_s", "Débit [m³/h]")
    .encode("cp850"),
    "units in cells": as_csv(LOG.with_columns(pl.format("{} L/s", "flow_l_s"))),
    "three decimals": as_csv(LOG, separator=";", float_precision=3),
    "long with a unit column": as_csv(
        LONG.with_columns(
            pl.col("tag").str.replace("_(l_s|m)$", ""),
            unit=pl.when(tag="flow_l_s").then(pl.lit("l/s")).otherwise(pl.lit("m")),
        )
    ),
    "long with dashes": as_csv(LONG.with_columns(OPCQuality=192)).replace("\n", "\n,,-,-\n", 1),
    "month name first": with_times("%a, %B %-d, %Y %I:%M:%S %p"),
    "italian month": as_csv(with_times("%d %b %Y %H.%M")).replace("May", "maggio"),
    "spanish month": as_csv(with_times("%d de %b de %Y %H:%M")).replace("May", "mayo"),
    "units in cells alone": as_csv(
        LOG.select(
            "timestamp",
            Flow=pl.format("{} l/s", "flow_l_s"),
            Inlet=pl.format("{}m", "upstream_head_m"),
            Outlet=pl.format("{} m", "downstream_head_m"),
        )
    ),
    "a time column per signal": LOG.select(
        "timestamp",
        "flow_l_s",
        STAMP.reverse().alias("Pressure time"),
        pl.col(SIGNALS[1:]).reverse(),
    ),
    "a time column after each signal": LOG.select(
        "flow_l_s", "timestamp", pl.col(SIGNALS[1:]).reverse(), STAMP.reverse().alias("Time 2")
    ),
    "export date first": LOG.select(pl.lit("2025-06-01 08:30").alias("Export date"), pl.all()),
    "name in the upper row": "\n".join(
        [",Flow,Pressure,Pressure", "Time,,Inlet,Outlet", ",l/s,m,m", *LINES]
    ),
    "am and pm apart": LOG.select(
        *SIGNALS,
        Date=STAMP.dt.date(),
        Time=STAMP.dt.strftime("%I:%M"),
        Half=STAMP.dt.strftime("%p"),
    ),
    "date once a day": LOG.select(
        *SIGNALS,
        Date=pl.when(STAMP.dt.date().is_first_distinct()).then(STAMP.dt.date()),
        Time=STAMP.dt.strftime("%H:%M"),
    ),
    "clock first": with_times("%H:%M %d/%m/%Y"),
    "ctime": with_times("%a %b %d %H:%M:%S UTC %Y"),
    "as a formula": with_times('="%Y-%m-%d %H:%M"'),
    "offset in the header": LOG.with_columns(STAMP.dt.offset_by("2h")).rename(
        {"timestamp": "Date Time, GMT+02:00"}
    ),
    "thousand cubic metres": LOG.with_columns(pl.col("flow_l_s") * 0.0864).rename(
        {"flow_l_s": "Flow (10³ m³/d)"}
    ),
    "absolute inlet": LOG.with_columns(pl.col("upstream_head_m") * 9.81 + 101.325).rename(
        {"upstream_head_m": "Upstream abs. pressure (kPa)"}
    ),
    "numbered rows": LOG.with_row_index("No.", 1),
    "compact": with_times("%Y%m%d%H%M"),
    "two-digit year first": with_times("%y-%m-%d %H:%M"),
    "zone name": as_csv(
        with_times("%Y-%m-%d %H:%M CEST", LOG.with_columns(STAMP.dt.offset_by("2h")))
    ),
    "interval columns": LOG.select(
        STAMP.dt.offset_by("15m").alias("End time"), STAMP.alias("Start time"), *SIGNALS
    ),
    "excel date and fraction": LOG.select(
        *SIGNALS, Date=STAMP.dt.epoch("d") + 25569, Time=STAMP.dt.time().to_physical() / 8.64e13
    ),
    "year, month and day columns": LOG.select(
        *SIGNALS,
        Year=STAMP.dt.year(),
        Month=STAMP.dt.month(),
        Day=STAMP.dt.day(),
        Hour=STAMP.dt.hour(),
        Minute=STAMP.dt.minute(),
    ),
    "xlsx with date and time": workbook(
        {
            "Read me": pl.DataFrame({"a": ["notes"]}),
            "Data": LOG.select(*SIGNALS, Date=STAMP.dt.date(), Time=STAMP.dt.time()),
        }
    ),
    "a signal a sheet": workbook({name: LOG.select("timestamp", Value=name) for name in SIGNALS}),
    "a day a sheet": workbook({"Mon": LOG[:96], "Tue": LOG[96:]}),
    "a day a member": zipped(
        {
            "prv_2025-05-12.csv": as_csv(LOG[:96]),
            "prv_2025-05-13.csv": as_csv(LOG[96:]),
            "README.txt": "x",
            "__MACOSX/._a": "x",
        }
    ),
}


@pytest.mark.parametrize("name", FORMS)
def test_an_ordinary_export_gives_the_clean_answer(tmp_path, name):
    logs = read(put(tmp_path / "prv.csv", FORMS[name]))
    assert_is_the_log(logs)
    assert not [warning for warning in logs.warnings if "prv.csv" in warning]


ONE_DAY = as_csv(with_times("%d/%m/%Y %H:%M", LOG[:96]))
THOUSANDS = as_csv(
    LOG.with_columns(flow_l_s=pl.lit("1,234"), upstream_head_m=50, downstream_head_m=30),
    separator=";",
)
REFUSALS = {
    "open date order": (ONE_DAY, "line 2.*12/05/2025.*date_order"),
    "open decimal mark": (THOUSANDS, "line 2.*1,234.*decimal"),
    "no unit": (CLEAN.replace("flow_l_s", "flow"), "'flow' has no unit"),
    "unknown tags": (
        CLEAN.replace(HEADER, "time,A,B,C"),
        r"none of its columns \('A'.*patrank discover",
    ),
    "two flows": (
        as_csv(LOG.with_columns(pl.col("flow_l_s").alias("Bypass flow (L/s)"))),
        "could be the flow",
    ),
    "unquoted decimal commas": (
        "\n".join([HEADER, *(line.replace(".", ",") for line in LINES)]),
        "line 2.*more fields",
    ),
    "mixed sites": (
        as_csv(
            pl.concat(
                [LOG.with_columns(which=1), LOG.with_columns(pl.col("flow_l_s") + 1, which=2)]
            )
        ),
        "site_column",
    ),
    "unknown quality codes": (
        as_csv(LOG.with_columns(quality=pl.int_range(pl.len()) % 2)),
        "good_quality",
    ),
    "open quote": (CLEAN.replace(",18.99", ',"18.99'), "line 3 opens a quote"),
    "both date orders": (
        HEADER + "\n13/05/2025 00:00,1,2,3\n05/14/2025 00:00,1,2,3\n",
        "day first.*month first",
    ),
    "rounded epoch": (HEADER + "\n" + "1.74701E+12,1,2,3\n" * 9, "rounded by a spreadsheet"),
    "other code page": (("Клапан\n" + CLEAN).encode("cp1251"), "encoding"),
    "a multiplied unit": (CLEAN.replace("flow_l_s", "Flow (0.5 l/s)"), "has no unit"),
    "a unit in thousands": (CLEAN.replace("flow_l_s", "Flow x1000 [m3/d]"), "has no unit"),
    "valves on other clocks": (
        as_csv(
            pl.concat(
                [
                    LOG.with_columns(DMA=pl.lit("A")),
                    LOG.with_columns(STAMP.dt.offset_by("5m"), DMA=pl.lit("B")),
                ]
            )
        ),
        'site_column = "DMA"',
    ),
    "a bare flag": (as_csv(LOG.with_columns(Flag=pl.int_range(pl.len()) < 9)), "good_quality"),
    "half-converted dates": (
        CLEAN.replace("2025-05-12", "2025-12-05").replace("2025-05-13", "13/05/2025"),
        "swapped",
    ),
    "header only": (HEADER, "no rows"),
    "empty": ("", "empty"),
    "pdf": ("%PDF-1.7", "a PDF"),
    "binary": (bytes(range(256)) * 40, "not text|encoding"),
    "half a zip": (zipped({"a.csv": CLEAN})[:900], "half-copied"),
    "half a parquet file": ("PAR1" + "x" * 99, "half-copied"),
}


@pytest.mark.parametrize("name", REFUSALS)
def test_what_is_ambiguous_or_broken_is_refused_with_its_cause(tmp_path, name):
    content, cause = REFUSALS[name]
    logs = read(put(tmp_path / "prv.csv", content))
    assert not logs.series
    assert pl.Series([logs.refused[0][1]]).str.contains(cause).item(), logs.refused


def test_the_setting_that_a_refusal_names_settles_it(tmp_path):
    assert_is_the_log(
        read(put(tmp_path / "prv.csv", ONE_DAY), sources=[{"date_order": "dmy"}]), log=LOG[:96]
    )
    for mark, flow in ((",", 1.234), (".", 1234)):
        assert (
            read(put(tmp_path / "prv.csv", THOUSANDS), sources=[{"decimal": mark}])
            .series["prv"]
            .flow_l_s[0]
            == flow
        )
    path = put(tmp_path / "prv.csv", REFUSALS["unknown quality codes"][0])
    assert read(path, sources=[{"good_quality": [1]}]).series["prv"].valid_hours.sum() == 24
    assert_is_the_log(read(path, sources=[{"quality_column": "none"}]))


def test_a_one_day_file_takes_its_date_order_from_its_own_source_only(tmp_path):
    put(tmp_path / "prv" / "a.csv", ONE_DAY)
    put(tmp_path / "other" / "b.csv", with_times("%m/%d/%Y %H:%M"))
    assert [name for name, _ in read(tmp_path).refused] == ["prv/a.csv"]
    put(tmp_path / "prv" / "b.csv", with_times("%d/%m/%Y %H:%M", LOG[96:]))
    assert_is_the_log(read(tmp_path))


def test_rows_that_cannot_be_read_are_counted_and_placed(tmp_path):
    logs = read(put(tmp_path / "prv.csv", CLEAN.replace("2025-05-12 01:00", "2025-15-12 01:00")))
    assert "line 6 ('2025-15-12 01:00:00'): no time" in logs.warnings[0]
    assert logs.series["prv"].valid_hours.sum() == 47.75


@pytest.mark.parametrize(
    ("name", "bad", "good"),
    [
        ("Valid", False, True),
        ("Questionable", True, False),
        ("Error flag", 1, 0),
        ("Quality", False, True),
    ],
)
def test_a_yes_or_no_flag_is_read_by_its_name(tmp_path, name, bad, good):
    flags = pl.when(pl.int_range(pl.len()) < 4).then(bad).otherwise(good).alias(name)
    logs = read(put(tmp_path / "prv.csv", LOG.with_columns(flags, Status=1)))
    assert_is_the_log(logs, log=LOG[4:])


def test_a_flag_counts_for_its_own_column(tmp_path):
    flags = pl.when(pl.int_range(pl.len()) < 4).then(pl.lit("Bad")).otherwise(pl.lit("Good"))
    logs = read(
        put(tmp_path / "prv.csv", LOG.with_columns(flow_quality=flags, valve_status=pl.lit("open")))
    )
    assert logs.series["prv"].valid_hours.sum() == 47
    assert [(b.signal, b.reason) for b in logs.findings["prv"].groups] == [("flow", "bad_status")]


@pytest.mark.parametrize("order", ["sequence", "pairs", "newest first", "long"])
@pytest.mark.parametrize("start", [datetime(2025, 10, 25), datetime(2025, 3, 29)])
def test_both_clock_changes(tmp_path, order, start):
    true = LOG.with_columns(STAMP + (start - LOG["timestamp"][0]))
    local = true.with_columns(
        STAMP.dt.replace_time_zone("UTC")
        .dt.convert_time_zone("Europe/Rome")
        .dt.replace_time_zone(None)
    )
    forms = {
        "sequence": local,
        "pairs": local.sort("timestamp", maintain_order=True),
        "newest first": local.reverse(),
        "long": local.unpivot(index="timestamp", variable_name="tag"),
    }
    assert_is_the_log(
        read(put(tmp_path / "prv.csv", forms[order]), timezone="Europe/Rome"), log=true
    )


def test_sheets_named_after_valves_are_sites(tmp_path):
    logs = read(put(tmp_path / "all.xlsx", workbook({"North": LOG, "South": LOG})))
    assert sorted(logs.series) == ["North", "South"]
    logs = read(put(tmp_path / "all.xlsx", workbook({"North": LOG[:96], "South": LOG[96:]})))
    assert sorted(logs.series) == ["North", "South"]


def test_a_stop_marker_ends_a_held_reading(tmp_path):
    folder = DATA / "exports" / "wincc"
    lines = (folder / "prv01.csv").read_text().splitlines()
    lines[4:28] = ['"$RT_OFF$";"12.05.2025 00:15:00";0;2;0']
    settings = tomllib.loads((folder / "patrank.toml").read_text()) | {
        "sources": [{"logging": "on_change"}]
    }
    assert (
        read(put(tmp_path / "a.csv", "\n".join(lines)), **settings)
        .series["prv01"]
        .valid_hours.sum()
        == 46
    )


def test_a_stray_byte_in_a_name_draws_a_warning(tmp_path):
    data = as_csv(LOG.with_columns(site=pl.lit("Città"))).encode()
    logs = read(put(tmp_path / "prv.csv", data.replace(b"Citt", b"Ci\xfftt", 1)))
    assert any("shows as \ufffd in 'Ci\ufffdttà'" in warning for warning in logs.warnings)
