import os
import shutil
import tempfile
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import polars as pl
import pyarrow as pa
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, precondition, rule

from pipeline.runs.forget import forget
from pipeline.runs.moved import settle
from schemas.errors import UsageError
from tests.support import CATALOGUE, Workspace, as_csv, assert_same_tables, put, synthetic

LOG = synthetic(40)  # 25 January to 5 March
FLOW, STAMP = pl.col("flow_l_s"), pl.col("timestamp")
FEBRUARY = STAMP.dt.month() == 2
QUICK = "[uncertainty]\ndraws = 20\n"


@pytest.fixture
def two_sites(workspace):
    workspace.drop("a/log.csv", LOG)
    workspace.drop("b/log.csv", LOG.with_columns(FLOW * 0.8))
    assert workspace.run().record.months_computed == 6
    return workspace


def rewritten(workspace):
    """Runs, and names the derived files that the run wrote."""
    before = workspace.derived()
    record = workspace.run().record
    names = [name for name, written in workspace.derived().items() if before.get(name) != written]
    return record, sorted(
        f"{n.split('/')[0]} {n.split('=')[1][0]} {n.split('=')[-1][:-13]}" for n in names
    )


def flows(workspace, site="a"):
    return workspace.sql(f"SELECT flow_l_s FROM series WHERE site_id = '{site}' ORDER BY time_utc")[
        "flow_l_s"
    ].to_list()


def test_nothing_new_reads_and_computes_nothing(two_sites):
    before = two_sites.tables()
    os.utime(two_sites.drops / "a" / "log.csv")
    record, files = rewritten(two_sites)
    assert (record.files_read, record.sites_updated, files) == (0, 0, [])
    assert_same_tables(before, two_sites.tables())
    assert two_sites.sql("SELECT status FROM runs")["status"].to_list() == ["done", "done"]


def test_other_code_trusts_nothing_that_was_derived(two_sites, monkeypatch):
    monkeypatch.setattr("pipeline.storage.lake.ledger.code_key", lambda: "another release")
    assert two_sites.run().record.months_computed == 6


def test_a_correction_wins_and_touches_its_month_alone(two_sites):
    corrected = LOG.with_columns(pl.when(FEBRUARY).then(FLOW + 1).otherwise(FLOW).round(2))
    two_sites.drop("a/again.csv", corrected.filter(FEBRUARY))
    record, files = rewritten(two_sites)
    assert (record.files_read, record.sites_updated, record.months_computed) == (1, 1, 1)
    assert [name for name in files if name.startswith(("results", "series"))] == [
        "results a 2025-02",
        "series a 2025-02",
    ]
    assert flows(two_sites) == corrected["flow_l_s"].to_list()
    assert two_sites.one("SELECT count(*) FROM data_findings WHERE reason = 'replaced'") == 1
    two_sites.assert_equals_rebuild()


def test_a_value_that_carries_over_updates_the_next_month(workspace):
    workspace.configure('[[sources]]\nfiles = "*outlet*"\nlogging = "on_change"')
    workspace.drop("a/log.csv", LOG[:800].drop("downstream_head_m"))
    workspace.drop(
        "a/outlet.csv", "time,downstream_head_m\n2025-01-25 00:00,30\n2025-01-30 00:00,31\n"
    )
    workspace.run()
    workspace.drop("a/outlet_late.csv", "time,downstream_head_m\n2025-01-31 23:00,25\n")
    assert workspace.run().record.months_computed == 2
    assert (
        workspace.one("SELECT max(downstream_head_m) FROM series WHERE month(time_utc) = 2") == 25
    )


def test_late_growing_half_copied_and_repeated_files_end_right(workspace):
    whole = as_csv(LOG[2000:])
    for name, content in (
        ("a/rolling.csv", whole[:40]),
        ("a/rolling.csv", whole[: whole.index(",", 5000) + 2]),
        ("a/rolling.csv", LOG[2000:3000]),
        ("a/rolling.csv", LOG[2900:]),
        ("a/late.csv", LOG[:2000].with_columns(FLOW + 5)),
        ("a/fixed.csv", LOG[:2000]),
        ("a/late (1).csv", LOG[:2000].with_columns(FLOW + 5)),
    ):
        workspace.drop(name, content)
        summary = workspace.run()
    assert summary.exit_code == 0
    assert flows(workspace) == LOG["flow_l_s"].to_list()
    assert workspace.one("SELECT status FROM files WHERE path = 'a/late (1).csv'") == "duplicate"
    workspace.assert_equals_rebuild()


def test_a_growing_export_is_archived_once_and_every_version_can_come_back(workspace):
    workspace.drop("b/same.csv", LOG[:100])
    for rows in (100, 200, 300, 400):
        path = workspace.drop("a/growing.csv", LOG[:rows])
        workspace.run()
    archived = workspace.lake.glob("archive/files/*/*.zst")
    assert [pa.input_stream(p, "zstd").read() for p in archived] == [path.read_bytes()]
    shutil.rmtree(workspace.drops)
    for _ in range(2):
        forget(workspace.root, "growing.csv")
    assert workspace.run(rebuild=True).exit_code == 0
    assert flows(workspace) == LOG["flow_l_s"][:200].to_list()
    assert flows(workspace, "b") == LOG["flow_l_s"][:100].to_list()


def test_rows_deleted_from_a_new_version_go(two_sites):
    two_sites.drop("a/log.csv", LOG.filter(~FEBRUARY))
    two_sites.run()
    assert len(flows(two_sites)) == LOG.filter(~FEBRUARY).height
    assert not [name for name in two_sites.derived() if "site=a" in name and "2025-02" in name]


def test_a_stray_or_cut_timestamp_in_a_rolling_export_takes_nothing_with_it(workspace):
    for night in range(3):
        text = as_csv(LOG[500 * night : 500 * night + 700]) + "2000-03-05 00:00:00,1,50,30\n"
        workspace.drop("a/rolling.csv", text + "2025-02-1")
        workspace.run()
    assert flows(workspace) == [1, *LOG["flow_l_s"][:1700]]


def test_emptying_the_drop_folder_loses_nothing(two_sites):
    before = two_sites.tables()
    for path in two_sites.drops.glob("*/*"):
        path.unlink()
    two_sites.run(rebuild=True)
    assert_same_tables(before, two_sites.tables(), but=["files"])


def test_the_same_content_may_feed_two_sites(workspace):
    workspace.drop("a.csv", LOG)
    workspace.drop("b.csv", LOG)
    assert workspace.run().sites_ranked == 2


def test_each_change_recomputes_just_what_depends_on_it(two_sites):
    npv = two_sites.one("SELECT max(npv) FROM rankings")
    two_sites.configure("[economics]\nprice_per_mwh = 300")
    record, files = rewritten(two_sites)
    assert (record.files_read, record.months_computed, files) == (0, 0, [])
    assert two_sites.one("SELECT max(npv) FROM rankings") > npv

    two_sites.configure(
        '[economics]\nprice_per_mwh = 300\n[sites.b]\nfiles = "b/*"\n'
        'flow = { tag = "flow_l_s", unit = "m3/h" }'
    )
    record, files = rewritten(two_sites)
    assert (record.files_read, record.sites_updated, record.months_computed) == (1, 1, 3)
    assert {name.split()[1] for name in files} == {"b"}

    put(two_sites.root / "pumps.csv", CATALOGUE.read_text().replace("m02,", "renamed,"))
    assert two_sites.run().record.months_computed == 0
    put(two_sites.root / "pumps.csv", CATALOGUE.read_text() + "new,1450,30,15,5.8,,,,\n")
    record, files = rewritten(two_sites)
    assert {name.split()[0] for name in files} == {"results"}
    two_sites.assert_equals_rebuild()


@pytest.mark.parametrize(
    ("period", "days"), [("last_months = 1", 28), ("start = 2025-02-10\nend = 2025-02-19", 10)]
)
def test_a_period_limits_the_ranking(two_sites, period, days):
    two_sites.configure(f"[period]\n{period}")
    two_sites.run()
    assert two_sites.one("SELECT DISTINCT valid_hours FROM rankings") == 24 * days
    assert len(flows(two_sites)) == LOG.height


@pytest.mark.parametrize("period", ["start = 2025-01-28", "last_months = 1", "end = 2025-02-25"])
def test_the_stored_monthly_sums_follow_the_period(workspace, period):
    workspace.drop("a.csv", synthetic(75))
    for text in ("", period):
        workspace.configure(f"{QUICK}[period]\n{text}")
        workspace.run()
    workspace.assert_equals_rebuild()


def test_forgetting_brings_back_what_a_drop_replaced(two_sites, cli):
    before = two_sites.tables()
    two_sites.drop("a/wrong.csv", LOG.with_columns(FLOW * 2))
    two_sites.drop("c.csv", LOG)
    two_sites.run()
    assert cli("forget", "log.csv", "-w", two_sites.root).code == 2
    for name in ("wrong.csv", two_sites.drops / "c.csv"):
        assert cli("forget", name, "-w", two_sites.root).code == 0
    two_sites.run()
    assert_same_tables(before, two_sites.tables(), but=["files"])
    assert not [name for name in two_sites.derived() if "site=c" in name]
    cli("forget", "c.csv", "--undo", "-w", two_sites.root)
    assert two_sites.run().sites_ranked == 3


def test_a_refused_file_is_tried_again_when_it_or_its_evidence_changes(workspace):
    def day(first):
        return LOG[first : first + 96].with_columns(STAMP.dt.strftime("%d/%m/%Y %H:%M"))

    workspace.drop("a/2.csv", day(96 * 9))  # 3 February
    for name in ("~$lock.xlsx", ".hidden/a.csv", "Thumbs.db", "patrank.toml"):
        workspace.drop(name, "x")
    assert [workspace.run().exit_code for _ in range(2)] == [3, 3]
    assert (
        workspace.one(
            "SELECT count(*) FROM files WHERE kind = 'log' AND reason LIKE '%date_order%'"
        )
        == 1
    )
    workspace.configure('[[sources]]\ndate_order = "mdy"')
    assert workspace.run().exit_code == 0
    workspace.configure("")
    workspace.drop("a/1.csv", day(0))
    assert workspace.run().exit_code == 0
    assert workspace.one("SELECT max(time_utc) FROM series") == datetime(2025, 2, 3, 23, 45)


def test_any_name_is_safe(workspace):
    names = [
        "../../up",
        "CON",
        "a=b/c*?",
        "x' OR 1=1 --",
        "Évry <b>",
        "北",
        "n" * 300,
        "a.b",
        "a-b",
    ]
    workspace.drop("all.csv", pl.concat(LOG[:96].with_columns(site=pl.lit(name)) for name in names))
    workspace.run()
    assert set(workspace.sql("SELECT DISTINCT site_id FROM series")["site_id"]) == set(names)
    assert len(list(workspace.lake.glob("series/site=*/month=2025-01/data.parquet"))) == len(names)
    workspace.configure("[sites.CON.economics]\nprice_per_mwh = 1")
    assert workspace.run().record.sites_updated == 1
    workspace.assert_equals_rebuild()


ACTIONS = ["send again", "remove", "forget", "grow", "grow"]


class Nights(RuleBasedStateMachine):
    """Any sequence of drops, moves, changes and runs ends as one rebuild would."""

    log = synthetic(8, datetime(2024, 12, 28))

    def __init__(self):
        super().__init__()
        self.folder = tempfile.TemporaryDirectory()
        self.workspace = Workspace(Path(self.folder.name), QUICK)
        self.archived = set()

    def files(self):
        return sorted(self.workspace.drops.rglob("*.csv"))

    @rule(
        site=st.sampled_from("ab"),
        name=st.sampled_from("xyz"),
        first=st.integers(0, 700),
        rows=st.integers(30, 500),
        every=st.sampled_from([1, 1, 4]),
        factor=st.sampled_from([1, 1, 1.2]),
        without=st.sampled_from([[], [], ["flow_l_s"], ["upstream_head_m", "downstream_head_m"]]),
        layout=st.sampled_from(["%Y-%m-%d %H:%M", "%d/%m/%Y %H:%M"]),
        cut=st.sampled_from([0, 0, 3, 700]),
        then_run=st.booleans(),
    )
    def drop(self, site, name, first, rows, every, factor, without, layout, cut, then_run):
        part = self.log[first : first + rows : every].with_columns(FLOW * factor).drop(without)
        text = as_csv(part, datetime_format=layout)
        self.workspace.drop(f"{site}/{name}.csv", text[: len(text) - cut])
        if then_run:
            self.run()

    @precondition(lambda self: self.files())
    @rule(pick=st.integers(0, 9), action=st.sampled_from(ACTIONS))
    def handle(self, pick, action):
        path = self.files()[pick % len(self.files())]
        if action == "send again":
            put(path.with_name("again.csv"), path.read_bytes())
        elif action == "grow":
            lines = path.read_bytes().splitlines(keepends=True)
            for count in (len(lines) // 2, len(lines) - 1, len(lines)):
                put(path, b"".join(lines[:count]))
                self.run()
        elif action == "forget" and path in self.archived:
            self.run()
            with suppress(UsageError):  # it may be forgotten already, as a duplicate
                forget(self.workspace.root, str(path))
        else:
            path.unlink()

    @precondition(lambda self: self.files())
    @rule(
        pick=st.integers(0, 9),
        to=st.sampled_from(["a", "b", "done", "a/done", "elsewhere"]),
        how=st.sampled_from(["move", "move", "copy", "grow", "rename the folder"]),
        answer=st.sampled_from([None, "follow", "follow-latest", "keep", "both"]),
    )
    def move(self, pick, to, how, answer):
        self.run()
        path = self.files()[pick % len(self.files())]
        target = self.workspace.drops / to / path.name
        if how == "rename the folder" and not target.parent.exists() and "/" not in to:
            path.parent.rename(target.parent)
        elif target != path:
            is_plain = how == "move" and not target.exists()
            put(target, path.read_bytes() + b"\n" * (how == "grow"))
            if how != "copy":
                path.unlink()
            if is_plain:
                counts = "SELECT count(*), count_if(status = 'forgotten') FROM files"
                versions, forgotten = self.workspace.sql(counts).row(0)
                is_shut = "only a shut valve" in str(self.workspace.run().warnings)
                assert forgotten or is_shut or self.workspace.sql(counts).row(0)[0] == versions
        self.run()
        if answer:
            with suppress(UsageError):  # a copy has not moved
                settle(self.workspace.root, str(target), answer)

    @rule(
        text=st.sampled_from(
            [
                "",
                'timezone = "Europe/Rome"',
                'regulations = ["hybrid", "hydraulic"]',
                "[economics]\nprice_per_mwh = 90",
                '[machines]\ncurve_model = "pugliese"',
                '[sites.a]\nfiles = "a/*"\nflow = { tag = "flow_l_s", unit = "m3/h" }',
                '[[sources]]\nfiles = "*/x.csv"\ntime_label = "end"',
                "[period]\nstart = 2024-12-30",
            ]
        )
    )
    def configure(self, text):
        self.workspace.configure(f"{text}\n{QUICK}")

    @rule()
    def run(self):
        self.workspace.run()
        self.archived.update(self.files())
        assert (
            self.workspace.one("SELECT count(*) FROM sites WHERE reason LIKE '%unexpected%'") == 0
        )

    def teardown(self):
        with self.folder:
            self.run()
            kept = set(self.workspace.derived())
            self.workspace.assert_equals_rebuild()
            assert kept == set(self.workspace.derived())


TestNights = Nights.TestCase
TestNights.settings = settings(max_examples=12, stateful_step_count=14)
