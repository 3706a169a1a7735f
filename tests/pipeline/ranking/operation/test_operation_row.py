"""The table `operation`, by hand, for manservigi_07: 34.2 L/s, 31.4 m and 7.6 kW at 1,450 rpm.

Fontanella's curves give no power at 0.4635 of the BEP's flow and 0.4746 of its head. So under its
BEP's head it runs away at 1.452 times its speed, and passes 0.673 times its flow.
"""

import math

import numpy as np
import polars as pl
import pytest

from pipeline.ranking.operation.switching import count_starts, with_dead_band, without_short_runs
from tests.support import Workspace, answer_for, put, week

pytestmark = pytest.mark.filterwarnings("ignore")
BEP = {"speed_rpm": 1450, "flow_l_s": 34.2, "head_m": 31.4, "power_kw": 7.6}
MACHINE = pl.DataFrame({"pat_id": ["m07"]} | {f"turbine_{k}": v for k, v in BEP.items()})
MAIN = {"diameter_mm": 200, "wave_speed_m_s": 1000}
M_PER_L_S = 1000 / 9.81 / (1000 * math.pi * 0.1**2)


def log(flow=34.2, drop=31.5, outlet=50.0):
    """A day of 15-minute steps, in which each signal repeats its values."""
    flow, drop, outlet = (np.resize(np.array(v, float), 96) for v in (flow, drop, outlet))
    return pl.DataFrame(
        {
            "timestamp": week(1)["timestamp"],
            "flow_l_s": flow,
            "upstream_head_m": outlet + drop,
            "downstream_head_m": outlet,
        }
    )


def answer(frame, site=None, machine=MACHINE, **settings):
    keep = {"periods": [{"start": "2000-01-01", "end": "2100-01-01", "action": "keep"}]}
    settings = {"regulations": "hydraulic", "uncertainty": {"draws": 20}} | settings
    return answer_for(frame, machine, sites={"site": keep | (site or {})}, **settings)


def row(*arguments, **settings):
    return answer(*arguments, **settings).operation


def check(operation, **wanted):
    for name, value in wanted.items():
        is_number = isinstance(value, int | float)
        assert operation[name] == (pytest.approx(value, rel=3e-3) if is_number else value), name


def test_a_run_gives_the_worked_case_with_the_main_from_a_sites_table(tmp_path):
    workspace = Workspace(tmp_path, 'regulations = "hydraulic"\nsites_table = "sites.csv"')
    put(tmp_path / "pumps.csv", MACHINE)
    put(
        tmp_path / "sites.csv",
        "site_id,main_diameter_mm,main_wave_speed_m_s,main_length_m,fire_flow_l_s,rating_bar\n"
        "north,200,1000,1500,60,80\n",
    )
    workspace.drop("north.csv", log(drop=31.4))
    assert workspace.run().exit_code == 0
    check(
        workspace.sql("FROM operation").row(0, named=True),
        top_machine_flow_l_s=34.2,
        runaway_speed_rpm=2105,
        runaway_flow_l_s=23.0,
        stop_surge_m=111,
        trip_surge_m=36.3,
        min_outlet_head_m=50,
        starts_per_day=0,
        bypass_flow_l_s=94.2,
        closing_time_s=2 * 1500 * 1.0886 / (9.81 * 50),  # Michaud, with the outlet's 50 m to spare
    )


def test_the_runaway_is_under_the_whole_of_the_highest_drop_even_if_it_stood_then():
    operation = row(log(flow=[34.2] * 8 + [5] * 8, drop=[40] * 8 + [4 * 31.4] * 8))
    check(operation, runaway_speed_rpm=2 * 2105, runaway_flow_l_s=2 * 23.0)


def test_machines_in_series_share_the_head_and_those_in_parallel_trip_together():
    series = row(log(drop=62.8), {"main": MAIN}, arrangements="series_2")
    check(series, runaway_speed_rpm=2105, runaway_flow_l_s=23.0, trip_surge_m=36.3)
    parallel = row(log(flow=68.4, drop=31.4), {"main": MAIN}, arrangements="parallel_2")
    check(parallel, runaway_speed_rpm=2105, runaway_flow_l_s=46.0, trip_surge_m=72.6)
    check(parallel, top_machine_flow_l_s=68.4, stop_surge_m=222)


def test_the_worst_change_of_flow_need_not_be_at_the_highest_head():
    operation = row(log(drop=[31.4] * 8 + [60] * 8), {"main": MAIN})
    check(operation, runaway_flow_l_s=23.0 * math.sqrt(60 / 31.4), trip_surge_m=36.3)


def test_a_trip_cuts_the_flow_before_the_series_valve_opens():
    """Under 69.4 m the runaway flow is 34.2 L/s, but the valve still takes its 38 m at first."""
    flow = math.sqrt(69.4 / (38 / 34.2**2 + 31.4 / 23.0**2))
    operation = row(log(drop=69.4), {"main": MAIN})
    check(operation, runaway_flow_l_s=34.2, trip_surge_m=(34.2 - flow) * M_PER_L_S)
    assert row(log(drop=150))["trip_flow_change_l_s"] < 0


def test_a_vendors_speed_holds_at_the_bep_and_goes_with_the_root_of_the_head():
    machine = MACHINE.with_columns(runaway_speed_rpm=2400)
    for nominal_speed in ("tested", "grid"):
        operation = row(
            log(drop=4 * 31.4), None, machine, machines={"nominal_speed": nominal_speed}
        )
        check(operation, runaway_speed_rpm=4800, runaway_source="vendor")
    too_slow = answer(log(drop=31.4), None, MACHINE.with_columns(runaway_speed_rpm=1400))
    check(too_slow.operation, runaway_speed_rpm=2105, runaway_source="curves")
    assert "runaway speed is not above" in too_slow.recommendation.machine.warnings[0]


def test_without_a_main_a_narrow_and_stiff_one_is_assumed_and_its_vacuum_is_not_serious():
    """At 1.5 m/s, DN150 carries 26.5 L/s and DN200 47.1."""
    operation = row(log(drop=31.4, outlet=30))
    check(operation, main_diameter_mm=200, wave_speed_m_s=1200, trip_surge_m=1.2 * 36.3)
    assert operation["is_diameter_assumed"] and operation["is_wave_speed_assumed"]
    assert "vacuum at the outlet if the main is narrower than 250 mm" in operation["cautions"]
    wide, narrow = (
        row(log(drop=31.4, outlet=30), {"main": {"diameter_mm": d}}) for d in (250, 240)
    )
    assert wide["serious_cautions"] is None and "vacuum" in narrow["serious_cautions"]
    assert operation["serious_cautions"] is operation["closing_time_s"] is None


@pytest.mark.parametrize(
    ("frame", "main", "words"),
    [
        (log(outlet=-6), {}, "-6 m, which is below the atmosphere's"),
        (log(outlet=2), {"diameter_mm": 2000}, "falls to only 2 m"),
        (log(outlet=30), MAIN, "A trip could cause a vacuum"),
        (log(), MAIN | {"rating_bar": 10}, "to 118 m, above the main's rating of 102 m"),
        (log(flow=[34.2] * 6 + [5] * 2), {"diameter_mm": 2000}, "starts 11 times a day"),
    ],
)
def test_a_serious_caution_comes_first_in_the_decision(frame, main, words):
    result = answer(frame, {"main": main})
    (serious,) = result.operation["serious_cautions"].splitlines()
    assert words in serious
    assert result.decision["cautions"].startswith(serious)
    assert result.operation["cautions"].startswith(serious)


def test_a_safe_site_has_no_caution_and_the_main_changes_no_decision():
    main = {"diameter_mm": 400, "length_m": 600, "rating_bar": 16}
    result = answer(log(), {"main": main, "fire_flow_l_s": 60})
    check(result.operation, cautions=None, closing_time_s=2 * 600 / 1200)
    assert result.decision == answer(log()).decision


def test_the_closing_time_keeps_within_the_smaller_margin():
    main = MAIN | {"length_m": 1500, "rating_bar": 10}
    check(row(log(), {"main": main}), closing_time_s=2 * 1500 * 1.0886 / 9.81 / (101.94 - 81.5))
    check(row(log(), {"main": main | {"rating_bar": 6}}), closing_time_s=None)


def test_the_outlet_is_a_pressure_and_counts_only_while_the_machine_runs():
    raised = {gauge: {"elevation_m": 200} for gauge in ("upstream", "downstream")}
    operation = row(log(flow=[34.2] * 48 + [5] * 48, outlet=[20] * 48 + [1] * 48), raised)
    check(operation, min_outlet_head_m=20, max_inlet_head_m=51.5)


def test_an_unknown_pressure_is_null_and_the_printed_cures_give_it():
    drop_only = log().select("timestamp", "flow_l_s", head_drop_m=31.5)
    operation = row(drop_only, {"main": MAIN | {"length_m": 100, "rating_bar": 1}})
    check(operation, min_outlet_head_m=None, trip_inlet_head_m=None, closing_time_s=None)
    assert "not ruled out. Log or state `upstream` and `downstream`" in operation["cautions"]

    levels = log(outlet=150).rename(lambda name: name.replace("_head_m", " (mAOD)"))
    assert row(levels)["min_outlet_head_m"] is None
    assert "give `elevation_m` in the site's `main`" in row(levels)["cautions"]
    check(row(levels, {"main": {"elevation_m": 147}}), min_outlet_head_m=3)
    stated = {gauge: {"unit": "mAOD"} for gauge in ("upstream", "downstream")}
    assert row(log(outlet=150), stated)["min_outlet_head_m"] is None


def test_a_level_is_measured_from_the_main_even_if_its_sensor_has_an_elevation():
    levels = log(outlet=150).rename(lambda name: name.replace("_head_m", " (mAOD)"))
    site = {place: {"elevation_m": 147} for place in ("upstream", "downstream", "main")}
    check(row(levels, site), min_outlet_head_m=3, max_inlet_head_m=34.5)


@pytest.mark.parametrize("gauge", ["upstream", "downstream"])
def test_one_pressure_and_the_head_drop_give_the_other_pressure(gauge):
    frame = log(outlet=2).select("timestamp", "flow_l_s", f"{gauge}_head_m", head_drop_m=31.5)
    check(row(frame, {gauge: {"elevation_m": 100}}), min_outlet_head_m=2, max_inlet_head_m=33.5)
    levels = frame.rename({f"{gauge}_head_m": f"{gauge} (mAOD)"})
    assert "give `elevation_m` in the site's `main`" in row(levels)["cautions"]
    check(row(levels, {"main": {"elevation_m": -1}}), min_outlet_head_m=3)


def test_the_surge_of_a_trip_is_also_given_by_the_worst_published_curve():
    """A radial machine's runaway flow may be as low as 0.41 of its BEP's."""
    operation = row(log(drop=31.4), {"main": MAIN})
    fall = 34.2 - operation["min_runaway_flow_l_s"]
    check(operation, trip_surge_m=36.3, max_trip_surge_m=fall * M_PER_L_S)
    assert fall == pytest.approx(0.59 * 34.2, rel=0.01)


def test_a_plant_gets_no_advice_on_spending_money():
    plant = {"pat_id": "m07", "regulation": "hydraulic", "started": "2000-01-01"}
    site = {"downstream": {"value": 50, "unit": "m"}, "plant": plant}
    cautions = answer(log().drop("downstream_head_m"), site).decision["cautions"]
    assert "outlet pressure is assumed" in cautions and "spending money" not in cautions


def test_each_machine_in_parallel_has_its_flows_and_its_starts():
    """The first starts once, after the night. The second runs for each of three peaks."""
    flows = [5] * 24 + ([30] * 12 + [80] * 12) * 3
    operation = row(log(flows, 45), arrangements="parallel_2")
    check(operation, starts_per_day=4, busiest_starts_per_day=3, annual_control_loss_kwh=0)
    check(operation, stop_flow_l_s=17.1, start_flow_l_s=1.1 * 17.1)
    assert (
        "machine 1 starts at 18.8 L/s and stops below 17.1 L/s; machine 2" in operation["switching"]
    )


def test_a_gap_is_no_start():
    frame = log([5] * 24 + [34.2] * 24)
    check(row(frame), starts_per_day=2)
    check(row(pl.concat([frame[:16], frame[32:]])), starts_per_day=96 / 80)


def test_control_costs_the_energy_of_the_runs_that_it_leaves_out():
    """Of the 20 running steps in 32, two are a short run, and two lie within the dead band."""
    flows = [5] * 4 + [34.2] * 2 + [5] * 4 + [18] * 2 + [34.2] * 16 + [5] * 4
    result = answer(log(flows))
    low = np.polyval([0.03499, -0.2405, 1.4326, 2.7071, 1], 18 / 34.2 - 1)
    lost = (2 + 2 * low) / (18 + 2 * low)
    check(result.operation, starts_per_day=6, controlled_starts_per_day=3, control_loss_ratio=lost)
    check(result.operation, min_electric_kw=0.85 * 7.6 * low)
    check(result.operation, annual_control_loss_kwh=lost * result.decision["annual_electric_kwh"])
    none = row(log(flows), control={"dead_band": 0, "min_running_minutes": 0})
    check(none, controlled_starts_per_day=6, control_loss_ratio=0)


def test_a_machine_that_is_held_back_leaves_its_water_to_the_others():
    frame = log([30] * 23 + [90] + [30] * 24, 45)
    two, one = answer(frame, arrangements="parallel_2"), answer(frame)
    gain = two.decision["annual_electric_kwh"] - one.decision["annual_electric_kwh"]
    check(two.operation, annual_control_loss_kwh=gain, controlled_starts_per_day=0)


def test_the_dead_band_and_the_least_running_time_match_a_plain_loop():
    random = np.random.default_rng(1)
    can_run, may_start, follows = random.random((3, 2000)) < [[0.8], [0.4], [0.97]]
    follows[0], expected = False, []
    for can, may, after in zip(can_run, may_start, follows, strict=True):
        expected.append(can and (may or not after or expected[-1]))
    assert with_dead_band(can_run, may_start, follows).tolist() == expected

    runs, follows = np.array([[1, 0, 1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 1, 1, 1, 1, 0]], bool)
    kept = without_short_runs(runs, np.full(9, 0.5), follows, 1.0)
    assert kept.tolist() == [1, 0, 0, 0, 1, 1, 0, 1, 0]
    assert [count_starts(runs, follows, repeats) for repeats in (False, True)] == [3, 4]
