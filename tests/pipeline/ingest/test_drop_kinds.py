"""A kind of drop is one entry, and the rest of the code follows that entry."""

from dataclasses import replace

from pipeline.ingest import drop_kinds
from pipeline.ingest.channel_mapping import Mapper
from pipeline.ingest.drop_kinds import LOG, MODEL, kind_of
from pipeline.ingest.isolation import Task, refusal_for
from pipeline.ingest.read_queue import repeated_drops
from pipeline.ingest.workers import WorkerDied
from pipeline.readers.logs.channels import Channel
from pipeline.storage.lake.archive import Drop
from pipeline.storage.lake.outcomes import Feed, ReadOutcome
from schemas.settings import Settings
from tests.support import put, read, synthetic


def test_a_file_is_a_log_unless_its_suffix_says_otherwise():
    paths = ("a/Town.INP", "town.inp.csv", "inp")
    assert [kind_of(path).name for path in paths] == ["model", "log", "log"]


def test_a_new_entry_decides_the_reading_the_refusal_and_the_time_limit(tmp_path, monkeypatch):
    survey = replace(
        LOG,
        suffixes=(".srv",),
        read=lambda *_: ReadOutcome(refusal="the survey is empty"),
        extra_limit_s=7,
        activity="tracing",
        advice="Survey it again",
    )
    monkeypatch.setattr(drop_kinds, "DROP_KINDS", (LOG, MODEL, survey))
    files = read(put(tmp_path / "a.csv", synthetic(1)), put(tmp_path / "b.srv", "text"))
    assert (list(files.series), files.refused) == (["a"], [("b.srv", "the survey is empty")])
    assert refusal_for(WorkerDied("crash"), "b.srv") == "tracing it crashed. Survey it again"
    assert Task((), 1.0, survey).limit_s == Task((), 1.0).limit_s + 7


def test_a_forgotten_model_keeps_out_its_copies_only_under_its_own_name():
    paths = ("old/town.inp", "new/town.inp", "town2.inp")
    drops = [Drop(number, path, "same bytes", 1, 0) for number, path in enumerate(paths, 1)]

    def feeding(site):
        channel = Channel(0, "", "V1", "PRV", "L/s", "flow", 0)
        return ReadOutcome(feeds=[Feed(site, "flow", channel, "L/s", "", "", True, "", 0, 1, "")])

    outcomes = {2: feeding("town/V1"), 3: feeding("town2/V1")}
    assert repeated_drops(drops, {1}, outcomes, Mapper(Settings.model_validate({}))) == {
        2: drops[0]
    }
    drops[0] = replace(drops[0], path="tow.inp")
    assert repeated_drops(drops, {1}, outcomes, Mapper(Settings.model_validate({}))) == {}
