"""Two days of the reference week, which every form of it must give back."""

import numpy as np
import polars as pl

from tests.support import SIGNALS, as_csv, week

LOG = week(2)
CLEAN = as_csv(LOG)
HEADER, *LINES = CLEAN.splitlines()
LONG = LOG.unpivot(index="timestamp", variable_name="tag")
STAMP = pl.col("timestamp")


def with_times(layout, log=LOG):
    return log.with_columns(STAMP.dt.strftime(layout))


def assert_is_the_log(logs, site="prv", log=LOG):
    assert not logs.refused, logs.refused
    assert not logs.failed, logs.failed
    series = logs.series[site]
    assert np.array_equal(series.time_utc, log["timestamp"].dt.epoch("ms"))
    for name in SIGNALS:
        np.testing.assert_allclose(getattr(series, name), log[name], rtol=1e-6)
