"""Every figure of a ranking's row on synthetic steady valves, from the papers' equations."""

import math

import numpy as np
import polars as pl
import pytest

import pipeline
from pipeline.economics import cashflow, costs
from pipeline.economics.built_plants import USUAL_RECOVERY
from tests.support import CATALOGUE, steady

pytestmark = pytest.mark.filterwarnings("ignore")
M06 = pl.read_csv(CATALOGUE).filter(pat_id="m06")  # 32.5 L/s, 18.6 m and 4.5 kW, as measured
MACHINE = 240 * 3.9 + 65 * 4.5 / 0.8 + 3329  # Manservigi's eq. 5 for it
KWH_A_DAY = 9.81e-3 * 24  # of 1 L/s at 1 m


def ranked(flow, head, regulation="hydraulic", arrangement="single", **economics):
    settings = {"regulations": regulation, "arrangements": arrangement, "economics": economics}
    settings["uncertainty"] = {"draws": 20}
    return pipeline.evaluate(steady(flow, head), M06, settings).row(0, named=True)


def check(row, **wanted):
    assert {name: row[name] for name in wanted} == pytest.approx(wanted, abs=1e-6)


@pytest.mark.parametrize(
    ("regulation", "flow", "head", "share"),
    [
        ("hydraulic", 32.5, 60, 0.85),
        ("hydraulic", 100, 18.6, 0.85),
        ("electrical", 32.5, 18.6, 0.85 * 0.95),
    ],
)
def test_where_the_energy_goes_with_the_machine_at_its_bep(regulation, flow, head, share):
    shaft = 4.5 * 24
    check(
        ranked(flow, head, regulation),
        valid_hours=24,
        running_hours=24,
        available_kwh=KWH_A_DAY * flow * head,
        shaft_kwh=shaft,
        electric_kwh=shaft * share,
        annual_electric_kwh=4.5 * share * 8766,
        loss_idle_kwh=0,
        loss_bypass_kwh=KWH_A_DAY * (flow - 32.5) * head,
        loss_throttle_kwh=KWH_A_DAY * 32.5 * (head - 18.6),
        loss_machine_kwh=KWH_A_DAY * 32.5 * 18.6 - shaft,
        loss_electrical_kwh=shaft * (1 - share),
        recovery_ratio=shaft / (KWH_A_DAY * flow * head),
    )


@pytest.mark.parametrize(("flow", "head"), [(2, 1), (0, 0)])
def test_a_machine_that_stands_loses_all_and_is_rated_for_its_bep(flow, head):
    check(
        ranked(flow, head, sizing="bep"),
        loss_idle_kwh=KWH_A_DAY * flow * head,
        recovery_ratio=0,
        generator_kw=4.5 / 0.8,
        annual_water_savings=0,
    )


def test_the_papers_rule_rates_a_slow_machine_by_the_cube_of_its_speed():
    row = ranked(32.5 * 0.8, 18.6 * 0.8**2, "electrical", sizing="bep")
    check(row, generator_kw=4.5 * 0.8**3 / 0.8, top_speed_rpm=0.8 * 1450)


def test_pipes_save_no_water_until_leakage_savings_are_on():
    check(ranked(32.5, 60, pipe_length_m=2000), annual_water_savings=0)


@pytest.mark.parametrize("rate", [0, 0.07])
def test_what_an_option_is_worth(rate):
    terms = {"price_per_mwh": 200, "lifetime_years": 15, "om_share": 0.04, "grant": 1000}
    terms |= {"leakage_savings": True, "pipe_length_m": 5, "co2_kg_per_mwh": 250}
    row = ranked(32.5, 60, discount_rate=rate, **terms)
    capex, mwh = 1.3 * MACHINE + 6.7 * 150**1.3, 4.5 * 0.85 * 8.766
    water = 0.30 * 1e-4 * 0.5 * 5 * 18.6**1.18 * 3.6 * 8766  # Pugliese's eq. 16-17
    annuity, om, funds = sum((1 + rate) ** -t for t in range(1, 16)), 0.04 * capex, capex - 1000
    net = 200 * mwh + water - om
    check(
        row,
        npv=annuity * net - funds,
        lcoe_per_mwh=(capex + annuity * om) / (annuity * mwh),
        break_even_price_per_mwh=(funds / annuity + om - water) / mwh,
        payback_years=funds / (net + om),
        discounted_payback_years=(
            -math.log(1 - rate * funds / net) / math.log(1 + rate) if rate else funds / net
        ),
        annual_co2_avoided_kg=250 * mwh,
    )


def test_water_that_pays_for_all_leaves_a_break_even_price_of_zero():
    check(ranked(32.5, 60, leakage_savings=True, pipe_length_m=2e4), break_even_price_per_mwh=0)


def test_puglieses_investment_holds_all_the_upkeep():
    machine = 12_717.29 * 0.0325 * 18.6**0.5 + 1038.44  # eq. 14, for two pole pairs
    row = ranked(32.5, 60, cost_model="pugliese", lifetime_years=12)
    check(row, capex=machine * (1 + 3 + 0.05 * 12), annual_om_cost=0)  # eq. 15


@pytest.mark.parametrize(("head", "index"), [(18.6, 1), (37.2, 1.5)])
def test_the_works_are_a_built_plant_less_its_usual_equipment(head, index):
    """The site with one machine is smaller than the smallest plant, of 4.3 kW."""
    count = round(head / 18.6)
    kw = max(USUAL_RECOVERY * 9.81e-3 * 32.5 * head * 8766 / 6614, 4.3)
    shaft_kw = kw / 0.85
    flow_m3_s = shaft_kw / (0.75 * 9.81 * 40)  # at 75% and 40 m
    valve_mm = 2000 * math.sqrt(flow_m3_s / 3 / math.pi)  # at 3 m/s
    usual = 1.3 * (240 * shaft_kw + 65 * shaft_kw / 0.8 + 3329) + 6.7 * valve_mm**1.3
    own = 1.3 * count * MACHINE + 6.7 * 150**1.3
    arrangement = "series_2" if count == 2 else "single"
    row = ranked(32.5, head, "hydraulic", arrangement, cost_model="installed", cost_index=index)
    check(row, capex=index * (own + 19_100 * kw**0.74 - usual))


def test_machines_in_parallel_share_one_valve():
    # The top of their range, 2 × 1.4 × 32.5 L/s, needs 197 mm at 3 m/s.
    assert ranked(65, 60, arrangement="parallel_2")["valve_diameter_mm"] == 200


@pytest.mark.parametrize(
    ("pole_pairs", "manservigi", "novara"),
    [
        (1, 192 * 10 + 64 * 20 + 3110, 11_913.91 * 0.2 + 1289.92),
        (2, 240 * 10 + 65 * 20 + 3329, 12_717.29 * 0.2 + 1038.44),
        (3, 306 * 10 + 89 * 20 + 5309, 15_797.72 * 0.2 + 1147.92),
        (4, 306 * 10 + 89 * 20 + 5309, 15_797.72 * 0.2 + 1147.92),
    ],
)
def test_each_row_of_the_cost_equations(pole_pairs, manservigi, novara):
    """Manservigi's eq. 5 for 10 and 20 kW; Pugliese's eq. 14 for 40 L/s and 25 m."""
    assert costs.manservigi_machine(10, 20, pole_pairs) == pytest.approx(manservigi)
    assert costs.novara_machine(40, 25, pole_pairs) == pytest.approx(novara)


def test_valves_come_in_the_standard_sizes():
    sizes = np.unique(costs.valve_size_mm(np.geomspace(1, 5000, 200), 3))
    small = [50, 65, 80, 100, 125, 150, 200, 250, 300, 350, 400, 450, 500]  # DN, of ISO 6708
    assert sizes.tolist() == [*small, 600, 700, 800, 900, 1000, 1200]


def test_a_valve_carries_its_area_times_the_velocity_and_no_more():
    most_l_s = 1000 * 2 * math.pi * 0.05**2  # DN100 at 2 m/s
    sizes = costs.valve_size_mm([0, most_l_s * 0.9999, most_l_s * 1.0001, 1e6], 2)
    assert sizes.tolist() == [50, 100, 125, 1200]


@pytest.mark.parametrize("years", [1, 10, 100])
@pytest.mark.parametrize("capex", [0.5, 1e6])
def test_the_irr_is_the_rate_that_the_income_was_worked_out_from(years, capex):
    rates = [-0.6, -0.05, -1e-4, 0, 1e-4, 0.05, 0.9, 40]
    incomes = [capex / sum((1 + rate) ** -t for t in range(1, years + 1)) for rate in rates]
    found = cashflow.irr(np.array([[-capex] + [income] * years for income in incomes]))
    assert found == pytest.approx(rates, abs=1e-7)


def test_an_income_that_only_meets_the_interest_never_pays_back():
    assert np.isnan(cashflow.payback(np.array([[-400.0, 100]]), np.array([100.0]), 0.25))
