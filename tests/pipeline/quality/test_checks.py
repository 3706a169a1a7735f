"""Every log is synthetic. The expected hours are those of the rows that a case changes."""

import numpy as np
import polars as pl
import pytest

from tests.pipeline.quality.cases import (
    FLOW,
    INLET,
    LOG,
    NO_FRICTION,
    NOISE,
    OUTLET,
    ROW,
    STAMP,
    aligned,
    change,
    change_all,
    findings_of,
    long,
    otherwise,
)
from tests.support import week

METER, DROP = LOG.select("timestamp", FLOW), pl.col("head_drop_m")
ONLY_DROP = LOG.select("timestamp", FLOW, head_drop_m=INLET - OUTLET)
DEAD = 0.4 + NOISE / 10
ALL = ("downstream", "flow", "upstream")


def line(column):
    """Returns the straight line from row 199 to row 296."""
    return column.get(199) + (column.get(296) - column.get(199)) * (ROW - 199) / 97


def with_friction(log):
    """Returns the log with an inlet that loses 20 m at the peak of its flow."""
    return log.with_columns(upstream_head_m=95 - 20 * (FLOW / FLOW.max()) ** 2 + NOISE / 2)


def by_the_minute(log):
    fine = log.upsample("timestamp", every="1m").interpolate()
    return fine.with_columns((pl.exclude("timestamp") + NOISE / 10).round(1))


def excluded(reason, hours, *signals):
    return [(signal, reason, "excluded", hours) for signal in signals]


PLANTED = {
    "gap": (change(FLOW, 100, 139, None), [("flow", "gap", "excluded", 10)]),
    "sentinel": (change(INLET, 100, 103, -9999), [("upstream", "sentinel", "excluded", 1)]),
    "below vacuum": (
        change(OUTLET, 100, 103, -40),
        [("downstream", "impossible_value", "excluded", 1)],
    ),
    "impossible drop": (
        change(INLET, 100, 111, 900 + ROW),
        [("head_drop", "impossible_value", "excluded", 3)],
    ),
    "flow spike": (change(FLOW, 100, 100, 900), [("flow", "spike", "excluded", 0.25)]),
    "outlet dropout": (change(OUTLET, 100, 100, 0), [("downstream", "spike", "excluded", 0.25)]),
    "frozen meter": (change(FLOW, 100, 139, 27.777), [("flow", "stuck_sensor", "excluded", 10)]),
    "outlet dead": (change(OUTLET, 100, 139, 0), [("downstream", "stuck_sensor", "excluded", 10)]),
    "outlet above inlet": (
        change(INLET, 100, 119, OUTLET - 15),
        [("head_drop", "outlet_above_inlet", "excluded", 5)],
    ),
    "flow turns to m3/h": (
        change(FLOW, 1500, 9999, FLOW * 3.6),
        [("flow", "scale_change", "excluded", 105)],
    ),
    "flow was m3/s": (
        change(FLOW, 0, 499, FLOW / 1000),
        [("flow", "scale_change", "excluded", 125)],
    ),
    "two days in m3/h": (
        change(FLOW, 960, 1151, FLOW * 3.6),
        [("flow", "scale_change", "excluded", 48)],
    ),
    "inlet in bar for days": (
        change(INLET, 700, 1199, INLET / 10.2),
        [("upstream", "scale_change", "excluded", 125)],
    ),
    "outlet at a noisy nothing": (
        change(OUTLET, 100, 195, DEAD),
        excluded("dead_sensor", 24, "downstream"),
    ),
    "outlet dead from the start": (
        change(OUTLET, 0, 1599, DEAD),
        excluded("dead_sensor", 400, "downstream"),
    ),
    "inlet dead for most of the log": (
        change(INLET, 200, 9999, DEAD),
        excluded("dead_sensor", 430, "upstream"),
    ),
    "both dead": (
        change(INLET, 100, 139, DEAD, change(OUTLET, 100, 139, DEAD - 1)),
        excluded("dead_sensor", 10, "upstream", "downstream"),
    ),
    "all zero": (change_all(100, 195, lambda _: 0), excluded("link_down", 24, *ALL)),
    "all frozen for two hours": (
        change_all(100, 107, lambda c: c.get(99)),
        excluded("stuck_sensor", 2, *ALL),
    ),
    "all frozen for most of the log": (
        change_all(200, 9999, lambda c: c.get(199)),
        excluded("stuck_sensor", 430, *ALL),
    ),
    "a link that is back for one poll a day": (
        change_all(481, 1439, lambda c: c.gather(ROW // 96 * 96)),
        excluded("stuck_sensor", 239.75, *ALL),
    ),
    "all straight": (change_all(200, 295, line), excluded("interpolated", 24, *ALL)),
    "straight and rounded": (
        change_all(200, 295, lambda c: line(c).round(2)),
        excluded("interpolated", 24, *ALL),
    ),
    "a line that hardly slopes": (
        change(FLOW, 200, 999, 20 + ROW // 10 / 10_000, METER),
        excluded("interpolated", 199.5, "flow"),
    ),
    "a lone meter straight": (
        change_all(200, 295, line, METER),
        excluded("interpolated", 24, "flow"),
    ),
    "a full register for most of the log": (
        change(FLOW, 200, 9999, 6553.5),
        excluded("overrange", 430, "flow"),
    ),
    "a full register at an idle meter": (
        change(FLOW, 200, 599, 6553.5, METER.with_columns(flow_l_s=0.0)),
        excluded("overrange", 100, "flow"),
    ),
    "the meter's top": (change(FLOW, 100, 107, 500), excluded("overrange", 2, "flow")),
    "the inlet sensor's top": (change(INLET, 100, 107, 250), excluded("overrange", 2, "upstream")),
    "twenty times the flow, and no sag": (
        change(FLOW, 130, 141, FLOW * 20),
        excluded("overrange", 3, "flow"),
    ),
    "m3/h for most of the log": (
        change(FLOW, 400, 9999, FLOW * 3.6),
        excluded("scale_change", 380, "flow"),
    ),
    "m3/h at first": (change(FLOW, 0, 1199, FLOW * 3.6), excluded("scale_change", 300, "flow")),
    "m3/h, and an inlet that shows nothing": (
        change(FLOW, 960, 9999, FLOW * 3.6, NO_FRICTION),
        excluded("scale_change", 240, "flow"),
    ),
    "a lone meter in L/min": (
        change(FLOW, 960, 9999, FLOW * 60, METER),
        excluded("scale_change", 240, "flow"),
    ),
    "both pressures in bar at first": (
        change(INLET, 0, 1199, INLET / 10.194, change(OUTLET, 0, 1199, OUTLET / 10.194)),
        excluded("scale_change", 300, "upstream", "downstream"),
    ),
    "the drop in kPa": (
        change(DROP, 960, 9999, DROP * 9.81, ONLY_DROP),
        excluded("scale_change", 240, "head_drop"),
    ),
}
DOUBTFUL = {
    "a meter at zero": (change(FLOW, 960, 1343, 0), ("flow", "dead_meter", "kept", 96)),
    "a lone meter at zero": (change(FLOW, 960, 1343, 0, METER), ("flow", "dead_meter", "kept", 96)),
    "a lone meter in m3/h": (
        change(FLOW, 960, 9999, FLOW * 3.6, METER),
        ("flow", "scale_change", "kept", 240),
    ),
    "seven times the flow, and no sag": (
        change(FLOW, 960, 9999, FLOW * 7),
        ("flow", "scale_change", "kept", 240),
    ),
    "idle days with the season's pattern": (
        change(FLOW, 0, 959, FLOW / 60, NO_FRICTION),
        ("flow", "scale_change", "kept", 240),
    ),
    "a steady main at zero": (
        change(FLOW, 960, 1343, 0, NO_FRICTION.with_columns(flow_l_s=30 + NOISE)),
        ("flow", "dead_meter", "kept", 96),
    ),
    "a meter turned round": (
        change(FLOW, 960, 1343, -FLOW),
        ("flow", "reversed_meter", "kept", 96),
    ),
    "no drop": (change(DROP, 100, 195, DEAD, ONLY_DROP), ("head_drop", "dead_sensor", "kept", 24)),
    "a burst": (
        with_friction(change(FLOW, 100, 123, FLOW + 80, change(OUTLET, 100, 123, DEAD))),
        ("downstream", "dead_sensor", "kept", 6),
    ),
}
PUMPING = (ROW // 100).is_in([1, 2, 6, 11, 12, 13, 17])
REAL = {
    "flat outlet": change(OUTLET, 100, 1500, 35.0),
    "shut valve": change(INLET, 100, 600, 97.0, change(FLOW, 100, 600, 0)),
    "reverse flow": change(INLET, 100, 120, OUTLET - 8, change(FLOW, 100, 120, -FLOW)),
    "fire draw": change(FLOW, 100, 107, FLOW + 150),
    "new set point": change(OUTLET, 900, 9999, OUTLET / 2),
    "quiet weekends": LOG.with_columns(
        FLOW / pl.when(STAMP.dt.weekday() > 5).then(3.6).otherwise(1)
    ),
    "a holiday": change(FLOW, 960, 1151, FLOW / 3.6),
    "demand doubles": change(FLOW, 900, 9999, FLOW * 2),
    "steady": LOG.with_columns(flow_l_s=30.0, upstream_head_m=50.0, downstream_head_m=30.0),
    "coarse inlet": LOG.with_columns((INLET / 20).round() * 20),
    "reference week": week(),
    **{
        f"a district {factor} times larger": with_friction(change(FLOW, 960, 9999, FLOW * factor))
        for factor in (3.6, 5, 15.85)
    },
    **{
        f"an irrigation season at {factor} times the trickle": NO_FRICTION.with_columns(
            flow_l_s=(30 + NOISE) / pl.when(ROW < 1100).then(factor).otherwise(1)
        )
        for factor in (60, 86.4, 1000)
    },
    "a pump's steady runs": METER.with_columns(
        flow_l_s=pl.when(PUMPING).then(20 + NOISE * (ROW < 1000)).otherwise(0.04)
    ),
    "a pump that takes the pressure with it": LOG.with_columns(
        flow_l_s=(20 + NOISE) * PUMPING,
        upstream_head_m=INLET * PUMPING,
        downstream_head_m=OUTLET * PUMPING,
    ),
    "a supply for eight hours a day": LOG.with_columns(pl.exclude("timestamp") * (ROW % 96 < 32)),
    "a tank filled by the clock": NO_FRICTION.with_columns(
        flow_l_s=1 + NOISE + 40 * (ROW % 96 == 30)
    ),
    "a tank filled by its level": NO_FRICTION.with_columns(
        flow_l_s=1 + NOISE + 40 * (ROW % 67 == 30)
    ),
    "a large offset": change(FLOW, 100, 147, 3, NO_FRICTION),
    "one day of irrigation, and a meter at rest": NO_FRICTION.with_columns(
        flow_l_s=pl.when(ROW < 90)
        .then(30 + NOISE)
        .when(ROW < 900)
        .then(0.2 + NOISE / 9)
        .otherwise(0.2)
    ),
    "an open end with a stop valve": LOG.with_columns(
        flow_l_s=FLOW * (ROW % 53 < 40),
        downstream_head_m=pl.when(ROW % 53 < 38).then(DEAD).otherwise(INLET - 5),
    ),
    "a hydrant test": with_friction(change(FLOW, 100, 100, 250)),
    "a meter's offset": change(FLOW, 100, 147, 0.04, NO_FRICTION),
    "an empty main": change_all(
        101, 299, lambda _: DEAD - 0.3, change_all(100, 300, lambda c: c / 3)
    ),
    "an outlet to air": LOG.with_columns(downstream_head_m=(FLOW / 30) ** 2),
    "an outlet to air at exactly zero": LOG.with_columns(downstream_head_m=0.0),
    "a tank fed each night": LOG.with_columns(
        downstream_head_m=pl.when(ROW % 96 < 20).then(DEAD).otherwise(OUTLET)
    ),
    "a flow-modulated outlet": LOG.with_columns(downstream_head_m=10 + FLOW / 2),
    "coarse readings by the minute": by_the_minute(LOG[:288]),
    **{
        f"no noise, and {name}": LOG.with_columns(
            flow_l_s=flow, upstream_head_m=60.0, downstream_head_m=30.0
        )
        for name, flow in {
            "one step": 10.0 + 15 * (ROW > 1500),
            "one short peak": 30.0 + 20 * ROW.is_between(100, 108),
            "a step every few days": 20.0 + 15 * (ROW // 300 % 3),
            "a varying flow": FLOW,
        }.items()
    },
    "no noise at all": LOG.with_columns(
        flow_l_s=(30 + 15 * (ROW * np.pi / 48).sin()).round(2),
        upstream_head_m=(60 - 2 * (ROW * np.pi / 48).sin()).round(1),
        downstream_head_m=30.0,
    ),
}


@pytest.mark.parametrize("name", PLANTED)
def test_a_planted_fault_is_found_and_nothing_else(tmp_path, name):
    log, expected = PLANTED[name]
    series, findings = aligned(tmp_path, log)
    assert sorted(findings) == sorted(expected)
    assert series.valid_hours.sum() == 480 - expected[0][3]


@pytest.mark.parametrize("name", REAL)
def test_what_a_valve_really_does_is_no_fault(tmp_path, name):
    series, findings = aligned(tmp_path, REAL[name])
    assert findings == []
    assert series.valid_hours.sum() == pytest.approx(REAL[name].height * _hours(REAL[name]))


def _hours(log):
    return log["timestamp"].diff()[1].total_seconds() / 3600


@pytest.mark.parametrize("name", DOUBTFUL)
def test_a_doubt_is_kept_and_the_other_way_is_worked_out(tmp_path, name):
    log, expected = DOUBTFUL[name]
    logs, findings = findings_of(tmp_path, log)
    assert findings.select("signal", "reason", "action", "hours").rows() == [expected]
    assert logs.series["prv"].valid_hours.sum() == 480
    assert f"{expected[3]:.1f} doubtful hours are kept ({expected[1]})" in logs.warnings[0]
    assert otherwise(tmp_path, log) == {expected[1]: 480 - expected[3]}


def test_each_kind_of_doubt_is_reversed_alone_and_what_is_proven_stays_out(tmp_path):
    log = change(
        FLOW, 1500, 9999, FLOW * 3.6, change(FLOW, 400, 495, 0, change(INLET, 100, 139, DEAD))
    )
    assert otherwise(tmp_path, log) == {"dead_meter": 480 - 10 - 105 - 24, "scale_change": 480 - 10}
    assert otherwise(tmp_path, PLANTED["both dead"][0]) == otherwise(tmp_path, LOG) == {}


def test_an_open_end_under_pressure_for_one_day_is_only_in_doubt(tmp_path):
    log = change(OUTLET, 960, 1055, 35 + NOISE, LOG.with_columns(downstream_head_m=DEAD + 0.1))
    assert {row[1:3] for row in aligned(tmp_path, log)[1]} == {("dead_sensor", "kept")}


@pytest.mark.parametrize("factor", [1 / 3.6, 11.574, 15.85])
def test_one_spell_does_not_blame_the_days_on_both_sides_of_it(tmp_path, factor):
    """The first two are the steps from m3/h and from ML/d to L/s."""
    series, _ = aligned(tmp_path, change(FLOW, 576, 1343, FLOW * factor))
    assert series.valid_hours.sum() >= 480 - 192


@pytest.mark.parametrize("dead_in_ten", [1, 4, 7])
def test_an_outlet_that_flickers_all_day_is_no_habit(tmp_path, dead_in_ten):
    loose = pl.when(dead_in_ten > ROW % 10).then(DEAD).otherwise(OUTLET)
    series, findings = aligned(tmp_path, change(OUTLET, 500, 999, loose))
    assert findings == excluded("dead_sensor", dead_in_ten / 4, "downstream") * 50
    assert series.downstream_head_m.min() > 20


def test_water_may_flow_back_from_a_sensor_that_stands_higher(tmp_path):
    log = change(FLOW, 960, 1343, -FLOW, change(INLET, 960, 1343, OUTLET + 18))
    assert aligned(tmp_path, log, sites={"prv": {"downstream": {"elevation_m": 20}}})[1] == []


def test_a_full_register_is_no_habit(tmp_path):
    log = LOG.with_columns(flow_l_s=pl.when(ROW % 96 == 5).then(3276.7).otherwise(FLOW))
    assert aligned(tmp_path, log)[1] == excluded("overrange", 0.25, "flow") * 20


@pytest.mark.parametrize("minutes", [1, 60])
@pytest.mark.parametrize(
    "spoil",
    [
        lambda log, first: change(OUTLET, first, 9999, DEAD, log),
        lambda log, first: change_all(first, 9999, lambda _: 0, log),
        lambda log, first: change_all(first, 9999, lambda c: c.get(first - 1), log),
        lambda log, first: change(FLOW, first, 9999, FLOW * 15.85, log),
    ],
    ids=["dead outlet", "zeros", "frozen", "gpm"],
)
def test_the_second_of_two_days_at_any_interval(tmp_path, minutes, spoil):
    log = by_the_minute(LOG[192:385])[:2880:minutes]
    series, _ = aligned(tmp_path, spoil(log, 1440 // minutes))
    assert series.valid_hours.sum() == pytest.approx(24, rel=0.01)


def on_change(log, resolution):
    coarse = log.with_columns((pl.exclude("timestamp") / resolution).round() * resolution)
    return long(
        *(
            coarse.select("timestamp", c).filter(c.diff().ne_missing(0))
            for c in (FLOW, INLET, OUTLET)
        )
    )


def test_a_log_on_change_is_checked_by_time_and_not_by_rows(tmp_path):
    def findings_in(log):
        rows = on_change(log[:672].with_columns(OUTLET.round(0)), 0.5)
        findings = aligned(tmp_path, rows, sources=[{"logging": "on_change"}])[1]
        return sorted(row for row in findings if row[1] != "on_change_logging")

    assert findings_in(change(OUTLET, 200, 391, 12)) == []
    assert findings_in(change(OUTLET, 200, 391, 0.5)) == excluded("dead_sensor", 48, "downstream")
    assert findings_in(change_all(200, 207, lambda _: 0)) == excluded("link_down", 2, *ALL)


def test_zeros_on_clocks_that_differ(tmp_path):
    log = change_all(100, 195, lambda _: 0)
    rows = long(log.select("timestamp", FLOW)[2::4], log.drop("flow_l_s"))
    series, findings = aligned(tmp_path, rows)
    assert ("flow", "link_down", "excluded", 24) in findings
    assert series.head_drop_m.min() > 20


def test_uneven_polls_freeze_too(tmp_path):
    log = change(FLOW, 100, 195, FLOW.get(99)).with_columns(
        STAMP + pl.duration(seconds=NOISE * 600)
    )
    findings = [row for row in aligned(tmp_path, log)[1] if row[1] != "on_change_logging"]
    assert findings == excluded("stuck_sensor", pytest.approx(24, abs=0.2), "flow")


def test_thresholds_are_settings(tmp_path):
    assert aligned(tmp_path, PLANTED["frozen meter"][0], quality={"stuck_hours": 12})[1] == []
    series, findings = aligned(
        tmp_path, PLANTED["flow turns to m3/h"][0], quality={"scale_change": "keep"}
    )
    assert (len(series), findings) == (1920, [("flow", "scale_change", "kept", 105)])
