"""A site's rows beside its ranking, by hand, on synthetic valves."""

from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
import pytest

import pipeline
from pipeline.ranking.site_tables import site_tables
from schemas.model_settings import Uncertainty
from tests.support import CATALOGUE, answer_for, steady

pytestmark = pytest.mark.filterwarnings("ignore")
M06 = pl.read_csv(CATALOGUE).filter(pat_id="m06")  # 32.5 L/s, 18.6 m and 4.5 kW, as measured
MACHINE = 240 * 3.9 + 65 * 4.5 / 0.8 + 3329  # Manservigi's eq. 5 for it
ANNUITY, KW = sum(1.05**-t for t in range(1, 11)), 9.81e-3
CERTAIN = {name: 0 for name in Uncertainty.model_fields if name.endswith("_sd")} | {"draws": 20}
DUTIES = [(32.5, 60), (32.5, 60), (100, 18.6), (10, 20), (32.5, 60)]
"""Half an hour each: m06 throttles, throttles, bypasses, stands and throttles."""
MIXED = pl.DataFrame(
    [(datetime(2025, 1, 31, 23) + timedelta(hours=i / 2), *d) for i, d in enumerate(DUTIES)],
    {"timestamp": pl.Datetime, "flow_l_s": pl.Float64, "head_drop_m": pl.Float64},
    orient="row",
)
AVAILABLE = np.array([KW * flow * head / 2 for flow, head in DUTIES])


def tables(log, catalogue=M06, **settings):
    settings = {"regulations": "hydraulic", "uncertainty": CERTAIN} | settings
    answer = answer_for(log, catalogue, **settings)
    result = site_tables(answer, answer.ranking.case.settings)
    return {name: pl.DataFrame(table) for name, table in result.items()}


def check(frame, **wanted):
    for name, values in wanted.items():
        assert frame[name].to_list() == pytest.approx(list(values), abs=1e-6), name


def power(x):
    """Over the BEP's, at x times its flow. Fontanella's eq. 8."""
    return np.polyval([0.03499, -0.2405, 1.4326, 2.7071, 1], x - 1)


def test_a_short_log_s_energy_is_scaled_to_a_year():
    result, whole = tables(MIXED, step_minutes=30), AVAILABLE.sum()
    check(result["sites"], available_kwh=[whole], annual_available_kwh=[whole / 2.5 * 8766])
    check(result["rankings"], annual_electric_kwh=[4.5 * 0.85 * 4 / 5 * 8766])
    check(result["decisions"], year_covered_ratio=[2.5 / 8760])


def test_days_months_and_classes():
    result = tables(MIXED, step_minutes=30)
    assert result["daily_energy"]["local_date"].to_list() == [date(2025, 1, 31), date(2025, 2, 1)]
    assert result["monthly_energy"]["month"].to_list() == [date(2025, 1, 1), date(2025, 2, 1)]
    for name in ("daily_energy", "monthly_energy"):
        check(
            result[name],
            valid_hours=[1, 1.5],
            running_hours=[1, 1],
            available_kwh=[AVAILABLE[:2].sum(), AVAILABLE[2:].sum()],
            shaft_kwh=[4.5, 4.5],
            electric_kwh=[4.5 * 0.85, 4.5 * 0.85],
            revenue=[4.5 * 0.85 * 0.1639] * 2,
        )
    classes = result["operating_classes"].sort("operating_class")
    assert classes["operating_class"].to_list() == ["bypass", "idle", "throttle"]
    check(
        classes,
        hours=[0.5, 0.5, 1.5],
        available_kwh=AVAILABLE[[2, 3, 0]] * [1, 1, 3],
        shaft_kwh=[2.25, 0, 6.75],
    )


def test_every_column_of_a_trace():
    steps = pipeline.trace(MIXED, "m06", catalogue=M06, settings={"step_minutes": 30})
    runs, (flow, head) = np.array([1, 1, 1, 0, 1]), np.transpose(DUTIES)
    assert steps["operating_class"].to_list()[1:4] == ["throttle", "bypass", "idle"]
    check(
        steps,
        running_machines=runs,
        machine_flow_l_s=32.5 * runs,
        machine_head_m=18.6 * runs,
        speed_rpm=1450 * runs,
        shaft_kw=4.5 * runs,
        electric_kw=4.5 * 0.85 * runs,
        efficiency=[4.5 / (KW * 32.5 * 18.6) if running else None for running in runs],
        running_hours=runs / 2,
        available_kwh=AVAILABLE,
        shaft_kwh=2.25 * runs,
        electric_kwh=2.25 * 0.85 * runs,
        loss_idle_kwh=AVAILABLE * (1 - runs),
        loss_bypass_kwh=KW * (flow - 32.5) * head * runs / 2,
        loss_throttle_kwh=KW * 32.5 * (head - 18.6) * runs / 2,
        loss_machine_kwh=(KW * 32.5 * 18.6 - 4.5) * runs / 2,
        loss_electrical_kwh=2.25 * 0.15 * runs,
        revenue=2.25 * 0.85 * 0.1639 * runs,
    )


def test_each_option_has_its_own_classes_and_a_shut_valve_has_no_energy():
    log = MIXED[:2].with_columns(flow_l_s=pl.Series([32.5, 0]))
    result = tables(log, step_minutes=30, regulations=["hydraulic", "hybrid"])["operating_classes"]
    idle = result.filter(operating_class="idle")
    assert sorted(idle["regulation"]) == ["hybrid", "hydraulic"]
    check(idle, hours=[0.5, 0.5], available_kwh=[0, 0])


def test_own_use_is_worth_its_own_price_in_every_table():
    terms = {"price_per_mwh": 60, "own_use_kw": 2, "own_use_price_per_mwh": 250}
    result, hourly = tables(MIXED, step_minutes=30, economics=terms), 2 * 0.25 + 1.825 * 0.06
    check(result["daily_energy"], revenue=[hourly, hourly])
    check(result["rankings"], annual_revenue=[hourly * 4 / 5 * 8766])


def test_a_machine_that_runs_on_under_a_kilowatt_counts_as_running():
    result = tables(steady(32.5 / 2, 18.6 / 4), regulations="electrical")
    check(result["daily_energy"], running_hours=[24], shaft_kwh=[24 * 4.5 / 8])  # affinity laws


@pytest.mark.parametrize(("flow", "head"), [(32.5, 60), (100, 18.6)])
def test_every_row_of_the_sensitivity(flow, head):
    """The machine follows the flow where it has head to spare, and the head where it has flow."""
    site = {"valve_diameter_mm": 400}
    rows = tables(steady(flow, head), sites={"site": site})["sensitivity"]
    capex, kwh = 1.3 * MACHINE + 6.7 * 400**1.3, 4.5 * 0.85 * 8766

    def outcome(x=1.0, price=163.9, om=0.15, rate=0.05):
        net = kwh * power(x) * price / 1000 - om * capex
        return kwh * power(x), sum(net / (1 + rate) ** t for t in range(1, 11)) - capex

    for sign, mark in ((-1, "-"), (1, "+")):
        x = 1 + (np.sqrt(1.4965**2 + 4 * 0.9633 * sign / 18.6) - 1.4965) / (2 * 0.9633)  # eq. 7
        wanted = {
            ("head", "1 m"): outcome(x if flow == 100 else 1),
            ("flow", "10%"): outcome(1 if flow == 100 else 1 + sign * 0.1),
            ("price", "20%"): outcome(price=163.9 * (1 + sign * 0.2)),
            ("om", "50%"): outcome(om=0.15 * (1 + sign * 0.5)),
            ("discount_rate", "2 points"): outcome(rate=0.05 + sign * 0.02),
        }
        for (parameter, size), (energy, npv) in wanted.items():
            check(
                rows.filter(parameter=parameter, change=mark + size),
                annual_electric_kwh=[energy],
                annual_electric_change_kwh=[energy - kwh],
                npv=[npv],
                npv_change=[npv - outcome()[1]],
            )


def test_puglieses_costs_and_their_sensitivity_to_upkeep():
    result = tables(steady(32.5, 60), economics={"cost_model": "pugliese"})
    machine = 12_717.29 * 0.0325 * 18.6**0.5 + 1038.44  # Pugliese's eq. 14
    wanted = {"machines": machine, "other_equipment": 3 * machine, "maintenance": machine / 2}
    assert dict(result["costs"].select("item", "cost").rows()) == pytest.approx(wanted)
    check(result["sensitivity"].filter(parameter="om"), npv_change=[machine / 4, -machine / 4])


def test_the_items_of_the_investment():
    result = tables(steady(32.5, 18.6), regulations="hybrid", economics={"site_cost": 700})
    assert dict(result["costs"].select("item", "cost").rows()) == pytest.approx(
        {
            "machines": MACHINE,
            "civil_works": 0.3 * MACHINE,
            "inverters": 165.7 * 4.5 + 1239.9,  # eq. 8
            "series_valve": 6.7 * 150**1.3,  # eq. 7
            "site_works": 700,
        }
    )


@pytest.mark.parametrize(("grant", "om_share"), [(2000, 0.15), (2000, 0), (1e6, 0.15)])
def test_the_affordable_investment_and_built_plants(grant, om_share):
    terms = {"grant": grant, "om_share": om_share, "leakage_savings": True, "pipe_length_m": 5}
    result = tables(steady(32.5, 40), arrangements="series_2", economics=terms | {"cost_index": 2})
    row = result["decisions"].row(0, named=True)
    funds = max(row["affordable_capex"] - grant, 0)
    income = row["annual_revenue"] + row["annual_water_savings"]
    assert ANNUITY * (income - om_share * row["affordable_capex"]) - funds == pytest.approx(
        0, abs=1e-6
    )
    net = income - om_share * row["capex"]
    built = 2 * 19_100 * 7.65**0.74
    check(
        result["decisions"],
        rated_kw=[2 * 4.5 * 0.85],
        granted_capex=[min(grant, row["capex"])],
        net_payback_years=[max(row["capex"] - grant, 0) / net],
        built_plant_capex=[built],
        p10_built_plant_capex=[built * np.exp(-0.5 * 1.2815515655446)],
        p90_built_plant_capex=[built * np.exp(0.5 * 1.2815515655446)],
    )
    assert (row["cost_basis"], row["currency"]) == ("equipment", "EUR")


def test_a_valve_on_which_nothing_runs_has_zeros_and_says_why():
    row = tables(steady(2, 1))["decisions"].row(0, named=True)
    zeros = ["pays_probability", "affordable_capex", "doubtful_energy_ratio"]
    zeros += [f"{end}annual_electric_kwh" for end in ("", "p10_", "p90_")]
    assert [row[name] for name in zeros] == [0] * 6
    assert (row["verdict"], row["doubt_turns_verdict"]) == ("no", False)
    assert row["summary"].startswith("No machine can run")


@pytest.mark.parametrize(
    ("flows", "heads", "words", "arrangement"),
    [
        (1, 2.1, "throttles 52%", "series_2"),  # 1 - 1 / 2.1
        (3, 1, "bypasses 67%", "parallel_3"),
        (9, 1, "bypasses 89%", "parallel_4"),
    ],
)
def test_the_advice_names_as_many_machines_as_the_valve_could_feed(
    flows, heads, words, arrangement
):
    """The valve has so many times m06's flow and head."""
    advice = tables(steady(32.5 * flows, 18.6 * heads))["best_options"]["advice"][0]
    assert advice.startswith(f"m06 {words} of the energy")
    assert f'"{arrangement}"' in advice


def test_no_advice_where_the_machine_takes_half_of_the_energy():
    assert tables(steady(32.5, 18.6 * 1.9))["best_options"]["advice"][0] is None


def test_a_figure_that_an_option_lacks_is_null():
    result = tables(steady(32.5, 60), economics={"price_per_mwh": 1})
    assert result["decisions"]["net_payback_years"][0] is None
