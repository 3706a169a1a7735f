"""No change to a site's readings, or to how they are read, may meet a stale result."""

from dataclasses import fields, replace
from datetime import datetime
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import pipeline
from pipeline.ingest.channel_mapping import Mapper
from pipeline.ingest.drop_reader import read_key
from pipeline.ranking.loose_files import read_files
from pipeline.ranking.same_readings import SameReadings
from pipeline.runs.batches import site_key
from pipeline.runs.forget import forget
from pipeline.storage.lake.derived_files import digest
from pipeline.storage.lake.outcomes import Feed
from schemas.log_settings import Limits, Source
from schemas.settings_validation import validate_settings
from tests.support import CATALOGUE, put, synthetic

pytestmark = pytest.mark.filterwarnings("ignore")
LOG = synthetic(2, datetime(2024, 12, 31))  # a day in each of two years
QUICK = 'regulations = "hydraulic"\nstep_minutes = 60\n[uncertainty]\ndraws = 20'
PLAIN = validate_settings({"sources": [{"files": "*.csv"}]})


def run_and_compare(workspace):
    """Runs, holds what is stored against the files read afresh, and counts the months computed."""
    record, settings = workspace.run().record, workspace.root / "patrank.toml"
    fresh = pipeline.evaluate(workspace.drops, settings=settings)
    assert_frame_equal(workspace.sql("FROM rankings ORDER BY rank"), fresh)
    series = workspace.sql(
        "SELECT flow_l_s, head_drop_m FROM series WHERE site_id = 'a' ORDER BY time_utc"
    )
    assert_frame_equal(series, pipeline.read_logs(workspace.drops, settings)[series.columns])
    return record.months_computed


@pytest.mark.parametrize("column", ["flow_l_s", "upstream_head_m"])
def test_a_correction_of_one_signal_computes_its_month_again(workspace, column):
    workspace.configure(QUICK)
    workspace.drop("a/log.csv", LOG)
    assert workspace.run().record.months_computed == 2
    before = workspace.derived()
    workspace.drop("a/fix.csv", LOG[96:].select("timestamp", pl.col(column) + 1))
    assert run_and_compare(workspace) == 1
    written = [name for name, at in workspace.derived().items() if before.get(name) != at]
    assert written
    assert not [name for name in written if "2024" in name]
    stored = pl.read_parquet(workspace.lake / "readings", hive_partitioning=True)
    assert stored.group_by("signal", "year").len()["len"].to_list() == [96] * 6
    assert set(stored["tag"]) == set(LOG.columns[1:])


def test_the_same_duty_for_more_hours_computes_its_month_again(workspace):
    workspace.configure(QUICK)
    log = LOG[:8].select("timestamp", flow_l_s=32.0, head_drop_m=20.0)
    workspace.drop("a/log.csv", log[:7])
    workspace.run()
    workspace.drop("a/log.csv", log)
    assert run_and_compare(workspace) == 1
    assert workspace.one("SELECT DISTINCT valid_hours FROM rankings") == 2


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    path = put(tmp_path_factory.mktemp("readings") / "a.csv", LOG[:8])
    return read_files([path], PLAIN, Path()).logs[0]


def with_link(log, **parts):
    signal, (link,) = next(iter(log.links.items()))
    return replace(log, links=log.links | {signal: [link._replace(**parts)]})


def test_all_that_is_known_of_a_feed_is_in_its_site_s_key(log):
    """The hashes and excerpts that find a copy act only through the warning of that copy."""
    link, key = next(iter(log.links.values()))[0], site_key(log, PLAIN, "")
    copied = replace(log, same_readings=SameReadings((log.site_id, "copy"), 1, []))
    assert site_key(copied, PLAIN, "") != key
    for field in fields(Feed):
        other = with_link(log, feed=replace(link.feed, **{field.name: "other"}))
        is_left_out = field.name in ("first", "day_hashes", "excerpts")
        assert (site_key(other, PLAIN, "") == key) == is_left_out, field.name
    assert site_key(replace(log, warnings=["a doubt"]), PLAIN, "") != key


def test_a_site_s_own_settings_are_in_its_key(log):
    priced = [
        validate_settings({"sites": {"a": {"economics": {"price_per_mwh": price}}}})
        for price in (40, 50)
    ]
    assert site_key(log, priced[0], "") != site_key(log, priced[1], "")


def test_every_setting_of_a_source_and_every_limit_is_in_the_key_of_a_read():
    def key(**changes):
        return read_key(Mapper(PLAIN.model_copy(update=changes)), "a.csv")

    (source,) = PLAIN.sources
    for name in Source.model_fields.keys() - {"files"}:
        assert key(sources=(source.model_copy(update={name: "other"}),)) != key(), name
    for name in Limits.model_fields:
        assert key(limits=PLAIN.limits.model_copy(update={name: 7})) != key(), name
    assert key(timezone="Asia/Tokyo") != key()
    assert key(sources=(source.model_copy(update={"files": ("a.*",)}),)) == key()


def test_a_digest_sees_every_element_of_a_long_array():
    values = np.arange(10_000.0)
    nudged = np.where(values == 5000, np.nextafter(5000, 6000), values)
    assert digest(values) != digest(nudged)
    assert digest(values[::2]) == digest(values[::2].copy())


def test_another_machine_meets_its_own_sums_and_no_other_s(workspace):
    workspace.configure(QUICK)
    workspace.drop("a/log.csv", LOG)
    workspace.run()
    put(workspace.root / "pumps.csv", CATALOGUE.read_text().replace("18.6,4.5", "18.6,4.0"))
    assert run_and_compare(workspace) == 2
    for price in (90, 95):
        workspace.configure(f"{QUICK}\n[economics]\nprice_per_mwh = {price}")
        assert run_and_compare(workspace) == 0


def test_readings_that_were_withdrawn_are_not_folded_into_the_next(workspace):
    workspace.configure(QUICK)
    workspace.drop("a/wrong.csv", LOG.with_columns(pl.col("flow_l_s") + 3))
    workspace.run()
    forget(workspace.root, "wrong.csv")
    (workspace.drops / "a" / "wrong.csv").unlink()
    workspace.drop("a/log.csv", LOG)
    assert run_and_compare(workspace) == 2
