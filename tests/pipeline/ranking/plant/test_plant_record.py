"""A built plant. All power here is synthetic: the model's own, with faults planted in it."""

from datetime import date, datetime, timedelta
from functools import cache

import numpy as np
import polars as pl
import pytest

import pipeline
from pipeline.ranking.plant.trend import _student_quantile, yearly_changes
from pipeline.runs import status as health
from tests.support import CATALOGUE, Workspace, answer_for, put, synthetic

pytestmark = pytest.mark.filterwarnings("ignore:(site|north)")
START = datetime(2025, 3, 1)
PLANT = {"pat_id": "m06", "regulation": "hydraulic", "started": START.date()}
TIME, POWER = pl.col("timestamp"), pl.col("PAT")
GAPS = ["water_gap_kwh", "downtime_gap_kwh", "efficiency_gap_kwh"]


def with_power(log, start=START):
    """Adds what a perfect plant gives from its start on."""
    steps = pipeline.trace(log, "m06", catalogue=CATALOGUE, settings={"step_minutes": 60})
    assert steps.height == log.height
    return log.with_columns(PAT=pl.when(start <= TIME).then(steps["electric_kw"]))


def hourly(days):
    return synthetic(days, datetime(2025, 2, 1)).gather_every(4)


@cache
def perfect():
    """February before the start, and then March and April."""
    return with_power(hourly(89))


def answer(log, plant=None, **settings):
    site = {"plant": PLANT | (plant or {}), "power": {"tag": "PAT", "unit": "kW"}}
    given = {"step_minutes": 60, "uncertainty": {"draws": 20}, "sites": {"site": site}}
    return answer_for(log, CATALOGUE, **(given | settings))


def table(result, name="plant_months"):
    return pl.DataFrame(result.plant.tables[name])


def totals(result):
    return table(result, "plants").row(0, named=True)


def planted(value, start, end=datetime(2030, 1, 1)):
    is_in = TIME.is_between(start, end, closed="left")
    return perfect().with_columns(PAT=pl.when(is_in).then(value).otherwise(POWER))


def states(result):
    return [alert.state for alert in result.plant.alerts]


def test_the_gaps_are_what_was_planted_and_add_up_to_the_meter():
    outage = TIME.is_between(datetime(2025, 3, 10), datetime(2025, 3, 13), closed="left")
    silence = TIME.is_between(datetime(2025, 3, 20), datetime(2025, 3, 22), closed="left")
    power = pl.when(outage).then(0.0).when(~silence).then(POWER * 0.95)
    result = answer(perfect().with_columns(PAT=power))
    march, _ = table(result).to_dicts()
    true = perfect().filter(TIME.dt.month() == 3, ~silence)
    lost_kwh = true.filter(outage)["PAT"].sum()
    assert march["compared_hours"] == 29 * 24
    assert march["expected_kwh"] == pytest.approx(true["PAT"].sum())
    assert march["downtime_gap_kwh"] == pytest.approx(-lost_kwh, rel=1e-3)
    assert march["efficiency_gap_kwh"] == pytest.approx(
        -0.05 * (true["PAT"].sum() - lost_kwh), rel=1e-2
    )
    assert march["promised_kwh"] + sum(march[gap] for gap in GAPS) == pytest.approx(
        march["metered_kwh"]
    )
    assert march["metered_revenue"] == pytest.approx(march["metered_kwh"] * 0.1639)
    assert table(result, "plant_days")["metered_kwh"].sum() == pytest.approx(
        totals(result)["metered_kwh"]
    )
    assert (states(result), totals(result)["plant_state"]) == ([], "running")


def test_the_promise_is_the_earlier_logs_yield_and_no_later_reading_moves_it():
    steps = pipeline.trace(
        hourly(89).filter(TIME < START), "m06", catalogue=CATALOGUE, settings={"step_minutes": 60}
    )
    mean_kw = steps["electric_kw"].mean()
    drier = with_power(
        hourly(89).with_columns(pl.col("flow_l_s") * pl.when(TIME < START).then(1).otherwise(0.7))
    )
    logs = perfect().filter(datetime(2025, 4, 1) > TIME), perfect(), drier
    results = [*map(answer, logs), answer(perfect(), period={"last_months": 1})]
    for result in results:
        assert totals(result)["annual_promised_kwh"] == pytest.approx(mean_kw * 8766, rel=1e-12)
        assert table(result)["promised_kwh"][0] == pytest.approx(mean_kw * 31 * 24)
    dry = totals(results[2])
    assert dry["water_gap_kwh"] < -0.1 * dry["promised_kwh"]
    assert (dry["efficiency_gap_kwh"], states(results[2])) == (pytest.approx(0, abs=1), [])


def test_later_readings_that_change_what_the_checks_see_do_not_move_the_promise():
    """One very high flow in February is a spike, until such flows become usual in April."""
    is_high = (datetime(2025, 2, 10, 3) == TIME) | ((TIME.dt.month() == 4) & (TIME.dt.hour() < 8))
    log = perfect().with_columns(pl.col("flow_l_s") + pl.when(is_high).then(900).otherwise(0))
    short, whole = answer(log.filter(TIME.dt.month() < 4)), answer(log)
    february = [
        (each.data.series.time_local < np.datetime64(START, "ms").astype(int)).sum()
        for each in (short, whole)
    ]
    assert february[0] < february[1]
    assert totals(short)["annual_promised_kwh"] == totals(whole)["annual_promised_kwh"]


def test_a_month_that_the_earlier_log_has_twice_counts_once():
    log = synthetic(420, datetime(2024, 1, 6)).gather_every(4).filter(TIME.dt.month() < 9)
    result = answer(log)
    annual_kwh = result.decision["annual_electric_kwh"]
    assert totals(result)["annual_promised_kwh"] == pytest.approx(annual_kwh, rel=2e-4)


def test_a_step_counts_for_the_part_of_it_that_has_power():
    log = synthetic(4, datetime(2025, 2, 27)).with_columns(
        PAT=pl.when(datetime(2025, 3, 2, 9, 15) != TIME)
        .then(pl.col("flow_l_s") / 20)
        .otherwise(-9999)
    )
    assert totals(answer(log))["compared_hours"] == 47.75


def test_a_given_promise_is_spread_as_the_earlier_year_has_it():
    year = synthetic(365, datetime(2024, 3, 1)).gather_every(4)
    again = year.with_columns(TIME.dt.offset_by("1y"))
    months = table(answer(with_power(pl.concat([year, again])), {"promised_kwh": 50_000}))
    assert months["promised_kwh"].sum() == pytest.approx(50_000 * 365 / 365.25, rel=1e-3)
    shares = months["promised_kwh"] / months["expected_kwh"]
    assert shares.max() / shares.min() == pytest.approx(1, abs=0.005)
    assert (months["expected_kwh"] / months["compared_hours"]).std() > 0.05


def test_with_no_earlier_log_the_promise_is_even_or_unknown():
    later = perfect().filter(TIME >= START)
    assert table(answer(later))["promised_kwh"].to_list() == [None, None]
    march = table(answer(later, {"promised_kwh": 8766})).row(0, named=True)
    assert (march["promised_kwh"], march["promised_revenue"]) == pytest.approx((744, 744 * 0.1639))


END = datetime(2025, 5, 1)


@pytest.mark.parametrize(
    ("value", "hours", "expected"),
    [
        (0.0, 20, []),
        (0.0, 40, ["stopped"]),
        (-0.02, 40, ["stopped"]),
        (None, 40, ["meter_silent"]),
        (POWER * 0.91, 900, []),
        (POWER * 0.88, 900, ["below_expectation"]),
        (POWER * 1.2, 900, []),
        (POWER * 2, 900, ["implausible"]),
    ],
)
def test_what_is_planted_in_the_last_hours_gives_its_alert(value, hours, expected):
    result = answer(planted(value, END - timedelta(hours=hours)))
    assert states(result) == expected
    for alert in result.plant.alerts:
        assert alert.text in result.decision["cautions"]


def test_a_shortfall_is_told_with_the_plants_earlier_level():
    factor = pl.when(TIME.dt.month() == 3).then(0.95).otherwise(0.8)
    (alert,) = answer(planted(POWER * factor, START)).plant.alerts
    assert "20% less" in alert.text
    assert alert.text.endswith("Before that, it gave 95% of the expected energy.")


def test_the_limits_are_settings_and_a_stop_that_has_ended_gives_no_alert():
    short = planted(0.0, END - timedelta(hours=20))
    limits = {"stopped_after_hours": 6, "max_shortfall": 0.01}
    assert states(answer(short, monitoring=limits)) == ["stopped", "below_expectation"]
    assert states(answer(planted(0.0, datetime(2025, 3, 5), datetime(2025, 3, 9)))) == []


def test_a_plant_that_stands_for_lack_of_water_is_not_stopped():
    is_dry = END - timedelta(days=3) <= TIME
    log = with_power(
        hourly(89).with_columns(pl.col("flow_l_s") * pl.when(is_dry).then(0.15).otherwise(1))
    )
    result = answer(log, quality={"scale_change": "keep"})
    assert (totals(result)["last_metered_date"], log["PAT"].tail(72).sum()) == (
        date(2025, 4, 30),
        0,
    )
    assert (states(result), totals(result)["downtime_gap_kwh"]) == ([], 0)


def test_a_plant_that_misses_two_short_chances_to_run_is_not_stopped():
    is_dry = END - timedelta(days=3) <= TIME
    is_dry &= TIME.dt.hour() != 8
    log = with_power(
        hourly(89).with_columns(pl.col("flow_l_s") * pl.when(is_dry).then(0.15).otherwise(1))
    )
    log = log.with_columns(POWER * (END - timedelta(days=3) > TIME))
    result = answer(log, quality={"scale_change": "keep"})
    assert (states(result), totals(result)["stopped_hours"]) == ([], 3)


def test_a_meter_that_contradicts_the_model_makes_the_verdict_provisional():
    settings = {"quality": {"min_valid_days": 0}, "economics": {"price_per_mwh": 900}}
    good, poor = (
        answer(log, **settings).decision for log in (perfect(), planted(POWER / 2, START))
    )
    assert (good["verdict"], poor["verdict"]) == ("pays", "marginal")
    assert "the meter shows 50% of the energy" in poor["lacking"]


def test_the_trend_needs_two_years_and_its_interval_holds_the_planted_wear():
    start = datetime(2023, 3, 1)
    log, plant = with_power(synthetic(735, start).gather_every(4), start), {"started": start.date()}
    years = (TIME - start).dt.total_days() / 365.25
    noise = np.repeat(np.random.default_rng(1).normal(1, 0.03, 735), 24)
    worn = log.with_columns(POWER * 0.98**years * noise)
    assert totals(answer(worn.head(700 * 24), plant))["efficiency_trend"] is None
    few_pairs = worn.filter(TIME.dt.month().is_between(2, 5) | (years < 1))
    assert totals(answer(few_pairs, plant))["efficiency_trend"] is None
    row = totals(answer(worn, plant))
    assert -0.03 < row["efficiency_trend_low"] < -0.02 < row["efficiency_trend_high"] < -0.01


def test_a_change_of_flow_is_no_wear_at_a_plant_that_differs_from_the_model():
    """This plant does well at low flows, and its second year has 15% less water."""
    start, flow = datetime(2023, 3, 1), pl.col("flow_l_s")
    years = (TIME - start).dt.total_days() / 365.25
    log = synthetic(735, start).gather_every(4).with_columns(flow * 0.85 ** years.floor())
    noise = np.random.default_rng(1).normal(1, 0.02, log.height)
    log = with_power(log, start).with_columns(POWER * (flow.mean() / flow) ** 0.3 * noise)
    row = totals(answer(log, {"started": start.date()}))
    assert -0.005 < row["efficiency_trend_low"] < 0 < row["efficiency_trend_high"] < 0.005


def test_the_trend_leaves_out_the_seasons_and_months_in_which_it_hardly_ran():
    months = np.arange("2025-01", "2027-01", dtype="datetime64[M]")
    expected = np.where(np.arange(24) == 14, 1.0, 100.0)
    metered = expected * np.tile(np.linspace(0.8, 1.0, 12), 2) * np.repeat([1, 0.97], 12)
    metered[14] *= 5
    assert yearly_changes(months, expected, metered) == pytest.approx([np.log(0.97)] * 11)
    # The values are those of any table of Student's t, at 97.5%.
    assert [*map(_student_quantile, (5, 11, 23))] == pytest.approx([2.571, 2.201, 2.069], rel=0.01)


SETTINGS = """step_minutes = 60
quiet_after_days = 0
economics = { price_per_mwh = 900 }
uncertainty = { draws = 20 }
[sites.north]
power = { tag = "PAT", unit = "kW" }
[sites.north.plant]
pat_id = "m05"
regulation = "hybrid"
arrangement = "parallel_2"
started = 2025-03-01
cost = 18000
"""


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    workspace = Workspace(tmp_path_factory.mktemp("built"), SETTINGS)
    workspace.drop("north.csv", planted(0.0, END - timedelta(days=2)))
    workspace.drop("south.csv", hourly(20).with_columns(pl.col("flow_l_s") * 1.1))
    return workspace, workspace.run()


def test_a_built_sites_decision_is_about_its_plant_and_the_plan_leaves_it_out(fleet, cli):
    workspace, _ = fleet
    north, south = workspace.sql("FROM decisions ORDER BY site_id").to_dicts()
    option = [north[name] for name in ("pat_id", "regulation", "arrangement", "cost_basis")]
    assert option == ["m05", "hybrid", "parallel_2", "plant"]
    assert (north["built"], south["built"], north["is_offer"]) == (True, False, False)
    assert north["p10_capex"] == north["capex"] == north["p90_capex"] == 18_000
    assert workspace.one("SELECT count(*) FROM offers") == 0
    plan = "plan", "-w", workspace.root, "--budget", "1M"
    assert [row["site_id"] for row in cli(*plan, "--format", "csv").rows] == ["south"]
    assert "already has a plant" in cli(*plan, "--include", "north").err
    rows = cli(
        "compare", "north", "-w", workspace.root, "--set", "flow_factor=1", "--format", "csv"
    ).rows
    assert [(row["capex"], row["verdict"]) for row in rows] == [("18000.0", north["verdict"])] * 2


def test_status_and_every_later_run_tell_of_a_stopped_plant(fleet, cli):
    workspace, summary = fleet
    assert (summary.exit_code, summary.changes) == (0, ["2 newly ranked (marginal: 1, built: 1)."])
    run = cli("run", "--direct", "-w", workspace.root)
    assert "updated: 0" in run.err
    assert "alert: north: The plant has stood for 4" in run.err
    status = cli("status", "-w", workspace.root)
    assert (status.code, "stopped: plant north" in status.out) == (3, True)
    workspace.assert_equals_rebuild()


def test_a_silent_meter_needs_attention_only_as_any_quiet_sensor_does(workspace, cli):
    settings = (
        SETTINGS.replace("m05", "m06")
        .replace("hybrid", "hydraulic")
        .replace("parallel_2", "single")
    )
    workspace.configure(settings)
    workspace.drop("north.csv", planted(None, END - timedelta(days=5)))
    workspace.run()
    status = cli("status", "-w", workspace.root)
    assert (status.code, "meter silent: plant north" in status.out) == (0, True)
    for days, code in ((4, 3), (6, 0)):
        workspace.configure(settings.replace("quiet_after_days = 0", f"quiet_after_days = {days}"))
        codes = {check.state: check.exit_code for check in health.status(workspace.root)}
        assert codes["meter silent"] == code


def test_an_unknown_machine_fails_its_site_and_power_with_no_plant_is_not_ignored_in_silence():
    with pytest.raises(pipeline.PatrankError, match="no catalogue has its plant's machine 'm6'"):
        answer(perfect(), {"pat_id": "m6"})
    result = answer(perfect(), sites={"site": {"power": {"tag": "PAT", "unit": "kW"}}})
    assert "Describe it under [sites.site.plant]" in result.data.row["data_warnings"]


def test_a_meter_that_has_never_reported_is_silent_too():
    assert states(answer(perfect().drop("PAT"))) == ["meter_silent"]
    assert states(answer(perfect().drop("PAT"), sites={"site": {"plant": PLANT}})) == []


def test_a_silence_after_a_zero_may_be_a_stop():
    def text(last_kw):
        last = END - timedelta(days=3)
        log = planted(pl.when(last == TIME).then(last_kw), last)
        files = {"sources": {"logging": "periodic"}}
        return answer(log, **files).plant.alerts[-1].text

    assert "may have stood" in text(0.0)
    assert "may have stood" not in text(1.0)


@pytest.mark.parametrize(
    ("meter", "value", "first"),
    [
        ({"unit": "L/s"}, pl.col("FT2"), datetime(2025, 2, 1)),
        (
            {"unit": "m3", "kind": "total"},
            (pl.col("FT2") * 3.6).cum_sum().shift(),
            START - timedelta(hours=1),
        ),
    ],
    ids=["a zero that is logged once", "a register that is read once"],
)
def test_one_early_reading_of_the_turbines_meter_leaves_the_promise(tmp_path, meter, value, first):
    log = perfect().with_columns(FT2=pl.col("flow_l_s") * 0.8 * (TIME >= START))
    bypass = log.with_columns(FT1=pl.col("flow_l_s") - pl.col("FT2")).drop("flow_l_s", "FT2")
    turbine = log.select(TIME, value).filter((first == TIME) | (TIME >= START))
    files = [put(tmp_path / "site.csv", bypass), put(tmp_path / "turbine.csv", turbine)]
    flow = [{"tag": "FT1", "unit": "L/s"}, {"tag": "FT2"} | meter]
    result = answer(files, sites={"site": {"plant": PLANT, "flow": flow}})
    expected = totals(answer(perfect()))["annual_promised_kwh"]
    assert totals(result)["annual_promised_kwh"] == pytest.approx(expected)
    assert result.data.series.valid_hours.sum() >= 89 * 24 - 1
