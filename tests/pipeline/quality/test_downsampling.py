"""A downsampled log gives the series and the findings that it gives reading by reading."""

from datetime import datetime

import numpy as np
import polars as pl
import pytest

from pipeline.quality import downsampling
from tests.support import SIGNALS, put, read, synthetic


def dense_log(seconds):
    """Synthetic: two days at these seconds, with sentinels, a hole, a lost link and a freeze."""
    coarse, random = synthetic(2), np.random.default_rng(0)
    columns = {}
    for name in SIGNALS:
        values = np.interp(seconds / 900, np.arange(coarse.height), coarse[name].to_numpy())
        columns[name] = (values * random.normal(1, 0.003, len(values))).round(4)
        columns[name][5001:5003] = 0
    columns["flow_l_s"][[77, 3000, 3001]] = -9999
    columns["upstream_head_m"][20_000:29_000] = columns["upstream_head_m"][20_000]
    times = np.datetime64(datetime(2025, 1, 25), "ms") + (1000 * seconds).astype("m8[ms]")
    log = pl.DataFrame({"timestamp": times, **columns})
    return pl.concat([log[:9005], log[9400:]])


@pytest.mark.parametrize("logging", ["periodic", "on_change"])
def test_downsampling_changes_neither_series_nor_findings(tmp_path, monkeypatch, logging):
    gaps = np.full(34_000, 5)
    if logging == "on_change":
        gaps = np.random.default_rng(1).integers(1, 10, len(gaps))
    path = put(tmp_path / "a.csv", dense_log(gaps.cumsum() - gaps[0]))
    full, lengths = read(path), []

    def counting(track, downsample=downsampling.downsample):
        lengths.append((len(track.start), len((track := downsample(track)).start)))
        return track

    monkeypatch.setattr(downsampling, "MAX_READINGS", 20_000)
    monkeypatch.setattr(downsampling, "downsample", counting)
    reduced = read(path)

    before, after = np.sum(lengths, axis=0)
    assert after < before / 4
    for name, expected in vars(full.series["a"]).items():
        np.testing.assert_allclose(getattr(reduced.series["a"], name), expected, rtol=1e-9)
    expected, actual = (logs.findings["a"].frame("a", None).to_pylist() for logs in (full, reduced))
    assert {"sentinel", "link_down", "stuck_sensor"} <= {row["reason"] for row in expected}
    assert actual == expected
