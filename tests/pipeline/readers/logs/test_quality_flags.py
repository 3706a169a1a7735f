"""Verdicts are from the OPC DA 3.0 and OPC UA specifications, and from the vendors' manuals."""

import polars as pl
import pytest

from tests.pipeline.readers.logs.reference import LOG, assert_is_the_log
from tests.support import as_csv, put, read

ROW = pl.int_range(pl.len())
WONDERWARE = {"QualityDetail": 192}
CODES = [
    # column, good, bad, other columns
    ("Quality", [192, 216, 193, 0x20C0], [0, 24, 64, 84], {}),
    ("Quality code", ["0xC0"], ["0x18", "0x00"], {}),
    ("QC", [192], [8], {}),
    ("Status", [192], [0, 24], {}),
    ("OPC Quality", [192], [0], {}),
    ("dataintegrity", [192, 203], [0, 257, 512, -2147483132], {}),
    ("QualityCode", [128, 192], [0, 0x4C, 0x1C], {}),
    ("Validity", [1], [0, 2], {}),
    ("Quality", [0, 133], [1, 16], WONDERWARE),
    ("Quality", [0, 133], [1], {}),
    ("QualityDetail", [192, 44, 252], [24], {}),
    ("StatusCode", [0, 0x00960000, 0x0400], [0x80000000, 0x40900000, -2144272384], {}),
    ("Quality", ["0x00000000"], ["0x80310000", "2,147,483,648"], {}),
    ("status", [0], [-246, -248], {}),
    ("Status", ["Good", ""], ["I/O Timeout", "Pt Created", "Shutdown", "Scan Off", "No Data"], {}),
    ("IsGood", [True], [False], {"Substituted": True}),
    ("Status", [""], ["E", "D", "S", "U"], {"Marker": ""}),
    (
        "Quality",
        ["Good, Non-specific", "Local Override"],
        ["Last Known Value", "Not Connected"],
        {},
    ),
    (
        "StatusCode",
        ["GoodClamped"],
        ["BadNoCommunication", "Uncertain_SubNormal", "GoodNoData"],
        {},
    ),
    ("Qualität", ["OPC_QUALITY_GOOD", "kein Fehler"], ["Störung", "nicht gültig"], {}),
    ("Comm status", ["No error", "OK", "No fault"], ["Comm Lost", "No signal", "not OK"], {}),
    ("Status", ["Open", "No flow", "High alarm"], ["Sensor failure"], {}),
    ("Status", ["No data lost", "No loss of signal"], ["Not responding", "No data, timeout"], {}),
    ("Historian status", [0], [0x80000000], {}),
    ("Error code", [0], [1, 17], {}),
    ("Flow valid", ["Y"], ["N"], {}),
]


def coded(name, codes, log=LOG, **others):
    cells = [str(codes[row % len(codes)]) or None for row in range(log.height)]
    return log.with_columns(
        pl.Series(name, cells, pl.String), **{key: pl.lit(v) for key, v in others.items()}
    )


@pytest.mark.parametrize(("name", "good", "bad", "others"), CODES, ids=str)
def test_codes_mean_the_same_in_one_file_and_in_a_file_each(tmp_path, name, good, bad, others):
    pieces = [
        coded(name, [code], LOG[12 * n :][:12], **others) for n, code in enumerate(bad + good)
    ]
    pieces.append(coded(name, good[:1], LOG[12 * len(pieces) :], **others))
    put(tmp_path / "whole" / "prv.csv", pl.concat(pieces))
    for number, piece in enumerate(pieces):
        put(tmp_path / "split" / "prv" / f"part{number}.csv", piece)
    for folder in ("whole", "split"):
        assert_is_the_log(read(tmp_path / folder), log=LOG[12 * len(bad) :])


@pytest.mark.parametrize(
    ("name", "codes"),
    [
        ("Quality", [0]),
        ("Quality", [1]),
        ("Quality", [0, 16]),
        ("Quality", [100, 0]),
        ("Quality", [192, 77_777_777]),
        ("Quality", ["Good", "Estimated"]),
        ("Status", [0, 24]),
        ("Status", [24]),
        ("Status", ["OK", "Zzz"]),
        ("Flag", ["A", "E"]),
    ],
    ids=str,
)
def test_a_code_of_unknown_meaning_is_refused(tmp_path, name, codes):
    path = put(tmp_path / "prv.csv", coded(name, codes))
    ((_, refusal),) = read(path).refused
    assert f"'{name}' holds '" in refusal
    assert "good_quality" in refusal
    settled = read(path, sources=[{"good_quality": codes[:1]}])
    assert len(settled.series["prv"]) == LOG.height // len(codes)


def test_a_status_that_never_changes_is_taken_for_good_until_another_file_differs(workspace):
    workspace.drop("prv/a.csv", coded("Status", [1], LOG[:96]))
    assert "is taken for good" in read(workspace.drops).warnings[0]
    assert workspace.run().exit_code == 0
    workspace.drop("prv/b.csv", coded("Status", [0], LOG[96:]))
    workspace.run()
    assert workspace.one("SELECT count(*) FROM files WHERE reason LIKE '%good_quality%'") == 2


def test_a_night_of_zeros_is_explained_by_a_later_night(workspace):
    workspace.drop("prv/a.csv", coded("Quality", [0], LOG[:96]))
    workspace.run()
    workspace.drop("prv/b.csv", coded("Quality", [192], LOG[96:]))
    assert workspace.run().exit_code == 0
    assert workspace.one("SELECT valid_hours FROM sites") == 24
    workspace.assert_equals_rebuild()


@pytest.mark.parametrize(
    ("name", "codes"),
    [("Pump status", ["Fault", "OK"]), ("Valve state", [0, 1]), ("Water quality", [3, 24])],
)
def test_the_state_of_something_else_judges_no_reading(tmp_path, name, codes):
    assert_is_the_log(read(put(tmp_path / "prv.csv", coded(name, sorted(codes * 20)))))


def test_a_row_without_a_time_holds_no_code(tmp_path):
    text = as_csv(coded("Status", ["OK"])) + "End of report,,,,by AB\n"
    assert_is_the_log(read(put(tmp_path / "prv.csv", text)))


def test_factorytalks_wide_form_has_a_status_after_each_tag(tmp_path):
    log = LOG.select(
        "timestamp",
        "flow_l_s",
        pl.lit(None).alias("Sts_00"),
        "upstream_head_m",
        pl.when(ROW < 4).then(pl.lit("E")).alias("Sts_01"),
        "downstream_head_m",
        pl.lit(None).alias("Sts_02"),
    )
    batches = read(put(tmp_path / "prv.csv", log)).findings["prv"].groups
    assert [(each.signal, each.reason) for each in batches] == [("upstream", "bad_status")]
