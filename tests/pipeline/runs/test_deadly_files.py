"""Whatever happens while one file is read, that file is refused and the rest is published."""

import shutil
import time
from concurrent.futures import ThreadPoolExecutor

import polars as pl
import pytest

from pipeline.ingest import drop_reader, failed_reads, intake, isolation, workers
from pipeline.runs.forget import forget
from pipeline.runs.ingest_step import ingest
from pipeline.runs.start_step import started
from pipeline.storage.lake.archive import Receipts
from pipeline.storage.lake.folders import Lake
from tests.pipeline.runs import sabotage
from tests.support import put, read, synthetic

pytestmark = pytest.mark.slow

LOG = synthetic(3)


@pytest.fixture
def sabotaged(workspace, monkeypatch):
    monkeypatch.setattr(intake, "_stage", sabotage.stage)
    workspace.configure("[uncertainty]\ndraws = 20")
    workspace.drop("a/good.csv", LOG[:192])
    workspace.drop("a/odd.csv", LOG[192:])
    return workspace


def tries(workspace):
    """The files that were opened since this was last asked."""
    path = workspace.root / "tries"
    names = path.read_text().split() if path.exists() else []
    path.unlink(missing_ok=True)
    return sorted(names)


def hours(workspace):
    return workspace.one("SELECT sum(valid_hours) FROM series")


def fail(workspace, fault):
    return put(workspace.root / "faults" / "odd.csv", fault)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("panic", "index out of bounds"),
        ("abort", "crashed"),
        ("memory", "out of memory"),
        ("hang", "did not end in time"),
    ],
)
def test_it_is_refused_by_name_and_costs_later_nights_nothing(sabotaged, monkeypatch, fault, words):
    if fault == "hang":
        monkeypatch.setattr(isolation, "BASE_LIMIT_S", 2)
    fail(sabotaged, fault)
    for is_first in (True, False):
        summary = sabotaged.run()
        [(name, cause)] = summary.record.refused
        assert (summary.exit_code, name, words in cause) == (3, "a/odd.csv", True)
        assert (hours(sabotaged), bool(tries(sabotaged))) == (48, is_first)
    (sabotaged.drops / "a" / "odd.csv").unlink()
    assert sabotaged.run().exit_code == 0


def test_a_death_that_was_not_the_files_fault_is_not_held_against_it(sabotaged):
    fail(sabotaged, "abort once")
    assert (sabotaged.run().exit_code, hours(sabotaged)) == (0, 72)


@pytest.mark.parametrize("change", ["days pass", "more memory"])
def test_it_is_tried_again_when_that_may_help(sabotaged, monkeypatch, change):
    fault = fail(sabotaged, "memory")
    assert sabotaged.run().exit_code == 3
    fault.unlink()
    if change == "days pass":
        monkeypatch.setattr(failed_reads, "_now_ms", lambda: (time.time() + 3 * 86_400) * 1000)
    else:
        monkeypatch.setattr(failed_reads, "_memory_allowed", lambda: "more")
    assert (sabotaged.run().exit_code, hours(sabotaged)) == (0, 72)
    assert not list(sabotaged.lake.glob("setbacks/*"))


def test_a_file_that_takes_the_whole_run_with_it_is_given_up(sabotaged):
    sabotaged.run()
    lake = Lake.of(sabotaged.root)
    never_left = [failed_reads.FailedReads(lake).at_risk(Receipts(lake).drops[1]) for _ in range(3)]
    for block in never_left:
        block.__enter__()
    tries(sabotaged)
    assert "whole run" in dict(sabotaged.run(rebuild=True).record.refused)["a/odd.csv"]
    assert tries(sabotaged) == ["a/good.csv"]
    assert sabotaged.run(rebuild=True).exit_code == 0


def test_a_death_when_it_is_read_again_for_its_site(sabotaged):
    sabotaged.drop("b/log.csv", LOG)
    sabotaged.run()
    shutil.rmtree(sabotaged.drops / "a")
    shutil.rmtree(sabotaged.lake / "readings")
    fail(sabotaged, "panic")
    summary = sabotaged.run()
    assert (summary.exit_code, summary.sites_ranked) == (3, 1)
    assert "a/odd.csv: reading it failed" in dict(summary.record.failed)["a"]
    tries(sabotaged)
    summary = sabotaged.run()
    assert (summary.exit_code, summary.sites_ranked) == (3, 2)
    assert "patrank forget" in dict(summary.record.refused)["a/odd.csv"]
    assert "a/odd.csv" not in tries(sabotaged)


def test_forgotten_files_are_never_parsed_yet_their_copies_stay_out(sabotaged):
    sabotaged.drop("a/odd (1).csv", LOG[192:])
    sabotaged.run()
    assert len(forget(sabotaged.root, "odd.csv")[0]) == 2
    sabotaged.drop("a/later.csv", LOG[192:])
    tries(sabotaged)
    assert (sabotaged.run(rebuild=True).exit_code, hours(sabotaged)) == (0, 48)
    assert tries(sabotaged) == ["a/good.csv", "a/later.csv"]
    assert len(forget(sabotaged.root, "odd.csv", undo=True)[0]) == 2
    sabotaged.run()
    assert hours(sabotaged) == 72


def test_threads_that_want_one_drop_stage_it_once(sabotaged):
    sabotaged.run()
    tries(sabotaged)
    with started(sabotaged.root) as run, ThreadPoolExecutor(3) as pool:
        links = [signal_links[0] for signal_links in ingest(run).logs[0].links.values()]
        assert [len(readings) for readings in pool.map(run.intake.load, links)] == [192] * 3
    assert tries(sabotaged) == ["a/good.csv"]


def test_a_night_with_nothing_new_starts_no_worker(sabotaged, monkeypatch):
    sabotaged.run()
    workers.dismiss()
    monkeypatch.setattr(workers, "_Process", None)
    (sabotaged.drops / "a" / "odd.csv").touch()
    assert sabotaged.run().exit_code == 0


def test_status_says_when_an_ignored_file_still_counts(sabotaged, cli):
    sabotaged.drop("a/junk.csv", "x")
    sabotaged.run()
    sabotaged.configure('quiet_after_days = 0\nignore = ["odd.csv", "junk.csv"]')
    sabotaged.run()
    rows = cli("status", "-w", sabotaged.root, "--format", "csv").rows
    assert [(row["state"], row["name"]) for row in rows[1:]] == [("ignored", "a/odd.csv")]
    assert "patrank forget a/odd.csv --all-versions" in rows[1]["detail"]
    assert cli("forget", "a/odd.csv", "--all-versions", "-w", sabotaged.root).code == 0
    assert len(cli("status", "-w", sabotaged.root, "--format", "csv").rows) == 1


def test_a_panic_costs_evaluate_one_file(tmp_path, monkeypatch):
    def read_drop(data, path, *rest, read=drop_reader.read_drop):
        if path == "odd.csv":
            raise pl.exceptions.PanicException("index out of bounds")
        return read(data, path, *rest)

    monkeypatch.setattr(drop_reader, "read_drop", read_drop)
    files = read(put(tmp_path / "good.csv", LOG), put(tmp_path / "odd.csv", LOG))
    assert (list(files.series), [name for name, _ in files.refused]) == (["good"], ["odd.csv"])
