"""Which reading wins, over several nights. The log is synthetic, and a correction adds 5 L/s."""

import re

import polars as pl
import pytest

from pipeline.runs.forget import forget
from tests.support import as_csv, synthetic

DAY = 96
LOG = synthetic(12)
FLOW = pl.col("flow_l_s")


def raised(log, first_day, stop_day, by=5):
    rows = pl.int_range(pl.len()).is_between(first_day * DAY, stop_day * DAY, "left")
    return log.with_columns(pl.when(rows).then((FLOW + by).round(2)).otherwise(FLOW))


def days(log, first, stop):
    return log[first * DAY : stop * DAY]


MENDED = raised(LOG, 4, 7)
FIX = ("fix.csv", days(MENDED, 4, 7))
GAPPED = pl.concat([days(LOG, 0, 5), days(LOG, 6, 12)])


def after(workspace, *nights):
    """Drops one file a night, and returns the last run's summary."""
    for name, content in nights:
        workspace.drop(f"a/{name}", content)
        summary = workspace.run()
    return summary


def assert_counts(workspace, log):
    flows = workspace.sql("SELECT flow_l_s FROM series ORDER BY time_utc")
    assert flows["flow_l_s"].to_list() == log["flow_l_s"].to_list()


CASES = {
    "a growing log": (
        [("log.csv", days(LOG, 0, 9)), FIX, ("log.csv", days(LOG, 0, 10)), ("log.csv", LOG)],
        MENDED,
    ),
    "a rolling export": (
        [("log.csv", days(LOG, 0, 9)), FIX, ("log.csv", days(LOG, 3, 12))],
        MENDED,
    ),
    "a rolling export with dated names": (
        [("log 0203.csv", days(LOG, 0, 9)), FIX, ("log 0206.csv", days(LOG, 3, 12))],
        MENDED,
    ),
    "a rolling export with months in its names": (
        [("log 30May.csv", days(LOG, 0, 9)), FIX, ("log 01Jun.csv", days(LOG, 3, 12))],
        MENDED,
    ),
    "one bad night of an export with dated names": (
        [
            ("e1.csv", days(LOG, 0, 9)),
            ("e2.csv", days(MENDED, 1, 10)),
            ("e3.csv", days(LOG, 3, 12)),
        ],
        LOG,
    ),
    "an edit in an older file of an export": (
        [("e1.csv", days(LOG, 0, 9)), ("e1.csv", days(MENDED, 0, 9)), ("e2.csv", days(LOG, 3, 12))],
        MENDED,
    ),
    "old bytes": (
        [("log.csv", days(LOG, 0, 9)), ("log.csv", LOG), FIX, ("log.csv", days(LOG, 0, 9))],
        MENDED,
    ),
    "old bytes under another name": (
        [("log.csv", days(LOG, 0, 9)), ("log.csv", LOG), FIX, ("back.csv", days(LOG, 0, 9))],
        MENDED,
    ),
    "rows that a growing log first gives after the correction": (
        [("log.csv", days(LOG, 0, 2)), ("log.csv", days(LOG, 0, 5)), FIX, ("log.csv", LOG)],
        raised(LOG, 4, 5),
    ),
    "a row that really changes": (
        [("log.csv", LOG), FIX, ("log.csv", raised(LOG, 6, 7, 9))],
        raised(raised(LOG, 4, 6), 6, 7, 9),
    ),
    "another file that restores the first values": (
        [("log.csv", LOG), FIX, ("again.csv", days(LOG, 4, 7))],
        LOG,
    ),
    "a file that takes back its own change": (
        [("log.csv", days(LOG, 0, 9)), ("log.csv", days(MENDED, 0, 9)), ("log.csv", LOG)],
        LOG,
    ),
    "a file that takes back its own deletion": (
        [("log.csv", days(LOG, 0, 9)), ("log.csv", GAPPED), ("log.csv", LOG)],
        LOG,
    ),
    "a deletion under a correction": ([("log.csv", LOG), FIX, ("log.csv", GAPPED)], MENDED),
    "a deletion of rows that older versions first gave": (
        [("log.csv", days(LOG, 0, 6)), ("log.csv", days(LOG, 2, 9)), ("log.csv", GAPPED)],
        GAPPED,
    ),
    "a refused version that starts with a good one": (
        [("log.csv", LOG), ("log.csv", as_csv(LOG).encode() + b"\x00\x01" * 50_000)],
        LOG,
    ),
}


@pytest.mark.parametrize(("nights", "expected"), CASES.values(), ids=CASES)
def test_the_latest_news_wins(workspace, nights, expected):
    after(workspace, *nights)
    assert_counts(workspace, expected)
    workspace.assert_equals_rebuild()


def test_the_same_numbers_in_another_unit_are_news(workspace):
    in_m3_h = LOG.rename({"flow_l_s": "flow [m3/h]"})
    after(workspace, ("log.csv", in_m3_h), ("log.csv", LOG))
    assert_counts(workspace, LOG)


def test_old_bytes_undo_no_correction_in_place_until_the_printed_cure_is_run(workspace):
    summary = after(workspace, ("log.csv", LOG), ("log.csv", MENDED), ("log.csv", LOG))
    assert_counts(workspace, MENDED)
    (warning,) = [text for text in summary.warnings if "an earlier version again" in text]
    forget(workspace.root, re.search(r"patrank forget (\w+)", warning)[1])
    assert not [text for text in workspace.run().warnings if "earlier version" in text]
    assert_counts(workspace, LOG)


def test_a_growing_log_is_read_once_a_night_and_once_in_a_rebuild(workspace):
    after(workspace, ("first.csv", days(LOG, 0, 2)))
    for stop in range(3, 13):
        assert after(workspace, ("log.csv", days(LOG, 2, stop))).record.files_read == 1
    statuses = workspace.sql("SELECT status, count(*) FROM files WHERE kind = 'log' GROUP BY 1")
    assert dict(statuses.rows()) == {"read": 2, "replaced": 9}
    workspace.assert_equals_rebuild()
    assert workspace.one("SELECT arg_max(files_read, run_id) FROM runs") == 2
    assert_counts(workspace, LOG)


def test_a_night_of_a_growing_log_opens_no_older_file(workspace):
    after(workspace, ("first.csv", days(LOG, 0, 2)), ("log.csv", days(LOG, 2, 9)))
    sha256 = workspace.one("SELECT sha256 FROM files WHERE path = 'a/first.csv'")
    (workspace.drops / "a" / "first.csv").unlink()
    next(workspace.lake.glob(f"archive/files/*/{sha256}*")).unlink()
    assert after(workspace, ("log.csv", days(LOG, 2, 12))).exit_code == 0
    assert_counts(workspace, LOG)
