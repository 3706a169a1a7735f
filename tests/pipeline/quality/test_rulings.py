"""The log is synthetic, and starts on 25 January 2025. Expected hours are those ruled on."""

import tomllib
from datetime import datetime

import polars as pl
import pytest

from schemas.errors import UsageError
from schemas.settings_validation import validate_settings
from tests.pipeline.quality.cases import (
    FIXED_HEAD,
    FLOW,
    INLET,
    LOG,
    NOISE,
    OUTLET,
    ROW,
    aligned,
    change,
    change_all,
    findings_of,
    otherwise,
)
from tests.support import synthetic

DAY = "start = 2025-01-27\nend = 2025-01-28\n"
"""Rows 192 to 287."""


def ruled(*entries, top=""):
    return tomllib.loads(top + "".join(f"\n[[sites.prv.periods]]\n{entry}" for entry in entries))


@pytest.mark.parametrize("signal", ["", "flow", "upstream", "head_drop"])
def test_exclude_leaves_out_just_that_stretch_and_records_the_note(tmp_path, signal):
    entry = (
        DAY + 'action = "exclude"\nnote = "meter swapped"\n' + f'signal = "{signal}"' * bool(signal)
    )
    logs, findings = findings_of(tmp_path, LOG, **ruled(entry))
    kept = LOG.filter(~ROW.is_between(192, 287))
    assert logs.series["prv"].flow_l_s.tolist() == kept["flow_l_s"].to_list()
    assert set(findings.select("reason", "action", "hours", "detail").rows()) == {
        ("ruling", "excluded", 24, "meter swapped")
    }


def test_a_constant_can_be_excluded_too(tmp_path):
    settings = ruled(DAY + 'action = "exclude"\nsignal = "head_drop"')
    settings["sites"]["prv"] |= FIXED_HEAD["prv"]
    assert aligned(tmp_path, LOG.select("timestamp", FLOW), **settings)[0].valid_hours.sum() == 456


def test_times_are_on_the_sites_clock_and_cut_a_reading_in_two(tmp_path):
    entry = 'start = 2025-01-27T08:30:00\nend = 2025-01-27T10:00:00\naction = "exclude"'
    settings = ruled(entry, top='timezone = "UTC"\n[sites.prv]\ntimezone = "Asia/Tokyo"')
    logs, findings = findings_of(tmp_path, LOG[::4], **settings)
    assert logs.series["prv"].valid_hours.sum() == 478.5
    assert set(findings["start_utc"]) == {datetime(2025, 1, 26, 23, 30)}  # Tokyo is 9 hours ahead


@pytest.mark.parametrize(
    ("column", "signal", "factor"), [(FLOW, "flow", 3.6), (INLET, "upstream", 98.1)]
)
def test_scale_restores_the_log_even_from_beyond_the_limits(tmp_path, column, signal, factor):
    entry = DAY + f'signal = "{signal}"\naction = "scale"\nfactor = {1 / factor}'
    log = change(INLET, 500, 503, 6000 + ROW, change(column, 192, 287, column * factor))
    series, findings = aligned(tmp_path, log, **ruled(entry))
    assert findings == [
        (signal, "ruling", "scaled", 24),
        ("upstream", "impossible_value", "excluded", 1),
    ]
    sound = LOG.filter(~ROW.is_between(500, 503))
    assert series.flow_l_s == pytest.approx(sound["flow_l_s"].to_numpy())
    assert series.upstream_head_m == pytest.approx(sound["upstream_head_m"].to_numpy())


def test_keep_ends_a_doubt_but_brings_back_no_sentinel(tmp_path):
    log = change(INLET, 200, 203, -9999, change(FLOW, 192, 287, 0))
    settings = ruled(DAY + 'action = "keep"')
    assert otherwise(tmp_path, log) == {"dead_meter": 456}
    assert otherwise(tmp_path, log, **settings) == {}
    assert aligned(tmp_path, log, **settings)[0].valid_hours.sum() == 479


def test_the_later_of_two_rulings_wins(tmp_path):
    keep = 'start = 2025-01-27T06:00:00\nend = 2025-01-27T12:00:00\naction = "keep"'
    exclude = DAY + 'action = "exclude"'
    assert aligned(tmp_path, LOG, **ruled(exclude, keep))[0].valid_hours.sum() == 462
    assert aligned(tmp_path, LOG, **ruled(keep, exclude))[0].valid_hours.sum() == 456


@pytest.mark.parametrize(
    "entry",
    [
        'start = 2024-01-27\nend = 2024-01-28\naction = "exclude"',
        'start = 0001-01-01\nend = 1900-01-01\naction = "keep"',
        'start = 2025-03-30T02:30:00\nend = 9999-12-31\naction = "exclude"',
    ],
)
def test_a_ruling_that_touches_no_reading_draws_a_warning(tmp_path, entry):
    logs, findings = findings_of(tmp_path, LOG, **ruled(entry, top='timezone = "Europe/Rome"'))
    assert "entry 1 of its periods" in logs.warnings[0]
    assert "touches no reading" in logs.warnings[0]
    assert findings.is_empty()


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ('start = 2025-01-27\nend = 2025-01-27\naction = "keep"', "end must be after start"),
        (DAY + 'action = "scale"', "needs a factor"),
        (DAY + 'action = "keep"\nfactor = 2', "a factor goes with"),
        (DAY + 'action = "scale"\nfactor = 0', "greater than 0"),
        ('start = "27/01/2025"\nend = 2025-01-28\naction = "keep"', "Write it as 2025-05-13"),
        ('start = 2025\nend = 2026-01-01\naction = "keep"', "2025 is not a date"),
    ],
)
def test_a_ruling_that_makes_no_sense_is_refused(entry, message):
    with pytest.raises(UsageError, match=rf"sites\.prv\.periods\[1\].*{message}"):
        validate_settings(ruled(entry))


AUTUMN = synthetic(4, datetime(2025, 10, 24), valve="synthetic_b").with_columns(
    pl.col("timestamp").dt.strftime("%Y-%m-%dT%H:%M:%SZ")
)
"""In Rome, row 196 is the second 02:00 of 26 October."""
REVERSIBLE = {
    "dead inlet": (change(INLET, 100, 195, 0.4 + NOISE / 10), 456, 480),
    "all zero": (change_all(100, 195, lambda _: 0), 456, 480),
    "spike": (change(FLOW, 100, 100, 900), 479.75, 480),
    "outlet above inlet": (change(INLET, 100, 119, OUTLET - 15), 475, 480),
    "m3/h": (change(FLOW, 1500, 9999, FLOW * 3.6), 375, 480),
    "meter at zero": (change(FLOW, 192, 287, 0), 480, 456),
    "in the repeated hour": (change(FLOW, 197, 197, 900, AUTUMN), 95.75, 96),
}


@pytest.mark.parametrize("name", REVERSIBLE)
def test_the_lines_to_paste_reverse_a_finding_and_the_next_ones_restore_it(tmp_path, name):
    log, hours, other_way = REVERSIBLE[name]
    text = 'timezone = "Europe/Rome"'
    for expected in (hours, other_way, hours):
        logs, findings = findings_of(tmp_path, log, **tomllib.loads(text))
        assert logs.series["prv"].valid_hours.sum() == expected
        text += findings["to_paste"][0]


def test_a_change_of_scale_offers_its_factor(tmp_path):
    _, findings = findings_of(tmp_path, REVERSIBLE["m3/h"][0])
    assert "is it in m3/h, not L/s?" in findings["detail"].item()
    assert "factor = 0.277778" in findings["to_paste"].item()


def test_pasting_into_a_workspace_whose_site_has_an_awkward_name(workspace):
    workspace.drop("Rue d'Été 2.5/log.csv", change(OUTLET, 100, 195, 0.4 + NOISE / 10)[:384])
    workspace.run()
    assert workspace.one("SELECT valid_hours FROM sites") == 72
    workspace.configure(workspace.one("SELECT to_paste FROM data_findings"))
    assert workspace.run().exit_code == 0
    assert workspace.one("SELECT valid_hours FROM sites") == 96
    assert workspace.sql("SELECT reason, action FROM data_findings").rows() == [("ruling", "kept")]
