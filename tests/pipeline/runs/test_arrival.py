"""What depends on a file's arrival: readings from the future, and a last line that may be cut."""

import gzip
import os
import time
from datetime import datetime

import polars as pl
import pytest

from pipeline.ingest import last_line
from pipeline.readers.tables.scratch import Content
from tests.support import as_csv, put, read, synthetic

LOG = synthetic(3)
SLIP = as_csv(LOG) + "2062-01-27 00:00:00,20,50,30\n"
ROWS = "time,flow\n1:00,23.15\n2:00,9.5\n3:00,22.75\n"


def without_cut_line(data, may_grow):
    kept, warnings = last_line.without_cut_line(Content.of(data), may_grow)
    return kept.read(), warnings


def test_a_row_from_the_future_is_a_finding_and_nothing_else(workspace):
    workspace.configure("[period]\nlast_months = 12")
    workspace.drop("a.csv", SLIP)
    summary = workspace.run()
    assert workspace.one("SELECT DISTINCT valid_hours FROM rankings") == 72
    assert summary.record.last_reading_ms["a"] == LOG["timestamp"].dt.epoch("ms")[-1]
    findings = workspace.sql("SELECT DISTINCT reason, start_utc, reading_count FROM data_findings")
    assert findings.rows() == [("future_date", datetime(2062, 1, 27), 1)]


@pytest.mark.parametrize("is_first_night", [True, False])
def test_the_files_of_a_night_with_a_wrong_clock_count_once_it_is_right(
    workspace, monkeypatch, is_first_night
):
    if not is_first_night:
        workspace.drop("a/1.csv", LOG[:96])
        workspace.run()
    workspace.drop("a/2.csv", SLIP)
    with monkeypatch.context() as patch:
        patch.setattr(time, "time_ns", lambda: int(datetime(2020, 1, 1).timestamp() * 1e9))
        assert any("are left out until then" in text for text in workspace.run().warnings)
    assert any("the clock has reached them" in text for text in workspace.run().warnings)
    assert workspace.one("SELECT valid_hours FROM sites") == 72
    dates = "SELECT DISTINCT year(start_utc) FROM data_findings WHERE reason = 'future_date'"
    assert workspace.one(dates) == 2062
    assert workspace.run().record.files_read == 0
    workspace.assert_equals_rebuild()


def test_evaluate_leaves_it_out_too_but_allows_for_time_zones(tmp_path):
    files = read(put(tmp_path / "a.csv", SLIP))
    assert len(files.series["a"]) == LOG.height
    assert {batch.reason for batch in files.findings["a"].groups} == {"future_date"}
    today = datetime.now().replace(hour=0, minute=0, second=0, microsecond=0)
    assert len(read(put(tmp_path / "b.csv", synthetic(1, today))).series["b"]) == 96


def test_evaluate_takes_logs_that_lie_wholly_ahead_for_a_forecast(tmp_path):
    ahead = put(tmp_path / "a" / "2.csv", synthetic(3, datetime(2062, 1, 25)))
    files = read(ahead)
    assert [len(series) for series in files.series.values()] == [LOG.height]
    assert "forecast" in files.warnings[0]
    put(tmp_path / "a" / "1.csv", LOG)
    files = read(tmp_path)  # beside a log of the past, it is a wrong clock
    assert len(files.series["a"]) == LOG.height
    assert {batch.reason for batch in files.findings["a"].groups} == {"future_date"}


def test_a_site_with_nothing_but_future_readings_does_not_wait_for_a_file(workspace):
    workspace.drop("a.csv", synthetic(1, datetime(2062, 1, 25)))
    assert workspace.run().exit_code == 3
    assert "Check the logger's clock" in workspace.one("SELECT reason FROM sites")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("form", ["4:00,24.95", "4:00;24,95", '"4:00","24.95"', "4:00 2.495E+01"])
def test_no_cut_of_a_growing_file_is_read(encoding, end, form):
    before = end.join([form.replace("4:00", "time"), form, form, ""]).encode(encoding)
    whole = before + form.encode(encoding.replace("16", "16-le").replace("-le-be", "-be"))
    for size in range(len(before) + 2, len(whole)):
        kept = without_cut_line(whole[:size], may_grow=True)[0]
        assert kept == before or size - len(before) <= 3  # a lone quote holds no value
    assert without_cut_line(whole, may_grow=True) == (whole, [])


@pytest.mark.parametrize(
    ("text", "while_growing", "at_rest"),
    [
        (ROWS + "4:00,24.95", True, True),
        (ROWS + "4:00,24.9", False, True),
        (ROWS + "4:00,2", False, False),
        (ROWS + "4:00,2\0\0\0", False, False),
        (ROWS + "4:0", False, False),
        (ROWS + "End of report", True, True),
        ("time,flow\n1:00,98\n2:00,103\n3:00,10", False, True),
        ("time,flow\n1:00,23\n2:00,25\n3:00,2", False, False),
        ("time,flow,outlet\n1:00,23,30\n2:00,25,30\n3:00,21,30", True, True),
        ("time,flow,state\n1:00,23,Good\n2:00,25,Good\n3:00,2,Good", True, True),
        ('[{"flow": 23.1},\n{"flow": 2}]', True, True),
    ],
)
def test_which_last_lines_count(text, while_growing, at_rest):
    data = text.encode()
    assert [without_cut_line(data, grows)[0] == data for grows in (True, False)] == [
        while_growing,
        at_rest,
    ]
    assert without_cut_line(packed := gzip.compress(data), True)[0] == packed


def test_evaluate_leaves_out_a_cut_line(tmp_path):
    text = as_csv(LOG.select(pl.exclude("flow_l_s"), "flow_l_s")) + "2025-01-28 00:00:00,50,30,2"
    files = read(put(tmp_path / "a.csv", text))
    assert (len(files.series["a"]), "cut short" in files.warnings[0]) == (LOG.height, True)


def test_a_doubtful_line_counts_once_its_file_has_rested(workspace):
    log = LOG.select(pl.exclude("flow_l_s"), "flow_l_s")
    path = workspace.drop("a.csv", as_csv(log) + "2025-01-28 00:00:00,50,30,24.9")
    workspace.run()
    assert workspace.one("SELECT count(*) FROM series") == LOG.height
    os.utime(path, (time.time() - 86_400,) * 2)
    workspace.run()
    assert workspace.one("SELECT arg_max(flow_l_s, time_utc) FROM series") == 24.9
    path.unlink()
    workspace.run(rebuild=True)
    assert workspace.one("SELECT count(*) FROM series") == LOG.height + 1


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    ("columns", "day", "last", "kept"),
    [
        ("0:00;6:00;12:00;18:00", "21;22;23;24", "31;32;33;34", "31;32;33;"),
        ("0:00;6:00;12:00;18:00", "2,5;2,5;2,5;2,5", "3,5;3,5;3", "3,5;3,5;"),
        ("0:00;6:00;12:00;18:00;Sum", "21;22;23;24;90", "1;2;3;4;10", "1;2;3;4;"),
        ("0:00;Q;6:00;Q;12:00;Q;18:00;Q", "1;192;2;192;3;192;4;192", "1;192;2;19", "1;192;"),
        ("0:00;6:00;12:00;18:00;Unit", "21;22;23;24;l/s", "31;32;33;3", None),
    ],
)
def test_a_day_per_row_loses_only_its_last_reading(encoding, columns, day, last, kept):
    before = f"Date;{columns}\n2025-05-01;{day}\n2025-05-02;{day}\n"
    text, warnings = without_cut_line(f"{before}2025-05-03;{last}".encode(encoding), True)
    assert text.decode(encoding) == before + (f"2025-05-03;{kept}" if kept else "")
    assert f"its last {'cell' if kept else 'line'}" in warnings[0]
