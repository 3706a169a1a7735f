"""Factors, quality columns and headers. Each form is made from a known log, and must give it."""

import csv
import json
import re
import tomllib

import polars as pl
import pytest

from pipeline.readers.tables.headings import heading
from tests.pipeline.readers.logs.reference import CLEAN, LINES, LOG, assert_is_the_log
from tests.support import CATALOGUE, DATA, SIGNALS, as_csv, put, read, week

CASES = DATA / "cases" / "columns"
with (CASES / "expected.csv").open(encoding="utf-8") as file:
    EXPECTED = {row["case"]: row for row in csv.DictReader(file)}
FLOW = pl.col("flow_l_s")
BAD_ROWS = 8


@pytest.mark.parametrize("case", EXPECTED)
def test_a_case_gives_the_figures_of_its_clean_readings(cli, case):
    expected = EXPECTED[case]
    if expected["or_refused"]:
        ((_, refusal),) = read(CASES / case).refused
        assert expected["or_refused"] in refusal
        return
    options = ["--catalogue", CATALOGUE, "--regulation", "hydraulic", "--format", "csv"]
    done = cli("evaluate", CASES / case, *options)
    assert done.code == 0
    for name in ("valid_hours", "available_kwh"):
        assert float(done.rows[0][name]) == pytest.approx(float(expected[name]), 0.001)


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("Flow [0.1 l/s]", "0.1 L/s"),
        ("Durchfluss (0,01 m³/h)", "0.01 m3/h"),
        ("Flow (1/10 L/s)", "0.1 L/s"),
        ("Flow (10^-3 m3/s)", "0.001 m3/s"),
        ("Flow (10⁻³ m³/s)", "0.001 m3/s"),
        ("Volume (100 ft3)", "100 ft3"),
        ("Volume (1,000 US gal)", "1000 US gal"),
        ("Usage HCF", "CCF"),
        ("Inlet [0.01 bar] abs", "0.01 bar abs"),
        ("Flow 1 l/s", "L/s"),
        ("Inlet (10 bar)", None),
        ("Flow (100 L/s)", None),
        ("Flow (x10 l/s)", None),
        ("Flow (l/s) x 0.1", None),
        ("Flow [l/s] /10", None),
        ("Flow 0.1 l/s", None),
    ],
)
def test_only_a_power_of_ten_before_the_unit_is_a_factor(text, unit):
    assert getattr(heading(text).unit, "name", None) == unit


@pytest.mark.parametrize(
    ("header", "factor", "sensor"),
    [
        ("FT2", 0.1, {"unit": "L/s", "factor": 0.1}),
        ("FT2", 0.1, {"unit": "0.1 L/s"}),
        ("FT2", -1, {"unit": "L/s", "factor": -1}),
        ("FT2 (L/s)", 4, {"factor": 4}),
        ("FT2 [0.1 l/s]", 0.1, {"unit": "L/s"}),
        ("FT2 [0.1 l/s]", 0.1, {"unit": "L/s", "factor": 0.1}),
    ],
    ids=str,
)
def test_a_factor_is_applied_once(tmp_path, header, factor, sensor):
    log = LOG.with_columns(FLOW / factor).rename({"flow_l_s": header})
    logs = read(put(tmp_path / "prv.csv", log), sites={"prv": {"flow": {"tag": "FT2", **sensor}}})
    assert_is_the_log(logs)
    assert not [warning for warning in logs.warnings if "FT2" in warning]


def test_a_factor_multiplies_numbers_that_have_their_unit_beside_them(tmp_path):
    log = LOG.with_columns(pl.format("{} L/s", FLOW * 2)).rename({"flow_l_s": "FT2"})
    sites = {"prv": {"flow": {"tag": "FT2", "factor": 0.5}}}
    assert_is_the_log(read(put(tmp_path / "prv.csv", log), sites=sites))


def test_a_factor_does_not_hide_a_sentinel(tmp_path):
    flow = pl.when(pl.int_range(pl.len()) < BAD_ROWS).then(-9999).otherwise(FLOW * 100)
    log = LOG.with_columns(flow_l_s=flow).rename({"flow_l_s": "Flow [0.01 l/s]"})
    assert_is_the_log(read(put(tmp_path / "prv.csv", log)), log=LOG[BAD_ROWS:])


def test_a_changed_factor_changes_the_next_run(workspace):
    workspace.drop("prv.csv", CLEAN)
    energies = []
    for factor in (1, 0.5):
        workspace.configure(f'[sites.prv]\nflow = {{ tag = "flow_l_s", factor = {factor} }}')
        workspace.run()
        energies.append(workspace.one("SELECT max(available_kwh) FROM rankings"))
    assert energies[1] == pytest.approx(energies[0] / 2)
    workspace.assert_equals_rebuild()


def flagged(header, row, good="192", bad="24"):
    """Returns the log as text. In `row`, `a` is the flow's code, and `g` is always good."""
    lines = [header]
    for n, line in enumerate(LINES):
        cells = dict(zip("tqud", line.split(","), strict=True))
        lines.append(row.format(**cells, n=n, g=good, a=bad if n < BAD_ROWS else good))
    return "\n".join(lines) + "\n"


AFTER, BEFORE = "{t},{q},{a},{u},{g},{d},{g}", "{t},{a},{q},{g},{u},{g},{d}"
PAIRS = ",Value,Quality" * 3
TITLES = "Flow (L/s),,Inlet (m),,Outlet (m),"
FLAGGED = {
    "titles above": (f",{TITLES}\nTime{PAIRS}", AFTER),
    "the time beside the titles": (f"Time,{TITLES}\n{PAIRS}", AFTER),
    "units in the tags": (f",flow_l_s,,upstream_m,,downstream_m,\nTime{PAIRS}", AFTER),
    "units between": (f"Time,Flow,,Inlet,,Outlet,\n,L/s,,m,,m,\n{PAIRS}", AFTER),
    "titles twice": (
        f"Tag,Flow,Flow,Inlet,Inlet,Outlet,Outlet\nUnit,L/s,L/s,m,m,m,m\nTime{PAIRS}",
        AFTER,
    ),
    "titles above the values only": (
        "Name:,,Flow,,Inlet,,Outlet\nUnit:,,L/s,,m,,m\nId:,,V1,,V2,,V3\n\nTime"
        + ",Status,Value" * 3,
        BEFORE,
    ),
    "a unit in the flag's name": (
        "Time,Flow (L/s),Inlet (m),Outlet (m),Flow (L/s) Quality",
        "{t},{q},{u},{d},{a}",
    ),
    "means": (f"Time,{TITLES}\n" + ",Avg,Quality" * 3, AFTER),
    "units below the flags": ("Time,Flow,QC,Inlet,QC,Outlet,QC\n,L/s,L/s,m,m,m,m", AFTER),
    "called Q": ("Time,Flow (L/s),Q,Inlet (m),Q,Outlet (m),Q", AFTER),
    "ending in Q": ("Time,Flow (L/s),Flow_Q,Inlet (m),Inlet_Q,Outlet (m),Outlet_Q", AFTER),
    "marks": (f",{TITLES}\nTime" + ",Mark,Value" * 3, BEFORE),
    "before": ("Time,QC,Flow (L/s),QC,Inlet (m),QC,Outlet (m)", BEFORE),
    "before, after a counter": (
        "Time,No,QC,Flow (L/s),QC,Inlet (m),QC,Outlet (m)",
        "{t},{n},{a},{q},{g},{u},{g},{d}",
    ),
    "an empty neighbour": (
        "Time,Flow (L/s),QC,Spare,QC,Inlet (m),QC,Outlet (m),QC",
        "{t},{q},{a},,24,{u},{g},{d},{g}",
    ),
}


@pytest.mark.parametrize("form", FLAGGED)
def test_a_quality_column_judges_its_own_signal_wherever_it_stands(tmp_path, form):
    logs = read(put(tmp_path / "prv.csv", flagged(*FLAGGED[form])))
    assert_is_the_log(logs, log=LOG[BAD_ROWS:])
    findings = {(each.signal, each.reason) for each in logs.findings["prv"].groups}
    assert findings == {("flow", "bad_status")}


@pytest.mark.parametrize("name", ["Quality", "OPC Quality", "dataintegrity"])
@pytest.mark.parametrize("code", ["500", "1000", "600"])
def test_ignitions_legacy_faults_are_bad_under_any_header(tmp_path, name, code):
    text = flagged(f"Time,{','.join(SIGNALS)},{name}", "{t},{q},{u},{d},{a}", bad=code)
    assert_is_the_log(read(put(tmp_path / "prv.csv", text)), log=LOG[BAD_ROWS:])


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [("Cond", "192", "24"), ("Info", "Good", "Bad"), ("RTU status", 192, 0)],
)
def test_a_quality_column_that_is_not_used_draws_a_warning_with_a_cure(tmp_path, name, good, bad):
    text = flagged(f"Time,{','.join(SIGNALS)},{name}", "{t},{q},{u},{d},{a}", good, bad)
    path = put(tmp_path / "prv.csv", text)
    assert any(f'quality_column = "{name}"' in warning for warning in read(path).warnings)
    assert_is_the_log(read(path, sources=[{"quality_column": name}]), log=LOG[BAD_ROWS:])
    assert "quality" not in str(read(path, sources=[{"quality_column": "none"}]).warnings)


@pytest.mark.parametrize("street", ["St Mark", "Mark Lane"])
def test_a_place_called_mark_is_no_quality_column(tmp_path, street):
    log = LOG.rename({name: f"{street} {name}" for name in SIGNALS})
    assert_is_the_log(read(put(tmp_path / "prv.csv", log)))


@pytest.mark.parametrize("name", ["Mark", "Tide mark"])
@pytest.mark.parametrize(("usual", "rare"), [("A", "B"), (3, 7), (7, 7), ("", "x"), ("OK", "Poor")])
def test_a_lone_mark_is_no_quality_column(tmp_path, name, usual, rare):
    text = flagged(f"Time,{','.join(SIGNALS)},{name}", "{t},{q},{u},{d},{a}", usual, rare)
    logs = read(put(tmp_path / "prv.csv", text))
    assert_is_the_log(logs)
    assert f"'{name}' may hold quality codes" in logs.warnings[0]


@pytest.mark.parametrize(
    ("good", "bad"), [(0, 24), (128, 0), (1, 0), (0, -246), (0, 2**31), (40, 255), ("A", "E")]
)
def test_unknown_codes_under_an_unknown_header_draw_a_warning_with_a_cure(tmp_path, good, bad):
    text = flagged(f"Time,{','.join(SIGNALS)},Cond", "{t},{q},{u},{d},{a}", good, bad)
    path = put(tmp_path / "prv.csv", text)
    warning = read(path).warnings[0]
    source = tomllib.loads(re.search(r'quality_column = ".*?"', warning)[0])
    logs = read(path, sources=[source | {"good_quality": [good]}])
    assert_is_the_log(logs, log=LOG[BAD_ROWS:])


@pytest.mark.parametrize(
    ("usual", "rare"), [(24, 24), (0, 0), ("", "E"), ("Bad", "Bad"), ("Good", "Typed in")]
)
def test_an_unused_column_that_is_not_all_good_draws_a_warning(tmp_path, usual, rare):
    text = flagged(f"Time,{','.join(SIGNALS)},Cond", "{t},{q},{u},{d},{a}", usual, rare)
    assert "'Cond' may hold" in read(put(tmp_path / "prv.csv", text)).warnings[0]


@pytest.mark.parametrize(
    ("name", "cell", "usual", "rare"),
    [
        ("No", "{n}", "", ""),
        ("Logger", "{a}", 40213, 40213),
        ("Zone", "{a}", "North", "North"),
        ("Remark", "{a}", "", "meter was read by hand"),
        ("Mode", "{a}", "Auto", "Manual"),
        ("Cond", "{a}", 192, 216),
        ("Temp", "{a}", 12, 12.5),
        ("Set point (m)", "{a}", 30, 35),
        ("Pump", "{a}", 0, 1),
    ],
)
def test_an_unused_column_that_holds_no_codes_draws_no_warning(tmp_path, name, cell, usual, rare):
    text = flagged(f"Time,{','.join(SIGNALS)},{name}", "{t},{q},{u},{d}," + cell, usual, rare)
    assert "quality" not in str(read(put(tmp_path / "prv.csv", text)).warnings)


def test_quality_codes_without_a_header_draw_a_warning(tmp_path):
    logs = read(put(tmp_path / "prv.csv", flagged(f"Time,{TITLES}", AFTER).replace(",", ";")))
    assert any("may hold quality codes" in warning for warning in logs.warnings)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ('"time" "flow_l_s" "upstream_m" "downstream_m"', '"{n}" "{t}" {q} {u} {d}'),
        ("time;flow_l_s;upstream_m;downstream_m;", "{n};{t};{q};{u};{d};"),
        ("flow_l_s,time,upstream_m,downstream_m", "{n},{q},{t},{u},{d}"),
        ("flow_l_s\tupstream_m\tdownstream_m", "{t}\t{q}\t{u}\t{d}"),
        ("time;flow_l_s;upstream_m;downstream_m", "{t};{q};{u};{d};"),
    ],
)
def test_rows_may_have_one_field_more_than_the_header(tmp_path, header, row):
    assert_is_the_log(read(put(tmp_path / "prv.csv", flagged(header, row))))


def frame(*fields):
    time = {"name": "Time", "type": "time"}, LOG["timestamp"].dt.epoch("ms")
    schema, columns = zip(time, *fields, strict=True)
    return {"schema": {"fields": schema}, "data": {"values": [c.to_list() for c in columns]}}


FRAMES = {
    "wide": [frame(*(({"name": name}, LOG[name]) for name in SIGNALS))],
    "labels": [
        frame(({"name": "Value", "labels": {"__name__": name, "site": "prv"}}, LOG[name]))
        for name in SIGNALS
    ],
    "units": [
        frame(({"name": "Flow", "config": {"unit": "flowlpm"}}, LOG["flow_l_s"] * 60)),
        frame(*(({"name": name}, LOG[name]) for name in SIGNALS[1:])),
        {"schema": {"fields": []}, "data": {"values": []}},
    ],
}


@pytest.mark.parametrize("form", FRAMES)
def test_grafanas_data_frames(tmp_path, form):
    results = {f"Q{n}": {"status": 200, "frames": [f]} for n, f in enumerate(FRAMES[form])}
    assert_is_the_log(read(put(tmp_path / "prv.json", json.dumps({"results": results}))))


def test_a_factor_may_stand_in_a_row_of_units(tmp_path):
    rows = as_csv(LOG.with_columns(FLOW * 10), include_header=False)
    text = f"Time,Flow,Inlet,Outlet\n,0.1 l/s,m,m\n{rows}"
    assert_is_the_log(read(put(tmp_path / "prv.csv", text)))


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [("Valve flow quality", "192", "0"), ("Grade", "Good", "Unusable"), ("Qualifier", "A", "Eqp")],
)
def test_an_unused_column_of_codes_is_named(tmp_path, name, good, bad):
    codes = pl.when(pl.int_range(pl.len()) < 20).then(pl.lit(bad)).otherwise(pl.lit(good))
    logs = read(put(tmp_path / "prv.csv", week(2).with_columns(codes.alias(name))))
    assert any(name in warning for warning in logs.warnings)
