"""Synthetic logs with something changed in them, and what the checks make of them."""

import polars as pl

from pipeline.quality.findings import Findings
from pipeline.quality.series import align
from pipeline.ranking.loose_files import read_files
from schemas.settings_validation import validate_settings
from tests.support import SIGNALS, put, read, synthetic, week

LOG = synthetic(20, valve="synthetic_b")
"""480 hours. Its inlet sags with its flow."""
NO_FRICTION = pl.concat([week(2)] * 10).with_columns(LOG["timestamp"])
"""As long. Its inlet follows a tank's level, and shows nothing of the flow."""
ROW, STAMP = pl.int_range(pl.len()), pl.col("timestamp")
FLOW, INLET, OUTLET = map(pl.col, SIGNALS)
NOISE = (ROW * ROW * 7919 + ROW * 104729) % 997 / 997 - 0.5
"""From -0.5 to 0.5."""
FIXED_HEAD = {"prv": {"head_drop": {"value": 20, "unit": "m"}}}


def change(column, first, last, value, log=LOG):
    return log.with_columns(
        pl.when(ROW.is_between(first, last))
        .then(value)
        .otherwise(column)
        .alias(column.meta.output_name())
    )


def change_all(first, last, value, log=LOG):
    """Changes every signal in these rows to `value(column)`."""
    for column in map(pl.col, log.columns[1:]):
        log = change(column, first, last, value(column), log)
    return log


def _with_fixed_head(log, settings):
    return {"sites": FIXED_HEAD} | settings if log.width == 2 else settings


def findings_of(tmp_path, log, **settings):
    logs = read(put(tmp_path / "prv.csv", log), **_with_fixed_head(log, settings))
    assert not logs.refused + logs.failed
    return logs, pl.DataFrame(logs.findings["prv"].frame("prv", settings.get("timezone")))


def aligned(tmp_path, log, **settings):
    logs, findings = findings_of(tmp_path, log, **settings)
    return logs.series["prv"], findings.select("signal", "reason", "action", "hours").rows()


def long(*frames):
    return pl.concat(frame.unpivot(index="timestamp", variable_name="tag") for frame in frames)


def otherwise(tmp_path, log, **settings):
    """Returns for each kind of doubt the valid hours if it were decided the other way."""
    given = validate_settings(_with_fixed_head(log, settings))
    files = read_files([put(tmp_path / "prv.csv", log)], given, tmp_path)
    links = files.logs[0].links
    streams = {signal: files.cache.stream(signal, feeds) for signal, feeds in links.items()}
    others = align("prv", streams.__getitem__, links, given, Findings()).otherwise
    return {reason: series.valid_hours.sum() for reason, series in others.items()}
