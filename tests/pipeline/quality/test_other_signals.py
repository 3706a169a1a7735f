"""A signal that is neither a flow nor a head, added to the registry for the length of a test.

The logs are synthetic. The expected findings are the rows that a test changes, and the expected
series is that of the same log without the added signal.
"""

from dataclasses import replace
from datetime import datetime

import numpy as np
import polars as pl
import pytest

from pipeline.quality.findings import Findings
from pipeline.quality.series import align
from pipeline.ranking.loose_files import read_files
from schemas.errors import SiteError
from schemas.quality_settings import Quality, Ruling
from schemas.settings import Settings
from schemas.settings_validation import validate_settings
from schemas.signals import SIGNAL_SPECS, SignalSpec
from tests.pipeline.quality.cases import FLOW, LOG, NOISE, OUTLET, change, change_all
from tests.support import put

POWER = pl.col("power_w")
WITH_POWER = LOG.with_columns(power_w=40_000 + 2000 * NOISE)


class QualityWithPower(Quality):
    max_power_kw: float = 9000.0


@pytest.fixture
def check(tmp_path, monkeypatch):
    """Returns a function that aligns a log, with its column `power_w` as the signal "power"."""

    def run(log, *rulings, site=None, only_power=False):
        settings = validate_settings({"sites": {"prv": site or {}}})
        path = put(tmp_path / "prv.csv", log.drop("power_w", strict=False))
        files = read_files([path], validate_settings({}), tmp_path)
        links = dict(files.logs[0].links)
        streams = {signal: files.cache.stream(signal, feeds) for signal, feeds in links.items()}
        if "power_w" in log.columns:
            power = streams["flow"]._replace(value=log["power_w"].to_numpy())
            link = links["flow"][0]
            links["power"] = [link._replace(feed=replace(link.feed, signal="power", unit="W"))]
            streams["power"] = power
            links = {"power": links["power"]} if only_power else links
        ruled = settings.site("prv").model_copy(update={"periods": rulings})
        findings = Findings()
        with monkeypatch.context() as patch:
            patch.setitem(SIGNAL_SPECS, "power", SignalSpec("power", "power", "max_power_kw"))
            patch.setattr(Settings, "quality_of", lambda *_: QualityWithPower())
            patch.setattr(Settings, "site", lambda *_: ruled)
            series = align("prv", streams.__getitem__, links, settings, findings).series
        table = pl.DataFrame(findings.frame("prv", None))
        return series, sorted(table.select("signal", "reason", "hours", "detail").rows())

    return run


def one_day(signal, action, factor=None):
    """Returns a ruling on rows 192 to 287. It is not validated, as `Signal` has no "power"."""
    start, end = datetime(2025, 1, 27), datetime(2025, 1, 28)
    return Ruling.model_construct(start=start, end=end, signal=signal, action=action, factor=factor)


def test_it_is_converted_from_its_unit_and_held_to_its_own_limit(check):
    # 6,000 kW is beyond max_head_m and within max_power_kw; -50 kW would be below a vacuum.
    log = change(POWER, 100, 103, 6e6, change(POWER, 200, 203, -50_000, WITH_POWER))
    _, findings = check(change(POWER, 300, 307, 9.5e6, log))
    assert findings == [("power", "impossible_value", 2, "outside -9000 to 9000 (max_power_kw)")]


def test_a_ruling_scales_it_from_beyond_its_own_limit(check):
    log = change(POWER, 192, 287, POWER * 1000, change(POWER, 300, 307, 9.5e6, WITH_POWER))
    _, findings = check(log, one_day("power", "scale", 0.001))
    assert [row[:3] for row in findings] == [
        ("power", "impossible_value", 2),
        ("power", "ruling", 24),
    ]


@pytest.mark.parametrize(
    "value",
    [400 + NOISE, 900_000 + NOISE, POWER * 9.81, POWER.get(99), 6_553_500],
    ids=["dead", "high", "other unit", "frozen", "full register"],
)
def test_what_would_be_a_fault_of_a_head_is_none_and_the_series_stays(check, value):
    series, findings = check(change(POWER, 100, 499, value, WITH_POWER))
    assert findings == []
    np.testing.assert_equal(vars(series), vars(check(LOG)[0]))


def test_it_does_not_hide_a_lost_link(check):
    log = change_all(100, 195, lambda _: 0).with_columns(WITH_POWER["power_w"])
    assert ("flow", "link_down", 24) in [row[:3] for row in check(log)[1]]


def test_a_ruling_on_the_head_drop_leaves_it_alone(check):
    _, findings = check(WITH_POWER, one_day("head_drop", "exclude"))
    assert [row[0] for row in findings] == ["downstream", "upstream"]


def test_a_ruling_on_it_leaves_the_flow_and_the_heads_alone(check):
    assert check(LOG, one_day("power", "exclude"))[0].valid_hours.sum() == 480
    uphill = change(OUTLET, 200, 219, 110 + FLOW / 100, WITH_POWER)
    assert check(uphill, one_day("power", "keep"))[0].valid_hours.sum() == 475


def test_it_gives_no_steps_to_a_site_of_constants(check):
    site = {"flow": {"value": 30, "unit": "L/s"}, "head_drop": {"value": 20, "unit": "m"}}
    with pytest.raises(SiteError, match="all its signals are constants"):
        check(WITH_POWER, site=site, only_power=True)
